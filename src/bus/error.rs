//! The ways an exchange fails.

use std::fmt;

use crate::frame::{Address, CrcOrder, Exception, Request};
use crate::text::hex;
use crate::transport::PortError;

/// A frame that arrived whole, and is not the reply that was expected.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnexpectedReply {
    /// As it came, with its CRC or its header.
    pub bytes: Vec<u8>,
    pub sender: Address,
    pub pdu: Vec<u8>,
    pub request: Request,
    /// The order of its CRC, if that is not the one expected.
    pub other_order: Option<CrcOrder>,
}

/// What came instead of a reply.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ReplyError {
    Silence,
    OnlyEcho,
    /// Bytes before the first request, and none since.
    Greeting(Vec<u8>),
    /// The gateway closed the connection.
    HungUp,
    /// A gateway says that it got no answer.
    GatewayGaveUp,
    /// Only frames that answer other requests, or other masters.
    OtherTraffic,
    Garbage,
    NeverQuiet,
    /// Bytes from a Modbus TCP server that start with no valid header.
    BadHeader(Vec<u8>),
    /// Replies came, but each may have answered an earlier request.
    Late,
    BadCrc,
    OtherAddress(Box<UnexpectedReply>),
    /// With the transaction that was sent, and the one that came.
    OtherTransaction(u16, u16),
    WrongShape(Box<UnexpectedReply>),
    /// What came may have been the reply to another master.
    OtherMaster,
}

impl ReplyError {
    /// Whether the bytes that came could not be made sense of.
    pub fn is_garbled(&self) -> bool {
        use ReplyError::*;
        matches!(
            self,
            Garbage | NeverQuiet | BadHeader(_) | BadCrc | OtherTransaction(..) | WrongShape(_)
        )
    }

    /// A reply with a valid CRC shows that the line is good, whatever else is wrong with it.
    pub(super) fn doubts_line(&self) -> bool {
        self.is_garbled() && !matches!(self, Self::WrongShape(_))
    }

    /// Whether there was no sign of the device at all.
    pub fn is_absence(&self) -> bool {
        matches!(
            self,
            Self::Silence
                | Self::OnlyEcho
                | Self::Greeting(_)
                | Self::GatewayGaveUp
                | Self::OtherTraffic
        )
    }

    /// Takes `other` if that tells the user more.
    pub(super) fn keep_worse(&mut self, other: Self) {
        let rank = |reply_error: &Self| match reply_error {
            Self::Silence => 0,
            Self::OnlyEcho | Self::Greeting(_) => 1,
            Self::HungUp => 2,
            Self::OtherTraffic => 3,
            Self::GatewayGaveUp => 4,
            Self::Garbage => 5,
            Self::NeverQuiet | Self::BadHeader(_) => 6,
            Self::OtherAddress(_) => 7,
            Self::Late => 8,
            Self::BadCrc => 9,
            Self::OtherTransaction(..) | Self::WrongShape(_) => 10,
            Self::OtherMaster => 11,
        };
        if rank(&other) > rank(self) {
            *self = other;
        }
    }
}

impl fmt::Display for ReplyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&match self {
            Self::Silence => "the line stayed silent".into(),
            Self::OnlyEcho => "only our own echo came back".into(),
            Self::Greeting(bytes) => format!(
                "the converter sent {:?} before it was asked, and nothing since",
                crate::text::shortened(String::from_utf8_lossy(bytes).trim(), 64)
            ),
            Self::HungUp => "the gateway closed the connection".into(),
            Self::GatewayGaveUp => "the gateway got no answer from the device".into(),
            Self::OtherTraffic => "only frames of other devices came".into(),
            Self::Garbage => "only garbage came back".into(),
            Self::NeverQuiet => {
                "the line never went quiet: it carries garbage or other traffic".into()
            }
            Self::BadHeader(bytes) => {
                format!("the reply is not Modbus TCP, or is cut short: {}", hex::shortened(bytes))
            }
            Self::Late => {
                "replies came late or not at all, so one could be mistaken for another".into()
            }
            Self::BadCrc => "the reply had a bad CRC or was cut short".into(),
            Self::OtherAddress(misfit) => format!(
                "another address ({}) answered: {}",
                misfit.sender,
                hex::shortened(&misfit.bytes)
            ),
            Self::OtherTransaction(sent, came) => {
                format!("the reply to transaction 0x{sent:04X} came with transaction 0x{came:04X}")
            }
            Self::WrongShape(misfit) => format!(
                "the reply has a valid CRC but did not fit the request: {}",
                hex::shortened(&misfit.bytes)
            ),
            Self::OtherMaster => "each reply may have been the one to another master".into(),
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BusError {
    #[error(transparent)]
    Port(#[from] PortError),
    #[error("{reply_error}")]
    NoReply { reply_error: ReplyError, tries: u32, request: Request },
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

impl WriteError {
    pub fn into_cause(self) -> BusError {
        let (Self::NotDone(cause) | Self::Unknown(cause)) = self;
        cause
    }
}
