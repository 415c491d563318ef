//! Frames as `sniff`, `decode` and `--trace` show them.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use super::json::{self, Json, Pairs};
use super::rows::{Field, Rows};
use super::table::Table;
use super::{Document, Style, Tone};
use crate::bus::Traffic;
use crate::frame::{self, CrcOrder, Layouts, Message, Role, Span};
use crate::sniff::{Named, Observation};
use crate::text::{self, hex};

pub fn trace_line(at: Duration, traffic: Traffic, bytes: &[u8], layouts: &Layouts) -> String {
    let framed = frame::pdu_of(bytes);
    let explain = |pdu: &[u8], role| {
        format!("address {}: {}", bytes.first().unwrap_or(&0), layouts.explain(pdu, role))
    };
    let (arrow, meaning) = match traffic {
        Traffic::Request => ('>', explain(framed, Role::Request)),
        Traffic::Reply => ('<', explain(framed, Role::Reply)),
        Traffic::TcpRequest => ('>', explain(bytes.get(1..).unwrap_or_default(), Role::Request)),
        Traffic::TcpReply => ('<', explain(bytes.get(1..).unwrap_or_default(), Role::Reply)),
        Traffic::Echo => ('<', "our own echo, skipped".into()),
        Traffic::Late => ('<', "late reply to an earlier request, discarded".into()),
        Traffic::Ignored => ('<', "not a valid reply, discarded".into()),
    };
    format!("{:10.4} {arrow} {}  ({meaning})", at.as_secs_f64(), hex::spaced(bytes))
}

fn span_of(message: &Message) -> Option<Span> {
    match message {
        Message::Read(span) | Message::Write(span, _) | Message::Written(span, _) => Some(*span),
        Message::Data(span, _) => *span,
        Message::Refusal(_) | Message::Other(_) => None,
    }
}

/// The data as registers, bits or bytes, whichever its function carries.
fn cells_of(seen: &Observation) -> Option<Vec<u16>> {
    let (Message::Write(_, data) | Message::Data(_, data) | Message::Written(_, Some(data))) =
        &seen.message
    else {
        return None;
    };
    Some(match (seen.bytes.get(1), span_of(&seen.message)) {
        (Some(3 | 4 | 6 | 16), _) => {
            data.chunks_exact(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()
        }
        (Some(1 | 2), None) => {
            Message::unpack_bits(data, usize::MAX).into_iter().map(u16::from).collect()
        }
        _ => data.iter().copied().map(u16::from).collect(),
    })
}

fn expected_crc(bytes: &[u8]) -> String {
    hex::spaced(&CrcOrder::Little.bytes_for(&bytes[..bytes.len().saturating_sub(2)]))
}

fn role_name(role: Role) -> &'static str {
    if role == Role::Request { "request" } else { "reply" }
}

fn named_values(named: &Named) -> impl Iterator<Item = (&str, String)> {
    named.values.iter().map(|(name, value, unit)| {
        match unit.as_ref().filter(|_| value.is_number()) {
            Some(unit) => (&name[..], format!("{value} {unit}")),
            None => (&name[..], value.to_string()),
        }
    })
}

/// With `trusting`, the fields of a frame with a bad CRC are given too.
fn object(seen: &Observation, trusting: bool) -> serde_json::Value {
    let crc = seen.order.map_or("bad", CrcOrder::name);
    let mut object = json!({ "address": seen.bytes.first(), "function": seen.bytes.get(1), "crc": crc, "hex": hex::spaced(&seen.bytes) });
    if seen.order.is_none() && !trusting {
        return object;
    }
    let span = span_of(&seen.message);
    let optional = [
        ("kind", json!(role_name(seen.role))),
        ("expected_crc", json!(seen.order.is_none().then(|| expected_crc(&seen.bytes)))),
        ("start", json!(span.map(Span::start))),
        ("count", json!(span.map(Span::count))),
        ("data", json!(cells_of(seen))),
        (
            "exception",
            if let Message::Refusal(exception) = seen.message {
                json!(exception.0)
            } else {
                json!(null)
            },
        ),
        ("answered", json!(seen.answered)),
        ("response_ms", json!(seen.response_time.map(milliseconds))),
        ("ambiguous", json!(seen.ambiguous.then_some(true))),
        ("device", json!(seen.named.as_ref().map(|named| &*named.device))),
        (
            "points",
            json!(
                seen.named.as_ref().map(|named| &named.subjects).filter(|names| !names.is_empty())
            ),
        ),
    ];
    optional
        .into_iter()
        .filter(|(_, value)| !value.is_null())
        .for_each(|(key, value)| object[key] = value);
    if let Some(values) =
        seen.named.as_ref().map(|named| &named.values).filter(|values| !values.is_empty())
    {
        object["values"] = json!(Pairs(values.iter().map(|(name, value, _)| (name, Json(value)))));
        object["units"] = json!(Pairs(
            values.iter().filter_map(|(name, _, unit)| Some((name, unit.as_deref()?)))
        ));
        object["errors"] = json!(Pairs(
            values.iter().filter_map(|(name, value, _)| Some((name, value.problem()?)))
        ));
    }
    object
}

