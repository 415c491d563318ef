//! Counters, and a tap on the traffic.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Bytes on the line, and what the bus took them for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Traffic {
    Request,
    Reply,
    Echo,
    /// A reply to an earlier request.
    Late,
    Ignored,
    /// Modbus TCP, where the bytes are the address and the PDU, with no CRC.
    TcpRequest,
    TcpReply,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub requests: u64,
    pub timeouts: u64,
    pub bad_frames: u64,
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
        })
    }
}

type Tap = Box<dyn Fn(Traffic, &[u8]) + Send + Sync>;

#[derive(Default)]
pub struct Monitor {
    requests: AtomicU64,
    timeouts: AtomicU64,
    bad_frames: AtomicU64,
    tap: Option<Tap>,
}

impl Monitor {
    pub fn with_tap(tap: impl Fn(Traffic, &[u8]) + Send + Sync + 'static) -> Self {
        Self { tap: Some(Box::new(tap)), ..Self::default() }
    }

    pub fn counts(&self) -> Counts {
        Counts {
            requests: self.requests.load(Relaxed),
            timeouts: self.timeouts.load(Relaxed),
            bad_frames: self.bad_frames.load(Relaxed),
        }
    }

    pub(super) fn saw(&self, traffic: Traffic, bytes: &[u8]) {
        if matches!(traffic, Traffic::Request | Traffic::TcpRequest) {
            self.requests.fetch_add(1, Relaxed);
        }
        if let Some(tap) = self.tap.as_ref().filter(|_| !bytes.is_empty()) {
            tap(traffic, bytes);
        }
    }

    pub(super) fn failed(&self, trouble: super::Trouble) {
        let counter = if trouble.is_garbled() { &self.bad_frames } else { &self.timeouts };
        counter.fetch_add(1, Relaxed);
    }
}
