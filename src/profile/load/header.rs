//! The parts of a profile that refer to no point: line, protocol, options and lists.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use super::loader::Loader;
use crate::error::Result;
use crate::frame::{
    Address, Baud, CrcOrder, EXCEPTION_BIT, Exception, Layouts, LineSettings, Parity, Quirks, Table,
};
use crate::profile::features::{LineDefaults, Numbering, Protocol};
use crate::profile::list::List;
use crate::profile::options::OptionSpec;
use crate::profile::schema::FixedWrite;
use crate::text::{self, duration::Period};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);

impl<'a> Loader<'a> {
    pub(super) fn profile_name(&self) -> Result<String> {
        let name = self.file.name.get_ref();
        let tidy = name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        self.ensure(tidy, &self.file.name, "a profile's name has letters, digits, - and _ only")?;
        Ok(name.clone())
    }

    pub(super) fn line(&self) -> LineDefaults {
        let (line, usual) = (&self.file.line, LineSettings::default());
        let or = |period: Option<Period>, default| period.map_or(default, |period| period.0);
        let addresses = line.usual_addresses.as_ref().map(|list| &list.0[..]).unwrap_or_default();
        LineDefaults {
            settings: LineSettings {
                baud: line.baud.unwrap_or(usual.baud),
                parity: line.parity.unwrap_or(usual.parity),
                stop_bits: line.stop_bits.unwrap_or(usual.stop_bits),
            },
            stop_bits_without_parity: line.stop_bits_without_parity,
            address: line.address.unwrap_or(Address(1)),
            usual_addresses: addresses.to_vec(),
            bauds: line.bauds.clone().unwrap_or_else(|| Baud::COMMON.to_vec()),
            parities: line.parities.clone().unwrap_or_else(|| Parity::ALL.to_vec()),
            silence: or(line.silence, Duration::ZERO),
            silence_after: or(line.silence_after, Duration::ZERO),
            timeout: or(line.timeout, LineDefaults::TIMEOUT),
            interval: or(line.interval, DEFAULT_INTERVAL),
            crc_order: line.crc_order.unwrap_or(CrcOrder::Little),
            crc_fallback: line.crc_fallback,
            no_reply_hint: line.no_reply_hint.clone(),
        }
    }

    pub(super) fn quirks(&self) -> Result<Quirks> {
        let written = &self.file.protocol;
        let is_doubled = |key: &str, size: &Option<toml::Spanned<u8>>, usual: u8| {
            let Some(size) = size else { return Ok(false) };
            let message = format!("`{key}` is {usual} or {}", 2 * usual);
            self.ensure([usual, 2 * usual].contains(size.get_ref()), size, message)
                .map(|()| *size.get_ref() != usual)
        };
        Ok(Quirks {
            wide_count: is_doubled("count_bytes", &written.count_bytes, 1)?,
            wide_registers: is_doubled("register_bytes", &written.register_bytes, 2)?,
            reply_address: written.reply_address.map(Address),
        })
    }

