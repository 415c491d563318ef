//! What is shown. `format/` knows tables, JSON, CSV and line protocol; `view/` knows what each
//! command shows. Never touches the bus.

pub mod format;
#[cfg(test)]
mod tests;
pub mod view;

pub use format::document::{Document, Format, Stream};
pub use format::table::{Style, Tone};
