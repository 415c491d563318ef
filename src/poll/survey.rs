//! What a poll looks at besides the points that it prints: faults, and the device's own log.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::bus::Bus;
use crate::device::{Device, Log, RawRead, Reader, Record};
use crate::error::Error;
use crate::profile::{PointId, Profile, Reading};

/// How long after its pointer a ring may write a record.
const LOG_LAG: Duration = Duration::from_secs(3);

/// All that one cycle found out about one device.
#[derive(Debug, Clone)]
pub struct Observation {
    /// With every fault point, and the faults.
    pub record: Record,
    pub read_at: Instant,
    /// The main readings that `record` lacks, if a fault has just appeared.
    pub main: Vec<Reading>,
    /// `None` if the device keeps none, or if it could not be read this time.
    pub log: Option<Arc<Log>>,
    pub interval: Duration,
    /// The time so far in which the poller could not poll.
    pub held_up: Duration,
}

#[derive(Clone)]
pub enum Depth {
    Values,
    /// These, in place of any points.
    Registers(RawRead),
    /// Each record has its faults.
    Faults,
    /// The observer gets everything, and must not block. The records are as with `Values`.
    Everything(Arc<dyn Fn(Observation) + Send + Sync>),
}

impl Depth {
    pub(super) fn reader(&self, profile: &Profile, points: Vec<PointId>) -> Reader {
        match self {
            Self::Values | Self::Registers(_) => Reader::new(profile, points),
            _ => Reader::for_faults(profile, profile.with_fault_points(points)),
        }
    }
}

pub struct Survey {
    /// How many of the readings were asked for. They come first.
    asked: usize,
    interval: Duration,
    /// The point and the label of each fault in the last cycle that gave any.
    known: BTreeSet<(String, String)>,
    log: Option<Arc<Log>>,
    log_failure: Option<Error>,
    /// Since when the pointer has been ahead of the records.
    log_lags: Option<Instant>,
    /// Some fault point gave no value in the last cycle.
    was_blind: bool,
}

impl Survey {
    pub fn new(asked: usize, interval: Duration) -> Self {
        Self {
            asked,
            interval,
            known: BTreeSet::new(),
            log: None,
            log_failure: None,
            log_lags: None,
            was_blind: false,
        }
    }

    /// Looks as far beyond `record` as `depth` says, and gives the record to print.
    pub async fn complete(
        &mut self,
        depth: &Depth,
        mut record: Record,
        device: &mut Device,
        bus: &mut Bus,
        held_up: Duration,
    ) -> Record {
        if let Depth::Values | Depth::Registers(_) = depth {
            return record;
        }
        record.faults =
            record.readings.as_ref().ok().map(|readings| device.faults_among(readings).into());
        let Depth::Everything(observer) = depth else { return record };
        let read_at = Instant::now();
        if let Some(report) = &record.faults
            && !std::mem::replace(&mut self.was_blind, !report.unread.is_empty())
            && let Some((point, reason)) = report.unread.first()
        {
            tracing::warn!(
                "{}: the faults in {point} cannot be recorded for now: {reason}",
                device.name
            );
        }
        let main = self.main_readings(&record, device, bus).await;
        self.follow_log(record.readings.is_ok(), device, bus).await;
        let (log, interval) = (self.log.clone(), self.interval);
        observer(Observation { record: record.clone(), read_at, main, log, interval, held_up });
        if let Ok(readings) = &mut record.readings {
            record.faults = None;
            readings.truncate(self.asked);
            record.failure.take_if(|_| readings.iter().all(|reading| reading.raw.is_some()));
        }
        record
    }

    /// Read only as a fault appears, so that they cost a steady poll nothing.
    async fn main_readings(
        &mut self,
        record: &Record,
        device: &Device,
        bus: &mut Bus,
    ) -> Vec<Reading> {
        let (Some(report), Ok(readings)) = (&record.faults, &record.readings) else {
            return Vec::new();
        };
        let faults = report.active.iter().chain(&report.remarks);
        let now: BTreeSet<_> =
            faults.map(|fault| (fault.point.clone(), fault.fault.clone())).collect();
        if now.is_subset(&std::mem::replace(&mut self.known, now.clone())) {
            return Vec::new();
        }
        let mut lacking = device.profile.summary();
        lacking.retain(|&id| readings.iter().all(|reading| reading.point != id));
        // On a copy, so that a refusal of these is not held against the points that are polled.
        device.clone().read(bus, &lacking).await.unwrap_or_default()
    }

    async fn follow_log(&mut self, answers: bool, device: &mut Device, bus: &mut Bus) {
        // After an outage it may be another device, or the ring may have gone right round.
        let known = self.log.take();
        if !answers {
            return;
        }
        let found = device.follow_log(bus, known.as_deref()).await;
        let lags =
            matches!((&found, &known), (Ok(Some(log)), Some(known)) if log.may_be_unwritten(known));
        self.log_lags = lags.then(|| self.log_lags.unwrap_or_else(Instant::now));
        let waits = self.log_lags.is_some_and(|since| since.elapsed() < LOG_LAG);
        match found {
            Ok(log) if waits || log.as_ref() == known.as_deref() => self.log = known,
            Ok(log) => (self.log, self.log_failure) = (log.map(Arc::new), None),
            Err(error)
                if self.log_failure.as_ref().is_none_or(|last| last.kind() != error.kind()) =>
            {
                tracing::warn!("{}: its own log cannot be recorded for now: {error}", device.name);
                self.log_failure = Some(error);
            }
            Err(_) => {}
        }
    }
}
