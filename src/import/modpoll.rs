//! modpoll's CSV: a `device` row, then `poll` rows, each with its `ref` rows. Its addresses are
//! those on the wire, and its scales multiply.

use rust_decimal::Decimal;

use super::draft::{Coding, Draft, Listing, Place, Scale, unknown};
use super::grid::Row;
use super::table::Marks;
use crate::frame::{Address, Table};
use crate::profile::{Access, ByteOrder, DataType};
use crate::text;

struct Poll {
    table: Table,
    addresses: std::ops::Range<i128>,
    order: ByteOrder,
}

fn kind(row: &Row) -> String {
    row.cell(0).to_lowercase()
}

pub fn is_its(rows: &[Row]) -> bool {
    let has = |wanted: &str| {
        rows.iter().any(|row| kind(row) == wanted && text::integer(row.cell(2)).is_some())
    };
    has("poll") && has("ref")
}

pub fn read(rows: &[Row]) -> Listing {
    let mut listing = Listing { is_proven: true, ..Listing::default() };
    let (mut unit, mut poll) = (None, Err("no `poll` row comes before it".to_owned()));
    let marks = Marks::of(rows.iter().filter(|row| kind(row) == "ref").map(|row| row.cell(6)));
    for row in rows {
        let place = Place { line: row.line, ..Place::default() };
        match &kind(row)[..] {
            "device" => unit = row.cell(2).parse::<Address>().ok(),
            "poll" => {
                poll = poll_in(row)
                    .map_err(|reason| format!("in its `poll` row on line {}, {reason}", row.line))
            }
            "ref" => {
                let drafts = poll.as_ref().map_err(Clone::clone).and_then(|poll| {
                    if poll.table.holds_bits() {
                        bits(row, &place, poll)
                    } else {
                        Ok(vec![reference(row, &place, poll, marks)?])
                    }
                });
                let owned = |drafts: Vec<Draft>| {
                    drafts
                        .into_iter()
                        .map(|draft| Draft { owner: (String::new(), unit), ..draft })
                        .collect()
                };
                listing.add(place, row.cell(1), drafts.map(owned));
            }
            other if other.starts_with('#') => {}
            other => listing.add(
                place,
                row.cell(1),
                Err(format!(
                    "it begins with `{}`, and not with device, poll or ref",
                    text::shortened(other, 20)
                )),
            ),
        }
    }
    listing
}

fn poll_in(row: &Row) -> Result<Poll, String> {
    let number = |column, what| {
        text::integer(row.cell(column))
            .filter(|number| number.abs() < 1 << 32)
            .ok_or_else(|| unknown(what, row.cell(column)))
    };
    let table = match &row.cell(1).to_lowercase()[..] {
        "coil" => Table::Coil,
        "discrete_input" => Table::Discrete,
        "holding_register" => Table::Holding,
        "input_register" => Table::Input,
        other => return Err(unknown("table", other)),
    };
    // The order of the bytes, and then of the words.
    let order = match &row.cell(4).to_uppercase()[..] {
        "BE_BE" => ByteOrder::Abcd,
        "BE_LE" => ByteOrder::Cdab,
        "LE_BE" => ByteOrder::Badc,
        "LE_LE" => ByteOrder::Dcba,
        other => return Err(unknown("order", other)),
    };
    let start = number(2, "start")?;
    Ok(Poll { table, addresses: start..start + number(3, "size")?, order })
}

fn access(row: &Row) -> Access {
    match row.cell(4).to_lowercase() {
        letters if !letters.contains('w') => Access::Read,
        letters if letters.contains('r') => Access::ReadWrite,
        _ => Access::Write,
    }
}

/// modpoll packs the bits of a poll into bytes, and a reference counts those bytes from the poll's start.
fn bits(row: &Row, place: &Place, poll: &Poll) -> Result<Vec<Draft>, String> {
    let count = match &row.cell(3).to_lowercase()[..] {
        "bool" | "bool8" => 8,
        "bool16" => 16,
        other => return Err(unknown("type", other)),
    };
    let byte = text::integer(row.cell(2))
        .filter(|byte| byte.abs() < 1 << 32)
        .ok_or_else(|| unknown("address", row.cell(2)))?;
    let first = poll.addresses.start + 8 * (byte - poll.addresses.start);
    if !poll.addresses.contains(&first) {
        return Err(
            "modpoll counts a reference to bits in bytes, so it lies outside its `poll` row".into(),
        );
    }
    let addresses = first..poll.addresses.end.min(first + count);
    let draft = |address| {
        let title = if addresses.end - first == 1 {
            row.cell(1).into()
        } else {
            format!("{} {}", row.cell(1), address - first)
        };
        Ok(Draft {
            access: access(row),
            ..Draft::new(place.clone(), &title, (poll.table, address), Coding::switch(None))?
        })
    };
    addresses.clone().map(draft).collect()
}

fn reference(row: &Row, place: &Place, poll: &Poll, marks: Marks) -> Result<Draft, String> {
    let (address, bit) = row
        .cell(2)
        .split_once(':')
        .map_or((row.cell(2), None), |(address, bit)| (address, Some(bit)));
    let address = text::integer(address).ok_or_else(|| unknown("address", row.cell(2)))?;
    if !poll.addresses.contains(&address) {
        return Err("it lies outside its `poll` row, so its table is unknown".into());
    }
    let name = row.cell(3).to_lowercase();
    let bytes = name.strip_prefix("string").and_then(|bytes| bytes.parse::<u16>().ok());
    let mut coding = match (&name[..], bit.map(str::parse), bytes) {
        // It takes the first byte on the wire.
        ("bool" | "bool8", None, _) => Coding { bits: Some((8, 15)), ..Coding::of(DataType::U16) },
        ("bool", Some(Ok(bit @ ..16)), _) => {
            Coding { order: Some(poll.order), ..Coding::switch(Some(bit)) }
        }
        // Text is taken as it comes, whatever the order.
        (_, None, Some(bytes)) => {
            Coding { length: bytes.div_ceil(2), ..Coding::of(DataType::Text) }
        }
        (_, None, None) => {
            let named = name
                .replace("bool16", "uint16")
                .parse()
                .ok()
                .filter(|named: &DataType| named.size() > Some(1));
            Coding {
                order: Some(poll.order),
                ..Coding::of(named.ok_or_else(|| unknown("type", &name))?)
            }
        }
        _ => return Err(unknown("type", &name)),
    };
    if !row.cell(7).is_empty() && row.cell(7).bytes().all(|byte| byte.is_ascii_digit()) {
        return Err("its scale seems to be cut in two by a decimal comma".into());
    }
    if let Some(number) =
        Some(row.cell(6)).filter(|cell| !cell.is_empty()).map(|cell| marks.number(cell))
    {
        let scale = number.and_then(|number| {
            if number.is_zero() { Some(Scale::ONE) } else { Scale::new(number, Decimal::ONE) }
        });
        coding.scale = scale.ok_or_else(|| unknown("scale", row.cell(6)))?;
    }
    Ok(Draft {
        unit: text::shortened(row.cell(5), 40),
        access: access(row),
        ..Draft::new(place.clone(), row.cell(1), (poll.table, address), coding)?
    })
}
