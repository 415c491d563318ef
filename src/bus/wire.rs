//! One try of one request on an RTU line: silence, sending, and listening.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::ledger::{Ledger, Owed, Transaction};
use super::{Monitor, Target, Traffic, Trouble};
use crate::frame::{
    self, Address, CrcOrder, Exception, Expected, Finder, Found, Match, Request, Survey,
};
use crate::transport::{Deadline, Line, LineSettings, Port, PortError};

/// A pause that outlasts the 16 ms for which a USB adapter holds bytes back.
const BURST_PAUSE: Duration = Duration::from_millis(25);
/// Fewer stray bytes than this cannot be a damaged echo or reply.
const FEW_BYTES: usize = 4;
/// Enough of one try's bytes for an echo and a reply, with noise around them.
const RECEIVED_KEPT: usize = 4 * frame::MAX_FRAME;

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

/// What has come since the last request went out.
#[derive(Default)]
struct Arrivals {
    received: Vec<u8>,
    echoed: bool,
    damaged: bool,
    senders: Vec<(Address, CrcOrder)>,
    /// A reply came that could answer the last request, or an earlier one just like it.
    lookalike: bool,
    late_refusal: bool,
    reply: Option<Vec<u8>>,
}

pub struct Wire {
    port: Port,
    line: Option<Line>,
    monitor: Arc<Monitor>,
    finder: Finder,
    arrivals: Arrivals,
    /// When the last byte, ours or anyone's, was on the line.
    busy_until: Instant,
    /// The pause that the last device to answer needs after its reply.
    pause_after: Duration,
    /// The try that is being waited for.
    awaited: Option<(Transaction, Expected)>,
    transactions: Transaction,
    pub(super) ledger: Ledger,
    pub(super) echo: Echo,
}

impl Wire {
    pub fn new(port: Port, monitor: Arc<Monitor>) -> Self {
        Self {
            port,
            line: None,
            monitor,
            finder: Finder::default(),
            arrivals: Arrivals::default(),
            busy_until: Instant::now(),
            pause_after: Duration::ZERO,
            awaited: None,
            transactions: 0,
            ledger: Ledger::default(),
            echo: Echo::Unknown,
        }
    }

    pub async fn open(&mut self, settings: LineSettings) -> Result<&mut Line, PortError> {
        let line = match self.line.take() {
            Some(line) => line,
            None => {
                let line = self.port.open(settings).await?;
                // Another command may have just ended, and this may be another adapter.
                (self.busy_until, self.echo) = (Instant::now(), Echo::Unknown);
                line
            }
        };
        Ok(self.line.insert(line))
    }

    pub(super) fn begin(&mut self) -> Transaction {
        self.transactions += 1;
        self.transactions
    }

    /// The CRC order of a reply from `address` during the last try, if there was one.
    pub(super) fn order_heard_from(&self, address: Address) -> Option<CrcOrder> {
        self.arrivals
            .senders
            .iter()
            .rfind(|(sender, _)| *sender == address)
            .map(|(_, order)| *order)
    }

    pub(super) fn heard_a_late_refusal(&self) -> bool {
        self.arrivals.late_refusal
    }

    pub(super) fn take_heard(&mut self) -> Heard {
        let leftovers = self.finder.leftovers();
        self.monitor.saw(Traffic::Ignored, &leftovers);
        self.finder.restart(None);
        let (survey, arrivals) = (Survey::of(&leftovers), std::mem::take(&mut self.arrivals));
        Heard {
            senders: [arrivals.senders, survey.senders].concat(),
            garbled: arrivals.damaged || survey.stray_bytes >= FEW_BYTES,
        }
    }

    pub async fn idle_until(&mut self, deadline: Instant) -> Result<Heard, PortError> {
        self.take_heard();
        while self.receive(Deadline::Loose(deadline)).await? && Instant::now() < deadline {}
        Ok(self.take_heard())
    }

