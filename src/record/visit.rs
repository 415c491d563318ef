//! A technician's visit: one look at each device, added to a recording.
//!
//! A device is known by its log, since its name and address may have changed since the last visit,
//! and another unit may have them now.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use rusqlite::params;

use super::archive::Archive;
use super::claim::Claim;
use super::clock::{Clock, Tick};
use super::file;
use super::known_log::KnownLog;
use super::model::{Millis, Source, time_in};
use super::sighting::Sighting;
use super::store::Store;
use crate::device::{LastVisit, Log, Record};
use crate::error::Result;
use crate::frame::Address;
use crate::monitor::Observation;

/// Two units may well have one record in common, such as a power cut.
const RECORDS_THAT_IDENTIFY: usize = 2;

/// What is new in a log that has not been seen before.
const ALL_SLOTS: usize = usize::MAX;

pub struct Visit {
    /// It is closed before the claim is given up.
    store: Store,
    claim: Claim,
    clock: Clock,
    /// The chronicles of the devices that have been seen in this visit.
    seen: Vec<usize>,
}

fn has_place_of(source: &Source, record: &Record) -> bool {
    (&source.name, &source.profile, source.address)
        == (&record.device, &record.profile.name, record.address)
}

impl Visit {
    /// Refuses a file that is no recording, or that a poll is writing.
    pub fn begin(path: &Path) -> Result<Self> {
        let claim = Claim::take(path)?;
        let store = Store::load(file::open_to_write(&claim.path)?)
            .map_err(|cause| file::sql_error(path, &cause))?;
        Ok(Self { store, claim, clock: Clock::new(), seen: Vec::new() })
    }

    /// Saves what a device has answered. Gives what was known of it, and how many of the newest
    /// slots of its log were not.
    pub fn add(&mut self, record: &Record, log: Option<&Log>) -> Result<(LastVisit, usize)> {
        let history = record.profile.history.as_ref();
        let now = history.zip(log).map(|(history, log)| KnownLog::news(history, log, None).0);
        let (at, found) = (self.clock.now(), self.find(record, now.as_ref()));
        let chronicles = &self.store.chronicles;
        let time_of =
            |source: &Source| Timestamp::from_millisecond(source.last_seen).unwrap_or_default();
        let known = found.and_then(|index| chronicles[index].known_log());
        let added = now.zip(known).map_or(ALL_SLOTS, |(now, known)| now.added_since(&known));
        let faults = history.zip(log).map(|(history, log)| log.decode(history, added, false));
        let new = faults.iter().flatten().filter(|record| record.is_new).count();
        let holder = chronicles.iter().find(|chronicle| has_place_of(&chronicle.source, record));
        let last = match (found, holder) {
            (Some(index), _) => LastVisit::At(time_of(&chronicles[index].source), new),
            (None, Some(other)) => LastVisit::OtherLog(time_of(&other.source)),
            (None, None) => LastVisit::Never,
        };
        let counted = Some(new as i64).filter(|_| found.is_some() && log.is_some());
        self.save(found, record, log, at, counted)
            .map_err(|cause| file::sql_error(&self.claim.path, &cause))?;
        Ok((last, added))
    }

    /// The chronicle whose log leads to `log`. Where a log says little, name and address must agree.
    fn find(&self, record: &Record, log: Option<&KnownLog>) -> Option<usize> {
        let candidates = self.store.chronicles.iter().enumerate().filter(|(index, chronicle)| {
            chronicle.source.profile == record.profile.name && !self.seen.contains(index)
        });
        let matches = candidates.filter_map(|(index, chronicle)| {
            let source = &chronicle.source;
            let kept = match (log, chronicle.known_log(), &record.profile.history) {
                (Some(now), Some(known), Some(history)) => now.continues(&known, history)?,
                _ => 0,
            };
            // An earlier unit at this name and address has a number after the name.
            let is_namesake = source.name.starts_with(&format!("{} (", record.device));
            let is_in_place =
                has_place_of(source, record) || is_namesake && source.address == record.address;
            (is_in_place || kept >= RECORDS_THAT_IDENTIFY).then_some((kept, is_in_place, index))
        });
        matches.max().map(|(.., index)| index)
    }

    fn rename(&mut self, index: usize, name: Arc<str>, address: Address) -> rusqlite::Result<()> {
        let source = &mut self.store.chronicles[index].source;
        (source.name, source.address) = (name, address);
        let update = "UPDATE device SET name = ?2, address = ?3 WHERE id = ?1";
        self.store.connection.execute(update, params![source.id, source.name, address.0]).map(drop)
    }

