//! What came after a request, and what that says of the device and the adapter.

use super::Trouble;
use crate::frame::{Address, CrcOrder, Expected, Finder, MAX_FRAME, Match, Survey};

/// Fewer stray bytes than this cannot be a damaged echo or reply.
const FEW_BYTES: usize = 4;
/// Enough of one try's bytes for an echo and a reply, with noise around them.
const RECEIVED_KEPT: usize = 4 * MAX_FRAME;

/// Whether the adapter hears its own transmissions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Echo {
    Unknown,
    Present,
    Absent,
}

/// Who was heard from, whatever they were answering.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Heard {
    /// One entry for each valid frame.
    pub senders: Vec<(Address, CrcOrder)>,
    pub garbled: bool,
}

pub enum Outcome {
    /// A whole frame that can only answer this transaction.
    Reply(Vec<u8>),
    /// What came is our echo and stray bytes, or else a reply that happens to repeat the request.
    EchoOrReply,
    Failed(Trouble),
}

#[derive(Default)]
pub struct Arrivals {
    received: Vec<u8>,
    pub echoed: bool,
    pub damaged: bool,
    /// Of the replies that the ledger expected.
    pub senders: Vec<(Address, CrcOrder)>,
    /// A reply came that could answer the last request, or an earlier one just like it.
    pub lookalike: bool,
    pub late_refusal: bool,
    pub reply: Option<Vec<u8>>,
}

impl Arrivals {
    pub fn keep(&mut self, bytes: &[u8]) {
        if self.received.len() < RECEIVED_KEPT {
            self.received.extend(bytes);
        }
    }

    /// Whether what came may have been the reply, so that a pause after it ends the wait.
    pub fn may_be_all(&self) -> bool {
        self.damaged || self.lookalike || self.late_refusal
    }

    pub fn order_heard_from(&self, address: Address) -> Option<CrcOrder> {
        self.senders.iter().rfind(|(sender, _)| *sender == address).map(|(_, order)| *order)
    }

    pub fn into_heard(self, leftovers: &[u8]) -> Heard {
        let survey = Survey::of(leftovers);
        let garbled = self.damaged || survey.stray_bytes >= FEW_BYTES;
        Heard { senders: [self.senders, survey.senders].concat(), garbled }
    }

    /// Says what the try came to, and learns from it whether the adapter echoes.
    pub fn judge(
        &mut self,
        finder: &Finder,
        echo: &mut Echo,
        sent: &[u8],
        expected: &Expected,
    ) -> Outcome {
        let is_reply_at =
            |at: usize| matches!(expected.compare(&self.received[at..]), Match::Whole(_));
        if *echo == Echo::Unknown
            && self.senders.is_empty()
            && (0..self.received.len()).any(is_reply_at)
        {
            return Outcome::EchoOrReply;
        }
        let mut leftovers = finder.leftovers();
        // An echo is among them if none was looked for.
        if let Some(at) = leftovers.windows(sent.len()).position(|window| window == sent) {
            leftovers.drain(at..at + sent.len());
            self.echoed = true;
        }
        let survey = Survey::of(&leftovers);
        if self.echoed {
            *echo = Echo::Present;
        } else if *echo == Echo::Unknown && survey.stray_bytes < FEW_BYTES {
            *echo = Echo::Absent;
        }
        let cut_short = finder.is_midway() && (3..MAX_FRAME).contains(&leftovers.len());
        match self.reply.take() {
            Some(reply) => Outcome::Reply(reply),
            None => Outcome::Failed(self.trouble(&survey, cut_short, expected.address)),
        }
    }

    fn trouble(&self, survey: &Survey, cut_short: bool, asked: Address) -> Trouble {
        let mut senders = survey.senders.iter().map(|(sender, _)| *sender);
        if self.damaged {
            Trouble::BadCrc
        } else if senders.clone().any(|sender| sender == asked) {
            Trouble::WrongShape
        } else if cut_short {
            Trouble::BadCrc
        } else if self.order_heard_from(asked).is_some() {
            Trouble::Late
        } else if let Some(other) = senders.next() {
            Trouble::OtherAddress(other)
        } else if self.echoed && survey.stray_bytes < FEW_BYTES {
            Trouble::OnlyEcho
        } else if survey.stray_bytes == 0 {
            Trouble::Silence
        } else {
            Trouble::Garbage
        }
    }
}
