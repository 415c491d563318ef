//! The buses that `poll` and `watch` run, from the flags or from a site file.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::session::{Purpose, Session};
use super::{console, progress};
use crate::bus::Monitor;
use crate::device::Overrides;
use crate::error::{Error, Result};
use crate::poll::site::{self, Flags, SiteBus};
use crate::poll::{Depth, Event, Job, Poller};
use crate::profile::layouts_of;
use crate::text::duration::Period;
use crate::transport::PortName;

/// Records that may wait for a slow reader before the polling waits too.
const BACKLOG: usize = 8;
/// How long a reader that has stalled may hold up the exit after a signal.
pub const LAST_CALL: Duration = Duration::from_millis(500);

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
            let (overrides, port) = (session.overrides(), session.flags.port.clone());
            return read_site(path, session, Flags { overrides, interval, all: self.all, port });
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

/// For a command that works on one line: the site's only bus, or the one that `-p` names.
pub fn one_bus(path: &std::path::Path, session: &Session, overrides: Overrides) -> Result<SiteBus> {
    let mut buses = read_site(path, session, Flags { overrides, ..Flags::default() })?;
    if buses.len() > 1 {
        buses.retain(|bus| {
            Some(bus.port.canonical()) == session.flags.port.as_ref().map(PortName::canonical)
        });
    }
    buses.pop().ok_or_else(|| {
        Error::invalid("this site has several buses")
            .with_help("add -p with the port of one of them.")
    })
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
        depth: Depth,
        session: &Session,
    ) -> Result<(Self, mpsc::Receiver<Event>)> {
        let (sender, events) = mpsc::channel(BACKLOG);
        let (mut monitors, mut opening) = (Vec::new(), JoinSet::new());
        let several = buses.len() > 1;
        for bus in buses {
            let (devices, direction) = (bus.devices(), session.direction_over(bus.direction));
            let SiteBus { port, jobs, .. } = bus;
            let layouts = layouts_of(devices.iter().map(|device| &*device.profile));
            let mut link = session.link(session.port(port, direction, &devices, false)?, layouts);
            monitors.push(Arc::clone(&link.monitor));
            let Some(first) = devices.into_iter().next() else { continue };
            opening.spawn(async move {
                let opened = progress::spin(
                    link.spinner,
                    "connecting",
                    &link.monitor,
                    link.bus.open(&first.target),
                )
                .await;
                // Another bus may take long to open, and this one must not be held meanwhile.
                if several {
                    link.bus.release();
                }
                (opened, link.bus, jobs)
            });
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
            pollers.spawn(Poller::new(bus, jobs, count, depth.clone(), sender.clone()).run());
        }
        Ok((Self { pollers, monitors }, events))
    }

    pub async fn stop(&mut self) {
        self.pollers.shutdown().await;
    }
}
