//! One named value of a device.

use std::sync::Arc;

use rust_decimal::Decimal;

use super::codec::{Codec, Form};
use super::list::{List, Severity};
use super::raw::Raw;
use super::value::Value;
use crate::frame::Span;
use crate::text;

/// Beyond this, a scale register holds a code such as "not implemented".
const LARGEST_EXPONENT: f64 = 10.0;

/// A point's place in its profile.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId(pub(super) usize);

text::keywords! {
    pub enum Access { Read = "r", Write = "w", ReadWrite = "rw" }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    Fixed(Decimal),
    /// The present value of another point.
    Live(PointId),
}

/// A point holding one of certain values.
#[derive(Debug, Clone, PartialEq)]
pub struct Condition {
    pub point: PointId,
    pub any: Vec<Raw>,
    /// What to tell a user for whom it does not hold.
    pub otherwise: Option<String>,
}

/// Another point that moves the decimal point.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Exponent {
    pub point: PointId,
    /// It holds a count of decimals, and so divides.
    pub divides: bool,
}

/// The other place of a point, on a device whose map has registers put in before it.
#[derive(Debug, Clone, PartialEq)]
pub struct Shift {
    pub when: Condition,
    pub to: Span,
}

#[derive(Debug, Clone)]
pub enum Unit {
    None,
    Fixed(Arc<str>),
    /// The first case that applies; no unit if none does.
    Cases(Arc<[UnitCase]>),
}

#[derive(Debug, Clone)]
pub struct UnitCase {
    pub unit: Arc<str>,
    /// Added to the value, as for gauge pressure.
    pub offset: Decimal,
    /// Options, with the choices under which the case applies.
    pub options: Vec<(String, Vec<String>)>,
    /// The same for points.
    pub points: Vec<(PointId, Vec<Raw>)>,
}

/// One of a set of like points, such as a value of each compressor.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Repeat {
    /// The name, with `N` for the number.
    pub family: String,
    pub number: u16,
}

#[derive(Debug, Clone)]
pub struct Point {
    pub name: String,
    pub aliases: Vec<String>,
    pub description: String,
    pub group: String,
    pub repeat: Option<Repeat>,
    pub span: Span,
    pub access: Access,
    pub codec: Codec,
    pub unit: Unit,
    pub min: Option<Limit>,
    pub max: Option<Limit>,
    /// Other values are written, with a warning.
    pub usual_step: Option<Decimal>,
    /// What must hold for a write.
    pub requires: Vec<Condition>,
    /// Otherwise its registers mean something else, and it has no value.
    pub valid_if: Option<Condition>,
    /// Otherwise the device ignores it, as it does a spare probe or set point.
    pub in_use_if: Option<Condition>,
    pub exponent: Option<Exponent>,
    pub shift: Option<Shift>,
    /// The addresses of the points that are written in one request with it.
    pub together: Option<Span>,
    /// Where a write-only point is read back.
    pub confirmed_by: Option<PointId>,
    /// A switch that reads as off while this other one is on.
    pub unless: Option<PointId>,
    /// Shown after a write.
    pub note: Option<String>,
    /// The value after which the note does not apply.
    pub note_unless: Option<Raw>,
    /// The remedy for any of its faults that has none of its own.
    pub hint: Option<String>,
    /// The part of the machine that its faults are about, such as `Compressor 2`.
    pub part: Option<String>,
    /// Configuration: backed up, and left out of a plain `read`.
    pub setting: bool,
    pub faults: bool,
    pub severity: Severity,
    /// Shown beside the faults.
    pub with_faults: bool,
    pub summary: bool,
    /// The CSV of `status` leaves it out.
    pub summary_extra: bool,
    pub secret: bool,
    /// It only rises, as a meter's energy does.
    pub counter: bool,
    /// Why its type or scale is only assumed.
    pub unchecked: Option<String>,
    /// What the simulator holds: one value, or one for each record of a history.
    pub demo: Vec<Raw>,
    /// How far the simulator lets it wander, in raw steps.
    pub demo_swing: u16,
    /// The point whose written value it takes in the simulator.
    pub demo_follows: Option<PointId>,
}

