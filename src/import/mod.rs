//! Other people's register lists, made into profiles. What would change a value is asked for, or marked as unchecked.

mod assemble;
mod code_page;
mod draft;
mod grid;
mod home_assistant;
mod modpoll;
mod names;
mod render;
mod table;
#[cfg(test)]
mod tests;
mod workbook;
mod yaml;

use std::path::Path;

pub use draft::{Base, Choices, Direction, LeftOut, Radix};
pub use names::profile_name;
pub use table::Role;

use crate::error::{Error, Result};
use crate::profile::Profile;
use crate::text::{Source, file};
use draft::Listing;

pub struct Imported {
    /// The profile, which passes `profiles check`.
    pub text: String,
    pub points: usize,
    pub unchecked: usize,
    /// Its device is at unit 0 of a Modbus TCP server, which a profile cannot say.
    pub is_at_unit_zero: bool,
    pub left_out: Vec<LeftOut>,
    /// What was assumed.
    pub notes: Vec<String>,
}

/// `name` is what the profile is to be called.
pub fn import(path: &Path, name: &str, choices: &Choices) -> Result<Imported> {
    let origin = path.file_name().unwrap_or_default().to_string_lossy();
    let listing = match workbook::read(path)? {
        Some(sheets) => table::read(sheets, choices),
        None => {
            let (text, code_page) = code_page::read(path)?;
            read_text(&text, &origin, choices).map(|mut listing| {
                listing.notes.extend(code_page.map(|name| format!("its text is taken to be in {name}. If names or units come out garbled, save it as UTF-8")));
                listing
            })
        }
    };
    finish(listing.map_err(|error| error.within(path.display()))?, &origin, name, choices)
}

#[cfg(any(fuzzing, test))]
pub fn import_text(text: &str, choices: &Choices) -> Result<Imported> {
    finish(read_text(text, "list", choices)?, "list", "test", choices)
}

fn read_text(text: &str, file_name: &str, choices: &Choices) -> Result<Listing> {
    if home_assistant::is_its(text, file_name) {
        return home_assistant::read(&*yaml::parse(text)?);
    }
    let sheet = grid::parse(text, |rows| modpoll::is_its(rows) || table::is_its(rows, choices))?;
    if modpoll::is_its(&sheet.rows) {
        Ok(modpoll::read(&sheet.rows))
    } else {
        table::read(vec![sheet], choices)
    }
}

fn finish(mut listing: Listing, origin: &str, name: &str, choices: &Choices) -> Result<Imported> {
    assemble::assemble(&mut listing, choices)?;
    let text = render::render(&listing, &names::profile_name(name), origin);
    if text.len() as u64 > file::SIZE_LIMIT {
        return Err(Error::invalid("the profile would be over the limit of 4 MiB")
            .with_help("import a part of the list."));
    }
    Profile::check(&Source::new("the imported profile", text.as_str()))?;
    Ok(Imported {
        text,
        points: listing.drafts.len(),
        unchecked: listing.drafts.iter().filter(|draft| draft.unchecked.is_some()).count(),
        is_at_unit_zero: listing.is_at_unit_zero(),
        left_out: listing.left_out,
        notes: listing.notes,
    })
}
