//! The site file: buses, and the devices on each.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::alarms::{self, AlarmEntry};
use super::{Job, SiteBus};
use crate::catalog;
use crate::device::{Device, Overrides};
use crate::error::{Error, Result};
use crate::frame::{Address, Baud, Parity, StopBits};
use crate::profile::{CrcChoice, Profile};
use crate::text::{self, Source, duration::Period};
use crate::transport::{Access, Direction, PortName};

/// A table with the keys that a bus and a device both take. Serde's `flatten` would lose the
/// places of errors, and let unknown keys through.
macro_rules! with_line_keys {
    (struct $name:ident { $($own:tt)* }) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct $name {
            $($own)*
            baud: Option<Baud>,
            parity: Option<Parity>,
            stop_bits: Option<StopBits>,
            timeout: Option<Period>,
            gateway_timeout: Option<Period>,
            gap: Option<Period>,
            retries: Option<u8>,
            crc_order: Option<CrcChoice>,
            interval: Option<Period>,
        }

        impl $name {
            fn overrides(&self) -> Overrides {
                Overrides {
                    baud: self.baud,
                    parity: self.parity,
                    stop_bits: self.stop_bits,
                    timeout: self.timeout.map(|period| period.0),
                    gateway_timeout: self.gateway_timeout.map(|period| period.0),
                    gap: self.gap.map(|period| period.0),
                    retries: self.retries,
                    crc_order: self.crc_order,
                    options: Vec::new(),
                }
            }
        }
    };
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Option<Spanned<i64>>,
    #[serde(default)]
    bus: Vec<BusEntry>,
    #[serde(default)]
    alarm: Vec<AlarmEntry>,
}

with_line_keys! {
    struct BusEntry {
        port: Spanned<PortName>,
        rs485: Option<Direction>,
        #[serde(default)]
        listen_only: bool,
        #[serde(default)]
        device: Vec<DeviceEntry>,
    }
}

with_line_keys! {
    struct DeviceEntry {
        name: Spanned<String>,
        profile: Spanned<String>,
        address: Option<Spanned<Address>>,
        points: Option<Spanned<Vec<Spanned<String>>>>,
        #[serde(default)]
        options: BTreeMap<Spanned<String>, toml::Value>,
    }
}

/// What the command line says, which beats the file.
#[derive(Default)]
pub struct Flags {
    pub overrides: Overrides,
    pub interval: Option<Duration>,
    /// Settings too, for a device that lists no points.
    pub all: bool,
    /// In place of the port of a site that has one line.
    pub port: Option<PortName>,
    pub listen_only: bool,
}

struct Loader<'a> {
    source: &'a Source,
    folder: &'a Path,
    flags: &'a Flags,
    profiles: HashMap<String, Arc<Profile>>,
}

pub fn read(path: &Path, flags: &Flags) -> Result<Vec<SiteBus>> {
    parse(&Source::read(path)?, path.parent().unwrap_or(Path::new("")), flags)
}

