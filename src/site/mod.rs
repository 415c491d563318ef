//! A site: buses, and the named devices on each.

mod file;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use file::{Flags, read};

use crate::device::Device;
use crate::profile::PointId;
use crate::transport::{Access, Direction, PortName};

/// What to read from a device, and how often.
pub struct Job {
    pub device: Device,
    pub points: Vec<PointId>,
    pub interval: Duration,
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
