//! Which devices a command is about: those of the site that `--name` picks, or those that the flags describe.

use std::sync::Arc;
use std::time::Duration;

use super::session::{Purpose, Session};
use crate::device::{Device, Overrides};
use crate::error::{Error, Result};
use crate::frame::Address;
use crate::profile::Profile;
use crate::site::{self, Flags, Job, SiteBus};
use crate::text::list;
use crate::transport::{Access, Direction, PortName};

/// How a line is reached.
#[derive(Clone)]
pub struct Way {
    /// `None` if no site names it. It is then looked for only once all else has been checked.
    pub named: Option<PortName>,
    pub direction: Direction,
    pub access: Access,
}

impl Way {
    pub fn port(&self, session: &Session, purpose: Purpose) -> Result<PortName> {
        self.named.clone().map_or_else(|| session.port_name(purpose), Ok)
    }
}

/// The devices on one line.
pub struct Group {
    pub way: Way,
    pub jobs: Vec<Job>,
}

impl Group {
    pub fn into_bus(self, session: &Session) -> Result<SiteBus> {
        let Self { way, jobs } = self;
        Ok(SiteBus {
            port: way.port(session, Purpose::Read)?,
            direction: Some(way.direction),
            access: way.access,
            jobs,
        })
    }
}

#[derive(Clone)]
pub struct Destination {
    pub way: Way,
    pub device: Device,
}

/// What a command asks of the resolver.
#[derive(Default)]
pub struct Wants<'a> {
    /// `None` if the command does not choose points. With no names, a device has the site's, or its live ones.
    pub points: Option<&'a [String]>,
    /// The settings too.
    pub all: bool,
    pub interval: Option<Duration>,
    /// For a device that neither a site nor `-d` gives a profile.
    pub fallback: Option<Arc<Profile>>,
    pub may_broadcast: bool,
}

impl Session {
    /// Whether the user has said which address is meant.
    pub fn names_address(&self) -> bool {
        self.flags.address.is_some() || self.flags.site.is_some()
    }

    /// `None` if there is no site.
    fn site_buses(&self, flags: Flags) -> Result<Option<Vec<SiteBus>>> {
        let Some(path) = &self.flags.site else {
            let error = Error::invalid("--name picks devices of a site file, and none is in use")
                .with_help("add --site FILE, or set RTUCTL_SITE. With -d or -a, that variable is not used.");
            return if self.flags.name.is_empty() { Ok(None) } else { Err(error) };
        };
        if self.flags.device.is_some() || self.flags.address.is_some() {
            return Err(Error::invalid("a site file names its own devices")
                .with_help("leave out --device and --address, and pick devices with --name."));
        }
        let mut buses = site::read(path, &Flags { listen_only: self.flags.listen_only, ..flags })?;
        site::narrow(&mut buses, &self.flags.name)?;
        Ok(Some(buses))
    }

    /// For a command that works on one line: the site's only bus, or the one that `-p` or `--name` picks.
    pub fn one_bus(&self, overrides: Overrides) -> Result<Option<SiteBus>> {
        let Some(mut buses) = self.site_buses(Flags { overrides, ..Flags::default() })? else {
            return Ok(None);
        };
        if buses.len() > 1 {
            buses.retain(|bus| {
                Some(bus.port.canonical()) == self.flags.port.as_ref().map(PortName::canonical)
            });
        }
        let several = || {
            Error::invalid("this site has several buses")
                .with_help("add -p with the port of one of them.")
        };
        buses.pop().map(Some).ok_or_else(several)
    }

    /// Checks everything, and opens nothing.
    pub fn groups(&self, wants: &Wants) -> Result<Vec<Group>> {
        let flags = Flags {
            overrides: self.overrides(),
            interval: wants.interval,
            all: wants.all,
            port: self.flags.port.clone(),
            ..Flags::default()
        };
        let group = |bus: SiteBus| Group {
            way: Way {
                named: Some(bus.port),
                direction: self.direction_over(bus.direction),
                access: bus.access,
            },
            jobs: bus.jobs,
        };
        let Some(buses) = self.site_buses(flags)? else {
            return Ok(vec![self.group_of_flags(wants)?]);
        };
        let mut groups = Vec::from_iter(buses.into_iter().map(group));
        if let Some(points) = wants.points.filter(|points| !points.is_empty()) {
            for Job { device, points: own, .. } in
                groups.iter_mut().flat_map(|group| &mut group.jobs)
            {
                *own = device.profile.select(points, wants.all).map_err(|error| {
                    let help =
                        format!("{} --name picks other devices.", error.help().unwrap_or_default());
                    error.within(&device.name).with_help(help)
                })?;
            }
        }
        Ok(groups)
    }

    fn group_of_flags(&self, wants: &Wants) -> Result<Group> {
        let profile = self
            .profile_if_named()?
            .or(wants.fallback.clone())
            .map_or_else(|| self.profile(), Ok)?;
        let points = wants
            .points
            .map(|points| profile.select(points, wants.all))
            .transpose()?
            .unwrap_or_default();
        let devices = match &self.flags.address {
            Some(list) if wants.may_broadcast && list.0 == [Address::BROADCAST] => {
                vec![Device::new(
                    Arc::clone(&profile),
                    Some(Address::BROADCAST),
                    &self.overrides(),
                )?]
            }
            _ => self.devices(&profile)?,
        };
        let job = |device| {
            Job::new(device, points.clone(), wants.interval.unwrap_or(profile.line.interval))
        };
        let way = Way { named: None, direction: self.direction(), access: self.access() };
        Ok(Group { way, jobs: devices.into_iter().map(job).collect() })
    }

    pub fn destinations(&self, purpose: Purpose, wants: &Wants) -> Result<Vec<Destination>> {
        let each = |Group { way, jobs }| {
            jobs.into_iter().map(move |job| Destination { way: way.clone(), device: job.device })
        };
        let all = Vec::from_iter(self.groups(wants)?.into_iter().flat_map(each));
        if purpose == Purpose::Write && self.flags.site.is_some() && self.flags.name.is_empty() {
            return Err(Error::invalid(format!(
                "{} changes a device, so it needs that device named",
                self.command
            ))
            .with_help(format!(
                "add --name with one of: {}.",
                list(all.iter().map(|to| &to.device.name))
            )));
        }
        Ok(all)
    }

    pub fn destination(&self, purpose: Purpose, wants: &Wants) -> Result<Destination> {
        self.address(wants.may_broadcast)?;
        let mut all = self.destinations(purpose, wants)?;
        let names = list(all.iter().map(|to| &to.device.name));
        all.pop().filter(|_| all.is_empty()).ok_or_else(|| {
            Error::invalid(format!("{} takes one device", self.command))
                .with_help(format!("add --name with one of: {names}."))
        })
    }
}
