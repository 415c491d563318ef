//! What `faults` prints.

use std::borrow::Cow;
use std::collections::HashSet;

use serde_json::json;

use super::faults::{
    NO_FAULT_POINTS, active_table, failure_table, history_table, message, visit_summary,
};
use super::readings;
use crate::device::{FaultReport, HistoryRecord, LastVisit, Record};
use crate::output::format::json::{self, Json, Pairs};
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::profile::{Fault, Profile, Reading};

/// Faults of one device after another, in one form.
pub struct FaultWriter {
    style: Style,
    several: bool,
    /// The fields of all the devices' logs, which are columns of the CSV.
    fields: Vec<String>,
    /// Whether the CSV has the column `new`.
    pub marks_new: bool,
}

impl FaultWriter {
    pub fn new<'a>(
        profiles: impl IntoIterator<Item = &'a Profile>,
        several: bool,
        style: Style,
    ) -> Self {
        let mut seen = HashSet::from(["fault"]);
        let fields = profiles
            .into_iter()
            .flat_map(|profile| &profile.history)
            .flat_map(|history| &history.fields);
        let fields = fields
            .filter(|field| seen.insert(&field.name))
            .map(|field| field.name.clone())
            .collect();
        Self { style, several, fields, marks_new: false }
    }

    pub fn document<'a>(&'a self, record: &'a Record) -> Document<'a> {
        let report = || record.faults.as_deref().map_or_else(Cow::default, Cow::Borrowed);
        let beside = || {
            let readings = record.readings.iter().flatten();
            Vec::from_iter(
                readings.filter(|reading| record.profile[reading.point].with_faults).cloned(),
            )
        };
        Document::new(
            move || self.table(record, &report(), &beside()),
            move || json(record, &report(), &beside()),
            move || self.csv(record, &report()),
        )
    }

    fn table(&self, record: &Record, report: &FaultReport, beside: &[Reading]) -> String {
        let style = self.style;
        if record.readings.is_err() {
            return failure_table(record, style);
        }
        let mut text =
            if self.several { style.heading(&readings::title(record)) } else { String::new() };
        if !record.knows_faults() {
            return text + NO_FAULT_POINTS;
        }
        text += &active_table(report, true, style);
        if !beside.is_empty() {
            let mut table = Table::default();
            for reading in beside {
                let point = &record.profile[reading.point];
                table.push([
                    (Tone::Plain, &point.title()),
                    (Tone::Plain, &reading.with_unit()),
                    (Tone::Quiet, &point.description),
                ]);
            }
            text += &format!("\n{}", table.render(style));
        }
        text.extend(
            report
                .last_visit
                .map(|last| visit_summary(last, record.profile.history.is_some(), style)),
        );
        let marks_new = matches!(report.last_visit, Some(LastVisit::At(..)));
        text.extend(report.history.iter().map(|history| history_table(history, marks_new, style)));
        text
    }

    fn csv(&self, record: &Record, report: &FaultReport) -> Rows {
        let who = if self.several { 2 } else { 0 };
        let leading = ["device", "address"]
            .into_iter()
            .take(who)
            .chain(["kind", "point", "fault", "message", "hint"]);
        let trailing = ["severity"].into_iter().chain(self.marks_new.then_some("new"));
        let mut csv =
            Rows::new(leading.chain(self.fields.iter().map(String::as_str)).chain(trailing));
        let mut push = |[kind, point, label, message]: [&str; 4],
                        fault: Option<&Fault>,
                        past: Option<&HistoryRecord>| {
            let fields = past.map(|past| &past.fields[..]).unwrap_or_default();
            let is_new = past
                .filter(|_| report.last_visit.is_some())
                .map(|past| Field::trusted(past.is_new));
            let is_new = self.marks_new.then(|| Field::maybe(is_new));
            let device =
                [(*record.device).into(), Field::trusted(record.address)].into_iter().take(who);
            let hint = fault.and_then(joined_hint);
            let own = [
                kind.into(),
                point.into(),
                label.into(),
                message.into(),
                Field::maybe(hint.as_ref()),
            ];
            let field = |name: &String| {
                Field::maybe(fields.iter().find(|field| field.0 == *name).map(|field| &field.1))
            };
            let severity = Field::maybe(fault.map(|fault| fault.severity.name()));
            csv.push(
                device
                    .chain(own)
                    .chain(self.fields.iter().map(field))
                    .chain([severity])
                    .chain(is_new),
            );
        };
        for (kind, faults) in [("active", &report.active), ("remark", &report.remarks)] {
            faults.iter().for_each(|fault| {
                push([kind, &fault.point, &fault.fault, &fault.message], Some(fault), None)
            });
        }
        report
            .unread
            .iter()
            .for_each(|(point, reason)| push(["unread", point, "", reason], None, None));
        for past in report.history.iter().flatten() {
            let label = past
                .fields
                .iter()
                .find(|field| field.0 == "fault")
                .map(|field| field.1.to_string());
            push(
                ["history", "", &label.unwrap_or_default(), message(past)],
                past.fault.as_ref(),
                Some(past),
            );
        }
        record
            .readings
            .as_ref()
            .err()
            .into_iter()
            .for_each(|error| push(["error", "", "", &error.to_string()], None, None));
        csv
    }
}

fn joined_hint(fault: &Fault) -> Option<String> {
    fault
        .urgent
        .iter()
        .chain(&fault.hint)
        .cloned()
        .reduce(|urgent, hint| format!("{urgent} {hint}"))
}

fn json(record: &Record, report: &FaultReport, beside: &[Reading]) -> serde_json::Value {
    let past = |past: &HistoryRecord| {
        let mut object =
            json!(Pairs(past.fields.iter().map(|(name, value, _)| (name, Json(value)))));
        object["message"] = json!(message(past));
        if let Some(fault) = &past.fault {
            fault.hint.iter().for_each(|hint| object["hint"] = json!(hint));
            // A field of that name was there first.
            if object.get("severity").is_none() {
                object["severity"] = json!(fault.severity);
            }
        }
        if report.last_visit.is_some() {
            object["new"] = json!(past.is_new);
        }
        object
    };
    let mut object = json!({ "device": &*record.device, "profile": record.profile.name, "address": record.address });
    if let Err(error) = &record.readings {
        object["error"] = json::error(error);
        return object;
    }
    let named = beside.iter().map(|reading| (&record.profile[reading.point].name, reading));
    object["active"] = json!(report.active);
    object["history"] = report.history.iter().flatten().map(past).collect();
    match report.last_visit {
        Some(LastVisit::At(time, _)) => object["last_visit"] = json!(json::time(time)),
        Some(_) => object["last_visit"] = json!(null),
        None => {}
    }
    object["errors"] = json!(Pairs(report.unread.iter().map(|(point, reason)| (point, reason))));
    object["remarks"] = json!(report.remarks);
    object["values"] =
        json!(Pairs(named.clone().map(|(name, reading)| (name, Json(&reading.value)))));
    object["units"] =
        json!(Pairs(named.filter_map(|(name, reading)| Some((name, reading.unit.as_deref()?)))));
    object
}
