//! A device: its profile, its settings on the bus, and what was last read from it.

use std::sync::Arc;

use super::advice;
use super::alarm::Alarm;
use super::overrides::Overrides;
use crate::bus::{Bus, BusError, Target};
use crate::error::{Error, Result};
use crate::frame::{Address, CrcOrder, LineSettings};
use crate::profile::{Options, PointId, Profile, Reading, Snapshot};

#[derive(Debug, Clone)]
pub struct Device {
    /// Its name in a site file, or else the profile's.
    pub name: Arc<str>,
    pub profile: Arc<Profile>,
    pub options: Options,
    pub target: Target,
    /// Those that a site file gives it.
    pub alarms: Arc<[Alarm]>,
    pub(super) snapshot: Snapshot,
    /// The CRC order that the user takes it to have, where the order is found by trying.
    presumed_order: Option<CrcOrder>,
}

impl Device {
    pub fn new(
        profile: Arc<Profile>,
        address: Option<Address>,
        overrides: &Overrides,
    ) -> Result<Self> {
        let target = overrides.target(&profile, address);
        Ok(Self {
            name: profile.name.as_str().into(),
            options: profile.resolve_options(&overrides.options)?,
            alarms: Arc::default(),
            snapshot: Snapshot::default(),
            presumed_order: target.crc.guess(),
            target,
            profile,
        })
    }

    /// Takes `snapshot` as what was last read.
    pub fn assume(&mut self, snapshot: Snapshot) {
        self.snapshot = snapshot;
    }

    /// As last read.
    pub fn reading(&self, id: PointId) -> Reading {
        self.profile.reading(id, &self.snapshot, &self.options)
    }

    /// As last read, with every digit.
    pub fn exact_reading(&self, id: PointId) -> Reading {
        self.profile.exact_reading(id, &self.snapshot, &self.options)
    }

    /// `None` for a device that is used with no profile.
    pub fn named_profile(&self) -> Option<&Profile> {
        Some(&*self.profile).filter(|profile| !profile.is_blank())
    }

    pub fn place(&self) -> (Address, LineSettings) {
        (self.target.address, self.target.line)
    }

    /// The same kind of device at another address or line settings, with nothing read yet.
    pub fn at(&self, (address, line): (Address, LineSettings)) -> Self {
        let target = Target { address, line, ..self.target.clone() };
        Self { target, snapshot: Snapshot::default(), ..self.clone() }
    }

    /// Says, once, that the device turned out to use the other CRC order.
    pub fn take_notice(&mut self, bus: &Bus) -> Option<String> {
        advice::crc_notice(
            &self.name,
            &self.target,
            bus.crc(&self.target),
            &mut self.presumed_order,
        )
    }

    /// Why a point lacks a value, if the device refused or ignored it when it was last asked.
    pub fn failure(&self) -> Option<Error> {
        self.snapshot.failure().cloned()
    }

    pub fn failure_of(&self, id: PointId) -> Option<&Error> {
        self.snapshot.failure_of(id)
    }

    pub fn explain(&self, bus: &Bus, error: BusError) -> Error {
        advice::explain(error, bus, &self.target, self.named_profile())
    }
}
