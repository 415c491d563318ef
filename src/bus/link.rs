//! What a kind of link can do.

use std::time::Duration;

use super::timing::{GATEWAY_RETRIES, GATEWAY_WAIT, SHORTEST_GATEWAY_TIMEOUT};
use crate::transport::PortName;

/// What reaches us of another master's traffic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Overhears {
    Everything,
    /// A converter may pass on the replies to its other clients without their requests.
    Replies,
    Nothing,
}

#[derive(Debug, Clone, Copy)]
pub struct Link {
    /// Frames are RTU: they have a CRC, may be echoed, and we keep the silence between them.
    pub carries_rtu: bool,
    /// There is a connection that can be closed and opened again, and a gateway behind it that
    /// has one line setting and may speak for a device.
    pub is_network: bool,
    pub overhears: Overhears,
    /// How many replies one request can draw, if it is retried on its way.
    pub most_replies: u32,
    /// After how long a request is retried on its way, unless the user says otherwise.
    pub gateway_timeout: Option<Duration>,
    /// The least timeout, unless the user says otherwise.
    pub least_timeout: Duration,
}

impl Link {
    pub const SERIAL: Self = Self {
        carries_rtu: true,
        is_network: false,
        overhears: Overhears::Everything,
        most_replies: 1,
        gateway_timeout: None,
        least_timeout: Duration::ZERO,
    };
    pub const CONVERTER: Self = Self {
        is_network: true,
        overhears: Overhears::Replies,
        most_replies: 1 + GATEWAY_RETRIES,
        ..Self::SERIAL
    };
    pub const MODBUS_TCP: Self = Self {
        carries_rtu: false,
        is_network: true,
        overhears: Overhears::Nothing,
        most_replies: u32::MAX,
        gateway_timeout: Some(SHORTEST_GATEWAY_TIMEOUT),
        least_timeout: GATEWAY_WAIT,
    };

    pub fn of(port: &PortName) -> Self {
        match port {
            PortName::Serial(_) | PortName::Demo => Self::SERIAL,
            PortName::RtuOverTcp(_) => Self::CONVERTER,
            PortName::ModbusTcp(_) => Self::MODBUS_TCP,
        }
    }
}
