//! What became of a plan.

use super::plan::{Commit, Intent, Place, Plan};
use crate::error::Error;
use crate::profile::{Profile, Reading};

/// What became of one write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It is part of a dry run or a prompt.
    Planned,
    /// It was not sent, or it is proven that it had no effect and can have none.
    NotWritten,
    /// It was read back as written.
    Confirmed,
    /// The device said yes to something that is not read back.
    Acknowledged,
    /// It was sent, and the device holds something else.
    Differs,
    /// It was sent, and there is no telling.
    Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Step {
    pub intent: Intent,
    pub outcome: Outcome,
    /// What was read back: the point itself, or the one that shows an action's effect.
    pub held: Option<Reading>,
    /// Its frame, in a dry run.
    pub frame: Option<Vec<u8>>,
}

impl Step {
    pub(super) fn new(intent: Intent, outcome: Outcome) -> Self {
        Self { intent, outcome, held: None, frame: None }
    }
}

/// Where to find a device. Several entries mean that it is at one of them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Whereabouts {
    pub now: Vec<Place>,
    pub after_power_cycle: Vec<Place>,
    /// Another device is where a power cycle may take this one.
    pub clash: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Report {
    /// In the order of sending.
    pub steps: Vec<Step>,
    /// What became of the profile's unlock write and its commit write, if they were due.
    pub unlock: Option<Outcome>,
    pub commit: Option<Outcome>,
    /// All that a dry run would send, reads aside. `None` for the real thing.
    pub frames: Option<Vec<Vec<u8>>>,
    /// Only after a change of the communication settings.
    pub whereabouts: Whereabouts,
    /// The writes changed other settings, and mending those takes the user's consent.
    pub needs_consent: bool,
    pub warnings: Vec<String>,
    /// Why it stopped short.
    pub failure: Option<Error>,
}

impl Report {
    /// A plan as a prompt shows it.
    pub fn preview(plan: &Plan, profile: &Profile) -> Self {
        let commits = plan.intents.iter().any(|intent| intent.calls_for_commit(profile));
        Self {
            steps: plan
                .intents
                .iter()
                .map(|intent| Step::new(intent.clone(), Outcome::Planned))
                .collect(),
            unlock: profile.protocol.unlock.filter(|_| !plan.is_empty()).map(|_| Outcome::Planned),
            commit: (commits || plan.commit != Commit::IfChanged).then_some(Outcome::Planned),
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty() && self.commit.is_none()
    }

    /// Whether any write may have had an effect.
    pub fn touched(&self) -> bool {
        let outcomes = self.steps.iter().map(|step| step.outcome);
        outcomes
            .chain(self.commit)
            .chain(self.unlock)
            .any(|outcome| !matches!(outcome, Outcome::NotWritten | Outcome::Planned))
    }

    /// This report, with the steps of an `earlier` round of the same change before its own.
    pub fn after(mut self, earlier: Self) -> Self {
        self.steps.splice(..0, earlier.steps);
        Self {
            commit: self.commit.or(earlier.commit),
            unlock: earlier.unlock.or(self.unlock),
            ..self
        }
    }
}
