//! A line as a Modbus TCP gateway. Prints nothing.

mod clients;
mod relay;
mod requests;
#[cfg(test)]
mod tests;
mod units;
mod waits;

pub use clients::accept;
#[cfg(any(fuzzing, test))]
pub use clients::fuzz;
pub use relay::Relay;
pub use units::Units;
