//! The ways an exchange fails.

use std::fmt;

use crate::frame::{Address, Exception, Request};
use crate::transport::PortError;

/// What came instead of a reply. Later variants tell the user more.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trouble {
    Silence,
    OnlyEcho,
    /// A Modbus TCP gateway says that it got no answer.
    GatewayGaveUp,
    Garbage,
    NeverQuiet,
    OtherAddress(Address),
    /// Replies came, but each may have answered an earlier request.
    Late,
    WrongShape,
    BadCrc,
}

impl Trouble {
    /// Whether the bytes that came could not be made sense of.
    pub fn is_garbled(self) -> bool {
        matches!(self, Self::Garbage | Self::NeverQuiet | Self::WrongShape | Self::BadCrc)
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Silence => "the line stayed silent",
            Self::OnlyEcho => "only our own echo came back",
            Self::GatewayGaveUp => "the gateway got no answer from the device",
            Self::Garbage => "only garbage came back",
            Self::NeverQuiet => "the line never went quiet: it carries garbage or other traffic",
            Self::OtherAddress(other) => return write!(f, "another address ({other}) answered"),
            Self::Late => "replies came too late to tell which request they answer",
            Self::WrongShape => "the reply did not fit the request",
            Self::BadCrc => "the reply had a bad CRC or was cut short",
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BusError {
    #[error(transparent)]
    Port(#[from] PortError),
    #[error("{trouble}")]
    NoReply { trouble: Trouble, tries: u32 },
    #[error("exception {}", .0.0)]
    Refused(Exception, Request),
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum WriteError {
    /// It was never sent, or the device refused it.
    #[error(transparent)]
    NotDone(BusError),
    /// It was sent, and may have taken effect.
    #[error(transparent)]
    Unknown(BusError),
}
