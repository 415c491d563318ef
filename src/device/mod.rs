//! A profile on a bus: reading, confirmed writing, history and settings. Prints nothing.

mod action;
mod advice;
mod apply;
mod backup;
mod changes;
mod comms;
mod history;
mod new_comms;
mod order;
mod overrides;
pub mod raw;
mod read;
mod restore;
mod series;
#[cfg(test)]
mod tests;
mod wish;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub use action::ActionReport;
pub use advice::explain;
pub use apply::WriteReport;
pub use backup::Backup;
pub use changes::{Change, Outcome, Policy};
pub use comms::Whereabouts;
pub use history::{FaultReport, HistoryRecord};
pub use new_comms::NewComms;
pub use overrides::Overrides;
pub use read::{Reader, Record};
pub use series::Curve;
pub use wish::Wish;

use crate::bus::{Bus, BusError, Crc, Target};
use crate::error::{Error, Result};
use crate::frame::{Address, CrcOrder};
use crate::profile::{Options, PointId, Profile, Reading, Snapshot};

#[derive(Debug, Clone)]
pub struct Device {
    /// Its name in a site file, or else the profile's.
    pub name: Arc<str>,
    pub profile: Arc<Profile>,
    pub options: Options,
    pub target: Target,
    snapshot: Snapshot,
    /// The CRC order that the user takes it to have, where the order is found by trying.
    presumed_order: Option<CrcOrder>,
}

impl Device {
    pub fn new(
        profile: Arc<Profile>,
        address: Option<Address>,
        overrides: &Overrides,
    ) -> Result<Self> {
        let target = overrides.target(Some(&profile), address);
        Ok(Self {
            name: profile.name.as_str().into(),
            options: profile.resolve_options(&overrides.options)?,
            snapshot: Snapshot::new(&profile),
            presumed_order: target.crc.guess(),
            target,
            profile,
        })
    }

    /// As last read.
    pub fn reading(&self, id: PointId) -> Reading {
        self.profile.reading(id, &self.snapshot, &self.options)
    }

    /// Says, once, that the device turned out to use the other CRC order.
    pub fn take_notice(&mut self) -> Option<String> {
        advice::crc_notice(&self.name, &self.target, &mut self.presumed_order)
    }

    /// After an outage it may be another unit, with another CRC order.
    pub fn doubt_crc_order(&mut self) {
        if self.presumed_order.is_some() {
            self.target.crc = Crc::Trying(self.target.crc.order());
        }
    }

    fn explain(&self, bus: &Bus, error: BusError) -> Error {
        explain(error, bus.port(), &self.target, Some(&self.profile))
    }
}

/// A request to stop between two writes, so that none is abandoned halfway.
#[derive(Debug, Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn check(&self) -> Result<()> {
        if self.0.load(Ordering::Relaxed) {
            return Err(Error::new(crate::error::ErrorKind::Other, "interrupted"));
        }
        Ok(())
    }
}
