//! Mapping the registers of a device that has no manual, with reads alone. Prints nothing.

mod explorer;
mod map;
#[cfg(test)]
mod tests;
mod watch;

pub use explorer::{Explorer, Scope, TABLES};
pub use map::{Block, Everywhere, REACH, TableMap};
pub use watch::{Change, Watch};
