//! A Modbus RTU master that knows devices by name, through the profiles of the `rtuctl` command.
//!
//! ```
//! use rtuctl::{Bus, Outcome, Settings, Value};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), rtuctl::Error> {
//! let bus = Bus::open("demo").await?;
//! let freezer = bus.device(&Settings::new("ascon-y39").address(2))?;
//!
//! let readings = freezer.read(&["SP", "state"]).await?;
//! assert_eq!(readings[0].to_string(), "-20.0 °C");
//! assert_eq!(readings[1].value(), Value::Choice("control".into()));
//!
//! assert_eq!(freezer.faults().await?.active[0].label, "door_open");
//! assert_eq!(freezer.write(&[("SP", -18.5)]).await?[0].outcome, Outcome::Confirmed);
//! # Ok(())
//! # }
//! ```
//!
//! The default feature `cli` holds the command line. For the library alone, set `default-features = false`.

// Much of what the layers offer is used by the command line alone.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod api;
mod bus;
mod catalog;
#[cfg(feature = "cli")]
mod cli;
mod device;
mod error;
#[cfg(feature = "cli")]
mod explore;
mod frame;
#[cfg(all(any(fuzzing, test), feature = "cli"))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "cli")]
mod import;
#[cfg(feature = "cli")]
mod listen;
#[cfg(feature = "cli")]
mod monitor;
#[cfg(feature = "mqtt")]
mod mqtt;
#[cfg(feature = "cli")]
mod notify;
#[cfg(feature = "cli")]
mod output;
#[cfg(feature = "cli")]
mod poll;
mod profile;
#[cfg(feature = "cli")]
mod record;
#[cfg(feature = "cli")]
mod scan;
#[cfg(feature = "cli")]
mod schedule;
#[cfg(feature = "cli")]
mod serve;
mod sim;
#[cfg(feature = "cli")]
mod site;
#[cfg(feature = "cli")]
mod sniff;
#[cfg(test)]
mod testing;
mod text;
mod transport;

pub use api::{
    Bus, Client, Connection, Device, Fault, Faults, LogRecord, Parity, Reading, Rs485, Settings,
    Severity, Table, Value, WriteError, Written,
};
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run_command_line;
pub use device::change::Outcome;
pub use error::{Error, ErrorKind};
