//! One line, for any number of devices and tasks.

use super::device::Device;
use super::settings::Settings;
use super::worker::Worker;
use crate::error::Error;
use crate::sim::{self, Demo};
use crate::transport::{Access, Direction, Port};

/// How the line's direction is switched, for an adapter that does not do that by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rs485 {
    /// By the Linux driver.
    Kernel,
    /// By setting RTS while sending.
    Rts,
    /// By clearing RTS while sending.
    RtsInverted,
}

/// An open line. Its copies, and its devices, share it: their calls take turns.
///
/// It also takes turns with `rtuctl` commands and with other programs that use this library, as
/// long as its runtime runs. A lost port is opened again by the next call.
#[derive(Debug, Clone)]
pub struct Bus(Worker);

impl Bus {
    /// `port` is what `--port` takes. `demo` has the four built-in machines, with the Ascon at address 2.
    ///
    /// Needs a Tokio runtime with I/O and time enabled, on which it spawns one task.
    pub async fn open(port: &str) -> Result<Self, Error> {
        Self::start(port, Direction::Off).await
    }

    /// The same, with direction control.
    pub async fn open_rs485(port: &str, control: Rs485) -> Result<Self, Error> {
        let direction = match control {
            Rs485::Kernel => Direction::Kernel,
            Rs485::Rts => Direction::Rts,
            Rs485::RtsInverted => Direction::RtsInverted,
        };
        Self::start(port, direction).await
    }

    async fn start(port: &str, direction: Direction) -> Result<Self, Error> {
        let port = Port::new(port.parse()?, direction, || {
            Ok(Demo::port(&sim::residents()?, Access::Ask))
        })?;
        Worker::start(port, &Settings::raw().device()?.target).await.map(Self)
    }

    /// Waits for the call that is under way. Await it before the program ends, if the future of a
    /// write may have been dropped.
    pub async fn flush(&self) {
        let _ = self.0.run(|_| Box::pin(async { Ok(()) })).await;
    }

    /// Loads the profile, and sends nothing. Devices on one line may differ in baud rate and parity.
    pub fn device(&self, settings: &Settings) -> Result<Device, Error> {
        Ok(Device::new(self.0.clone(), settings.device()?))
    }
}
