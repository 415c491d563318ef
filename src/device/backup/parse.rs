//! Reading a backup of any format.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use serde::Deserialize;
use toml::Spanned;

use super::encodings;
use super::scope::{NEWEST_FORMAT, is_restored, kept_bits};
use crate::device::change::Assignment;
use crate::error::{Error, Result};
use crate::frame::{Address, Baud, BaudAndParity, Parity};
use crate::profile::{Form, PointId, Profile, Typed, UnitCase};
use crate::text::{self, Source};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Spanned<i64>,
    profile: Spanned<String>,
    address: Option<u8>,
    baud: Option<Baud>,
    parity: Option<Parity>,
    #[serde(default)]
    encodings: Vec<Spanned<String>>,
    #[serde(default)]
    options: BTreeMap<String, Spanned<toml::Value>>,
    settings: BTreeMap<Spanned<String>, Spanned<toml::Value>>,
}

impl File {
    fn points(&self, profile: &Profile) -> HashSet<PointId> {
        self.settings
            .keys()
            .filter_map(|name| profile.point_or_number(name.get_ref()).ok())
            .collect()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Backup {
    /// In the profile's order.
    pub assignments: Vec<Assignment>,
    /// Points in the file that a restore never writes.
    pub left_alone: Vec<String>,
    /// Where the device was when it was read.
    pub address: Option<Address>,
    pub dialect: Option<BaudAndParity>,
    /// What the numbers mean.
    pub options: Vec<(String, String)>,
}

impl Backup {
    pub fn read(path: &Path) -> Result<Source> {
        Ok(Source { newest_format: NEWEST_FORMAT, ..Source::read(path)? })
    }

    /// The profile that a backup was made with.
    pub fn profile_name(source: &Source) -> Result<String> {
        Ok(source.parse::<File>()?.profile.into_inner())
    }

    /// The settings of `profile` that a backup has. None if it is no backup of that profile.
    pub fn points_in(source: &Source, profile: &Profile) -> HashSet<PointId> {
        let file =
            source.parse::<File>().ok().filter(|file| profile.answers_to(file.profile.get_ref()));
        file.map(|file| file.points(profile)).unwrap_or_default()
    }

    /// `given` are the user's own options, which must not contradict the file's.
    pub fn parse(source: &Source, profile: &Profile, given: &[(String, String)]) -> Result<Self> {
        let file: File = source.parse()?;
        source.check_format(&file.format)?;
        if !profile.answers_to(file.profile.get_ref()) {
            let message = format!("this is a backup of {}, not of {}", file.profile, profile.name);
            return Err(source.error(&file.profile, message));
        }
        let set = file.points(profile);
        encodings::check(source, profile, &file.encodings, &set)?;
        let first_format = *file.format.get_ref() == 1;
        let mut backup = Self {
            assignments: Vec::new(),
            left_alone: Vec::new(),
            address: file
                .address
                .map(Address)
                .or_else(|| address_in_heading(source).filter(|_| first_format)),
            dialect: file.baud.zip(file.parity),
            options: options(source, &file, profile, given)?,
        };
        let (mut seen, lines) = (HashSet::new(), source.line_starts());
        // Where the file itself decides a unit, it may have been edited and its comments not.
        let in_force = profile.resolve_options(&[&backup.options, given].concat())?;
        let is_decided_elsewhere = |case: &UnitCase| {
            let is_open = |name: &String| {
                in_force.contains_key(name) && backup.options.iter().all(|(saved, _)| saved != name)
            };
            case.points.iter().all(|(id, _)| !set.contains(id))
                && case.options.iter().all(|(name, _)| is_open(name))
        };
        for (name, value) in &file.settings {
            if value.get_ref().is_table() && value.get_ref().get("raw").is_none() {
                return Err(
                    source.error(name, "a name with a dot needs quotes, as in \"S.LS\" = -50.0")
                );
            }
            let id = source.at(name, profile.point_or_number(name.get_ref()))?;
            if !profile[id].is_writable() || !seen.insert(id) {
                let fault = if profile[id].is_writable() { "given twice" } else { "read-only" };
                return Err(source.error(name, format!("{} is {fault}", profile[id].title())));
            }
            let mut assignment =
                source.at(value, assignment(source, profile, id, value, first_format))?;
            let mut cases = profile[id].unit_cases().iter();
            if first_format && cases.all(&is_decided_elsewhere) {
                let commented = || unit_in_comment(source, profile, id, value);
                assignment.typed.unit = assignment.typed.unit.take().or_else(commented);
            }
            if is_restored(profile, id) {
                let line = lines.partition_point(|&start| start <= value.span().start);
                backup.assignments.push(Assignment {
                    kept_bits: kept_bits(profile, id),
                    place: Some(format!("{}:{line}", source.name)),
                    ..assignment
                });
            } else {
                backup.left_alone.push(profile[id].title());
            }
        }
        backup.assignments.sort_by_key(|assignment| assignment.point);
        Ok(backup)
    }
}

fn options(
    source: &Source,
    file: &File,
    profile: &Profile,
    given: &[(String, String)],
) -> Result<Vec<(String, String)>> {
    let mut options = Vec::new();
    for (name, written) in &file.options {
        let (spec, saved) =
            (source.at(written, profile.option(name))?, text::spelled(written.get_ref()));
        let saved = source.at(written, spec.choice(&saved))?;
        let given = given.iter().rfind(|(name, _)| name.trim().eq_ignore_ascii_case(&spec.name));
        if let Some((_, given)) =
            given.filter(|(_, given)| !given.trim().eq_ignore_ascii_case(saved))
        {
            return Err(source
                .error(written, format!("the backup was made with {name}={saved}, not {given}"))
                .with_help("values are not converted. Set the device to match the backup."));
        }
        options.push((spec.name.clone(), saved.to_owned()));
    }
    Ok(options)
}

fn assignment(
    source: &Source,
    profile: &Profile,
    id: PointId,
    value: &Spanned<toml::Value>,
    first_format: bool,
) -> Result<Assignment> {
    let codec = &profile[id].codec;
    if let Some(table) = value.get_ref().as_table() {
        if let Some(other) = table.keys().find(|key| !["raw", "unit"].contains(&&key[..])) {
            return Err(Error::invalid(format!(
                "unknown key `{other}`: a value here has `raw` and perhaps `unit`"
            )));
        }
        let raw = codec.parse_raw(&table.get("raw").map(text::spelled).unwrap_or_default())?;
        let typed = Typed { raw, unit: table.get("unit").map(text::spelled) };
        return Ok(Assignment {
            exact: true,
            verbatim: true,
            ..Assignment::of(profile, id, Ok(typed))?
        });
    }
    let spelling = source.spelling(value);
    if profile[id].exponent.is_some() {
        return Assignment::parse(profile, id, &spelling);
    }
    let typed = if first_format { codec.parse(&spelling) } else { codec.parse_lossless(&spelling) };
    // Only a device comes up with such a label; a slip of the hand does not.
    let verbatim = matches!(codec.form, Form::Choice(_)) && spelling.starts_with("unknown_");
    Ok(Assignment { exact: !first_format, verbatim, ..Assignment::of(profile, id, typed)? })
}

/// Format 1 has the address only in its first comment.
fn address_in_heading(source: &Source) -> Option<Address> {
    let heading =
        source.text.lines().find_map(|line| line.trim().strip_prefix("# Settings of "))?;
    heading.split_once(" at address ")?.1.split(',').next()?.parse().ok()
}

/// Format 1 has a unit only in the comment after its value.
fn unit_in_comment(
    source: &Source,
    profile: &Profile,
    id: PointId,
    value: &Spanned<toml::Value>,
) -> Option<String> {
    let comment = source.line_around(value.span().end).1.trim().strip_prefix('#')?;
    let cases = profile[id].unit_cases().iter();
    let is_unit = |fact: &&str| cases.clone().any(|case| *case.unit == **fact);
    let is_number = !value.get_ref().is_str();
    comment.split(',').map(str::trim).find(is_unit).filter(|_| is_number).map(Into::into)
}
