//! RTU frames, on a serial port or through a converter: sending one, and finding what arrives.

use std::time::Duration;

use super::arrivals::{Arrivals, Heard, Try};
use super::channel::{BURST_PAUSE, Channel, Received};
use super::error::{ReplyError, UnexpectedReply};
use super::tape::Traffic;
use crate::frame::{self, Address, CrcOrder, Expected, Finder, Found, MAX_FRAME, Match, Survey};
use crate::transport::{Deadline, PortError};

/// Fewer stray bytes than this cannot be a damaged echo or reply.
const FEW_BYTES: usize = 4;
/// Enough of one try's bytes for an echo and a reply, with noise around them.
const RECEIVED_KEPT: usize = 4 * MAX_FRAME;

/// Whether the adapter hears its own transmissions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Echo {
    #[default]
    Unknown,
    Present,
    Absent,
}

#[derive(Default)]
pub struct Rtu {
    pub echo: Echo,
    finder: Finder,
    /// Since the last request.
    received: Vec<u8>,
    echoed: bool,
    /// How many bytes had been passed over when the last frame ended.
    skipped_before: usize,
    /// What a converter sent before the first request, for as long as it has passed on no reply.
    greeting: Option<Vec<u8>>,
}

impl Rtu {
    fn restart(&mut self, sent: Option<&[u8]>) {
        self.finder.restart(sent.filter(|_| self.echo != Echo::Absent));
        self.received.clear();
        (self.echoed, self.skipped_before) = (false, 0);
    }

    /// Bytes that make no known frame may be one that goes on after the adapter's next burst. A
    /// driver that turns off leaves a byte or two, which start none.
    pub fn pause_needed(&self) -> Duration {
        let stray =
            self.finder.skipped().split_off(self.skipped_before.min(self.finder.skipped().len()));
        let is_glitch = stray.len() <= 2 && stray.iter().all(|byte| matches!(byte, 0x00 | 0xFF));
        if self.finder.is_midway() || !is_glitch { BURST_PAUSE } else { Duration::ZERO }
    }

    pub fn take_heard(&mut self, arrivals: Arrivals) -> Heard {
        let survey = Survey::of(&self.finder.leftovers());
        self.restart(None);
        Heard {
            garbled: arrivals.damaged || survey.stray_bytes >= FEW_BYTES,
            senders: [arrivals.senders, survey.senders].concat(),
            ..Heard::default()
        }
    }

    pub fn take_in(&mut self, channel: &mut Channel, arrivals: &mut Arrivals, chunk: &[u8]) {
        if self.received.len() < RECEIVED_KEPT {
            self.received.extend(chunk);
        }
        self.finder.push(chunk);
        while let Some(found) =
            self.finder.next(|bytes| channel.ledger.compare(channel.dialect(), bytes))
        {
            match found {
                Found::Echo(echo) => {
                    self.echoed = true;
                    channel.tape.show_frame(Traffic::Echo, &echo, self.finder.held());
                }
                Found::Damaged => arrivals.damaged = true,
                Found::Reply(reply) => {
                    self.skipped_before = self.finder.skipped().len();
                    self.book(channel, arrivals, &reply, |owed| {
                        owed.compare(&reply) == Match::Whole(reply.len())
                    });
                }
            }
        }
    }

    fn book(
        &self,
        channel: &mut Channel,
        arrivals: &mut Arrivals,
        reply: &[u8],
        fits: impl Fn(&Expected) -> bool,
    ) {
        let order = CrcOrder::of(reply).unwrap_or(CrcOrder::Little);
        let is_reply = arrivals.book(channel, Address(reply[0]), frame::pdu_of(reply), order, fits)
            == Some(true);
        arrivals.order_is_moot &= !is_reply || CrcOrder::is_moot(reply);
        channel.tape.show_frame(
            if is_reply { Traffic::Reply } else { Traffic::Late },
            reply,
            self.finder.held(),
        );
    }

    pub async fn send(&mut self, channel: &mut Channel, frame: &[u8]) -> Result<(), PortError> {
        if channel.is_gateway() {
            let greeting = self.greeting.get_or_insert_with(|| self.finder.leftovers());
            greeting.truncate(if channel.replies == 0 { MAX_FRAME } else { 0 });
        }
        self.restart(Some(frame));
        channel.send(Traffic::Request, frame).await
    }

    /// Sends on a line that is quiet, and waits for the reply.
    pub async fn exchange(
        &mut self,
        channel: &mut Channel,
        arrivals: &mut Arrivals,
        attempt: &Try<'_>,
    ) -> Result<(), PortError> {
        let sent = frame::seal(attempt.target.address, attempt.request.pdu(), attempt.order);
        let undecided = attempt.order_is_open && CrcOrder::is_moot(&sent);
        let expected = arrivals.begin(channel, attempt, Some(attempt.order).filter(|_| !undecided));
        arrivals.order_is_moot = undecided;
        self.send(channel, &sent).await?;
        self.await_reply(channel, arrivals, attempt, &expected).await?;
        if let Some(reply) = self.open_ended_reply(arrivals, &expected) {
            self.finder.restart(None);
            self.book(channel, arrivals, &reply, |owed| owed.open_ended_in(&reply).is_some());
        }
        self.judge(arrivals, attempt, &sent, &expected);
        Ok(())
    }

