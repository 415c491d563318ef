//! What a poll has found out, and the events in it. No I/O.

mod alarms;
mod observation;
mod tracker;

pub use alarms::{AlarmState, AlarmWatch};
pub use observation::{MasterWrite, Observation, Subscribers};
pub use tracker::{Event, Phase, Subject, Tracker};
