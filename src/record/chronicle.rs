//! One device in a recording: its events become episodes, and its changed values samples. No I/O.

use std::collections::HashMap;
use std::sync::Arc;

use super::carried::Carried;
use super::clock::{LEAST_STEP, Tick, millis};
use super::journal::{Journal, Sample};
use super::known_log::KnownLog;
use super::model::{Episode, EpisodeKind, Millis, Source, Stretch};
use super::sighting::{Sighting, set_values};
use crate::device::Log;
use crate::monitor::{Event, Phase, Subject, Tracker};
use crate::profile::{Fault, PointId, Reading};
use crate::schedule::LONGEST_BACKOFF;

/// How much later than planned a cycle may be, for want of the line or the processor.
const LATENESS: Millis = 2000;
/// A recorder that is this much later still with its next write has died.
const SLACK: Millis = 30_000;

/// The last sighting in this run.
struct Last {
    at: Tick,
    /// How long the next may take before the time between them counts as not recorded.
    allowance: Millis,
    dropped: u64,
    log: Option<Arc<Log>>,
}

pub struct Chronicle {
    pub source: Source,
    tracker: Tracker,
    open: Vec<Episode>,
    pub carried: Carried,
    stretch: Option<Stretch>,
    /// The values in this stretch.
    values: HashMap<PointId, Reading>,
    last: Option<Last>,
    /// The file has never seen this device.
    is_new: bool,
}

fn subject_of(episode: &Episode) -> Subject {
    match (episode.point.clone(), episode.fault.clone()) {
        (Some(point), Some(label)) => Subject::Fault { point, label },
        (Some(point), None) => Subject::Unread(point),
        (None, _) => Subject::Silence,
    }
}

impl Chronicle {
    pub fn new(source: Source, open: Vec<Episode>, is_new: bool) -> Self {
        Self {
            source,
            tracker: Tracker::resume(open.iter().map(subject_of).collect()),
            carried: Carried::new(&open),
            open,
            stretch: None,
            values: HashMap::new(),
            last: None,
            is_new,
        }
    }

