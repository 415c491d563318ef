//! References from one point to another: units, limits and conditions.

use std::collections::HashMap;
use std::sync::Arc;

use super::Loader;
use super::points::{Origin, numbered};
use crate::error::Result;
use crate::profile::point::UnitCase;
use crate::profile::schema::{self, Literal, Name};
use crate::profile::{Condition, Form, Limit, Point, PointId, Profile, Raw, Unit};
use crate::text::{self, suggest_or_list};

const MOST_UNIT_CASES: usize = 32;

impl Loader<'_> {
    pub(super) fn link_points(&self, profile: &mut Profile, origins: &[Origin]) -> Result<()> {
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
            if let (Some(Limit::Fixed(min)), Some(Limit::Fixed(max))) = (min, max) {
                self.ensure(min <= max, &written.name, "`min` is above `max`")?;
            }
            let requires =
                written.requires.as_ref().map(|needed| self.condition(profile, needed, index));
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
            (point.requires, point.unless) = (requires.transpose()?, unless.transpose()?);
        }
        Ok(())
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
        let is = self.value(profile, point, &self.source.spelling(&written.is), &written.is)?;
        Ok(Condition { point, is, otherwise: written.otherwise.clone() })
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
