//! The writing side of a recording: the chronicles of its devices, and the transactions.

use std::collections::HashMap;

use rusqlite::{
    Connection, OptionalExtension, Params, Result, Transaction, TransactionBehavior, params,
};

use super::chronicle::Chronicle;
use super::clock::{LEAST_STEP, Tick};
use super::encoding::{Stored, encode};
use super::journal::{Journal, Sample};
use super::model::{Episode, Millis, Source};
use super::sighting::Sighting;
use crate::device::Record;
use crate::profile::PointId;

pub struct Store {
    pub connection: Connection,
    pub journal: Journal,
    pub chronicles: Vec<Chronicle>,
    /// By device. It is forgotten if a transaction fails, since the rows may be gone with it.
    point_ids: HashMap<(i64, PointId), i64>,
    /// The first ids of this run: of a device, a stretch and an episode.
    first_ids: [i64; 3],
    /// The last sighting of the runs before.
    pub last_before: Option<Millis>,
    last: Option<Tick>,
    /// The longest that a sighting waits to be written.
    pub written_within: Millis,
}

impl Store {
    pub fn load(connection: Connection) -> Result<Self> {
        let highest = |table: &str| {
            connection.query_row(&format!("SELECT coalesce(max(id), 0) FROM {table}"), [], |row| {
                row.get::<_, i64>(0)
            })
        };
        let journal = Journal {
            last_episode: highest("episode")?,
            last_stretch: highest("stretch")?,
            ..Journal::default()
        };
        let first_ids = [highest("device")?, journal.last_stretch, journal.last_episode]
            .map(|id| id.saturating_add(1));
        let sources = Source::all(&connection)?;
        let select = format!("SELECT {} FROM episode WHERE open", Episode::COLUMNS);
        let open: Vec<Episode> = connection
            .prepare(&select)?
            .query_map([], Episode::from_row)?
            .collect::<Result<_>>()?;
        let chronicle = |source: Source| {
            let own = open.iter().filter(|episode| episode.device == source.id).cloned().collect();
            Chronicle::new(source, own, false)
        };
        let last_before = sources.iter().map(|source| source.last_seen).max();
        let chronicles = sources.into_iter().map(chronicle).collect();
        Ok(Self {
            connection,
            journal,
            chronicles,
            point_ids: HashMap::new(),
            first_ids,
            last_before,
            last: None,
            written_within: 0,
        })
    }

    pub fn see(&mut self, sighting: &Sighting) {
        let (record, at) = (&sighting.seen.record, sighting.at);
        let step =
            self.last.replace(at).map_or(0, |last| at.wall - last.wall - (at.steady - last.steady));
        let was_behind =
            self.chronicles.iter().any(|chronicle| chronicle.carried.is_mended_by(step));
        if step > LEAST_STEP && (at.just_booted || was_behind) {
            // If the disk refuses, the times stay as the clock gave them.
            let _ = self.retime(step);
        }
        let is_its = |chronicle: &Chronicle| {
            let source = &chronicle.source;
            (&source.name, &source.profile, source.address)
                == (&record.device, &record.profile.name, record.address)
        };
        if !record.was_asked() {
            let own = self.chronicles.iter_mut().find(|chronicle| is_its(chronicle));
            return own.into_iter().for_each(|chronicle| chronicle.pause(&mut self.journal));
        }
        let index = self.chronicles.iter().position(is_its).unwrap_or_else(|| self.add(record, at));
        self.chronicles[index].see(sighting, self.written_within, &mut self.journal);
    }

    /// Begins the chronicle of a new device, and gives its index.
    pub fn add(&mut self, record: &Record, at: Tick) -> usize {
        let source = Source {
            id: self
                .chronicles
                .iter()
                .map(|chronicle| chronicle.source.id)
                .max()
                .unwrap_or(0)
                .saturating_add(1),
            name: record.device.clone(),
            profile: record.profile.name.clone(),
            address: record.address,
            description: record.profile.description.clone(),
            first_seen: at.wall,
            last_seen: at.wall,
            due: at.wall,
            log: None,
            unwatched: None,
        };
        self.chronicles.push(Chronicle::new(source, Vec::new(), true));
        self.chronicles.len() - 1
    }

    /// Marks the devices that have not been read for far too long.
    pub fn pause_overdue(&mut self, now: Tick) {
        let overdue = self.chronicles.iter_mut().filter(|chronicle| chronicle.is_overdue(now));
        overdue.for_each(|chronicle| chronicle.pause(&mut self.journal));
    }

    /// Nothing older is left in the file.
    pub fn begin_at(&mut self, cutoff: Millis) {
        for Chronicle { source, .. } in &mut self.chronicles {
            source.first_seen = source.first_seen.max(cutoff).min(source.last_seen);
        }
    }

    pub fn finish(&mut self) {
        self.chronicles.iter_mut().for_each(Chronicle::finish);
    }

    /// Writes the journal whole, or keeps it whole.
    pub fn flush(&mut self) -> Result<()> {
        self.chronicles.iter().for_each(|chronicle| chronicle.report(&mut self.journal));
        let mut point_ids = std::mem::take(&mut self.point_ids);
        let transaction =
            self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        write_rows(&transaction, &self.journal)?;
        for sample in &self.journal.samples {
            write_sample(&transaction, sample, &mut point_ids)?;
        }
        transaction.commit()?;
        self.point_ids = point_ids;
        self.journal.clear();
        Ok(())
    }

