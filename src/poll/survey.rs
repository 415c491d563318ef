//! What a poll looks at besides the points that it prints: faults, and the device's own log.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::bus::{Bus, Patience};
use crate::device::{Device, Log, RawRead, Reader, Record};
use crate::error::Error;
use crate::monitor::{AlarmWatch, Observation, Phase, Subject, Subscribers, Tracker};
use crate::profile::{PointId, Reading};
use crate::site::Job;

/// How long after its pointer a ring may write a record.
const LOG_LAG: Duration = Duration::from_secs(3);
/// A fault point that comes and goes must not fill the journal.
const WARN_EVERY: Duration = Duration::from_secs(3600);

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
    pub fn has_faults(&self) -> bool {
        matches!(self, Self::Faults | Self::Everything(_))
    }

    /// Of `asked`, and after them what else this depth needs.
    pub(super) fn reader(&self, device: &Device, asked: Vec<PointId>) -> Reader {
        let profile = &device.profile;
        if !self.has_faults() {
            return Reader::new(profile, asked);
        }
        let points = device.with_fault_points(asked);
        let mut context = profile.fault_context(&points);
        if let Self::Everything(_) = self {
            context.extend(profile.summary().into_iter().filter(|&id| profile[id].setting));
        }
        Reader::with_context(profile, points, context)
    }
}

#[derive(Default)]
pub struct Survey {
    /// How many of the readings were asked for. They come first.
    asked: usize,
    tracker: Tracker,
    alarms: AlarmWatch,
    log: Option<Arc<Log>>,
    log_failure: Option<Error>,
    /// Since when the pointer has been ahead of the records.
    log_lags: Option<Instant>,
    warned_at: Option<Instant>,
}

impl Survey {
    pub fn new(job: &Job) -> Self {
        Self {
            asked: job.points.len(),
            alarms: AlarmWatch::resume(&job.device, &job.active_alarms),
            ..Self::default()
        }
    }

    /// Asks the device for as much more as `depth` needs, and gives the record to print.
    pub(super) async fn complete(
        &mut self,
        depth: &Depth,
        mut seen: Observation,
        device: &mut Device,
        bus: &mut Bus,
    ) -> Record {
        let has_new_fault = self.judge(depth, &mut seen, device);
        if let Depth::Everything(_) = depth {
            if let Some(readings) = seen.record.readings.as_ref().ok().filter(|_| has_new_fault) {
                seen.main = main_readings(readings, device, bus).await;
            }
            self.follow_log(seen.record.readings.is_ok(), device, bus).await;
            seen.log.clone_from(&self.log);
        }
        self.publish(depth, seen)
    }

    /// The same for a device that cannot be asked for more.
    pub fn conclude(&mut self, depth: &Depth, mut seen: Observation, device: &Device) -> Record {
        if self.judge(depth, &mut seen, device) {
            let lacking = lacking_main(seen.record.readings.as_deref().unwrap_or_default(), device);
            seen.main = lacking.into_iter().map(|id| device.reading(id)).collect();
        }
        self.publish(depth, seen)
    }

    /// Gives the record its faults, if `depth` has them. True if one is new to the subscribers.
    fn judge(&mut self, depth: &Depth, seen: &mut Observation, device: &Device) -> bool {
        let record = &mut seen.record;
        record.faults = None;
        self.alarms.begin_cycle(seen.read_at, seen.interval);
        if let Some(readings) = record.readings.as_ref().ok().filter(|_| depth.has_faults()) {
            let mut report = device.own_faults_among(readings);
            self.alarms.judge(device, &mut report);
            let settings =
                lacking_main(readings, device).into_iter().filter(|&id| device.profile[id].setting);
            seen.settings = settings.map(|id| device.reading(id)).collect();
            record.faults = Some(report.into());
        }
        let Depth::Everything(_) = depth else { return false };
        let mut beginnings = self.tracker.see(record);
        beginnings.retain(|event| event.phase == Phase::Began);
        let blind = beginnings.iter().find(|event| matches!(event.subject, Subject::Unread(_)));
        if let Some(blind) =
            blind.filter(|_| self.warned_at.is_none_or(|at| seen.read_at - at >= WARN_EVERY))
        {
            self.warned_at = Some(seen.read_at);
            tracing::warn!(
                "{}: some faults cannot be read just now. {}",
                device.name,
                blind.message
            );
        }
        beginnings.iter().any(|event| event.fault.is_some())
    }

    /// Gives the record as it is printed.
    fn publish(&self, depth: &Depth, seen: Observation) -> Record {
        let Depth::Everything(subscribers) = depth else { return seen.record };
        subscribers.publish(&seen);
        let mut record = seen.record;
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

fn lacking_main(readings: &[Reading], device: &Device) -> Vec<PointId> {
    let mut lacking = device.profile.summary();
    lacking.retain(|&id| readings.iter().all(|reading| reading.point != id));
    lacking
}

/// Those that `readings` lack. They are read only as a fault begins, so that they cost a steady poll nothing.
async fn main_readings(readings: &[Reading], device: &Device, bus: &mut Bus) -> Vec<Reading> {
    let mut lacking = lacking_main(readings, device);
    lacking.retain(|&id| !device.profile[id].setting);
    // On a copy, so that a refusal of these is not held against the points that are polled.
    let mut copy = device.clone();
    Reader::new(&device.profile, lacking)
        .read(&mut copy, bus, Patience::HURRIED)
        .await
        .unwrap_or_default()
}
