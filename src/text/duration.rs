//! Durations with a unit: `300ms`, `2s`.

use std::str::FromStr;
use std::time::Duration;

use crate::error::{Error, Result};

/// Longer than any useful interval, and short enough that sums of instants cannot overflow.
const LONGEST: Duration = Duration::from_secs(31 * 24 * 3600);

/// A duration as written in a flag or a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Period(pub Duration);

impl FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match length_of(text) {
            Some(duration) if duration <= LONGEST => Ok(Self(duration)),
            Some(_) => Err(Error::invalid(format!("`{text}` is longer than the limit of 31 days"))),
            None => Err(Error::invalid(format!(
                "`{text}` is not a duration with a unit, such as 300ms, 2s or 5m"
            ))),
        }
    }
}

super::deserialize_from_str!(Period);

/// A length of recorded time, which may be years: `90m`, `7d`, `2w`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Age(pub Duration);

impl FromStr for Age {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim_end().ends_with('M') {
            return Err(Error::invalid(format!(
                "`{text}` may be minutes or months: write 6m for minutes, or days such as 180d. --every also takes 6mo"
            )));
        }
        let sound = Duration::from_millis(1)..=Duration::from_secs(36_500 * 24 * 3600);
        length_of(text).filter(|length| sound.contains(length)).map(Self).ok_or_else(|| {
            Error::invalid(format!(
                "`{text}` is not a length of time above 0, such as 30m, 12h or 400d"
            ))
        })
    }
}

/// A day counts as 24 hours.
fn length_of(text: &str) -> Option<Duration> {
    let tidy = text.trim().to_lowercase();
    // `1:30:00` parses too, but says nothing of its units.
    let has_unit = tidy.ends_with(char::is_alphabetic);
    let span = tidy.parse::<jiff::Span>().ok().filter(|_| has_unit)?;
    span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
}

/// A rough length of time for people: `850ms`, `12s`, `3m 05s`, `2h 10m`.
pub fn rough(duration: Duration) -> String {
    match duration.as_secs() {
        0 => format!("{}ms", duration.as_millis()),
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 if seconds % 60 == 0 => format!("{}m", seconds / 60),
        seconds @ ..3600 => format!("{}m {:02}s", seconds / 60, seconds % 60),
        seconds @ ..172_800 => format!("{}h {:02}m", seconds / 3600, seconds % 3600 / 60),
        seconds => format!("{}d {:02}h", seconds / 86_400, seconds % 86_400 / 3600),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_needs_a_unit_and_no_sign() {
        assert_eq!("1.5s".parse(), Ok(Period(Duration::from_millis(1500))));
        assert_eq!("300 MS".parse(), Ok(Period(Duration::from_millis(300))));
        for bad in ["300", "-1s", "1:30:00", "9999999h", "soon"] {
            assert!(bad.parse::<Period>().is_err(), "{bad}");
        }
        assert!("6M".parse::<Age>().is_err());
    }
}
