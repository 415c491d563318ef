//! What a poll looks at besides the points that it prints: faults, and the device's own log.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::bus::{Bus, Patience};
use crate::device::{Device, Log, RawRead, Reader, Record};
use crate::error::Error;
use crate::monitor::{Observation, Phase, Subject, Subscribers, Tracker};
use crate::profile::{PointId, Profile, Reading};

/// How long after its pointer a ring may write a record.
const LOG_LAG: Duration = Duration::from_secs(3);

/// The parts of an observation that only the poller knows.
pub struct Timing {
    pub interval: Duration,
    pub unanswered_for: Duration,
}

#[derive(Clone)]
pub enum Depth {
    Values,
    /// These, in place of any points.
    Registers(RawRead),
    /// Each record has its faults.
    Faults,
    /// The subscribers get everything. The records are as with `Values`.
    Everything(Subscribers),
}

impl Depth {
    pub(super) fn reader(&self, profile: &Profile, points: Vec<PointId>) -> Reader {
        match self {
            Self::Values | Self::Registers(_) => Reader::new(profile, points),
            _ => Reader::for_faults(profile, profile.with_fault_points(points)),
        }
    }
}

#[derive(Default)]
pub struct Survey {
    /// How many of the readings were asked for. They come first.
    asked: usize,
    tracker: Tracker,
    log: Option<Arc<Log>>,
    log_failure: Option<Error>,
    /// Since when the pointer has been ahead of the records.
    log_lags: Option<Instant>,
}

impl Survey {
    pub fn new(asked: usize) -> Self {
        Self { asked, ..Self::default() }
    }

    /// Looks as far beyond `record` as `depth` says, and gives the record to print.
    pub async fn complete(
        &mut self,
        depth: &Depth,
        mut record: Record,
        device: &mut Device,
        bus: &mut Bus,
        Timing { interval, unanswered_for }: Timing,
    ) -> Record {
        if let Depth::Values | Depth::Registers(_) = depth {
            return record;
        }
        record.faults =
            record.readings.as_ref().ok().map(|readings| device.faults_among(readings).into());
        let Depth::Everything(subscribers) = depth else { return record };
        let read_at = Instant::now();
        let mut main = Vec::new();
        let mut beginnings = self.tracker.see(&record);
        beginnings.retain(|event| event.phase == Phase::Began);
        if let Some(blind) =
            beginnings.iter().find(|event| matches!(event.subject, Subject::Unread(_)))
        {
            tracing::warn!(
                "{}: its faults cannot all be recorded for now. {}",
                device.name,
                blind.message
            );
        }
        if let Ok(readings) = &record.readings
            && beginnings.iter().any(|event| event.fault.is_some())
        {
            main = main_readings(readings, device, bus).await;
        }
        self.follow_log(record.readings.is_ok(), device, bus).await;
        let log = self.log.clone();
        subscribers.publish(&Observation {
            record: record.clone(),
            read_at,
            unanswered_for,
            main,
            log,
            interval,
        });
        if let Ok(readings) = &mut record.readings {
            record.faults = None;
            readings.truncate(self.asked);
            record.failure.take_if(|_| readings.iter().all(|reading| reading.raw.is_some()));
        }
        record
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

/// Those that `readings` lack. They are read only as a fault begins, so that they cost a steady poll nothing.
async fn main_readings(readings: &[Reading], device: &Device, bus: &mut Bus) -> Vec<Reading> {
    let mut lacking = device.profile.summary();
    lacking.retain(|&id| readings.iter().all(|reading| reading.point != id));
    // On a copy, so that a refusal of these is not held against the points that are polled.
    let mut copy = device.clone();
    Reader::new(&device.profile, lacking)
        .read(&mut copy, bus, Patience::HURRIED)
        .await
        .unwrap_or_default()
}
