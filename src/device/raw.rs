//! Registers, coils and frames of a device that needs no profile.

use super::change::{broadcast_unconfirmed, unconfirmed};
use super::model::Device;
use crate::bus::{Bus, BusError, CAUTIOUS_SILENCE, Patience, ReplyError, Urgency, WriteError};
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{self, Exception, Layouts, Message, Request, Role, Span};

#[derive(Debug, Clone, Copy)]
pub struct RawRead {
    pub span: Span,
    /// The addresses of one value, which no request cuts in two.
    pub step: u16,
    /// The most addresses in one request.
    pub limit: Option<u16>,
}

/// What a raw read got. A part that was refused or not answered has zeros in `bytes`.
#[derive(Debug, Clone, Default)]
pub struct RawData {
    pub bytes: Vec<u8>,
    pub missing: Vec<(Span, Error)>,
}

impl RawRead {
    pub fn of(span: Span) -> Self {
        Self { span, step: 1, limit: None }
    }
}

impl Device {
    /// An unknown device that misses a read gets a retry, but a write has only one chance.
    fn take_care(&mut self) {
        if self.profile.is_blank() {
            self.target.silence = CAUTIOUS_SILENCE;
        }
    }

    /// Without a profile, the only addresses known to be safe to read are those asked for.
    fn fence_within(&mut self, span: Span) {
        if self.profile.is_blank() {
            self.target.harmless = span.beginnings();
        }
    }

    /// All of it, or an error.
    pub async fn read_raw(
        &mut self,
        bus: &mut Bus,
        read: RawRead,
        patience: Patience<'_>,
    ) -> Result<Vec<u8>> {
        let RawData { bytes, missing } = self.read_raw_parts(bus, read, patience).await?;
        missing.into_iter().next().map_or(Ok(bytes), |(_, error)| Err(error))
    }

    /// Reads in smaller pieces if the device refuses the count. It is an error if every piece is refused.
    pub async fn read_raw_parts(
        &mut self,
        bus: &mut Bus,
        RawRead { span, step, limit }: RawRead,
        mut patience: Patience<'_>,
    ) -> Result<RawData> {
        let known = self.profile.protocol.max_read(span.table());
        let mut size = limit.unwrap_or(known).min(span.table().max_read());
        let (mut data, mut rest) = (RawData::default(), Some(span));
        self.fence_within(span);
        while let Some(piece) =
            rest.and_then(|rest| rest.pieces((size / step).max(1) * step).next())
        {
            let read = bus
                .read(&self.target, piece, Patience { brief: patience.brief.take(), ..patience })
                .await;
            match read {
                Ok(more) => data.bytes.extend(more),
                Err(BusError::Refused(Exception::VALUE, _)) if piece.count() > step.into() => {
                    size = piece.count() as u16 / 2;
                    self.take_care();
                    continue;
                }
                // A function that the device lacks, it lacks at every address.
                Err(refusal @ BusError::Refused(code, _)) if code != Exception::FUNCTION => {
                    data.bytes.extend(vec![0; piece.data_len()]);
                    data.missing.push((piece, self.explain(bus, refusal)));
                }
                // A poll that hurries makes its own retries, of the whole read.
                Err(silence @ BusError::NoReply { .. })
                    if !data.bytes.is_empty() && !patience.hurried =>
                {
                    let rest = Span::single(span.table(), span.last()).reaching(piece);
                    data.bytes.extend(vec![0; rest.data_len()]);
                    data.missing.push((rest, self.explain(bus, silence)));
                    break;
                }
                Err(error) => return Err(self.explain(bus, error)),
            }
            let left = usize::from(span.last() - piece.last());
            rest = piece.last().checked_add(1).and_then(|next| Span::new(span.table(), next, left));
            if rest.is_some() {
                self.take_care();
            }
        }
        if data.missing.iter().map(|(piece, _)| piece.count()).sum::<usize>() == span.count() {
            return Err(data.missing.swap_remove(0).1);
        }
        Ok(data)
    }

    /// What `span` holds, or `None` if the device refuses to tell. This read also shows whether
    /// the adapter echoes, which must be known before a write.
    pub(super) async fn peek(&mut self, bus: &mut Bus, span: Span) -> Result<Option<Vec<u8>>> {
        self.take_care();
        match self.read_raw(bus, RawRead::of(span), Patience::default()).await {
            Err(error) if error.kind() == ErrorKind::Exception => Ok(None),
            // Some devices ignore a read that they cannot answer.
            Err(error) if error.kind() == ErrorKind::Timeout && span.start() != 0 => {
                let asked = std::mem::replace(
                    &mut self.target.harmless,
                    self.profile.sample_reads().to_vec(),
                );
                let pinged = self.ping(bus).await;
                self.target.harmless.extend(asked);
                pinged.map(|()| None).map_err(|_| error)
            }
            read => read.map(Some),
        }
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
        let usual = self.profile.protocol.write_function.filter(|_| !table.holds_bits());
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

    /// The reply's frame, whatever its shape. Anything but a read is sent once.
    pub async fn send(
        &mut self,
        bus: &mut Bus,
        request: &Request,
        layouts: &Layouts,
    ) -> Result<Vec<u8>> {
        self.take_care();
        if let Message::Read(span) = layouts.explain(request.pdu(), Role::Request) {
            self.fence_within(span);
        }
        let target = &self.target;
        let from_it = |reply| Some((target.quirks.sender(target.address), reply));
        let sent = if bus.is_broadcast(target) {
            // Some devices answer address 0, so that their own can be found out.
            bus.broadcast(target, request, target.timeout).await
        } else if layouts.is_read(request.pdu()) {
            bus.ask(target, request, Patience::default())
                .await
                .map(from_it)
                .map_err(WriteError::NotDone)
        } else {
            bus.send_once(target, request, Urgency::IfAnswering).await.map(from_it)
        };
        let order = bus.crc(target).order();
        let (cause, is_out) = match sent {
            Ok(reply) => {
                return reply
                    .map(|(sender, pdu)| frame::seal(sender, &pdu, order))
                    .ok_or_else(broadcast_unconfirmed);
            }
            Err(WriteError::NotDone(cause)) => (cause, false),
            Err(WriteError::Unknown(cause)) => (cause, true),
        };
        match cause {
            BusError::NoReply {
                reply_error: ReplyError::WrongShape(misfit) | ReplyError::OtherAddress(misfit),
                ..
            } if misfit.request == *request => {
                Ok(frame::seal(misfit.sender, &misfit.pdu, misfit.other_order.unwrap_or(order)))
            }
            _ if is_out => Err(unconfirmed("the request", self.explain(bus, cause))),
            _ => Err(self.explain(bus, cause)),
        }
    }
}
