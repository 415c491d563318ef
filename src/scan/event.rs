//! What a scan reports.

use std::sync::Arc;
use std::time::Duration;

use crate::error::Error;
use crate::frame::{Address, CrcOrder, Identity, LineSettings};
use crate::profile::Profile;

#[derive(Debug, Clone)]
pub struct Find {
    pub address: Address,
    pub line: LineSettings,
    pub order: CrcOrder,
    pub profile: Option<Arc<Profile>>,
    /// There are signs of a second device on this address.
    pub crowded: bool,
    /// A timeout that suits it, if it is too slow for the usual one.
    pub timeout: Option<Duration>,
    /// It answered another master and was not asked, so its profile is only a guess.
    pub is_heard: bool,
    /// What an unknown device says of itself.
    pub identity: Option<Identity>,
}

impl Find {
    pub fn is_a(&self, profile: &Profile) -> bool {
        self.profile.as_ref().is_some_and(|own| own.name == profile.name)
    }
}

#[derive(Debug, Clone)]
pub enum Event {
    Progress {
        address: Address,
        line: LineSettings,
        done: usize,
        total: usize,
        left: Duration,
    },
    Found(Find),
    /// A device that has been reported answers at these settings too.
    IgnoresParity(Address, LineSettings),
    /// The device at the first address, which has been reported, answers at the second too.
    SecondAddress(Address, Address),
    /// Every reply was garbled, as when two devices answer at once.
    Collision(Address, LineSettings),
    /// Every reply was valid, but for its address or its transaction.
    UnexpectedReply(Error),
    /// The line is never quiet at these settings, so they are skipped.
    Noisy(LineSettings),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Continue,
    Stop,
}
