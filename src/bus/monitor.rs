//! Counters for each device, and word of a wait for the line.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::target::Target;
use crate::frame::{Address, BaudAndParity};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub requests: u64,
    pub timeouts: u64,
    pub bad_frames: u64,
    pub replies: u64,
    /// From the end of a request to the start of its reply: the sum, and the longest.
    pub latency: Duration,
    pub slowest: Duration,
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} requests, {} timeouts, {} bad frames",
            self.requests, self.timeouts, self.bad_frames
        )
    }
}

impl std::iter::Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, next| Self {
            requests: sum.requests + next.requests,
            timeouts: sum.timeouts + next.timeouts,
            bad_frames: sum.bad_frames + next.bad_frames,
            replies: sum.replies + next.replies,
            latency: sum.latency + next.latency,
            slowest: sum.slowest.max(next.slowest),
        })
    }
}

#[derive(Default)]
pub struct Monitor {
    counts: Mutex<HashMap<(Address, BaudAndParity), Counts>>,
    holder: Mutex<Option<String>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Monitor {
    pub fn counts(&self) -> Counts {
        locked(&self.counts).values().copied().sum()
    }

    pub fn counts_of(&self, target: &Target) -> Counts {
        locked(&self.counts)
            .get(&(target.address, target.line.baud_and_parity()))
            .copied()
            .unwrap_or_default()
    }

    /// Those that have been sent anything, in order.
    pub fn addresses(&self) -> std::collections::BTreeSet<Address> {
        locked(&self.counts).keys().map(|(address, _)| *address).collect()
    }

    /// The command that has the line, while this one waits for it.
    pub fn waiting_for(&self) -> Option<String> {
        locked(&self.holder).clone()
    }

    pub fn set_waiting_for(&self, holder: Option<&str>) {
        *locked(&self.holder) = holder.map(Into::into);
    }

    pub fn count(&self, target: &Target, change: impl FnOnce(&mut Counts)) {
        change(
            locked(&self.counts)
                .entry((target.address, target.line.baud_and_parity()))
                .or_default(),
        );
    }
}
