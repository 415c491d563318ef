//! The open port or connection, and how a gateway treats its connections.

use tokio::time::Instant;

use crate::bus::timing::{DEAF_AFTER, SLOW_TO_FREE};
use crate::frame::LineSettings;

/// What a gateway does with its connection after a reply.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum KeepAlive {
    #[default]
    Unknown,
    StaysOpen,
    HangsUp,
}

/// The counts are those of the present connection, or else of the last.
#[derive(Debug, Default)]
pub struct Connection {
    /// Its line settings, and when it was opened. `None` while it is closed.
    pub open: Option<(LineSettings, Instant)>,
    pub requests: u32,
    pub replies: u32,
    pub keep_alive: KeepAlive,
    /// The bytes that came before the first request.
    pub greeting: Vec<u8>,
    /// Since when requests have drawn no byte at all.
    pub unanswered_since: Option<Instant>,
    /// Until when a server that turns us away may still be counting an earlier connection.
    pub retry_until: Option<Instant>,
}

impl Connection {
    pub fn opened(&mut self, now: Instant, settings: LineSettings) {
        let (keep_alive, retry_until) = (self.keep_alive, self.retry_until);
        *self = Self { open: Some((settings, now)), keep_alive, retry_until, ..Self::default() };
    }

    pub fn closed_by_peer(&mut self) {
        if self.replies == 1 && self.keep_alive == KeepAlive::Unknown {
            self.keep_alive = KeepAlive::HangsUp;
        }
        self.open = None;
    }

    pub fn count_request(&mut self, now: Instant) {
        self.requests = self.requests.saturating_add(1);
        self.unanswered_since.get_or_insert(now);
    }

    pub fn count_reply(&mut self, now: Instant) {
        (self.replies, self.retry_until) =
            (self.replies.saturating_add(1), Some(now + SLOW_TO_FREE));
        if self.replies > 1 {
            self.keep_alive = KeepAlive::StaysOpen;
        }
    }

    pub fn may_be_at_limit(&self, now: Instant) -> bool {
        Some(now) < self.retry_until
    }

    pub fn is_deaf(&self, now: Instant) -> bool {
        self.unanswered_since.is_some_and(|since| now > since + DEAF_AFTER)
    }

    pub fn is_about_to_close(&self) -> bool {
        self.keep_alive == KeepAlive::HangsUp && self.replies > 0
    }

    /// Whether a write could be lost because the gateway is about to close the connection.
    pub fn is_unproven(&self) -> bool {
        match self.keep_alive {
            KeepAlive::Unknown => true,
            KeepAlive::StaysOpen => self.replies == 0 || self.open.is_none(),
            KeepAlive::HangsUp => false,
        }
    }
}