/// Paths of profiles start from `folder`.
pub fn parse(source: &Source, folder: &Path, flags: &Flags) -> Result<Vec<SiteBus>> {
    let file: File = source.parse()?;
    file.format.iter().try_for_each(|format| source.check_format(format))?;
    if file.bus.is_empty() {
        return Err(Error::invalid(format!("{} has no [[bus]]", source.name)));
    }
    let mut loader = Loader { source, folder, flags, profiles: HashMap::new() };
    let (mut names, mut ports, mut buses) = (HashMap::new(), HashMap::new(), Vec::<SiteBus>::new());
    let first = file.bus[0].port.get_ref();
    if flags.port.is_some()
        && !file.bus[1..].iter().all(|bus| bus.port.get_ref().is_same_gateway(first))
    {
        return Err(Error::invalid("--port cannot be used, since this site has several buses"));
    }
    for bus in &file.bus {
        let port = flags.port.as_ref().unwrap_or(bus.port.get_ref());
        if let PortName::Serial(path) = bus.port.get_ref() {
            let real = std::fs::canonicalize(path).unwrap_or_else(|_| path.into());
            loader
                .unique(ports.insert(real, bus.port.span()), &bus.port, format!("port {path}"))
                .map_err(|error| {
                error.with_help(
                    "put all its devices under one [[bus]]; their line settings may differ.",
                )
            })?;
        }
        if bus.device.is_empty() {
            return Err(source.error(&bus.port, "this bus has no [[bus.device]]"));
        }
        let (mut stations, mut jobs) = (HashMap::new(), Vec::new());
        for entry in &bus.device {
            let name = entry.name.get_ref().trim();
            loader.unique(
                names.insert(name, entry.name.span()),
                &entry.name,
                format!("name `{name}`"),
            )?;
            let job = loader.job(bus, entry)?;
            let target = &job.device.target;
            // A gateway has one line setting, whatever the profiles say.
            let station =
                (target.address, (!port.is_gateway()).then(|| target.line.baud_and_parity()));
            let at =
                Spanned::new(entry.address.as_ref().map_or(entry.name.span(), Spanned::span), ());
            let line = if port.is_gateway() {
                format!("behind {port}")
            } else {
                "with the same line settings".into()
            };
            let what = format!("address {} {line}", target.address);
            loader.unique(stations.insert(station, at.span()), &at, what)?;
            jobs.push(job);
        }
        let access =
            if bus.listen_only || flags.listen_only { Access::Listen } else { Access::Ask };
        // A gateway has one line behind it, however often it is named.
        match buses
            .iter_mut()
            .find(|earlier| flags.port.is_some() || earlier.port.is_same_gateway(port))
        {
            Some(earlier) if earlier.access != access => {
                return Err(source.error(
                    &bus.port,
                    "this port is named twice, and only once with `listen_only = true`",
                ));
            }
            Some(earlier) => earlier.jobs.extend(jobs),
            None => buses.push(SiteBus { port: port.clone(), direction: bus.rs485, access, jobs }),
        }
    }
    for (name, _) in &flags.overrides.options {
        if !loader.profiles.values().any(|profile| profile.option(name).is_ok()) {
            return Err(Error::invalid(format!(
                "no device in {} has an option `{name}`",
                source.name
            )));
        }
    }
    alarms::attach(source, &file.alarm, &mut buses)?;
    Ok(buses)
}

impl Loader<'_> {
    fn unique<T>(
        &self,
        earlier: Option<std::ops::Range<usize>>,
        at: &Spanned<T>,
        what: String,
    ) -> Result<()> {
        let Some(earlier) = earlier else { return Ok(()) };
        Err(self.source.error(
            at,
            format!("duplicate {what}: line {} has it too", self.source.line_of(earlier.start)),
        ))
    }

    fn profile(&mut self, name: &Spanned<String>) -> Result<Arc<Profile>> {
        if let Some(profile) = self.profiles.get(name.get_ref()) {
            return Ok(Arc::clone(profile));
        }
        let found = catalog::find(name.get_ref(), self.folder);
        // A mistake inside the profile already points into that file.
        let profile = if found.as_ref().is_err_and(|error| error.excerpt().is_some()) {
            found
        } else {
            self.source.at(name, found)
        }?;
        self.profiles.insert(name.to_string(), Arc::clone(&profile));
        Ok(profile)
    }

    fn job(&mut self, bus: &BusEntry, entry: &DeviceEntry) -> Result<Job> {
        let (source, profile) = (self.source, self.profile(&entry.profile)?);
        let name = entry.name.get_ref().trim();
        if name.is_empty() {
            return Err(source.error(&entry.name, "a device's name cannot be empty"));
        }
        let mut written = entry.overrides().over(&bus.overrides());
        for (option, choice) in &entry.options {
            source.at(option, profile.option(option.get_ref()))?;
            written.options.push((option.to_string(), text::spelled(choice)));
        }
        let mut overrides = self.flags.overrides.over(&written);
        overrides.options.retain(|(option, _)| profile.option(option).is_ok());
        let address = entry.address.as_ref().map(|address| *address.get_ref());
        let device = Device::new(Arc::clone(&profile), address, &overrides);
        let mut device = source.at(entry.options.keys().next().unwrap_or(&entry.name), device)?;
        device.name = name.into();

        let patterns =
            entry.points.as_ref().map(|points| &points.get_ref()[..]).unwrap_or_default();
        if let Some(points) = entry.points.as_ref().filter(|_| patterns.is_empty()) {
            return Err(
                source.error(points, "`points` is empty: leave it out to read the live values")
            );
        }
        for pattern in patterns {
            source.at(pattern, profile.matching(pattern.get_ref()))?;
        }
        let patterns: Vec<&String> = patterns.iter().map(Spanned::get_ref).collect();
        let points = source
            .at(&entry.name, profile.select(&patterns, self.flags.all && patterns.is_empty()))?;
        let written_interval = entry.interval.or(bus.interval).map(|period| period.0);
        Ok(Job::new(
            device,
            points,
            self.flags.interval.or(written_interval).unwrap_or(profile.line.interval),
        ))
    }
}