fn milliseconds(duration: Duration) -> f64 {
    (duration.as_secs_f64() * 1e4).round() / 10.0
}

fn document(table: String, object: serde_json::Value, seen: &Observation) -> Document {
    const COLUMNS: [&str; 10] = [
        "time",
        "address",
        "function",
        "crc",
        "kind",
        "start",
        "count",
        "answered",
        "response_ms",
        "hex",
    ];
    let cell = |key: &str| match &object[key] {
        serde_json::Value::Null => Field::default(),
        serde_json::Value::String(text) => text.into(),
        other => Field::trusted(other),
    };
    let values =
        seen.named.iter().flat_map(named_values).map(|(name, value)| format!("{name}={value}"));
    let mut csv = Rows::new(COLUMNS.into_iter().chain(["values"]));
    csv.push(
        COLUMNS.into_iter().map(cell).chain([(&values.collect::<Vec<_>>().join("; ")).into()]),
    );
    Document { table, json: vec![object], csv }
}

/// A line or two of a running log.
pub fn overheard(seen: &Observation, began: Timestamp, style: Style) -> Document {
    let time = began.checked_add(seen.at).unwrap_or(began);
    let mut object = object(seen, false);
    object["time"] = json!(json::time(time));
    let clock = super::records::local_time(time, "%H:%M:%S%.3f");
    if seen.order.is_none() {
        let text = format!(
            "{} with no valid CRC: {}",
            text::counted(seen.bytes.len(), "byte", "bytes"),
            hex::spaced(&seen.bytes)
        );
        return document(
            style.paragraph(Tone::Warning, &format!("{clock}   ? "), &text),
            object,
            seen,
        );
    }
    let lead = format!(
        "{clock} {:>3} {} ",
        seen.bytes[0],
        if seen.role == Role::Request { '>' } else { '<' }
    );
    let mut parts = vec![match (&seen.message, cells_of(seen)) {
        (Message::Other(data), _) => {
            format!("function {} ({}): {}", seen.bytes[1], seen.function_name, hex::spaced(data))
        }
        (Message::Data(..), Some(cells))
            if seen.named.as_ref().is_none_or(|named| named.values.is_empty()) =>
        {
            text::list(cells)
        }
        (Message::Data(..), _) => String::new(),
        (message, _) => message.to_string(),
    }];
    if let Some(named) = &seen.named {
        parts.extend(named_values(named).map(|(name, value)| format!("{name}={value}")));
        parts.extend(
            (1..=4)
                .contains(&named.subjects.len())
                .then(|| format!("[{}]", text::list(&named.subjects))),
        );
    }
    parts.extend(seen.response_time.map(|time| format!("({} ms)", milliseconds(time))));
    parts.extend((seen.order == Some(CrcOrder::Big)).then(|| "(CRC big)".into()));
    parts.extend(seen.ambiguous.then(|| "(may answer an earlier request)".into()));
    parts.extend((seen.answered == Some(false)).then(|| "UNANSWERED".into()));
    let troubled = seen.answered == Some(false) || matches!(seen.message, Message::Refusal(_));
    let table = style.paragraph(
        if troubled { Tone::Bad } else { Tone::Plain },
        &lead,
        parts.join("  ").trim_start(),
    );
    document(table, object, seen)
}

/// A frame field by field. It has at least four bytes.
pub fn explained(seen: &Observation, style: Style) -> Document {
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
    if let Some(span) = span_of(&seen.message).filter(|_| !standard_data) {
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
            field("exception", 1, format!("{} ({})", exception.0, exception.meaning()))
        }
        Message::Write(..) if matches!(function, 15 | 16) => {
            field("byte count", 1, bytes[6].to_string())
        }
        _ if standard_data => field("byte count", 1, bytes[2].to_string()),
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
    document(text + "\n", object(seen, true), seen)
}
