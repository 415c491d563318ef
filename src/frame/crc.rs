//! CRC-16, in the standard byte order and the reversed one.

const MODBUS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

crate::text::keywords! {
    pub enum CrcOrder {
        /// Low byte first, as the standard has it.
        Little = "little",
        Big = "big",
    }
}

impl CrcOrder {
    pub fn bytes_for(self, body: &[u8]) -> [u8; 2] {
        let crc = MODBUS.checksum(body);
        match self {
            Self::Little => crc.to_le_bytes(),
            Self::Big => crc.to_be_bytes(),
        }
    }

    pub fn holds_for(self, frame: &[u8]) -> bool {
        frame
            .split_last_chunk::<2>()
            .is_some_and(|(body, crc)| body.len() >= 2 && self.bytes_for(body) == *crc)
    }

    /// The order in which `frame` is valid; the standard one if it is valid in both.
    pub fn of(frame: &[u8]) -> Option<Self> {
        Self::ALL.iter().copied().find(|order| order.holds_for(frame))
    }

    /// Whether the CRC's two bytes are equal, so that the frame shows no order.
    pub fn is_moot(frame: &[u8]) -> bool {
        matches!(frame, [.., first, second] if first == second)
    }

    pub fn reversed(self) -> Self {
        match self {
            Self::Little => Self::Big,
            Self::Big => Self::Little,
        }
    }
}
