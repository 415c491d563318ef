//! From the sightings of one device to its episodes and changed values. No I/O.

use std::collections::HashMap;
use std::sync::Arc;

use super::carried::Carried;
use super::clock::{LEAST_STEP, Tick, millis};
use super::journal::{Journal, Sample};
use super::model::{Episode, EpisodeKind, Millis, Source, Stretch};
use super::sighting::{KnownLog, Sighting};
use crate::device::{FaultReport, Log};
use crate::profile::{Fault, PointId, Reading};

/// How much later than planned a cycle may be, for want of the line or the processor.
const LATENESS: Millis = 2000;
/// Beyond two intervals: room for a slow cycle, and for the wait until it is written.
const SLACK: Millis = 30_000;

/// The last sighting in this run.
struct Last {
    at: Tick,
    held_up: Millis,
    dropped: u64,
    /// The fault points that it could not judge; `None` if the device did not answer.
    unread: Option<Vec<String>>,
    log: Option<Arc<Log>>,
}

pub struct Tracker {
    pub source: Source,
    open: Vec<Episode>,
    pub carried: Carried,
    stretch: Option<Stretch>,
    /// The values in this stretch.
    values: HashMap<PointId, Reading>,
    last: Option<Last>,
    /// The file has never seen this device.
    is_new: bool,
}

impl Tracker {
    pub fn new(source: Source, open: Vec<Episode>, is_new: bool) -> Self {
        Self {
            source,
            carried: Carried::new(&open),
            open,
            stretch: None,
            values: HashMap::new(),
            last: None,
            is_new,
        }
    }

    pub fn see(&mut self, sighting: &Sighting, journal: &mut Journal) {
        let (seen, now) = (&sighting.seen, sighting.at.wall);
        let is_first = self.last.is_none();
        if !seen.record.profile.knows_faults() {
            let [since, until] = self.source.unwatched.unwrap_or([now; 2]);
            self.source.unwatched = Some([since.min(now), until.max(now)]);
        }
        let previous = self.last.take().filter(|last| follows(last, sighting));
        let step = previous
            .as_ref()
            .map_or(0, |last| now - last.at.wall - (sighting.at.steady - last.at.steady));
        let stepped = step.abs() > LEAST_STEP || now < self.source.last_seen;
        if previous.is_none() && !std::mem::take(&mut self.is_new) {
            let gap = journal.begin(Episode::gap_after(self.source.id, self.source.last_seen, now));
            if is_first {
                self.carried.note_gap(gap, self.source.last_seen);
            }
        } else if stepped {
            // An episode keeps its length.
            self.shift_own(step);
        }
        if previous.is_none() || stepped || seen.record.readings.is_err() {
            self.end_stretch(journal);
        }
        let when = previous.as_ref().map(|_| now);
        match (&seen.record.readings, &seen.record.faults) {
            (Err(error), _) => {
                self.end_where(journal, |episode| episode.unread_point().map(|_| when));
                self.note_silence(None, error.to_string(), (now, when), journal);
            }
            (Ok(_), report) => {
                let unread = report.iter().flat_map(|report| &report.unread);
                self.end_where(journal, |episode| {
                    let goes_on =
                        unread.clone().any(|(point, _)| episode.point.as_ref() == Some(point));
                    (episode.kind == EpisodeKind::NoReply && !goes_on).then_some(when)
                });
                for (point, reason) in unread {
                    let message = format!("Unknown whether {point} shows a fault: {reason}");
                    self.note_silence(Some(point), message, (now, when), journal);
                }
                self.note_values(sighting, journal);
                let unread = previous.as_ref().and_then(|last| last.unread.as_deref());
                report
                    .iter()
                    .for_each(|report| self.note_faults(sighting, report, unread, journal));
                self.note_log(
                    sighting,
                    previous.as_ref().and_then(|last| last.log.as_ref()),
                    journal,
                );
            }
        }
        let source = &mut self.source;
        (source.first_seen, source.last_seen) = (source.first_seen.min(now), now);
        source.due = now + 2 * millis(seen.interval) + SLACK;
        let unread = seen
            .record
            .faults
            .as_ref()
            .map(|report| report.unread.iter().map(|(point, _)| point.clone()).collect());
        self.last = Some(Last {
            at: sighting.at,
            held_up: millis(seen.held_up),
            dropped: sighting.dropped,
            unread,
            log: seen.log.clone(),
        });
    }

