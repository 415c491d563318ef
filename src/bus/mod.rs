//! One exchange at a time. Knows nothing of profiles.
//!
//! `machine/` makes every decision, with no I/O and no clock. `driver.rs` obeys it.

mod driver;
mod error;
#[cfg(all(any(fuzzing, test), feature = "cli"))]
pub mod fuzz;
mod link;
mod machine;
mod master;
mod monitor;
mod target;
#[cfg(test)]
mod tests;
mod timing;
mod traffic;
mod turns;
mod wall_clock;
mod wire;

pub use driver::Bus;
pub use error::{BusError, ReplyError, UnexpectedReply, WriteError};
pub use machine::{Heard, LastWrite, Patience, SecondMaster};
pub use master::Urgency;
pub use monitor::{Counts, Monitor};
pub use target::{Crc, Target};
pub use timing::{CAUTIOUS_SILENCE, QUICK_RETRY, TURNAROUND, USUAL_REPLY};
pub use traffic::{TRAFFIC, Traffic};
