//! One device on a bus.

use std::fmt::Display;
use std::sync::Arc;

use super::faults::{Faults, LogRecord};
use super::reading::Reading;
use super::worker::{Work, Worker};
use super::writes::{WriteError, Written, outcomes};
use crate::bus::{Bus, Patience};
use crate::device::change::{Assignment, Goal, Journal, Mode, Stop};
use crate::device::{self, RawRead};
use crate::error::{Error, Result};
use crate::frame::{self, Span};

/// One of Modbus's four tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Table {
    /// Read with function 3.
    Holding,
    /// Read with function 4.
    Input,
    /// Read with function 1.
    Coil,
    /// Read with function 2.
    Discrete,
}

/// A handle on one device. It is cheap to copy, and any task may use it.
#[derive(Debug, Clone)]
pub struct Device {
    worker: Worker,
    /// With nothing read: each call works on a copy.
    blank: Arc<device::Device>,
}

impl Device {
    pub(super) fn new(worker: Worker, device: device::Device) -> Self {
        Self { worker, blank: Arc::new(device) }
    }

    async fn on_bus<T: Send + 'static>(
        &self,
        work: impl for<'a> FnOnce(device::Device, &'a mut Bus) -> Work<'a, Result<T>> + Send + 'static,
    ) -> Result<T> {
        let device = device::Device::clone(&self.blank);
        self.worker.run(move |bus| work(device, bus)).await
    }

    /// Reads points by name, alias, group or glob; with none, every live point.
    ///
    /// A point that the device refuses has a [`problem`](Reading::problem). If it refuses them all, that is an error.
    pub async fn read(&self, points: &[&str]) -> Result<Vec<Reading>, Error> {
        match self.read_with_refusal(points).await? {
            (readings, Some(refusal))
                if readings.iter().all(|reading| reading.exception().is_some()) =>
            {
                Err(refusal)
            }
            (readings, _) => Ok(readings),
        }
    }

    pub(super) async fn read_with_refusal(
        &self,
        points: &[&str],
    ) -> Result<(Vec<Reading>, Option<Error>)> {
        let points = self.blank.profile.select(points, false)?;
        self.on_bus(|mut device, bus| {
            Box::pin(async move {
                let readings = device.read(bus, &points).await?;
                let own = |reading| {
                    Reading::of(&device.profile, reading).refused(device.failure_of(reading.point))
                };
                Ok((readings.iter().map(own).collect(), device.failure()))
            })
        })
        .await
    }

    /// What is wrong now. It is an error if the profile marks nothing as a fault.
    pub async fn faults(&self) -> Result<Faults, Error> {
        self.blank.profile.check_knows_faults()?;
        let record = self
            .on_bus(|mut device, bus| {
                Box::pin(async move { Ok(device.examine(bus, Vec::new()).await) })
            })
            .await?;
        record.readings.map(|_| Faults::of(*record.faults.unwrap_or_default()))
    }

    /// The faults in the device's own log, newest first. `None` if it keeps none.
    pub async fn history(&self) -> Result<Option<Vec<LogRecord>>, Error> {
        let records = self
            .on_bus(|mut device, bus| {
                Box::pin(async move { device.history(bus, usize::MAX, false).await })
            })
            .await?;
        let both = self.blank.profile.history.as_ref().zip(records);
        Ok(both.map(|(history, records)| {
            records.into_iter().filter_map(|record| LogRecord::of(history, record)).collect()
        }))
    }

    /// Sets points to values as `rtuctl write` takes them, such as `-18.5`, `true` or `"hot_gas"`.
    ///
    /// It checks them all first, writes each once, reads it back, and sends any commit write. Once it
    /// has begun it goes on to its end, even if the future is dropped, as long as the runtime runs: see
    /// [`Bus::flush`](crate::Bus::flush). Warnings go to `tracing`.
    pub async fn write(
        &self,
        values: &[(&str, impl Display + Sync)],
    ) -> Result<Vec<Written>, WriteError> {
        let pairs: Vec<(&str, String)> =
            values.iter().map(|(name, value)| (*name, value.to_string())).collect();
        let assignments = Assignment::from_pairs(&self.blank.profile, &pairs)?;
        self.change(Goal::Write { assignments, force: false }).await
    }

    /// Runs one of the profile's actions.
    pub async fn run(&self, action: &str) -> Result<Vec<Written>, WriteError> {
        self.change(Goal::Run(self.blank.profile.action(action)?.clone())).await
    }

    async fn change(&self, goal: Goal) -> Result<Vec<Written>, WriteError> {
        let report = self.on_bus(|mut device, bus| {
            Box::pin(async move {
                let journal = Journal::of(bus.port());
                let plan = device.plan(bus, &goal, &journal).await?;
                let report = device
                    .carry_out(bus, (&goal, &plan), Mode::Unattended, &journal, &Stop::default())
                    .await;
                plan.warnings
                    .iter()
                    .chain(&report.warnings)
                    .for_each(|warning| tracing::warn!("{warning}"));
                Ok(report)
            })
        });
        outcomes(&self.blank.profile, report.await?)
    }

    /// `count` registers from the address `start` on the wire, or as many bits, each 0 or 1.
    pub async fn read_raw(&self, table: Table, start: u16, count: u16) -> Result<Vec<u16>, Error> {
        let table = self.blank.target.quirks.table(match table {
            Table::Holding => frame::Table::Holding,
            Table::Input => frame::Table::Input,
            Table::Coil => frame::Table::Coil,
            Table::Discrete => frame::Table::Discrete,
        });
        let span = Span::new(table, start, count.into())
            .ok_or_else(|| Error::invalid("a read takes 1 or more addresses, all below 65536"))?;
        let data = self
            .on_bus(move |mut device, bus| {
                Box::pin(async move {
                    device.read_raw(bus, RawRead::of(span), Patience::default()).await
                })
            })
            .await?;
        let word = |bytes: &[u8]| bytes.iter().fold(0, |word, &byte| word << 8 | u16::from(byte));
        Ok(data.chunks(table.cell_size().min(2)).map(word).collect())
    }
}
