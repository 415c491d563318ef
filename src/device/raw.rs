//! Registers, coils and frames of a device that needs no profile.

use std::sync::Arc;

use super::apply::{check_broadcast_order, unconfirmed};
use super::{Outcome, Overrides, Stop, explain};
use crate::bus::{Bus, BusError, Target, Urgency, WriteError, fences_from};
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Address, CrcOrder, Exception, Layouts, Message, Request, Role, Span};
use crate::profile::Profile;

pub(super) fn broadcast_unconfirmed() -> Error {
    Error::new(ErrorKind::Unconfirmed, "a broadcast gets no reply, so it stays unconfirmed")
        .with_help("read each device to see whether it took the value.")
}

#[derive(Debug, Clone, PartialEq)]
pub struct RawWrite {
    /// What was there, if it could be read.
    pub old: Option<Vec<u8>>,
    pub outcome: Outcome,
    pub failure: Option<Error>,
}

pub struct RawDevice {
    pub target: Target,
    /// Gives line settings and limits, if the user named one.
    pub profile: Option<Arc<Profile>>,
    presumed_order: Option<CrcOrder>,
}

impl RawDevice {
    pub fn new(
        profile: Option<Arc<Profile>>,
        address: Option<Address>,
        overrides: &Overrides,
    ) -> Result<Self> {
        let target = overrides.target(profile.as_deref(), address);
        if target.address == Address::BROADCAST {
            check_broadcast_order(target.crc)?;
        }
        Ok(Self { presumed_order: target.crc.guess(), target, profile })
    }

    fn explain(&self, bus: &Bus, error: BusError) -> Error {
        explain(error, bus.port(), &self.target, self.profile.as_deref())
    }

    pub fn take_notice(&mut self) -> Option<String> {
        super::advice::crc_notice("the device", &self.target, &mut self.presumed_order)
    }

    /// An unknown device that misses a read gets a retry, but a write has only one chance.
    fn take_care(&mut self) {
        if self.profile.is_none() {
            self.target.silence = Target::CAUTIOUS_SILENCE;
        }
    }

    /// Without a profile, the only addresses known to be safe to read are those asked for.
    fn fence_within(&mut self, span: Span) {
        if self.profile.is_none() {
            self.target.fences = fences_from((1..=4).filter_map(|count| span.pieces(count).next()));
        }
    }

    /// Reads in pieces of at most `limit` that never cut a value of `step` addresses, and in
    /// smaller ones if the device refuses the count.
    pub async fn read(
        &mut self,
        bus: &mut Bus,
        span: Span,
        step: u16,
        limit: Option<u16>,
    ) -> Result<Vec<u8>> {
        let known = self.profile.as_ref().map(|profile| profile.protocol.max_read(span.table()));
        let most = span.table().max_read();
        let mut size = limit.or(known).unwrap_or(most).min(most);
        let (mut data, mut rest) = (Vec::new(), Some(span));
        self.fence_within(span);
        while let Some(piece) =
            rest.and_then(|rest| rest.pieces((size / step).max(1) * step).next())
        {
            match bus.read(&mut self.target, piece).await {
                Ok(more) => {
                    data.extend(more);
                    let left = usize::from(span.last() - piece.last());
                    rest = piece
                        .last()
                        .checked_add(1)
                        .and_then(|next| Span::new(span.table(), next, left));
                }
                Err(BusError::Refused(Exception::VALUE, _)) if piece.count() > step.into() => {
                    size = piece.count() as u16 / 2;
                }
                Err(error) => return Err(self.explain(bus, error)),
            }
            self.take_care();
        }
        Ok(data)
    }

    /// What `span` holds, or `None` if the device refuses to tell. This read also shows whether
    /// the adapter echoes, which must be known before a write.
    async fn peek(&mut self, bus: &mut Bus, span: Span) -> Result<Option<Vec<u8>>> {
        match self.read(bus, span, 1, None).await {
            Err(error) if error.kind() == ErrorKind::Exception => Ok(None),
            read => read.map(Some),
        }
    }

    pub async fn ping(&mut self, bus: &mut Bus) -> Result<()> {
        bus.ping(&mut self.target).await.map_err(|error| self.explain(bus, error))
    }

