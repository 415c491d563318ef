//! What an import left out and assumed, and what to try next.

use std::path::Path;

use serde_json::json;

use crate::import::Imported;
use crate::output::format::rows::{Field, Rows};
use crate::output::{Document, Style, Tone};
use crate::text::{counted, printable, shell_word};

/// `saved` is where the profile is, if it was not printed.
pub fn document<'a>(imported: &'a Imported, saved: Option<&'a Path>, style: Style) -> Document<'a> {
    let object = move || {
        let file = saved.map(Path::to_string_lossy);
        json!({ "file": file, "imported": imported.points, "unchecked": imported.unchecked, "left_out": imported.left_out, "notes": imported.notes, "command": command(imported, saved) })
    };
    let csv = || {
        let mut csv = Rows::new(["sheet", "line", "name", "reason"]);
        for row in &imported.left_out {
            let place = [(&row.place.sheet).into(), Field::trusted(row.place.line)];
            csv.push(place.into_iter().chain([(&row.name).into(), (&row.reason).into()]));
        }
        csv
    };
    Document::new(move || summary(imported, saved, style), object, csv)
}

fn command(imported: &Imported, saved: Option<&Path>) -> String {
    // A bare name would be looked for among the built-in profiles.
    let path = Path::new(".").join(saved.unwrap_or(Path::new("PROFILE.toml")));
    let address = if imported.is_at_unit_zero { " -a 0" } else { "" };
    format!(
        "rtuctl -p PORT -d {}{address} read",
        shell_word(&path.to_string_lossy()).replace("././", "./")
    )
}

pub fn summary(imported: &Imported, saved: Option<&Path>, style: Style) -> String {
    let mut table = String::new();
    table.extend(imported.left_out.first().map(|_| style.heading("Left out")));
    for row in &imported.left_out {
        let name = if row.name.is_empty() { String::new() } else { format!(" ({})", row.name) };
        table +=
            &style.paragraph(Tone::Plain, "  ", &format!("{}{name}: {}", row.place, row.reason));
    }
    table.extend(
        imported
            .notes
            .iter()
            .map(|note| style.paragraph(Tone::Warning, "note: ", &format!("{note}."))),
    );
    if imported.unchecked > 0 {
        let marked = counted(imported.unchecked, "point is", "points are");
        let advice = format!(
            "{marked} marked unchecked, since the list does not state a type or a scale in a column of its own. If it does, name that with --column. Once the values match the display, import again with --checked."
        );
        table += &style.paragraph(Tone::Warning, "note: ", &advice);
    }
    let next =
        if saved.is_some() { "Compare" } else { "Save it with --out PROFILE.toml, and compare" };
    let counts = format!(
        "{} imported, {} left out.",
        counted(imported.points, "point", "points"),
        counted(imported.left_out.len(), "row", "rows")
    );
    table +=
        &style.paragraph(Tone::Plain, "", &format!("{counts} {next} with the device's display:"));
    table + &format!("  {}\n", printable(&command(imported, saved)))
}
