//! What `explore` found: each register in every form that it may have, and what was left out.

use serde_json::json;

use super::records::local_time;
use crate::explore::{Block, Change, Everywhere, Explorer, REACH, TableMap};
use crate::output::format::json;
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::text::{self, counted};

const COLUMNS: [&str; 7] =
    ["register", "hex", "unsigned", "signed", "float_abcd", "float_cdab", "text"];

/// Nothing for a number that no instrument would give.
fn float(high: u16, low: u16) -> String {
    let number = f32::from_bits(u32::from(high) << 16 | u32::from(low));
    if (1e-4..1e9).contains(&number.abs()) { number.to_string() } else { String::new() }
}

/// The cells of `COLUMNS`, for each address of `block`. A float begins at its row's register.
pub(super) fn rows(block: &Block) -> impl Iterator<Item = [String; 7]> {
    (block.span.start()..=block.span.last()).zip(0..).map(|(register, index)| {
        let value = block.values[index];
        let mut cells: [String; 7] = Default::default();
        [cells[0], cells[1], cells[2]] =
            [register.to_string(), format!("0x{register:04X}"), value.to_string()];
        if block.span.table().holds_registers() {
            cells[3] = (value as i16).to_string();
            if let Some(&next) = block.values.get(index + 1) {
                [cells[4], cells[5]] = [float(value, next), float(next, value)];
            }
            let is_text = value.to_be_bytes().iter().all(|byte| (b' '..=b'~').contains(byte));
            cells[6].extend(value.to_be_bytes().into_iter().filter(|_| is_text).map(char::from));
        }
        cells
    })
}

/// The earlier table that `map` repeats, as when functions 3 and 4 read the same registers.
pub(super) fn original<'a>(explorer: &'a Explorer, map: &TableMap) -> Option<&'a TableMap> {
    let content = |map: &TableMap| {
        Vec::from_iter(map.blocks().into_iter().map(|block| (block.span.start(), block.values)))
    };
    let mut earlier = explorer.maps.iter().take_while(|other| other.table != map.table);
    earlier.find(|other| {
        other.table.holds_bits() == map.table.holds_bits()
            && content(other) == content(map)
            && !map.blocks().is_empty()
    })
}

fn coverage(map: &TableMap) -> String {
    if map.is_absent {
        return "the device has no such table.".into();
    }
    let (covered, found) =
        (map.covered(), map.blocks().iter().map(|block| block.values.len()).sum());
    let tried = match &text::runs(covered.iter().copied())[..] {
        [] => return "not tried.".into(),
        [_] => format!("in {}", text::ranges(covered)),
        _ => format!("among {} likely addresses of the 65536", covered.len()),
    };
    let manner = match map.everywhere {
        Some(Everywhere::Filler(value)) => format!(
            " It gives {value} for any address, so a register that holds {value} may be missing."
        ),
        Some(Everywhere::Anything) => {
            " It answers at any address, so some of these may be no registers of their own.".into()
        }
        None => String::new(),
    };
    let unavailable = match text::ranges(map.unavailable.iter().copied()) {
        none if none.is_empty() => none,
        some => format!(
            " The device was busy or failed at {}, so it may have those too.",
            text::shortened(&some, 80)
        ),
    };
    format!("{} found {tried}.{manner}{unavailable}", counted(found, "address", "addresses"))
}

fn table(explorer: &Explorer, style: Style) -> String {
    let said = explorer
        .identity
        .as_ref()
        .map_or("It does not say what it is.".into(), |identity| format!("It says: {identity}"));
    let mut text =
        style.heading(&format!("The device at address {}", explorer.device.target.address));
    text += &style.paragraph(Tone::Plain, "  ", &said);
    for map in explorer.maps.iter().filter(|map| !map.blocks().is_empty()) {
        text += &format!("\n{}", style.heading(map.table.name()));
        if let Some(original) = original(explorer, map) {
            text += &format!("  The same as {}.\n", original.table.name());
            continue;
        }
        let width = if map.table.holds_bits() { 3 } else { COLUMNS.len() };
        let mut table =
            Table::with_header(COLUMNS[..width].iter().map(|name| name.replace('_', " ")))
                .align_right([0, 2, 3, 4, 5]);
        map.blocks().iter().flat_map(rows).for_each(|cells| table.push_plain(&cells[..width]));
        text += &table.render(style);
    }
    text += &format!(
        "\n{}",
        style.heading(if explorer.is_complete() { "Covered" } else { "Covered before it stopped" })
    );
    for map in &explorer.maps {
        text +=
            &style.paragraph(Tone::Plain, &format!("  {:9} ", map.table.name()), &coverage(map));
    }
    if explorer.maps.iter().any(|map| text::runs(map.covered()).len() > 1) {
        let rest = format!(
            "A block is missed if it has no round address, and is more than {REACH} addresses from any other. --range 0-9999 tries every address of that range."
        );
        text += &style.paragraph(Tone::Quiet, "  ", &rest);
    }
    text
}

pub fn document(explorer: &Explorer, style: Style) -> Document<'_> {
    let blocks = || explorer.maps.iter().flat_map(TableMap::blocks);
    let object = move || {
        let blocks = blocks().map(|Block { span, values }| json!({ "table": span.table().name(), "start": span.start(), "count": span.count(), "values": values }));
        let covered = explorer.maps.iter().flat_map(|map| {
            let runs = if map.is_absent { vec![[0, u16::MAX]] } else { text::runs(map.covered()) };
            runs.into_iter().map(|[first, last]| json!({ "table": map.table.name(), "start": first, "count": u32::from(last - first) + 1 }))
        });
        let unavailable = explorer.maps.iter().flat_map(|map| {
            map.unavailable
                .iter()
                .map(|register| json!({ "table": map.table.name(), "register": register }))
        });
        let answers_everywhere =
            explorer.maps.iter().filter(|map| map.everywhere.is_some()).map(|map| map.table.name());
        json!({
            "address": explorer.device.target.address, "identity": explorer.identity, "blocks": Vec::from_iter(blocks),
            "covered": Vec::from_iter(covered), "unavailable": Vec::from_iter(unavailable), "complete": explorer.is_complete(), "answers_everywhere": Vec::from_iter(answers_everywhere),
        })
    };
    let csv = move || {
        let mut csv = Rows::new(["table"].into_iter().chain(COLUMNS));
        for block in blocks() {
            for [numbers @ .., text] in rows(&block) {
                let numbers = numbers.into_iter().map(Field::trusted);
                csv.push(
                    [Field::trusted(block.span.table().name())]
                        .into_iter()
                        .chain(numbers)
                        .chain([(&text).into()]),
                );
            }
        }
        csv
    };
    Document::new(move || table(explorer, style), object, csv)
}

pub fn change(&Change { time, table, register, old, new }: &Change) -> Document<'static> {
    let shown = |value: u16| {
        if (value as i16) < 0 { format!("{value} ({})", value as i16) } else { value.to_string() }
    };
    Document::new(
        move || {
            format!(
                "{}  {} {register} (0x{register:04X})  {} -> {}\n",
                local_time(time, "%H:%M:%S"),
                table.name(),
                shown(old),
                shown(new)
            )
        },
        move || json!({ "time": json::time(time), "table": table.name(), "register": register, "old": old, "new": new }),
        move || {
            Rows::single([
                ("time", Field::trusted(json::time(time))),
                ("table", Field::trusted(table.name())),
                ("register", Field::trusted(register)),
                ("old", Field::trusted(old)),
                ("new", Field::trusted(new)),
            ])
        },
    )
}
