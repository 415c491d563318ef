//! Episodes that share a row.

use crate::record::{Episode, EpisodeKind, Millis};

/// A run of fewer episodes is listed one by one.
const CHATTER: usize = 3;
/// Devices that stopped being recorded within this time of each other stopped together.
const TOGETHER: Millis = 90_000;

/// Episodes of one kind on one device.
#[derive(Clone)]
pub struct Run {
    pub oldest: Episode,
    pub newest: Episode,
    pub count: usize,
    pub total: Millis,
    /// How much of that nobody saw, and how much of the newest.
    pub unseen: Millis,
    newest_unseen: Millis,
    /// The other devices that it holds for as well.
    pub also: Vec<i64>,
    /// How many other points of its device were unheard for the same time.
    pub more_points: usize,
}

impl Run {
    pub fn of(episode: Episode, unseen: Millis) -> Self {
        Self {
            unseen,
            newest_unseen: unseen,
            total: episode.until() - episode.first_seen,
            oldest: episode.clone(),
            newest: episode,
            count: 1,
            also: Vec::new(),
            more_points: 0,
        }
    }

    pub fn add_older(&mut self, episode: &Episode, unseen: Millis) {
        self.unseen += unseen;
        (self.count, self.total) =
            (self.count + 1, self.total + episode.until() - episode.first_seen);
        self.oldest.clone_from(episode);
    }

    fn coincides(&self, other: &Self) -> bool {
        let ends = |run: &Self| [run.oldest.first_seen, run.newest.until()];
        let is_other_device =
            self.oldest.device != other.oldest.device && !self.also.contains(&other.oldest.device);
        [self, other].iter().all(|run| run.oldest.is_gap())
            && is_other_device
            && self.count == other.count
            && ends(self).iter().zip(ends(other)).all(|(own, its)| (own - its).abs() < TOGETHER)
    }
}

pub fn arranged(runs: Vec<Run>) -> Vec<Run> {
    let apart = |run: Run| match run.count {
        2..CHATTER if run.oldest.began.is_some() || !run.oldest.logged => {
            vec![
                Run::of(run.newest, run.newest_unseen),
                Run::of(run.oldest, run.unseen - run.newest_unseen),
            ]
        }
        _ => vec![run],
    };
    let mut runs: Vec<Run> = runs.into_iter().flat_map(apart).collect();
    runs.sort_by_key(|run| std::cmp::Reverse(run.oldest.first_seen));
    let mut arranged: Vec<Run> = Vec::new();
    for run in runs {
        let unheard = |run: &Run| {
            let Episode { device, kind, point, first_seen, .. } = &run.oldest;
            (*kind == EpisodeKind::NotRecorded && point.is_some())
                .then(|| (*device, *first_seen, run.newest.until(), run.count))
        };
        if let Some(other) = arranged
            .iter_mut()
            .rev()
            .find(|other| unheard(&run).is_some() && unheard(other) == unheard(&run))
        {
            other.more_points += 1;
            continue;
        }
        match arranged.iter_mut().rev().find(|other| other.coincides(&run)) {
            Some(other) => other.also.push(run.oldest.device),
            None => arranged.push(run),
        }
    }
    arranged
}
