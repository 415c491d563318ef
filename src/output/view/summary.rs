//! `sniff --summary`: what a master asks of each device.

use std::collections::BTreeMap;

use serde_json::json;

use super::frames::milliseconds;
use crate::frame::Span;
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::sniff::{Repeated, Summary, UnitSummary};
use crate::text::counted;

fn seconds(repeated: &Repeated) -> Option<f64> {
    repeated.every().map(|every| (every.as_secs_f64() * 1000.0).round() / 1000.0)
}

fn requests(unit: &UnitSummary) -> impl Iterator<Item = (&'static str, &Span, &Repeated)> {
    let kinds = [("read", &unit.reads), ("write", &unit.writes)].into_iter();
    kinds.flat_map(|(kind, spans)| spans.iter().map(move |(span, repeated)| (kind, span, repeated)))
}

pub fn document(summary: &Summary, style: Style) -> Document<'_> {
    let objects = move || {
        let spans = |spans: &BTreeMap<Span, Repeated>| {
            Vec::from_iter(spans.iter().map(|(span, repeated)| {
                json!({
                    "table": span.table().name(), "start": span.start(), "count": span.count(),
                    "every_s": seconds(repeated), "times": repeated.times,
                })
            }))
        };
        Vec::from_iter(summary.units.iter().map(|(address, unit)| {
            json!({
                "address": address, "requests": unit.requests, "unanswered": unit.unanswered, "refused": unit.refused,
                "median_ms": unit.median_latency().map(milliseconds), "reads": spans(&unit.reads), "writes": spans(&unit.writes),
            })
        }))
    };
    Document::listing(move || table(summary, style), objects, move || csv(summary))
}

fn table(summary: &Summary, style: Style) -> String {
    if summary.units.is_empty() {
        return "No request was heard.\n".into();
    }
    let parts = summary.units.iter().map(|(address, unit)| {
        let mut title = format!(
            "Address {address}: {}",
            counted(unit.requests as usize, "request", "requests")
        );
        title.extend((unit.unanswered > 0).then(|| format!(", {} unanswered", unit.unanswered)));
        title.extend((unit.refused > 0).then(|| format!(", {} refused", unit.refused)));
        title.extend(
            unit.median_latency().map(|time| format!(", replies after {} ms", milliseconds(time))),
        );
        let mut table = Table::default();
        for (kind, span, repeated) in requests(unit) {
            let every = repeated
                .every()
                .map_or("once".into(), |every| format!("every {:.2} s", every.as_secs_f64()));
            table.push_plain([kind, &span.to_string(), &every]);
        }
        style.paragraph(if unit.unanswered > 0 { Tone::Warning } else { Tone::Heading }, "", &title)
            + &table.render(style)
    });
    Vec::from_iter(parts).join("\n")
}

/// A row for each read or write, or one for a device that gets neither.
fn csv(summary: &Summary) -> Rows {
    let mut rows = Rows::new([
        "address",
        "requests",
        "unanswered",
        "median_ms",
        "kind",
        "table",
        "start",
        "count",
        "every_s",
    ]);
    for (address, unit) in &summary.units {
        let lead = [
            Field::trusted(address),
            Field::trusted(unit.requests),
            Field::trusted(unit.unanswered),
            Field::maybe(unit.median_latency().map(milliseconds).map(Field::trusted)),
        ];
        for (kind, span, repeated) in requests(unit) {
            let place = [
                Field::trusted(span.table().name()),
                Field::trusted(span.start()),
                Field::trusted(span.count()),
            ];
            let every = Field::maybe(seconds(repeated).map(Field::trusted));
            rows.push(lead.iter().cloned().chain([kind.into()]).chain(place).chain([every]));
        }
        if requests(unit).next().is_none() {
            rows.push(lead);
        }
    }
    rows
}
