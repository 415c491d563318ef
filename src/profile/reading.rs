//! From what a device holds to readings: values with their scales and units.

use std::borrow::Cow;
use std::sync::Arc;

use super::codec::Codec;
use super::model::Profile;
use super::options::Options;
use super::point::{Condition, Point, PointId, Unit, UnitCase};
use super::raw::Raw;
use super::snapshot::Snapshot;
use super::value::Value;
use crate::frame::Span;

#[derive(Debug, Clone, PartialEq)]
pub struct Reading {
    pub point: PointId,
    pub value: Value,
    pub unit: Option<Arc<str>>,
    pub raw: Option<Raw>,
}

impl Reading {
    pub fn with_unit(&self) -> String {
        self.value.with_unit(self.unit.as_deref())
    }
}

impl Profile {
    /// Takes `points` from the `data` of `span`.
    pub fn absorb(&self, snapshot: &mut Snapshot, points: &[PointId], span: Span, data: &[u8]) {
        // The point that says where others lie may be among these.
        let with_shift =
            |wanted| points.iter().filter(move |id| self[**id].shift.is_some() == wanted);
        for &id in with_shift(false).chain(with_shift(true)) {
            let shift =
                self[id].shift.as_ref().filter(|shift| snapshot.meets(&shift.when) == Some(true));
            match span.slice(data, shift.map_or(self[id].span, |shift| shift.to)) {
                Some(bytes) => snapshot.set(id, self[id].codec.storage.unpack(bytes)),
                None => snapshot.forget(id),
            }
        }
        self.mirror(snapshot, points);
    }

    /// Gives write-only points the values of those that confirm them, if `fresh` bears on that.
    pub fn mirror(&self, snapshot: &mut Snapshot, fresh: &[PointId]) {
        for &id in &self.confirmed {
            let Some(witness) = self[id].confirmed_by else { continue };
            let scales = [id, witness].into_iter().filter_map(|id| Some(self[id].exponent?.point));
            if scales.chain([witness]).any(|source| fresh.contains(&source)) {
                match self.converted(witness, id, snapshot) {
                    Ok(raw) => snapshot.set(id, raw),
                    Err(reason) => snapshot.set_lacking(
                        id,
                        crate::error::Reason::Derived(reason),
                        snapshot.failure_of(witness).cloned(),
                    ),
                }
            }
        }
    }

    /// The content with which `to` has the value of `from`.
    pub fn converted(
        &self,
        from: PointId,
        to: PointId,
        snapshot: &Snapshot,
    ) -> Result<Raw, String> {
        let value = self.exact_reading(from, snapshot, &Options::new()).value;
        let typed = self
            .codec(to, snapshot)?
            .parse(&value.to_string())
            .ok()
            .filter(|_| value.problem().is_none());
        typed
            .map(|typed| typed.raw)
            .ok_or_else(|| format!("unknown, since {} is {value}", self[from].name))
    }

