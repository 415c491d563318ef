//! From bytes and their times to frames, each with its role and what it answers.

use std::collections::VecDeque;
use std::time::Duration;

use super::naming::{Named, Namer};
use super::pairing::Pairing;
use crate::frame::{self, Address, CrcOrder, Layouts, Message, Piece, Role, Span, Splitter};

/// A pause that ends any frame, with room for a USB adapter and a busy computer.
pub const QUIET: Duration = Duration::from_millis(120);
/// How long a request waits for its reply before it counts as unanswered.
pub const PATIENCE: Duration = Duration::from_secs(1);
/// Fewer bytes are what a driver leaves as it switches, and no damaged frame.
const SHORTEST_FRAME: usize = 4;

/// A frame, or a run of bytes that is none.
#[derive(Debug, Clone, PartialEq)]
pub struct Overheard {
    /// Since listening began.
    pub at: Duration,
    pub bytes: Vec<u8>,
    /// The device that it goes to or comes from.
    pub address: Address,
    /// `None` if the CRC is bad.
    pub order: Option<CrcOrder>,
    pub role: Role,
    pub function_name: &'static str,
    pub message: Message,
    /// For a request that expects a reply.
    pub answered: Option<bool>,
    /// For a request: a damaged frame followed it.
    pub is_garbled: bool,
    /// For a reply: the request that it certainly answers.
    pub answers: Option<Message>,
    /// From the request's last byte to the reply's first.
    pub response_time: Option<Duration>,
    /// The reply could answer an earlier request too, so its data is not named.
    pub ambiguous: bool,
    pub named: Option<Named>,
}

/// A copy of a write that came too late to be plainly its acknowledgement. It is one if the master
/// then goes straight on, and a retry if the master waits again.
struct SlowCopy {
    bytes: Vec<u8>,
    began: Duration,
    ended: Duration,
    /// The next request must begin by then.
    verdict_at: Duration,
}

pub struct Conversation {
    layouts: Layouts,
    splitter: Splitter,
    namer: Namer,
    /// How long a request is held back, to learn whether it gets an answer.
    patience: Duration,
    /// When the bytes that the splitter holds came: a count and a time for each chunk.
    pub(super) arrivals: VecDeque<(usize, Duration)>,
    pairing: Pairing,
    slow_copy: Option<SlowCopy>,
    /// The latest request, and any noise since.
    pub(super) held: Vec<Overheard>,
    /// Where the data of a reply with no request is from, if the user knows.
    pub assumed_start: Option<u16>,
}

impl Conversation {
    pub fn new(layouts: Layouts, namer: Namer, patience: Duration) -> Self {
        Self {
            splitter: Splitter::new(layouts.clone()),
            pairing: Pairing::new(layouts.clone()),
            layouts,
            namer,
            patience,
            arrivals: VecDeque::new(),
            slow_copy: None,
            held: Vec::new(),
            assumed_start: None,
        }
    }

    pub fn hear(&mut self, bytes: &[u8], at: Duration) -> Vec<Overheard> {
        let mut seen = self.tick(at);
        self.arrivals.push_back((bytes.len(), at));
        let pieces = self.splitter.push(bytes);
        self.take(pieces, &mut seen);
        seen
    }

    /// What the passing of time, up to `now`, has settled.
    pub fn tick(&mut self, now: Duration) -> Vec<Overheard> {
        let mut seen = Vec::new();
        if self.arrivals.back().is_some_and(|(_, last)| now.saturating_sub(*last) >= QUIET) {
            let pieces = self.splitter.flush();
            self.take(pieces, &mut seen);
        }
        if self.arrivals.is_empty()
            && self.slow_copy.as_ref().is_none_or(|copy| now > copy.verdict_at)
        {
            self.take_slow_copy(Role::Request, &mut seen);
            if self
                .held
                .first()
                .is_some_and(|request| now.saturating_sub(request.at) > self.patience)
            {
                seen.append(&mut self.held);
            }
        }
        seen
    }

    /// The end of the traffic, or a break in it, which leaves the last request's fate unknown.
    pub fn finish(&mut self) -> Vec<Overheard> {
        let (mut seen, pieces) = (Vec::new(), self.splitter.flush());
        self.take(pieces, &mut seen);
        self.take_slow_copy(Role::Request, &mut seen);
        self.held.iter_mut().for_each(|held| held.answered = None);
        seen.append(&mut self.held);
        // A request may be missed before the next reply.
        self.pairing.garbled();
        seen
    }

    /// Bytes that somebody pasted as one frame. They are split only if they are not one, and
    /// valid frames make up all of them.
    pub fn explain(&mut self, bytes: &[u8]) -> Vec<Overheard> {
        let several = CrcOrder::of(bytes).is_none().then(|| self.split_wholly(bytes)).flatten();
        let frames = several.unwrap_or_else(|| vec![bytes.to_vec()]);
        let mut seen = Vec::new();
        for frame in frames {
            let role = self.splitter.classify(&frame);
            let mut observation = self.describe(frame, role, Duration::ZERO);
            if observation.order.is_some() {
                self.follow(&mut observation, Duration::ZERO);
            }
            seen.push(Overheard { answered: None, response_time: None, ..observation });
        }
        seen
    }

    fn split_wholly(&self, bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
        let mut trial = Splitter::new(self.layouts.clone());
        let frame = |piece| if let Piece::Frame(frame, _) = piece { Some(frame) } else { None };
        [trial.push(bytes), trial.flush()].concat().into_iter().map(frame).collect()
    }

