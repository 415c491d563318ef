//! What a recording holds.

use std::sync::Arc;

use rusqlite::Row;

use crate::frame::Address;
use crate::profile::Severity;
use crate::text;

/// Since 1970, in UTC.
pub type Millis = i64;

/// A device, as a recording knows it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    pub id: i64,
    pub name: Arc<str>,
    pub profile: String,
    pub address: Address,
    pub description: String,
    pub first_seen: Millis,
    pub last_seen: Millis,
    /// If nothing has been added by then, the recorder has stopped.
    pub due: Millis,
    /// Its own log as it was last read, as JSON.
    pub log: Option<String>,
    /// The first and the last look with a profile that has nothing that could show a fault.
    pub unwatched: Option<[Millis; 2]>,
}

impl Source {
    /// The recorder has said that it is not reading this device, for now or for good.
    pub(super) fn is_paused(&self) -> bool {
        self.due <= self.last_seen
    }

    pub(super) fn all(connection: &rusqlite::Connection) -> rusqlite::Result<Vec<Self>> {
        let unwatched = if connection.table_exists(None, "unwatched")? {
            "since, until FROM device LEFT JOIN unwatched ON unwatched.device = id"
        } else {
            "NULL, NULL FROM device"
        };
        let select = format!(
            "SELECT id, name, profile, address, description, first_seen, last_seen, due, log, {unwatched} ORDER BY id"
        );
        connection.prepare(&select)?.query_map([], Self::from_row)?.collect()
    }

    fn from_row(row: &Row) -> rusqlite::Result<Self> {
        Ok(Self {
            id: row.get(0)?,
            name: row.get(1)?,
            profile: row.get(2)?,
            address: Address(row.get(3)?),
            description: row.get(4)?,
            first_seen: time_in(row, 5)?,
            last_seen: time_in(row, 6)?,
            due: time_in(row, 7)?,
            log: row.get(8)?,
            unwatched: match row.get_ref(9)? {
                rusqlite::types::ValueRef::Null => None,
                _ => Some([time_in(row, 9)?, time_in(row, 10)?]),
            },
        })
    }
}

/// A time that a calendar can show, so that no sum of two overflows.
pub(super) fn time_in(row: &Row, column: usize) -> rusqlite::Result<Millis> {
    let time = row.get(column)?;
    jiff::Timestamp::from_millisecond(time)
        .map(|_| time)
        .map_err(|_| rusqlite::Error::IntegralValueOutOfRange(column, time))
}

text::keywords! {
    pub enum EpisodeKind { Fault = "fault", NoReply = "no_reply", NotRecorded = "not_recorded", Write = "write" }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Episode {
    pub id: i64,
    pub device: i64,
    pub kind: EpisodeKind,
    /// Of no reply, or of a time not recorded: the one fault point that gave no value, if the others did.
    pub point: Option<String>,
    pub fault: Option<String>,
    pub message: String,
    pub severity: Option<Severity>,
    pub hint: Option<String>,
    /// It is a record in the device's own log.
    pub logged: bool,
    /// `None` where the recorder did not see that happen.
    pub began: Option<Millis>,
    pub ended: Option<Millis>,
    pub first_seen: Millis,
    pub last_seen: Millis,
    /// It was still there when the device was last looked at.
    pub open: bool,
    /// The main readings in words.
    pub summary: String,
    /// JSON objects, by the points' names.
    pub readings: String,
    pub units: String,
    /// What to do at once, while it is active.
    pub urgent: Option<String>,
}

impl Episode {
    pub(super) const COLUMNS: &str = "id, device, kind, point, fault, message, severity, hint, logged, began, ended, first_seen, last_seen, open, summary, readings, units, urgent";

    pub fn new(device: i64, kind: EpisodeKind, message: String, seen: Millis) -> Self {
        Self {
            id: 0,
            device,
            kind,
            point: None,
            fault: None,
            message,
            severity: None,
            hint: None,
            logged: false,
            began: None,
            ended: None,
            first_seen: seen,
            last_seen: seen,
            open: false,
            summary: String::new(),
            readings: "{}".into(),
            units: "{}".into(),
            urgent: None,
        }
    }

    /// A time in which nobody looked. Where an end of it is not known, `seen` stands in.
    pub(super) fn gap(
        device: i64,
        began: Option<Millis>,
        ended: Option<Millis>,
        seen: Millis,
    ) -> Self {
        let gap = Self::new(
            device,
            EpisodeKind::NotRecorded,
            "Not recorded".into(),
            began.unwrap_or(seen),
        );
        Self { began, ended, last_seen: ended.unwrap_or(seen), ..gap }
    }

    /// By a clock that is behind `last_seen`, it has no known start.
    pub(super) fn gap_after(device: i64, last_seen: Millis, now: Millis) -> Self {
        Self::gap(device, Some(last_seen).filter(|last| *last <= now), Some(now), now)
    }

    pub(super) fn from_row(row: &Row) -> rusqlite::Result<Self> {
        let maybe_time = |column| {
            row.get::<_, Option<Millis>>(column)?.map(|_| time_in(row, column)).transpose()
        };
        let word =
            |column| Ok::<_, rusqlite::Error>(row.get_ref(column)?.as_str_or_null().ok().flatten());
        Ok(Self {
            id: row.get(0)?,
            device: row.get(1)?,
            kind: word(2)?.and_then(|kind| kind.parse().ok()).unwrap_or(EpisodeKind::Fault),
            point: row.get(3)?,
            fault: row.get(4)?,
            message: row.get(5)?,
            severity: word(6)?.and_then(|severity| severity.parse().ok()),
            hint: row.get(7)?,
            logged: row.get(8)?,
            began: maybe_time(9)?,
            ended: maybe_time(10)?,
            first_seen: time_in(row, 11)?,
            last_seen: time_in(row, 12)?,
            open: row.get(13)?,
            summary: row.get(14)?,
            readings: row.get(15)?,
            units: row.get(16)?,
            urgent: row.get(17)?,
        })
    }

    /// Whether it is a time in which nobody looked at the device at all.
    pub fn is_gap(&self) -> bool {
        self.kind == EpisodeKind::NotRecorded && self.point.is_none()
    }

    /// Whether a fault could have been missed in it.
    pub fn is_blind(&self) -> bool {
        matches!(self.kind, EpisodeKind::NoReply | EpisodeKind::NotRecorded)
    }

    /// When it was over, or last seen.
    pub fn until(&self) -> Millis {
        self.ended.unwrap_or(self.last_seen).max(self.first_seen)
    }

    /// Gives its times by a clock that has been set forward by `step`.
    pub(super) fn shift(&mut self, step: Millis) {
        let times = [&mut self.first_seen, &mut self.last_seen].into_iter();
        times.chain(self.began.as_mut()).chain(self.ended.as_mut()).for_each(|time| *time += step);
    }
}

/// A time in which a device answered every cycle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stretch {
    pub id: i64,
    pub device: i64,
    /// What the times of its samples count from.
    pub origin: Millis,
    pub first_seen: Millis,
    pub last_seen: Millis,
}
