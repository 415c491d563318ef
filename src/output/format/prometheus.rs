//! Prometheus's text format, as node_exporter's textfile folder takes it.

use std::fmt::Write;

use crate::device::Record;
use crate::profile::{Form, Severity, Value};

/// In the order of `FAMILIES`.
#[derive(Clone, Copy)]
enum Family {
    Up,
    Value,
    Counter,
    Choice,
    Fault,
    FaultsActive,
    ReadAt,
}

/// Each family's name, type and help.
const FAMILIES: [[&str; 3]; 7] = [
    ["rtuctl_up", "gauge", "1 if the device answered."],
    ["rtuctl_value", "gauge", "A reading. A switch is 0 or 1."],
    ["rtuctl_accumulated_total", "counter", "A reading that only rises."],
    [
        "rtuctl_choice",
        "gauge",
        "1 for the choice that a point holds, and for each flag that is set.",
    ],
    ["rtuctl_fault", "gauge", "1 for each active fault or alarm."],
    [
        "rtuctl_faults_active",
        "gauge",
        "How many faults of a severity are active. A count of 0 is left out unless all could be read.",
    ],
    ["rtuctl_read_timestamp_seconds", "gauge", "When the device was asked."],
];

/// The format has three escapes, and a terminal must not be steered either.
fn escaped(text: &str) -> String {
    crate::text::printable(text).replace('\\', "\\\\").replace('"', "\\\"")
}

/// A missing value is left out, and so is a secret.
pub fn metrics(records: &[Record]) -> String {
    let mut lines: [String; 7] = Default::default();
    for record in records {
        let (profile, address) = (&record.profile, record.address.to_string());
        let device =
            [("device", &*record.device), ("profile", &profile.name), ("address", &address)];
        let mut add = |family: Family, labels: &[(&str, &str)], value: &dyn std::fmt::Display| {
            let labels = Vec::from_iter(
                device
                    .iter()
                    .chain(labels)
                    .map(|(name, text)| format!("{name}=\"{}\"", escaped(text))),
            );
            let _ = writeln!(
                lines[family as usize],
                "{}{{{}}} {value}",
                FAMILIES[family as usize][0],
                labels.join(",")
            );
        };
        add(Family::Up, &[], &u8::from(record.readings.is_ok()));
        add(Family::ReadAt, &[], &record.time.as_second());
        let unused = record.faults.as_ref().map_or(&[][..], |report| &report.unused);
        for reading in
            record.readings.iter().flatten().filter(|reading| {
                !profile[reading.point].secret && !unused.contains(&reading.point)
            })
        {
            let point = &profile[reading.point];
            let labels =
                [("point", &point.name[..]), ("unit", reading.unit.as_deref().unwrap_or_default())];
            match (&reading.value, &point.codec.form) {
                (Value::Number(_) | Value::Float(_), _) => add(
                    if point.counter { Family::Counter } else { Family::Value },
                    &labels,
                    &reading.value,
                ),
                (Value::Switch(on), _) => add(Family::Value, &labels, &u8::from(*on)),
                (Value::Flags(set), _) => set
                    .iter()
                    .for_each(|label| add(Family::Choice, &[labels[0], ("choice", label)], &1)),
                (Value::Off, _) | (Value::Text(_), Form::Choice(_)) => {
                    add(Family::Choice, &[labels[0], ("choice", &reading.value.to_string())], &1)
                }
                _ => {}
            }
        }
        let Some(report) = record.faults.as_ref().filter(|_| record.knows_faults()) else {
            continue;
        };
        for fault in &report.active {
            add(
                Family::Fault,
                &[
                    ("point", &fault.point),
                    ("fault", &fault.fault),
                    ("severity", fault.severity.name()),
                ],
                &1,
            );
        }
        for severity in Severity::ALL {
            let count = report.active.iter().filter(|fault| fault.severity == *severity).count();
            if count > 0 || report.unread.is_empty() {
                add(Family::FaultsActive, &[("severity", severity.name())], &count);
            }
        }
    }
    let families = FAMILIES.iter().zip(lines).filter(|(_, lines)| !lines.is_empty());
    families
        .map(|([name, kind, help], lines)| {
            format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{lines}")
        })
        .collect()
}
