//! Frames as data, and as the running logs of `sniff` and `--trace`.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use crate::bus::Traffic;
use crate::frame::{
    self, Address, CrcOrder, Exception, Header, Identity, Layouts, Message, Role, Span,
};
use crate::output::format::json::{self, Json, Pairs};
use crate::output::format::rows::{Field, Rows};
use crate::output::{Document, Stream, Style, Tone};
use crate::sniff::{Named, Overheard};
use crate::text::{self, hex};

/// `meaning` says what an exception from an address means.
pub fn trace_line(
    at: Duration,
    traffic: Traffic,
    bytes: &[u8],
    layouts: &Layouts,
    meaning: impl Fn(Address, Exception) -> String,
) -> String {
    let explain = |at: usize, pdu: &[u8], role| {
        let address = Address(bytes.get(at).copied().unwrap_or(0));
        match layouts.explain(pdu, role) {
            Message::Refusal(exception) => format!(
                "address {address}: exception {} ({})",
                exception.0,
                meaning(address, exception)
            ),
            message => format!("address {address}: {message}"),
        }
    };
    let (framed, wrapped) = (frame::pdu_of(bytes), bytes.get(Header::SIZE..).unwrap_or_default());
    let (arrow, meaning) = match traffic {
        Traffic::Request => ('>', explain(0, framed, Role::Request)),
        Traffic::Reply => ('<', explain(0, framed, Role::Reply)),
        Traffic::TcpRequest => ('>', explain(Header::SIZE - 1, wrapped, Role::Request)),
        Traffic::TcpReply => ('<', explain(Header::SIZE - 1, wrapped, Role::Reply)),
        Traffic::Echo => ('<', "our own echo, skipped".into()),
        Traffic::Late => ('<', "late reply to an earlier request, discarded".into()),
        Traffic::OtherRequest => {
            ('<', format!("another master, to {}", explain(0, framed, Role::Request)))
        }
        Traffic::OtherReply => ('<', "reply to another master, discarded".into()),
        Traffic::Rejected => ('<', "not the expected reply, discarded".into()),
    };
    format!("{:10.4} {arrow} {}  ({meaning})", at.as_secs_f64(), hex::spaced(bytes))
}

/// The data as registers, bits or bytes, whichever its function carries.
pub(super) fn cells_of(seen: &Overheard) -> Option<Vec<u16>> {
    let (Message::Write(_, data) | Message::Data(_, data) | Message::Written(_, Some(data))) =
        &seen.message
    else {
        return None;
    };
    Some(match (seen.bytes.get(1), seen.message.span()) {
        (Some(3 | 4 | 6 | 16), _) => {
            data.chunks_exact(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()
        }
        (Some(1 | 2), None) => {
            Message::unpack_bits(data, usize::MAX).into_iter().map(u16::from).collect()
        }
        _ => data.iter().copied().map(u16::from).collect(),
    })
}

pub(super) fn identity_in(seen: &Overheard) -> Option<Identity> {
    Identity::in_reply(frame::pdu_of(&seen.bytes)).filter(|_| seen.role == Role::Reply)
}

pub(super) fn meaning_of(seen: &Overheard, exception: Exception) -> String {
    seen.named
        .as_ref()
        .and_then(|named| named.refusal.clone())
        .unwrap_or_else(|| exception.meaning())
}

pub(super) fn expected_crc(bytes: &[u8]) -> String {
    hex::spaced(&CrcOrder::Little.bytes_for(&bytes[..bytes.len().saturating_sub(2)]))
}

pub(super) fn role_name(role: Role) -> &'static str {
    if role == Role::Request { "request" } else { "reply" }
}

pub(super) fn named_values(named: &Named) -> impl Iterator<Item = (&str, String)> {
    named.values.iter().map(|(name, value, unit)| (&name[..], value.with_unit(unit.as_deref())))
}

/// With `trusting`, the fields of a frame with a bad CRC are given too.
pub(super) fn object(seen: &Overheard, trusting: bool) -> serde_json::Value {
    let crc = seen.order.map_or("bad", CrcOrder::name);
    let mut object = json!({ "address": seen.bytes.first(), "function": seen.bytes.get(1), "crc": crc, "hex": hex::spaced(&seen.bytes) });
    if seen.order.is_none() && !trusting {
        return object;
    }
    let span = seen.message.span();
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
        ("identity", json!(identity_in(seen))),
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

pub(super) fn milliseconds(duration: Duration) -> f64 {
    (duration.as_secs_f64() * 1e4).round() / 10.0
}

pub(super) fn csv(object: &serde_json::Value, seen: &Overheard) -> Rows {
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
    csv
}

pub fn overheard(seen: &Overheard, began: Timestamp, stream: &mut Stream, style: Style) -> String {
    let time = began.checked_add(seen.at).unwrap_or(began);
    let timed = || {
        let mut object = object(seen, false);
        object["time"] = json!(json::time(time));
        object
    };
    stream.render(&Document::new(|| log_line(seen, time, style), timed, || csv(&timed(), seen)))
}

fn log_line(seen: &Overheard, time: Timestamp, style: Style) -> String {
    let clock = super::records::local_time(time, "%H:%M:%S%.3f");
    if seen.order.is_none() {
        let text = format!(
            "{} with no valid CRC: {}",
            text::counted(seen.bytes.len(), "byte", "bytes"),
            hex::spaced(&seen.bytes)
        );
        return style.paragraph(Tone::Warning, &format!("{clock}   ? "), &text);
    }
    let lead = format!(
        "{clock} {:>3} {} ",
        seen.bytes[0],
        if seen.role == Role::Request { '>' } else { '<' }
    );
    let mut parts = vec![match (&seen.message, cells_of(seen)) {
        (Message::Other(data), _) => {
            let content =
                identity_in(seen).map_or(hex::spaced(data), |identity| identity.to_string());
            format!("function {} ({}): {content}", seen.bytes[1], seen.function_name)
                .trim_end_matches([':', ' '])
                .into()
        }
        (Message::Data(..), Some(cells))
            if seen.named.as_ref().is_none_or(|named| named.values.is_empty()) =>
        {
            text::list(cells)
        }
        (Message::Data(..), _) => String::new(),
        (Message::Refusal(exception), _) => {
            format!("exception {} ({})", exception.0, meaning_of(seen, *exception))
        }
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
    style.paragraph(
        if troubled { Tone::Bad } else { Tone::Plain },
        &lead,
        parts.join("  ").trim_start(),
    )
}
