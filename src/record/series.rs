//! Reading a recording's values, as they changed.

use std::sync::Arc;

use rusqlite::Row;
use wildmatch::WildMatch;

use super::archive::Archive;
use super::encoding::{LABELLED, decode};
use super::model::{Millis, Source, Stretch, time_in};
use crate::error::{Error, Result};
use crate::profile::Value;
use crate::text::{integer, suggest_or_list};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Point {
    id: i64,
    pub device: i64,
    pub name: String,
    aliases: String,
    pub description: String,
    pub main: bool,
    pub counter: bool,
}

/// A value and its unit.
pub type State = (Value, Option<Arc<str>>);

/// A time in which a point held one value.
#[derive(Debug, Clone, PartialEq)]
pub struct Step {
    pub from: Millis,
    pub to: Millis,
    pub state: State,
}

impl Point {
    /// Its description if it has one, for a customer.
    pub fn words(&self) -> String {
        if self.description.is_empty() {
            crate::text::sentence(&self.name)
        } else {
            self.description.clone()
        }
    }
}

impl Step {
    /// A switch counts as 0 or 1.
    pub fn level(&self) -> Option<f64> {
        if let Value::Switch(on) = self.state.0 {
            Some(u8::from(on).into())
        } else {
            self.state.0.as_f64()
        }
    }
}

/// `0x200` and `0x0200`.
fn is_same_hex(name: &str, typed: &str) -> bool {
    let number = |text: &str| integer(text).filter(|_| text.contains(['x', 'X']));
    number(name).is_some_and(|own| Some(own) == number(typed))
}

fn state_in(row: &Row) -> rusqlite::Result<State> {
    let text = |column| Ok::<_, rusqlite::Error>(row.get_ref(column)?.as_str().unwrap_or_default());
    Ok((
        decode(text(2)?, row.get(3)?, row.get(4)?, row.get(5)?),
        Some(text(6)?).filter(|unit| !unit.is_empty()).map(Into::into),
    ))
}

impl Archive {
    /// Of the devices that are asked for.
    pub fn all_points(&self) -> Result<Vec<Point>> {
        let point = |row: &Row| {
            Ok(Point {
                id: row.get(0)?,
                device: row.get(1)?,
                name: row.get(2)?,
                aliases: row.get(3)?,
                description: row.get(4)?,
                main: row.get(5)?,
                counter: row.get(6)?,
            })
        };
        let has_counters = self.connection.table_exists(None, "counter").unwrap_or(false);
        let is_counter = if has_counters { "id IN (SELECT point FROM counter)" } else { "0" };
        let all = self
            .connection
            .prepare(&format!("SELECT *, {is_counter} FROM point ORDER BY id"))
            .and_then(|mut select| select.query_map([], point)?.collect());
        let mut all: Vec<Point> = all.map_err(|cause| self.sql_error(cause))?;
        all.retain(|point| self.source(point.device).is_some());
        Ok(all)
    }

    /// The recorded points that names, aliases or globs stand for. With none, the main ones.
    pub fn points(&self, patterns: &[String]) -> Result<Vec<Point>> {
        let all = self.all_points()?;
        let names = |point: &Point| -> Vec<String> {
            point.aliases.lines().chain([&point.name[..]]).map(str::to_lowercase).collect()
        };
        let mut chosen: Vec<Point> = Vec::new();
        for pattern in patterns {
            let glob = WildMatch::new(&pattern.trim().to_lowercase());
            let found: Vec<&Point> = all
                .iter()
                .filter(|point| {
                    names(point).iter().any(|name| glob.matches(name) || is_same_hex(name, pattern))
                })
                .collect();
            if found.is_empty() {
                let known: std::collections::BTreeSet<&String> =
                    all.iter().map(|point| &point.name).collect();
                return Err(Error::invalid(format!("no point `{pattern}` was recorded"))
                    .with_help(suggest_or_list(pattern, known)));
            }
            let fresh: Vec<Point> =
                found.into_iter().filter(|point| !chosen.contains(point)).cloned().collect();
            chosen.extend(fresh);
        }
        if patterns.is_empty() {
            let has_main = |device| all.iter().any(|point| point.device == device && point.main);
            chosen =
                all.iter().filter(|point| point.main || !has_main(point.device)).cloned().collect();
        }
        chosen.sort_by_key(|point| point.device);
        Ok(chosen)
    }

