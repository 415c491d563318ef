//! A value that the user asks for, and the checks on it that need no device.

use crate::error::{Error, Result};
use crate::profile::{PointId, Profile, Snapshot, Typed};
use crate::text;

/// A value that a point should get.
#[derive(Debug, Clone, PartialEq)]
pub struct Wish {
    pub point: PointId,
    pub typed: Typed,
    /// Where it was written, if in a file.
    pub place: Option<String>,
}

impl Wish {
    /// Checks the spelling, and not yet the range.
    pub fn parse(profile: &Profile, point: PointId, typed: &str) -> Result<Self> {
        let typed = profile[point].codec.parse(typed).map_err(|error| {
            error
                .within(profile[point].title())
                .with_help(format!("allowed: {}.", profile.permitted(point, None)))
        })?;
        Ok(Self { point, typed, place: None })
    }

    /// Reads `POINT=VALUE` words, with every check that needs no device.
    pub fn from_words(profile: &Profile, words: &[String]) -> Result<Vec<Self>> {
        let mut wishes: Vec<Self> = Vec::new();
        for word in words {
            let (name, value) = word.split_once('=').ok_or_else(|| {
                Error::invalid(format!("`{word}` is not POINT=VALUE"))
                    .with_help("put no spaces around the =.")
            })?;
            let id = profile.point(name)?;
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
            if wishes.iter().any(|wish| wish.point == id) {
                return Err(Error::invalid(format!("{title} is given twice")));
            }
            let wish = Self::parse(profile, id, value)?;
            if profile[id].live_limits().next().is_none() {
                wish.check_range(profile, None)?;
            }
            wishes.push(wish);
        }
        Ok(wishes)
    }

    pub(super) fn refuse(&self, profile: &Profile, reason: String) -> Error {
        let error = Error::invalid(reason).within(profile[self.point].title());
        self.place.iter().fold(error, Error::within)
    }

    pub(super) fn check_range(&self, profile: &Profile, state: Option<&Snapshot>) -> Result<()> {
        if profile.permits(self.point, &self.typed.raw, state) {
            return Ok(());
        }
        let value = profile[self.point].codec.decode(&self.typed.raw);
        Err(self
            .refuse(profile, format!("{value} is out of range"))
            .with_help(format!("allowed: {}.", profile.permitted(self.point, state))))
    }
}
