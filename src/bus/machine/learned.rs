//! What the bus has found out about one device.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::ledger::Asker;
use crate::bus::target::Crc;
use crate::bus::timing::SUDDEN_DELAY;
use crate::frame::Request;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Pace {
    #[default]
    Usual,
    /// So much slower than the last reply that a gateway may have retried a request meanwhile.
    Sudden,
}

/// What a gateway may have done with the last write.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum LastWrite {
    #[default]
    Over,
    /// It went unanswered, and the gateway may still send it.
    MayBeHeld,
    /// Its reply may be the one to the gateway's retry, so that a refusal proves nothing.
    MayBeRepeated,
}

#[derive(Debug, Clone, Default)]
pub struct Learned {
    /// The order that it last answered in; `Trying` if it has been silent since.
    pub crc: Option<Crc>,
    /// The longest that it has taken to begin a reply.
    pub slowest: Duration,
    /// How long it last took, for each length of reply.
    latencies: HashMap<usize, Duration>,
    pub latest: Duration,
    /// The latest latency, unless that was more than usual.
    pub usual: Duration,
    /// How often each fence has been sent in vain since it last worked.
    pub misses: HashMap<Vec<u8>, u32>,
    /// When a reply last came from it, on time or not.
    pub heard_at: Option<Instant>,
    /// The PDU of its last reply to a request that had had none.
    pub last_reply: Option<Vec<u8>>,
    /// When it last answered a request that was no fence.
    pub replied_at: Option<Instant>,
    /// The request of the last job, and the number that its tries shared.
    pub last_request: Option<(Request, Asker)>,
    pub last_write: LastWrite,
    /// Its converter has been seen to retry a request, or the user says that it does.
    pub is_retried: bool,
    /// A scan has asked who is at its address, and expects that there may be two.
    pub was_probed: bool,
    /// It has answered a standard read with data, on time or not.
    pub gave_standard_data: bool,
}

impl Learned {
    pub fn crc(&self, setting: Crc) -> Crc {
        self.crc.filter(|_| setting.is_open()).unwrap_or(setting)
    }

    pub fn misses_of(&self, fence: &Request) -> u32 {
        self.misses.get(fence.pdu()).copied().unwrap_or_default()
    }

    pub fn note_miss(&mut self, fence: &Request) {
        *self.misses.entry(fence.pdu().to_vec()).or_default() += 1;
    }

    pub fn note_latency(&mut self, reply: &[u8], latency: Duration) -> Pace {
        let before = self.latencies.insert(reply.len(), latency).unwrap_or(self.latest);
        (self.latest, self.usual) = (latency, latency.min(before));
        self.slowest = self.slowest.max(latency);
        if latency > before + SUDDEN_DELAY { Pace::Sudden } else { Pace::Usual }
    }
}
