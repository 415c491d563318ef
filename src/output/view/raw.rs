//! Raw registers and coils.

use serde_json::json;

use super::route::Subject;
use super::writes::{self, conclude, frame_field, verdict};
use crate::device::change::{Intent, Report, Step};
use crate::frame::Span;
use crate::output::format::json::Json;
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::profile::{Codec, Value};
use crate::text::hex;

/// How to show the data of a span.
pub struct View {
    pub span: Span,
    pub codec: Codec,
    pub as_hex: bool,
    /// Added to an address to give the number that the user knows it by.
    pub numbering: u32,
}

impl View {
    pub(super) fn cells<'a>(
        &'a self,
        data: &'a [u8],
    ) -> impl Iterator<Item = (u32, Value, &'a [u8])> + Clone {
        let storage = self.codec.storage;
        let step = (storage.size / self.span.table().cell_size()).max(1);
        let numbers = (u32::from(self.span.start()) + self.numbering..).step_by(step);
        numbers.zip(data.chunks(storage.size)).map(move |(number, bytes)| {
            let hex = || Value::Text(format!("0x{}", hex::spaced(bytes).replace(' ', "")));
            (
                number,
                if self.as_hex { hex() } else { self.codec.decode(&storage.unpack(bytes)) },
                bytes,
            )
        })
    }

    pub(super) fn json(&self, data: &[u8]) -> serde_json::Value {
        self.cells(data).map(|(_, value, _)| json!(Json(&value))).collect()
    }
}

/// The result of `raw write`.
pub fn written<'a>(
    subject: Subject<'a>,
    view: &'a View,
    report: &'a Report,
    style: Style,
) -> Document<'a> {
    let Some(step @ Step { intent: Intent::Raw { data, old, .. }, .. }) = report.steps.first()
    else {
        return writes::changes(subject, report, style);
    };
    let (outcome, tone, words) = verdict(step.outcome);
    let rows = move || {
        let mut old_values =
            view.cells(old.as_deref().unwrap_or_default()).map(|(_, value, _)| value);
        view.cells(data).map(move |(number, new, _)| (number, old_values.next(), new))
    };
    let table = move || {
        let mut table = Table::with_header(["address", "old", "new", "result"]).align_right(0..3);
        for (number, old, new) in rows() {
            table.push([
                (Tone::Plain, number.to_string()),
                (Tone::Plain, old.as_ref().map_or("-".into(), Value::to_string)),
                (Tone::Heading, new.to_string()),
                (tone, words.into()),
            ]);
        }
        table.render(style)
    };
    let object = move || {
        let old = old.as_ref().map(|old| view.json(old));
        json!({ "table": view.span.table().name(), "start": view.span.start(), "old": old, "new": view.json(data), "outcome": outcome })
    };
    let csv = move || {
        let (mut csv, mut frame) =
            (Rows::new(["address", "old", "new", "outcome", "frame"]), step.frame.as_ref());
        for (number, old, new) in rows() {
            let values = [Field::trusted(number), Field::maybe(old.as_ref()), (&new).into()];
            csv.push(values.into_iter().chain([outcome.into(), frame_field(frame.take())]));
        }
        csv
    };
    conclude(subject, report, style, Document::new(table, object, csv))
}

/// A `raw send`: the frame, and the reply's frame unless it was a dry run.
pub fn exchange<'a>(
    subject: Subject<'a>,
    request: &'a [u8],
    reply: Option<&'a [u8]>,
    style: Style,
) -> Document<'a> {
    let csv = move || {
        let received = Field::maybe(reply.map(hex::spaced).as_ref());
        Rows::single([("request", Field::trusted(hex::spaced(request))), ("reply", received)])
    };
    let Some(reply) = reply else {
        let rehearsed = Report { frames: Some(vec![request.to_vec()]), ..Report::default() };
        return conclude(subject, &rehearsed, style, Document::new(String::new, || json!({}), csv));
    };
    let table = || format!("sent   {}\nreply  {}\n", hex::spaced(request), hex::spaced(reply));
    let object = || {
        let (function, data) = crate::frame::pdu_of(reply).split_first().unwrap_or((&0, &[]));
        json!({ "request": hex::spaced(request), "reply": hex::spaced(reply), "function": function, "data": hex::spaced(data) })
    };
    conclude(subject, &Report::default(), style, Document::new(table, object, csv))
}
