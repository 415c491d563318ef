//! Values and faults from what another master asks for. Never transmits, and prints nothing.

mod audience;
mod listener;
mod memory;
mod source;
#[cfg(test)]
mod tests;
mod values;
mod writes;

pub use audience::{Audience, Wanted};
pub use listener::Listener;
pub use source::{Source, Tuning};
