//! What `diff` found, and the files that commands save.

use serde_json::json;

use super::route::Subject;
use super::writes::{cell, told_apart, unit, value};
use crate::device::Difference;
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::text::counted;

pub fn differences<'a>(
    subject: Subject<'a>,
    found: &'a [Difference],
    compared: usize,
    style: Style,
) -> Document<'a> {
    let rows = move || {
        found.iter().map(move |Difference { held, saved }| {
            (&subject.device.profile[held.point], held, saved)
        })
    };
    let table = move || {
        let settings = counted(compared, "setting", "settings");
        if found.is_empty() {
            return style.paragraph(
                Tone::Good,
                "",
                &format!("No differences in {settings} compared."),
            );
        }
        let mut table = Table::with_header(["point", "device", "file"]);
        for (point, held, saved) in rows() {
            let [on_device, in_file] = told_apart(point, Some(held), saved);
            table.push_plain([point.title(), on_device, in_file]);
        }
        let differences = counted(found.len(), "difference", "differences");
        table.render(style) + &format!("{differences} in {settings} compared.\n")
    };
    let object = move || {
        let objects = rows().map(|(point, held, saved)| {
            let (held, saved) = (Some(held), Some(saved));
            json!({ "point": point.name, "device": value(held), "file": value(saved), "unit": unit(saved), "device_unit": unit(held) })
        });
        json!({ "differences": Vec::from_iter(objects), "compared": compared })
    };
    let csv = move || {
        let mut csv = Rows::new(["point", "device", "file", "unit", "device_unit"]);
        for (point, held, saved) in rows() {
            let [held, saved] = [held, saved].map(Some);
            let units = [saved, held].map(|reading| Field::maybe(unit(reading)));
            csv.push([(&point.name).into(), cell(held), cell(saved)].into_iter().chain(units));
        }
        csv
    };
    subject.head(Document::new(table, object, csv), style)
}

/// For a command whose result is a file.
pub fn saved<'a>(what: &'a str, path: &'a std::path::Path) -> Document<'a> {
    let file = || path.display().to_string();
    Document::new(
        move || format!("Saved {what} to {}.\n", crate::text::printable(&file())),
        move || json!({ "file": file() }),
        move || Rows::single([("file", (&file()).into())]),
    )
}
