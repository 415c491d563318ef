//! References from one point to another: units, limits and conditions.

use std::collections::HashMap;
use std::sync::Arc;

use super::loader::Loader;
use super::points::{Origin, numbered};
use crate::error::Result;
use crate::profile::point::{Exponent, UnitCase};
use crate::profile::schema::{self, Literal, Name};
use crate::profile::{Condition, Form, Limit, Point, PointId, Profile, Raw, Unit};
use crate::text::{self, suggest_or_list};

const MOST_UNIT_CASES: usize = 32;

impl Loader<'_> {
    pub(super) fn link_points(&self, profile: &mut Profile, origins: &[Origin]) -> Result<()> {
        for (id, &origin) in profile.ids().zip(origins) {
            profile.points[id.0].exponent = self.exponent(profile, &profile[id], origin)?;
        }
        let mut units = HashMap::new();
        for (name, cases) in &self.file.units {
            let cases = cases.iter().map(|case| self.unit_case(profile, case));
            units.insert(name, cases.collect::<Result<Arc<[UnitCase]>>>()?);
        }
        for (id, &(written, index)) in profile.ids().zip(origins) {
            let point = &profile[id];
            let limit = |limit: &Option<Literal>| {
                limit.as_ref().map(|limit| self.limit(profile, point, limit, index)).transpose()
            };
            let (min, max) = (limit(&written.min)?, limit(&written.max)?);
            let plausible = point.codec.plausible.filter(|_| point.is_writable());
            let min = min.or(plausible.map(|[least, _]| Limit::Fixed(least)));
            let max = max.or(plausible.map(|[_, most]| Limit::Fixed(most)));
            if let (Some(Limit::Fixed(min)), Some(Limit::Fixed(max))) = (min, max) {
                self.ensure(min <= max, &written.name, "`min` is above `max`")?;
            }
            let condition = |written: &schema::Condition| self.condition(profile, written, index);
            let mut requires =
                written.requires.0.iter().map(condition).collect::<Result<Vec<_>>>()?;
            let valid_if = written.valid_if.as_ref().map(condition).transpose()?;
            let in_use_if = written.in_use_if.as_ref().map(condition).transpose()?;
            requires.extend(valid_if.clone().filter(|_| point.is_writable()));
            let witness =
                written.confirmed_by.as_ref().map(|name| self.witness(profile, point, name, index));
            let unless = written.unless.as_ref().map(|other| {
                self.ensure(
                    matches!(point.codec.form, Form::Switch),
                    other,
                    "only a switch has `unless`",
                )?;
                self.switch(profile, other, index)
            });
            let unit = match &written.unit_from {
                Some(name) => Unit::Cases(self.unit_cases(&units, written, point, name)?),
                None => point.unit.clone(),
            };
            let leader = written
                .demo_follows
                .as_ref()
                .map(|name| self.source.at(name, profile.point(&numbered(name.get_ref(), index))));
            let point = &mut profile.points[id.0];
            point.demo_follows = leader.transpose()?;
            (point.min, point.max, point.unit) = (min, max, unit);
            (point.requires, point.unless) = (requires, unless.transpose()?);
            (point.valid_if, point.in_use_if) = (valid_if, in_use_if);
            point.confirmed_by = witness.transpose()?;
        }
        for (id, &(written, index)) in profile.ids().zip(origins) {
            self.check_chain(profile, id, written)?;
            if let Some(Exponent { point: scale, .. }) = profile[id].exponent {
                let (codec, held) = (&profile[scale].codec, profile[scale].demo.first());
                let codec = profile[id]
                    .codec_with(&codec.decode(held.unwrap_or(&codec.storage.meaning_of(0))));
                let demo = codec.map(|codec| self.demo(written, &codec, index)).transpose()?;
                profile.points[id.0].demo = demo.unwrap_or_default();
            }
        }
        self.shift_points(profile)?;
        self.check_seen(profile)
    }

    fn unit_cases(
        &self,
        units: &HashMap<&String, Arc<[UnitCase]>>,
        written: &schema::Point,
        point: &Point,
        name: &Name,
    ) -> Result<Arc<[UnitCase]>> {
        let cases = units.get(name.get_ref()).ok_or_else(|| {
            self.source
                .error(name, format!("[units] has no `{name}`"))
                .with_help(suggest_or_list(name.get_ref(), self.file.units.keys()))
        })?;
        self.ensure(written.unit.is_none(), name, "give `unit` or `unit_from`, not both")?;
        self.ensure(cases.len() <= MOST_UNIT_CASES, name, "a unit has at most 32 cases")?;
        let shifted = cases.iter().any(|case| !case.offset.is_zero());
        let can_shift = !point.is_writable() && point.codec.storage.data_type.is_integer();
        self.ensure(
            !shifted || can_shift,
            name,
            "a unit with an offset suits read-only integers only",
        )?;
        Ok(Arc::clone(cases))
    }

    /// A point that another part of the profile reads.
    pub(super) fn readable<T>(
        &self,
        profile: &Profile,
        name: &str,
        at: &toml::Spanned<T>,
    ) -> Result<PointId> {
        let id = self.source.at(at, profile.point(name))?;
        self.ensure(
            profile[id].is_readable(),
            at,
            format!("`{name}` is write-only, so it cannot be read"),
        )?;
        Ok(id)
    }

    pub(super) fn switch(&self, profile: &Profile, name: &Name, index: usize) -> Result<PointId> {
        let id = self.readable(profile, &numbered(name.get_ref(), index), name)?;
        self.ensure(
            matches!(profile[id].codec.form, Form::Switch),
            name,
            format!("`{name}` is not a switch"),
        )?;
        Ok(id)
    }

    pub(super) fn value(
        &self,
        profile: &Profile,
        id: PointId,
        spelling: &str,
        at: &Literal,
    ) -> Result<Raw> {
        self.ensure(
            profile[id].exponent.is_none(),
            at,
            "a point whose scale can change cannot be compared with a fixed value",
        )?;
        Ok(self.source.at(at, profile[id].codec.parse(spelling))?.raw)
    }

    pub(super) fn condition(
        &self,
        profile: &Profile,
        written: &schema::Condition,
        index: usize,
    ) -> Result<Condition> {
        let point =
            self.readable(profile, &numbered(written.point.get_ref(), index), &written.point)?;
        let spellings = match (written.is.get_ref().as_array(), &profile[point].codec.form) {
            (None, _) | (_, Form::Flags(_)) => vec![self.source.spelling(&written.is)],
            (Some(values), _) => values.iter().map(text::spelled).collect(),
        };
        self.ensure(!spellings.is_empty(), &written.is, "`is` needs a value")?;
        let any =
            spellings.iter().map(|spelling| self.value(profile, point, spelling, &written.is));
        Ok(Condition {
            point,
            any: any.collect::<Result<_>>()?,
            otherwise: written.otherwise.clone(),
        })
    }

    fn limit(
        &self,
        profile: &Profile,
        point: &Point,
        limit: &Literal,
        index: usize,
    ) -> Result<Limit> {
        let numeric = |point: &Point| matches!(point.codec.form, Form::Number | Form::Clock);
        self.ensure(numeric(point), limit, "only a number or a time has limits")?;
        let spelling = self.source.spelling(limit);
        if limit.get_ref().is_str() && spelling.starts_with(char::is_alphabetic) {
            let other = self.readable(profile, &numbered(&spelling, index), limit)?;
            self.ensure(numeric(&profile[other]), limit, format!("`{spelling}` is not a number"))?;
            return Ok(Limit::Live(other));
        }
        if let Form::Clock = point.codec.form {
            let time = self.source.at(limit, point.codec.parse(&spelling))?;
            return Ok(Limit::Fixed(point.codec.amount(&time.raw).unwrap_or_default()));
        }
        self.decimal(limit).map(Limit::Fixed)
    }

    fn unit_case(&self, profile: &Profile, written: &schema::UnitCase) -> Result<UnitCase> {
        let offset = written.offset.as_ref().map(|offset| self.decimal(offset)).transpose()?;
        let mut case = UnitCase {
            unit: written.unit.as_str().into(),
            offset: offset.unwrap_or_default(),
            options: Vec::new(),
            points: Vec::new(),
        };
        for (name, values) in &written.when {
            let any: Vec<String> = match values.get_ref().as_array() {
                Some(values) => values.iter().map(text::spelled).collect(),
                None => vec![self.source.spelling(values)],
            };
            if let Ok(option) = profile.option(name.get_ref()) {
                let known = any.iter().all(|choice| option.choices.contains(choice));
                self.ensure(
                    known,
                    values,
                    format!("the choices are: {}", text::list(&option.choices)),
                )?;
                case.options.push((option.name.clone(), any));
            } else {
                let id = self.readable(profile, name.get_ref(), name)?;
                let raws = any.iter().map(|spelling| self.value(profile, id, spelling, values));
                case.points.push((id, raws.collect::<Result<_>>()?));
            }
        }
        Ok(case)
    }
}
