//! Requests, each with the shape of the reply that answers it.

use super::envelope::EXCEPTION_BIT;
use super::layout::{Layouts, Length, Role};
use super::message::Message;
use super::quirks::Quirks;
use super::span::{Span, Table};

/// How a reply's PDU starts, and how long it is.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Shape {
    pub(super) prefix: Vec<u8>,
    pub(super) length: Length,
}

impl Shape {
    pub fn function(&self) -> u8 {
        self.prefix.first().copied().unwrap_or_default()
    }

    /// Whether only silence can end the reply, as with an unknown vendor function.
    pub fn is_open_ended(&self) -> bool {
        self.length == Length::Open
    }

    /// The same, or with a count of objects, which devices get wrong.
    pub fn may_end_anywhere(&self) -> bool {
        matches!(self.length, Length::Open | Length::Objects)
    }

    pub fn longest_frame(&self) -> usize {
        match self.length {
            Length::Fixed(length) => length + super::ENVELOPE,
            _ => super::MAX_FRAME,
        }
    }

    /// The length of the reply or refusal that starts with `pdu`, if that much can be told.
    pub fn length_of(&self, pdu: &[u8]) -> Option<usize> {
        if pdu.first() == Some(&(self.function() | EXCEPTION_BIT)) {
            return Some(2);
        }
        self.length.of(pdu).filter(|_| pdu.starts_with(&self.prefix))
    }

    /// Whether `pdu` is a whole reply of this shape, or a refusal of its function.
    pub fn is_answered_by(&self, pdu: &[u8]) -> bool {
        self.fits(pdu) || self.length_of(pdu) == Some(pdu.len())
    }

    /// Whether `pdu` is a whole reply of this shape.
    pub fn fits(&self, pdu: &[u8]) -> bool {
        pdu.starts_with(&self.prefix)
            && (self.may_end_anywhere() || self.length.of(pdu) == Some(pdu.len()))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pdu: Vec<u8>,
    shape: Shape,
}

impl Request {
    /// `span` must be within its table's `max_read`.
    pub fn read(span: Span) -> Self {
        Self::read_from(span, Quirks::default())
    }

    pub fn read_from(span: Span, quirks: Quirks) -> Self {
        let mut pdu = head(span.table().read_function(), span.start());
        let size = wire_size(span);
        let prefix = if let Table::Bytes(_) = span.table() {
            pdu.push(size as u8);
            pdu.clone()
        } else {
            pdu.extend((span.count() as u16).to_be_bytes());
            if quirks.wide_count { vec![pdu[0], 0, size as u8] } else { vec![pdu[0], size as u8] }
        };
        Self { pdu, shape: Shape { length: Length::Fixed(prefix.len() + size), prefix } }
    }

    /// `span` must be within its table's `max_write`. With `multiple`, even one address goes
    /// by function 15 or 16.
    pub fn write(span: Span, data: &[u8], multiple: bool) -> Self {
        let single = span.count() == 1 && !multiple;
        let counted = |data: &[u8]| {
            [&(span.count() as u16).to_be_bytes()[..], &[data.len() as u8], data].concat()
        };
        let (function, tail) = match span.table() {
            Table::Bytes(functions) => (functions.write, [&[data.len() as u8], data].concat()),
            Table::Coil if single => (5, vec![if data == [0] { 0x00 } else { 0xFF }, 0]),
            Table::Coil => (15, counted(&Message::pack_bits(data))),
            _ if single => (6, data.to_vec()),
            _ => (16, counted(data)),
        };
        let prefix = head(function, span.start());
        let pdu = [&prefix[..], &tail].concat();
        let length = Length::Fixed(if matches!(function, 15 | 16) { 5 } else { pdu.len() });
        Self { pdu, shape: Shape { prefix, length } }
    }

    /// Any PDU at all, with as much of a shape as its function tells.
    pub fn verbatim(pdu: Vec<u8>, layouts: &Layouts) -> Self {
        let function = pdu.first().copied().unwrap_or_default();
        let shape = match layouts.explain(&pdu, Role::Request) {
            Message::Read(span) if span.count() <= span.table().max_read().into() => {
                Self::read_from(span, layouts.quirks).shape
            }
            Message::Write(span, data) => Self::write(span, &data, function > 6).shape,
            // Diagnostics answer with as many bytes as they were sent.
            _ if function == 8 => Shape { prefix: vec![8], length: Length::Fixed(pdu.len()) },
            _ if matches!(pdu[..], [43, 14, _, _]) => {
                Shape { prefix: vec![43, 14], length: Length::Objects }
            }
            // Another maker's function, which only has the number of a known one.
            _ if layouts.vendor(function).is_some() && !layouts.fits(&pdu, Role::Request) => {
                Shape { prefix: vec![function], length: Length::Open }
            }
            _ => Shape { prefix: vec![function], length: layouts.length(function, Role::Reply) },
        };
        Self { pdu, shape }
    }

    pub fn pdu(&self) -> &[u8] {
        &self.pdu
    }

    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// Whether `reply` repeats this write faithfully, as an acknowledgement must.
    pub fn is_acknowledged_by(&self, reply: &[u8]) -> bool {
        self.shape.fits(reply) && self.pdu.starts_with(reply)
    }
}

impl Span {
    /// The data in a reply that fits `Request::read(self)`.
    pub fn data_in(self, reply: &[u8]) -> Vec<u8> {
        let payload = &reply[reply.len().saturating_sub(wire_size(self))..];
        if self.table().holds_bits() {
            Message::unpack_bits(payload, self.count())
        } else {
            payload.to_vec()
        }
    }

    /// The reply that carries `data` for `Request::read(self)`.
    pub fn reply_with(self, data: &[u8], quirks: Quirks) -> Vec<u8> {
        let mut pdu = Request::read_from(self, quirks).shape.prefix;
        if self.table().holds_bits() {
            pdu.extend(Message::pack_bits(data));
        } else {
            pdu.extend(data);
        }
        pdu
    }
}

fn head(function: u8, start: u16) -> Vec<u8> {
    let [high, low] = start.to_be_bytes();
    vec![function, high, low]
}

fn wire_size(span: Span) -> usize {
    if span.table().holds_bits() { span.count().div_ceil(8) } else { span.data_len() }
}
