//! One try of one request on an RTU line: silence, sending, and listening.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::arrivals::{Arrivals, Echo, Heard, Outcome};
use super::handover::Handover;
use super::ledger::{Ledger, Owed, Transaction};
use super::{Monitor, Target, Traffic, Trouble};
use crate::frame::{self, CrcOrder, Exception, Expected, Finder, Found, Match, Request};
use crate::transport::{Deadline, Line, LineSettings, Port, PortError};

/// A pause that outlasts the 16 ms for which a USB adapter holds bytes back.
const BURST_PAUSE: Duration = Duration::from_millis(25);

pub struct Wire {
    port: Port,
    line: Option<Line>,
    monitor: Arc<Monitor>,
    finder: Finder,
    pub(super) arrivals: Arrivals,
    /// When the last byte, ours or anyone's, was on the line.
    busy_until: Instant,
    /// The pause that the last device to answer needs after its reply.
    pause_after: Duration,
    /// The try that is being waited for.
    awaited: Option<(Transaction, Expected)>,
    transactions: Transaction,
    pub(super) ledger: Ledger,
    pub(super) echo: Echo,
    handover: Option<Handover>,
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.handover.iter().for_each(|handover| handover.leave(&self.ledger.recent()));
    }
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
            handover: None,
        }
    }

    pub async fn open(&mut self, settings: LineSettings) -> Result<&mut Line, PortError> {
        let line = match self.line.take() {
            Some(line) => line,
            None => {
                let line = self.port.open(settings).await?;
                // Another command may have just ended, and this may be another adapter.
                (self.busy_until, self.echo) = (Instant::now(), Echo::Unknown);
                self.handover =
                    self.port.identity().and_then(|identity| Handover::for_port(&identity));
                self.ledger.inherit(self.handover.as_ref().map(Handover::take).unwrap_or_default());
                line
            }
        };
        Ok(self.line.insert(line))
    }

    pub(super) fn begin(&mut self) -> Transaction {
        self.transactions += 1;
        self.transactions
    }

    pub(super) fn take_heard(&mut self) -> Heard {
        let leftovers = self.finder.leftovers();
        self.monitor.saw(Traffic::Ignored, &leftovers);
        self.finder.restart(None);
        std::mem::take(&mut self.arrivals).into_heard(&leftovers)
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
        let undecided = target.crc.is_open() && CrcOrder::is_moot(&sent);
        let expected = Expected {
            address: target.address,
            shape: request.shape().clone(),
            order: Some(order).filter(|_| !undecided),
        };
        // Entered first, since a send that fails may still have reached the device.
        let due = Instant::now() + target.timeout;
        self.ledger.enter(
            target.line.dialect(),
            Owed { request: request.clone(), reply: expected.clone(), transaction, due },
        );
        self.transmit(target, &sent).await?;
        let sent_at = self.busy_until;
        self.awaited = Some((transaction, expected.clone()));
        let listened = self.await_reply(target, &expected).await;
        self.awaited = None;
        listened?;

        let outcome = self.arrivals.judge(&self.finder, &mut self.echo, &sent, &expected);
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
            let over = self.arrivals.may_be_all() && !self.finder.is_midway();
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
        self.arrivals.keep(&chunk[..count]);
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
