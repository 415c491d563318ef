//! A profile on a bus: reading, confirmed writing, history and settings. Prints nothing.

mod advice;
mod alarm;
mod backup;
pub mod change;
mod faults;
mod fetch;
mod history;
mod identity;
mod ignored;
mod misfit;
mod model;
mod overrides;
mod presence;
mod raw;
mod read;
mod reads;
mod series;
#[cfg(test)]
mod tests;

pub use advice::{explain, other_programs};
pub use alarm::{Alarm, Bound, Verdict};
pub use backup::{Backup, Difference};
pub use faults::{FaultReport, HistoryRecord, LastVisit, NamedValue};
pub use history::Log;
pub use identity::ask_identity;
pub use model::Device;
pub use overrides::Overrides;
pub use raw::{RawData, RawRead};
pub use read::{Reader, Record};
pub use series::Curve;