    async fn await_reply(
        &mut self,
        channel: &mut Channel,
        arrivals: &mut Arrivals,
        attempt: &Try<'_>,
        expected: &Expected,
    ) -> Result<(), PortError> {
        let line = attempt.target.line;
        let whole_reply = line.time_for(expected.shape.longest_frame());
        // A converter may hold a frame back until it has all of it.
        let first_byte_due = channel.busy_until
            + attempt.wait
            + if channel.is_gateway() { whole_reply } else { line.time_for(1) };
        let last_byte_due = first_byte_due + whole_reply + BURST_PAUSE;
        let (pause, mut dozed, mut chunk) =
            (BURST_PAUSE + line.time_for(4), false, [0; 2 * MAX_FRAME]);
        while !arrivals.is_over() {
            if let (false, Some(missing), Some(line)) =
                (dozed, self.finder.missing_from(expected), &mut channel.line)
            {
                line.doze_through(missing).await;
                dozed = true;
            }
            let open_ended = expected.shape.is_open_ended() && !self.finder.skipped().is_empty();
            let may_be_all = (arrivals.damaged || arrivals.lookalike) && !self.finder.is_midway();
            let deadline = if may_be_all
                || open_ended && self.open_ended_reply(arrivals, expected).is_some()
            {
                last_byte_due.min(channel.busy_until + pause)
            } else if self.finder.is_midway() {
                last_byte_due
            } else if open_ended {
                (channel.busy_until + pause).clamp(first_byte_due, last_byte_due)
            } else {
                first_byte_due
            };
            match channel.receive(&mut chunk, Deadline::Loose(deadline)).await? {
                Received::Bytes(count) => self.take_in(channel, arrivals, &chunk[..count]),
                Received::Deadline => break,
                Received::HungUp => arrivals.reply_error = Some(ReplyError::HungUp),
            }
            if tokio::time::Instant::now() > last_byte_due {
                break;
            }
        }
        Ok(())
    }

    fn open_ended_reply(&self, arrivals: &Arrivals, expected: &Expected) -> Option<Vec<u8>> {
        if !expected.shape.may_end_anywhere() || arrivals.reply.is_some() {
            return None;
        }
        expected.open_ended_in(&self.finder.leftovers()).map(<[u8]>::to_vec)
    }

    /// Says what the try came to, and learns from it whether the adapter echoes.
    fn judge(&mut self, arrivals: &mut Arrivals, attempt: &Try, sent: &[u8], expected: &Expected) {
        let is_reply_at =
            |at: usize| matches!(expected.compare(&self.received[at..]), Match::Whole(_));
        if self.echo == Echo::Unknown
            && arrivals.senders.is_empty()
            && !arrivals.is_over()
            && (0..self.received.len()).any(is_reply_at)
        {
            (arrivals.echo_or_reply, arrivals.reply_error) = (true, Some(ReplyError::OnlyEcho));
            return;
        }
        let mut leftovers = self.finder.leftovers();
        // An echo is among them if none was looked for. But a reply may equal a request that is no read.
        let could_be_reply =
            self.echo == Echo::Absent && !matches!(sent[1], 1..=4) && arrivals.reply.is_none();
        if let Some(at) = leftovers
            .windows(sent.len())
            .position(|window| window == sent)
            .filter(|_| !could_be_reply)
        {
            leftovers.drain(at..at + sent.len());
            self.echoed = true;
        }
        let survey = Survey::of(&leftovers);
        if self.echoed {
            self.echo = Echo::Present;
        } else if self.echo == Echo::Unknown
            && survey.stray_bytes < FEW_BYTES
            && arrivals.reply_error != Some(ReplyError::HungUp)
        {
            self.echo = Echo::Absent;
        }
        let said_something =
            arrivals.reply_error == Some(ReplyError::HungUp) && leftovers.len() >= FEW_BYTES;
        if arrivals.reply.is_none() && (arrivals.reply_error.is_none() || said_something) {
            arrivals.reply_error =
                Some(self.reply_error(arrivals, attempt, &leftovers, &survey, expected));
        }
    }

    fn reply_error(
        &self,
        arrivals: &Arrivals,
        attempt: &Try,
        leftovers: &[u8],
        survey: &Survey,
        expected: &Expected,
    ) -> ReplyError {
        let misfit = frame::sound_frame_in(leftovers, expected).map(|bytes| UnexpectedReply {
            bytes: bytes.to_vec(),
            sender: Address(bytes[0]),
            pdu: frame::pdu_of(bytes).to_vec(),
            request: attempt.request.clone(),
            other_order: CrcOrder::of(bytes).filter(|_| !attempt.order.holds_for(bytes)),
        });
        let cut_short = self.finder.is_midway() && (3..MAX_FRAME).contains(&leftovers.len());
        match misfit.map(Box::new) {
            Some(misfit) if misfit.sender == expected.address => ReplyError::WrongShape(misfit),
            _ if arrivals.damaged || cut_short => ReplyError::BadCrc,
            _ if arrivals.order_heard_from(attempt.target.address).is_some() => ReplyError::Late,
            Some(misfit) => ReplyError::OtherAddress(misfit),
            None if survey.stray_bytes < FEW_BYTES
                && !(survey.senders.is_empty() && arrivals.senders.is_empty()) =>
            {
                ReplyError::OtherTraffic
            }
            None if self.echoed && survey.stray_bytes < FEW_BYTES => ReplyError::OnlyEcho,
            None if survey.stray_bytes == 0 => self
                .greeting
                .clone()
                .filter(|bytes| bytes.len() >= FEW_BYTES)
                .map_or(ReplyError::Silence, ReplyError::Greeting),
            None => ReplyError::Garbage,
        }
    }
}
