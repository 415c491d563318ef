//! The values that have been overheard from one device.
//!
//! As when rtuctl reads, a value counts only if its scale came in the same reply, is a setting, or
//! read the same before and after it.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use crate::frame::Span;
use crate::profile::{Point, PointId, Profile, Raw, Snapshot};

/// The readable points that one of the master's reads brings.
pub struct Contents {
    points: Vec<PointId>,
    /// For each of them, the live points in other reads that it rests on.
    apart: Vec<Vec<PointId>>,
}

impl Contents {
    pub fn of(profile: &Profile, read: Span) -> Self {
        let points = profile.ids_where(|point| {
            let mut places =
                [point.span].into_iter().chain(point.shift.as_ref().map(|shift| shift.to));
            point.is_readable() && places.any(|place| profile.finds_in(read, place))
        });
        let apart_from = |&id: &PointId| {
            let mut sources = profile.reached_from(&[id], Point::rests_on);
            sources.retain(|source| {
                !profile[*source].setting && points.binary_search(source).is_err()
            });
            sources
        };
        Self { apart: points.iter().map(apart_from).collect(), points }
    }

    pub fn has(&self, id: PointId) -> bool {
        self.points.binary_search(&id).is_ok()
    }
}

#[derive(Clone)]
pub struct Held {
    pub raw: Raw,
    /// The read that brought it, and when.
    pub read: Span,
    pub at: Duration,
}

#[derive(Default)]
pub struct Values {
    held: BTreeMap<PointId, Held>,
    /// Values that wait for these points to be heard again.
    waiting: HashMap<PointId, (Held, Vec<PointId>)>,
    /// For each point, those that rest on it.
    dependents: HashMap<PointId, Vec<PointId>>,
}

impl Values {
    pub fn new(profile: &Profile) -> Self {
        let mut values = Self::default();
        for id in profile.ids() {
            for source in profile.reached_from(&[id], Point::rests_on) {
                values.dependents.entry(source).or_default().push(id);
            }
        }
        values
    }

    pub fn get(&self, id: PointId) -> Option<&Held> {
        self.held.get(&id)
    }

    pub fn snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot::default();
        self.held.iter().for_each(|(id, held)| snapshot.set(*id, held.raw.clone()));
        snapshot
    }

    /// Takes the reply to `read`. Gives the points whose content is new.
    pub fn hear(
        &mut self,
        profile: &Profile,
        (read, contents): (Span, &Contents),
        data: &[u8],
        at: Duration,
    ) -> Vec<PointId> {
        let mut fresh = Snapshot::default();
        let shifts =
            contents.points.iter().filter_map(|&id| Some(profile[id].shift.as_ref()?.when.point));
        for (id, held) in shifts.filter_map(|id| Some((id, self.get(id)?))) {
            fresh.set(id, held.raw.clone());
        }
        profile.absorb(&mut fresh, &contents.points, read, data);
        let heard = || {
            contents
                .points
                .iter()
                .zip(&contents.apart)
                .filter_map(|(&id, apart)| Some((id, fresh.get(id)?, apart)))
        };
        let is_new =
            |&(id, raw, _): &(PointId, &Raw, _)| self.get(id).is_none_or(|held| held.raw != *raw);
        let changed = Vec::from_iter(heard().filter(is_new).map(|(id, ..)| id));
        changed.iter().for_each(|&id| self.drop_dependents(id));
        self.waiting.retain(|id, (held, sources)| {
            // `fresh` also has points of earlier reads that say where others lie.
            sources.retain(|source| fresh.get(*source).is_none() || !contents.has(*source));
            if sources.is_empty() {
                self.held.insert(*id, held.clone());
            }
            !sources.is_empty()
        });
        for (id, raw, apart) in heard() {
            let held = Held { raw: raw.clone(), read, at };
            // While a source is unknown the point has no value anyway, and its first hearing drops this one.
            if apart.is_empty() || apart.iter().any(|source| !self.held.contains_key(source)) {
                self.waiting.remove(&id);
                self.held.insert(id, held);
            } else {
                self.waiting.insert(id, (held, apart.clone()));
            }
        }
        changed
    }

    /// The master has written to the point. What rests on it is unknown until both are read again.
    pub fn note_write(&mut self, id: PointId) {
        if self.dependents.contains_key(&id) {
            self.drop_dependents(id);
            self.held.remove(&id);
        }
    }

    pub fn retain(&mut self, keep: impl Fn(PointId, &Held) -> bool) {
        self.held.retain(|id, held| keep(*id, held));
        self.waiting.retain(|id, (held, _)| keep(*id, held));
    }

    fn drop_dependents(&mut self, source: PointId) {
        for id in self.dependents.get(&source).into_iter().flatten() {
            self.held.remove(id);
            self.waiting.remove(id);
        }
    }
}
