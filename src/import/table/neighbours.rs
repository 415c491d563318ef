//! Rows that only stand for a further register of the value above them.

use std::collections::BTreeSet;

use super::columns::Role;
use super::section::Section;
use super::types::{self, Named};
use crate::import::grid::Row;
use crate::profile::DataType;

/// Their lines. `usual` is the type of rows that have none.
pub fn continuations(
    section: &Section,
    usual: Option<DataType>,
    number: impl Fn(&Row) -> Option<u32>,
) -> BTreeSet<usize> {
    let mut lines = BTreeSet::new();
    let rows: Vec<(&Row, u32)> =
        section.rows().filter_map(|row| Some((row, number(row)?))).collect();
    let type_of = |row: &Row| section.columns.cell(row, Role::Type).map(types::parse);
    for (at, &(row, own)) in rows.iter().enumerate() {
        let data_type = match type_of(row) {
            _ if lines.contains(&row.line) => None,
            Some(Some(Named::Exact(data_type, _))) => Some(data_type),
            Some(_) => None,
            None => usual,
        };
        let registers = data_type.and_then(DataType::size).map_or(1, |size| size as u32 / 2);
        // A merged cell gives its rows one name, and saved as CSV it leaves them none.
        let repeats = |(step, (other, its)): &(u32, &(&Row, u32))| {
            own.checked_add(*step) == Some(*its)
                && ["", section.name(row)].contains(&section.name(other))
                && type_of(other).is_none_or(|its| Some(its) == type_of(row))
        };
        lines.extend(
            (1..registers)
                .zip(&rows[at + 1..])
                .take_while(repeats)
                .map(|(_, (other, _))| other.line),
        );
    }
    lines
}
