//! One request on its way: what it may take, and how far it has come.

use std::time::Duration;

use tokio::time::Instant;

use super::error::ReplyError;
use super::learned::Learned;
use super::ledger::{Station, Transaction};
use super::link::Link;
use super::target::Target;
use crate::frame::{Request, Span};

/// Long enough for a Modbus TCP gateway's own retries.
pub const GATEWAY_WAIT: Duration = Duration::from_secs(3);
/// Steps that got some answer and still did not end the request.
pub const MOST_DETOURS: u32 = 10;

/// How much time a request may take from the others on the line.
#[derive(Debug, Clone, Copy, Default)]
pub struct Patience<'a> {
    /// For a device that is taken to be dead: one try with this wait, unless it shows life.
    pub brief: Option<Duration>,
    /// Fail rather than sit out the time of quiet.
    pub hurried: bool,
    /// The other reads that are wanted from the device.
    pub wanted: &'a [Span],
}

pub struct Exchange<'a> {
    pub link: &'a mut Link,
    pub learned: &'a mut Learned,
    pub transactions: &'a mut Transaction,
    pub target: &'a Target,
    pub request: &'a Request,
    pub patience: Patience<'a>,
}

/// How far one request has come.
pub struct Progress {
    pub once: bool,
    pub transaction: Transaction,
    pub reply: Option<Vec<u8>>,
    pub worst: ReplyError,
    pub sent: u32,
    pub tries_left: u32,
    pub fences_left: u32,
    pub detours: u32,
    /// Tries and fences that got no answer, which take turns at the CRC orders.
    pub unanswered: u32,
    pub alive: bool,
    /// A refusal came that may be an earlier request's, so no open one of this function will do.
    pub refusals_unclear: bool,
    pub echo_unclear: bool,
    /// A reply has been set aside for a sudden change of pace.
    pub doubted_reply: bool,
    pub busy_until: Option<Instant>,
    /// Another process left a request in the way, which is to cost this one time and nothing else.
    pub follows_another: bool,
}

impl Exchange<'_> {
    pub fn station(&self) -> Station {
        self.link.channel.station(self.target)
    }

    pub fn begin(&mut self) -> Transaction {
        *self.transactions += 1;
        *self.transactions
    }

    pub fn order_is_open(&self) -> bool {
        self.learned.crc(self.target.crc).is_open() && !self.link.channel.is_modbus_tcp()
    }

    pub fn rounds(&self, count: u32) -> u32 {
        count * if self.order_is_open() { 2 } else { 1 }
    }

    pub fn all_tries(&self) -> u32 {
        self.rounds(u32::from(self.target.retries) + 1)
    }

    /// Behind Modbus TCP, a fence that is ignored takes the gateway's retries too.
    pub fn all_fences(&self) -> u32 {
        self.rounds(if self.link.channel.is_modbus_tcp() {
            1
        } else {
            u32::from(self.target.retries).max(2)
        })
    }

    /// A Modbus TCP gateway works on a request whether we wait or not, so there it is never brief.
    pub fn wait(&self, shorter: Option<Duration>) -> Duration {
        let timeout = self.target.timeout;
        match (self.link.channel.is_modbus_tcp(), self.target.timeout_is_stated) {
            (true, true) => timeout,
            (true, false) => timeout.max(GATEWAY_WAIT),
            (false, _) => shorter
                .map_or(timeout, |shorter| shorter.max(self.learned.slowest * 2).min(timeout)),
        }
    }
}