    /// One request, by `function` if the user chose one. A write is never split, since half of it
    /// could take effect.
    pub fn write_request(&self, span: Span, data: &[u8], function: Option<u8>) -> Result<Request> {
        let (table, limit) = (span.table(), span.table().max_write());
        if !table.is_writable() {
            return Err(Error::invalid(format!("table {} is read-only", table.name()))
                .with_help("write holding or coil."));
        }
        if span.count() > limit.into() {
            return Err(Error::invalid(format!(
                "one write takes at most {limit} addresses, not {}",
                span.count()
            )));
        }
        let (single, multiple) = if table.holds_bits() { (5, 15) } else { (6, 16) };
        let usual = self
            .profile
            .as_ref()
            .and_then(|profile| profile.protocol.write_function)
            .filter(|_| !table.holds_bits());
        match function.or(usual) {
            Some(code) if code == single && span.count() > 1 => Err(Error::invalid(format!(
                "function {single} writes one address, not {}",
                span.count()
            ))
            .with_help(format!("write each in turn, or use --function {multiple}."))),
            Some(code) if code != single && code != multiple => Err(Error::invalid(format!(
                "table {} is written by function {single} or {multiple}, not {code}",
                table.name()
            ))),
            code => Ok(Request::write(span, data, code == Some(multiple))),
        }
    }

    async fn broadcast(&mut self, bus: &mut Bus, request: &Request) -> Result<Error> {
        match bus.broadcast(&self.target, request).await {
            Ok(()) => Ok(broadcast_unconfirmed()),
            Err(WriteError::NotDone(cause)) => Err(self.explain(bus, cause)),
            Err(WriteError::Unknown(cause)) => {
                Ok(unconfirmed("the broadcast", self.explain(bus, cause)))
            }
        }
    }

    /// An error means that nothing was written.
    pub async fn write(
        &mut self,
        bus: &mut Bus,
        span: Span,
        data: &[u8],
        request: &Request,
        stop: &Stop,
    ) -> Result<RawWrite> {
        self.take_care();
        if self.target.address == Address::BROADCAST {
            let failure = Some(self.broadcast(bus, request).await?);
            return Ok(RawWrite { old: None, outcome: Outcome::Unknown, failure });
        }
        let old = self.peek(bus, span).await?;
        stop.check()?;
        let (outcome, failure) = match bus
            .write(&mut self.target, request, Urgency::IfAnswering)
            .await
        {
            // Without a profile a read-back proves little: commands clear, and addresses move.
            Ok(()) => (Outcome::Acknowledged, None),
            Err(WriteError::NotDone(cause)) => return Err(self.explain(bus, cause)),
            Err(WriteError::Unknown(cause)) => match self.peek(bus, span).await {
                Ok(Some(held)) if held == data => (Outcome::Confirmed, None),
                _ => (Outcome::Unknown, Some(unconfirmed("the write", self.explain(bus, cause)))),
            },
        };
        Ok(RawWrite { old, outcome, failure })
    }

    /// The reply's frame. Anything but a read is sent once.
    pub async fn send(
        &mut self,
        bus: &mut Bus,
        request: &Request,
        layouts: &Layouts,
    ) -> Result<Vec<u8>> {
        let reply = self.reply_to(bus, request, layouts).await?;
        Ok(self.target.seal(&reply))
    }

    async fn reply_to(
        &mut self,
        bus: &mut Bus,
        request: &Request,
        layouts: &Layouts,
    ) -> Result<Vec<u8>> {
        self.take_care();
        if self.target.address == Address::BROADCAST {
            return Err(self.broadcast(bus, request).await?);
        }
        let function = request.shape().function();
        if let Message::Read(span) = layouts.explain(request.pdu(), Role::Request) {
            self.fence_within(span);
            return bus
                .ask(&mut self.target, request)
                .await
                .map_err(|error| self.explain(bus, error));
        }
        bus.send_once(&mut self.target, request, Urgency::IfAnswering).await.map_err(|error| {
            match error {
                WriteError::Unknown(cause) if !ONLY_ASK.contains(&function) => {
                    unconfirmed("the request", self.explain(bus, cause))
                }
                WriteError::NotDone(cause) | WriteError::Unknown(cause) => self.explain(bus, cause),
            }
        })
    }
}

/// Standard functions that store nothing, so that no reply leaves nothing in doubt.
const ONLY_ASK: [u8; 12] = [1, 2, 3, 4, 7, 8, 11, 12, 17, 20, 24, 43];
