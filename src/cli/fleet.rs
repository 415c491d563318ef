//! The buses that `poll` and `watch` run, from the flags or from a site file.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::resolve::Wants;
use super::session::Session;
use super::{console, overhear, progress};
use crate::bus::Monitor;
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::listen::Listener;
use crate::output::view::traffic::{self, DeviceCounts};
use crate::poll::{Depth, Event, Poller};
use crate::profile::layouts_of;
use crate::site::SiteBus;
use crate::text::duration::Period;
use crate::transport::Access;

/// Records that may wait for a slow reader before the polling waits too.
const BACKLOG: usize = 8;
/// How long a reader that has stalled may hold up the exit after a signal.
pub const LAST_CALL: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Targets {
    /// Names, the manual's names, groups or globs [default: the live values]
    #[arg(value_name = "POINT")]
    pub points: Vec<String>,
    /// Read the settings too
    #[arg(long)]
    all: bool,
    /// From the start of one cycle to the next; 0s is as fast as the line allows [default: the site file's, or 1s]
    #[arg(long, value_name = "DURATION")]
    interval: Option<Period>,
}

impl Targets {
    /// Checks everything, and opens nothing.
    pub fn buses(&self, session: &Session) -> Result<Vec<SiteBus>> {
        let interval = self.interval.map(|period| period.0);
        let wants =
            Wants { points: Some(&self.points), all: self.all, interval, ..Wants::default() };
        session.groups(&wants)?.into_iter().map(|group| group.into_bus(session)).collect()
    }
}

/// What to do if no port opens at the start.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WithoutPort {
    Fail,
    /// As if it had been unplugged later, so that someone is told.
    GoOn,
}

pub struct Fleet {
    pollers: JoinSet<Option<()>>,
    /// One for each bus, with its devices.
    buses: Vec<(Arc<Monitor>, Vec<Device>)>,
}

impl Fleet {
    /// Returns as soon as one port is open. The events end when every
    /// count is reached.
    pub async fn start(
        buses: Vec<SiteBus>,
        count: Option<u64>,
        depth: Depth,
        without_port: WithoutPort,
        session: &Session,
    ) -> Result<(Self, mpsc::Receiver<Event>)> {
        let (sender, events) = mpsc::channel(BACKLOG);
        let ((tell_opened, mut openings), (go, wait_for_go)) =
            (mpsc::unbounded_channel(), watch::channel(false));
        let (mut fleet, is_only_bus) =
            (Self { pollers: JoinSet::new(), buses: Vec::new() }, buses.len() == 1);
        for bus in buses {
            let (devices, direction) = (bus.devices(), session.direction_over(bus.direction));
            let SiteBus { port, jobs, access, .. } = bus;
            let Some(first) = devices.first().map(|device| device.target.clone()) else { continue };
            let (depth, sender) = (depth.clone(), sender.clone());
            let (tell_opened, mut wait_for_go) = (tell_opened.clone(), wait_for_go.clone());
            let start = async move |opened: Result<()>| {
                let _ = tell_opened.send(opened);
                drop(tell_opened);
                wait_for_go.wait_for(|go| *go).await.ok().map(drop)
            };
            // A spinner would be drawn over another bus's records.
            let spinner = is_only_bus && !session.flags.trace;
            if access == Access::Listen {
                let mut source = overhear::source_of(session, port, direction, &devices)?;
                fleet.buses.push((Arc::clone(&source.monitor), devices));
                fleet.pollers.spawn(async move {
                    let opened = overhear::open(&mut source, spinner).await;
                    start(opened.as_ref().map(drop).map_err(Error::clone)).await?;
                    Listener::new(source, jobs, count, depth, sender).run(opened).await
                });
                continue;
            }
            let layouts = layouts_of(devices.iter().map(|device| &*device.profile));
            let mut link = session.link(session.port(port, direction, &devices, access)?, layouts);
            fleet.buses.push((Arc::clone(&link.monitor), devices));
            fleet.pollers.spawn(async move {
                let opening = link.bus.open(&first);
                let opened = if is_only_bus {
                    progress::spin(spinner, "connecting", &link.monitor, opening).await
                } else {
                    opening.await
                };
                start(opened.map_err(Error::from)).await?;
                Poller::new(link.bus, jobs, count, depth, sender).run().await
            });
        }
        drop(tell_opened);
        let mut errors = Vec::new();
        while let Some(opened) = openings.recv().await {
            match opened {
                Err(error)
                    if without_port == WithoutPort::Fail || error.kind() != ErrorKind::Port =>
                {
                    errors.push(error)
                }
                _ => {
                    go.send_replace(true);
                    return Ok((fleet, events));
                }
            }
        }
        let last = errors.pop().unwrap_or_else(|| Error::invalid("there is nothing to poll"));
        errors.iter().for_each(|error| _ = console::report(error));
        Err(last)
    }

    /// One for each bus.
    pub fn monitors(&self) -> Vec<Arc<Monitor>> {
        self.buses.iter().map(|(monitor, _)| Arc::clone(monitor)).collect()
    }

    pub async fn stop(&mut self) {
        self.pollers.shutdown().await;
    }

    /// Prints how each device's exchanges went.
    pub fn tell_counts(&self) {
        let of_bus = |(monitor, devices): &(Arc<Monitor>, Vec<Device>)| {
            Vec::from_iter(devices.iter().map(|Device { name, target, .. }| DeviceCounts {
                name: name.to_string(),
                address: target.address,
                counts: monitor.counts_of(target),
            }))
        };
        console::remark(&traffic::table(
            &Vec::from_iter(self.buses.iter().flat_map(of_bus)),
            console::stderr_style(),
        ));
    }
}
