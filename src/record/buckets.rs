//! Values summed up by the hour or the day.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use rust_decimal::Decimal;

use super::model::Millis;
use super::series::{Point, Step};
use crate::profile::Value;
use crate::text::duration::Age;

const DAY: Millis = 86_400_000;

/// The length of a period.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Every {
    Fixed(Millis),
    Months(i32),
}

impl Every {
    pub const DAY: Self = Self::Fixed(DAY);

    /// A month counts as 31 days.
    pub fn roughly(self) -> Millis {
        match self {
            Self::Fixed(length) => length,
            Self::Months(count) => i64::from(count) * 31 * DAY,
        }
    }
}

impl std::str::FromStr for Every {
    type Err = crate::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let count = ["mo", "month", "months"]
            .iter()
            .find_map(|unit| text.trim().strip_suffix(unit)?.trim().parse().ok());
        match count.filter(|count| (1..=1200).contains(count)) {
            Some(count) => Ok(Self::Months(count)),
            None => text.parse().map(|Age(length)| Self::Fixed(length.as_millis() as Millis)),
        }
    }
}

/// The figures of one period, for values in one unit.
#[derive(Debug, Clone, PartialEq)]
pub struct Bucket {
    pub start: Millis,
    pub end: Millis,
    pub unit: Option<Arc<str>>,
    pub min: (f64, Value),
    pub max: (f64, Value),
    /// How much of the period has values.
    pub covered: Millis,
    /// How much a counter rose in it.
    pub gained: Option<Decimal>,
    sum: f64,
    weight: f64,
}

impl Bucket {
    pub fn new([start, end]: [Millis; 2], unit: Option<Arc<str>>) -> Self {
        let (min, max) = ((f64::INFINITY, Value::Off), (f64::NEG_INFINITY, Value::Off));
        Self { start, end, unit, min, max, covered: 0, gained: None, sum: 0.0, weight: 0.0 }
    }

    /// Counts the value of `step` for the time `held`.
    pub fn add(&mut self, step: &Step, held: Millis) {
        let Some(level) = step.level() else { return };
        let value = || {
            if let Value::Switch(on) = step.state.0 {
                Value::Number(u8::from(on).into())
            } else {
                step.state.0.clone()
            }
        };
        // A value that was seen for one instant still counts where there is nothing else.
        let weight = (held as f64).max(1e-6);
        // After a clock was set back, one time can have two values.
        let covered = (self.covered + held).min(self.end - self.start);
        (self.covered, self.sum, self.weight) =
            (covered, self.sum + level * weight, self.weight + weight);
        if level < self.min.0 {
            self.min = (level, value());
        }
        if level > self.max.0 {
            self.max = (level, value());
        }
    }

    fn rounded_mean(&self, more_places: usize) -> Value {
        let mean = (self.sum / self.weight).max(self.min.0).min(self.max.0);
        let places = |value: &Value| {
            value.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len())
        };
        let rounded =
            format!("{mean:.*}", places(&self.min.1).max(places(&self.max.1)) + more_places);
        rounded.parse::<Decimal>().map_or(Value::Float(mean), |mean| {
            Value::Number(if more_places > 0 {
                mean.normalize()
            } else if mean.is_zero() {
                mean.abs()
            } else {
                mean
            })
        })
    }

    /// Weighted by time, with two decimals more than the values have.
    pub fn mean(&self) -> Value {
        self.rounded_mean(2)
    }

    /// For people: with the point's own decimals, unless it is a switch.
    pub fn shown_mean(&self) -> Value {
        let is_switch = self.unit.is_none() && (self.min.0, self.max.0) == (0.0, 1.0);
        self.rounded_mean(if is_switch { 2 } else { 0 })
    }
}

/// A counter's last reading.
#[derive(Default)]
struct Counter {
    last: Option<(Decimal, Option<Arc<str>>)>,
    /// What it read before that, if it has just fallen.
    before_fall: Option<Decimal>,
}

impl Counter {
    /// A fall is a reset, and gains nothing. If the next reading is back where it was, it was a false reading.
    fn gain(&mut self, step: &Step) -> Option<Decimal> {
        let (now, before_fall) =
            (crate::text::decimal(&step.state.0.to_string())?, self.before_fall.take());
        let last = self
            .last
            .replace((now, step.state.1.clone()))
            .filter(|(_, unit)| *unit == step.state.1);
        let last = before_fall
            .filter(|before| now >= *before)
            .or(last.map(|(last, _)| last))
            .unwrap_or(now);
        self.before_fall = (now < last).then_some(last);
        now.checked_sub(last.min(now))
    }
}

