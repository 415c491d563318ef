//! One look at one device, as the recorder takes it: timed, and without secrets.

use super::clock::Tick;
use super::model::Episode;
use crate::device::NamedValue;
use crate::monitor::Observation;
use crate::profile::{Json, Reading};
use crate::text::Pairs;

/// More than this do not fit beside an episode in a table.
const MOST_IN_SUMMARY: usize = 3;

#[derive(Debug, Clone)]
pub struct Sighting {
    pub seen: Observation,
    pub at: Tick,
    /// Sightings of any device that were dropped before it, for want of room.
    pub dropped: u64,
}

impl Sighting {
    pub fn readings(&self) -> impl Iterator<Item = &Reading> {
        let record = &self.seen.record;
        record
            .readings
            .iter()
            .flatten()
            .chain(&self.seen.settings)
            .filter(|reading| !record.profile[reading.point].secret)
    }

    /// Gives `episode` the readings of this moment.
    pub fn describe(&self, episode: &mut Episode) {
        let (profile, report) = (&self.seen.record.profile, &self.seen.record.faults);
        let mut all: Vec<&Reading> = self.readings().chain(&self.seen.main).collect();
        all.retain(|reading| !profile[reading.point].secret);
        let named = |reading: &&Reading| {
            (profile[reading.point].name.clone(), reading.value.clone(), reading.unit.clone())
        };
        let main = profile
            .summary()
            .into_iter()
            .filter(|id| report.as_ref().is_none_or(|report| !report.unused.contains(id)));
        let main = main.filter_map(|id| {
            all.iter().find(|reading| reading.point == id && reading.value.as_f64().is_some())
        });
        set_values(
            episode,
            &Vec::from_iter(all.iter().map(named)),
            &Vec::from_iter(main.map(named)),
        );
    }
}

pub fn set_values(episode: &mut Episode, all: &[NamedValue], main: &[NamedValue]) {
    let in_words =
        |(name, value, unit): &NamedValue| format!("{name} {}", value.with_unit(unit.as_deref()));
    let values = Pairs(all.iter().map(|(name, value, _)| (name, Json(value))));
    let units = Pairs(all.iter().filter_map(|(name, _, unit)| Some((name, unit.as_deref()?))));
    episode.summary = crate::text::list(main.iter().take(MOST_IN_SUMMARY).map(in_words));
    episode.readings = serde_json::to_string(&values).unwrap_or_default();
    episode.units = serde_json::to_string(&units).unwrap_or_default();
}
