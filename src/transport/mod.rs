//! Serial ports and sockets as timed byte streams. Knows nothing of frames.

mod adapters;
mod alarm;
mod claim;
mod driver;
mod error;
#[cfg(target_os = "linux")]
mod ioctl;
mod line;
#[cfg(unix)]
mod modes;
mod node;
mod port;
#[cfg(unix)]
mod pty;
mod serial;
mod shared;
pub mod socket;
mod tap;
#[cfg(unix)]
mod terminal;
mod turn;
mod uart;
#[cfg(test)]
mod uart_tests;
#[cfg(unix)]
mod watch;

pub use adapters::{Adapter, adapters, other_users};
pub use claim::Claim;
pub use error::PortError;
pub use line::{BadBytes, Bytes, Deadline, Line, SpareHandle, Stream};
#[cfg(test)]
pub use port::Endpoint;
pub use port::{Access, LocalPort, Port, PortName};
#[cfg(unix)]
pub use pty::Pty;
pub use tap::Tap;
pub use turn::TurnGate;
pub use uart::Direction;
