//! Whether another master is on the line, and what may be sent if one is.

use tokio::time::Instant;

use super::job::{Job, Mode};
use crate::bus::link::Overhears;
use crate::bus::timing::{GONE_AFTER, MASTER_CYCLE, USUAL_REPLY};

/// What the user wants done while another master is heard.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum SecondMaster {
    #[default]
    GiveWay,
    SendAnyway,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    None,
    /// Reads are being made that a write will rest on.
    Preparing,
    /// A write has been sent, so the read-back and the commit must follow.
    UnderWay,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Evidence {
    /// The same reply again. It misleads nobody, so it only shows that a known master is still there.
    Copy,
    /// It has a harmless explanation once, and none a second time within 10 s.
    Hint,
    Proof,
}

enum State {
    Alone,
    Suspected(Instant),
    /// When it was last heard, and what was heard first.
    Heard(Instant, String),
}

pub struct Company {
    setting: SecondMaster,
    pub change: Change,
    overhears: Overhears,
    state: State,
    /// When this process first had the line, and when its present turn began.
    listening_since: Option<(Instant, Instant)>,
    /// When a reply was last followed by a wait in which no second one came.
    pub confirmed_at: Option<Instant>,
    /// What is heard up to this time may be left over from before this turn.
    leftovers_until: Option<Instant>,
}

impl Company {
    pub fn new(overhears: Overhears, setting: SecondMaster) -> Self {
        let (change, state) = (Change::None, State::Alone);
        Self {
            setting,
            change,
            overhears,
            state,
            listening_since: None,
            confirmed_at: None,
            leftovers_until: None,
        }
    }

    pub fn begin_turn(&mut self, now: Instant) {
        self.listening_since = Some((self.listening_since.map_or(now, |(first, _)| first), now));
    }

    pub fn expect_leftovers_until(&mut self, until: Instant) {
        self.leftovers_until = self.leftovers_until.max(Some(until));
    }

    /// Holds back all requests for long enough to hear a master, if there is one.
    pub fn suspect(&mut self, now: Instant) {
        if self.heard(now).is_none() {
            self.state = State::Suspected(now);
        }
    }

    pub fn note(&mut self, now: Instant, evidence: Evidence, what: impl FnOnce() -> String) {
        if let State::Heard(at, _) = &mut self.state
            && now < *at + GONE_AFTER
        {
            *at = now;
            return;
        }
        let is_second = matches!(self.state, State::Suspected(at) if now < at + GONE_AFTER);
        let is_leftover = Some(now) <= self.leftovers_until;
        match evidence {
            Evidence::Copy => {}
            _ if is_leftover => self.suspect(now),
            Evidence::Hint if !is_second => self.suspect(now),
            _ => self.state = State::Heard(now, what()),
        }
    }

    /// What showed another master, unless that has been silent for long enough.
    pub fn heard(&self, now: Instant) -> Option<&str> {
        match &self.state {
            State::Heard(at, what) if now < *at + GONE_AFTER => Some(what),
            _ => None,
        }
    }

    /// The same, unless the user has said to send anyway.
    pub fn unwelcome(&self, now: Instant) -> Option<&str> {
        self.heard(now).filter(|_| self.setting == SecondMaster::GiveWay)
    }

    /// Whether the next process should listen before it sends.
    pub fn is_likely(&self, now: Instant) -> bool {
        self.heard(now).is_some()
            || matches!(self.state, State::Suspected(at) if now < at + MASTER_CYCLE)
    }

    /// Whether requests go out although another master may be there.
    pub fn is_shared(&self, now: Instant) -> bool {
        self.setting == SecondMaster::SendAnyway || self.heard(now).is_some()
    }

    /// What was heard, if `job` must stop for it.
    pub fn forbids(&self, now: Instant, job: &Job) -> Option<&str> {
        let finishes_change = self.change == Change::UnderWay
            && (job.is_commit || matches!(job.mode, Mode::Read | Mode::Probe));
        self.unwelcome(now).filter(|_| !finishes_change && job.mode != Mode::Open)
    }

    /// Until when to listen before sending. A request that ended just before our turn was not
    /// heard, so where that matters most its reply gets time to pass.
    pub fn listen_until(&self, now: Instant, job: &Job) -> Option<Instant> {
        let (_, turn) = self.listening_since.filter(|_| self.overhears != Overhears::Nothing)?;
        match (&self.state, self.change) {
            _ if self.is_shared(now) => Some(turn + job.target.timeout.max(USUAL_REPLY)),
            (State::Suspected(at), _) if self.is_likely(now) => Some(*at + MASTER_CYCLE),
            (_, Change::Preparing) => Some(turn + USUAL_REPLY),
            _ => None,
        }
    }

    /// Whether a reply that came at `at` counts only once no second one has followed. On a
    /// converter nothing else shows that it was another client's. Unless one is known to be there,
    /// the last read of each cycle is enough, and only in a change or until a master's cycle has passed.
    pub fn needs_confirming(&self, at: Instant, job: &Job) -> bool {
        let is_early = self
            .listening_since
            .is_some_and(|(first, _)| self.confirmed_at < Some(first + MASTER_CYCLE));
        self.overhears == Overhears::Replies
            && job.mode == Mode::Read
            && (self.is_shared(at)
                || (is_early || self.change != Change::None) && job.is_last_wanted())
    }
}
