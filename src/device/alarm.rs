//! A limit of the user's own on one point, and what one reading says about it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::faults::FaultReport;
use super::model::Device;
use crate::error::Reason;
use crate::profile::{Fault, PointId, Severity, Value};

/// How far back inside its limit a value must come to be clearly there: a share of the limit, or five of its last decimal.
const MARGIN_SHARE: f64 = 0.02;
const MARGIN_STEPS: f64 = 5.0;

/// It names its points, so that a recording can keep it and apply it to its own values.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    pub name: String,
    pub point: String,
    pub above: Option<Bound>,
    pub below: Option<Bound>,
    /// Values as they are shown, or labels of flags.
    pub is: Vec<String>,
    /// How long the value must be out of its limit.
    pub delay: Duration,
    /// Another point, and its values during which the limit does not count.
    pub unless: Option<(String, Vec<String>)>,
    pub message: String,
    pub hint: Option<String>,
    pub severity: Severity,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bound {
    pub number: f64,
    /// `None` stands for whichever unit the device has.
    pub unit: Option<String>,
}

impl std::fmt::Display for Bound {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.number)?;
        self.unit.iter().try_for_each(|unit| write!(f, " {unit}"))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Inside,
    /// Inside, but so near the limit that it may be hovering there.
    Marginal,
    Outside,
    /// Outside, while `unless` holds.
    Excused,
    /// With the reason.
    Unknown(String),
}

fn is_among(value: &Value, words: &[String]) -> bool {
    match value {
        Value::Flags(labels) if !labels.is_empty() => {
            labels.iter().any(|label| words.contains(label))
        }
        value => words.contains(&value.to_string()),
    }
}

impl Alarm {
    /// What stands for an alarm among the fault points that gave no value. No point's name has a space.
    pub fn unread_name(name: &str) -> String {
        format!("alarm {name}")
    }

    /// `above -12 °C`, or `is open`.
    pub fn condition(&self) -> String {
        let bounds = [("above", &self.above), ("below", &self.below)].into_iter();
        let bounds = bounds.filter_map(|(side, bound)| Some(format!("{side} {}", bound.as_ref()?)));
        Vec::from_iter(bounds.chain(self.is.iter().cloned())).join(" or ")
    }

    /// Whether `other`, the value of the point in `unless`, lifts the limit.
    pub fn is_lifted_by(&self, other: Option<&Value>) -> bool {
        let holds = |((_, words), other): (&(String, Vec<String>), &Value)| {
            other.problem().is_none() && is_among(other, words)
        };
        self.unless.as_ref().zip(other).is_some_and(holds)
    }

    pub fn verdict(&self, (value, unit): (&Value, Option<&str>), other: Option<&Value>) -> Verdict {
        match (self.compare(value, unit), &self.unless) {
            (Verdict::Outside, _) if self.is_lifted_by(other) => Verdict::Excused,
            (Verdict::Outside, Some((point, _))) => {
                match other.map_or(Some("not read"), Value::problem) {
                    Some(problem) => Verdict::Unknown(format!("{point} has no value ({problem})")),
                    None => Verdict::Outside,
                }
            }
            (verdict, _) => verdict,
        }
    }

    fn compare(&self, value: &Value, unit: Option<&str>) -> Verdict {
        if let Some(problem) = value.problem() {
            return Verdict::Unknown(format!("{} has no value ({problem})", self.point));
        }
        let Some(number) = value.as_f64().filter(|_| self.is.is_empty()) else {
            return if is_among(value, &self.is) { Verdict::Outside } else { Verdict::Inside };
        };
        let least_margin = match value {
            Value::Number(number) if number.scale() > 0 => {
                MARGIN_STEPS / 10f64.powi(number.scale() as i32)
            }
            Value::Number(_) => 1.0,
            _ => 0.0,
        };
        let mut verdict = Verdict::Inside;
        for (bound, sign) in [(&self.above, 1.0), (&self.below, -1.0)] {
            let Some(bound) = bound else { continue };
            if let Some(wanted) = bound.unit.as_deref().filter(|wanted| Some(*wanted) != unit) {
                let has = unit.map_or("has no known unit".into(), |unit| format!("is in {unit}"));
                return Verdict::Unknown(format!(
                    "its limit is in {wanted}, and {} {has}",
                    self.point
                ));
            }
            match (number - bound.number) * sign {
                excess if excess > 0.0 => return Verdict::Outside,
                excess if -excess < least_margin.max(bound.number.abs() * MARGIN_SHARE) - 1e-9 => {
                    verdict = Verdict::Marginal
                }
                _ => {}
            }
        }
        verdict
    }
}

impl Device {
    fn points_of(&self, alarm: &Alarm) -> impl Iterator<Item = PointId> {
        let names = [&alarm.point].into_iter().chain(alarm.unless.as_ref().map(|(point, _)| point));
        names.filter_map(|name| self.profile.point(name).ok())
    }

    /// Whether its profile or an alarm can show a fault.
    pub fn knows_faults(&self) -> bool {
        self.profile.knows_faults() || !self.alarms.is_empty()
    }

    /// `first`, and after them the other points that can show a fault or that an alarm needs.
    pub fn with_fault_points(&self, first: Vec<PointId>) -> Vec<PointId> {
        let mut points = self.profile.with_fault_points(first);
        for id in self.alarms.iter().flat_map(|alarm| self.points_of(alarm)) {
            points.extend((!points.contains(&id)).then_some(id));
        }
        points
    }

    /// The verdict on what was last read, and the alarm as a fault. If there is no telling, `report` learns why.
    pub fn judge_alarm(&self, alarm: &Alarm, report: &mut FaultReport) -> Option<(Verdict, Fault)> {
        let mut readings = self.points_of(alarm).map(|id| self.reading(id));
        let (own, other) = (readings.next()?, readings.next());
        if !self.profile.is_in_use(own.point, &self.snapshot) {
            return None;
        }
        let verdict = alarm
            .verdict((&own.value, own.unit.as_deref()), other.as_ref().map(|other| &other.value));
        if let Verdict::Unknown(reason) = &verdict {
            let name = Alarm::unread_name(&alarm.name);
            let is_unheard = |id| matches!(self.snapshot.content(id), Err(Reason::NotOverheard(_)));
            report.unheard.extend(self.points_of(alarm).any(is_unheard).then(|| name.clone()));
            report.unread.push((name, reason.clone()));
        }
        let fault = Fault {
            point: alarm.point.clone(),
            fault: alarm.name.clone(),
            message: alarm.message.clone(),
            severity: alarm.severity,
            hint: alarm.hint.clone(),
            urgent: None,
            raw: (!self.profile[own.point].secret).then(|| own.with_unit()),
            is_remark: false,
            see: Vec::new(),
        };
        Some((verdict, fault))
    }

    /// Adds the alarms as one look can tell them, which cannot wait out a delay.
    pub(super) fn add_alarms(&self, report: &mut FaultReport) {
        for alarm in self.alarms.iter() {
            match self.judge_alarm(alarm, report) {
                Some((Verdict::Outside, fault)) if alarm.delay.is_zero() => {
                    report.active.push(fault)
                }
                Some((Verdict::Outside, fault)) => {
                    let delay = crate::text::duration::rough(alarm.delay);
                    let message =
                        format!("{} (an alarm only once it has lasted {delay})", fault.message);
                    report.remarks.push(Fault {
                        message,
                        severity: Severity::Notice,
                        is_remark: true,
                        ..fault
                    });
                }
                _ => {}
            }
        }
    }
}
