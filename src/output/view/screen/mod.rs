//! The live screen of `watch`.

mod draw;
mod overview;
mod state;

pub use state::{Panel, Screen};
