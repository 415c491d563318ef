//! Reading a recording: its devices and their episodes.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use rusqlite::Connection;

use super::claim::Claim;
use super::file;
use super::model::{Episode, EpisodeKind, Millis, Source};
use crate::error::{Error, Result};
use crate::frame::Address;
use crate::text;

/// The part of a recording that is asked for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Window {
    pub since: Option<Millis>,
    /// The first moment after it.
    pub until: Option<Millis>,
}

impl Window {
    pub fn bounds(self) -> [Millis; 2] {
        [self.since.unwrap_or(Millis::MIN / 2), self.until.unwrap_or(Millis::MAX / 2)]
    }
}

pub struct Archive {
    pub(super) connection: Connection,
    path: PathBuf,
    /// Those that are asked for.
    pub sources: Vec<Source>,
    pub window: Window,
    pub now: Millis,
    pub simulated: bool,
    /// A recorder may have it open.
    attended: bool,
    /// The devices that are silent now, each with the point if only that is unread.
    silent: Vec<(i64, Option<String>)>,
    /// Declared after the connection, so that it is deleted after that is closed.
    _copy: Option<tempfile::TempDir>,
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        let attended = Claim::may_be_held(path);
        let (connection, _copy) = file::open_to_read(path)?;
        Ok(Self { attended, _copy, ..Self::on(connection, path)? })
    }

    pub(super) fn on(connection: Connection, path: &Path) -> Result<Self> {
        let sources = Source::all(&connection).map_err(|cause| file::sql_error(path, &cause))?;
        let silent = connection
            .prepare("SELECT device, point FROM episode WHERE open AND kind <> 'fault'")
            .and_then(|mut select| {
                select.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
            })
            .map_err(|cause| file::sql_error(path, &cause))?;
        let now = jiff::Timestamp::now().as_millisecond();
        Ok(Self {
            connection,
            path: path.to_owned(),
            sources,
            window: Window::default(),
            now,
            simulated: false,
            attended: true,
            silent,
            _copy: None,
        })
    }

    pub(super) fn sql_error(&self, cause: rusqlite::Error) -> Error {
        file::sql_error(&self.path, &cause)
    }

    /// Keeps the devices that have any of `names`, any of `addresses`, and this profile. What is
    /// empty does not narrow.
    pub fn narrow(
        &mut self,
        names: &[String],
        addresses: &[Address],
        profile: Option<&str>,
    ) -> Result<()> {
        let known = Vec::from_iter(self.sources.iter().map(|source| source.name.to_string()));
        let picked = crate::site::pick(names, &Vec::from_iter(known.iter().map(String::as_str)))
            .map_err(|error| error.within(self.path.display()))?;
        let all = text::list(
            self.sources
                .iter()
                .map(|source| format!("{} at address {}", source.name, source.address)),
        );
        self.sources.retain(|source| {
            (names.is_empty() || picked.contains(&&*source.name))
                && (addresses.is_empty() || addresses.contains(&source.address))
                && profile.is_none_or(|profile| source.profile == profile)
        });
        if self.sources.is_empty() && !all.is_empty() {
            return Err(Error::invalid(format!("{} has no such device", self.path.display()))
                .with_help(format!("it has: {all}.")));
        }
        Ok(())
    }

    /// The labels of the faults that were active when the device was last looked at.
    pub fn open_faults(&self, name: &str, address: Address) -> Vec<String> {
        let select = "SELECT fault FROM episode JOIN device ON device.id = device WHERE open AND kind = 'fault' AND name = ? AND address = ?";
        let labels = self.connection.prepare_cached(select).and_then(|mut select| {
            select.query_map((name, address.0), |row| row.get(0))?.collect()
        });
        labels.unwrap_or_default()
    }

    pub fn source(&self, id: i64) -> Option<&Source> {
        self.sources.iter().find(|source| source.id == id)
    }

    /// Its name, with the address where another has the same.
    pub fn title(&self, source: &Source) -> String {
        let is_shared =
            self.sources.iter().any(|other| other.name == source.name && other.id != source.id);
        if is_shared {
            format!("{}@{}", source.name, source.address)
        } else {
            source.name.to_string()
        }
    }

    /// Whether a recorder is still looking at it.
    fn is_live(&self, source: &Source) -> bool {
        self.attended && self.now <= source.due && !source.is_paused()
    }

    /// The part of the window since the last write, if a recorder is running. It has seen no fault
    /// begin or end in that time, since it writes those at once.
    pub fn unwritten(&self) -> Option<[Millis; 2]> {
        let [since, until] = self.window.bounds();
        let live = self.sources.iter().filter(|source| self.is_live(source) && !self.simulated);
        let from = live.map(|source| source.last_seen).min()?.max(since);
        Some([from, self.now.min(until)]).filter(|[from, to]| from < to)
    }

    /// Whether it is known to go on now. A fault is not, while its device or its point is silent.
    pub fn is_ongoing(&self, episode: &Episode) -> bool {
        let hides_it = |(device, point): &(i64, Option<String>)| {
            *device == episode.device && (point.is_none() || *point == episode.point)
        };
        episode.open
            && match episode.kind {
                _ if episode.is_gap() => true,
                EpisodeKind::Fault if self.silent.iter().any(hides_it) => false,
                _ => self.source(episode.device).is_some_and(|source| self.is_live(source)),
            }
    }

    /// Whether it is only the time since the recording ended, which nobody asked about.
    pub fn is_outside(&self, episode: &Episode) -> bool {
        let has_ended = episode.is_gap() && episode.open;
        has_ended && self.window == Window::default() && !self.attended
    }

    /// For each device, when the earliest episode began that reaches into the window from before it.
    fn earliest_starts(&self) -> rusqlite::Result<HashMap<i64, Millis>> {
        let Some(since) = self.window.since else { return Ok(HashMap::new()) };
        let select = "SELECT device, min(first_seen) FROM episode WHERE kind <> 'not_recorded' AND first_seen < ?1 AND (coalesce(ended, last_seen) >= ?1 OR open AND device IN (SELECT id FROM device WHERE last_seen >= ?1)) GROUP BY device";
        self.connection
            .prepare(select)?
            .query_map([since], |row| Ok((row.get(0)?, row.get(1)?)))?
            .collect()
    }

    /// From the first sighting to the last, within the window. `None` if there is none.
    pub fn extent(&self) -> Result<Option<[Millis; 2]>> {
        let [since, until] = self.window.bounds();
        let mut latest = self
            .connection
            .prepare("SELECT max(last_seen) FROM stretch WHERE device = ?")
            .map_err(|cause| self.sql_error(cause))?;
        let mut ends = Vec::new();
        for source in &self.sources {
            // After a clock was set back, the last sighting is not the latest.
            let stretch: Option<Millis> = latest
                .query_row([source.id], |row| row.get(0))
                .map_err(|cause| self.sql_error(cause))?;
            ends.push([
                source.first_seen.max(since),
                source.last_seen.max(stretch.unwrap_or(source.last_seen)).min(until),
            ]);
        }
        Ok(ends
            .into_iter()
            .filter(|[from, to]| from <= to)
            .reduce(|one, other| [one[0].min(other[0]), one[1].max(other[1])]))
    }

    /// The episodes that touch the window, newest first, for as long as `take` wants more. Without
    /// `in_full` they lack their readings. One that began earlier brings the gaps within it.
    pub fn episodes(
        &self,
        in_full: bool,
        mut take: impl FnMut(&Source, Episode) -> Result<bool>,
    ) -> Result<()> {
        let [since, until] = self.window.bounds();
        let starts = self.earliest_starts().map_err(|cause| self.sql_error(cause))?;
        let earliest = starts.values().copied().min().unwrap_or(since);
        let mut edges = self.edges();
        edges.sort_by_key(|episode| (episode.first_seen, episode.began.is_some()));
        let mut offer = |episode: Episode| {
            self.source(episode.device).map_or(Ok(true), |source| take(source, episode))
        };
        let columns = if in_full {
            Episode::COLUMNS.into()
        } else {
            Episode::COLUMNS.replace("readings, units", "'', ''")
        };
        let select = format!(
            "SELECT {columns} FROM episode WHERE first_seen < ?2 AND (open OR coalesce(ended, last_seen) >= ?1) ORDER BY first_seen DESC, id DESC"
        );
        let mut select = self.connection.prepare(&select).map_err(|cause| self.sql_error(cause))?;
        for episode in select
            .query_map([earliest, until], Episode::from_row)
            .map_err(|cause| self.sql_error(cause))?
        {
            let episode = episode.map_err(|cause| self.sql_error(cause))?;
            while let Some(edge) =
                edges.pop_if(|edge| edge.first_seen >= episode.first_seen && edge.began.is_some())
            {
                if !offer(edge)? {
                    return Ok(());
                }
            }
            // What was open when last seen has no known end, so it may reach into the window.
            let is_open = episode.open
                && self
                    .source(episode.device)
                    .is_some_and(|source| source.last_seen >= since || self.is_live(source));
            let is_gap_within = episode.is_blind()
                && starts.get(&episode.device).is_some_and(|start| episode.until() > *start);
            if (episode.until() >= since || is_open || is_gap_within) && !offer(episode)? {
                return Ok(());
            }
        }
        while edges.pop().map(&mut offer).transpose()? == Some(true) {}
        Ok(())
    }

    /// The time in the window before each device's first sighting, and since its last.
    fn edges(&self) -> Vec<Episode> {
        let ([since, until], mut edges) = (self.window.bounds(), Vec::new());
        for source in &self.sources {
            if self.window.since.is_some() && since < source.first_seen {
                edges.push(Episode::gap(source.id, None, Some(source.first_seen), since));
            }
            let is_past =
                source.last_seen < until && source.last_seen < self.now && !self.is_live(source);
            if is_past && (!self.simulated || since > source.last_seen) {
                edges.push(Episode {
                    open: true,
                    ..Episode::gap(source.id, Some(source.last_seen), None, self.now)
                });
            }
        }
        edges
    }
}
