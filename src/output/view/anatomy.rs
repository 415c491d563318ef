//! One frame, field by field, as `decode` shows it.

use super::frames::{
    cells_of, csv, expected_crc, identity_in, meaning_of, named_values, object, role_name,
};
use crate::frame::{self, CrcOrder, Message};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::sniff::Overheard;
use crate::text::{self, hex};

/// The frame has at least four bytes.
pub fn explained(seen: &Overheard, style: Style) -> Document<'_> {
    let object = || object(seen, true);
    Document::new(move || fields(seen, style), object, move || csv(&object(), seen))
}

fn fields(seen: &Overheard, style: Style) -> String {
    let bytes = &seen.bytes;
    let mut table = Table::default();
    let mut rest = &bytes[..bytes.len().saturating_sub(2)];
    let mut field = |name: &str, size: usize, meaning: String| {
        let (own, after) = rest.split_at(size.min(rest.len()));
        rest = after;
        if !own.is_empty() {
            table.push([
                (Tone::Plain, name),
                (Tone::Quiet, &hex::spaced(own)),
                (Tone::Plain, &meaning),
            ]);
        }
    };
    let (address, function) =
        (bytes.first().copied().unwrap_or(0), bytes.get(1).copied().unwrap_or(0));
    field("address", 1, if address == 0 { "0 (broadcast)".into() } else { address.to_string() });
    let refused = if function & frame::EXCEPTION_BIT == 0 { "" } else { ", refused" };
    field(
        "function",
        1,
        format!("{} ({}){refused}", function & !frame::EXCEPTION_BIT, seen.function_name),
    );
    let standard_data = matches!((&seen.message, function), (Message::Data(..), 1..=4));
    if let Some(span) = seen.message.span().filter(|_| !standard_data) {
        field("start", 2, format!("{} (0x{:04X})", span.start(), span.start()));
        field(
            "count",
            match function {
                5 | 6 => 0,
                1..=16 => 2,
                _ => 1,
            },
            span.count().to_string(),
        );
    }
    match &seen.message {
        Message::Refusal(exception) => {
            field("exception", 1, format!("{} ({})", exception.0, meaning_of(seen, *exception)))
        }
        Message::Write(..) if matches!(function, 15 | 16) => {
            field("byte count", 1, bytes[6].to_string())
        }
        Message::Data(_, data) if standard_data => {
            let size = bytes.len().saturating_sub(4 + data.len()).clamp(1, 2);
            field("byte count", size, bytes[1 + size].to_string())
        }
        Message::Other(data) if function == 43 && data.first() == Some(&14) => {
            field("type", 1, "14 (read device identification)".into());
            let extent = [
                "",
                "the basic objects",
                "the regular objects",
                "the extended objects",
                "one object",
            ];
            field(
                "read code",
                1,
                data.get(1)
                    .and_then(|&code| extent.get(usize::from(code)))
                    .copied()
                    .unwrap_or_default()
                    .into(),
            );
            if seen.role == frame::Role::Request {
                field("object", 1, text::list(data.get(2)));
            }
        }
        _ => {}
    }
    field("data", usize::MAX, cells_of(seen).map(text::list).unwrap_or_default());
    let (tone, verdict) = match seen.order {
        Some(_) if CrcOrder::is_moot(bytes) => (Tone::Good, "valid in both orders".into()),
        Some(CrcOrder::Little) => {
            (Tone::Good, "valid, order little (low byte first, the standard)".into())
        }
        Some(CrcOrder::Big) => (Tone::Good, "valid, order big (high byte first)".into()),
        None => (Tone::Bad, format!("bad: it should be {}", expected_crc(bytes))),
    };
    table.push([
        (Tone::Plain, "CRC"),
        (Tone::Quiet, &hex::spaced(&bytes[bytes.len().saturating_sub(2)..])),
        (tone, &verdict),
    ]);

    let mut text = style.heading(role_name(seen.role)) + &table.render(style);
    if let Some(identity) = identity_in(seen) {
        let mut stated = Table::default();
        identity.fields().for_each(|(name, value)| {
            value.into_iter().for_each(|value| stated.push_plain([&name[..], value]))
        });
        text += &(style.heading("identity") + &stated.render(style));
    }
    if let Some(named) = &seen.named {
        let mut values = Table::default();
        named_values(named).for_each(|(name, value)| values.push_plain([name, &value]));
        let about = match (&seen.message, named.subjects.is_empty()) {
            (_, false) => Some(text::list(&named.subjects)),
            (Message::Data(None, _), _) if seen.ambiguous => Some("this may answer more than one of the requests, so it is not named".into()),
            (Message::Data(None, _), _) => Some("a reply does not say which registers it holds. Put its request before it, or give --start.".into()),
            _ => (!named.values.is_empty()).then(String::new),
        };
        text.extend(
            about.map(|about| {
                style.paragraph(Tone::Plain, "", &format!("{}: {about}", named.device))
            }),
        );
        text += &values.render(style);
    }
    text + "\n"
}