    pub(super) fn protocol(&self) -> Result<Protocol> {
        let written = &self.file.protocol;
        if let Some(limit) = &written.max_read {
            self.ensure(
                (1..=125).contains(limit.get_ref()),
                limit,
                "`max_read` runs from 1 to 125",
            )?;
        }
        if let Some(function) = &written.write_function {
            self.ensure(
                [6, 16].contains(function.get_ref()),
                function,
                "`write_function` is 6 or 16",
            )?;
        }
        if let Some(functions) = &written.byte_functions {
            let (read, write) = (functions.get_ref().read, functions.get_ref().write);
            let is_vendor =
                |code| (1..EXCEPTION_BIT).contains(&code) && !Layouts::default().knows(code);
            let message =
                "these must be two different codes below 0x80 that are not standard functions";
            self.ensure(read != write && is_vendor(read) && is_vendor(write), functions, message)?;
        }
        let mut exception_meanings = BTreeMap::new();
        for (code, meaning) in &written.exceptions {
            let number = text::integer(code.get_ref()).and_then(|number| u8::try_from(number).ok());
            let number = number
                .ok_or_else(|| self.source.error(code, "an exception code runs from 1 to 255"))?;
            exception_meanings.insert(number, meaning.clone());
        }
        if let Some(gap) = &written.max_gap {
            self.ensure(*gap.get_ref() <= 2000, gap, "`max_gap` runs from 0 to 2000")?;
        }
        let fixed = |write: &FixedWrite| -> Result<_> {
            Ok((
                self.span(self.quirks()?.table(Table::Holding), &write.address, 0, 1)?,
                write.value,
            ))
        };
        Ok(Protocol {
            max_read: written
                .max_read
                .as_ref()
                .map_or(Table::Holding.max_read(), |limit| *limit.get_ref()),
            write_function: written.write_function.as_ref().map(|function| *function.get_ref()),
            byte_functions: written.byte_functions.as_ref().map(|functions| *functions.get_ref()),
            unavailable: written.unavailable_exception.map(Exception),
            exception_meanings,
            quirks: self.quirks()?,
            commit: written.commit.as_ref().map(fixed).transpose()?,
            unlock: written.unlock.as_ref().map(fixed).transpose()?,
            max_gap: written.max_gap.as_ref().map_or(0, |gap| *gap.get_ref()),
            numbering: written.numbering.unwrap_or(Numbering::Wire),
            skips_gaps: written.skips_gaps,
            broadcast: written.broadcast,
            check_old_value: written.check_old_value,
        })
    }

    pub(super) fn options(&self) -> Result<Vec<OptionSpec>> {
        let mut options = Vec::new();
        for (name, written) in &self.file.options {
            self.snake_case(name.get_ref(), name)?;
            for choice in written.default.iter().chain(written.needs.keys()) {
                let known = written.choices.contains(choice.get_ref());
                self.ensure(
                    known,
                    choice,
                    format!("`{choice}` is not among the option's choices"),
                )?;
            }
            for needed in written.needs.values() {
                let known = self.file.options.contains_key(needed);
                self.ensure(known, needed, format!("there is no [options.{needed}]"))?;
            }
            options.push(OptionSpec {
                name: name.to_string(),
                description: written.description.clone(),
                choices: written.choices.clone(),
                default: written.default.as_ref().map(ToString::to_string),
                needs: written
                    .needs
                    .iter()
                    .map(|(key, needed)| (key.to_string(), needed.to_string()))
                    .collect(),
            });
        }
        Ok(options)
    }

    pub(super) fn lists(&self) -> Result<HashMap<&'a str, Arc<List>>> {
        let mut lists = HashMap::new();
        for (name, written) in &self.file.lists {
            let (mut list, mut labels) = (List::default(), HashMap::new());
            for (key, item) in written {
                let (label, fault) = (&item.get_ref().0.label, item.get_ref().0.fault);
                self.snake_case(label, item)?;
                // Several codes may all mean "no fault"; any other repeat is a slip.
                let repeated = labels.insert(label, fault).is_some() && fault != Some(false);
                self.ensure(!repeated, item, format!("duplicate label `{label}`"))?;
                let mut entry = item.get_ref().0.clone();
                entry.is_pattern = key.get_ref().trim().to_lowercase().starts_with("0x");
                list.marks_faults |= entry.is_marked();
                let float =
                    key.get_ref().trim().parse::<f64>().ok().filter(|float| float.is_finite());
                let whole = float.filter(|float| float.fract() == 0.0 && float.abs() < 1e15);
                let fresh = match (
                    text::integer(key.get_ref()).or(whole.map(|whole| whole as i128)),
                    float,
                ) {
                    (Some(number), _) => list.items.insert(number, entry).is_none(),
                    (None, Some(float)) => {
                        list.fractions.push((float, entry));
                        list.fractions.iter().filter(|(other, _)| *other == float).count() == 1
                    }
                    (None, None) => {
                        return Err(self.source.error(key, format!("`{key}` is not a number")));
                    }
                };
                self.ensure(fresh, key, format!("duplicate code {key}"))?;
            }
            lists.insert(name.as_str(), Arc::new(list));
        }
        Ok(lists)
    }
}
