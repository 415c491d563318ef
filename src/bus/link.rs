//! A link sends a frame and yields what arrives. It never decides what to send next.

use std::time::Duration;

use tokio::time::Instant;

use super::arrivals::{Arrivals, Heard, Try};
use super::channel::{Channel, KeepAlive, Received};
use super::error::ReplyError;
use super::rtu::{Echo, Rtu};
use super::target::Target;
use super::tcp::Tcp;
use crate::frame::{self, MAX_FRAME};
use crate::transport::{Deadline, PortError};

/// How long a gateway that hangs up after each reply gets to do so.
const HANG_UP_TIME: Duration = Duration::from_millis(50);

enum Framing {
    Rtu(Rtu),
    Tcp(Tcp),
}

pub struct Link {
    pub channel: Channel,
    framing: Framing,
    /// Since the last try began.
    pub arrivals: Arrivals,
    claim: u64,
}

impl Link {
    pub fn new(channel: Channel) -> Self {
        let framing = if channel.is_modbus_tcp() {
            Framing::Tcp(Tcp::default())
        } else {
            Framing::Rtu(Rtu::default())
        };
        Self { channel, framing, arrivals: Arrivals::default(), claim: 0 }
    }

    pub async fn open(&mut self, target: &Target) -> Result<(), PortError> {
        self.channel.open(target).await?;
        if std::mem::replace(&mut self.claim, self.channel.claims) != self.channel.claims
            && let Framing::Rtu(rtu) = &mut self.framing
        {
            // It may be another adapter now.
            *rtu = Rtu::default();
        }
        Ok(())
    }

    /// Whether a write could be misjudged or lost for want of knowing the link: an echo looks like
    /// an acknowledgement, and a gateway may be about to hang up.
    pub fn is_unproven(&self) -> bool {
        let echo_unknown = matches!(&self.framing, Framing::Rtu(rtu) if rtu.echo == Echo::Unknown);
        let Channel { keep_alive, replies, .. } = self.channel;
        let fresh = match keep_alive {
            KeepAlive::Unknown => replies <= 1,
            KeepAlive::StaysOpen => replies == 0,
            KeepAlive::HangsUp => false,
        };
        echo_unknown || self.channel.is_gateway() && fresh
    }

    pub fn take_heard(&mut self) -> Heard {
        let arrivals = std::mem::take(&mut self.arrivals);
        match &mut self.framing {
            Framing::Rtu(rtu) => rtu.take_heard(arrivals),
            Framing::Tcp(_) => Heard {
                garbled: arrivals.reply_error.is_some_and(|reply_error| reply_error.is_garbled()),
                senders: arrivals.senders,
                ..Heard::default()
            },
        }
    }

    /// Takes in one chunk. False at the deadline, or if there is no connection.
    async fn receive(&mut self, deadline: Deadline) -> Result<bool, PortError> {
        let mut chunk = [0; 2 * MAX_FRAME];
        let Received::Bytes(count) = self.channel.receive(&mut chunk, deadline).await? else {
            return Ok(false);
        };
        let frames_before = self.arrivals.senders.len();
        match &mut self.framing {
            Framing::Rtu(rtu) => {
                rtu.take_in(&mut self.channel, &mut self.arrivals, &chunk[..count])
            }
            Framing::Tcp(tcp) => {
                tcp.take_in(&mut self.channel, &mut self.arrivals, &chunk[..count])
            }
        }
        if self.arrivals.senders.len() > frames_before {
            self.channel.update_note();
        }
        Ok(true)
    }

    /// With `for_a_reply`, only until one that the ledger expects has come.
    pub async fn listen_until(
        &mut self,
        deadline: Instant,
        for_a_reply: bool,
    ) -> Result<(), PortError> {
        let frames_before = self.arrivals.senders.len();
        while self.receive(Deadline::Loose(deadline)).await? && Instant::now() < deadline {
            if for_a_reply && self.arrivals.senders.len() > frames_before {
                return Ok(());
            }
        }
        if self.channel.line.is_none() {
            tokio::time::sleep_until(deadline).await;
        }
        Ok(())
    }

    /// Opens the port, and waits for the silence that `target` needs. False if it never came.
    pub async fn await_quiet(&mut self, target: &Target) -> Result<bool, PortError> {
        // A try that was dropped midway is awaited no longer.
        self.arrivals.awaited = None;
        if self.channel.keep_alive == KeepAlive::HangsUp && self.channel.replies > 0 {
            self.receive(Deadline::Loose(Instant::now() + HANG_UP_TIME)).await?;
        }
        self.open(target).await?;
        if let Some(due) =
            self.channel.awaited_until.take().filter(|_| !self.channel.is_modbus_tcp())
        {
            self.listen_until(due, true).await?;
        }
        let longest_frame = target.line.time_for(MAX_FRAME);
        let give_up = Instant::now().max(self.channel.busy_until) + target.timeout + longest_frame;
        loop {
            let quiet = match &self.framing {
                Framing::Rtu(rtu) => target.quiet_before().max(rtu.pause_needed()),
                // The gateway keeps the standard's silence, but cannot know of a device that needs more.
                Framing::Tcp(_) => target.gap.unwrap_or(target.silence),
            };
            if !self
                .receive(Deadline::Sharp(
                    self.channel.busy_until + quiet.max(self.channel.pause_after),
                ))
                .await?
            {
                // A gateway may have hung up meanwhile.
                return self.open(target).await.map(|()| true);
            }
            if Instant::now() > give_up {
                return Ok(false);
            }
        }
    }

    /// Sends on a line that is quiet. What came is in `arrivals`, and this is how long the reply
    /// took to begin.
    pub async fn exchange(&mut self, attempt: &Try<'_>) -> Result<Duration, PortError> {
        let started = Instant::now();
        let done = match &mut self.framing {
            Framing::Rtu(rtu) => rtu.exchange(&mut self.channel, &mut self.arrivals, attempt).await,
            Framing::Tcp(tcp) => tcp.exchange(&mut self.channel, &mut self.arrivals, attempt).await,
        };
        (self.arrivals.awaited, self.channel.awaited_until) = (None, None);
        done?;
        match &self.arrivals.reply_error {
            _ if self.arrivals.reply.is_some() => self.arrivals.reply_error = None,
            Some(reply_error) => {
                self.channel.monitor.failed(reply_error.is_garbled());
                if self.arrivals.damaged && self.arrivals.senders.is_empty() {
                    self.channel.ledger.note_damaged(self.channel.station(attempt.target));
                }
                if reply_error.is_absence() {
                    self.channel.pause_after = Duration::ZERO;
                }
            }
            None => {}
        }
        let bytes = attempt.request.pdu().len() + self.arrivals.reply.as_ref().map_or(0, Vec::len);
        Ok(started
            .elapsed()
            .saturating_sub(attempt.target.line.time_for(bytes + 2 * frame::ENVELOPE)))
    }

    /// For an RTU frame that nothing answers.
    pub async fn send_only(&mut self, frame: &[u8]) -> Result<(), PortError> {
        match &mut self.framing {
            Framing::Rtu(rtu) => rtu.send(&mut self.channel, frame).await,
            Framing::Tcp(_) => Ok(()),
        }
    }

    pub fn fail_for_noise(&mut self) {
        self.channel.monitor.failed(true);
        self.arrivals =
            Arrivals { reply_error: Some(ReplyError::NeverQuiet), ..Arrivals::default() };
    }
}