    /// Those in the window, cut to it, in the order of their times.
    fn stretches(&self, device: i64) -> Result<Vec<Stretch>> {
        let [since, until] = self.window.bounds();
        let stretch = |row: &Row| {
            let (first_seen, last_seen) =
                (time_in(row, 2)?.max(since), time_in(row, 3)?.min(until - 1));
            Ok(Stretch { id: row.get(0)?, device, origin: time_in(row, 1)?, first_seen, last_seen })
        };
        let select = "SELECT id, origin, first_seen, last_seen FROM stretch WHERE device = ? AND last_seen >= ? AND first_seen < ? ORDER BY first_seen";
        let all = self
            .connection
            .prepare_cached(select)
            .and_then(|mut select| select.query_map([device, since, until], stretch)?.collect());
        all.map_err(|cause| self.sql_error(cause))
    }

    /// Gives `take` the values of `points` at the start of each stretch, at each change, and at its
    /// end, and then `None`. It stops when `take` gives false.
    pub fn replay(
        &self,
        source: &Source,
        points: &[&Point],
        mut take: impl FnMut(Millis, Option<&[Option<State>]>) -> Result<bool>,
    ) -> Result<bool> {
        let sql = format!(
            "SELECT elapsed, point, kind, exponent, value, text, unit FROM sample
             JOIN form ON form.id = form LEFT JOIN label ON kind IN {LABELLED} AND label.id = value
             WHERE point = ?1 AND stretch = ?2 AND elapsed <= ?4 AND elapsed >= coalesce(
                 (SELECT max(elapsed) FROM sample WHERE point = ?1 AND stretch = ?2 AND elapsed <= ?3), ?3)
             ORDER BY elapsed"
        );
        let selects = points
            .iter()
            .map(|_| self.connection.prepare(&sql))
            .collect::<rusqlite::Result<Vec<_>>>();
        let mut selects = selects.map_err(|cause| self.sql_error(cause))?;
        for stretch in self.stretches(source.id)? {
            let [from, to] =
                [stretch.first_seen, stretch.last_seen].map(|time| time - stretch.origin);
            let sample = |row: &Row| {
                Ok((
                    row.get::<_, Millis>(0)?.clamp(from, to.max(from)) + stretch.origin,
                    state_in(row)?,
                ))
            };
            let cursors = selects.iter_mut().zip(points).map(|(select, point)| {
                select.query_map([point.id, stretch.id, from, to], sample).map(Iterator::peekable)
            });
            let mut cursors = cursors
                .collect::<rusqlite::Result<Vec<_>>>()
                .map_err(|cause| self.sql_error(cause))?;
            let (mut states, mut shown) = (vec![None; points.len()], None);
            // An error comes first, and so is met at once.
            let time_of = |next: &rusqlite::Result<(Millis, State)>| {
                next.as_ref().map_or(Millis::MIN, |(time, _)| *time)
            };
            while let Some(time) =
                cursors.iter_mut().filter_map(|cursor| cursor.peek().map(time_of)).min()
            {
                for (cursor, state) in cursors.iter_mut().zip(&mut states) {
                    if let Some(next) = cursor.next_if(|next| time_of(next) == time) {
                        *state = Some(next.map_err(|cause| self.sql_error(cause))?.1);
                    }
                }
                if !take(*shown.insert(time), Some(&states))? {
                    return Ok(false);
                }
            }
            let Some(shown) = shown else { continue };
            if shown < stretch.last_seen && !take(stretch.last_seen, Some(&states))?
                || !take(stretch.last_seen, None)?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Time with no value is left out.
    pub fn steps(&self, point: &Point, mut take: impl FnMut(Step) -> Result<bool>) -> Result<bool> {
        let (Some(source), mut held) = (self.source(point.device), None::<(Millis, State)>) else {
            return Ok(true);
        };
        self.replay(source, &[point], |time, states| {
            let state = states.and_then(|states| states[0].as_ref());
            if state.is_some() && state == held.as_ref().map(|(_, held)| held) {
                return Ok(true);
            }
            let ended = std::mem::replace(&mut held, state.map(|state| (time, state.clone())));
            ended.map_or(Ok(true), |(from, state)| take(Step { from, to: time, state }))
        })
    }
}
