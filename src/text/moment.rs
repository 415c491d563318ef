//! A point in time as people give it: `12h` ago, or a local date and time.

use std::str::FromStr;

use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};

use super::duration::Age;
use crate::error::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Moment {
    pub start: Timestamp,
    /// Later than `start` for a bare date, which stands for its whole day.
    pub end: Timestamp,
}

impl Moment {
    /// `2026-11`, in local time.
    pub fn month(text: &str) -> Result<Self> {
        let bounds = || {
            let first: civil::Date = format!("{}-01", text.trim()).parse().ok()?;
            let local = |date: civil::Date| TimeZone::system().to_timestamp(date.into()).ok();
            Some(Self { start: local(first)?, end: local(first.last_of_month().tomorrow().ok()?)? })
        };
        bounds().ok_or_else(|| Error::invalid(format!("`{text}` is not a month, such as 2026-11")))
    }
}

impl FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let tidy = text.trim().trim_end_matches("ago").trim_end();
        let local = |time: civil::DateTime| TimeZone::system().to_timestamp(time).ok();
        let ago = || Timestamp::now().checked_sub(tidy.parse::<Age>().ok()?.0).ok();
        let start = tidy.parse().ok().or_else(|| local(tidy.parse().ok()?)).or_else(ago).ok_or_else(|| {
            Error::invalid(format!("`{text}` is neither an age, such as 12h or 7d, nor a time, such as 2026-03-01 or \"2026-03-01 22:00\""))
        })?;
        let date = tidy.parse::<civil::Date>().ok().filter(|_| !tidy.contains([':', ' ', 'T']));
        Ok(Self {
            start,
            end: date.and_then(|date| local(date.tomorrow().ok()?.into())).unwrap_or(start),
        })
    }
}
