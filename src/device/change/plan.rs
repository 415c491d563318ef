//! What is to be written, in the device's terms. Frames are made only as each one is sent.

use super::journal::Marks;
use crate::device::Device;
use crate::error::Error;
use crate::frame::{Address, LineSettings, Request, Span};
use crate::profile::{Action, PointId, Profile, Raw, Reading};

/// An address, and the line settings at which a device listens to it.
pub type Place = (Address, LineSettings);

/// A point gets a value.
#[derive(Debug, Clone, PartialEq)]
pub struct Set {
    pub point: PointId,
    /// `None` for a point that cannot be read.
    pub old: Option<Reading>,
    pub new: Reading,
    pub raw: Raw,
    /// Bits that stay as the device has them just before the write.
    pub kept_bits: u64,
    /// A value from a backup that the profile does not document. Its failure stops no other.
    pub undocumented: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Intent {
    Set(Set),
    /// With the point that shows the action's effect, if there is one.
    Act {
        action: Action,
        before: Option<Reading>,
    },
    /// With what the addresses held, if they could be read.
    Raw {
        span: Span,
        data: Vec<u8>,
        request: Request,
        old: Option<Vec<u8>>,
    },
}

impl Intent {
    pub fn as_set(&self) -> Option<&Set> {
        if let Self::Set(set) = self { Some(set) } else { None }
    }

    /// Whether the profile's commit write must follow it.
    pub fn calls_for_commit(&self, profile: &Profile) -> bool {
        let is_kept = |set: &Set| profile[set.point].setting || profile.comms.holds(set.point);
        profile.protocol.commit.is_some() && self.as_set().is_some_and(is_kept)
    }
}

/// When the profile's commit write is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Commit {
    /// If a setting may have changed.
    IfChanged,
    /// Also if the plan runs to its end with nothing to write. The values may be there from a
    /// command that was cut short, and no journal follows a device from one port to the next.
    AtTheEnd,
    /// Whatever happens: an earlier command is known to have stopped short of it.
    Owed,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Plan {
    /// In the order of sending.
    pub intents: Vec<Intent>,
    pub commit: Commit,
    /// The address that the user gave. An unfinished move may have taken the device from there.
    pub origin: Address,
    /// For a move: the places where it may leave the device that are free, and those that are not.
    pub route: Vec<Place>,
    pub taken: Vec<Place>,
    /// For a move: what to know the device by, if it must be looked for.
    pub marks: Marks,
    pub warnings: Vec<String>,
    /// Why the goal will not be reached, even if every write succeeds.
    pub shortfall: Option<Error>,
}

impl Plan {
    pub fn is_empty(&self) -> bool {
        self.intents.is_empty() && self.commit == Commit::IfChanged
    }

    /// Whether a prompt would show the same for both.
    pub fn looks_like(&self, other: &Self) -> bool {
        (&self.intents, self.commit) == (&other.intents, other.commit)
    }
}

impl Device {
    pub(super) fn plan_of(&self, intents: impl IntoIterator<Item = Intent>) -> Plan {
        Plan {
            intents: intents.into_iter().collect(),
            commit: Commit::IfChanged,
            marks: Marks::new(),
            origin: self.target.address,
            route: Vec::new(),
            taken: Vec::new(),
            warnings: Vec::new(),
            shortfall: None,
        }
    }
}
