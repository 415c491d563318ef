//! The other points that a value rests on: its scale, its validity, and where it is read back.

use super::loader::Loader;
use super::points::{Origin, numbered};
use crate::error::Result;
use crate::frame::Span;
use crate::profile::point::{Exponent, Shift};
use crate::profile::schema::{self, Name};
use crate::profile::{Form, Point, PointId, Profile, Unit};

const LONGEST_CHAIN: usize = 9;

impl Loader<'_> {
    pub(super) fn exponent(
        &self,
        profile: &Profile,
        point: &Point,
        (written, index): Origin,
    ) -> Result<Option<Exponent>> {
        let (name, divides) = match (&written.exponent_from, &written.decimals_from) {
            (None, None) => return Ok(None),
            (Some(name), None) => (name, false),
            (None, Some(name)) => (name, true),
            (Some(_), Some(name)) => {
                return Err(self
                    .source
                    .error(name, "give `exponent_from` or `decimals_from`, not both"));
            }
        };
        self.ensure(
            matches!(point.codec.form, Form::Number),
            name,
            "only a plain number has a scale",
        )?;
        let id = self.readable(profile, &numbered(name.get_ref(), index), name)?;
        let counts = match &profile[id].codec.form {
            Form::Choice(list) => list.labels().all(|label| label.parse::<u8>().is_ok()),
            form => matches!(form, Form::Number),
        };
        self.ensure(
            counts,
            name,
            format!("`{name}` must be a plain number, or have numbers as its labels"),
        )?;
        Ok(Some(Exponent { point: id, divides }))
    }

    pub(super) fn witness(
        &self,
        profile: &Profile,
        point: &Point,
        name: &Name,
        index: usize,
    ) -> Result<PointId> {
        self.ensure(
            !point.is_readable(),
            name,
            "`confirmed_by` is for a point with `access = \"w\"`",
        )?;
        let id = self.readable(profile, &numbered(name.get_ref(), index), name)?;
        let other = &profile[id];
        let alike = std::mem::discriminant(&point.codec.form)
            == std::mem::discriminant(&other.codec.form)
            && !matches!((&point.unit, &other.unit), (Unit::Fixed(own), Unit::Fixed(its)) if own != its);
        self.ensure(
            alike,
            name,
            format!("`{name}` is another kind of value, or has another unit"),
        )?;
        Ok(id)
    }

    pub(super) fn shift_points(&self, profile: &mut Profile) -> Result<()> {
        let Some(written) = &self.file.shift else { return Ok(()) };
        let (when, from) = (self.condition(profile, &written.when, 0)?, *written.from.get_ref());
        let source = profile[when.point].span;
        self.ensure(
            source.last() < from,
            &written.from,
            "the point in `when` must lie before `from`",
        )?;
        let most = profile.protocol.max_read(source.table()).into();
        let moves =
            |point: &&mut Point| point.span.table() == source.table() && point.span.start() >= from;
        for point in profile.points.iter_mut().filter(moves) {
            let (own, name) = (point.span, &point.name);
            let message = format!("only read-only points can shift, and `{name}` is writable");
            self.ensure(!point.is_writable(), &written.from, message)?;
            let to = (own.start().checked_add(written.by))
                .and_then(|start| Span::new(own.table(), start, own.count()))
                .filter(|to| own.reaching(*to).count() <= most)
                .ok_or_else(|| {
                    self.source.error(
                        &written.from,
                        format!("one read cannot take both places of `{name}`"),
                    )
                })?;
            point.shift = Some(Shift { when: when.clone(), to });
        }
        Ok(())
    }

    /// What a point's value rests on must end, and soon.
    pub(super) fn check_chain(
        &self,
        profile: &Profile,
        id: PointId,
        written: &schema::Point,
    ) -> Result<()> {
        if let Some(exponent) = profile[id].exponent {
            let message = "its scale must come from another point, whose own scale is fixed";
            self.ensure(profile[exponent.point].exponent.is_none(), &written.name, message)?;
        }
        if let Some(condition) = &written.valid_if {
            let next = |id: &PointId| Some(profile[*id].valid_if.as_ref()?.point);
            let ends = std::iter::successors(Some(id), next).nth(LONGEST_CHAIN).is_none();
            self.ensure(
                ends,
                &condition.point,
                "`valid_if` leads in a circle, or through more than 8 points",
            )?;
        }
        Ok(())
    }

    pub(super) fn check_seen(&self, profile: &Profile) -> Result<()> {
        for item in self.file.lists.values().flat_map(|list| list.values()) {
            for name in &item.get_ref().0.see {
                let id = self.readable(profile, name, item)?;
                self.ensure(!profile[id].secret, item, format!("`{name}` is a secret"))?;
            }
        }
        Ok(())
    }
}