    fn take(&mut self, pieces: Vec<Piece>, seen: &mut Vec<Overheard>) {
        for piece in pieces {
            let (Piece::Frame(bytes, _) | Piece::Noise(bytes)) = &piece;
            let (began, ended) = self.times_of(bytes.len());
            match piece {
                Piece::Frame(bytes, role) => {
                    let went_on = |copy: &SlowCopy| began <= copy.verdict_at && bytes != copy.bytes;
                    let is_reply = self.slow_copy.as_ref().is_some_and(went_on);
                    self.take_slow_copy(if is_reply { Role::Reply } else { Role::Request }, seen);
                    let (sender, pdu) = (Address(bytes[0]), frame::pdu_of(&bytes));
                    let role = match self.pairing.delay_if_either(sender, pdu, began) {
                        None => role,
                        Some(delay) if delay <= self.pairing.promptness(sender) => Role::Reply,
                        Some(delay) if delay > self.patience => Role::Request,
                        Some(delay) => {
                            let verdict_at = ended + delay / 2;
                            self.slow_copy = Some(SlowCopy { bytes, began, ended, verdict_at });
                            continue;
                        }
                    };
                    self.take_frame(bytes, role, [began, ended], seen);
                }
                Piece::Noise(bytes) => {
                    if bytes.len() >= SHORTEST_FRAME {
                        self.pairing.garbled();
                        self.held.iter_mut().take(1).for_each(|request| request.is_garbled = true);
                    }
                    let noise =
                        Overheard { order: None, ..self.describe(bytes, Role::Reply, began) };
                    self.emit(noise, seen);
                }
            }
        }
    }

    fn take_slow_copy(&mut self, role: Role, seen: &mut Vec<Overheard>) {
        if let Some(SlowCopy { bytes, began, ended, .. }) = self.slow_copy.take() {
            self.take_frame(bytes, role, [began, ended], seen);
        }
    }

    fn take_frame(
        &mut self,
        bytes: Vec<u8>,
        role: Role,
        [began, ended]: [Duration; 2],
        seen: &mut Vec<Overheard>,
    ) {
        let mut frame = self.describe(bytes, role, began);
        self.follow(&mut frame, ended);
        let is_stray = role == Role::Reply
            && self.held.first().is_some_and(|request| request.answered == Some(false));
        if !is_stray {
            seen.append(&mut self.held);
        }
        self.emit(frame, seen);
    }

    /// Keeps the order of the line while a request is held back.
    fn emit(&mut self, observation: Overheard, seen: &mut Vec<Overheard>) {
        if observation.answered.is_some() || (1..8).contains(&self.held.len()) {
            self.held.push(observation);
        } else {
            seen.append(&mut self.held);
            seen.push(observation);
        }
    }

    /// When the first and the last of the next `count` bytes came.
    fn times_of(&mut self, mut count: usize) -> (Duration, Duration) {
        let began = self.arrivals.front().map(|(_, at)| *at).unwrap_or_default();
        let mut ended = began;
        while let Some((left, at)) = self.arrivals.front_mut().filter(|_| count > 0) {
            let taken = count.min(*left);
            (*left, count, ended) = (*left - taken, count - taken, *at);
            if *left == 0 {
                self.arrivals.pop_front();
            }
        }
        (began, ended)
    }

    fn describe(&self, bytes: Vec<u8>, role: Role, at: Duration) -> Overheard {
        Overheard {
            at,
            address: Address(bytes.first().copied().unwrap_or_default()),
            order: CrcOrder::of(&bytes),
            role,
            function_name: self.layouts.function_name(bytes.get(1).copied().unwrap_or_default()),
            message: self.layouts.explain(frame::pdu_of(&bytes), role),
            answered: None,
            is_garbled: false,
            answers: None,
            response_time: None,
            ambiguous: false,
            named: None,
            bytes,
        }
    }

    /// Pairs a valid frame with what went before, and names its values.
    fn follow(&mut self, frame: &mut Overheard, ended: Duration) {
        let pdu = frame::pdu_of(&frame.bytes).to_vec();
        if frame.role == Role::Reply {
            self.pair(frame, &pdu);
        } else if frame.address != Address::BROADCAST {
            frame.answered = Some(false);
            self.pairing.request(frame.address, &pdu, ended);
        }
        frame.named = self.namer.name(frame.address, &frame.message, &pdu);
    }

    /// Gives the data of a reply with no request the start that the user stated.
    fn place_as_assumed(&self, message: &mut Message, pdu: &[u8]) {
        let (Message::Data(None, data), Some(start)) = (&*message, self.assumed_start) else {
            return;
        };
        let read = [&pdu[..1], &start.to_be_bytes(), &[0, 1]].concat();
        let Message::Read(first) = self.layouts.explain(&read, Role::Request) else { return };
        let count = if first.table().holds_bits() {
            data.len() * 8
        } else {
            data.len() / first.table().cell_size()
        };
        if let Some(span) = Span::new(first.table(), start, count) {
            *message = Message::Data(Some(span), span.data_in(pdu));
        }
    }

    fn pair(&mut self, reply: &mut Overheard, pdu: &[u8]) {
        let Some(paired) = self.pairing.reply(reply.address, pdu, reply.at) else {
            return self.place_as_assumed(&mut reply.message, pdu);
        };
        (reply.address, reply.ambiguous) = (paired.address, !paired.is_certain);
        if let Some(request) = self.held.first_mut().filter(|_| paired.is_latest) {
            request.answered = Some(true);
        }
        if paired.is_certain {
            let request = self.layouts.explain(paired.request.pdu(), Role::Request);
            if let (Message::Read(span), Message::Data(..)) = (&request, &reply.message) {
                reply.message = Message::Data(Some(*span), span.data_in(pdu));
            }
            (reply.response_time, reply.answers) = (Some(paired.latency), Some(request));
        }
    }
}
