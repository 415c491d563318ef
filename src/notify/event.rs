//! One event, with the keys of an episode of `history`.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::profile::Severity;
use crate::record::EpisodeKind;
use crate::text;

text::keywords! {
    pub enum Stage { Began = "began", Reminder = "reminder", Ended = "ended", Test = "test" }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Event {
    pub event: Stage,
    pub time: String,
    pub kind: EpisodeKind,
    pub device: String,
    pub address: Option<u8>,
    pub point: Option<String>,
    pub fault: Option<String>,
    pub message: String,
    pub severity: Option<Severity>,
    pub began: Option<String>,
    pub ended: Option<String>,
    pub first_seen: String,
    pub last_seen: String,
    /// The readings at `time`.
    pub values: Box<RawValue>,
    pub units: Box<RawValue>,
    pub hint: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub urgent: Option<String>,
    pub logged: bool,
    pub ongoing: bool,
    /// The whole event in words, on one line.
    pub text: String,
}

pub(super) fn stamp(time: jiff::Timestamp) -> String {
    format!("{time:.3}")
}

impl Event {
    /// A beginning that is about nothing yet.
    pub(super) fn blank(kind: EpisodeKind, device: &str, time: jiff::Timestamp) -> Self {
        let (time, empty) =
            (stamp(time), || RawValue::from_string("{}".into()).unwrap_or_default());
        Self {
            event: Stage::Began,
            kind,
            device: device.into(),
            address: None,
            point: None,
            fault: None,
            message: String::new(),
            severity: None,
            began: None,
            ended: None,
            first_seen: time.clone(),
            last_seen: time.clone(),
            time,
            values: empty(),
            units: empty(),
            hint: None,
            urgent: None,
            logged: false,
            ongoing: true,
            text: String::new(),
        }
    }

    pub fn test() -> Self {
        let message = "This is a test of the alarm messages. Nothing is wrong.";
        Self {
            event: Stage::Test,
            message: message.into(),
            text: format!("rtuctl: {message}"),
            ongoing: false,
            ..Self::blank(EpisodeKind::Fault, "rtuctl", jiff::Timestamp::now())
        }
    }

    pub fn json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}
