//! Bytes to frames. These parsers book nothing: the machine decides what a frame answers.

mod rtu;
mod tcp;

pub use rtu::{Echo, Rtu};
pub use tcp::Tcp;

use crate::frame::{self, Address, Expected, Header};

/// Fewer stray bytes than this cannot be a damaged frame.
pub const FEW_BYTES: usize = 4;

pub enum Arrival {
    Echo(Vec<u8>),
    Reply(Frame),
    /// One that we did not send.
    Request(Frame),
    /// It had the start and the length of an expected reply, and a bad CRC. Its bytes come as noise.
    Damaged,
    Noise(Vec<u8>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame {
    /// As it came, with its CRC or its header.
    pub bytes: Vec<u8>,
    pub address: Address,
    pub pdu: Vec<u8>,
    /// Modbus TCP says that nothing more will come for the newest request.
    pub is_final: bool,
}

impl Frame {
    pub fn rtu(bytes: &[u8]) -> Self {
        let address = Address(bytes.first().copied().unwrap_or_default());
        Self { bytes: bytes.to_vec(), address, pdu: frame::pdu_of(bytes).to_vec(), is_final: false }
    }

    fn tcp(bytes: Vec<u8>, header: Header, is_final: bool) -> Self {
        Self { pdu: bytes[Header::SIZE..].to_vec(), address: header.unit, bytes, is_final }
    }

    pub fn fits(&self, expected: &Expected) -> bool {
        self.address == expected.address
            && expected.shape.is_answered_by(&self.pdu)
            && expected.order.is_none_or(|order| order.holds_for(&self.bytes))
    }
}

pub enum Wire {
    Rtu(Box<Rtu>),
    Tcp(Tcp),
}
