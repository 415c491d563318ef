//! What a device holds, as far as it has been read.

use std::collections::BTreeMap;

use super::point::{Condition, PointId};
use super::raw::Raw;
use crate::error::{Error, Reason};

#[derive(Debug, Clone, PartialEq)]
enum Slot {
    /// With the error, if it is a failure: the device refused or ignored the read.
    Lacking(Box<(Reason, Option<Error>)>),
    Held(Raw),
}

/// It takes room only for the points that have been read.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Snapshot(BTreeMap<PointId, Slot>);

impl Snapshot {
    pub fn get(&self, id: PointId) -> Option<&Raw> {
        self.content(id).ok()
    }

    /// What it holds, or why that is not known.
    pub fn content(&self, id: PointId) -> Result<&Raw, &Reason> {
        match self.0.get(&id) {
            Some(Slot::Held(raw)) => Ok(raw),
            Some(Slot::Lacking(lack)) => Err(&lack.0),
            None => Err(&Reason::NotAsked),
        }
    }

    /// `None` if its point is not known.
    pub fn meets(&self, condition: &Condition) -> Option<bool> {
        self.get(condition.point).map(|raw| condition.any.contains(raw))
    }

    pub fn set(&mut self, id: PointId, raw: Raw) {
        self.0.insert(id, Slot::Held(raw));
    }

    pub fn forget(&mut self, id: PointId) {
        self.0.remove(&id);
    }

    pub fn set_lacking(&mut self, id: PointId, reason: Reason, failure: Option<Error>) {
        self.0.insert(id, Slot::Lacking(Box::new((reason, failure))));
    }

    /// Why the device refused or ignored the point when it was last asked, if it did.
    pub fn failure_of(&self, id: PointId) -> Option<&Error> {
        self.0.get(&id)?.failure()
    }

    /// The same for any point.
    pub fn failure(&self) -> Option<&Error> {
        self.0.values().find_map(Slot::failure)
    }
}

impl Slot {
    fn failure(&self) -> Option<&Error> {
        if let Self::Lacking(lack) = self { lack.1.as_ref() } else { None }
    }
}
