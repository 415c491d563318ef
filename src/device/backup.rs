//! A device's settings as a TOML file.

use std::collections::BTreeMap;
use std::fmt::Write;

use jiff::Timestamp;
use serde::Deserialize;
use toml::Spanned;

use super::{Device, Wish};
use crate::bus::Bus;
use crate::error::{Error, Result};
use crate::profile::{Point, PointId, Profile, Reading, Value};
use crate::text::{Source, printable, shell_word, toml_string};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Spanned<i64>,
    profile: Spanned<String>,
    #[serde(default)]
    options: BTreeMap<String, Spanned<String>>,
    settings: Spanned<BTreeMap<Spanned<String>, Spanned<toml::Value>>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Backup {
    /// In the profile's order.
    pub wishes: Vec<Wish>,
    /// Points in the file that a restore never writes.
    pub left_alone: Vec<String>,
}

impl Backup {
    /// The profile that a backup was made with.
    pub fn profile_name(source: &Source) -> Result<String> {
        Ok(source.parse::<File>()?.profile.into_inner())
    }

    pub fn parse(source: &Source, device: &Device) -> Result<Self> {
        let (file, profile): (File, _) = (source.parse()?, &device.profile);
        source.check_format(&file.format)?;
        if !profile.answers_to(file.profile.get_ref()) {
            let message = format!("this is a backup of {}, not of {}", file.profile, profile.name);
            return Err(source.error(&file.profile, message));
        }
        for (name, saved) in &file.options {
            source.at(saved, profile.option(name))?;
            if let Some(given) = device.options.get(name).filter(|given| *given != saved.get_ref())
            {
                return Err(source
                    .error(saved, format!("the backup was made with {name}={saved}, not {given}"))
                    .with_help("values are not converted. Set the device to match the backup."));
            }
        }
        let mut backup = Self { wishes: Vec::new(), left_alone: Vec::new() };
        let mut seen = std::collections::HashSet::new();
        let lines = source.line_starts();
        for (name, value) in file.settings.get_ref() {
            if value.get_ref().is_table() {
                return Err(
                    source.error(name, "a name with a dot needs quotes, as in \"S.LS\" = -50.0")
                );
            }
            let id = source.at(name, profile.point(name.get_ref()))?;
            if !profile[id].is_writable() || !seen.insert(id) {
                let fault = if profile[id].is_writable() { "given twice" } else { "read-only" };
                return Err(source.error(name, format!("{} is {fault}", profile[id].title())));
            }
            let wish = source.at(value, Wish::parse(profile, id, &source.spelling(value)))?;
            if is_restored(profile, id) {
                let line = lines.partition_point(|&start| start <= value.span().start);
                backup.wishes.push(Wish { place: Some(format!("{}:{line}", source.name)), ..wish });
            } else {
                backup.left_alone.push(profile[id].title());
            }
        }
        backup.wishes.sort_by_key(|wish| wish.point);
        Ok(backup)
    }
}

fn is_saved(point: &Point) -> bool {
    point.setting && point.is_readable()
}

fn is_restored(profile: &Profile, id: PointId) -> bool {
    is_saved(&profile[id]) && profile[id].is_writable() && !profile.comms.holds(id)
}

impl Device {
    pub fn saved_points(&self) -> Result<Vec<PointId>> {
        let points = self.profile.ids_where(is_saved);
        if points.is_empty() {
            return Err(Error::invalid(format!(
                "{} has no settings that can be read",
                self.profile.name
            )));
        }
        Ok(points)
    }

    /// The text of a backup file, and how many settings a restore would take from it.
    pub async fn back_up(&mut self, bus: &mut Bus) -> Result<(String, usize)> {
        let readings = self.read(bus, &self.saved_points()?).await?;
        let profile = &self.profile;
        let mut text = format!(
            "# Settings of {} at address {}, read {:.0}.\n\
             # Edit or delete any line. `rtuctl -d {} restore FILE` writes what differs.\n\
             format = 1\nprofile = {}\n",
            profile.name,
            self.target.address,
            Timestamp::now(),
            printable(&shell_word(&profile.handle)),
            toml_string(&profile.name)
        );
        // Only options that the user had to state say what the numbers mean.
        let stated = profile.options.iter().filter(|option| option.default.is_none());
        let stated: String = stated
            .filter_map(|option| {
                Some(format!(
                    "{} = {}\n",
                    option.name,
                    toml_string(self.options.get(&option.name)?)
                ))
            })
            .collect();
        if !stated.is_empty() {
            let _ = write!(text, "\n[options]\n{stated}");
        }
        text.push_str("\n[settings]\n");
        let (mut group, mut count) = ("", 0);
        for reading in &readings {
            let point = &profile[reading.point];
            if point.group != group {
                group = &point.group;
                let _ = writeln!(text, "\n# {}", printable(group));
            }
            let restored = is_restored(profile, reading.point) && reading.value.problem().is_none();
            count += usize::from(restored);
            text.push_str(&line_for(point, reading, restored));
        }
        Ok((text, count))
    }
}

fn line_for(point: &Point, reading: &Reading, restored: bool) -> String {
    let value = match &reading.value {
        // TOML's integers stop at 63 bits.
        Value::Number(number) if number.mantissa() <= i64::MAX.into() => number.to_string(),
        Value::Float(_) => reading.value.to_string(),
        Value::Switch(on) => on.to_string(),
        Value::Flags(labels) => {
            format!("[{}]", crate::text::list(labels.iter().map(|label| toml_string(label))))
        }
        other => toml_string(&other.to_string()),
    };
    let facts = [
        point.aliases.first().map(String::as_str),
        reading.unit.as_deref(),
        Some(&point.description),
    ];
    let facts = facts.into_iter().flatten().filter(|fact| !fact.is_empty());
    let remark = crate::text::list(facts.chain((!restored).then_some("not restored")));
    let setting = format!("{}{} = {value}", if restored { "" } else { "# " }, point.name);
    let line =
        if remark.is_empty() { setting } else { format!("{setting:<44} # {}", printable(&remark)) };
    line + "\n"
}