    /// Adds what changes with every sighting, and so is written only now and then.
    pub fn report(&self, journal: &mut Journal) {
        if self.last.is_some() {
            journal.sources.insert(self.source.id, self.source.clone());
            journal.stretches.extend(self.stretch.map(|stretch| (stretch.id, stretch)));
            journal.episodes.extend(self.open.iter().map(|episode| (episode.id, episode.clone())));
        }
    }

    /// The recorder stops here.
    pub fn finish(&mut self) {
        self.source.due = self.source.last_seen;
    }

    fn end_stretch(&mut self, journal: &mut Journal) {
        journal.stretches.extend(self.stretch.take().map(|stretch| (stretch.id, stretch)));
        self.values.clear();
    }

    /// Closes the episodes for which `end` gives something: their end, if that was seen.
    fn end_where(
        &mut self,
        journal: &mut Journal,
        end: impl Fn(&Episode) -> Option<Option<Millis>>,
    ) {
        self.open.retain(|episode| {
            let closed = end(episode).map(|ended| self.carried.close(episode, ended));
            closed.map(|closed| journal.amend(closed)).is_none()
        });
    }

    /// The device gave nothing, or one of its fault points did.
    fn note_silence(
        &mut self,
        point: Option<&String>,
        message: String,
        (now, began): (Millis, Option<Millis>),
        journal: &mut Journal,
    ) {
        let is_its = |episode: &&mut Episode| {
            episode.kind == EpisodeKind::NoReply && episode.point.as_ref() == point
        };
        match self.open.iter_mut().find(is_its) {
            Some(episode) => self.carried.see(episode, now),
            None => {
                let episode = Episode::new(self.source.id, EpisodeKind::NoReply, message, now);
                self.open.push(journal.begin(Episode {
                    point: point.cloned(),
                    began,
                    open: true,
                    ..episode
                }));
            }
        }
    }

    fn note_values(&mut self, sighting: &Sighting, journal: &mut Journal) {
        let (now, device) = (sighting.at.wall, self.source.id);
        let stretch = self.stretch.get_or_insert_with(|| {
            journal.last_stretch += 1;
            Stretch {
                id: journal.last_stretch,
                device,
                origin: now,
                first_seen: now,
                last_seen: now - 1,
            }
        });
        // Two sightings within a millisecond must not share a sample's key.
        stretch.last_seen = now.max(stretch.last_seen + 1);
        for reading in sighting.readings() {
            let known = self.values.get(&reading.point);
            if known
                .is_none_or(|known| (&known.value, &known.unit) != (&reading.value, &reading.unit))
            {
                self.values.insert(reading.point, reading.clone());
                let (profile, elapsed) =
                    (Arc::clone(&sighting.seen.record.profile), stretch.last_seen - stretch.origin);
                journal.samples.push(Sample {
                    stretch: stretch.id,
                    device,
                    elapsed,
                    profile,
                    reading: reading.clone(),
                });
            }
        }
    }

