//! Active faults and the history, in plain words.

use std::collections::HashSet;

use super::{readings, records};
use crate::device::{FaultReport, HistoryRecord, LastVisit, Record};
use crate::output::format::table::Table;
use crate::output::{Style, Tone};
use crate::profile::{Fault, Reading};

pub const NO_FAULT_POINTS: &str = "Its profile marks nothing as a fault.\n";

pub fn message(record: &HistoryRecord) -> &str {
    record.fault.as_ref().map_or("No fault", |fault| &fault.message)
}

/// The point that shows a fault, with its raw word.
pub fn source(fault: &Fault) -> String {
    fault.raw.as_ref().map_or(fault.point.clone(), |word| format!("{} = {word}", fault.point))
}

/// The fields of a record besides the fault itself: each name, and the value with its unit.
pub fn details(record: &HistoryRecord) -> impl Iterator<Item = (&str, String)> {
    record
        .fields
        .iter()
        .filter(|(name, ..)| name != "fault")
        .map(|(name, value, unit)| (&name[..], value.with_unit(unit.as_deref())))
}

/// The first fault of each kind that has a hint.
pub fn hinted<'a>(
    faults: impl Iterator<Item = &'a Fault>,
) -> impl Iterator<Item = (&'a str, &'a str)> {
    let mut seen = HashSet::new();
    faults
        .filter_map(|fault| Some((&fault.message[..], fault.hint.as_deref()?)))
        .filter(move |pair| seen.insert(*pair))
}

pub fn gravest_first(report: &FaultReport) -> Vec<&Fault> {
    let mut all: Vec<&Fault> = report.active.iter().chain(&report.remarks).collect();
    all.sort_by_key(|fault| (fault.is_remark, fault.severity));
    all
}

/// `warning: Door open (oP) [alarms = 0x0400]`.
pub fn headline(fault: &Fault) -> String {
    format!("{}: {} [{}]", fault.severity, fault.message, source(fault))
}

/// What is urgent is always shown, and the other hints with `hints`.
pub fn active_table(report: &FaultReport, hints: bool, style: Style) -> String {
    let mut text = if report.active.is_empty() && report.unread.is_empty() {
        style.paragraph(
            if report.remarks.is_empty() { Tone::Good } else { Tone::Plain },
            "",
            "No active faults.",
        )
    } else {
        style.heading("Active faults")
    };
    for fault in gravest_first(report) {
        text += &style.paragraph(Tone::of(fault.severity), "  ", &headline(fault));
        text.extend(fault.urgent.iter().map(|urgent| style.paragraph(Tone::Bad, "    ", urgent)));
        text.extend(
            fault
                .hint
                .iter()
                .filter(|_| hints)
                .map(|hint| style.paragraph(Tone::Plain, "    ", hint)),
        );
    }
    for alike in report.unread.chunk_by(|(_, one), (_, other)| one == other) {
        let doubts = match alike {
            [(first, reason), _, _, _, ..] => vec![format!(
                "Unknown whether {first} and {} more points show a fault: {reason}",
                alike.len() - 1
            )],
            few => few.iter().map(FaultReport::doubt).collect(),
        };
        text.extend(doubts.iter().map(|doubt| style.paragraph(Tone::Warning, "  ", doubt)));
    }
    text
}

/// The `main` points of `record` that are in use, then the active faults.
pub fn status_table(record: &Record, main: usize, style: Style) -> String {
    let (Ok(readings), Some(report)) = (&record.readings, &record.faults) else {
        return String::new();
    };
    let mut shown: Vec<Reading> = readings.iter().take(main).cloned().collect();
    shown.retain(|reading| !report.unused.contains(&reading.point));
    let (title, body) =
        (readings::title(record), readings::ungrouped(&record.profile, &shown, style));
    let faults = if record.knows_faults() {
        active_table(report, false, style)
    } else {
        NO_FAULT_POINTS.into()
    };
    format!("{}{body}\n{faults}", style.heading(&title))
}

/// What stands in a device's place in a table of several, if it gave nothing.
pub fn failure_table(record: &Record, style: Style) -> String {
    let Err(error) = &record.readings else { return String::new() };
    style.heading(&readings::title(record))
        + &style.paragraph(Tone::Bad, "  ", &format!("Unknown: {error}"))
}

/// `2 new since 24 Nov.`
pub fn visit_summary(last: LastVisit, has_log: bool, style: Style) -> String {
    let year = |time| records::local_time(time, "%Y");
    let day = |time| {
        let is_this_year = year(time) == year(jiff::Timestamp::now());
        records::local_time(time, if is_this_year { "%-d %b" } else { "%-d %b %Y" })
    };
    let (tone, text) = match last {
        LastVisit::Never => (Tone::Plain, "This is its first visit in the recording.".into()),
        LastVisit::OtherLog(time) => (
            Tone::Warning,
            format!(
                "This is not the log that was read here on {}: the device has been replaced, or its log has been cleared or wholly overwritten. It is recorded as another device.",
                day(time)
            ),
        ),
        LastVisit::At(time, _) if !has_log => (
            Tone::Plain,
            format!(
                "Last seen on {}. It keeps no fault log, so faults since then are unknown.",
                day(time)
            ),
        ),
        LastVisit::At(time, 0) => (Tone::Good, format!("Nothing new since {}.", day(time))),
        LastVisit::At(time, new) => (Tone::Warning, format!("{new} new since {}.", day(time))),
    };
    format!("\n{}", style.paragraph(tone, "", &text))
}

pub fn history_table(history: &[HistoryRecord], marks_new: bool, style: Style) -> String {
    let Some(first) = history.first() else { return "\nNo faults in the history.\n".into() };
    let names: Vec<&str> = details(first).map(|(name, _)| name).collect();
    let mut table = Table::with_header(["#", "fault"].iter().chain(&names))
        .align_right([0])
        .align_right(2..2 + names.len());
    for (number, record) in (1usize..).zip(history) {
        table.push_plain(
            [
                number.to_string(),
                format!(
                    "{}{}",
                    message(record),
                    if marks_new && record.is_new { " (new)" } else { "" }
                ),
            ]
            .into_iter()
            .chain(details(record).map(|(_, value)| value)),
        );
    }
    let mut text = format!(
        "\n{}{}",
        style.heading(if first.has_no_time() {
            "History, newest first (the device keeps no times)"
        } else {
            "History, newest first"
        }),
        table.render(style)
    );
    for (index, (message, hint)) in
        hinted(history.iter().filter_map(|record| record.fault.as_ref())).enumerate()
    {
        if index == 0 {
            text += &format!("\n{}", style.heading("What to check"));
        }
        text += &(style.paragraph(Tone::Plain, "  ", message)
            + &style.paragraph(Tone::Quiet, "    ", hint));
    }
    text
}
