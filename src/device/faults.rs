//! What is wrong with a device now, and what its own log holds.

use std::sync::Arc;

use jiff::Timestamp;

use super::model::Device;
use crate::error::Reason;
use crate::profile::{Fault, History, Point, PointId, Raw, Reading, Severity, Unit, Value};

/// Name, value and unit.
pub type NamedValue = (String, Value, Option<Arc<str>>);

#[derive(Debug, Clone, PartialEq)]
pub struct HistoryRecord {
    /// `None` for a slot that holds no fault.
    pub fault: Option<Fault>,
    /// The fault's label is among them.
    pub fields: Vec<NamedValue>,
    /// It was not there at the last visit. It means nothing unless the visit is recorded.
    pub is_new: bool,
}

impl HistoryRecord {
    /// What `field` holds in the record `data`.
    pub fn raw_of(field: &Point, data: &[u8]) -> Raw {
        let start = usize::from(field.span.start()) * field.span.table().cell_size();
        field
            .codec
            .storage
            .unpack(data.get(start..start + field.span.data_len()).unwrap_or_default())
    }

    pub fn decode(history: &History, data: &[u8]) -> Self {
        let raw = |field: &Point| Self::raw_of(field, data);
        let shown = |field: &Point| {
            let unit =
                if let Unit::Fixed(unit) = &field.unit { Some(Arc::clone(unit)) } else { None };
            (field.name.clone(), field.codec.decode(&raw(field)), unit)
        };
        let kind = &history.fields[history.fault_field];
        Self {
            fault: kind
                .faults_in(&raw(kind))
                .pop()
                .filter(|fault| !fault.is_remark)
                .map(|fault| Fault { urgent: None, ..fault }),
            fields: history.fields.iter().map(shown).collect(),
            is_new: false,
        }
    }

    /// True only if every field besides the fault is a measurement, so that none can be a date.
    pub fn has_no_time(&self) -> bool {
        const MEASUREMENTS: [&str; 13] =
            ["A", "V", "Hz", "W", "kW", "°C", "°F", "K", "bar", "kPa", "psi", "rpm", "%"];
        let is_measured = |unit: &Option<Arc<str>>| {
            unit.as_deref().is_some_and(|unit| MEASUREMENTS.contains(&unit))
        };
        self.fields.iter().all(|(name, _, unit)| name == "fault" || is_measured(unit))
    }
}

/// What a recording knew of a device before this visit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LastVisit {
    Never,
    /// The log that was read at this name and address then does not lead to the present one.
    OtherLog(Timestamp),
    /// With the number of faults that have been logged since.
    At(Timestamp, usize),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct FaultReport {
    pub active: Vec<Fault>,
    /// What is pointed out, and is no fault.
    pub remarks: Vec<Fault>,
    /// Fault points that gave no value, with the reason: their faults may be active unseen.
    pub unread: Vec<(String, String)>,
    /// Those of them that were not overheard, which is no failure of the device.
    pub unheard: Vec<String>,
    /// Points that the device does not use as it is set up.
    pub unused: Vec<PointId>,
    /// Newest first. `None` if the device keeps none.
    pub history: Option<Vec<HistoryRecord>>,
    /// `None` unless this visit is recorded.
    pub last_visit: Option<LastVisit>,
}

impl FaultReport {
    /// An entry of `unread` in words.
    pub fn doubt((name, reason): &(String, String)) -> String {
        let verb = if name.starts_with(&super::Alarm::unread_name("")) {
            "is active"
        } else {
            "shows a fault"
        };
        format!("Unknown whether {name} {verb}: {reason}")
    }

    pub fn gravest(&self) -> Option<Severity> {
        self.active.iter().map(|fault| fault.severity).min()
    }
}

impl Device {
    /// The faults among `readings` and the alarms, as one look can tell them. It has no history.
    pub fn faults_among(&self, readings: &[Reading]) -> FaultReport {
        let mut report = self.own_faults_among(readings);
        self.add_alarms(&mut report);
        report
    }

    /// Only those that the profile knows.
    pub fn own_faults_among(&self, readings: &[Reading]) -> FaultReport {
        let (profile, snapshot) = (&self.profile, &self.snapshot);
        let (mut report, mut absent, mut has_any) = (FaultReport::default(), Vec::new(), false);
        let is_unheard = |id| matches!(snapshot.content(id), Err(Reason::NotOverheard(_)));
        for reading in readings {
            let point = &profile[reading.point];
            let in_use = profile.is_in_use(reading.point, snapshot);
            report.unused.extend((!in_use).then_some(reading.point));
            if !in_use || !point.reports_faults() {
                continue;
            }
            let faults = profile.active_faults(reading, snapshot, &self.options);
            // A spare probe reads as broken, so its fault counts only if it is known to be in use.
            let unknown_use =
                point.in_use_if.as_ref().filter(|condition| is_unheard(condition.point));
            if let Some((condition, fault)) = unknown_use.zip(faults.first()) {
                let (said, setting) = (&reading.value, profile[condition.point].title());
                let doubt = format!(
                    "{said}, which is a {} only if it is in use. The master does not ask for {setting}",
                    fault.severity
                );
                report.unread.push((point.name.clone(), doubt));
                report.unheard.push(point.name.clone());
                continue;
            }
            // A measurement that this configuration lacks has no fault to hide.
            let may_hide = point.lists_faults()
                || snapshot.failure_of(reading.point).is_some()
                || is_unheard(reading.point);
            if reading.raw.as_ref().is_some_and(|raw| point.codec.is_not_implemented(raw))
                && faults.is_empty()
            {
                absent.extend(may_hide.then(|| (point.name.clone(), reading.value.to_string())));
                continue;
            }
            has_any = true;
            if let Some(problem) = reading.value.problem().filter(|_| may_hide && faults.is_empty())
            {
                report.unread.push((point.name.clone(), problem.to_owned()));
                let mut needed =
                    profile.sources_of(&[reading.point]).into_iter().chain([reading.point]);
                report.unheard.extend(needed.any(is_unheard).then(|| point.name.clone()));
            }
            for fault in faults {
                if fault.is_remark { &mut report.remarks } else { &mut report.active }.push(fault);
            }
        }
        // A point that the device lacks hides no fault. But with none left, nothing could show one.
        if !has_any {
            report.unread = absent;
        }
        report
    }
}
