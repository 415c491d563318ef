//! The recording: a SQLite file of values and episodes. docs/recording.md gives its format.

mod archive;
mod buckets;
mod carried;
mod chronicle;
mod claim;
mod clock;
pub mod demo;
mod encoding;
mod excursions;
mod file;
mod identity;
mod journal;
mod known_log;
mod model;
mod prune;
mod recorder;
mod series;
mod sighting;
mod store;
#[cfg(test)]
mod tests;
mod visit;
mod writer;

pub use archive::{Archive, Window};
pub use buckets::{Bucket, Buckets, Every};
pub use excursions::{Ending, Excursion, Excursions, Rule};
pub use model::{Episode, EpisodeKind, Millis, Source};
pub use recorder::Recorder;
pub use series::{Point, State, Step};
pub use visit::{PastVisit, Visit};
pub use writer::Policy;
