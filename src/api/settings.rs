//! Where a device is.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::catalog;
use crate::device::{Device, Overrides};
use crate::error::Result;
use crate::frame;
use crate::profile::Profile;

/// A serial line's parity.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Parity {
    /// No parity bit.
    None,
    /// Even parity.
    Even,
    /// Odd parity.
    Odd,
}

/// Says what a device is, and where. Whatever is not said comes from its profile.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Settings {
    profile: Option<String>,
    address: Option<u8>,
    baud: Option<u32>,
    stop_bits: Option<u8>,
    pub(super) overrides: Overrides,
}

impl Settings {
    /// `profile` is what `--device` takes: a name or a path.
    pub fn new(profile: impl Into<String>) -> Self {
        Self { profile: Some(profile.into()), ..Self::default() }
    }

    /// A device with no profile, for [`Device::read_raw`](crate::Device::read_raw). It is at address 1 and 9600 8N1.
    pub fn raw() -> Self {
        Self::default()
    }

    /// The device's address, from 1 to 255.
    pub fn address(self, address: u8) -> Self {
        Self { address: Some(address), ..self }
    }

    /// The baud rate.
    pub fn baud(self, baud: u32) -> Self {
        Self { baud: Some(baud), ..self }
    }

    /// The parity.
    pub fn parity(mut self, parity: Parity) -> Self {
        self.overrides.parity = Some(match parity {
            Parity::None => frame::Parity::None,
            Parity::Even => frame::Parity::Even,
            Parity::Odd => frame::Parity::Odd,
        });
        self
    }

    /// 1 or 2.
    pub fn stop_bits(self, count: u8) -> Self {
        Self { stop_bits: Some(count), ..self }
    }

    /// How long a reply may take to begin, up to an hour.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.overrides.timeout = Some(timeout.min(Duration::from_secs(3600)));
        self
    }

    /// One of the profile's own choices, such as `units` and `imperial`.
    pub fn option(mut self, name: impl Into<String>, choice: impl Into<String>) -> Self {
        self.overrides.options.push((name.into(), choice.into()));
        self
    }

    /// The numbers are checked as the flags' are.
    pub(super) fn device(&self) -> Result<Device> {
        let baud = self.baud.map(|baud| baud.to_string().parse()).transpose()?;
        let stop_bits = self.stop_bits.map(|count| count.to_string().parse()).transpose()?;
        let address = self.address.map(|address| address.to_string().parse()).transpose()?;
        let profile = match &self.profile {
            Some(name) => catalog::find(name, Path::new(""))?,
            None => Arc::new(Profile::blank()?),
        };
        Device::new(profile, address, &Overrides { baud, stop_bits, ..self.overrides.clone() })
    }
}
