//! A line as a Modbus TCP gateway. Prints nothing.

mod clients;
mod outages;
mod relay;
mod requests;
#[cfg(test)]
mod tests;
mod waits;

pub use clients::accept;
pub use relay::{Relay, Units};
