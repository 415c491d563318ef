//! Devices by their names.

use std::collections::HashMap;
use std::sync::Arc;

use wildmatch::WildMatch;

use super::SiteBus;
use crate::device::{Device, Record};
use crate::error::{Error, Result};
use crate::frame::Address;
use crate::text::suggest_or_list;

/// Those of `all` that a name or a glob stands for, in any letter case. A name that is spelled
/// exactly so stands for that device alone, whatever its characters.
pub fn matching<'a>(pattern: &str, all: &[&'a str]) -> Result<Vec<&'a str>> {
    let pattern = pattern.trim();
    let glob = WildMatch::new(&pattern.to_lowercase());
    let found = match all.iter().find(|name| **name == pattern) {
        Some(exact) => vec![*exact],
        None => all.iter().copied().filter(|name| glob.matches(&name.to_lowercase())).collect(),
    };
    if found.is_empty() {
        return Err(Error::invalid(format!("there is no device `{pattern}`"))
            .with_help(suggest_or_list(pattern, all)));
    }
    Ok(found)
}

pub(super) fn names_in(buses: &[SiteBus]) -> Vec<Arc<str>> {
    buses.iter().flat_map(|bus| &bus.jobs).map(|job| Arc::clone(&job.device.name)).collect()
}

/// Those of `all` that any of `lists` stands for. Each is a name, a glob, or several with commas.
pub fn pick<'a>(lists: &[String], all: &[&'a str]) -> Result<Vec<&'a str>> {
    let mut picked = Vec::new();
    for list in lists {
        let patterns =
            if all.contains(&list.trim()) { vec![&list[..]] } else { list.split(',').collect() };
        for pattern in patterns {
            picked.extend(matching(pattern, all)?);
        }
    }
    Ok(picked)
}

/// Keeps the devices that `lists` pick, or all if there are no lists.
pub fn narrow(buses: &mut Vec<SiteBus>, lists: &[String]) -> Result<()> {
    if lists.is_empty() {
        return Ok(());
    }
    let names = names_in(buses);
    let kept = pick(lists, &Vec::from_iter(names.iter().map(|name| &**name)))?;
    buses.iter_mut().for_each(|bus| bus.jobs.retain(|job| kept.contains(&&*job.device.name)));
    buses.retain(|bus| !bus.jobs.is_empty());
    Ok(())
}

/// A label for each device of a command: its name, with the address where several have that name.
#[derive(Clone, Default)]
pub struct Roster(HashMap<(Arc<str>, Address), String>);

impl Roster {
    pub fn of<'a>(devices: impl Iterator<Item = &'a Device> + Clone) -> Self {
        let entry = |Device { name, target, .. }: &Device| {
            let is_shared = devices.clone().filter(|other| other.name == *name).count() > 1;
            let label =
                if is_shared { format!("{name}@{}", target.address) } else { name.to_string() };
            ((Arc::clone(name), target.address), label)
        };
        Self(devices.clone().map(entry).collect())
    }

    pub fn label(&self, device: &Device) -> &str {
        self.0.get(&(Arc::clone(&device.name), device.target.address)).map_or("", String::as_str)
    }

    pub fn label_of(&self, record: &Record) -> &str {
        self.0.get(&(Arc::clone(&record.device), record.address)).map_or("", String::as_str)
    }
}
