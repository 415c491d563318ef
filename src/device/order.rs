//! An order of writes that the device will accept.

use std::collections::{HashMap, VecDeque};

use super::{Device, Wish};
use crate::error::Result;
use crate::profile::{PointId, Profile, Raw, Snapshot};

/// For each point, those that it limits.
pub type Limited = HashMap<PointId, Vec<PointId>>;

pub fn limited_points(profile: &Profile) -> Limited {
    let mut limited = Limited::new();
    for id in profile.ids().filter(|&id| profile[id].is_readable()) {
        profile[id].live_limits().for_each(|limit| limited.entry(limit).or_default().push(id));
    }
    limited
}

impl Device {
    /// Units first, then what has a precondition, then the rest as asked. A write waits until its
    /// own limits allow it and, if it can, until it strands no other value outside theirs.
    pub(super) fn workable_order<'a>(
        &self,
        mut wishes: Vec<&'a Wish>,
        limited: &Limited,
    ) -> Result<Vec<&'a Wish>> {
        let profile = &self.profile;
        let units = profile.unit_points();
        wishes.sort_by_key(|wish| {
            (!units.contains(&wish.point), profile[wish.point].requires.is_none())
        });
        let (mut waiting, mut order) = (VecDeque::from(wishes), Vec::new());
        let mut state = self.snapshot.clone();
        while let Some(&first) = waiting.front() {
            let allowed = |wish: &&Wish| profile.permits(wish.point, &wish.typed.raw, Some(&state));
            let harmless = |wish: &&Wish| {
                limited.get(&wish.point).is_none_or(|others| {
                    let mut after = state.clone();
                    after.set(wish.point, wish.typed.raw.clone());
                    others.iter().all(|&id| fits(profile, id, &after) || !fits(profile, id, &state))
                })
            };
            let best = waiting.iter().position(|wish| allowed(wish) && harmless(wish));
            let next =
                best.or_else(|| waiting.iter().position(allowed)).and_then(|at| waiting.remove(at));
            let next = next.ok_or_else(|| {
                first.refuse(profile, "no order of these writes stays within its limits".into())
            })?;
            state.set(next.point, next.typed.raw.clone());
            order.push(next);
        }
        Ok(order)
    }
}

/// Whether the point is within its live limits, as far as `state` knows.
pub fn fits(profile: &Profile, id: PointId, state: &Snapshot) -> bool {
    state.get(id).is_none_or(|raw: &Raw| profile.permits(id, raw, Some(state)))
}
