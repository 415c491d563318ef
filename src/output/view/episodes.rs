//! Episodes as data, one at a time; and the times of a recording for people.

use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::frame::Address;
use crate::output::format::json;
use crate::output::format::rows::{Field, Rows};
use crate::profile::Severity;
use crate::record::{Episode, EpisodeKind, Millis, Source};
use crate::text::duration::rough;

pub fn timestamp(time: Millis) -> Timestamp {
    Timestamp::from_millisecond(time).unwrap_or(if time < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    })
}

pub fn utc(time: Millis) -> String {
    json::time(timestamp(time))
}

pub fn local(time: Millis, pattern: &str) -> String {
    local_in(&TimeZone::system(), time, pattern)
}

/// Where the clocks go back and a time of day comes twice, it gets its offset from UTC.
fn local_in(zone: &TimeZone, time: Millis, pattern: &str) -> String {
    let civil = |time| zone.to_datetime(timestamp(time));
    let comes_twice = || {
        [-60, -30, 30, 60]
            .iter()
            .any(|minutes| civil(time.saturating_add(minutes * 60_000)) == civil(time))
    };
    let offset = if pattern.contains("%H") && !pattern.contains("%:z") && comes_twice() {
        " (UTC%:z)"
    } else {
        ""
    };
    timestamp(time)
        .to_zoned_datetime(zone.clone())
        .strftime(&format!("{pattern}{offset}"))
        .to_string()
}

/// `Sun 2026-03-01 22:00 to Mon 2026-03-02 07:00 (UTC+01:00)`.
pub fn period([from, to]: [Millis; 2]) -> String {
    const ZONED: &str = "%a %Y-%m-%d %H:%M (UTC%:z)";
    let has_one_offset = local(from, "%z") == local(to, "%z");
    format!(
        "{} to {}",
        local(from, if has_one_offset { "%a %Y-%m-%d %H:%M" } else { ZONED }),
        local(to, ZONED)
    )
}

pub fn length(time: Millis) -> String {
    rough(Duration::from_millis(time.try_into().unwrap_or(0)))
}

#[derive(Serialize)]
struct EpisodeJson<'a> {
    kind: EpisodeKind,
    device: &'a str,
    address: Address,
    point: Option<&'a str>,
    fault: Option<&'a str>,
    message: &'a str,
    severity: Option<Severity>,
    began: Option<String>,
    ended: Option<String>,
    first_seen: String,
    last_seen: String,
    values: Option<&'a RawValue>,
    units: Option<&'a RawValue>,
    hint: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    urgent: Option<&'a str>,
    logged: bool,
    ongoing: bool,
}

pub fn json_line(source: &Source, episode: &Episode, ongoing: bool) -> String {
    json::line(&EpisodeJson {
        kind: episode.kind,
        device: &source.name,
        address: source.address,
        point: episode.point.as_deref(),
        fault: episode.fault.as_deref(),
        message: &episode.message,
        severity: episode.severity,
        began: episode.began.map(utc),
        ended: episode.ended.map(utc),
        first_seen: utc(episode.first_seen),
        last_seen: utc(episode.last_seen),
        values: serde_json::from_str(&episode.readings).ok(),
        units: serde_json::from_str(&episode.units).ok(),
        hint: episode.hint.as_deref(),
        urgent: episode.urgent.as_deref().filter(|_| episode.open),
        logged: episode.logged,
        ongoing,
    })
}

pub fn csv() -> Rows {
    Rows::new([
        "kind",
        "device",
        "address",
        "point",
        "fault",
        "message",
        "severity",
        "began",
        "ended",
        "first_seen",
        "last_seen",
        "readings",
        "hint",
    ])
}

pub fn csv_row(source: &Source, episode: &Episode) -> impl Iterator<Item = Field> {
    let times = [episode.began, episode.ended, Some(episode.first_seen), Some(episode.last_seen)];
    let what = [
        episode.kind.name().into(),
        (*source.name).into(),
        Field::trusted(source.address),
        Field::maybe(episode.point.as_ref()),
        Field::maybe(episode.fault.as_ref()),
        (&episode.message).into(),
        Field::maybe(episode.severity.map(Severity::name)),
    ];
    let times = times.map(|time| Field::maybe(time.map(|time| Field::trusted(utc(time)))));
    what.into_iter()
        .chain(times)
        .chain([(&episode.summary).into(), Field::maybe(episode.hint.as_ref())])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_times_of_a_repeated_hour_are_told_apart() {
        let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let midnight_utc = "2026-10-25T00:00:00Z".parse::<Timestamp>().unwrap().as_millisecond();
        let shown =
            [-1, 0, 1, 2].map(|hours| local_in(&berlin, midnight_utc + hours * 3_600_000, "%H:%M"));
        assert_eq!(shown, ["01:00", "02:00 (UTC+02:00)", "02:00 (UTC+01:00)", "03:00"]);
    }
}
