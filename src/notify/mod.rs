//! Telling somebody when a fault, an alarm or a silence begins, and when it ends.

mod announcer;
mod event;
mod notifier;
mod program;
#[cfg(test)]
mod tests;

pub use announcer::Policy;
pub use event::Event;
pub use notifier::{Notifier, Outlet};
pub use program::Program;
