//! Following a conversation that somebody else masters. Never transmits, and prints nothing.

pub mod capture;
mod conversation;
mod ear;
mod naming;
mod pairing;
pub mod pcap;
mod rounds;
mod summary;
#[cfg(test)]
mod tests;
pub mod tuning;

pub use conversation::{Conversation, Overheard, PATIENCE};
pub use ear::Ear;
pub use naming::{Named, Namer};
pub use rounds::Rounds;
pub use summary::{Repeated, Summary, UnitSummary};
