//! What `raw read` prints: one table, or a record for each device in each cycle.

use serde_json::json;

use super::raw::View;
use super::records::{bare, local_time};
use crate::device::{RawData, Record};
use crate::error::{Error, ErrorKind};
use crate::output::format::influx::quoted;
use crate::output::format::json::{self, Json, Pairs};
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Format, Stream, Style, Tone};
use crate::profile::{Form, Value};
use crate::text::hex;

pub struct RegisterWriter {
    view: View,
    format: Format,
    style: Style,
    /// Whether there will be several records, which must each say when and whose they are.
    several: bool,
    stream: Stream,
}

impl RegisterWriter {
    pub fn new(view: View, format: Format, style: Style, several: bool) -> Self {
        Self { view, format, style, several, stream: Stream::new(format) }
    }

    /// `data` is empty if the record has failed.
    pub fn render(&mut self, record: &Record, data: &RawData) -> String {
        if self.format == Format::Influx {
            return self.influx(record, data);
        }
        if self.format == Format::Value {
            let values = self.cells(data).map(|(_, value, _)| bare(&value));
            return if self.missing(data).is_some() { String::new() } else { values.collect() };
        }
        let mut stream = self.stream;
        let rows = || if self.several { self.log(record, data) } else { self.listing(data) };
        let text =
            stream.render(&Document::new(|| rows().0, || self.object(record, data), || rows().1));
        self.stream = stream;
        text
    }

    /// A value in a missing part has no bytes.
    fn cells<'a>(
        &'a self,
        data: &'a RawData,
    ) -> impl Iterator<Item = (u32, Value, &'a [u8])> + Clone {
        self.view.cells(&data.bytes).map(|(number, value, bytes)| {
            let first = number - self.view.numbering;
            let last = first + (bytes.len() / self.view.span.table().cell_size()) as u32 - 1;
            let part = data
                .missing
                .iter()
                .find(|(part, _)| u32::from(part.start()) <= last && first <= part.last().into());
            part.map_or((number, value, bytes), |(_, error)| {
                let reason = if error.kind() == ErrorKind::Exception {
                    "refused by the device"
                } else {
                    "no reply"
                };
                (number, Value::Missing(reason.into()), &[][..])
            })
        })
    }

    /// Why bare values cannot be printed, if one is missing.
    pub fn missing(&self, data: &RawData) -> Option<Error> {
        let mut cells = self.cells(data).filter(|_| self.format == Format::Value);
        cells.find_map(|(number, value, _)| {
            Some(Error::new(
                ErrorKind::Exception,
                format!("no value at {number}: {}", value.problem()?),
            ))
        })
    }

    fn object(&self, record: &Record, data: &RawData) -> serde_json::Value {
        let span = self.view.span;
        let values = Vec::from_iter(self.cells(data).map(|(_, value, _)| json!(Json(&value))));
        let errors = Pairs(
            self.cells(data)
                .filter_map(|(number, value, _)| Some((number, value.problem()?.to_owned()))),
        );
        let mut object = json!({
            "values": values, "table": span.table().name(), "start": span.start(), "errors": errors,
            "address": record.address, "time": json::time(record.time),
        });
        record
            .readings
            .as_ref()
            .err()
            .into_iter()
            .for_each(|error| object["error"] = json::error(error));
        object
    }

    fn listing(&self, data: &RawData) -> (String, Rows) {
        let view = &self.view;
        let is_bit = matches!(view.codec.form, Form::Switch);
        let mut table =
            Table::with_header(["address", "hex", "value", if is_bit { "" } else { "bytes" }])
                .align_right([0, 2]);
        let mut csv = Rows::new(["address", "value"]);
        for (number, value, bytes) in self.cells(data) {
            let (wire, bytes) = (
                format!("0x{:04X}", number - view.numbering),
                if is_bit { String::new() } else { hex::spaced(bytes) },
            );
            table.push([
                (Tone::Plain, number.to_string()),
                (Tone::Quiet, wire),
                (Tone::Plain, value.to_string()),
                (Tone::Quiet, bytes),
            ]);
            csv.push([Field::trusted(number), (&value).into()]);
        }
        (table.render(self.style), csv)
    }

    fn log(&self, record: &Record, data: &RawData) -> (String, Rows) {
        let mut csv = Rows::new(["time", "address", "register", "value", "error"]);
        let leading = || {
            [Field::trusted(json::time(record.time)), Field::trusted(record.address)].into_iter()
        };
        let mut pairs = Vec::new();
        for (number, value, _) in self.cells(data) {
            csv.push(leading().chain([
                Field::trusted(number),
                (&value).into(),
                Field::maybe(value.problem()),
            ]));
            pairs.push(format!("{number}={value}"));
        }
        if let Err(error) = &record.readings {
            csv.push(leading().chain([
                Field::default(),
                Field::default(),
                (&error.to_string()).into(),
            ]));
            pairs.push(format!("error: {error}"));
        }
        let lead = format!("{} @{}  ", local_time(record.time, "%H:%M:%S"), record.address);
        (
            self.style.paragraph(
                if record.readings.is_ok() { Tone::Plain } else { Tone::Bad },
                &lead,
                &pairs.join("  "),
            ),
            csv,
        )
    }

    fn influx(&self, record: &Record, data: &RawData) -> String {
        let field = |(number, value, _): (u32, Value, _)| match value {
            Value::Missing(reason) => format!("{number}.error={}", quoted(&reason)),
            Value::Switch(on) => format!("{number}={on}"),
            Value::Text(text) => format!("{number}={}", quoted(&text)),
            _ => format!("{number}={value}"),
        };
        let failure = record
            .readings
            .as_ref()
            .err()
            .map(|error| format!("error={}", quoted(&error.to_string())));
        let fields: Vec<String> = self.cells(data).map(field).chain(failure).collect();
        format!(
            "raw,address={},table={} {} {}\n",
            record.address,
            self.view.span.table().name(),
            fields.join(","),
            record.time.as_nanosecond()
        )
    }
}
