//! Modbus TCP frames in a stream of bytes.
//!
//! A transaction id says which of our requests the gateway is answering. It does not say which
//! request the device behind it was answering, so replies go through the ledger here too.

use std::collections::VecDeque;

use super::{Arrival, Frame};
use crate::bus::error::ReplyError;
use crate::frame::{Address, CrcOrder, Header, MAX_FRAME, Request, Shape};

const MOST_UNANSWERED: usize = 64;

#[derive(Default)]
pub struct Tcp {
    next_id: u16,
    /// The requests that have had no reply, the newest last.
    unanswered: VecDeque<(u16, Shape)>,
    waiting: Vec<u8>,
    /// What was passed over since the last request.
    rejected: Vec<u8>,
}

impl Tcp {
    pub fn send(&mut self, unit: Address, request: &Request) -> Vec<u8> {
        let id = self.next_id;
        self.next_id = id.wrapping_add(1);
        self.rejected.clear();
        self.unanswered.drain(..self.unanswered.len().saturating_sub(MOST_UNANSWERED));
        self.unanswered.push_back((id, request.shape().clone()));
        Header::wrap(id, unit, request.pdu())
    }

    fn newest_id(&self) -> u16 {
        self.next_id.wrapping_sub(1)
    }

    /// The reply that is due in the frame at the start of `bytes`.
    fn shape_for(&self, bytes: &[u8]) -> Option<&Shape> {
        let header = Header::of(bytes).filter(|header| header.protocol == 0)?;
        self.unanswered.iter().find(|(id, _)| *id == header.transaction).map(|(_, shape)| shape)
    }

    /// The length of the first frame, once all of it is there. Some servers give a wrong length,
    /// so the reply's own structure counts, unless the bytes end, or the next frame begins, where the
    /// header says.
    fn frame_length(&self, header: Header) -> Option<usize> {
        let pdu = &self.waiting[Header::SIZE..];
        let stated = header.pdu_length();
        let by_structure = self.shape_for(&self.waiting).and_then(|shape| shape.length_of(pdu));
        let next_begins =
            |length: &usize| pdu.get(*length..).is_some_and(|rest| self.shape_for(rest).is_some());
        // Some converters leave the CRC on, which is no part of the reply.
        let ends_in_crc = CrcOrder::Little.holds_for(&self.waiting[Header::SIZE - 1..]);
        let is_all =
            |length: &usize| *length == pdu.len() && !ends_in_crc && by_structure < Some(*length);
        let length = stated
            .filter(|length| next_begins(length) || is_all(length))
            .or(by_structure)
            .or(stated.filter(|_| pdu.len() > 1))?;
        (length <= pdu.len()).then_some(Header::SIZE + length)
    }

    pub fn push(&mut self, bytes: &[u8]) -> Vec<Arrival> {
        self.waiting.extend(bytes);
        let (mut arrivals, mut noise) = (Vec::new(), Vec::new());
        while let Some(header) = Header::of(&self.waiting) {
            let was_asked = self.shape_for(&self.waiting).is_some();
            let is_frame = was_asked || header.pdu_length().is_some() && self.rejected.is_empty();
            match self.frame_length(header) {
                Some(length) if is_frame => {
                    let bytes: Vec<u8> = self.waiting.drain(..length).collect();
                    arrivals.push(Arrival::Noise(std::mem::take(&mut noise)));
                    self.unanswered.retain(|(id, _)| *id != header.transaction);
                    arrivals.push(if was_asked {
                        Arrival::Reply(Frame::tcp(
                            bytes,
                            header,
                            header.transaction == self.newest_id(),
                        ))
                    } else {
                        self.rejected.clone_from(&bytes);
                        Arrival::Noise(bytes)
                    });
                }
                None if is_frame && self.waiting.len() < 2 * MAX_FRAME => break,
                _ => {
                    noise.push(self.waiting.remove(0));
                    self.rejected.extend(noise.last().filter(|_| self.rejected.len() < MAX_FRAME));
                }
            }
        }
        arrivals.push(Arrival::Noise(noise));
        arrivals
    }

    /// Drops a frame that was cut short, so that it is not filled up with the next one's bytes.
    pub fn flush(&mut self) -> Vec<Arrival> {
        self.rejected.extend(&self.waiting);
        vec![Arrival::Noise(std::mem::take(&mut self.waiting))]
    }

    /// What is wrong with the bytes that were passed over, if there are any.
    pub fn complaint(&self) -> Option<ReplyError> {
        match Header::of(&self.rejected).filter(|header| header.pdu_length().is_some()) {
            Some(header) if header.transaction != self.newest_id() => {
                Some(ReplyError::OtherTransaction(self.newest_id(), header.transaction))
            }
            _ => (!self.rejected.is_empty()).then(|| ReplyError::BadHeader(self.rejected.clone())),
        }
    }
}
