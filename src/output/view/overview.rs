//! A site at a glance: one row for each device.

use super::faults::gravest_first;
use crate::device::{FaultReport, Record};
use crate::error::{Error, ErrorKind};
use crate::output::format::table::Table;
use crate::output::{Style, Tone};
use crate::profile::{Form, PointId, Profile, Reading};

/// A site file that names more points than this has not chosen the main ones.
pub const MOST_NAMED: usize = 3;

pub struct Row {
    pub name: String,
    pub readings: String,
    pub condition: (Tone, String),
    /// What must be done at once.
    urgent: Vec<String>,
}

impl Row {
    /// `named` are the points that the site file gives the device.
    pub fn of(record: &Record, named: &[PointId]) -> Self {
        let report = record.faults.as_deref().cloned().unwrap_or_default();
        let (readings, condition) = match &record.readings {
            Ok(readings) => (
                main_readings(&record.profile, readings, named, &report),
                condition(&report, record.knows_faults()),
            ),
            Err(error) => (String::new(), failure(error)),
        };
        let urgent = report.active.iter().filter_map(|fault| fault.urgent.clone()).collect();
        Self { name: record.device.to_string(), readings, condition, urgent }
    }
}

pub fn failure(error: &Error) -> (Tone, String) {
    let words = match error.reason() {
        Some(reason) => reason.to_string(),
        None if error.kind() == ErrorKind::Port => "the port is not available".into(),
        None => error.to_string(),
    };
    (Tone::Bad, format!("Unknown: {words}"))
}

/// The few points that the site names, or else the first main number and the first main choice.
pub fn main_readings(
    profile: &Profile,
    readings: &[Reading],
    named: &[PointId],
    report: &FaultReport,
) -> String {
    let main = profile.summary();
    let usable = readings.iter().filter(|reading| {
        let point = &profile[reading.point];
        !point.secret
            && !matches!(point.codec.form, Form::Flags(_))
            && !report.unused.contains(&reading.point)
    });
    let mut shown = Vec::from_iter(
        usable
            .clone()
            .filter(|reading| named.len() <= MOST_NAMED && named.contains(&reading.point)),
    );
    if shown.is_empty() {
        let first = |is_it: fn(&Form) -> bool| {
            usable.clone().find(|reading| {
                main.contains(&reading.point) && is_it(&profile[reading.point].codec.form)
            })
        };
        shown.extend(
            first(|form| matches!(form, Form::Number))
                .into_iter()
                .chain(first(|form| matches!(form, Form::Choice(_)))),
        );
    }
    let words = |reading: &&Reading| {
        let value = if reading.value.problem().is_some() {
            "unknown".into()
        } else {
            reading.with_unit()
                + if profile[reading.point].unchecked.is_some() { " (unchecked)" } else { "" }
        };
        format!("{} {value}", profile[reading.point].name)
    };
    crate::text::list(shown.iter().map(words))
}

/// The gravest fault, and how many more there are.
pub fn condition(report: &FaultReport, knows_faults: bool) -> (Tone, String) {
    let faults = gravest_first(report);
    let more =
        |count: usize| if count > 1 { format!(", and {} more", count - 1) } else { String::new() };
    let unknown = if report.unread.is_empty() { "" } else { "; other faults are unknown" };
    match (faults.first(), report.unread.first()) {
        (Some(first), doubt) if !first.is_remark || doubt.is_none() => (
            Tone::of(first.severity),
            format!("{}: {}{}{unknown}", first.severity, first.message, more(faults.len())),
        ),
        (_, Some(doubt)) => (Tone::Warning, FaultReport::doubt(doubt) + &more(report.unread.len())),
        _ if knows_faults => (Tone::Good, "OK".into()),
        _ => (Tone::Plain, "answers".into()),
    }
}

pub fn table(rows: &[Row], style: Style) -> String {
    let mut table = Table::with_header(["device", "readings", "condition"]);
    for Row { name, readings, condition: (tone, condition), .. } in rows {
        table.push([(Tone::Heading, name), (Tone::Plain, readings), (*tone, condition)]);
    }
    let urgent = rows.iter().flat_map(|row| {
        row.urgent
            .iter()
            .map(|urgent| style.paragraph(Tone::Bad, "", &format!("{}: {urgent}", row.name)))
    });
    let troubled = rows.iter().find(|row| !matches!(row.condition.0, Tone::Good | Tone::Plain));
    let pointer = troubled.map(|row| {
        style.paragraph(
            Tone::Quiet,
            "",
            &format!("For details, add -n {}.", crate::text::shell_word(&row.name)),
        )
    });
    table.render(style) + &String::from_iter(urgent.chain(pointer))
}
