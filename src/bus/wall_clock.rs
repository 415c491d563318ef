//! Instants in a file, as milliseconds on the wall clock: the only clock that processes share.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Deserializer, Serializer};
use tokio::time::Instant;

use super::timing::{MEMORY, QUIET};

fn wall_now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64
}

pub fn serialize<S: Serializer>(instant: &Instant, to: S) -> Result<S::Ok, S::Error> {
    let ahead = instant.saturating_duration_since(Instant::now()).as_millis() as i64;
    to.serialize_i64(wall_now() + ahead - instant.elapsed().as_millis() as i64)
}

/// The result is kept near the present, so that no file and no change of the clock causes a long wait.
pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Instant, D::Error> {
    let ahead = i64::deserialize(from)?.saturating_sub(wall_now());
    let (now, distance) = (Instant::now(), Duration::from_millis(ahead.unsigned_abs()));
    Ok(if ahead > 0 {
        now + distance.min(QUIET)
    } else {
        now.checked_sub(distance.min(MEMORY)).unwrap_or(now)
    })
}