    /// Waits for the silence that `target` needs. False if the line never gave it.
    pub(super) async fn await_quiet(&mut self, target: &Target) -> Result<bool, PortError> {
        let configured = self.open(target.line).await?.configure(target.line);
        configured.inspect_err(|_| self.line = None)?;
        let quiet = target.quiet_before().max(self.pause_after);
        let longest_frame = target.line.time_for(frame::MAX_FRAME);
        let give_up = Instant::now().max(self.busy_until) + target.timeout + longest_frame;
        while self
            .receive(Deadline::Sharp(self.busy_until + quiet.max(self.pause_if_midway())))
            .await?
        {
            if Instant::now() > give_up {
                self.monitor.failed(Trouble::NeverQuiet);
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A frame that has begun is not over just because the adapter is between two bursts.
    fn pause_if_midway(&self) -> Duration {
        if self.finder.is_midway() { BURST_PAUSE } else { Duration::ZERO }
    }

    pub(super) async fn transmit(
        &mut self,
        target: &Target,
        frame: &[u8],
    ) -> Result<(), PortError> {
        self.monitor.saw(Traffic::Ignored, &self.finder.leftovers());
        self.finder.restart(Some(frame).filter(|_| self.echo != Echo::Absent));
        self.arrivals = Arrivals::default();
        self.pause_after = Duration::ZERO;
        self.monitor.saw(Traffic::Request, frame);
        let started = Instant::now();
        let sent = self.open(target.line).await?.send(frame).await;
        self.busy_until = Instant::now().max(started + target.line.time_for(frame.len()));
        sent.inspect_err(|_| self.line = None)
    }

    /// Sends on a line that is quiet, and waits for the reply.
    pub(super) async fn exchange(
        &mut self,
        target: &mut Target,
        request: &Request,
        order: CrcOrder,
        transaction: Transaction,
    ) -> Result<Outcome, PortError> {
        let sent = frame::seal(target.address, request.pdu(), order);
        let undecided = matches!(target.crc, super::Crc::Trying(_)) && CrcOrder::is_moot(&sent);
        let expected = Expected {
            address: target.address,
            shape: request.shape().clone(),
            order: Some(order).filter(|_| !undecided),
        };
        // Entered first, since a send that fails may still have reached the device.
        let due = Instant::now() + target.timeout;
        self.ledger.enter(target.line, Owed { reply: expected.clone(), transaction, due });
        self.transmit(target, &sent).await?;
        let sent_at = self.busy_until;
        self.awaited = Some((transaction, expected.clone()));
        let listened = self.await_reply(target, &expected).await;
        self.awaited = None;
        listened?;

        let outcome = self.judge(&sent, &expected);
        match &outcome {
            Outcome::Reply(reply) => {
                let began = sent_at + target.line.time_for(reply.len());
                target.slowest = target.slowest.max(began.elapsed());
                self.pause_after = target.quiet_after();
            }
            Outcome::Failed(trouble) => self.monitor.failed(*trouble),
            Outcome::EchoOrReply => {}
        }
        Ok(outcome)
    }

    async fn await_reply(&mut self, target: &Target, expected: &Expected) -> Result<(), PortError> {
        let first_byte_due = self.busy_until + target.timeout + target.line.time_for(1);
        let last_byte_due =
            first_byte_due + target.line.time_for(expected.shape.longest_frame()) + BURST_PAUSE;
        let pause = BURST_PAUSE + target.line.time_for(4);
        let mut dozed = false;
        while self.arrivals.reply.is_none() {
            if let (false, Some(missing), Some(line)) =
                (dozed, self.finder.missing_from(expected), &mut self.line)
            {
                line.doze_through(missing).await;
                dozed = true;
            }
            let open_ended = expected.shape.is_open_ended() && !self.finder.skipped().is_empty();
            let over =
                (self.arrivals.damaged || self.arrivals.lookalike || self.arrivals.late_refusal)
                    && !self.finder.is_midway();
            let deadline = if over || open_ended && self.open_ended_reply(expected).is_some() {
                last_byte_due.min(self.busy_until + pause)
            } else if self.finder.is_midway() {
                last_byte_due
            } else if open_ended {
                (self.busy_until + pause).clamp(first_byte_due, last_byte_due)
            } else {
                first_byte_due
            };
            if !self.receive(Deadline::Loose(deadline)).await? || Instant::now() > last_byte_due {
                break;
            }
        }
        if let Some(reply) = self.open_ended_reply(expected) {
            self.finder.restart(None);
            self.credit(reply.clone(), |owed| owed.open_ended_in(&reply).is_some());
        }
        Ok(())
    }

    fn open_ended_reply(&self, expected: &Expected) -> Option<Vec<u8>> {
        if !expected.shape.is_open_ended() || self.arrivals.reply.is_some() {
            return None;
        }
        expected.open_ended_in(&self.finder.leftovers()).map(<[u8]>::to_vec)
    }

    /// Says what the try came to, and learns from it whether the adapter echoes.
    fn judge(&mut self, sent: &[u8], expected: &Expected) -> Outcome {
        let leftovers = self.finder.leftovers();
        let echo_skipped = leftovers.windows(sent.len()).any(|window| window == sent);
        let echoed = self.arrivals.echoed || echo_skipped;
        let reply = self.arrivals.reply.take();
        let received = &self.arrivals.received;
        let is_reply_at = |at: usize| matches!(expected.compare(&received[at..]), Match::Whole(_));
        let unexplained = reply.is_none() && self.arrivals.senders.is_empty();
        if unexplained && self.echo == Echo::Unknown && (0..received.len()).any(is_reply_at) {
            return Outcome::EchoOrReply;
        }
        let survey = Survey::of(&leftovers);
        if echoed {
            self.echo = Echo::Present;
        } else if self.echo == Echo::Unknown && survey.stray_bytes < FEW_BYTES {
            self.echo = Echo::Absent;
        }
        if let Some(reply) = reply {
            return Outcome::Reply(reply);
        }
        let cut_short = leftovers.len() > 2 && self.finder.is_midway();
        Outcome::Failed(match survey.senders.first() {
            _ if survey.senders.iter().any(|(sender, _)| *sender == expected.address)
                && !echo_skipped
                && !self.arrivals.damaged =>
            {
                Trouble::WrongShape
            }
            _ if self.arrivals.damaged || cut_short && leftovers.len() < frame::MAX_FRAME => {
                Trouble::BadCrc
            }
            _ if self.order_heard_from(expected.address).is_some() => Trouble::Late,
            Some(&(other, _)) if other != expected.address => Trouble::OtherAddress(other),
            _ if echoed && (echo_skipped || survey.stray_bytes < FEW_BYTES) => Trouble::OnlyEcho,
            _ if leftovers.is_empty() => Trouble::Silence,
            _ => Trouble::Garbage,
        })
    }

    /// Takes in one chunk. False at the deadline.
    async fn receive(&mut self, deadline: Deadline) -> Result<bool, PortError> {
        let Some(line) = &mut self.line else {
            let (Deadline::Loose(at) | Deadline::Sharp(at)) = deadline;
            tokio::time::sleep_until(at).await;
            return Ok(false);
        };
        let (settings, mut chunk) = (line.settings(), [0; 2 * frame::MAX_FRAME]);
        let count = line.receive(&mut chunk, deadline).await.inspect_err(|_| self.line = None)?;
        if count == 0 {
            return Ok(false);
        }
        self.busy_until = self.busy_until.max(Instant::now());
        if self.arrivals.received.len() < RECEIVED_KEPT {
            self.arrivals.received.extend(&chunk[..count]);
        }
        self.finder.push(&chunk[..count]);
        while let Some(found) = self.finder.next(|bytes| self.ledger.compare(settings, bytes)) {
            match found {
                Found::Echo(echo) => {
                    self.arrivals.echoed = true;
                    self.monitor.saw(Traffic::Echo, &echo);
                }
                Found::Damaged => self.arrivals.damaged = true,
                Found::Reply(reply) => {
                    let whole = Match::Whole(reply.len());
                    self.credit(reply.clone(), |owed| owed.compare(&reply) == whole);
                }
            }
        }
        Ok(true)
    }

    fn credit(&mut self, reply: Vec<u8>, fits: impl Fn(&Expected) -> bool) {
        let Some(line) = self.line.as_ref().map(Line::settings) else { return };
        let Some(owed) = self.ledger.settle(line, &reply, &fits) else { return };
        let order = owed.reply.order.or(CrcOrder::of(&reply)).unwrap_or(CrcOrder::Little);
        self.arrivals.senders.push((owed.reply.address, order));
        match &self.awaited {
            Some((awaited, _)) if *awaited == owed.transaction && self.arrivals.reply.is_none() => {
                self.monitor.saw(Traffic::Reply, &reply);
                // The request has ended, even if it went faster than its baud rate suggests.
                self.busy_until = Instant::now();
                self.arrivals.reply = Some(reply);
            }
            awaited => {
                self.monitor.saw(Traffic::Late, &reply);
                self.arrivals.late_refusal |= Exception::in_reply(frame::pdu_of(&reply)).is_some();
                self.arrivals.lookalike |=
                    awaited.as_ref().is_some_and(|(_, mine)| *mine == owed.reply);
            }
        }
    }
}
