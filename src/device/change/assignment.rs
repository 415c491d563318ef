//! A value that the user asks for, and the checks on it that need no device.

use crate::error::{Error, Result};
use crate::profile::{PointId, Profile, Raw, Snapshot, Typed};
use crate::text;

/// A value that a point should get.
#[derive(Debug, Clone, PartialEq)]
pub struct Assignment {
    pub point: PointId,
    pub typed: Typed,
    /// As it was typed, where the scale is not known until the device has been read.
    pub unscaled: Option<String>,
    /// Where it was written, if in a file.
    pub place: Option<String>,
    /// Whether padding and the sign of a zero count, as they do in a backup.
    pub exact: bool,
    /// Whether it is given as the register's own content, which the profile need not document.
    pub verbatim: bool,
    /// Bits that stay as the device has them.
    pub kept_bits: u64,
}

impl Assignment {
    /// Checks the spelling, and not yet the range.
    pub fn parse(profile: &Profile, point: PointId, typed: &str) -> Result<Self> {
        let codec = &profile[point].codec;
        if profile[point].exponent.is_none() {
            return Self::of(profile, point, codec.parse(typed));
        }
        Ok(Self {
            unscaled: Some(typed.to_owned()),
            ..Self::of(profile, point, codec.parse_unscaled(typed))?
        })
    }

    /// With the scale that its point has in `state`.
    pub fn scaled(&self, profile: &Profile, state: &Snapshot) -> Result<Self> {
        let Some(typed) = &self.unscaled else { return Ok(self.clone()) };
        let codec =
            profile.codec(self.point, state).map_err(|reason| self.refuse(profile, reason))?;
        let typed = codec.parse(typed).map_err(|error| {
            self.refuse(profile, error.to_string())
                .with_help(format!("allowed: {}.", profile.permitted(self.point, Some(state))))
        })?;
        Ok(Self { typed, ..self.clone() })
    }

    /// With its kept bits as they are in `state`.
    pub fn keeping(&self, profile: &Profile, state: &Snapshot) -> Self {
        let Some(held) = state.get(self.point).filter(|_| self.kept_bits != 0) else {
            return self.clone();
        };
        let raw = profile[self.point].codec.storage.blend(&self.typed.raw, held, self.kept_bits);
        Self { typed: Typed { raw, ..self.typed.clone() }, ..self.clone() }
    }

    /// Gives a value that could not be parsed its point's name and range.
    pub fn of(profile: &Profile, point: PointId, typed: Result<Typed>) -> Result<Self> {
        let typed = typed.map_err(|error| {
            error
                .within(profile[point].title())
                .with_help(format!("allowed: {}.", profile.permitted(point, None)))
        })?;
        Ok(Self {
            point,
            typed,
            unscaled: None,
            place: None,
            exact: false,
            verbatim: false,
            kept_bits: 0,
        })
    }

    pub fn is_met_in(&self, state: &Snapshot) -> bool {
        let wanted = &self.typed.raw;
        let meets =
            |held: &Raw| if self.exact { held.is_identical(wanted) } else { held == wanted };
        state.get(self.point).is_some_and(meets)
    }

    /// Whether the unit that came with the value, if any, is `unit`.
    pub fn suits(&self, unit: Option<&str>) -> bool {
        let bare = |unit: &str| unit.trim().trim_start_matches(['°', 'º']).to_owned();
        self.typed.unit.as_deref().is_none_or(|typed| unit.map(bare) == Some(bare(typed)))
    }

    /// Reads `POINT=VALUE` words, with every check that needs no device.
    pub fn from_words(profile: &Profile, words: &[String]) -> Result<Vec<Self>> {
        Self::from_pairs(profile, &pairs(words)?)
    }

    pub fn from_pairs(profile: &Profile, pairs: &[(&str, impl AsRef<str>)]) -> Result<Vec<Self>> {
        let mut assignments: Vec<Self> = Vec::new();
        for (name, value) in pairs {
            let id = profile.point_or_number(name)?;
            let title = profile[id].title();
            if !profile[id].is_writable() {
                let writable = profile.points.iter().filter(|point| point.is_writable());
                let help = match writable.clone().count() {
                    1..=10 => format!(
                        "these can be written: {}.",
                        text::list(writable.map(|point| &point.name))
                    ),
                    _ => format!(
                        "`rtuctl profiles show {}` marks the writable points with w.",
                        text::shell_word(&profile.handle)
                    ),
                };
                return Err(Error::invalid(format!("{title} is read-only")).with_help(help));
            }
            if profile.comms.holds(id) {
                return Err(Error::invalid(format!("{title} changes how the device communicates"))
                    .with_help(
                        "use `rtuctl set-comms`, which makes sure that the device is not lost.",
                    ));
            }
            if assignments.iter().any(|assignment| assignment.point == id) {
                return Err(Error::invalid(format!("{title} is given twice")));
            }
            let assignment = Self::parse(profile, id, value.as_ref())?;
            if profile[id].live_limits().next().is_none() && assignment.unscaled.is_none() {
                assignment.check_range(profile, None)?;
            }
            assignments.push(assignment);
        }
        Ok(assignments)
    }

    pub fn refuse(&self, profile: &Profile, reason: String) -> Error {
        self.placed(Error::invalid(reason).within(profile[self.point].title()))
    }

    pub fn placed(&self, error: Error) -> Error {
        self.place.iter().fold(error, Error::within)
    }

    pub(super) fn check_range(&self, profile: &Profile, state: Option<&Snapshot>) -> Result<()> {
        if profile.permits(self.point, &self.typed.raw, state) {
            return Ok(());
        }
        let scaled = state.and_then(|state| profile.codec(self.point, state).ok());
        let codec = scaled.as_deref().unwrap_or(&profile[self.point].codec);
        let value = codec.in_full().decode(&self.typed.raw);
        Err(self
            .refuse(profile, format!("{value} is out of range"))
            .with_help(format!("allowed: {}.", profile.permitted(self.point, state))))
    }
}

/// Names and values from `SP=-18`, `SP = -18`, `SP= -18`, `SP -18` and `SP -18 °C`.
fn pairs(words: &[String]) -> Result<Vec<(&str, String)>> {
    let (mut pairs, mut words) = (Vec::new(), words.iter().peekable());
    while let Some(word) = words.next() {
        let (name, value) = match word.split_once('=') {
            Some((name, value)) => (name, Some(value)),
            None => (&word[..], words.next_if(|next| next.starts_with('=')).map(|next| &next[1..])),
        };
        // `name=` alone empties a string, so it takes the next word only if that is no name=value.
        let mut spaced = || words.next_if(|next| !next.contains('=')).map(String::as_str);
        let value = match value {
            Some("") => spaced().or(value),
            None => spaced(),
            joined => joined,
        };
        let value = value.ok_or_else(|| {
            Error::invalid(format!("`{word}` is not POINT=VALUE"))
                .with_help("join each point and its value with =, as in SP=-18.")
        })?;
        let is_unit = |word: &&String| word.starts_with(['°', 'º', '%']) && !word.contains('=');
        pairs.push((
            name,
            words.next_if(is_unit).map_or(value.to_owned(), |unit| format!("{value} {unit}")),
        ));
    }
    Ok(pairs)
}
