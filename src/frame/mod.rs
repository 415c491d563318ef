//! Modbus RTU as bytes: CRC, requests, and finding frames in a stream. No I/O.

mod address;
mod crc;
mod envelope;
mod finder;
mod header;
mod identity;
mod layout;
mod line;
mod message;
mod pasted;
mod quirks;
mod request;
mod span;
mod splitter;
#[cfg(test)]
mod tests;

pub use address::{Address, AddressList};
pub use crc::CrcOrder;
pub use finder::{Expected, Finder, Found, Match, valid_frame_in};
pub use header::Header;
pub use identity::Identity;
pub use layout::{Layouts, Role};
pub use line::{Baud, BaudAndParity, LineSettings, Parity, StopBits};
pub use message::{Exception, Message};
pub use pasted::Pasted;
pub use quirks::Quirks;
pub use request::{Request, Shape};
pub use span::{ByteFunctions, Span, Table};
pub use splitter::{Piece, Splitter};

pub use envelope::{ENVELOPE, EXCEPTION_BIT, MAX_FRAME, pdu_of, seal};
