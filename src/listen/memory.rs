//! What the master asks of one device, how often, and so how long each value stays live.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::values::{Contents, Values};
use super::writes::Writes;
use crate::device::Device;
use crate::error::Reason;
use crate::frame::{Exception, Message, Role, Span};
use crate::monitor::MasterWrite;
use crate::profile::{PointId, Profile, Snapshot};
use crate::sniff::Overheard;

/// Taken for the master's cycle until any request has come twice.
const ASSUMED_PERIOD: Duration = Duration::from_secs(5);
/// A request counts as stopped after two periods and this. Its values last half as long again.
const GRACE: Duration = Duration::from_secs(1);
/// Enough to learn the pause of a master that asks in bursts.
const INTERVALS_KEPT: usize = 64;
/// A setting holds for at least this long, since masters read those seldom.
const SETTING_LIFETIME: Duration = Duration::from_secs(600);
const MOST_REQUESTS: usize = 1024;
/// One request may have been cut off as the master stopped.
const UNANSWERED_WHEN_SILENT: u32 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Question {
    Read(Span),
    /// A write, or any other function.
    Other(u8, Option<Span>),
}

/// One request that the master repeats.
struct Habit {
    asked_at: Duration,
    was_answered: bool,
    /// From an answered request to the next, which leaves retries out.
    intervals: VecDeque<Duration>,
    /// `None` unless it is a read.
    contents: Option<Contents>,
    refusal: Option<Exception>,
}

impl Habit {
    /// The longest interval but one, since that one may be a time in which the master was off.
    fn period(&self) -> Option<Duration> {
        let mut sorted = Vec::from_iter(self.intervals.iter().copied());
        sorted.sort_unstable();
        sorted.truncate(sorted.len().saturating_sub(1).max(2));
        sorted.pop()
    }
}

pub struct Memory {
    habits: HashMap<Question, Habit>,
    values: Values,
    writes: Writes,
    answered_at: Option<Duration>,
    /// The requests since then: how many, when the first came, and whether a damaged frame followed the last.
    pub unanswered: Option<Unanswered>,
}

#[derive(Debug, Clone, Copy)]
pub struct Unanswered {
    count: u32,
    pub since: Duration,
    pub is_garbled: bool,
}

/// What a frame brought.
#[derive(Default)]
pub struct News {
    pub changed: Vec<PointId>,
    pub writes: Vec<MasterWrite>,
}

impl Memory {
    pub fn new(device: &Device) -> Self {
        let (habits, writes, answered_at, unanswered) = Default::default();
        Self { habits, values: Values::new(&device.profile), writes, answered_at, unanswered }
    }

    /// Takes a valid frame to or from the device.
    pub fn hear(&mut self, device: &Device, frame: &Overheard) -> News {
        let mut news = News::default();
        if frame.role == Role::Request {
            self.hear_request(device, frame);
            return news;
        }
        (self.answered_at, self.unanswered) = (Some(frame.at), None);
        match (&frame.answers, &frame.message) {
            (Some(Message::Read(span)), reply) => {
                let Some(habit) = self.habits.get_mut(&Question::Read(*span)) else { return news };
                habit.refusal =
                    if let Message::Refusal(exception) = reply { Some(*exception) } else { None };
                if let (Message::Data(_, data), Some(contents)) = (reply, &habit.contents) {
                    news.changed =
                        self.values.hear(&device.profile, (*span, contents), data, frame.at);
                }
            }
            // A device that limits a value may acknowledge what it took.
            (Some(Message::Write(span, sent)), Message::Written(written, taken))
                if span == written =>
            {
                let data = taken.as_ref().unwrap_or(sent);
                news.writes = self.writes.hear(device, &mut self.values, (*span, data), frame.at);
            }
            _ => {}
        }
        news
    }

    fn hear_request(&mut self, device: &Device, frame: &Overheard) {
        if frame.answered == Some(false) {
            let (count, since) =
                self.unanswered.map_or((0, frame.at), |run| (run.count, run.since));
            self.unanswered = Some(Unanswered {
                count: count.saturating_add(1),
                since,
                is_garbled: frame.is_garbled,
            });
        }
        let question = match frame.message {
            Message::Read(span) => Question::Read(span),
            ref other => Question::Other(frame.bytes[1], other.span()),
        };
        if self.habits.len() >= MOST_REQUESTS && !self.habits.contains_key(&question) {
            let oldest = self.habits.values().map(|habit| habit.asked_at).min();
            self.habits.retain(|_, habit| Some(habit.asked_at) != oldest);
        }
        let habit = self.habits.entry(question).or_insert_with(|| Habit {
            asked_at: frame.at,
            was_answered: false,
            intervals: VecDeque::new(),
            contents: if let Question::Read(span) = question {
                Some(Contents::of(&device.profile, span))
            } else {
                None
            },
            refusal: None,
        });
        if habit.was_answered {
            habit.intervals.truncate(INTERVALS_KEPT - 1);
            habit.intervals.push_front(frame.at.saturating_sub(habit.asked_at));
        }
        (habit.asked_at, habit.was_answered) = (frame.at, frame.answered == Some(true));
    }

