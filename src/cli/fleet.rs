//! The buses that `poll` and `watch` run, from the flags or from a site file.

use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::console;
use super::session::{Purpose, Session};
use crate::bus::Monitor;
use crate::error::{Error, Result};
use crate::poll::site::{self, Flags, SiteBus};
use crate::poll::{Event, Job, Poller};
use crate::profile::layouts_of;
use crate::text::duration::Period;

/// Records that may wait for a slow reader before the polling waits too.
const BACKLOG: usize = 8;

#[derive(clap::Args)]
pub struct Targets {
    /// Names, the manual's names, groups or globs [default: the live values]
    #[arg(value_name = "POINT", conflicts_with = "site")]
    pub points: Vec<String>,
    /// Read the settings too
    #[arg(long)]
    all: bool,
    /// From the start of one cycle to the next; 0s is as fast as the line allows [default: 1s]
    #[arg(long, value_name = "DURATION")]
    interval: Option<Period>,
    /// A TOML file of buses and devices
    #[arg(long, value_name = "FILE")]
    pub site: Option<PathBuf>,
}

impl Targets {
    /// Checks everything, and opens nothing.
    pub fn buses(&self, session: &Session) -> Result<Vec<SiteBus>> {
        let interval = self.interval.map(|period| period.0);
        if let Some(path) = &self.site {
            let mut buses = read_site(
                path,
                session,
                Flags { overrides: session.overrides(), interval, all: self.all },
            )?;
            match (&session.flags.port, &mut buses[..]) {
                (None, _) => {}
                (Some(port), [only]) => only.port = port.clone(),
                _ => {
                    return Err(Error::invalid(
                        "--port cannot stand for the several buses of this site",
                    ));
                }
            }
            return Ok(buses);
        }
        let profile = session.profile()?;
        let points = profile.select(&self.points, self.all)?;
        let job = |device| Job {
            device,
            points: points.clone(),
            interval: interval.unwrap_or(profile.line.interval),
        };
        let jobs = session.devices(&profile)?.into_iter().map(job).collect();
        Ok(vec![SiteBus { port: session.port_name(Purpose::Read)?, direction: None, jobs }])
    }
}

pub fn read_site(path: &std::path::Path, session: &Session, flags: Flags) -> Result<Vec<SiteBus>> {
    if session.flags.device.is_some() || session.flags.address.is_some() {
        return Err(Error::invalid("a site file names its own devices")
            .with_help("leave out --device and --address."));
    }
    site::read(path, &flags)
}

pub struct Fleet {
    pollers: JoinSet<Option<()>>,
    /// One for each bus.
    pub monitors: Vec<Arc<Monitor>>,
}

impl Fleet {
    /// Fails only if no port opens. The events end when every count is reached.
    pub async fn start(
        buses: Vec<SiteBus>,
        count: Option<u64>,
        session: &Session,
    ) -> Result<(Self, mpsc::Receiver<Event>)> {
        let (sender, events) = mpsc::channel(BACKLOG);
        let (mut monitors, mut opening) = (Vec::new(), JoinSet::new());
        for bus in buses {
            let (devices, direction) = (bus.devices(), session.direction_over(bus.direction));
            let SiteBus { port, jobs, .. } = bus;
            let layouts = layouts_of(devices.iter().map(|device| &*device.profile));
            let mut link = session.link(Session::port(port, direction, &devices, false)?, layouts);
            monitors.push(Arc::clone(&link.monitor));
            let line = devices.first().map(|device| device.target.line).unwrap_or_default();
            opening.spawn(async move { (link.bus.open(line).await, link.bus, jobs) });
        }
        let opened = opening.join_all().await;
        if opened.iter().all(|(opened, ..)| opened.is_err()) {
            let mut errors: Vec<Error> = opened
                .into_iter()
                .filter_map(|(opened, ..)| opened.err())
                .map(Into::into)
                .collect();
            let last = errors.pop().unwrap_or_else(|| Error::invalid("there is nothing to poll"));
            errors.iter().for_each(|error| _ = console::report(error));
            return Err(last);
        }
        let mut pollers = JoinSet::new();
        for (_, bus, jobs) in opened {
            pollers.spawn(Poller::new(bus, jobs, count, sender.clone()).run());
        }
        Ok((Self { pollers, monitors }, events))
    }

    pub async fn stop(&mut self) {
        self.pollers.shutdown().await;
    }
}
