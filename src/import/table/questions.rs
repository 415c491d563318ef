//! What a table leaves open, and the user must say: each with a row read every way.

use rust_decimal::Decimal;

use super::addresses::modicon;
use super::reader::Reader;
use super::scales::Factor;
use crate::error::{Error, Result};
use crate::frame::Table;
use crate::import::draft::{Base, Scale};
use crate::import::grid::Row;
use crate::text::{self, printable, shortened};

/// A raw value to show the scales on.
const SAMPLE: i64 = 1234;

struct Question {
    flag: &'static str,
    about: String,
    /// A value of the flag, and what the row then is.
    ways: Vec<(&'static str, String)>,
}

pub fn check(readers: &[Reader]) -> Result<()> {
    readers.iter().try_for_each(check_modicon)?;
    check_coils(readers)?;
    let asks: [fn(&Reader) -> Option<Question>; 5] = [radix, base, table, direction, size];
    let questions: Vec<Question> =
        asks.into_iter().filter_map(|ask| readers.iter().find_map(ask)).collect();
    if questions.is_empty() {
        return Ok(());
    }
    let mut lines = Vec::new();
    for Question { flag, about, ways } in &questions {
        lines.push(format!("  {}", printable(about)));
        lines.extend(
            ways.iter()
                .map(|(value, meaning)| format!("    {:22} {meaning}", format!("{flag} {value}"))),
        );
    }
    Err(Error::invalid(format!("it cannot be read without {}", text::list(questions.iter().map(|question| question.flag))))
        .with_excerpt(lines.join("\n"))
        .with_help("the maker's manual says which. Or try one register with `rtuctl raw read`, and compare with the device's display."))
}

/// A list that counts from 40000 would be off by one in every row.
fn check_modicon(reader: &Reader) -> Result<()> {
    let zero = [30_000, 40_000, 300_000, 400_000]
        .into_iter()
        .find(|number| reader.numbers.contains(number));
    match zero.filter(|_| reader.addresses.base == Some(Base::Modicon)) {
        Some(number) => Err(Error::invalid(format!("it has register {number}, so its numbers are not Modicon's, which count from {}", number + 1))
            .with_help(format!("if they are sent as they are, use --addresses wire. If {number} is address 0, take that off each number first."))),
        None => Ok(()),
    }
}

/// Modicon numbers give the table, which must not overrule `--table` for a whole list.
fn check_coils(readers: &[Reader]) -> Result<()> {
    let is_misread = |reader: &Reader| {
        reader.addresses.base == Some(Base::Modicon)
            && reader.choices.table.is_some_and(|table| table != Table::Coil)
            && reader.numbers.last().is_some_and(|number| *number < 10_000)
    };
    if !readers.iter().all(is_misread) {
        return Ok(());
    }
    Err(Error::invalid("as Modicon numbers, all of its addresses would be coils")
        .with_help("if its first register is number 1, use --addresses one-based."))
}

fn row_words(reader: &Reader, row: &Row, what: &str) -> String {
    format!(
        "On {}, `{}` {what}:",
        reader.section.place(row),
        shortened(reader.section.name(row), 40)
    )
}

fn first_numbered<'a>(reader: &Reader<'a>, least: u32) -> Option<(&'a Row, u32)> {
    reader
        .section
        .rows()
        .filter_map(|row| Some((row, reader.addresses.written(row).ok()?.number)))
        .find(|(_, number)| *number >= least)
}

fn radix(reader: &Reader) -> Option<Question> {
    let (row, number) = first_numbered(reader, 10)
        .or(first_numbered(reader, 0))
        .filter(|_| reader.addresses.radix_is_open())?;
    let as_hex = u64::from_str_radix(&number.to_string(), 16).ok()?;
    let ways =
        vec![("decimal", format!("the number {number}")), ("hex", format!("the number {as_hex}"))];
    Some(Question {
        flag: "--radix",
        about: row_words(reader, row, &format!("is at {}", reader.addresses.cell(row))),
        ways,
    })
}

fn base(reader: &Reader) -> Option<Question> {
    let (row, number) = first_numbered(reader, 1).filter(|_| reader.addresses.base.is_none())?;
    let on_the_wire = |address: u32| {
        if address > 65535 { "impossible".into() } else { format!("address {address} on the wire") }
    };
    let as_modicon = modicon(number).map_or("impossible".into(), |(table, address)| {
        format!("{}, in table {}", on_the_wire(address.into()), table.name())
    });
    let ways = vec![
        ("wire", on_the_wire(number)),
        ("one-based", on_the_wire(number - 1)),
        ("modicon", as_modicon),
    ];
    Some(Question {
        flag: "--addresses",
        about: row_words(reader, row, &format!("is at {}", reader.addresses.cell(row))),
        ways,
    })
}

fn table(reader: &Reader) -> Option<Question> {
    let numbered =
        reader.section.entries.iter().filter(|entry| reader.addresses.written(entry.row).is_ok());
    // Where most rows have one, the few that lack it are left out.
    let lacking: Vec<_> =
        numbered.clone().filter(|entry| reader.stated_table(entry) == Ok(None)).collect();
    let is_open = reader.choices.table.is_none()
        && reader.addresses.base != Some(Base::Modicon)
        && 2 * lacking.len() >= numbered.count();
    let row = lacking.first().filter(|_| is_open)?.row;
    let unless = if reader.addresses.base.is_none() {
        ", which only --addresses modicon makes up for"
    } else {
        ""
    };
    let ways = [("holding", 3), ("input", 4), ("coil", 1), ("discrete", 2)]
        .map(|(table, code)| (table, format!("read with function {code}")));
    Some(Question {
        flag: "--table",
        about: row_words(reader, row, &format!("has no table{unless}")),
        ways: ways.into(),
    })
}

fn direction(reader: &Reader) -> Option<Question> {
    let open = |row| {
        if let Ok(Factor::Open(scale)) = reader.scales.factor(row, reader.is_float(row)) {
            Some((row, scale))
        } else {
            None
        }
    };
    let (row, scale) =
        reader.section.rows().find_map(open).filter(|_| reader.scales.direction.is_none())?;
    let shown = |Scale(above, below): Scale| {
        let value = (Decimal::from(SAMPLE) * above).checked_div(below).unwrap_or_default();
        format!("a raw {SAMPLE} is {}", value.round_dp(12).normalize())
    };
    let ways = vec![("multiply", shown(scale)), ("divide", shown(Scale(scale.1, scale.0)))];
    Some(Question {
        flag: "--scale",
        about: row_words(
            reader,
            row,
            &format!(
                "has the scale {}{}",
                scale.0,
                reader.doubt_of_scale().map(|doubt| format!(" ({doubt})")).unwrap_or_default()
            ),
        ),
        ways,
    })
}

fn size(reader: &Reader) -> Option<Question> {
    let (row, _) = first_numbered(reader, 0).filter(|_| reader.size_is_open())?;
    let ways = [
        ("u16", "one register"),
        ("u32", "a whole number in two"),
        ("i32", "the same with a sign"),
        ("f32", "a float in two"),
    ];
    Some(Question {
        flag: "--type",
        about: row_words(reader, row, "has no type, and the rows leave room for two registers"),
        ways: ways.map(|(value, meaning)| (value, meaning.into())).into(),
    })
}
