//! Finding the devices on a line, with reads alone. Prints nothing.

mod event;
mod identify;
pub mod overhear;
mod plan;
mod scanner;
#[cfg(test)]
mod tests;

pub use event::{Event, Find, Flow};
pub use plan::Scope;
pub use scanner::Scanner;
