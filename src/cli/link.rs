//! An open bus as a command uses it: with progress shown, and notices passed on.

use std::sync::Arc;

use super::spool::STALLED_AFTER;
use super::{console, progress};
use crate::bus::{Bus, Monitor};
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::output::view::route::Route;
use crate::transport::Direction;

/// An open bus, and the monitor that counts its traffic.
pub struct Link {
    pub bus: Bus,
    pub monitor: Arc<Monitor>,
    pub spinner: bool,
    pub direction: Direction,
}

impl Link {
    pub fn route(&self) -> Route<'_> {
        Route { port: self.bus.port(), direction: self.direction }
    }

    /// Runs `work` on the bus, showing progress if it takes a while.
    pub async fn with<T>(&mut self, doing: &str, work: impl AsyncFnOnce(&mut Bus) -> T) -> T {
        progress::spin(self.spinner, doing, &self.monitor, work(&mut self.bus)).await
    }

    /// The same for one device, with its news afterwards.
    pub async fn on<T>(
        &mut self,
        device: &mut Device,
        doing: &str,
        work: impl AsyncFnOnce(&mut Device, &mut Bus) -> T,
    ) -> T {
        let done = self.with(doing, async |bus| work(device, bus).await).await;
        device.take_notice(&self.bus).iter().for_each(|notice| console::note(notice));
        done
    }

    /// As `console::print`. Output that stalls, as under Ctrl-S, does not hold the line.
    pub async fn print(&mut self, text: &str) -> Result<bool> {
        self.bus.let_others_in();
        let text = text.to_owned();
        let mut printing = tokio::task::spawn_blocking(move || console::print(&text));
        let printed = match tokio::time::timeout(STALLED_AFTER, &mut printing).await {
            Ok(printed) => printed,
            Err(_) => {
                self.bus.release();
                printing.await
            }
        };
        printed.map_err(|_| Error::new(ErrorKind::Other, "the output stopped"))?
    }
}
