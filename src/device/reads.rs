//! The blocks of one pass over a device, and the values in them that are apart from what they rest on.

use std::collections::{BTreeSet, HashMap};

use crate::profile::{Block, Point, PointId, Profile};

/// A value counts only if what it rests on came in the same reply, or read the same before and after it.
/// With blocks `[power]` and `[scale]`, the scale is `apart`: the last pass read it before, and this
/// one reads it after. With `[scale]` first, it is also in `read_again`.
#[derive(Debug, Clone, PartialEq)]
pub struct Reads {
    pub blocks: Vec<Block>,
    /// Points that a value in another block rests on.
    pub apart: Vec<PointId>,
    /// Those of them that come before such a value, and so are read again at the end.
    pub read_again: Vec<PointId>,
}

impl Reads {
    /// `settled` are settings that are trusted for a while, and so need no such care.
    pub fn plan(profile: &Profile, points: &[PointId], settled: &BTreeSet<PointId>) -> Self {
        let Self { mut blocks, apart, .. } = Self::of(profile, profile.plan(points), settled);
        // If they come last, one pass's read also serves as the next pass's read before.
        blocks.sort_by_key(|block| block.points.iter().any(|id| apart.binary_search(id).is_ok()));
        Self::of(profile, blocks, settled)
    }

    pub fn of(profile: &Profile, blocks: Vec<Block>, settled: &BTreeSet<PointId>) -> Self {
        let places = || {
            blocks
                .iter()
                .enumerate()
                .flat_map(|(at, block)| block.points.iter().map(move |&id| (id, at)))
        };
        let place_of: HashMap<PointId, usize> = places().collect();
        let (mut apart, mut read_again) = (BTreeSet::new(), BTreeSet::new());
        for (id, at) in places() {
            for source in profile.reached_from(&[id], Point::rests_on) {
                let other = place_of
                    .get(&source)
                    .filter(|other| **other != at && !settled.contains(&source));
                apart.extend(other.map(|_| source));
                read_again.extend(other.filter(|other| **other < at).map(|_| source));
            }
        }
        Self { blocks, apart: Vec::from_iter(apart), read_again: Vec::from_iter(read_again) }
    }
}