    /// The sighting may take `written_within` to reach the file.
    pub fn see(&mut self, sighting: &Sighting, written_within: Millis, journal: &mut Journal) {
        let (seen, now) = (&sighting.seen, sighting.at.wall);
        let is_first = self.last.is_none();
        // A visit has no interval, and does not change what a poll watches for.
        if is_first && !seen.interval.is_zero() {
            journal.alarms.push((self.source.id, now, Arc::clone(&seen.record.alarms)));
        }
        if !seen.record.knows_faults() {
            let [since, until] = self.source.unwatched.unwrap_or([now; 2]);
            self.source.unwatched = Some([since.min(now), until.max(now)]);
        }
        let previous = self.last.take().filter(|last| follows(last, sighting));
        let step = previous
            .as_ref()
            .map_or(0, |last| now - last.at.wall - (sighting.at.steady - last.at.steady));
        let stepped = step.abs() > LEAST_STEP || now < self.source.last_seen;
        // A silence began with the first try that went unanswered.
        let floor = if self.is_new { Millis::MIN } else { self.source.last_seen };
        let asked_at = (now - millis(seen.unanswered_for)).max(floor).min(now);
        if previous.is_none() && !std::mem::take(&mut self.is_new) {
            self.tracker.note_gap();
            let gap =
                journal.begin(Episode::gap_after(self.source.id, self.source.last_seen, asked_at));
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
        for event in self.tracker.see(&seen.record) {
            self.note_event(&event, sighting, asked_at, journal);
        }
        self.note_writes(sighting, journal);
        if seen.record.readings.is_ok() {
            self.note_values(sighting, journal);
            self.note_log(sighting, previous.as_ref().and_then(|last| last.log.as_ref()), journal);
        }
        let expected = if seen.record.readings.is_ok() {
            seen.interval
        } else {
            seen.interval.max(LONGEST_BACKOFF)
        };
        let allowance = millis(expected) * 3 / 2 + LATENESS;
        let source = &mut self.source;
        // Readers learn at once that a pause is over.
        journal.urgent |= source.is_paused();
        (source.first_seen, source.last_seen) = (source.first_seen.min(asked_at), now);
        source.due = now + allowance + SLACK + written_within;
        self.last = Some(Last {
            at: sighting.at,
            allowance,
            dropped: sighting.dropped,
            log: seen.log.clone(),
        });
    }

    /// Tells readers at once that the device is not being read, as while another command has the line.
    pub fn pause(&mut self, journal: &mut Journal) {
        journal.urgent |= self.last.is_some() && !self.source.is_paused();
        self.finish();
    }

    pub fn is_overdue(&self, now: Tick) -> bool {
        self.last
            .as_ref()
            .is_some_and(|last| now.steady - last.at.steady > last.allowance + LATENESS)
    }

    /// Adds what changes with every sighting, and so is written only now and then.
    pub fn report(&self, journal: &mut Journal) {
        if self.last.is_some() {
            journal.sources.insert(self.source.id, self.source.clone());
            journal.stretches.extend(self.stretch.map(|stretch| (stretch.id, stretch)));
            journal.episodes.extend(self.open.iter().map(|episode| (episode.id, episode.clone())));
        }
    }

    pub fn known_log(&self) -> Option<KnownLog> {
        serde_json::from_str(self.source.log.as_ref()?).ok()
    }

    /// The recorder stops here.
    pub fn finish(&mut self) {
        self.source.due = self.source.last_seen;
    }

    fn end_stretch(&mut self, journal: &mut Journal) {
        journal.stretches.extend(self.stretch.take().map(|stretch| (stretch.id, stretch)));
        self.values.clear();
    }

    fn note_event(
        &mut self,
        event: &Event,
        sighting: &Sighting,
        asked_at: Millis,
        journal: &mut Journal,
    ) {
        let now = sighting.at.wall;
        let index = self.open.iter().position(|episode| subject_of(episode) == event.subject);
        match (event.phase, index) {
            (Phase::Ended, Some(index)) => {
                let ended = event.is_witnessed.then_some(now);
                journal.amend(self.carried.close(&self.open.remove(index), ended));
            }
            (Phase::Ended, None) => {}
            (_, Some(index)) => {
                let episode = &mut self.open[index];
                self.carried.see(episode, now);
                // Another fault has made its hint untrue.
                let has_no_hint = event.fault.is_some_and(|fault| fault.hint.is_none());
                journal.urgent |= episode.hint.take_if(|_| has_no_hint).is_some();
            }
            (_, None) => {
                let mut episode = Episode::new(
                    self.source.id,
                    EpisodeKind::NoReply,
                    event.message.clone(),
                    asked_at,
                );
                if let Some(fault) = event.fault {
                    episode = self.episode_of(fault, now);
                    sighting.describe(&mut episode);
                } else if let Subject::Unread(point) = &event.subject {
                    episode.point = Some(point.clone());
                    if sighting
                        .seen
                        .record
                        .faults
                        .as_ref()
                        .is_some_and(|report| report.unheard.contains(point))
                    {
                        episode.kind = EpisodeKind::NotRecorded;
                    }
                }
                let began = event.is_witnessed.then_some(episode.first_seen);
                self.open.push(journal.begin(Episode {
                    began,
                    last_seen: now,
                    open: true,
                    ..episode
                }));
            }
        }
    }

    fn note_writes(&self, sighting: &Sighting, journal: &mut Journal) {
        for write in &sighting.seen.writes {
            let age = sighting.seen.record.time.as_millisecond() - write.time.as_millisecond();
            let time = sighting.at.wall - age.max(0);
            let mut episode = Episode {
                point: Some(write.subject.clone()),
                began: Some(time),
                ended: Some(time),
                ..Episode::new(self.source.id, EpisodeKind::Write, write.message.clone(), time)
            };
            set_values(&mut episode, write.value.as_slice(), &[]);
            journal.begin(episode);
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
                last_seen: now,
            }
        });
        // Of two values within one millisecond, the later is kept.
        stretch.last_seen = now.max(stretch.last_seen);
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
        let known = self.known_log();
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
    // The longer allowance after a silence is for the backoff, not for a process that stood still.
    let stood_still =
        now.at.stalled - last.at.stalled > millis(now.seen.interval) * 3 / 2 + LATENESS;
    passed - millis(now.seen.unanswered_for) <= last.allowance
        && !stood_still
        && last.dropped == now.dropped
}
