//! One look at one device, as the recorder takes it: timed, and without secrets.

use serde::{Deserialize, Serialize};

use super::clock::Tick;
use super::model::Episode;
use crate::device::{HistoryRecord, Log, NamedValue};
use crate::monitor::Observation;
use crate::profile::{Fault, History, Json, Raw, Reading};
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
        record.readings.iter().flatten().filter(|reading| !record.profile[reading.point].secret)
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

fn set_values(episode: &mut Episode, all: &[NamedValue], main: &[NamedValue]) {
    let in_words =
        |(name, value, unit): &NamedValue| format!("{name} {}", value.with_unit(unit.as_deref()));
    let values = Pairs(all.iter().map(|(name, value, _)| (name, Json(value))));
    let units = Pairs(all.iter().filter_map(|(name, _, unit)| Some((name, unit.as_deref()?))));
    episode.summary = crate::text::list(main.iter().take(MOST_IN_SUMMARY).map(in_words));
    episode.readings = serde_json::to_string(&values).unwrap_or_default();
    episode.units = serde_json::to_string(&units).unwrap_or_default();
}

/// A device's own log, in the form that is kept to tell new records from old ones.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct KnownLog {
    next: Option<usize>,
    /// The fault, and all the fields in words, newest first. Earlier releases kept only this.
    records: Vec<(String, String)>,
    /// The same as the device holds them, so that no edit of the profile's words changes them.
    #[serde(default)]
    contents: Vec<(String, String)>,
}

/// A fault in a log, with its record's fields.
pub struct Entry {
    pub fault: Fault,
    fields: Vec<NamedValue>,
}

impl Entry {
    pub fn describe(&self, episode: &mut Episode) {
        let others: Vec<NamedValue> =
            self.fields.iter().filter(|field| field.0 != "fault").cloned().collect();
        set_values(episode, &self.fields, &others);
    }
}

impl KnownLog {
    /// The log in this form, and its faults that `before` lacks, oldest first.
    pub fn news(history: &History, log: &Log, before: Option<&Self>) -> (Self, Vec<Entry>) {
        let mut decoded: Vec<HistoryRecord> =
            log.records.iter().map(|data| HistoryRecord::decode(history, data)).collect();
        for record in &mut decoded {
            record.fields.retain(|field| {
                history.fields.iter().all(|own| own.name != field.0 || !own.secret)
            });
        }
        let in_words = |record: &HistoryRecord| {
            let fault = record.fault.as_ref().map(|fault| fault.fault.clone());
            (
                fault.unwrap_or_default(),
                crate::text::list(record.fields.iter().map(|field| &field.1)),
            )
        };
        let content = |data: &Vec<u8>| {
            let raw = |field| match HistoryRecord::raw_of(field, data) {
                Raw::Int(number) => number.to_string(),
                Raw::Float(number) => number.to_string(),
                Raw::Text(bytes) | Raw::Odd(bytes) => crate::text::hex::spaced(&bytes),
            };
            let open = history.fields.iter().filter(|field| !field.secret);
            (raw(&history.fields[history.fault_field]), crate::text::list(open.map(raw)))
        };
        let (records, contents) =
            (decoded.iter().map(in_words).collect(), log.records.iter().map(content).collect());
        let now = Self { next: log.next, records, contents };
        decoded.truncate(before.map_or(usize::MAX, |before| now.added_since(before)));
        let entries = decoded
            .into_iter()
            .rev()
            .filter_map(|record| Some(Entry { fault: record.fault?, fields: record.fields }));
        (now, entries.collect())
    }

    /// The fewest new records that explain the difference.
    fn added_since(&self, before: &Self) -> usize {
        let count = self.records.len();
        let (new, old) = if before.contents.is_empty() {
            (&self.records, &before.records)
        } else {
            (&self.contents, &before.contents)
        };
        let moved =
            self.next.zip(before.next).map(|(now, before)| (now + count - before % count) % count);
        // A pointer that leaps while no slot changes has logged nothing.
        let unchanged = |moved: usize| new.iter().cycle().skip(moved).take(count).eq(old);
        if moved.is_some_and(|moved| moved > 2 && unchanged(moved)) {
            return 0;
        }
        let pairs = |added: usize| new[added..].iter().zip(old);
        let mut possible = (0..count).filter(|added| moved.is_none_or(|moved| moved == *added));
        // A field such as a count of repeats may change in an old record, so the faults alone come second.
        let whole = possible.clone().find(|&added| {
            pairs(added).all(|(now, old)| now == old)
                && self.records[added..].iter().any(|now| !now.0.is_empty())
        });
        whole
            .or_else(|| possible.find(|&added| pairs(added).all(|(now, old)| now.0 == old.0)))
            .unwrap_or(count)
    }
}