    /// The point's codec, with the scale that it has in `snapshot`; or why that is not known.
    pub fn codec(&self, id: PointId, snapshot: &Snapshot) -> Result<Cow<'_, Codec>, String> {
        let Some(exponent) = self[id].exponent else { return Ok(Cow::Borrowed(&self[id].codec)) };
        let value = self.value(exponent.point, snapshot);
        let codec = self[id].codec_with(&value).map(Cow::Owned);
        codec.ok_or_else(|| format!("no scale, since {} is {value}", self[exponent.point].name))
    }

    /// `state is run`.
    pub fn state_of(&self, condition: &Condition, snapshot: &Snapshot) -> String {
        format!("{} is {}", self[condition.point].title(), self.value(condition.point, snapshot))
    }

    /// The point's content, if it has a meaning in `snapshot`.
    fn content<'a>(&self, id: PointId, snapshot: &'a Snapshot) -> Result<&'a Raw, String> {
        let raw = snapshot.content(id).map_err(ToString::to_string)?;
        if let Some(source) = self[id].shift.as_ref().map(|shift| shift.when.point)
            && let Err(reason) = snapshot.content(source)
        {
            return Err(format!("depends on {}, which is {reason}", self[source].name));
        }
        let Some(condition) = &self[id].valid_if else { return Ok(raw) };
        match self.content(condition.point, snapshot) {
            Ok(held) if condition.any.contains(held) => Ok(raw),
            Ok(_) => Err(format!("not valid while {}", self.state_of(condition, snapshot))),
            Err(reason) if self[condition.point].valid_if.is_some() => Err(reason),
            Err(reason) => {
                Err(format!("depends on {}, which is {reason}", self[condition.point].name))
            }
        }
    }

    fn value(&self, id: PointId, snapshot: &Snapshot) -> Value {
        let plain = &self[id].codec;
        let value = self.content(id, snapshot).and_then(|raw| {
            let needs_no_scale = plain.sentinel(raw).is_some() || plain.is_off(raw);
            Ok(if needs_no_scale {
                plain.decode(raw)
            } else {
                self.codec(id, snapshot)?.decode(raw)
            })
        });
        value.unwrap_or_else(Value::Missing)
    }

    pub fn reading(&self, id: PointId, snapshot: &Snapshot, options: &Options) -> Reading {
        let point = &self[id];
        let (case, mut value) = (unit_case(point, snapshot, options), self.value(id, snapshot));
        if let (Value::Number(number), Some(case)) =
            (&mut value, case.filter(|c| !c.offset.is_zero()))
        {
            *number = number.saturating_add(case.offset);
        }
        if let (Value::Switch(true), Some(other)) = (&value, point.unless) {
            value = match snapshot.get(other) {
                Some(raw) => Value::Switch(self[other].codec.is_on(raw) == Some(false)),
                None => {
                    Value::Missing(format!("depends on {}, which is unknown", self[other].name))
                }
            };
        }
        let unit = match &point.unit {
            Unit::Fixed(unit) => Some(Arc::clone(unit)),
            _ => case.map(|case| Arc::clone(&case.unit)),
        };
        Reading { point: id, value, unit, raw: self.content(id, snapshot).ok().cloned() }
    }

    /// As `reading`, with every digit: a change or a difference must not be rounded out of sight.
    pub fn exact_reading(&self, id: PointId, snapshot: &Snapshot, options: &Options) -> Reading {
        let mut reading = self.reading(id, snapshot, options);
        if let (true, Some(raw), Ok(codec)) =
            (self[id].codec.decimals.is_some(), &reading.raw, self.codec(id, snapshot))
        {
            reading.value = codec.lossless(raw).unwrap_or(reading.value);
        }
        reading
    }

    /// The points without which these have no value, or no unit.
    pub fn sources_of(&self, points: &[PointId]) -> Vec<PointId> {
        self.reached_from(points, |point| {
            point.rests_on().chain(point.unless).chain(point.confirmed_by)
        })
    }

    /// Every point that `next` leads to from `points`, in any number of steps. Sorted.
    pub fn reached_from<'a, Next: Iterator<Item = PointId>>(
        &'a self,
        points: &[PointId],
        next: impl Fn(&'a Point) -> Next,
    ) -> Vec<PointId> {
        let (mut found, mut waiting) = (std::collections::BTreeSet::new(), points.to_vec());
        while let Some(id) = waiting.pop() {
            waiting.extend(next(&self[id]).filter(|id| found.insert(*id)));
        }
        found.into_iter().collect()
    }

    /// What to tell a user whose `readings` lack a unit for want of an option.
    pub fn unit_hint(&self, readings: &[Reading], options: &Options) -> Option<String> {
        let unset =
            readings.iter().filter(|reading| reading.unit.is_none()).find_map(|reading| {
                let Unit::Cases(cases) = &self[reading.point].unit else { return None };
                cases
                    .iter()
                    .flat_map(|case| &case.options)
                    .find(|(name, _)| !options.contains_key(name))
            })?;
        let usage = self.option(&unset.0).ok()?.usage();
        Some(format!("Add {usage} to show the units, which the device does not report."))
    }
}

fn unit_case<'a>(point: &'a Point, snapshot: &Snapshot, options: &Options) -> Option<&'a UnitCase> {
    let Unit::Cases(cases) = &point.unit else { return None };
    cases.iter().find(|case| {
        case.options
            .iter()
            .all(|(name, any)| options.get(name).is_some_and(|set| any.contains(set)))
            && case
                .points
                .iter()
                .all(|(id, any)| snapshot.get(*id).is_some_and(|raw| any.contains(raw)))
    })
}
