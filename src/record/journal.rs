//! What is yet to be written. It is kept until a transaction has taken it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::model::{Episode, EpisodeKind, Millis, Source, Stretch};
use crate::device::Alarm;
use crate::profile::{Profile, Reading};

pub struct Sample {
    pub stretch: i64,
    pub device: i64,
    pub elapsed: Millis,
    pub profile: Arc<Profile>,
    pub reading: Reading,
}

#[derive(Default)]
pub struct Journal {
    pub sources: BTreeMap<i64, Source>,
    pub stretches: BTreeMap<i64, Stretch>,
    pub episodes: BTreeMap<i64, Episode>,
    pub samples: Vec<Sample>,
    /// A device, and the alarms that it has from that time on.
    pub alarms: Vec<(i64, Millis, Arc<[Alarm]>)>,
    /// A fault or a silence has begun or ended, or a device is no longer being read.
    pub urgent: bool,
    /// The highest ids so far.
    pub last_episode: i64,
    pub last_stretch: i64,
}

impl Journal {
    /// A rough count of rows, by the room that they take in memory.
    pub fn weight(&self) -> usize {
        self.samples.len() + self.stretches.len() + 20 * self.episodes.len()
    }

    /// Gives it its id.
    pub fn begin(&mut self, mut episode: Episode) -> Episode {
        self.last_episode += 1;
        episode.id = self.last_episode;
        self.amend(episode.clone());
        episode
    }

    pub fn amend(&mut self, episode: Episode) {
        // A line that is too slow for its intervals has a gap in every cycle, and a master may write in each.
        self.urgent |= !episode.is_gap() && episode.kind != EpisodeKind::Write;
        self.episodes.insert(episode.id, episode);
    }

    pub fn clear(&mut self) {
        *self = Self {
            last_episode: self.last_episode,
            last_stretch: self.last_stretch,
            ..Self::default()
        };
    }
}
