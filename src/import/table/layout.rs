//! Undoing what makes a table easy on the eye: headers of two rows, ditto marks, and rows that
//! go on from the one above.

use super::columns::{Role, holds_a_number, is_header, role_of, words_of};
use super::words::table_in_title;
use crate::import::grid::{Row, tidy};

const DITTO: [&str; 9] = ["〃", "\"", "'", "”", "“", "„", "-\"-", "ditto", "同上"];
const REFERRING: [&str; 8] = ["see", "in", "of", "to", "via", "by", "as", "siehe"];

pub fn flatten(rows: &mut Vec<Row>) {
    rows.dedup_by(|lower, upper| joined(upper, lower).map(|header| *upper = header).is_some());
    for at in 1..rows.len() {
        for column in 0..rows[at].cells.len() {
            if DITTO.iter().any(|mark| rows[at].cell(column).eq_ignore_ascii_case(mark)) {
                rows[at].cells[column] = rows[at - 1].cell(column).to_owned();
            }
        }
    }
    let mut roles: Vec<Option<Role>> = Vec::new();
    for mut row in std::mem::take(rows) {
        if is_header(&row) {
            roles = row.cells.iter().map(|name| role_of(name)).collect();
        } else if let Some(above) = rows.last_mut().filter(|above| holds_a_number(above)) {
            if let Some(column) = continued_note(&roles, &row) {
                above.cells.resize(above.cells.len().max(column + 1), String::new());
                let note = format!("{}; {}", above.cell(column), row.cell(column));
                above.cells[column] = tidy(note.trim_start_matches("; "));
                continue;
            }
            inherit_register(&roles, above, &mut row);
        }
        rows.push(row);
    }
}

/// The column, if the row has nothing but more of a note.
fn continued_note(roles: &[Option<Role>], row: &Row) -> Option<usize> {
    let column = row.cells.iter().position(|cell| !cell.is_empty())?;
    let is_note = match roles.get(column).copied().flatten()? {
        Role::Remark | Role::Values => true,
        Role::Description => roles[..column].contains(&Some(Role::Name)),
        _ => false,
    };
    // A centred heading may stand in any column.
    let text = row.cell(column);
    let refers = words_of(text).iter().any(|word| REFERRING.contains(&&word[..]));
    let is_heading = table_in_title(text).is_some() && !refers;
    (is_note && !is_heading && row.filled().count() == 1).then_some(column)
}

/// Of the bits of one register, only the first may say which register that is.
fn inherit_register(roles: &[Option<Role>], above: &Row, row: &mut Row) {
    let columns = |wanted: &'static [Role]| {
        (0..roles.len())
            .filter(move |&column| roles[column].is_some_and(|role| wanted.contains(&role)))
    };
    if columns(&[Role::Bit]).all(|column| row.cell(column).is_empty())
        || columns(&[Role::Address]).any(|column| !row.cell(column).is_empty())
    {
        return;
    }
    row.cells.resize(row.cells.len().max(roles.len()), String::new());
    for column in columns(&[Role::Address, Role::Table, Role::Function, Role::Slave]) {
        if row.cell(column).is_empty() {
            row.cells[column] = above.cell(column).to_owned();
        }
    }
}

/// The header that two rows make together, if they do.
fn joined(upper: &Row, lower: &Row) -> Option<Row> {
    if holds_a_number(lower) || holds_a_number(upper) || upper.filled().count() < 2 {
        return None;
    }
    let cell = |column| match (upper.cell(column), lower.cell(column)) {
        (above, below) if above == below => above.to_owned(),
        (above, below) => format!("{above} {below}").trim().to_owned(),
    };
    let cells = (0..upper.cells.len().max(lower.cells.len())).map(cell).collect();
    let is_second_row =
        lower.filled().filter_map(role_of).count() > 1 && (is_header(upper) || !is_header(lower));
    Some(Row { line: upper.line, cells }).filter(|row| is_second_row && is_header(row))
}
