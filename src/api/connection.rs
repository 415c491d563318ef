//! One device that has its port to itself.

use std::time::Duration;

use super::device::Device;
use super::reading::Reading;
use super::settings::Settings;
use super::worker::Worker;
use crate::error::Error;
use crate::sim::Demo;
use crate::transport::{Access, Direction, Port};

/// A short way to read one device. For anything more, use [`Bus`](crate::Bus).
#[derive(Debug, Clone)]
#[must_use]
pub struct Connection {
    port: String,
    parity: Option<String>,
    settings: Settings,
}

impl Connection {
    /// `port` and `profile` are what `--port` and `--device` take. Whatever else is not said comes from the profile.
    pub fn new(port: impl Into<String>, profile: impl Into<String>) -> Self {
        Self { port: port.into(), parity: None, settings: Settings::new(profile) }
    }

    /// The device's address, from 1 to 255.
    pub fn address(self, address: u8) -> Self {
        Self { settings: self.settings.address(address), ..self }
    }

    /// The baud rate.
    pub fn baud(self, baud: u32) -> Self {
        Self { settings: self.settings.baud(baud), ..self }
    }

    /// `none`, `even` or `odd`.
    pub fn parity(self, parity: impl Into<String>) -> Self {
        Self { parity: Some(parity.into()), ..self }
    }

    /// How long a reply may take to begin, up to an hour.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { settings: self.settings.timeout(timeout), ..self }
    }

    /// One of the profile's own choices, such as `units` and `imperial`.
    pub fn option(self, name: impl Into<String>, choice: impl Into<String>) -> Self {
        Self { settings: self.settings.option(name, choice), ..self }
    }

    /// Loads the profile and opens the port. Needs a Tokio runtime with I/O and time enabled.
    pub async fn open(mut self) -> Result<Client, Error> {
        self.settings.overrides.parity = self.parity.map(|parity| parity.parse()).transpose()?;
        let device = self.settings.device()?;
        let port = Port::new(self.port.parse()?, Direction::Off, || {
            Ok(Demo::port([&device], Access::Ask))
        })?;
        Ok(Client(Device::new(Worker::start(port, &device.target).await?, device)))
    }
}

/// One device on an open port. A lost port is opened again by the next read.
pub struct Client(Device);

impl Client {
    /// Reads points by name, alias, group or glob; with none, every live point. Any refusal is an error.
    pub async fn read(&mut self, points: &[&str]) -> Result<Vec<Reading>, Error> {
        let (readings, refusal) = self.0.read_with_refusal(points).await?;
        refusal.map_or(Ok(readings), Err)
    }
}