    fn save(
        &mut self,
        found: Option<usize>,
        record: &Record,
        log: Option<&Log>,
        at: Tick,
        new: Option<i64>,
    ) -> rusqlite::Result<()> {
        let holder =
            self.store.chronicles.iter().position(|other| has_place_of(&other.source, record));
        // The name goes to the unit that is there now, since a poll knows it by that.
        if let Some(holder) = holder.filter(|holder| Some(*holder) != found) {
            let is_free = |name: &String| {
                self.store.chronicles.iter().all(|other| *other.source.name != **name)
            };
            let name = (2..).map(|number| format!("{} ({number})", record.device)).find(is_free);
            self.rename(holder, name.unwrap_or_default().into(), record.address)?;
        }
        let index = found.unwrap_or_else(|| self.store.add(record, at));
        self.rename(index, Arc::clone(&record.device), record.address)?;
        let (id, store) = (self.store.chronicles[index].source.id, &mut self.store);
        self.seen.push(index);
        let log = log.cloned().map(Arc::new);
        let seen = Observation { log, ..Observation::of(record.clone(), Duration::ZERO) };
        store.see(&Sighting { seen, at, dropped: 0 });
        store.finish();
        store.flush()?;
        store
            .connection
            .execute("INSERT INTO visit VALUES (?, ?, ?)", params![id, at.wall, new])
            .map(drop)
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        file::put_to_rest(&self.store.connection);
    }
}

pub struct PastVisit {
    pub device: i64,
    pub time: Millis,
    /// The faults that its log had gained. `None` for a first visit, or without a log.
    pub new: Option<i64>,
}

impl Archive {
    /// Those in the window, newest first.
    pub fn visits(&self) -> Result<Vec<PastVisit>> {
        let select = || {
            if !self.connection.table_exists(None, "visit")? {
                return Ok(Vec::new());
            }
            let visit = |row: &rusqlite::Row| {
                Ok(PastVisit { device: row.get(0)?, time: time_in(row, 1)?, new: row.get(2)? })
            };
            self.connection
                .prepare("SELECT device, time, new FROM visit WHERE time >= ? AND time < ? ORDER BY time DESC")?
                .query_map(self.window.bounds(), visit)?
                .collect()
        };
        let mut visits: Vec<PastVisit> = select().map_err(|cause| self.sql_error(cause))?;
        visits.retain(|visit| {
            self.source(visit.device).is_some_and(|source| visit.time >= source.first_seen)
        });
        Ok(visits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::device;
    use crate::testing::machines::{Kind, Machine, Plant};

    fn starter(currents: &[u16]) -> Machine {
        Machine::new(Kind::EasyStart, 1)
            .with(|starter| currents.iter().for_each(|&amps| starter.log_fault(0x20, 60, amps)))
    }

    #[tokio::test(start_paused = true)]
    async fn a_device_is_known_by_its_log_and_not_by_its_address() {
        let folder = tempfile::tempdir().unwrap();
        let (path, full_ring) = (folder.path().join("boat.db"), Vec::from_iter(1..=33));
        let visits: [(u8, &[u16], &str); 14] = [
            (1, &[40, 41], "first"),
            (1, &[40, 41], "0 new"),
            (7, &[40, 41, 55, 56], "2 new"),
            (7, &[30, 31, 32, 33, 34], "other"),
            (7, &[40, 41, 55, 56, 57], "1 new"),
            (7, &[30, 31, 32, 33, 34], "0 new"),
            (2, &full_ring[..30], "first"),
            (3, &full_ring, "3 new"),
            // Two units with the same power cuts.
            (4, &[0, 0], "first"),
            (5, &[0, 0, 9], "first"),
            (4, &[0, 0], "0 new"),
            (5, &[0, 0, 70], "other"),
            (6, &[8; 32], "first"),
            (6, &[8; 35], "3 new"),
        ];
        for (address, currents, expected) in visits {
            let plant = Plant::new([Machine { address, ..starter(currents) }]);
            let (mut device, mut bus) = (device("easystart", address), plant.line.bus());
            let record = device.examine(&mut bus, Vec::new()).await;
            let log = device.follow_log(&mut bus, None).await.unwrap();
            let said = match Visit::begin(&path).unwrap().add(&record, log.as_ref()).unwrap().0 {
                LastVisit::Never => "first".into(),
                LastVisit::OtherLog(_) => "other".into(),
                LastVisit::At(_, new) => format!("{new} new"),
            };
            assert_eq!(said, expected, "{currents:?}");
        }
        let (archive, mut logged) = (Archive::open(&path).unwrap(), 0);
        let count = |_: &Source, episode: super::super::Episode| {
            logged += usize::from(episode.logged);
            Ok(true)
        };
        archive.episodes(false, count).unwrap();
        assert_eq!(
            (archive.sources.len(), archive.visits().unwrap().len(), logged),
            (7, 14, 5 + 5 + 33 + 2 + 3 + 3 + 35)
        );
    }
}
