//! Telling when a master's cycle has come round twice, so that it will ask for nothing new.

use std::collections::HashMap;
use std::time::Duration;

use super::conversation::Overheard;
use crate::frame::{Address, Message, Role, Span};

/// A fast master may ask for some things only every few rounds.
const SHORTEST: Duration = Duration::from_secs(2);
/// More unanswered copies of a request than this in a row are new rounds, not retries.
const MOST_RETRIES: u32 = 3;
const MOST_REQUESTS: usize = 4096;

/// A write's data may differ in each round, so it is left out.
type Question = (Address, u8, Option<Span>);

#[derive(Default)]
pub struct Rounds {
    /// How often each has come since the last new one.
    counts: HashMap<Question, u32>,
    /// The last request if it went unanswered, and how often it has been retried.
    unanswered: Option<(Question, u32)>,
    first_at: Option<Duration>,
    are_over: bool,
}

impl Rounds {
    pub fn hear(&mut self, frame: &Overheard) {
        if frame.order.is_none() || frame.role != Role::Request || self.are_over {
            return;
        }
        let question = (frame.address, frame.bytes[1], Message::span(&frame.message));
        let retries = self
            .unanswered
            .filter(|(last, _)| *last == question)
            .map_or(0, |(_, retries)| retries + 1);
        self.unanswered = (frame.answered == Some(false)).then_some((question, retries));
        let listened = frame.at.saturating_sub(*self.first_at.get_or_insert(frame.at));
        match self.counts.get_mut(&question) {
            Some(_) if (1..=MOST_RETRIES).contains(&retries) => {}
            Some(count) => {
                *count += 1;
                self.are_over = *count >= 2 && listened >= SHORTEST;
            }
            None => {
                self.counts.values_mut().for_each(|count| *count = 0);
                self.counts.insert(question, 0);
                self.are_over = self.counts.len() > MOST_REQUESTS;
            }
        }
    }

    pub fn are_over(&self) -> bool {
        self.are_over
    }
}
