//! What a real line does to replies.

use std::time::Duration;

use crate::devices::Device;

/// A reply is spoiled this often, by the conditions that come and go.
const EVERY: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Clean,
    Echo,
    UsbBursts,
    StrayByteBefore,
    StrayByteAfter,
    BadCrc,
    CutShort,
    Lost,
    Late,
    OtherDevicesFrame,
    NoiseBurst,
    EchoInBursts,
    VeryLate,
}

impl Condition {
    pub const ALL: [Self; 13] = [
        Self::Clean,
        Self::Echo,
        Self::UsbBursts,
        Self::StrayByteBefore,
        Self::StrayByteAfter,
        Self::BadCrc,
        Self::CutShort,
        Self::Lost,
        Self::Late,
        Self::OtherDevicesFrame,
        Self::NoiseBurst,
        Self::EchoInBursts,
        Self::VeryLate,
    ];

    pub fn is_late(self) -> bool {
        matches!(self, Self::Late | Self::VeryLate)
    }

    pub fn comes_in_bursts(self) -> bool {
        matches!(self, Self::UsbBursts | Self::EchoInBursts)
    }

    /// The pieces in which the `number`th reply comes, each after a pause.
    pub fn deliver(
        self,
        number: usize,
        device: Device,
        request: &[u8],
        mut reply: Vec<u8>,
    ) -> Vec<(Duration, Vec<u8>)> {
        let (now, ms) = (Duration::ZERO, Duration::from_millis);
        match (self, number % EVERY == 1) {
            (Self::Echo, _) => return vec![(now, request.to_vec()), (ms(5), reply)],
            (Self::UsbBursts, _) => {
                return reply.chunks(6).map(|burst| (ms(16), burst.to_vec())).collect();
            }
            (Self::EchoInBursts, _) => {
                let both = [request, &reply].concat();
                return both.chunks(6).map(|burst| (ms(16), burst.to_vec())).collect();
            }
            (Self::NoiseBurst, true) => {
                return vec![(now, vec![1, 3, 0xFE, 0x55, 0xAA, 1]), (ms(5), reply)];
            }
            (Self::VeryLate, true) => return vec![(ms(900), reply)],
            (Self::StrayByteBefore, _) => reply.insert(0, 0xFF),
            (Self::StrayByteAfter, _) => reply.push(0),
            (Self::BadCrc, true) => reply[4] ^= 0x10,
            (Self::CutShort, true) => reply.truncate(6),
            (Self::Lost, true) => reply.clear(),
            (Self::Late, true) => return vec![(ms(300), reply)],
            (Self::OtherDevicesFrame, true) => {
                return vec![
                    (now, device.seal(&[9, 3, 8, 1, 1, 1, 1, 1, 1, 1, 1])),
                    (ms(5), reply),
                ];
            }
            _ => {}
        }
        vec![(now, reply)]
    }
}