    /// Moves what the write-ahead log holds into the file itself, as far as readers allow.
    pub fn checkpoint(&self) -> Result<()> {
        self.connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)")
    }

    /// The clock has just been put right, as after a boot, so this whole run was dated too early.
    fn retime(&mut self, step: Millis) -> Result<()> {
        self.flush()?;
        let [device, stretch, episode] = self.first_ids;
        let transaction = self.connection.transaction()?;
        transaction.execute(
            "UPDATE stretch SET origin = origin + ?1, first_seen = first_seen + ?1, last_seen = last_seen + ?1 WHERE id >= ?2",
            [step, stretch],
        )?;
        transaction.execute(
"UPDATE episode SET began = began + ?1, ended = ended + ?1, first_seen = first_seen + ?1, last_seen = last_seen + ?1 WHERE id >= ?2",
[step, episode])?;
        transaction.commit()?;
        for chronicle in &mut self.chronicles {
            chronicle.retime(step, chronicle.source.id >= device, &mut self.journal);
        }
        Ok(())
    }
}

fn write_rows(transaction: &Transaction, journal: &Journal) -> Result<()> {
    let run = |sql: &str, values: &[&dyn rusqlite::ToSql]| {
        transaction.prepare_cached(sql)?.execute(values).map(drop)
    };
    for row in journal.sources.values() {
        run(
            "INSERT INTO device VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)
             ON CONFLICT DO UPDATE SET first_seen = ?6, last_seen = ?7, due = ?8, log = ?9",
            params![
                row.id,
                row.name,
                row.profile,
                row.address.0,
                row.description,
                row.first_seen,
                row.last_seen,
                row.due,
                row.log
            ],
        )?;
        if let Some([since, until]) = row.unwatched {
            run(
                "INSERT OR REPLACE INTO unwatched VALUES (?, ?, ?)",
                params![row.id, since, until],
            )?;
        }
    }
    for (device, since, alarms) in &journal.alarms {
        run(
            "INSERT INTO alarms SELECT ?1, ?2, ?3
             WHERE ?3 <> coalesce((SELECT rules FROM alarms WHERE device = ?1 ORDER BY rowid DESC LIMIT 1), '[]')",
            params![device, since, serde_json::to_string(&alarms[..]).unwrap_or_default()],
        )?;
    }
    for row in journal.stretches.values() {
        run(
            "INSERT INTO stretch VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE SET last_seen = ?5",
            params![row.id, row.device, row.origin, row.first_seen, row.last_seen],
        )?;
    }
    for row in journal.episodes.values() {
        let (kind, severity) = (row.kind.name(), row.severity.map(|severity| severity.name()));
        run(
            "INSERT INTO episode VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18)
             ON CONFLICT DO UPDATE SET hint = ?8, began = ?10, ended = ?11, last_seen = ?13, open = ?14",
            params![
                row.id, row.device, kind, row.point, row.fault, row.message, severity, row.hint, row.logged,
                row.began, row.ended, row.first_seen, row.last_seen, row.open, row.summary, row.readings, row.units,
                row.urgent
            ],
        )?;
        // Apart from the rest, since setting it rewrites a page of the index even to the same value.
        run(
            "UPDATE episode SET first_seen = ?2 WHERE id = ?1 AND first_seen <> ?2",
            params![row.id, row.first_seen],
        )?;
    }
    Ok(())
}

/// The id of the row that `select` finds, or else of the one that `insert` adds.
fn find_or_add(
    transaction: &Transaction,
    [select, insert]: [&str; 2],
    values: impl Params + Copy,
) -> Result<i64> {
    match transaction.prepare_cached(select)?.query_row(values, |row| row.get(0)).optional()? {
        Some(id) => Ok(id),
        None => transaction.prepare_cached(insert)?.insert(values),
    }
}

fn write_sample(
    transaction: &Transaction,
    sample: &Sample,
    point_ids: &mut HashMap<(i64, PointId), i64>,
) -> Result<()> {
    let (reading, profile) = (&sample.reading, &sample.profile);
    let point_id = match point_ids.get(&(sample.device, reading.point)) {
        Some(id) => *id,
        None => {
            let point = &profile[reading.point];
            let mut upsert = transaction.prepare_cached(
                "INSERT INTO point VALUES (NULL, ?1, ?2, ?3, ?4, ?5)
                 ON CONFLICT DO UPDATE SET aliases = ?3, description = ?4, main = ?5 RETURNING id",
            )?;
            let aliases = point
                .aliases
                .iter()
                .cloned()
                .chain([profile.number_of(point.span)])
                .collect::<Vec<_>>()
                .join("\n");
            let id = upsert.query_row(
                params![sample.device, point.name, aliases, point.description, point.summary],
                |row| row.get(0),
            )?;
            if point.counter {
                transaction.execute("INSERT OR IGNORE INTO counter VALUES (?)", [id])?;
            }
            *point_ids.entry((sample.device, reading.point)).or_insert(id)
        }
    };
    let (kind, exponent, stored) = encode(&reading.value);
    let form = find_or_add(
        transaction,
        [
            "SELECT id FROM form WHERE (kind, unit, exponent) = (?, ?, ?)",
            "INSERT INTO form VALUES (NULL, ?, ?, ?)",
        ],
        (kind, reading.unit.as_deref().unwrap_or_default(), exponent),
    )?;
    let value = match stored {
        Stored::Digits(digits) => digits,
        Stored::Label(text) => find_or_add(
            transaction,
            ["SELECT id FROM label WHERE text = ?", "INSERT INTO label VALUES (NULL, ?)"],
            [&text],
        )?,
    };
    let mut insert = transaction.prepare_cached("REPLACE INTO sample VALUES (?, ?, ?, ?, ?)")?;
    insert.execute([point_id, sample.stretch, sample.elapsed, form, value]).map(drop)
}
