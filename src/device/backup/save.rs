//! Writing a backup, in which every value has its unit and all of its bits.

use std::fmt::Write;

use jiff::Timestamp;

use super::encodings;
use super::scope::{NEWEST_FORMAT, is_restored, is_saved};
use crate::bus::Bus;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::profile::{Form, PointId, Reading, Value};
use crate::text::{self, printable, toml_string};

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

    /// Whether the last read gave content that can be saved: with a known scale, and plausible.
    pub fn has_savable(&self, id: PointId) -> bool {
        let (raw, codec) = (self.reading(id).raw, self.profile.codec(id, &self.snapshot));
        raw.is_some_and(|raw| {
            self.profile[id].codec.is_off(&raw)
                || codec.is_ok_and(|codec| !codec.is_implausible(&raw))
        })
    }

    /// The text of a backup file, and how many settings a restore would take from it. `command` is
    /// `rtuctl` with the flags that reach the device.
    pub async fn back_up(&mut self, bus: &mut Bus, command: &str) -> Result<(String, usize)> {
        let points = self.saved_points()?;
        let limits = points.iter().flat_map(|&id| self.profile[id].live_limits());
        let mut readings = self.read(bus, &[points.clone(), limits.collect()].concat()).await?;
        readings.truncate(points.len());
        let (profile, address) = (&self.profile, self.target.address);
        let (baud, parity) = self.target.line.baud_and_parity();
        let line = if bus.port().is_gateway() {
            String::new()
        } else {
            format!("baud = {baud}\nparity = \"{parity}\"\n")
        };
        let encodings: String = readings
            .iter()
            .filter(|reading| {
                is_restored(profile, reading.point) && self.has_savable(reading.point)
            })
            .filter_map(|reading| {
                Some(encodings::line_for(profile, reading.point, reading.raw.as_ref()?))
            })
            .map(|line| format!("    {},\n", toml_string(&line)))
            .collect();
        let mut text = format!(
            "# Settings of {} at address {address}, read {:.0}.\n\
             # Edit or delete any line under [settings]. To write what differs:\n#   {} restore FILE\n\
             format = {NEWEST_FORMAT}\nprofile = {}\naddress = {address}\n{line}\n\
             # A restore checks that the profile still stores each setting in this way.\n\
             encodings = [\n{encodings}]\n{}\n[settings]\n",
            profile.name,
            Timestamp::now(),
            printable(command),
            toml_string(&profile.name),
            self.options_table(&points),
        );
        let (mut group, mut count) = ("", 0);
        for reading in &readings {
            let point = &profile[reading.point];
            if point.group != group {
                group = &point.group;
                let _ = writeln!(text, "\n# {}", printable(group));
            }
            let restored = is_restored(profile, reading.point) && self.has_savable(reading.point);
            count += usize::from(restored);
            text.push_str(&self.line_for(reading, restored));
        }
        Ok((text, count))
    }

    /// The options that the user had to state, and those that give a setting its unit.
    fn options_table(&self, points: &[PointId]) -> String {
        let cases = points.iter().flat_map(|&id| self.profile[id].unit_cases());
        let gives_unit = |name: &str| {
            cases.clone().any(|case| case.options.iter().any(|(option, _)| option == name))
        };
        let telling = self
            .profile
            .options
            .iter()
            .filter(|option| option.default.is_none() || gives_unit(&option.name));
        let lines: String = telling
            .filter_map(|option| {
                Some(format!(
                    "{} = {}\n",
                    option.name,
                    toml_string(self.options.get(&option.name)?)
                ))
            })
            .collect();
        if lines.is_empty() { lines } else { format!("\n[options]\n{lines}") }
    }

    fn line_for(&self, reading: &Reading, restored: bool) -> String {
        let point = &self.profile[reading.point];
        let unit = reading
            .unit
            .as_deref()
            .filter(|_| matches!(point.codec.form, Form::Number | Form::Clock));
        let (value, shown_as) = match reading.raw.as_ref().filter(|_| restored) {
            None => (literal(&reading.value, unit), None),
            Some(raw) => {
                let documented = self.profile.permits(reading.point, raw, Some(&self.snapshot));
                let scaled = self.profile.codec(reading.point, &self.snapshot);
                let codec = scaled.as_deref().unwrap_or(&point.codec);
                let gives_back = |value: &Value| {
                    let back = codec.parse_lossless(&in_words(value, unit));
                    back.is_ok_and(|back| back.raw.is_identical(raw))
                };
                match codec.lossless(raw).filter(|value| documented && gives_back(value)) {
                    Some(value) => (literal(&value, unit), None),
                    None => {
                        let content = point.codec.spell_raw(raw);
                        let content = if content.parse::<i64>().is_ok()
                            && point.codec.storage.data_type.is_integer()
                        {
                            content
                        } else {
                            toml_string(&content)
                        };
                        let unit = unit
                            .map(|unit| format!(", unit = {}", toml_string(unit)))
                            .unwrap_or_default();
                        let doubt = if documented { "" } else { "undocumented; " };
                        (
                            format!("{{ raw = {content}{unit} }}"),
                            Some(format!("{doubt}reads as {}", reading.with_unit())),
                        )
                    }
                }
            }
        };
        let facts = [point.aliases.first(), Some(&point.description), shown_as.as_ref()];
        let facts = facts.into_iter().flatten().map(String::as_str).filter(|fact| !fact.is_empty());
        let remark = text::list(facts.chain((!restored).then_some("not restored")));
        let setting = format!("{}{} = {value}", if restored { "" } else { "# " }, point.name);
        if remark.is_empty() {
            setting + "\n"
        } else {
            format!("{setting:<44} # {}\n", printable(&remark))
        }
    }
}

fn in_words(value: &Value, unit: Option<&str>) -> String {
    value.with_unit(unit.filter(|unit| !unit.trim().is_empty()))
}

fn literal(value: &Value, unit: Option<&str>) -> String {
    match (value, unit) {
        // TOML's integers stop at 63 bits.
        (Value::Number(number), None) if number.mantissa().abs() <= i64::MAX.into() => {
            number.to_string()
        }
        (Value::Float(_), None) => value.to_string(),
        (Value::Switch(on), _) => on.to_string(),
        (Value::Flags(labels), _) => {
            format!("[{}]", text::list(labels.iter().map(|label| toml_string(label))))
        }
        _ => toml_string(&in_words(value, unit)),
    }
}
