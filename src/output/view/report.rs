//! The service report: one HTML page that needs no network and no script.

use serde_json::json;

use super::chart::{self, Chart};
use super::readings::{Section, in_brief, in_full, sections, tone, unit_of};
use super::timeline::Timeline;
use super::{faults, limits, records, svg};
use crate::device::{Curve, Device, FaultReport};
use crate::error::Result;
use crate::output::Tone;
use crate::output::format::template::fill;
use crate::profile::{PointId, Profile, Reading, Value};

pub struct Report<'a> {
    pub title: Option<&'a str>,
    pub note: Option<&'a str>,
    pub time: jiff::Timestamp,
    pub visit: Option<Visit>,
    /// Why there is no visit, if one was wanted.
    pub failure: Option<String>,
    pub recording: Option<Recorded>,
}

/// What the report takes from a recording.
pub struct Recorded {
    pub timeline: Timeline,
    pub limits: Vec<limits::Section>,
    pub usage: Vec<limits::Usage>,
    pub charts: Vec<Chart>,
}

/// What was read from a device for the report.
pub struct Visit {
    pub device: Device,
    /// The values come from the simulator.
    pub simulated: bool,
    pub readings: Vec<Reading>,
    pub faults: FaultReport,
    pub curve: Option<Curve>,
}

pub fn html(report: &Report) -> Result<String> {
    let recording = report.recording.as_ref();
    let (timeline, limits) =
        (recording.map(|recorded| &recorded.timeline), recording.map(|recorded| &recorded.limits));
    let trends = recording.into_iter().flat_map(|recorded| &recorded.charts).filter(|chart| chart.has_numbers()).map(|chart| {
        Ok(json!({ "title": chart.heading(), "summary": chart.summary(), "plot": chart::bare_svg(chart)?, "shaded": chart::legend(chart) }))
    });
    let is_of_limits = report.visit.is_none() && limits.is_some_and(|limits| !limits.is_empty());
    let context = json!({
        "title": report.title.unwrap_or(if is_of_limits { "Monitoring report" } else { "Service report" }),
        "note": report.note,
        "failure": report.failure,
        "time": records::local_time(report.time, "%Y-%m-%d %H:%M:%S UTC%:z"),
        "simulated": report.visit.as_ref().is_some_and(|visit| visit.simulated) || timeline.is_some_and(|timeline| timeline.simulated),
        "visit": report.visit.as_ref().map(visit_data).transpose()?,
        "timeline": timeline,
        "limits": limits,
        "usage": recording.map(|recorded| &recorded.usage),
        "trends": trends.collect::<Result<Vec<_>>>()?,
        "version": env!("CARGO_PKG_VERSION"),
    });
    fill(include_str!("report.html.jinja"), &context)
}

fn visit_data(visit: &Visit) -> Result<serde_json::Value> {
    let (device, profile) = (&visit.device, &visit.device.profile);
    let internal = profile.internal_points();
    let shown = visit
        .readings
        .iter()
        .filter(|reading| !profile[reading.point].secret && !internal.contains(&reading.point))
        .cloned();
    let (settings, live): (Vec<Reading>, Vec<Reading>) =
        shown.partition(|reading| profile[reading.point].setting);
    let chapter = |readings| {
        sections(profile, readings, true)
            .iter()
            .map(|section| section_data(profile, section, &visit.faults.unused))
            .collect::<Vec<_>>()
    };
    let history = visit.faults.history.as_deref();
    let record_data = |record: &crate::device::HistoryRecord| {
        let details: Vec<_> = faults::details(record).collect();
        json!({ "message": faults::message(record), "details": details })
    };
    let fault_data = |fault| json!({ "fault": fault, "source": faults::source(fault) });
    let past_faults = history.into_iter().flatten().filter_map(|record| record.fault.as_ref());
    Ok(json!({
        "description": if profile.description.is_empty() { &profile.name } else { &profile.description },
        "profile": profile.name,
        "address": device.target.address,
        "unit_hint": profile.unit_hint(&visit.readings, &device.options).is_some(),
        "active": faults::gravest_first(&visit.faults).into_iter().map(fault_data).collect::<Vec<_>>(),
        "none_active": visit.faults.active.is_empty() && visit.faults.unread.is_empty(),
        "unread": Vec::from_iter(visit.faults.unread.iter().map(FaultReport::doubt)),
        "history": history.map(|history| history.iter().map(record_data).collect::<Vec<_>>()),
        "keeps_no_times": history.into_iter().flatten().all(|record| record.has_no_time()),
        "history_hints": faults::hinted(past_faults).collect::<Vec<_>>(),
        "plot": visit.curve.as_ref().map(svg::plot).transpose()?,
        "chapters": [["Readings", chapter(&live)], ["Settings", chapter(&settings)]],
    }))
}

fn section_data(profile: &Profile, section: &Section, unused: &[PointId]) -> serde_json::Value {
    let cell = |reading: &Reading, text: String| {
        // Labels are snake_case for scripts; a customer reads words. A device's own text stays.
        let is_label = !matches!(profile[reading.point].codec.form, crate::profile::Form::Text);
        json!({ "text": if is_label { text.replace('_', " ") } else { text }, "class": match tone(profile, reading) { Tone::Bad => " alert", Tone::Warning => " caution", _ => "" } })
    };
    let single = |reading: &&Reading| {
        let point = &profile[reading.point];
        let label = if point.description.is_empty() { &point.name } else { &point.description };
        json!({ "label": label, "code": point.aliases.first(), "value": cell(reading, in_full(point, reading) + if unused.contains(&reading.point) { " (not in use)" } else { "" }) })
    };
    let grid_cell = |reading: &Option<&Reading>| {
        reading.map(|reading| match reading.value {
            Value::Flags(_) => cell(reading, reading.value.to_string()),
            _ => cell(reading, in_brief(&profile[reading.point], reading)),
        })
    };
    let row = |(family, row): &(&str, Vec<Option<&Reading>>)| {
        let label = family.replace("_N", "").replace('_', " ") + &unit_of(row);
        json!({ "label": label, "cells": row.iter().map(grid_cell).collect::<Vec<_>>() })
    };
    json!({
        "title": section.title,
        "singles": section.singles.iter().map(single).collect::<Vec<_>>(),
        "numbers": section.numbers,
        "grid": section.grid.iter().map(row).collect::<Vec<_>>(),
    })
}
