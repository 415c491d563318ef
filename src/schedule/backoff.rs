//! How long to leave a device alone that does not answer.

use std::time::Duration;

/// Values are back within 10 s of a device's return; the rest is room for the queue and the fences.
pub const LONGEST_BACKOFF: Duration = Duration::from_millis(6500);
const SHORTEST_BACKOFF: Duration = Duration::from_secs(1);
/// A failed try is followed by this many times its length in which the others have the line.
const LINE_SHARE: u32 = 30;
/// One probe in so many waits the whole timeout, in case the device is merely slow.
const FULL_PROBE_EVERY: u32 = 16;

#[derive(Debug, Clone, Copy, Default)]
pub struct Backoff {
    /// Reads in a row that failed with all their tries.
    failures: u32,
    was_cancelled: bool,
}

impl Backoff {
    pub fn is_dead(&self) -> bool {
        self.failures > 0
    }

    pub fn answered(&mut self) {
        *self = Self::default();
    }

    /// The pause before the next probe. `cost` is the time that the last try took from other devices.
    /// The first two failures have none, since they may be registers that the device ignores.
    pub fn failed(&mut self, cost: Duration) -> Duration {
        self.failures = self.failures.saturating_add(1);
        let Some(doublings) = self.failures.checked_sub(3) else { return Duration::ZERO };
        (SHORTEST_BACKOFF * (1 << doublings.min(8))).max(cost * LINE_SHARE).min(LONGEST_BACKOFF)
    }

    /// A reply came after its timeout. True if that cancels the backoff. Only one late reply may,
    /// or a device that is always late would never be backed off.
    pub fn heard_late(&mut self) -> bool {
        self.is_dead() && !std::mem::replace(&mut self.was_cancelled, true)
    }

    pub fn is_due_full_probe(&self) -> bool {
        self.is_dead() && self.failures.is_multiple_of(FULL_PROBE_EVERY)
    }
}
