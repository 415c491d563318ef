//! Which values a point may hold.

use std::borrow::Cow;

use rust_decimal::Decimal;

use super::codec::{Codec, Form};
use super::model::Profile;
use super::point::{Limit, Point, PointId};
use super::raw::Raw;
use super::snapshot::Snapshot;
use super::storage::DataType;
use crate::text;

/// A raw value as an amount: as it is shown, or as it is held.
type Measure = fn(&Codec, &Raw) -> Option<Decimal>;

impl Profile {
    /// A live limit that `state` lacks is replaced by the furthest that it could be.
    fn bound(
        &self,
        point: &Point,
        side: fn(&Point) -> Option<Limit>,
        state: Option<&Snapshot>,
        measure: Measure,
    ) -> Option<Decimal> {
        match side(point)? {
            Limit::Fixed(amount) => Some(amount),
            Limit::Live(id) => match (state.and_then(|state| state.get(id)), side(&self[id])) {
                (Some(raw), _) if self[id].codec.is_off(raw) => None,
                (Some(raw), _) => measure(&*self.scaled(id, state)?, raw),
                (None, Some(Limit::Fixed(amount))) => Some(amount),
                (None, _) => None,
            },
        }
    }

    /// `None` where the scale depends on a point that `state` lacks.
    fn scaled(&self, id: PointId, state: Option<&Snapshot>) -> Option<Cow<'_, Codec>> {
        self.codec(id, state.unwrap_or(&Snapshot::default())).ok()
    }

    fn bounds(
        &self,
        id: PointId,
        state: Option<&Snapshot>,
        measure: Measure,
    ) -> [Option<Decimal>; 2] {
        [
            self.bound(&self[id], |point| point.min, state, measure),
            self.bound(&self[id], |point| point.max, state, measure),
        ]
    }

    /// Whether `raw` is documented and in range, with live limits as in `state`.
    pub fn permits(&self, id: PointId, raw: &Raw, state: Option<&Snapshot>) -> bool {
        let Some(codec) = self.scaled(id, state) else {
            return state.is_none() || self[id].codec.is_off(raw);
        };
        match &codec.form {
            _ if codec.is_off(raw) => true,
            _ if codec.decode(raw).problem().is_some() => false,
            Form::Choice(list) => list.by_value(raw, codec.storage).is_some(),
            _ => {
                let is_within =
                    |measure: Measure, slack: Decimal| match self.bounds(id, state, measure) {
                        [None, None] => true,
                        [min, max] => measure(&codec, raw).is_some_and(|amount| {
                            min.is_none_or(|min| amount.saturating_add(slack) >= min)
                                && max.is_none_or(|max| amount.saturating_sub(slack) <= max)
                        }),
                    };
                // Rounding may hide only the step that is nearest to a limit.
                is_within(Codec::amount, Decimal::ZERO)
                    && is_within(Codec::unrounded, codec.step() / Decimal::TWO)
            }
        }
    }

    /// What `permits` lets through, in words.
    pub fn permitted(&self, id: PointId, state: Option<&Snapshot>) -> String {
        let codec = &self[id].codec;
        match &codec.form {
            Form::Switch => "on or off".into(),
            Form::Choice(list) => {
                let whole = list.items.iter().map(|(number, item)| (number.to_string(), item));
                let all = whole
                    .chain(list.fractions.iter().map(|(number, item)| (number.to_string(), item)));
                text::list(all.map(|(number, item)| match &item.code {
                    Some(code) => format!("{} ({number}, {code})", item.label),
                    None => format!("{} ({number})", item.label),
                }))
            }
            Form::Flags(list) => format!("none, or any of {}", text::list(list.labels())),
            Form::Text => format!("text of up to {} bytes", codec.storage.room()),
            Form::LetterNumber => "a letter and a number".into(),
            Form::Number | Form::Clock => {
                let off = if codec.off.is_some() { "off, or " } else { "" };
                format!("{off}{}", self.range_in_words(id, state))
            }
        }
    }

    fn range_in_words(&self, id: PointId, state: Option<&Snapshot>) -> String {
        let (point, [min, max]) = (&self[id], self.bounds(id, state, Codec::unrounded));
        let scaled = self.scaled(id, state);
        let codec = scaled.as_deref().unwrap_or(&point.codec);
        let (least, most) = codec.storage.integer_range();
        let is_half = codec.storage.data_type == DataType::F16;
        let largest_half = half::f16::MAX.to_f64();
        let raws = if is_half {
            [-largest_half, largest_half].map(Raw::Float)
        } else {
            [least, most].map(Raw::Int)
        };
        let mut ends = raws.map(|raw| codec.amount(&raw));
        ends.sort();
        let end = |bound: Option<Decimal>, limit: Option<Limit>, widest: Option<Decimal>| {
            let widest = widest
                .filter(|_| (is_half || codec.storage.data_type.is_integer()) && scaled.is_some());
            let shown = bound.or(widest).map_or("any".into(), |amount| codec.show(amount));
            match limit {
                Some(Limit::Live(other)) if state.is_some() => {
                    format!("{shown} ({})", self[other].name)
                }
                Some(Limit::Live(other)) => self[other].name.clone(),
                _ => shown,
            }
        };
        format!("{} to {}", end(min, point.min, ends[0]), end(max, point.max, ends[1]))
    }
}
