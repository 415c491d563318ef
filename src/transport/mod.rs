//! Serial ports and sockets as timed byte streams. Knows nothing of Modbus.

mod alarm;
mod error;
#[cfg(target_os = "linux")]
mod ioctl;
mod line;
mod port;
#[cfg(unix)]
mod pty;
mod serial;
mod settings;
pub mod socket;

pub use error::PortError;
pub use line::{Bytes, Line, Stream};
pub use port::{Endpoint, LocalPort, Port, PortName};
#[cfg(unix)]
pub use pty::Pty;
pub use serial::{Adapter, Direction, adapters};
pub use settings::{Baud, LineSettings, Parity, StopBits};
