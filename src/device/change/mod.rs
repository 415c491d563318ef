//! A change: plan it, carry it out, report it. Prints nothing.

mod assignment;
mod checks;
mod execute;
mod goal;
mod journal;
mod moving;
mod new_comms;
mod order;
mod places;
mod plan;
mod report;
mod requests;
mod steps;
mod stop;
mod verdict;
mod warnings;

pub use assignment::Assignment;
pub use execute::Mode;
pub use goal::{Goal, check_broadcast};
pub use journal::Journal;
pub use new_comms::{NewComms, setting_text};
pub use plan::{Commit, Intent, Plan, Set};
pub use report::{Outcome, Report, Step, Whereabouts};
pub use stop::Stop;
pub(super) use verdict::{broadcast_unconfirmed, unconfirmed};
