//! The one rule for what is unchecked: a type or a scale that no column of its own states.

use super::columns::Role;
use super::reader::Reader;
use super::types::{self, Named};
use super::words::{self, squeezed};
use crate::import::draft::Coding;
use crate::import::grid::Row;
use crate::profile::DataType;

/// Types that hold a code, which has no scale.
const CODES: [&str; 6] = ["enum", "bitfield", "bitmap", "bitmask", "flags", "sunssf"];

impl Reader<'_> {
    pub(super) fn doubt(
        &self,
        row: &Row,
        coding: &Coding,
        unit: &str,
        scale_is_stated: bool,
    ) -> Option<String> {
        if coding.switch.is_some() || coding.data_type == DataType::Text {
            return None;
        }
        let columns = &self.section.columns;
        let is_code = columns
            .cells(row, Role::Type)
            .any(|cell| CODES.iter().any(|code| squeezed(cell).contains(code)))
            || columns.cells(row, Role::Values).any(|cell| !words::meanings(cell).is_empty());
        // With a unit it is a measurement, whatever some of its values mean.
        let needs_scale =
            coding.is_scaled() || !(is_code && unit.is_empty() || coding.data_type.is_float());
        let lacks_scale = needs_scale && !scale_is_stated;
        let doubts = self
            .doubt_of_type(row, is_code)
            .into_iter()
            .chain(lacks_scale.then_some("no column gives its scale"));
        Some(Vec::from_iter(doubts).join(", and ")).filter(|doubts| !doubts.is_empty())
    }

    fn doubt_of_type(&self, row: &Row, is_code: bool) -> Option<&'static str> {
        let has_position = || {
            self.cell(row, Role::Bit).is_some()
                || self.addresses.written(row).is_ok_and(|written| written.bit.is_some())
        };
        let has_size = self.cell(row, Role::Length).is_some();
        let is_vague = self
            .section
            .columns
            .cells(row, Role::Type)
            .all(|cell| types::is_vague(cell) || types::parse(cell).is_none());
        match self.named_type(row).ok()? {
            None if self.choices.data_type.is_some() => None,
            None | Some(Named::Integer(_)) if has_size => Some("its size may be a maker's code"),
            None => Some("no column gives its type"),
            Some(Named::Integer(_)) => Some("its type gives no size"),
            Some(Named::Field(_, _, None)) if !has_position() => {
                Some("no column gives its place in the register")
            }
            Some(_) if is_vague && !is_code && self.stated_sign(row).is_none() => {
                Some("its type gives no sign")
            }
            Some(_) => None,
        }
    }
}
