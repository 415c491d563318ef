//! Registers that a device ignores, where the standard says to refuse them.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use crate::error::Error;
use crate::frame::Span;

/// Asking again may take this share of the line's time.
const LINE_SHARE: u32 = 7;
const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

/// Each costs a timeout, so a poll asks for one of them now and then, and skips the rest.
#[derive(Debug, Clone, Default)]
pub struct Ignored {
    /// The one to ask for next comes first.
    spans: VecDeque<(Span, Error)>,
    retry_at: Option<Instant>,
    /// Reads in a row in which the device answered nothing.
    pub silent_reads: usize,
    /// The points have been read before, so this is a poll, which must not stall.
    pub is_repeated: bool,
}

impl Ignored {
    /// Takes the span that is due another try off the list.
    pub fn take_due(&mut self) -> Option<Span> {
        let is_due = self.retry_at.is_none_or(|at| at <= Instant::now());
        if is_due { self.spans.pop_front().map(|(span, _)| span) } else { None }
    }

    /// `cost` is the time that it took to find out.
    pub fn add(&mut self, span: Span, error: Error, cost: Duration) {
        self.spans.push_back((span, error));
        self.retry_at = Some(Instant::now() + (cost * LINE_SHARE).min(LONGEST_BACKOFF));
    }

    /// One has been answered after all, so the others may be too.
    pub fn clear(&mut self) {
        self.spans.clear();
    }

    pub fn lists(&self, span: Span) -> bool {
        self.spans.iter().any(|(ignored, _)| *ignored == span)
    }

    /// Why a read of `span` would go unanswered.
    pub fn within(&self, span: Span) -> Option<&Error> {
        self.spans.iter().find(|(ignored, _)| span.contains(*ignored)).map(|(_, error)| error)
    }
}
