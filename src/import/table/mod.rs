//! Makers' tables: a header row, and a row for each register.

mod addresses;
mod codings;
mod columns;
mod doubts;
mod factor_rows;
mod half_names;
mod halves;
mod layout;
mod neighbours;
mod numbers;
mod questions;
mod ranges;
mod reader;
mod rows;
mod scales;
mod section;
mod stated;
mod types;
mod words;

pub use columns::Role;
pub use numbers::Marks;

use super::draft::{Base, Choices, Listing};
use super::grid::{Row, Sheet};
use crate::error::{Error, Result};
use crate::profile::Numbering;
use crate::text::{self, suggest_or_list};
use reader::Reader;
use section::Section;

/// Whether the rows have a header, once the user's own words for the columns are counted.
pub fn is_its(rows: &[Row], choices: &Choices) -> bool {
    let mut rows = rows.to_vec();
    stated::name_columns(&mut rows, &choices.columns);
    has_header(&rows)
}

fn has_header(rows: &[Row]) -> bool {
    rows.iter().any(columns::is_header)
}

pub fn read(mut sheets: Vec<Sheet>, choices: &Choices) -> Result<Listing> {
    if let Some(wanted) =
        choices.sheet.as_ref().filter(|_| sheets.iter().any(|sheet| !sheet.name.is_empty()))
    {
        let help = suggest_or_list(wanted, sheets.iter().map(|sheet| &sheet.name));
        sheets.retain(|sheet| sheet.name.trim().eq_ignore_ascii_case(wanted.trim()));
        if sheets.is_empty() {
            return Err(Error::invalid(format!("it has no sheet `{wanted}`")).with_help(help));
        }
    }
    for sheet in &mut sheets {
        stated::name_columns(&mut sheet.rows, &choices.columns);
        layout::flatten(&mut sheet.rows);
        stated::name_types(&mut sheet.rows, &choices.types);
    }
    stated::check(&sheets, choices)?;
    let lack =
        sheets.iter().flat_map(|sheet| sheet.rows.iter().take(50)).find_map(columns::lack_of);
    let mut listing = Listing::default();
    let headless =
        text::list(sheets.extract_if(.., |sheet| !has_header(&sheet.rows)).map(|sheet| sheet.name));
    if !headless.is_empty() {
        listing.note(format!("these sheets have no header, and are not read: {headless}"));
    }
    let several = sheets.len() > 1;
    let sections: Vec<Section> = sheets
        .iter()
        .flat_map(|sheet| Section::all_in(sheet, several, &choices.skipped, &mut listing))
        .collect();
    if sections.is_empty() {
        return Err(Error::invalid("no header with rows under it was found").with_help(
            lack.unwrap_or(
                "a table needs a row that names its columns. Say which is which with --column address=HEADER --column name=HEADER."
                    .into(),
            ),
        ));
    }
    let readers: Vec<Reader> =
        sections.iter().map(|section| Reader::new(section, choices)).collect();
    questions::check(&readers)?;
    readers.iter().for_each(|reader| reader.add_all(&mut listing));
    listing.numbering = readers.first().and_then(|reader| match reader.addresses.base? {
        Base::Wire => reader.addresses.is_hex.then_some(Numbering::Hex),
        Base::OneBased => (!reader.addresses.is_hex).then_some(Numbering::OneBased),
        Base::Modicon => Some(Numbering::Modicon),
    });
    check_sheets(&listing, &sheets)?;
    Ok(listing)
}

/// Sheets that use the same addresses are about different models.
fn check_sheets(listing: &Listing, sheets: &[Sheet]) -> Result<()> {
    let mut users = std::collections::HashMap::new();
    let clash = listing.drafts.iter().find_map(|draft| {
        let first =
            *users.entry((draft.span.table(), draft.span.start())).or_insert(&draft.place.sheet);
        (*first != draft.place.sheet).then_some((first, &draft.place.sheet))
    });
    let Some((one, other)) = clash else { return Ok(()) };
    Err(Error::invalid(format!("sheets `{one}` and `{other}` use the same addresses, so they may be about different devices"))
        .with_help(format!("add --sheet with one of: {}.", text::list(sheets.iter().map(|sheet| &sheet.name)))))
}
