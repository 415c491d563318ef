//! Keeping a dead unit, or a request that a unit ignores, from taking the line from the rest.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::time::Instant;

use super::requests::{ClientState, Job};
use crate::frame::Address;

/// A failed try is followed by this many times its length in which the others have the line.
const LINE_SHARE: u32 = 20;
const LONGEST_PAUSE: Duration = Duration::from_millis(6500);
const BRIEF_WAIT: Duration = Duration::from_millis(200);
/// Now and then a try waits in full, in case the unit is merely slow.
const FULL_WAIT_EVERY: u32 = 8;
const REQUESTS_KEPT: usize = 64;

#[derive(Clone, Copy)]
struct Pause {
    until: Instant,
    /// In this run of failures. Once is all, or what is always late would never be paused.
    was_lifted: bool,
}

impl Pause {
    /// After a request that got no reply, and took `lost` of the line's time.
    fn after(lost: Duration, last: Option<Self>) -> Self {
        Self {
            until: Instant::now() + (lost * LINE_SHARE).min(LONGEST_PAUSE),
            was_lifted: last.is_some_and(|last| last.was_lifted),
        }
    }

    fn lift(&mut self) {
        if !self.was_lifted {
            *self = Self { until: Instant::now(), was_lifted: true };
        }
    }
}

#[derive(Default)]
struct Unit {
    /// Requests in a row that got no reply.
    failures: u32,
    pause: Option<Pause>,
    /// The clients whose requests those were.
    failed_by: Vec<Weak<ClientState>>,
    /// Each recent request, and if it failed, until when it is not sent again.
    requests: VecDeque<(Vec<u8>, Option<Pause>)>,
}

impl Unit {
    fn has_failed(&self, job: &Job) -> bool {
        self.failed_by.iter().any(|client| job.is_from(client))
    }

    fn last_fate(&self, pdu: &[u8]) -> Option<Option<Pause>> {
        self.requests.iter().find(|(known, _)| known == pdu).map(|(_, pause)| *pause)
    }
}

/// A client and the unit that it asked.
struct Dialogue(Weak<ClientState>, Address);

impl Dialogue {
    fn includes(&self, job: &Job) -> bool {
        job.is_from(&self.0) && self.1 == job.unit
    }
}

#[derive(Default)]
pub struct Outages {
    units: HashMap<Address, Unit>,
    last_answered: Option<(Dialogue, Instant)>,
    /// When a dialogue other than that one, or another process, was last served.
    other_served_at: Option<Instant>,
}

fn is_recent(at: Instant) -> bool {
    at.elapsed() < LONGEST_PAUSE
}

impl Outages {
    /// Whether anybody is being served who would lose by a wait.
    pub fn line_is_in_use(&self) -> bool {
        self.other_served_at.is_some_and(is_recent)
            || self.last_answered.as_ref().is_some_and(|(_, at)| is_recent(*at))
    }

    fn line_serves_others_than(&self, job: &Job) -> bool {
        self.other_served_at.is_some_and(is_recent)
            || (self.last_answered.as_ref())
                .is_some_and(|(dialogue, at)| !dialogue.includes(job) && is_recent(*at))
    }

    /// Another process is being served.
    pub fn note_contention(&mut self) {
        self.other_served_at = Some(Instant::now());
    }

    /// A unit that has said anything since it failed, however late, may only have stalled.
    pub fn note_life(&mut self, unit: Address) {
        let Some(unit) = self.units.get_mut(&unit) else { return };
        let of_requests = unit.requests.iter_mut().map(|(_, pause)| pause);
        of_requests.chain([&mut unit.pause]).flatten().for_each(Pause::lift);
    }

    /// Whether the request is to fail without being sent. One that was answered last time is sent,
    /// and so is a new one from a client that is not to blame for the unit's failures.
    pub fn is_paused(&self, job: &Job) -> bool {
        let Some(unit) = self.units.get(&job.unit).filter(|_| self.line_is_in_use()) else {
            return false;
        };
        // The client's own last reply is no reason to keep it from seeing the unit come back.
        if unit.failures > 0 && !self.line_serves_others_than(job) {
            return false;
        }
        let is_ahead =
            |pause: Option<Pause>| pause.is_some_and(|pause| pause.until > Instant::now());
        match unit.last_fate(&job.pdu) {
            Some(None) => false,
            // One failure may be a register that the unit ignores.
            fate => {
                is_ahead(fate.flatten())
                    || unit.failures > 1
                        && (job.client_failures() > 0 || unit.has_failed(job))
                        && is_ahead(unit.pause)
            }
        }
    }

    /// The wait for a request that is likely to fail, which then gets a single try.
    pub fn brief_wait(&self, job: &Job) -> Option<Duration> {
        let unit = self.units.get(&job.unit);
        let (failures, fate) =
            (unit.map_or(0, |unit| unit.failures), unit.and_then(|unit| unit.last_fate(&job.pdu)));
        let likely_fails =
            failures > 1 || fate.flatten().is_some() || fate.is_none() && self.is_searching(job);
        let in_full = !self.line_is_in_use() || failures % FULL_WAIT_EVERY == FULL_WAIT_EVERY - 1;
        likely_fails.then_some(if in_full { Duration::MAX } else { BRIEF_WAIT })
    }

    /// Whether its client asks for one thing after another that is not there, at the others' cost.
    pub fn is_searching(&self, job: &Job) -> bool {
        job.client_failures() > 1 && self.line_is_in_use()
    }

    /// Recent requests that the unit has answered.
    pub fn answered(&self, unit: Address) -> impl Iterator<Item = &[u8]> {
        let requests = self.units.get(&unit).into_iter().flat_map(|unit| &unit.requests);
        requests.filter(|(_, pause)| pause.is_none()).map(|(pdu, _)| &pdu[..])
    }

    /// `lost` is the line's time that a request took which got no reply.
    pub fn note(&mut self, job: &Job, lost: Option<Duration>) {
        job.client
            .failures
            .store(lost.map_or(0, |_| job.client_failures().saturating_add(1)), Ordering::Relaxed);
        let (unit, pdu) = (self.units.entry(job.unit).or_default(), &job.pdu);
        let own_pause = lost.map(|lost| Pause::after(lost, unit.last_fate(pdu).flatten()));
        unit.pause = lost.map(|lost| Pause::after(lost, unit.pause));
        unit.failures = if lost.is_some() { unit.failures.saturating_add(1) } else { 0 };
        unit.failed_by.retain(|client| lost.is_some() && client.strong_count() > 0);
        if lost.is_some() && !unit.has_failed(job) {
            unit.failed_by.push(Arc::downgrade(&job.client));
        }
        unit.requests.retain(|(known, _)| known != pdu);
        unit.requests.truncate(REQUESTS_KEPT);
        unit.requests.push_front((pdu.to_vec(), own_pause));
        if lost.is_none() {
            self.note_answer(job);
        }
    }

    fn note_answer(&mut self, job: &Job) {
        let dialogue = Dialogue(Arc::downgrade(&job.client), job.unit);
        let before = self.last_answered.replace((dialogue, Instant::now()));
        let other = before.filter(|(dialogue, _)| !dialogue.includes(job));
        self.other_served_at = self.other_served_at.max(other.map(|(_, at)| at));
    }
}
