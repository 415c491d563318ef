//! A device's settings as a TOML file: saving it, reading it, and comparing a device with it.

mod compare;
mod encodings;
mod parse;
mod save;
mod scope;

pub use compare::Difference;
pub use parse::Backup;
