//! What a master asks of each device, and how each answers.

use std::collections::BTreeMap;
use std::time::Duration;

use super::conversation::Overheard;
use crate::frame::{Address, CrcOrder, Message, Role, Span};

/// Of one device's reads, and of its writes. A master that walks through addresses has no end of them.
const MOST_SPANS: usize = 1000;
/// Latencies are counted in steps of this size, up to a limit, so that memory stays flat.
const LATENCY_STEP: Duration = Duration::from_micros(100);
const LONGEST_LATENCY: Duration = Duration::from_secs(10);

/// One read or write, however often it came.
#[derive(Debug, Clone, Copy)]
pub struct Repeated {
    pub times: u64,
    first: Duration,
    last: Duration,
}

impl Repeated {
    /// The mean time from one to the next.
    pub fn every(&self) -> Option<Duration> {
        (self.times > 1)
            .then(|| self.last.saturating_sub(self.first).div_f64((self.times - 1) as f64))
    }
}

#[derive(Debug, Default)]
pub struct UnitSummary {
    pub requests: u64,
    pub unanswered: u64,
    pub refused: u64,
    pub reads: BTreeMap<Span, Repeated>,
    pub writes: BTreeMap<Span, Repeated>,
    /// The data that each read last got.
    pub data: BTreeMap<Span, Vec<u8>>,
    /// Of its last reply to a request. `None` if it has given none.
    pub order: Option<CrcOrder>,
    latencies: BTreeMap<u32, u64>,
}

impl UnitSummary {
    pub fn median_latency(&self) -> Option<Duration> {
        let count: u64 = self.latencies.values().sum();
        let nth = |index: u64| {
            let mut passed = 0;
            let (steps, _) = self.latencies.iter().find(|(_, times)| {
                passed += **times;
                passed > index
            })?;
            Some(LATENCY_STEP * *steps)
        };
        Some((nth(count.checked_sub(1)? / 2)? + nth(count / 2)?) / 2)
    }
}

#[derive(Debug, Default)]
pub struct Summary {
    pub units: BTreeMap<Address, UnitSummary>,
}

impl Summary {
    pub fn hear(&mut self, frame: &Overheard) {
        match (frame.order, frame.role) {
            (None, _) => {}
            (_, Role::Request) => self.units.entry(frame.address).or_default().note_request(frame),
            (_, Role::Reply) if frame.answers.is_some() || frame.ambiguous => {
                self.units.entry(frame.address).or_default().note_reply(frame);
            }
            _ => {}
        }
    }
}

impl UnitSummary {
    fn note_request(&mut self, frame: &Overheard) {
        self.requests += 1;
        self.unanswered += u64::from(frame.answered == Some(false));
        let (spans, span) = match frame.message {
            Message::Read(span) => (&mut self.reads, span),
            Message::Write(span, _) => (&mut self.writes, span),
            _ => return,
        };
        if spans.len() < MOST_SPANS || spans.contains_key(&span) {
            let new = Repeated { times: 0, first: frame.at, last: frame.at };
            let repeated = spans.entry(span).or_insert(new);
            (repeated.times, repeated.last) = (repeated.times + 1, frame.at);
        }
    }

    fn note_reply(&mut self, frame: &Overheard) {
        self.order = frame.order;
        if let Some(latency) = frame.response_time {
            let steps = latency.min(LONGEST_LATENCY).div_duration_f64(LATENCY_STEP).round();
            *self.latencies.entry(steps as u32).or_default() += 1;
        }
        match &frame.message {
            Message::Refusal(_) => self.refused += 1,
            Message::Data(Some(span), data) if self.reads.contains_key(span) => {
                self.data.entry(*span).or_default().clone_from(data);
            }
            _ => {}
        }
    }
}
