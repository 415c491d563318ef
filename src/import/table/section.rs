//! The rows under one header.

use super::columns::{Columns, Role, holds_a_number, is_header};
use super::words::table_in_title;
use crate::frame::Table;
use crate::import::draft::{Listing, Place};
use crate::import::grid::{Row, Sheet};

pub struct Entry<'a> {
    pub row: &'a Row,
    /// As the title above it says, or its sheet's name.
    pub table: Option<Table>,
    /// The title above it, within the table.
    pub heading: &'a str,
}

pub struct Section<'a> {
    /// Empty unless several are read.
    pub sheet: &'a str,
    pub columns: Columns<'a>,
    pub entries: Vec<Entry<'a>>,
}

impl<'a> Section<'a> {
    /// A row with a number that is in no section is listed as left out.
    pub fn all_in(
        sheet: &'a Sheet,
        several: bool,
        skipped: &[String],
        listing: &mut Listing,
    ) -> Vec<Self> {
        let name = if several { &sheet.name[..] } else { "" };
        let mut leave_out = |row: &Row| {
            let place = Place { sheet: name.to_owned(), line: row.line };
            listing.add(
                place,
                row.filled().next().unwrap_or_default(),
                Err("it stands under no header with a column of addresses".into()),
            );
        };
        let mut parts: Vec<(&Row, Vec<Entry>)> = Vec::new();
        let (mut table, mut heading) = (table_in_title(&sheet.name), "");
        // The depth of the Markdown heading that named the table.
        let mut named_at = 0;
        for row in &sheet.rows {
            let filled: Vec<&str> = row.filled().collect();
            let is_title = filled[0].contains(char::is_alphabetic)
                // A row that has lost its separators is no title.
                && (!filled[0].starts_with(|c: char| c.is_ascii_digit()) || table_in_title(filled[0]).is_some())
                && (filled.len() == 1
                    || filled.len() <= 3
                        && table_in_title(filled[0]).is_some()
                        && !filled
                            .iter()
                            .any(|cell| cell.starts_with(|c: char| c.is_ascii_digit())));
            if is_header(row) {
                // A table that runs over several pages repeats its header.
                if parts.last().is_none_or(|(header, _)| !header.filled().eq(row.filled())) {
                    parts.push((row, Vec::new()));
                }
            } else if is_title || filled[0].starts_with('#') && filled[0].contains(' ') {
                let speaks_of_tables =
                    ["register", "coil", "discrete", "analog input", "read only", "read-only"]
                        .iter()
                        .any(|word| filled[0].to_lowercase().contains(word));
                let named = table_in_title(filled[0]).filter(|_| filled[0].len() < 80);
                let depth = filled[0].len() - filled[0].trim_start_matches('#').len();
                if named.is_some() {
                    named_at = depth;
                } else if (1..=named_at).contains(&depth) {
                    table = None;
                }
                // Under a title that names another table in words unknown here, the last one does not hold.
                table = named.or(table.filter(|_| !speaks_of_tables || parts.is_empty()));
                let is_group = named.is_none()
                    && !parts.is_empty()
                    && filled[0].len() < 40
                    && !filled[0].contains(['=', ':', '#']);
                heading = if is_group { filled[0] } else { "" };
            } else if let Some((_, entries)) = parts.last_mut() {
                entries.push(Entry { row, table, heading });
            } else if holds_a_number(row) {
                leave_out(row);
            }
        }
        let mut sections = Vec::new();
        for (header, entries) in parts.into_iter().filter(|(_, entries)| !entries.is_empty()) {
            let columns = Columns::of(
                header,
                &Vec::from_iter(entries.iter().map(|entry| entry.row)),
                skipped,
            );
            if columns.first(Role::Address).is_some() {
                sections.push(Self { sheet: name, columns, entries });
            } else {
                entries.iter().for_each(|entry| leave_out(entry.row));
            }
        }
        sections
    }

    pub fn place(&self, row: &Row) -> Place {
        Place { sheet: self.sheet.to_owned(), line: row.line }
    }

    pub fn rows(&self) -> impl Iterator<Item = &'a Row> + Clone {
        self.entries.iter().map(|entry| entry.row)
    }

    pub fn name(&self, row: &'a Row) -> &'a str {
        self.columns
            .cell(row, Role::Name)
            .or_else(|| self.columns.cell(row, Role::Description))
            .unwrap_or_default()
    }
}
