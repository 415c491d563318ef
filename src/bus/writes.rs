//! Requests that are sent once at most.

use std::time::Duration;

use tokio::time::Instant;
use tracing::Instrument;

use super::channel::KeepAlive;
use super::error::{BusError, ReplyError, UnexpectedReply, WriteError};
use super::exchange::Patience;
use super::master::{Bus, unless_refused};
use super::target::Target;
use crate::frame::{Address, Request};
use crate::transport::PortError;

/// Time for every device to act on a broadcast (Modbus over Serial Line 1.02, 2.4.1).
const TURNAROUND: Duration = Duration::from_millis(100);

/// How long a server that has all the clients it takes may need to say so.
const REJECTION_TIME: Duration = Duration::from_millis(50);
const CONNECTIONS_TRIED: u32 = 10;

/// Whether a write goes out to a device that has stopped answering reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    IfAnswering,
    /// The same, and without sitting out the time of quiet.
    IfAnsweringNow,
    Regardless,
    /// `clear_way` has just been called for it.
    WayIsClear,
}

fn span(target: &Target, request: &Request) -> tracing::Span {
    tracing::debug_span!("write", address = target.address.0, request = request.pdu())
}

impl Bus {
    /// Where each request takes a connection of its own, a write must not go into one that is
    /// closing. False if the line never went quiet.
    async fn await_connection(&mut self, target: &Target) -> Result<bool, PortError> {
        if self.link.channel.keep_alive == KeepAlive::HangsUp {
            if self.link.channel.replies > 0 {
                self.link.channel.hang_up();
            }
            for _ in 0..CONNECTIONS_TRIED {
                self.link.open(target).await?;
                self.link.listen_until(Instant::now() + REJECTION_TIME, false).await?;
                if self.link.channel.line.is_some() {
                    break;
                }
            }
        }
        self.link.await_quiet(target).await
    }

    async fn await_quiet(&mut self, target: &Target) -> Result<(), WriteError> {
        match self.await_connection(target).await {
            Ok(true) => Ok(()),
            Ok(false) => Err(WriteError::NotDone(BusError::NoReply {
                reply_error: ReplyError::NeverQuiet,
                tries: 1,
            })),
            Err(lost) => Err(WriteError::NotDone(lost.into())),
        }
    }

    /// Sends the reads that must go before `request`, for its reply to be told from others.
    pub async fn clear_way(
        &mut self,
        target: &Target,
        request: &Request,
        urgency: Urgency,
    ) -> Result<(), BusError> {
        if urgency == Urgency::WayIsClear {
            return Ok(());
        }
        let patience = Patience { hurried: urgency != Urgency::IfAnswering, ..Patience::default() };
        match self
            .exchange(target, request, patience)
            .run(true)
            .instrument(span(target, request))
            .await
        {
            Err(BusError::NoReply { .. }) if urgency == Urgency::Regardless => Ok(()),
            cleared => cleared.map(drop),
        }
    }

    /// The reply to a request that is sent once at most.
    pub async fn send_once(
        &mut self,
        target: &Target,
        request: &Request,
        urgency: Urgency,
    ) -> Result<Vec<u8>, WriteError> {
        self.clear_way(target, request, urgency).await.map_err(WriteError::NotDone)?;
        self.await_quiet(target).await?;
        let sent = self.try_once(target, request).instrument(span(target, request)).await;
        let (reply, reply_error) =
            (self.link.arrivals.reply.take(), self.link.arrivals.reply_error.take());
        let held = self.port().is_gateway()
            && reply.is_none()
            && reply_error != Some(ReplyError::GatewayGaveUp);
        let learned = self.learned.entry(self.key(target)).or_default();
        (learned.write_may_be_held, learned.write_may_be_repeated) = (held, sent == Ok(true));
        sent.map_err(|lost| WriteError::Unknown(lost.into()))?;
        let no_reply =
            BusError::NoReply { reply_error: reply_error.unwrap_or(ReplyError::Silence), tries: 1 };
        unless_refused(reply.ok_or(WriteError::Unknown(no_reply))?, request)
            .map_err(WriteError::NotDone)
    }

    /// Sends a write once, and checks that the reply acknowledges that very write.
    pub async fn write(
        &mut self,
        target: &Target,
        request: &Request,
        urgency: Urgency,
    ) -> Result<(), WriteError> {
        let pdu = self.send_once(target, request, urgency).await?;
        if request.is_acknowledged_by(&pdu) {
            return Ok(());
        }
        let misfit = UnexpectedReply {
            bytes: self.seal(target, &pdu),
            sender: target.address,
            pdu,
            request: request.clone(),
            other_order: None,
        };
        Err(WriteError::Unknown(BusError::NoReply {
            reply_error: ReplyError::WrongShape(Box::new(misfit)),
            tries: 1,
        }))
    }

    /// Whether a write to `target` is one to everybody. Behind Modbus TCP, unit 0 may be a device.
    pub fn is_broadcast(&self, target: &Target) -> bool {
        target.address == Address::BROADCAST && self.slowest(target).is_none()
    }

    /// Sends to address 0. Only behind Modbus TCP can there be a reply.
    pub async fn broadcast(
        &mut self,
        target: &Target,
        request: &Request,
    ) -> Result<Option<Vec<u8>>, WriteError> {
        self.await_quiet(target).await?;
        let unknown = |error: PortError| WriteError::Unknown(error.into());
        if self.link.channel.is_modbus_tcp() {
            self.try_once(target, request).await.map_err(unknown)?;
            let reply = self.link.arrivals.reply.take().map(|reply| unless_refused(reply, request));
            return reply.transpose().map_err(WriteError::NotDone);
        }
        let frame = self.seal(target, request.pdu());
        let done_at = Instant::now() + target.line.time_for(frame.len()) + TURNAROUND;
        self.link.channel.pause_after = TURNAROUND;
        self.link.send_only(&frame).await.map_err(unknown)?;
        self.link.listen_until(done_at, false).await.map(|()| None).map_err(unknown)
    }
}
