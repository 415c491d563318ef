//! A serial port as a stream.

use std::io;

use super::driver::System;
use super::error::PortError;
use super::line::{Bytes, Stream};
use super::uart::{Direction, Uart};
use crate::frame::LineSettings;

pub struct Serial(Uart<System>);

pub fn open(name: &str, settings: LineSettings, direction: Direction) -> Result<Serial, PortError> {
    let uart = Uart::new(System::open(name, settings, direction)?, direction);
    let mut uart = uart.map_err(|cause| PortError::NoDirection(name.into(), cause.to_string()))?;
    uart.check(settings).map_err(|cause| PortError::of_settings(name, &cause))?;
    Ok(Serial(uart))
}

impl Stream for Serial {
    #[cfg(unix)]
    fn bytes(&mut self) -> &mut dyn Bytes {
        &mut self.0.driver.data
    }

    #[cfg(not(unix))]
    fn bytes(&mut self) -> &mut dyn Bytes {
        &mut self.0.driver.port
    }

    #[cfg(unix)]
    fn doze(&mut self) -> bool {
        self.0.driver.data.unwatch();
        true
    }

    fn configure(&mut self, settings: LineSettings) -> io::Result<()> {
        self.0.configure(settings)
    }

    #[cfg(unix)]
    fn treat(&mut self, bad: super::line::BadBytes) -> io::Result<()> {
        self.0.driver.modes.treat(self.0.driver.data.fd(), bad)
    }

    #[cfg(unix)]
    fn reassert(&mut self, settings: LineSettings) -> io::Result<()> {
        static WARNED: std::sync::Once = std::sync::Once::new();
        if self.0.driver.modes.reassert(self.0.driver.data.fd())? {
            WARNED.call_once(|| {
                tracing::warn!(
                    "another program changed the port's settings, so they were set again"
                )
            });
            self.configure(settings)?;
        }
        Ok(())
    }

    #[cfg(unix)]
    fn spare_handle(&self) -> Option<super::line::SpareHandle> {
        let System { data, pseudo, .. } = &self.0.driver;
        (!pseudo).then(|| super::line::SpareHandle(data.fd().clone()))
    }

    fn drive(&mut self, on: bool) -> io::Result<bool> {
        self.0.drive(on)
    }
}
