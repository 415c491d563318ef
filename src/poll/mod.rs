//! Reading the devices of one bus on a schedule, for as long as it takes. Prints nothing.

mod pace;
mod poller;
mod survey;
#[cfg(test)]
mod tests;

pub use pace::Pace;
pub use poller::{Event, Poller, REOPEN_EVERY};
pub use survey::{Depth, Survey};
