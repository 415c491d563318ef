//! Which changes are events, and what has been told so far. No I/O.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::value::to_raw_value;
use tokio::time::Instant;

use super::event::{Event, Stage, stamp};
use crate::device::{Alarm, Record};
use crate::error::ErrorKind;
use crate::monitor::{self, Observation, Phase, Subject, Tracker};
use crate::profile::{Json, Reading, Severity};
use crate::record::EpisodeKind;
use crate::text::duration::rough;
use crate::text::{self, Pairs};

#[derive(Debug, Clone, Copy)]
pub struct Policy {
    /// How long a device must give no value before that is an event.
    pub no_reply_after: Duration,
    pub remind: Option<Duration>,
}

/// Something that is wrong now.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Trouble {
    /// `None` while the device is not being asked at all.
    subject: Option<Subject>,
    event: Event,
    /// It comes from the site file, which may no longer have it after a restart.
    is_alarm: bool,
    /// When it is to be told first. `None` once it has been.
    #[serde(skip)]
    due: Option<Instant>,
    #[serde(skip)]
    told_at: Option<Instant>,
}

/// By the labels of the devices.
pub type Troubles = BTreeMap<String, Vec<Trouble>>;

pub struct Announcer {
    policy: Policy,
    troubles: Troubles,
    trackers: HashMap<String, Tracker>,
}

impl Announcer {
    /// `told` is what an earlier run has told, and has not seen end.
    pub fn new(policy: Policy, told: Troubles) -> Self {
        let tracker = |(label, troubles): (&String, &Vec<Trouble>)| {
            (
                label.clone(),
                Tracker::resume(
                    troubles.iter().filter_map(|trouble| trouble.subject.clone()).collect(),
                ),
            )
        };
        Self { policy, trackers: told.iter().map(tracker).collect(), troubles: told }
    }

    pub fn told(&self) -> Troubles {
        let mut told = self.troubles.clone();
        told.values_mut().for_each(|troubles| troubles.retain(|trouble| trouble.due.is_none()));
        told.retain(|_, troubles| !troubles.is_empty());
        told
    }

    /// The labels of the device's faults that have been told.
    pub fn active_faults(&self, label: &str) -> Vec<String> {
        self.troubles
            .get(label)
            .into_iter()
            .flatten()
            .filter_map(|trouble| trouble.event.fault.clone())
            .collect()
    }

    pub fn see(&mut self, label: &str, seen: &Observation) -> Vec<Event> {
        let (record, now) = (&seen.record, seen.read_at);
        let (tracker, troubles) = (
            self.trackers.entry(label.into()).or_default(),
            self.troubles.entry(label.into()).or_default(),
        );
        let changes = tracker.see(record);
        let mut ended = Vec::from_iter(
            changes
                .iter()
                .filter(|change| change.phase == Phase::Ended)
                .map(|change| (Some(&change.subject), change.is_witnessed)),
        );
        let mut present = Vec::from_iter(
            changes.iter().filter(|change| is_worth_telling(change, record)).map(Some),
        );
        if record.was_asked() {
            ended.push((None, true));
        } else {
            tracker.note_gap();
            present.push(None);
        }
        let mut events = Vec::new();
        for (subject, is_witnessed) in ended {
            let over = troubles.extract_if(.., |trouble| trouble.subject.as_ref() == subject);
            events.extend(over.filter(|trouble| trouble.due.is_none()).map(|trouble| {
                let ended = is_witnessed.then(|| stamp(record.time));
                let is_dropped =
                    trouble.is_alarm && !is_alarm(record, trouble.event.fault.as_ref());
                let mut event = told(
                    Event { ended, ongoing: false, urgent: None, ..trouble.event },
                    Stage::Ended,
                    label,
                    seen,
                );
                if is_dropped {
                    event.text = event.text.replacen(
                        ": over: ",
                        ": no longer watched, since the site file has changed: ",
                        1,
                    );
                }
                event
            }));
        }
        for change in present {
            let subject = change.map(|change| &change.subject);
            let index = troubles
                .iter()
                .position(|trouble| trouble.subject.as_ref() == subject)
                .unwrap_or_else(|| {
                    let is_fault = change.is_some_and(|change| change.fault.is_some());
                    let wait = if is_fault {
                        Duration::ZERO
                    } else {
                        self.policy.no_reply_after.saturating_sub(seen.unanswered_for)
                    };
                    troubles.push(Trouble {
                        subject: subject.cloned(),
                        event: beginning(change, seen),
                        is_alarm: is_alarm(
                            record,
                            change.and_then(|change| change.fault).map(|fault| &fault.fault),
                        ),
                        due: Some(now + wait),
                        told_at: None,
                    });
                    troubles.len() - 1
                });
            let trouble = &mut troubles[index];
            trouble.event.last_seen = stamp(record.time);
            let since_told = now - *trouble.told_at.get_or_insert(now);
            let stage = match trouble.due {
                Some(due) if due <= now => Stage::Began,
                None if self.policy.remind.is_some_and(|every| since_told >= every) => {
                    Stage::Reminder
                }
                _ => continue,
            };
            (trouble.due, trouble.told_at) = (None, Some(now));
            events.push(told(trouble.event.clone(), stage, label, seen));
        }
        events
    }
}

