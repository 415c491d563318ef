//! From the records of one device to events: a fault or a silence begins, goes on, or ends.

use crate::device::{Alarm, FaultReport, Record};
use crate::profile::Fault;

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Subject {
    Fault {
        point: String,
        label: String,
    },
    Silence,
    /// A fault point gives no value, although the device answers.
    Unread(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Began,
    GoesOn,
    Ended,
}

#[derive(Debug, Clone)]
pub struct Event<'a> {
    pub subject: Subject,
    pub phase: Phase,
    /// The record before this one could have shown the change, so its time is known.
    pub is_witnessed: bool,
    /// Both are empty for an end.
    pub message: String,
    pub fault: Option<&'a Fault>,
}

#[derive(Debug, Default)]
pub struct Tracker {
    active: Vec<Subject>,
    /// Whether the last record was the one just before the next.
    is_following: bool,
}

impl Tracker {
    /// Goes on from what was active when the device was last looked at.
    pub fn resume(active: Vec<Subject>) -> Self {
        Self { active, is_following: false }
    }

    /// Anything may have happened before the next record.
    pub fn note_gap(&mut self) {
        self.is_following = false;
    }

    /// Ends come first. A fault neither begins nor ends while its point has no value.
    pub fn see<'a>(&mut self, record: &'a Record) -> Vec<Event<'a>> {
        if !record.was_asked() {
            return Vec::new();
        }
        let present = present_in(record);
        let subjects: Vec<Subject> = present.iter().map(|(subject, ..)| subject.clone()).collect();
        let was_following = std::mem::replace(&mut self.is_following, true);
        let before = std::mem::take(&mut self.active);
        let event = |subject: Subject, phase, message, fault| {
            let is_witnessed = was_following && !is_hidden(&subject, &before);
            Event { subject, phase, is_witnessed, message, fault }
        };
        let (kept, ended): (Vec<_>, Vec<_>) = before
            .iter()
            .cloned()
            .partition(|old| subjects.contains(old) || is_hidden(old, &subjects));
        self.active = kept;
        let mut events = Vec::from_iter(
            ended.into_iter().map(|old| event(old, Phase::Ended, String::new(), None)),
        );
        for (subject, message, fault) in present {
            let phase = if self.active.contains(&subject) { Phase::GoesOn } else { Phase::Began };
            self.active.extend((phase == Phase::Began).then(|| subject.clone()));
            events.push(event(subject, phase, message, fault));
        }
        events
    }
}

/// Whether `subject` is a fault that cannot be seen while `others` hold.
fn is_hidden(subject: &Subject, others: &[Subject]) -> bool {
    let Subject::Fault { point, label } = subject else { return false };
    others.iter().any(|other| {
        matches!(other, Subject::Unread(unread) if unread == point || *unread == Alarm::unread_name(label)) || *other == Subject::Silence
    })
}

fn present_in(record: &Record) -> Vec<(Subject, String, Option<&Fault>)> {
    if let Err(error) = &record.readings {
        return vec![(Subject::Silence, error.to_string(), None)];
    }
    let Some(report) = &record.faults else { return Vec::new() };
    let unread = report
        .unread
        .iter()
        .map(|unread| (Subject::Unread(unread.0.clone()), FaultReport::doubt(unread), None));
    let faults = report.active.iter().chain(&report.remarks).map(|fault| {
        let subject = Subject::Fault { point: fault.point.clone(), label: fault.fault.clone() };
        (subject, fault.message.clone(), Some(fault))
    });
    unread.chain(faults).collect()
}
