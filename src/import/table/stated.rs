//! What the user says of a table with `--column` and `--types`. It is written into the cells before they are read.

use super::columns::{Role, holds_a_number, is_header, role_of, stated_role};
use super::types;
use crate::error::{Error, Result};
use crate::import::draft::Choices;
use crate::import::grid::{Row, Sheet};
use crate::text::suggest_or_list;

fn is_same(cell: &str, typed: &str) -> bool {
    cell.to_lowercase() == typed.trim().to_lowercase()
}

/// Each such header becomes `ROLE=HEADER`.
pub fn name_columns(rows: &mut [Row], columns: &[(Role, String)]) {
    for cell in rows.iter_mut().filter(|row| !holds_a_number(row)).flat_map(|row| &mut row.cells) {
        if let Some((role, _)) = columns.iter().find(|(_, header)| is_same(cell, header)) {
            *cell = format!("{role}={cell}");
        }
    }
}

/// Each code becomes its type, in the column of types or sizes that has the most of them.
pub fn name_types(rows: &mut [Row], codes: &[(String, String)]) {
    let type_of =
        |cell: &str| codes.iter().find(|(code, _)| is_same(cell, code)).map(|(_, name)| name);
    for part in rows.chunk_by_mut(|_, next| codes.is_empty() || !is_header(next)) {
        let [header, body @ ..] = part else { continue };
        let merit = |&column: &usize| {
            (
                stated_role(header.cell(column)).is_some(),
                body.iter().filter(|row| type_of(row.cell(column)).is_some()).count(),
            )
        };
        let may_hold = |&column: &usize| match role_of(header.cell(column)) {
            Some(Role::Type) => true,
            Some(Role::Length) => stated_role(header.cell(column)).is_none(),
            _ => false,
        };
        let column = (0..header.cells.len()).rev().filter(may_hold).max_by_key(merit);
        let Some(column) = column.filter(|column| merit(column).1 > 0) else { continue };
        if stated_role(header.cell(column)).is_none() {
            header.cells[column].insert_str(0, "type=");
        }
        for cell in body.iter_mut().filter_map(|row| row.cells.get_mut(column)) {
            type_of(cell).into_iter().for_each(|name| cell.clone_from(name));
        }
    }
}

pub fn check(sheets: &[Sheet], choices: &Choices) -> Result<()> {
    if let Some((_, name)) = choices.types.iter().find(|(_, name)| types::parse(name).is_none()) {
        return Err(Error::invalid(format!("`{name}` in --types is no type"))
            .with_help("give such as u16, i16, u32, i32, f32, u8 or bool."));
    }
    let headers = || {
        sheets
            .iter()
            .flat_map(|sheet| &sheet.rows)
            .filter(|row| !holds_a_number(row) && row.filled().count() > 1)
            .flat_map(Row::filled)
    };
    for (role, header) in &choices.columns {
        if !headers().any(|cell| is_same(cell, &format!("{role}={}", header.trim()))) {
            let unnamed = headers().take(40).filter(|cell| stated_role(cell).is_none());
            return Err(Error::invalid(format!("it has no column `{header}`"))
                .with_help(suggest_or_list(header, unnamed)));
        }
    }
    Ok(())
}
