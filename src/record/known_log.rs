//! A device's own log as a recording keeps it: which records are new, and whose log it is.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::model::Episode;
use super::sighting::set_values;
use crate::device::{HistoryRecord, Log, NamedValue};
use crate::profile::{Fault, History, Raw, Unit};

/// A record's fault, and all its fields.
type Slot = (String, String);

/// A device's own log, in the form that is kept to tell new records from old ones.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct KnownLog {
    next: Option<usize>,
    /// The fault, and all the fields in words, newest first. Earlier releases kept only this.
    records: Vec<Slot>,
    /// The same as the device holds them, so that no edit of the profile's words changes them.
    #[serde(default)]
    contents: Vec<Slot>,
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

    /// If `before` is this log at an earlier time: how many different faults of it are still there
    /// unchanged. Alike ones count once, since every unit on a boat logs the same power cuts.
    pub fn continues(&self, before: &Self, history: &History) -> Option<usize> {
        let (added, (new, old)) = (self.added_since(before), self.comparable(before));
        let was_fault = before.records.iter().map(|record| !record.0.is_empty());
        let pairs = new.iter().skip(added).zip(old).zip(was_fault.clone());
        // A field with no unit may be a count of repeats, which goes up in the newest record.
        let may_count = history
            .fields
            .iter()
            .any(|field| field.name != "fault" && matches!(field.unit, Unit::None));
        let mut kept = HashSet::new();
        for (index, ((now, old), _)) in pairs.enumerate().filter(|(_, (_, was_fault))| *was_fault) {
            if now == old {
                kept.insert(old);
            } else if !(may_count && index == 0 && now.0 == old.0) {
                return None;
            }
        }
        let had_none = was_fault.into_iter().all(|was_fault| !was_fault);
        (had_none || !kept.is_empty()).then_some(kept.len())
    }

    /// The records of both, in the best form that `before` has.
    fn comparable<'a>(&'a self, before: &'a Self) -> (&'a [Slot], &'a [Slot]) {
        if before.contents.is_empty() {
            (&self.records, &before.records)
        } else {
            (&self.contents, &before.contents)
        }
    }

    /// The fewest new records that explain the difference. All of them, if no fewer do.
    pub fn added_since(&self, before: &Self) -> usize {
        let count = self.records.len();
        let (new, old) = self.comparable(before);
        let moved =
            self.next.zip(before.next).map(|(now, before)| (now + count - before % count) % count);
        // A pointer that leaps while no slot changes has logged nothing.
        let unchanged = |moved: usize| new.iter().cycle().skip(moved).take(count).eq(old);
        // But one fault that keeps coming overwrites its like.
        let repeats = |moved: usize| {
            !self.records[0].0.is_empty() && new[..moved].iter().all(|record| *record == new[0])
        };
        if moved.is_some_and(|moved| moved > 2 && unchanged(moved) && !repeats(moved)) {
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
