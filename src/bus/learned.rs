//! What the bus has found out about one device.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::target::Crc;
use crate::frame::{CrcOrder, Request};

/// A reply that takes this much longer than usual may have outlasted a gateway's own wait.
const SUDDEN_DELAY: Duration = Duration::from_millis(120);
/// No gateway is taken to give up on a device sooner than this.
const SHORTEST_GATEWAY_WAIT: Duration = Duration::from_millis(80);

#[derive(Debug, Clone, Default)]
pub struct Learned {
    /// The order that it last answered in.
    pub order: Option<CrcOrder>,
    /// It has been silent since, and may be another unit now.
    pub order_doubted: bool,
    /// The longest that it has taken to begin a reply.
    pub slowest: Duration,
    /// How long it last took, for each length of reply.
    usual: HashMap<usize, Duration>,
    latest: Duration,
    /// What was usual for the latest reply, before it came.
    expected: Duration,
    fastest: Option<Duration>,
    /// The longest delay that its gateway has been seen to sit out.
    within_gateway_wait: Duration,
    /// Its gateway has passed on a reply twice.
    pub repeated: bool,
    /// How often each fence has been sent in vain since it last worked.
    pub misses: HashMap<Vec<u8>, u32>,
    /// Its last write went unanswered behind a gateway, which may still be holding it.
    pub write_may_be_held: bool,
    /// The reply to its last write was slow enough to be the one to a gateway's repeat of it.
    pub write_may_be_repeated: bool,
    /// When the last reply came that was no fence's.
    pub replied_at: Option<Instant>,
}

impl Learned {
    pub fn crc(&self, setting: Crc) -> Crc {
        match (setting, self.order) {
            (Crc::Trying(_), Some(order)) if self.order_doubted => Crc::Trying(order),
            (Crc::Trying(_), Some(order)) => Crc::Known(order),
            _ => setting,
        }
    }

    pub fn misses_of(&self, fence: &Request) -> u32 {
        self.misses.get(fence.pdu()).copied().unwrap_or_default()
    }

    /// Notes how long `reply` took, and says whether the pace changed so suddenly that it may be a
    /// gateway's second reply to an earlier request.
    pub fn time(&mut self, reply: &[u8], took: Duration) -> bool {
        let usual = self.usual.insert(reply.len(), took).unwrap_or(self.latest);
        // What it gains on its best was spent in the gateway's queue, and not in the gateway's wait.
        let gain = self.fastest.unwrap_or_default().saturating_sub(took);
        let was_trusted = self.latest > SHORTEST_GATEWAY_WAIT && !self.may_be_repeated(self.latest);
        self.within_gateway_wait = self.within_gateway_wait.saturating_sub(gain);
        let trusted_in_error = was_trusted && gain > self.latest / 8;
        (self.latest, self.expected, self.slowest) = (took, usual, self.slowest.max(took));
        self.fastest = Some(self.fastest.map_or(took, |fastest| fastest.min(took)));
        took > usual + SUDDEN_DELAY || trusted_in_error
    }

    /// Whether a gateway has surely had time to send a request again, in a wait this long.
    pub fn is_overdue(&self, took: Duration, timeout: Duration) -> bool {
        took > if self.repeated { SUDDEN_DELAY } else { timeout }
    }

    /// Whether it may have. Its own wait is not known, so only a fence can show that a delay is within it.
    pub fn may_be_repeated(&self, took: Duration) -> bool {
        let is_steady = self.fastest.is_some_and(|fastest| took < fastest * 3 / 2);
        took > SHORTEST_GATEWAY_WAIT && !(is_steady && took <= self.within_gateway_wait)
    }

    /// A fence came back clean after a reply that took `before`. A repeat would have held it up.
    pub fn note_clean_fence(&mut self, before: Duration) {
        if self.latest < before * 3 / 2 {
            // If the fence was much faster, the rest may have been spent in the gateway's queue.
            let proven = before.min(self.latest * 9 / 8);
            self.within_gateway_wait = self.within_gateway_wait.max(proven);
        }
    }

    /// After the time of quiet, a first reply that is slow shows no more than a slow device.
    pub fn note_quiet(&mut self, timeout: Duration) {
        if self.fastest.is_none() {
            self.latest = timeout;
        }
    }

    /// How long the latest reply took, unless that was more than usual.
    pub fn pace(&self) -> Duration {
        self.latest.min(self.expected)
    }

    pub fn latest(&self) -> Duration {
        self.latest
    }
}
