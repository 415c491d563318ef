//! The events of `poll --events`.

use super::records::local_time;
use crate::notify::Event;
use crate::output::format::rows::{Field, Rows};
use crate::output::{Document, Style, Tone};

pub fn document(event: &Event, style: Style) -> Document<'_> {
    let table = move || {
        let time = event
            .time
            .parse()
            .map(|time| local_time(time, "%Y-%m-%d %H:%M:%S "))
            .unwrap_or_default();
        let tone =
            if event.ongoing { event.severity.map_or(Tone::Warning, Tone::of) } else { Tone::Good };
        style.paragraph(tone, &time, &event.text)
    };
    let csv = || {
        Rows::single([
            ("time", Field::trusted(&event.time)),
            ("event", Field::trusted(event.event)),
            ("kind", Field::trusted(event.kind)),
            ("device", (&event.device).into()),
            ("address", Field::maybe(event.address.map(Field::trusted))),
            ("point", Field::maybe(event.point.as_ref())),
            ("fault", Field::maybe(event.fault.as_ref())),
            ("message", (&event.message).into()),
            ("severity", Field::maybe(event.severity.map(Field::trusted))),
            ("began", Field::maybe(event.began.as_ref())),
            ("ended", Field::maybe(event.ended.as_ref())),
            ("hint", Field::maybe(event.hint.as_ref())),
        ])
    };
    Document::new(table, move || serde_json::json!(event), csv)
}