    fn periods(&self) -> impl Iterator<Item = Duration> {
        self.habits.values().filter_map(Habit::period)
    }

    /// How long after it was asked a request counts as stopped.
    fn lapse(&self, habit: &Habit) -> Duration {
        habit.period().or_else(|| self.periods().max()).unwrap_or(ASSUMED_PERIOD) * 2 + GRACE
    }

    fn is_kept_up(&self, habit: &Habit, now: Duration) -> bool {
        now.saturating_sub(habit.asked_at) <= self.lapse(habit)
    }

    pub fn was_ever_asked(&self) -> bool {
        !self.habits.is_empty()
    }

    pub fn is_being_asked(&self, now: Duration) -> bool {
        self.habits.values().any(|habit| self.is_kept_up(habit, now))
    }

    /// Whether it has left the master's requests unanswered for longer than their cycle.
    pub fn is_silent(&self, now: Duration) -> bool {
        let is_overdue = |at| {
            now.saturating_sub(at) > self.periods().min().unwrap_or(ASSUMED_PERIOD) * 2 + GRACE
        };
        self.unanswered.is_some_and(|run| run.count >= UNANSWERED_WHEN_SILENT)
            && self.answered_at.is_none_or(is_overdue)
    }

    /// Forgets the values that are older than the master's cycle allows.
    pub fn expire(&mut self, profile: &Profile, now: Duration) {
        let lifetime =
            |(question, habit): (&Question, &Habit)| (*question, self.lapse(habit) * 3 / 2);
        let lifetimes: HashMap<Question, Duration> = self.habits.iter().map(lifetime).collect();
        let places_others = |id| {
            profile
                .points
                .iter()
                .any(|point| point.shift.as_ref().is_some_and(|shift| shift.when.point == id))
        };
        self.values.retain(|id, held| {
            let least = if profile[id].setting { SETTING_LIFETIME } else { Duration::ZERO };
            let lifetime = lifetimes
                .get(&Question::Read(held.read))
                .map_or(least, |lifetime| least.max(*lifetime));
            // The layout of a map does not change.
            now.saturating_sub(held.at) <= lifetime || places_others(id)
        });
    }

    pub fn has(&self, id: PointId) -> bool {
        self.values.get(id).is_some()
    }

    /// Whether any read of the master's has brought the point, or would have.
    pub fn is_asked_for(&self, id: PointId) -> bool {
        self.reads_of(id).next().is_some()
    }

    fn reads_of(&self, id: PointId) -> impl Iterator<Item = &Habit> {
        self.habits
            .values()
            .filter(move |habit| habit.contents.as_ref().is_some_and(|contents| contents.has(id)))
    }

    /// The values, with the reason for each of `needed` that has none.
    pub fn snapshot(&self, device: &Device, needed: &[PointId], now: Duration) -> Snapshot {
        let mut snapshot = self.values.snapshot();
        for &id in needed.iter().filter(|id| !self.has(**id)) {
            snapshot.set_lacking(id, Reason::NotOverheard(self.why_not(device, id, now)), None);
        }
        snapshot
    }

    /// It follows "is", and has no time in it, since a recording keeps each new reason.
    fn why_not(&self, device: &Device, id: PointId, now: Duration) -> String {
        let touches = |question: &Question| matches!(question, Question::Read(span) if span.overlaps(device.profile[id].span));
        match self.reads_of(id).max_by_key(|habit| habit.asked_at) {
            None if self.habits.is_empty() => {
                "not overheard: no master was heard to ask this device".into()
            }
            None if self.habits.keys().any(touches) => {
                "read by the master only in part, or across a gap in the map".into()
            }
            None => "not asked for by the master".into(),
            Some(habit) if !self.is_kept_up(habit, now) => {
                "no longer asked for by the master".into()
            }
            Some(Habit { refusal: Some(exception), .. }) => {
                let meaning = device.profile.protocol.meaning_of(*exception);
                format!("refused to the master: exception {} ({meaning})", exception.0)
            }
            Some(habit) if !habit.was_answered => "left unanswered when the master asks".into(),
            Some(_) => "not yet certain from the replies to the master".into(),
        }
    }
}
