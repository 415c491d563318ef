//! A site: buses, and the named devices on each.

mod alarms;
mod edit;
mod file;
mod names;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use edit::moved;
#[cfg(test)]
pub use file::parse;
pub use file::{Flags, read};
pub use names::{Roster, narrow, pick};

use crate::device::Device;
use crate::profile::PointId;
use crate::transport::{Access, Direction, PortName};

/// What to read from a device, and how often.
pub struct Job {
    pub device: Device,
    pub points: Vec<PointId>,
    pub interval: Duration,
    /// The names of its alarms that an earlier run left active.
    pub active_alarms: Vec<String>,
}

impl Job {
    pub fn new(device: Device, points: Vec<PointId>, interval: Duration) -> Self {
        Self { device, points, interval, active_alarms: Vec::new() }
    }
}

pub struct SiteBus {
    pub port: PortName,
    pub direction: Option<Direction>,
    pub access: Access,
    pub jobs: Vec<Job>,
}

impl SiteBus {
    pub fn devices(&self) -> Vec<Device> {
        self.jobs.iter().map(|job| job.device.clone()).collect()
    }
}
