//! CSV, in which text stays text when a spreadsheet opens it.

use crate::profile::Value;
use crate::text::printable;

/// One cell, safe to write.
#[derive(Debug, Clone, Default)]
pub struct Field(String);

impl Field {
    /// For what the program itself formats: numbers, times, hex.
    pub fn trusted(content: impl ToString) -> Self {
        Self(content.to_string())
    }

    pub fn maybe<T: Into<Self>>(content: Option<T>) -> Self {
        content.map(Into::into).unwrap_or_default()
    }
}

impl From<&str> for Field {
    fn from(text: &str) -> Self {
        // Where the decimal mark is a comma, a spreadsheet begins a new cell at each semicolon.
        let guarded = |part: &str| {
            let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
            format!("{}{part}", if is_formula { "'" } else { "" })
        };
        Self(Vec::from_iter(printable(text).split(';').map(guarded)).join(";"))
    }
}

impl From<&String> for Field {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<&Value> for Field {
    fn from(value: &Value) -> Self {
        match value {
            Value::Text(text) => text.into(),
            Value::Switch(on) => Self::trusted(on),
            Value::Flags(labels) => Self(labels.join("|")),
            Value::Missing(_) => Self::default(),
            Value::Number(_) | Value::Float(_) | Value::Off => Self::trusted(value),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Rows {
    header: Vec<Field>,
    rows: Vec<Vec<Field>>,
}

impl Rows {
    pub fn new<S: AsRef<str>>(header: impl IntoIterator<Item = S>) -> Self {
        Self {
            header: header.into_iter().map(|name| name.as_ref().into()).collect(),
            rows: Vec::new(),
        }
    }

    /// One row, with each field under its name.
    pub fn single<const N: usize>(fields: [(&str, Field); N]) -> Self {
        let mut rows = Self::new(fields.each_ref().map(|(name, _)| *name));
        rows.push(fields.map(|(_, field)| field));
        rows
    }

    /// A short row is filled up with empty cells.
    pub fn push(&mut self, row: impl IntoIterator<Item = Field>) {
        let cells = row.into_iter().chain(std::iter::repeat(Field::default()));
        self.rows.push(cells.take(self.header.len()).collect());
    }

    pub fn led_by(mut self, name: &str, text: &str) -> Self {
        self.header.insert(0, name.into());
        self.rows.iter_mut().for_each(|row| row.insert(0, text.into()));
        self
    }

    pub fn header_line(&self) -> String {
        lines(std::slice::from_ref(&self.header))
    }

    pub fn body(&self) -> String {
        lines(&self.rows)
    }

    /// The body so far, which is then forgotten.
    pub fn take_body(&mut self) -> String {
        lines(&std::mem::take(&mut self.rows))
    }
}

fn lines(rows: &[Vec<Field>]) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        // Memory takes any write, and `push` made the rows equally long.
        let _ = writer.write_record(row.iter().map(|field| &field.0));
    }
    String::from_utf8(writer.into_inner().unwrap_or_default()).unwrap_or_default()
}
