//! What the rows around a row show of its size.

use std::collections::BTreeSet;

use super::columns::Role;
use super::section::Section;
use super::types::{self, Named};
use super::words::is_reserved;
use crate::import::grid::Row;
use crate::profile::DataType;

/// The lines of rows that only stand for a further register of the value above them, and of rows
/// with no type that may take two registers. `usual` is the type of those that have none.
pub fn of(
    section: &Section,
    usual: Option<DataType>,
    number: impl Fn(&Row) -> Option<u32>,
) -> (BTreeSet<usize>, BTreeSet<usize>) {
    let (mut continuations, mut may_be_wide) = (BTreeSet::new(), BTreeSet::new());
    let rows: Vec<(&Row, u32)> =
        section.rows().filter_map(|row| Some((row, number(row)?))).collect();
    let type_of = |row: &Row| section.columns.cell(row, Role::Type).map(types::parse);
    let registers = |row| match type_of(row) {
        Some(Some(Named::Exact(data_type, _))) => data_type.size().map(|size| size / 2),
        Some(_) => None,
        None => usual?.size().map(|size| size / 2),
    };
    let mut in_wide_run = false;
    for (at, &(row, own)) in rows.iter().enumerate() {
        if continuations.contains(&row.line) {
            continue;
        }
        // A merged cell gives its rows one name, and saved as CSV it leaves them none.
        let repeats = |(step, (other, its)): &(u32, &(&Row, u32))| {
            own.checked_add(*step) == Some(*its)
                && ["", section.name(row)].contains(&section.name(other))
                && type_of(other).is_none_or(|its| Some(its) == type_of(row))
        };
        let further =
            (1..=4).zip(&rows[at + 1..]).take_while(repeats).map(|(_, (other, _))| *other);
        let room = rows.get(at + 1).and_then(|(_, next)| next.checked_sub(own));
        if type_of(row).is_some() || usual.is_some() {
            let count = registers(row).unwrap_or(1);
            continuations.extend(further.take(count.saturating_sub(1)).map(|other| other.line));
            in_wide_run = count > 1;
        } else {
            // Only the first row of a run may name the type.
            in_wide_run &= room.is_none_or(|room| room % 2 == 0);
            let name = section.name(row);
            let goes_on = rows[..at].last().is_some_and(|(above, its)| {
                own.checked_sub(*its) == Some(1) && section.name(above) == name
            });
            let twin = match Vec::from_iter(further)[..] {
                [twin] if !goes_on && !name.is_empty() && !is_reserved(name) => Some(twin),
                _ => None,
            };
            may_be_wide.extend((in_wide_run || twin.is_some()).then_some(row.line));
            // One with a name is listed with its twin, since it may be a value of its own.
            match twin {
                Some(twin) if section.name(twin).is_empty() => _ = continuations.insert(twin.line),
                _ => may_be_wide.extend(twin.map(|twin| twin.line)),
            }
        }
    }
    (continuations, may_be_wide)
}
