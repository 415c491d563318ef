//! What the machine is asked to do, and how far it has come with that.

use std::time::Duration;

use tokio::time::Instant;

use super::ledger::{Asker, Need, Station};
use crate::bus::error::ReplyError;
use crate::bus::target::Target;
use crate::frame::{Address, CrcOrder, Expected, Request, Shape, Span};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Only open the port.
    Open,
    /// Get the reply to a request that is safe to repeat.
    Read,
    /// Send the reads that must go before a write, for its reply to be told from others.
    Prepare,
    /// Send once, without preparing.
    Write,
    /// Send a read once, and tell who was heard from.
    Probe,
}

/// How much time a request may take from the others on the line.
#[derive(Debug, Clone, Copy, Default)]
pub struct Patience<'a> {
    /// One try with this timeout, unless the device shows life. The caller makes any retries.
    pub brief: Option<Duration>,
    /// Others are waiting: retries and fences are brief, and the time of quiet is not sat out.
    pub hurried: bool,
    /// How often the caller has just tried this read in vain.
    pub earlier_tries: u32,
    /// All the reads that are wanted from the device, in their order.
    pub wanted: &'a [Span],
}

impl Patience<'_> {
    pub const HURRIED: Self = Self { brief: None, hurried: true, earlier_tries: 0, wanted: &[] };
}

#[derive(Debug, Clone)]
pub struct Job {
    pub mode: Mode,
    pub target: Target,
    pub request: Request,
    pub brief: Option<Duration>,
    pub hurried: bool,
    pub earlier_tries: u32,
    pub wanted: Vec<Span>,
    /// It ends a change, so it goes out even beside another master.
    pub is_commit: bool,
}

impl Job {
    pub fn new(mode: Mode, target: &Target, request: &Request, patience: Patience) -> Self {
        let Patience { brief, hurried, earlier_tries, wanted } = patience;
        let (target, request, wanted) = (target.clone(), request.clone(), wanted.to_vec());
        Self { mode, target, request, brief, hurried, earlier_tries, wanted, is_commit: false }
    }

    pub fn wanted_requests(&self) -> impl DoubleEndedIterator<Item = Request> {
        self.wanted.iter().map(|&span| self.target.read_request(span))
    }

    pub fn is_last_wanted(&self) -> bool {
        self.wanted_requests().rev().skip(1).all(|earlier| earlier != self.request)
    }
}

/// Who was heard from, whatever they were answering.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Heard {
    /// One entry for each valid frame.
    pub senders: Vec<(Address, CrcOrder)>,
    pub garbled: bool,
    /// A frame came in the time of a probe that can only answer an earlier one.
    pub lags: bool,
    /// What came in place of a reply, if it was valid but for its address or its transaction.
    pub misfit: Option<ReplyError>,
}

impl Heard {
    /// With `target` among the senders, for bytes that show it although they make no reply.
    pub fn with_sign_of(mut self, target: &Target) -> Self {
        if self.senders.iter().all(|(sender, _)| *sender != target.address) {
            self.senders.push((target.address, target.crc.order()));
        }
        Self { garbled: false, ..self }
    }
}

/// Which open requests are in the way of a job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lookalikes {
    SameShape,
    /// Refusals all look alike, so where one is likely or would mislead, the function is enough.
    SameFunction,
}

/// A job under way.
pub struct Exchange {
    pub job: Job,
    pub station: Station,
    pub asker: Asker,
    pub started: Instant,
    /// Nothing is sent before this.
    pub resume_at: Instant,
    /// Since when a frame has been waiting for silence.
    pub wants_line_since: Option<Instant>,
    pub lookalikes: Lookalikes,
    pub awaited: Option<Try>,
    /// With the time at which it came.
    pub reply: Option<(Vec<u8>, Instant)>,
    /// The most telling failure so far, and the latest.
    pub worst: ReplyError,
    pub last: Option<ReplyError>,
    pub sent: u32,
    pub tries_left: u32,
    pub fences_left: u32,
    /// Steps that may fail without using up a try or a fence, since the device was not at fault.
    pub free_steps_left: u32,
    /// Tries and fences that got no answer. They alternate between the CRC orders, if that is open.
    pub unanswered: u32,
    /// The time of quiet has passed within this job, so a slow reply shows only a slow device.
    pub had_quiet: bool,
}

impl Exchange {
    pub fn is_in_the_way(&self, other: &Shape) -> bool {
        let own = self.job.request.shape();
        match self.lookalikes {
            Lookalikes::SameShape => own == other,
            Lookalikes::SameFunction => own.function() == other.function(),
        }
    }

    /// A try or a fence could not even be sent.
    pub fn fail_unsent(&mut self, error: ReplyError) {
        (self.sent, self.unanswered) = (self.sent + 1, self.unanswered + 1);
        self.tries_left = self.tries_left.saturating_sub(1);
        self.fences_left = self.fences_left.saturating_sub(1);
        self.wants_line_since = None;
        self.worst.keep_worse(error);
    }

    pub fn has_shown_life(&self) -> bool {
        self.unanswered < self.sent
    }
}

/// A frame to send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Purpose {
    Request,
    /// A read whose reply looks different from those that are owed, and so proves that all
    /// before it is over.
    Fence(Request, Need),
}

/// When the wait for a reply ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    AtTimeout,
    /// What came was probably all that will.
    AtPause,
    Now,
}

/// One frame that has been sent, and what has come of it.
pub struct Try {
    pub purpose: Purpose,
    pub asker: Asker,
    pub frame: Vec<u8>,
    pub expected: Expected,
    pub sent_at: Instant,
    /// By when the reply must begin.
    pub due: Instant,
    pub ending: Ending,
    pub outcome: Result<Vec<u8>, ReplyError>,
}

impl Try {
    /// Keeps the more telling of two failures. Once there is a reply, nothing else counts.
    pub fn note(&mut self, error: ReplyError, ending: Ending) {
        if let Err(known) = &mut self.outcome {
            known.keep_worse(error);
            self.ending = self.ending.max(ending);
        }
    }

    pub fn request<'a>(&'a self, job: &'a Job) -> &'a Request {
        if let Purpose::Fence(fence, _) = &self.purpose { fence } else { &job.request }
    }
}

impl Purpose {
    pub fn need(&self) -> Need {
        if let Self::Fence(_, need) = self { *need } else { Need::Wanted }
    }
}
