//! The records of `read` and `poll`, one at a time.

use std::collections::HashMap;
use std::sync::Arc;

use crate::device::Record;
use crate::error::{Error, ErrorKind, Result};
use crate::output::format::json::{self, RecordJson};
use crate::output::format::rows::{Field, Rows};
use crate::output::format::{influx, prometheus};
use crate::output::{Format, Style, Tone};
use crate::profile::{PointId, Profile, Reading, Value};

const LEADING_COLUMNS: [&str; 4] = ["time", "device", "profile", "address"];

pub struct RecordWriter {
    format: Format,
    style: Style,
    rows: Rows,
    /// Each point's column, when all devices share a profile. Otherwise a row holds one value.
    columns: Option<HashMap<PointId, usize>>,
    begun: bool,
    /// For a format that is printed whole, at the end.
    held: Vec<Record>,
    /// An empty cell means "unchanged", so flags that have all cleared need a word.
    pub sparse: bool,
}

impl RecordWriter {
    /// `sources` are the profile and points of each device, which fix the CSV columns up front.
    pub fn new<'a>(
        format: Format,
        style: Style,
        sources: impl IntoIterator<Item = (&'a Profile, &'a [PointId])>,
    ) -> Self {
        let (mut header, mut columns) = (Vec::from(LEADING_COLUMNS), HashMap::new());
        let mut shared: Option<&Profile> = None;
        let mut mixed = false;
        for (profile, points) in sources {
            mixed |= shared.get_or_insert(profile).handle != profile.handle;
            for &id in points {
                columns.entry(id).or_insert_with(|| {
                    header.push(&profile[id].name);
                    header.len() - 1
                });
            }
        }
        if mixed {
            header.splice(LEADING_COLUMNS.len().., ["point", "value", "unit"]);
        }
        header.push("error");
        Self {
            format,
            style,
            rows: Rows::new(header),
            columns: (!mixed).then_some(columns),
            begun: false,
            held: Vec::new(),
            sparse: false,
        }
    }

    pub fn render(&mut self, record: &Record) -> String {
        match self.format {
            Format::Json => json::line(&RecordJson(record)),
            Format::Influx => influx::line(record),
            Format::Table => self.log_line(record),
            Format::Value | Format::Prometheus => {
                self.held.push(record.clone());
                String::new()
            }
            Format::Csv => {
                self.add_rows(record);
                let header = if std::mem::replace(&mut self.begun, true) {
                    String::new()
                } else {
                    self.rows.header_line()
                };
                header + &self.rows.take_body()
            }
        }
    }

    /// What is left to print. Bare values come only if none is missing, since a script counts lines.
    pub fn finish(self) -> Result<String> {
        if self.format == Format::Prometheus {
            return Ok(prometheus::metrics(&self.held));
        }
        if self.held.iter().any(|record| record.readings.is_err()) {
            return Ok(String::new());
        }
        if let Some((record, problems)) =
            self.held.iter().find_map(|record| Some((record, record.problems()?)))
        {
            return Err(Error::new(
                ErrorKind::Exception,
                format!("{} gave no value for {problems}", record.device),
            ));
        }
        let readings = self.held.iter().flat_map(|record| record.readings.iter().flatten());
        Ok(readings.map(|reading| bare(&reading.value)).collect())
    }

    fn add_rows(&mut self, record: &Record) {
        let (time, profile) = (Field::trusted(json::time(record.time)), &record.profile);
        let leading =
            [time, (*record.device).into(), (&profile.name).into(), Field::trusted(record.address)];
        let readings = record.readings.as_deref().unwrap_or_default();
        let cell = |reading: &Reading| match &reading.value {
            Value::Flags(labels) if labels.is_empty() && self.sparse => {
                Field::trusted(&reading.value)
            }
            value => value.into(),
        };
        let Some(columns) = &self.columns else {
            for reading in readings {
                let (unit, problem) =
                    (Field::maybe(reading.unit.as_deref()), Field::maybe(reading.value.problem()));
                let own = [(&profile[reading.point].name).into(), cell(reading), unit, problem];
                self.rows.push(leading.iter().cloned().chain(own));
            }
            if let Err(error) = &record.readings {
                let blank = std::iter::repeat_n(Field::default(), 3);
                self.rows
                    .push(leading.into_iter().chain(blank).chain([(&error.to_string()).into()]));
            }
            return;
        };
        let mut row = Vec::from(leading);
        row.resize(LEADING_COLUMNS.len() + columns.len(), Field::default());
        for reading in readings {
            if let Some(&column) = columns.get(&reading.point) {
                row[column] = cell(reading);
            }
        }
        row.push(Field::maybe(record.problems().as_ref()));
        self.rows.push(row);
    }

    fn log_line(&self, record: &Record) -> String {
        let lead = format!("{} ", local_time(record.time, "%H:%M:%S"));
        let who = format!("{}@{}", record.device, record.address);
        let pair = |reading: &Reading| {
            let value = if reading.value.problem().is_some() {
                format!("({})", reading.value)
            } else {
                reading.with_unit()
                    + if record.profile[reading.point].unchecked.is_some() {
                        " (unchecked)"
                    } else {
                        ""
                    }
            };
            // No-break spaces keep a value in one piece while the line is wrapped.
            format!("{}={}", record.profile[reading.point].name, value.replace(", ", ","))
                .replace(' ', "\u{a0}")
        };
        let (tone, rest) = match &record.readings {
            Ok(readings) => (Tone::Plain, readings.iter().map(pair).collect::<Vec<_>>().join("  ")),
            Err(error) => (Tone::Bad, format!("error: {error}")),
        };
        self.style.paragraph(tone, &lead, &format!("{who}  {rest}")).replace('\u{a0}', " ")
    }
}

/// A line of `-f value`.
pub fn bare(value: &Value) -> String {
    match value {
        Value::Flags(labels) if !labels.is_empty() => format!("{}\n", labels.join(",")),
        value => format!("{}\n", crate::text::printable(&value.to_string())),
    }
}

pub fn local_time(time: jiff::Timestamp, pattern: &str) -> String {
    time.to_zoned_datetime(jiff::tz::TimeZone::system()).strftime(pattern).to_string()
}

/// For `--changes`.
#[derive(Default)]
pub struct ChangeFilter(HashMap<(Arc<str>, crate::frame::Address), Result<Vec<Reading>>>);

impl ChangeFilter {
    /// What is new in `record`: all of it the first time and after a failure.
    pub fn news(&mut self, mut record: Record) -> Option<Record> {
        let before =
            self.0.insert((Arc::clone(&record.device), record.address), record.readings.clone());
        match (&before, &mut record.readings) {
            (Some(Err(before)), Err(now)) if before.kind() == now.kind() => return None,
            (Some(Ok(before)), Ok(now)) => {
                let mut before = before.iter();
                now.retain(|now| {
                    before.next().is_none_or(|before| {
                        (&before.value, &before.unit) != (&now.value, &now.unit)
                    })
                });
            }
            _ => {}
        }
        Some(record).filter(|record| !record.readings.as_ref().is_ok_and(Vec::is_empty))
    }
}
