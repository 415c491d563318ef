//! Whose exchange is next and how long it may take, for `poll`, `watch` and `serve` alike. No I/O.

mod backoff;
mod queue;
#[cfg(test)]
mod tests;

pub use backoff::{Backoff, LONGEST_BACKOFF};
pub use queue::{
    BRIEF_IF_UNKNOWN, Failure, LONGEST_QUIET, Queue, RETRY_WAITS, Standing, Task, Turn,
};
