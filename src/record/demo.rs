//! `demo` in place of a file: a simulated night, played through the recorder into memory.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use rusqlite::Connection;
use rust_decimal::Decimal;
use serde::Deserialize;

use super::archive::Archive;
use super::clock::Tick;
use super::file;
use super::model::Millis;
use super::sighting::Sighting;
use super::store::Store;
use crate::catalog;
use crate::device::{Device, Log, Overrides, Record};
use crate::error::{Error, ErrorKind, Result};
use crate::frame::Address;
use crate::monitor::Observation;
use crate::profile::{History, Snapshot};
use crate::sim::SimDevice;
use crate::text::{self, Source};

pub const NAME: &str = "demo";
const INTERVAL: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
struct Night {
    minutes: i64,
    device: Vec<Part>,
}

#[derive(Deserialize)]
struct Part {
    name: String,
    profile: String,
    address: Address,
    points: BTreeMap<String, Vec<(i64, String)>>,
    #[serde(default)]
    silent: Vec<(i64, i64)>,
    #[serde(default)]
    log: Vec<(i64, BTreeMap<String, String>)>,
}

/// 22:00 before the last morning that has come.
fn evening(minutes: i64) -> Option<Millis> {
    let zone = TimeZone::system();
    let date =
        zone.to_datetime(Timestamp::now().checked_sub((minutes + 22 * 60).minutes()).ok()?).date();
    Some(zone.to_timestamp(date.at(22, 0, 0, 0)).ok()?.as_millisecond())
}

pub fn play() -> Result<Archive> {
    let night: Night = Source::new("night.toml", include_str!("night.toml")).parse()?;
    let sql_error = |cause| file::sql_error(Path::new(NAME), &cause);
    let connection = Connection::open_in_memory().map_err(sql_error)?;
    let mut store = file::create_tables(&connection)
        .and_then(|()| Store::load(connection))
        .map_err(sql_error)?;
    let (machines, start) = (catalog::machines()?, evening(night.minutes).unwrap_or_default());
    let mut cast = Vec::new();
    for part in &night.device {
        let profile = machines.iter().find(|profile| profile.name == part.profile);
        let profile = profile
            .ok_or_else(|| Error::invalid(format!("there is no profile `{}`", part.profile)))?;
        let mut device =
            Device::new(Arc::clone(profile), Some(part.address), &Overrides::default())?;
        device.name = part.name.as_str().into();
        let resting =
            SimDevice::cast([&device]).pop().map(|played| played.snapshot()).unwrap_or_default();
        cast.push((part, device, resting));
    }
    for minute in 0..=night.minutes {
        let at = Tick {
            wall: start + minute * 60_000,
            steady: minute * 60_000,
            stalled: 0,
            just_booted: false,
        };
        for (part, device, resting) in &mut cast {
            store.see(&Sighting {
                seen: part.observe(device, resting.clone(), minute)?,
                at,
                dropped: 0,
            });
        }
    }
    store.finish();
    store.flush().map_err(sql_error)?;
    let mut archive = Archive::on(store.connection, Path::new(NAME))?;
    archive.simulated = true;
    Ok(archive)
}

impl Part {
    fn observe(
        &self,
        device: &mut Device,
        mut state: Snapshot,
        minute: i64,
    ) -> Result<Observation> {
        let profile = Arc::clone(&device.profile);
        for (name, course) in &self.points {
            let id = profile.point(name)?;
            state.set(id, profile[id].codec.parse(&value_at(course, minute))?.raw);
        }
        device.assume(state);
        let readings: Vec<_> = profile
            .with_fault_points(profile.summary())
            .into_iter()
            .map(|id| device.reading(id))
            .collect();
        let is_silent = self.silent.iter().any(|(from, to)| (*from..*to).contains(&minute));
        let record = if is_silent {
            device.record(Err(Error::new(
                ErrorKind::Timeout,
                format!("no reply from {} at address {}", profile.name, self.address),
            )))
        } else {
            Record {
                faults: Some(device.faults_among(&readings).into()),
                ..device.record(Ok(readings))
            }
        };
        let log = profile
            .history
            .as_ref()
            .filter(|_| !is_silent)
            .map(|history| self.log_at(history, minute))
            .transpose()?;
        Ok(Observation { log: log.map(Arc::new), ..Observation::of(record, INTERVAL) })
    }

    fn log_at(&self, history: &History, minute: i64) -> Result<Log> {
        let logged: Vec<_> = self.log.iter().filter(|(time, _)| *time <= minute).collect();
        let mut records = vec![vec![0; history.slots[0].data_len()]; history.slots.len()];
        for ((_, values), record) in logged.iter().rev().zip(&mut records) {
            for (field, value) in
                history.fields.iter().filter_map(|field| Some((field, values.get(&field.name)?)))
            {
                let (start, codec) = (
                    usize::from(field.span.start()) * field.span.table().cell_size(),
                    &field.codec,
                );
                record.splice(
                    start..start + field.span.data_len(),
                    codec.storage.pack(&codec.parse(value)?.raw, &[]),
                );
            }
        }
        Ok(Log { next: Some(logged.len()), records })
    }
}

fn value_at(course: &[(i64, String)], minute: i64) -> String {
    let (passed, ahead) = course.split_at(course.partition_point(|(time, _)| *time <= minute));
    let Some((from, value)) = passed.last() else { return String::new() };
    let glided = ahead.first().and_then(|(to, next)| {
        let (value, next) = (text::decimal(value)?, text::decimal(next)?);
        Some(
            (value + (next - value) * Decimal::from(minute - from) / Decimal::from(to - from))
                .round_dp(value.scale()),
        )
    });
    glided.map_or_else(|| value.clone(), |number| number.to_string())
}
