//! Makers' tables: a header row, and a row for each register.

mod addresses;
mod codings;
mod columns;
mod factor_rows;
mod half_names;
mod halves;
mod layout;
mod neighbours;
mod numbers;
mod prose;
mod questions;
mod ranges;
mod reader;
mod rows;
mod scale_hints;
mod scales;
mod section;
mod tokens;
mod types;
mod words;

pub use numbers::Marks;

use super::draft::{Base, Choices, Listing};
use super::grid::{Row, Sheet};
use crate::error::{Error, Result};
use crate::profile::Numbering;
use crate::text::{self, suggest_or_list};
use reader::Reader;
use section::Section;

pub fn has_header(rows: &[Row]) -> bool {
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
    sheets.iter_mut().for_each(|sheet| layout::flatten(&mut sheet.rows));
    let lack =
        sheets.iter().flat_map(|sheet| sheet.rows.iter().take(50)).find_map(columns::lack_of);
    sheets.retain(|sheet| has_header(&sheet.rows));
    let several = sheets.len() > 1;
    let sections: Vec<Section> =
        sheets.iter().flat_map(|sheet| Section::all_in(sheet, several, &choices.skipped)).collect();
    if sections.is_empty() {
        return Err(Error::invalid("no header with rows under it was found").with_help(
            lack.unwrap_or(
                "a table needs a row that names its columns, with at least `Address` and `Name`."
                    .into(),
            ),
        ));
    }
    let readers: Vec<Reader> =
        sections.iter().map(|section| Reader::new(section, choices)).collect();
    questions::check(&readers)?;
    let mut listing = Listing::default();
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