fn is_alarm(record: &Record, label: Option<&String>) -> bool {
    record.alarms.iter().any(|alarm| Some(&alarm.name) == label)
}

fn is_worth_telling(change: &monitor::Event, record: &Record) -> bool {
    match (&change.subject, change.fault, &record.faults) {
        _ if change.phase == Phase::Ended => false,
        (_, Some(fault), _) => !fault.is_remark && fault.severity != Severity::Notice,
        // An alarm on a broken probe adds nothing to the probe's own fault, and a point that the
        // master never asks for was said to be so at the start.
        (Subject::Unread(name), _, Some(report)) => {
            let alarm = record.alarms.iter().find(|alarm| Alarm::unread_name(&alarm.name) == *name);
            let mut own_faults =
                report.active.iter().filter(|fault| !is_alarm(record, Some(&fault.fault)));
            let has_fault =
                alarm.is_some_and(|alarm| own_faults.any(|fault| fault.point == alarm.point));
            !has_fault && !report.unheard.contains(name)
        }
        _ => true,
    }
}

/// With no `change`, the device is not being asked.
fn beginning(change: Option<&monitor::Event>, seen: &Observation) -> Event {
    let record = &seen.record;
    let start = record.time.checked_sub(seen.unanswered_for).unwrap_or(record.time);
    let event = Event {
        address: Some(record.address.0),
        ..Event::blank(EpisodeKind::NoReply, &record.device, start)
    };
    let Some(change) = change else {
        let message = format!("Not watched: {}", record.problems().unwrap_or_default());
        return Event {
            kind: EpisodeKind::NotRecorded,
            message,
            began: Some(stamp(start)),
            ..event
        };
    };
    let event = Event {
        message: change.message.clone(),
        began: change.is_witnessed.then(|| stamp(start)),
        ..event
    };
    match (change.fault.cloned(), &change.subject) {
        (Some(fault), _) => Event {
            kind: EpisodeKind::Fault,
            point: Some(fault.point),
            fault: Some(fault.fault),
            severity: Some(fault.severity),
            hint: fault.hint,
            urgent: fault.urgent,
            ..event
        },
        (_, Subject::Unread(point)) => Event { point: Some(point.clone()), ..event },
        _ => Event {
            hint: record.readings.as_ref().err().and_then(|error| error.help()).map(Into::into),
            ..event
        },
    }
}

/// `event` as it is told now, with the present readings.
fn told(event: Event, stage: Stage, label: &str, seen: &Observation) -> Event {
    let (record, profile) = (&seen.record, &seen.record.profile);
    let mut readings = Vec::from_iter(record.readings.iter().flatten().chain(&seen.settings));
    readings.retain(|reading| !profile[reading.point].secret);
    let name = |reading: &Reading| &profile[reading.point].name;
    let values =
        to_raw_value(&Pairs(readings.iter().map(|reading| (name(reading), Json(&reading.value)))));
    let units = to_raw_value(&Pairs(
        readings.iter().filter_map(|reading| Some((name(reading), reading.unit.as_deref()?))),
    ));
    let first_seen = event.first_seen.parse::<jiff::Timestamp>().unwrap_or(record.time);
    let lasted = rough(record.time.duration_since(first_seen).try_into().unwrap_or_default());
    // The full message and its advice are for someone at the machine, and too long for a phone.
    let is_silence = event.kind == EpisodeKind::NoReply && event.point.is_none();
    let port_is_lost = record.readings.as_ref().is_err_and(|error| error.kind() == ErrorKind::Port);
    let (what, advice) = match (is_silence, port_is_lost) {
        (true, false) => ("No reply", Some("Check its power and its cable.")),
        (true, true) => (&event.message[..], Some("Check the adapter.")),
        (false, _) => (&event.message[..], event.hint.as_deref()),
    };
    let what = what.trim_end_matches('.');
    let mut parts = vec![match (stage, event.severity) {
        (Stage::Ended, _) if event.ended.is_none() => format!("{label}: over: {what}."),
        (Stage::Ended, _) => format!("{label}: over after {lasted}: {what}."),
        (Stage::Reminder, _) => format!("{label}: still, after {lasted}: {what}."),
        (_, Some(severity)) => format!("{label}: {severity}: {what}."),
        (_, None) => format!("{label}: {what}."),
    }];
    let own = readings.iter().find(|reading| {
        Some(name(reading)) == event.point.as_ref() && reading.value.as_f64().is_some()
    });
    parts.extend(own.map(|reading| format!("Now {}.", reading.with_unit())));
    parts.extend(
        event
            .urgent
            .as_deref()
            .into_iter()
            .chain(advice)
            .filter(|_| stage != Stage::Ended)
            .map(String::from),
    );
    Event {
        event: stage,
        time: stamp(record.time),
        values: values.unwrap_or_default(),
        units: units.unwrap_or_default(),
        text: text::printable(&parts.join(" ")).into_owned(),
        ..event
    }
}