    /// `unread_before` is `None` unless the device was seen, and answered, in the cycle before.
    fn note_faults(
        &mut self,
        sighting: &Sighting,
        report: &FaultReport,
        unread_before: Option<&[String]>,
        journal: &mut Journal,
    ) {
        let now = sighting.at.wall;
        let witnessed = |point: &String| {
            unread_before.is_some_and(|unread| !unread.contains(point)).then_some(now)
        };
        let faults = || report.active.iter().chain(&report.remarks);
        let is = |episode: &Episode, fault: &Fault| {
            (episode.point.as_ref(), episode.fault.as_ref())
                == (Some(&fault.point), Some(&fault.fault))
        };
        self.end_where(journal, |episode| {
            let point = episode.point.as_ref().filter(|_| episode.kind == EpisodeKind::Fault)?;
            let may_go_on = faults().any(|fault| is(episode, fault))
                || report.unread.iter().any(|(unread, _)| unread == point);
            (!may_go_on).then(|| witnessed(point))
        });
        for fault in faults() {
            if let Some(episode) = self.open.iter_mut().find(|episode| is(episode, fault)) {
                self.carried.see(episode, now);
                // Another fault has made its hint untrue.
                journal.urgent |= episode.hint.take_if(|_| fault.hint.is_none()).is_some();
                continue;
            }
            let mut episode = Episode {
                began: witnessed(&fault.point),
                open: true,
                ..self.episode_of(fault, now)
            };
            sighting.describe(&mut episode);
            self.open.push(journal.begin(episode));
        }
    }

    /// `before` is the log of the cycle before, if it was seen.
    fn note_log(&mut self, sighting: &Sighting, before: Option<&Arc<Log>>, journal: &mut Journal) {
        let (Some(history), Some(log)) =
            (&sighting.seen.record.profile.history, &sighting.seen.log)
        else {
            return;
        };
        if before == Some(log) {
            return;
        }
        let known = self.source.log.as_ref().and_then(|known| serde_json::from_str(known).ok());
        let (known, entries) = KnownLog::news(history, log, known.as_ref());
        self.source.log = serde_json::to_string(&known).ok();
        for entry in entries {
            let (point, began) = (Some("history".into()), before.map(|_| sighting.at.wall));
            let mut episode = Episode {
                point,
                began,
                logged: true,
                ..self.episode_of(&entry.fault, sighting.at.wall)
            };
            entry.describe(&mut episode);
            journal.begin(episode);
        }
    }

    fn episode_of(&self, fault: &Fault, now: Millis) -> Episode {
        Episode {
            point: Some(fault.point.clone()),
            fault: Some(fault.fault.clone()),
            severity: Some(fault.severity),
            hint: fault.hint.clone(),
            urgent: fault.urgent.clone(),
            ..Episode::new(self.source.id, EpisodeKind::Fault, fault.message.clone(), now)
        }
    }

    /// Moves the open episodes that began in this run.
    fn shift_own(&mut self, step: Millis) {
        let own = self.open.iter_mut().filter(|episode| !self.carried.holds(episode));
        own.for_each(|episode| episode.shift(step));
    }

    /// Gives the times of this run by a clock that has been set forward by `step`.
    pub fn retime(&mut self, step: Millis, was_new: bool, journal: &mut Journal) {
        let Some(last) = &mut self.last else { return };
        let own_start = self.source.first_seen + if was_new { step } else { 0 };
        last.at.wall += step;
        (self.source.first_seen, self.source.last_seen) = (own_start, last.at.wall);
        self.source.due += step;
        if let Some(Stretch { origin, first_seen, last_seen, .. }) = &mut self.stretch {
            [origin, first_seen, last_seen].into_iter().for_each(|time| *time += step);
        }
        self.shift_own(step);
        self.carried.retime(step, &mut self.open, journal);
    }
}

/// Whether the device was looked at as often as was asked, from `last` until `now`.
fn follows(last: &Last, now: &Sighting) -> bool {
    let passed = (now.at.steady - last.at.steady).max(now.at.stalled - last.at.stalled);
    let lost = (now.at.stalled - last.at.stalled).max(millis(now.seen.held_up) - last.held_up);
    let is_late = passed > millis(now.seen.interval) * 3 / 2 + LATENESS && lost > LATENESS;
    !is_late && last.dropped == now.dropped
}
