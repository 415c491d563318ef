//! The rows under one header.

use super::columns::{Columns, Role, is_header};
use super::scale_hints::tells_of_scale_of_all;
use super::words::table_in_title;
use crate::frame::Table;
use crate::import::draft::Place;
use crate::import::grid::{Row, Sheet};

const MOST_REMARKS: usize = 20;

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
    /// A title, a footnote or a header that speaks of a scale that no cell has.
    pub scale_remark: Option<&'a str>,
}

/// A remark only explains a column of scales, or a unit such as `0.1V` that it quotes.
fn unexplained<'a>(
    remarks: &[&'a str],
    columns: &Columns<'a>,
    entries: &[Entry],
) -> Option<&'a str> {
    let quotes_a_unit = |remark: &str| {
        let mut units = entries.iter().filter_map(|entry| columns.cell(entry.row, Role::Unit));
        !remark.to_lowercase().starts_with("all")
            && units.any(|unit| unit.starts_with(['0', '1']) && remark.contains(unit))
    };
    let headers = columns.header.filled().filter(|header| tells_of_scale_of_all(header));
    let mut all = remarks.iter().copied().filter(|remark| !quotes_a_unit(remark)).chain(headers);
    all.next().filter(|_| columns.first(Role::Scale).is_none())
}

impl<'a> Section<'a> {
    pub fn all_in(sheet: &'a Sheet, several: bool, skipped: &[String]) -> Vec<Self> {
        let mut parts: Vec<(&Row, Vec<Entry>)> = Vec::new();
        let (mut table, mut heading) = (table_in_title(&sheet.name), "");
        for row in &sheet.rows {
            let filled: Vec<&str> = row.filled().collect();
            let is_title = filled[0].contains(char::is_alphabetic)
                && !filled[0].starts_with("0x")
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
                // Under a title that names another table in words unknown here, the last one does not hold.
                table = named.or(table.filter(|_| !speaks_of_tables || parts.is_empty()));
                let is_group = named.is_none()
                    && !parts.is_empty()
                    && filled[0].len() < 40
                    && !filled[0].contains(['=', ':', '#']);
                heading = if is_group { filled[0] } else { "" };
            } else if let Some((_, entries)) = parts.last_mut() {
                entries.push(Entry { row, table, heading });
            }
        }
        let lone_cells =
            sheet.rows.iter().filter(|row| row.filled().count() == 1).flat_map(Row::filled);
        let remarks: Vec<&str> =
            lone_cells.filter(|text| tells_of_scale_of_all(text)).take(MOST_REMARKS).collect();
        let section = |(header, entries): (&'a Row, Vec<Entry<'a>>)| {
            let columns = Columns::of(
                header,
                &Vec::from_iter(entries.iter().map(|entry| entry.row)),
                skipped,
            );
            let scale_remark = unexplained(&remarks, &columns, &entries);
            Self { sheet: if several { &sheet.name } else { "" }, columns, entries, scale_remark }
        };
        parts
            .into_iter()
            .map(section)
            .filter(|section| {
                !section.entries.is_empty() && section.columns.first(Role::Address).is_some()
            })
            .collect()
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