impl Point {
    pub fn is_readable(&self) -> bool {
        self.access != Access::Write
    }

    pub fn is_writable(&self) -> bool {
        self.access != Access::Read
    }

    pub fn is_live(&self) -> bool {
        self.is_readable() && !self.setting
    }

    /// Whether its value can be had, from itself or from the point that confirms it.
    pub fn is_knowable(&self) -> bool {
        self.is_readable() || self.confirmed_by.is_some()
    }

    /// Its choices or flags.
    pub fn list(&self) -> Option<&List> {
        if let Form::Choice(list) | Form::Flags(list) = &self.codec.form {
            Some(list)
        } else {
            None
        }
    }

    /// Whether its choices, flags or position are faults.
    pub fn lists_faults(&self) -> bool {
        self.faults || self.list().is_some_and(|list| list.marks_faults)
    }

    pub fn reports_faults(&self) -> bool {
        let by_sentinel = self.codec.sentinels.as_ref().is_some_and(|list| list.marks_faults);
        self.is_readable() && (self.lists_faults() || by_sentinel)
    }

    /// The points that decide its unit or its scale.
    pub fn measure_sources(&self) -> impl Iterator<Item = PointId> {
        self.unit_sources().chain(self.exponent.map(|exponent| exponent.point))
    }

    /// The points that its value rests on: for its unit, its scale, its validity and its place.
    pub fn rests_on(&self) -> impl Iterator<Item = PointId> {
        self.unit_sources().chain(self.number_sources())
    }

    /// The same without those for its unit, so those that the number itself needs.
    pub fn number_sources(&self) -> impl Iterator<Item = PointId> {
        let conditions = self.valid_if.iter().chain(self.shift.iter().map(|shift| &shift.when));
        conditions.map(|condition| condition.point).chain(self.exponent.map(|scale| scale.point))
    }

    /// What a read must cover to get it.
    pub fn reach(&self) -> Span {
        self.shift.as_ref().map_or(self.span, |shift| self.span.reaching(shift.to))
    }

    /// Its codec while the point that gives its scale has this `value`.
    pub(super) fn codec_with(&self, value: &Value) -> Option<Codec> {
        let power: f64 = value.to_string().parse().ok().filter(|_| value.problem().is_none())?;
        let signed = if self.exponent?.divides { -power } else { power };
        self.codec
            .shifted(signed as i32)
            .filter(|_| power.fract() == 0.0 && power.abs() <= LARGEST_EXPONENT)
    }

    /// Whether both claim any of the same bits.
    pub fn shares_bits_with(&self, other: &Self) -> bool {
        self.span == other.span
            && self.codec.storage.bits.is_some() != other.codec.storage.bits.is_some()
    }

    /// The points that decide its unit.
    pub fn unit_sources(&self) -> impl Iterator<Item = PointId> {
        self.unit_cases().iter().flat_map(|case| case.points.iter().map(|(id, _)| *id))
    }

    /// The units that it can have, where that depends on options or other points.
    pub fn unit_cases(&self) -> &[UnitCase] {
        if let Unit::Cases(cases) = &self.unit { cases } else { &[] }
    }

    pub fn live_limits(&self) -> impl Iterator<Item = PointId> + use<> {
        [self.min, self.max].into_iter().filter_map(|limit| match limit? {
            Limit::Live(id) => Some(id),
            Limit::Fixed(_) => None,
        })
    }

    /// The name, and the manual's where there is one: `set_point (SP)`.
    pub fn title(&self) -> String {
        match self.aliases.first() {
            Some(alias) => format!("{} ({alias})", self.name),
            None => self.name.clone(),
        }
    }
}
