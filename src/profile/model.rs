//! A checked profile.

use std::collections::{BTreeSet, HashMap};
use std::ops::Index;

use super::features::{Action, Comms, History, LineDefaults, Protocol, Rule, Series};
use super::options::OptionSpec;
use super::point::{Point, PointId, Unit};
use crate::frame::{Layouts, Quirks, Span};

#[derive(Debug)]
pub struct Profile {
    pub name: String,
    /// What to give `--device` to get this profile: its name, or its path.
    pub handle: String,
    pub aliases: Vec<String>,
    pub description: String,
    pub line: LineDefaults,
    pub protocol: Protocol,
    pub options: Vec<OptionSpec>,
    pub points: Vec<Point>,
    pub actions: Vec<Action>,
    pub history: Option<History>,
    pub series: Option<Series>,
    pub comms: Comms,
    pub recognition: Vec<Rule>,
    /// Names and aliases, in lower case.
    pub(super) names: HashMap<String, PointId>,
    /// The longest unbroken runs of readable addresses, in order.
    pub(super) runs: Vec<Span>,
    /// The same, joined across the gaps that a read may cross.
    pub(super) reaches: Vec<Span>,
    /// The points that have `confirmed_by`.
    pub(super) confirmed: Vec<PointId>,
    pub(super) samples: std::sync::OnceLock<Vec<Span>>,
}

impl Profile {
    pub fn ids(&self) -> impl Iterator<Item = PointId> + use<> {
        (0..self.points.len()).map(PointId)
    }

    pub fn ids_where(&self, wanted: impl Fn(&Point) -> bool) -> Vec<PointId> {
        self.ids().filter(|&id| wanted(&self[id])).collect()
    }

    /// The points that give others their unit or their scale.
    pub fn measure_points(&self) -> BTreeSet<PointId> {
        self.points.iter().flat_map(Point::measure_sources).collect()
    }

    /// The points that only say where others lie, what their scale is, or which model it is. They mean nothing to a customer.
    pub fn internal_points(&self) -> BTreeSet<PointId> {
        let sources = self.points.iter().flat_map(Point::number_sources);
        let marks = self
            .recognition
            .iter()
            .filter_map(|rule| if let Rule::Holds(id, Some(_)) = rule { Some(*id) } else { None });
        let pointer = self.history.iter().filter_map(|history| {
            if let super::Newest::Before(id) = history.newest { Some(id) } else { None }
        });
        sources
            .chain(marks.filter(|&id| matches!(self[id].codec.form, super::Form::Number)))
            .chain(pointer)
            .filter(|&id| {
                !self[id].summary && !self[id].setting && matches!(self[id].unit, Unit::None)
            })
            .collect()
    }

    pub fn answers_to(&self, name: &str) -> bool {
        self.aliases.iter().chain([&self.name]).any(|own| own.eq_ignore_ascii_case(name))
    }
}

impl Index<PointId> for Profile {
    type Output = Point;

    fn index(&self, id: PointId) -> &Point {
        &self.points[id.0]
    }
}

/// The functions that any of `profiles` speaks, and the quirks that they all share.
pub fn layouts_of<'a>(profiles: impl IntoIterator<Item = &'a Profile>) -> Layouts {
    let protocols: Vec<&Protocol> = profiles.into_iter().map(|profile| &profile.protocol).collect();
    let shared = |quirks: &Quirks| protocols.iter().all(|protocol| protocol.quirks == *quirks);
    Layouts {
        vendors: protocols.iter().filter_map(|protocol| protocol.byte_functions).collect(),
        quirks: protocols
            .first()
            .map(|protocol| protocol.quirks)
            .filter(shared)
            .unwrap_or_default(),
    }
}
