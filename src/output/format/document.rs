//! A result in each of its forms.

use serde_json::Value;

use super::json;
use super::rows::Rows;
use crate::text;

text::keywords! {
    pub enum Format { Table = "table", Json = "json" | "jsonl", Csv = "csv", Influx = "influx", Value = "value", Prometheus = "prometheus" }
}

type Form<'a, T> = Box<dyn Fn() -> T + 'a>;

/// One result. Only the form that is printed is built.
pub struct Document<'a> {
    table: Form<'a, String>,
    /// A line each.
    json: Form<'a, Vec<Value>>,
    csv: Form<'a, Rows>,
}

impl<'a> Document<'a> {
    pub fn new(
        table: impl Fn() -> String + 'a,
        object: impl Fn() -> Value + 'a,
        csv: impl Fn() -> Rows + 'a,
    ) -> Self {
        Self::listing(table, move || vec![object()], csv)
    }

    /// With a line of JSON for each of its items.
    pub fn listing(
        table: impl Fn() -> String + 'a,
        objects: impl Fn() -> Vec<Value> + 'a,
        csv: impl Fn() -> Rows + 'a,
    ) -> Self {
        Self { table: Box::new(table), json: Box::new(objects), csv: Box::new(csv) }
    }

    pub fn map_table(self, change: impl Fn(String) -> String + 'a) -> Self {
        Self { table: Box::new(move || change((self.table)())), ..self }
    }

    pub fn map_json(self, change: impl Fn(Value) -> Value + 'a) -> Self {
        Self { json: Box::new(move || (self.json)().into_iter().map(&change).collect()), ..self }
    }

    pub fn with_key(self, key: &'a str, value: Value) -> Self {
        self.map_json(move |mut object| {
            object[key] = value.clone();
            object
        })
    }

    /// Begins each row of the CSV with `text`, in a column `name`.
    pub fn with_column(self, name: &'a str, text: &'a str) -> Self {
        Self { csv: Box::new(move || (self.csv)().led_by(name, text)), ..self }
    }

    pub fn render(&self, format: Format) -> String {
        Stream::new(format).render(self)
    }
}

/// Renders a series of documents as one, with a single CSV header.
#[derive(Clone, Copy)]
pub struct Stream {
    format: Format,
    begun: bool,
}

impl Stream {
    pub fn new(format: Format) -> Self {
        Self { format, begun: false }
    }

    pub fn render(&mut self, document: &Document) -> String {
        let Document { table, json, csv } = document;
        match (self.format, std::mem::replace(&mut self.begun, true)) {
            (Format::Csv, true) => csv().body(),
            (Format::Csv, false) => {
                let rows = csv();
                rows.header_line() + &rows.body()
            }
            (Format::Json, _) => json().iter().map(json::line).collect(),
            _ => table(),
        }
    }
}
