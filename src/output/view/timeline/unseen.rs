//! How much of an episode lies in times when nobody could see it.

use std::collections::HashMap;

use crate::record::{Episode, EpisodeKind, Millis};

/// Takes episodes newest first, so those within one have all come before it.
#[derive(Default)]
pub struct Unseen {
    /// By device, and by point if only that was unread. They do not overlap, and the oldest is last.
    times: HashMap<(i64, Option<String>), Vec<[Millis; 2]>>,
}

impl Unseen {
    pub fn within(&mut self, episode: &Episode) -> Millis {
        let (from, mut to) = (episode.first_seen, episode.until());
        let overlap = |point: Option<String>| -> Millis {
            let times = self.times.get(&(episode.device, point)).into_iter().flatten().rev();
            times.take_while(|time| time[0] < to).map(|time| time[1].min(to) - time[0]).sum()
        };
        let own = episode.point.clone().map_or(0, |point| overlap(Some(point)));
        let unseen = (overlap(None) + own).min(to - from);
        if episode.is_blind() {
            let times = self.times.entry((episode.device, episode.point.clone())).or_default();
            while let Some([_, end]) = times.pop_if(|time| time[0] <= to) {
                to = to.max(end);
            }
            times.push([from, to]);
        }
        if episode.kind == EpisodeKind::NotRecorded { 0 } else { unseen }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outage_and_a_gap_within_it_count_once() {
        let mut unseen = Unseen::default();
        let mut within = |kind, from, to| {
            unseen.within(&Episode { last_seen: to, ..Episode::new(1, kind, String::new(), from) })
        };
        assert_eq!(within(EpisodeKind::NotRecorded, 200, 300), 0);
        assert_eq!(within(EpisodeKind::NotRecorded, 30, 40), 0);
        assert_eq!(within(EpisodeKind::NoReply, 20, 50), 10);
        assert_eq!(within(EpisodeKind::Fault, 10, 100), 30);
    }
}