/// Sums steps up by periods that start at local midnight.
pub struct Buckets {
    every: Every,
    counter: Option<Counter>,
    zone: TimeZone,
    /// By their start and their unit.
    filling: BTreeMap<(Millis, Option<Arc<str>>), Bucket>,
    period: [Millis; 2],
}

impl Buckets {
    pub fn new(every: Every, zone: TimeZone) -> Self {
        Self { every, counter: None, zone, filling: BTreeMap::new(), period: [0, 0] }
    }

    /// What a counter rose by counts in the period in which that was first seen.
    pub fn of(point: &Point, every: Every) -> Self {
        Self {
            counter: point.counter.then(Counter::default),
            ..Self::new(every, TimeZone::system())
        }
    }

    /// The start and the end of the period that holds `time`.
    pub fn period_at(&self, time: Millis) -> [Millis; 2] {
        let length = self.every.roughly();
        let even = time - time.rem_euclid(length);
        self.by_calendar(time).filter(|[_, end]| *end > time).unwrap_or([even, even + length])
    }

    /// A day has 23 or 25 hours where the clocks change.
    fn by_calendar(&self, time: Millis) -> Option<[Millis; 2]> {
        let date = self.zone.to_datetime(Timestamp::from_millisecond(time).ok()?).date();
        let midnight = |date: jiff::civil::Date| {
            Some(self.zone.to_timestamp(date.into()).ok()?.as_millisecond())
        };
        let length = match self.every {
            Every::Fixed(length) => length,
            Every::Months(count) => {
                let past =
                    (i32::from(date.year()) * 12 + i32::from(date.month()) - 1).rem_euclid(count);
                let first = date.first_of_month().checked_sub(past.months()).ok()?;
                return Some([
                    midnight(first)?,
                    midnight(first.checked_add(count.months()).ok()?)?,
                ]);
            }
        };
        if length % DAY == 0 {
            // From a Monday, so that weeks start on one.
            let (days, count) =
                (i64::from((date - jiff::civil::date(2001, 1, 1)).get_days()), length / DAY);
            let first = date.checked_sub(days.rem_euclid(count).days()).ok()?;
            return Some([midnight(first)?, midnight(first.checked_add(count.days()).ok()?)?]);
        }
        if length > DAY {
            return None;
        }
        let start = time - (time - midnight(date)?).rem_euclid(length);
        Some([start, (start + length).min(midnight(date.tomorrow().ok()?)?)])
    }

    pub fn add(&mut self, step: &Step) {
        if step.level().is_none() {
            return;
        }
        let (mut from, mut gain) =
            (step.from, self.counter.as_mut().and_then(|counter| counter.gain(step)));
        loop {
            if !(self.period[0]..self.period[1]).contains(&from) {
                self.period = self.period_at(from);
            }
            let (period @ [start, end], unit) = (self.period, &step.state.1);
            let bucket = self
                .filling
                .entry((start, unit.clone()))
                .or_insert_with(|| Bucket::new(period, unit.clone()));
            bucket.add(step, step.to.min(end) - from);
            if let Some(gain) = gain.as_mut().map(std::mem::take) {
                bucket.gained = Some(bucket.gained.unwrap_or_default().saturating_add(gain));
            }
            if step.to <= end {
                return;
            }
            from = end;
        }
    }

    /// Takes out those that ended by `time`.
    pub fn take_until(&mut self, time: Millis) -> impl Iterator<Item = Bucket> {
        std::iter::from_fn(move || {
            Some(self.filling.first_entry().filter(|first| first.get().end <= time)?.remove())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_gains_across_a_reset_and_not_from_a_false_zero() {
        let mut buckets = Buckets {
            counter: Some(Counter::default()),
            ..Buckets::new("1mo".parse().unwrap(), TimeZone::UTC)
        };
        for (day, reading) in
            [(0, 100), (10, 107), (11, 0), (12, 108), (31, 110), (40, 1), (58, 4), (59, 9)]
        {
            buckets.add(&Step {
                from: day * DAY,
                to: day * DAY + 1,
                state: (Value::Number(reading.into()), None),
            });
        }
        let gained = buckets
            .take_until(Millis::MAX)
            .map(|month| (month.start / DAY, month.gained.unwrap().to_string()));
        assert_eq!(Vec::from_iter(gained), [(0, "8".into()), (31, "5".into()), (59, "5".into())]);
    }
}
