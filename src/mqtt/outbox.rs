//! What is yet to be published: every event, and of each device only its latest state. No I/O.

use std::collections::{HashMap, VecDeque};
use std::fmt::Write;
use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;

use super::discovery::Description;
use crate::device::Record;
use crate::monitor::Observation;
use crate::output::format::json::RecordJson;
use crate::site::{Job, Roster};

const MOST_EVENTS: usize = 1000;
/// A record is stale after two intervals and this.
const GRACE: Duration = Duration::from_secs(5);

/// Whether devices are announced to Home Assistant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Announce {
    No,
    ToHomeAssistant,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    Once,
    Retained,
    /// It stays in the outbox until the broker has acknowledged it.
    Acknowledged,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Message {
    pub topic: String,
    pub payload: String,
    pub delivery: Delivery,
}

struct Slot {
    topic: String,
    /// How many of a record's readings were asked for.
    asked: usize,
    description: Option<Description>,
    /// With the time until which it is fresh.
    latest: Option<(Record, Instant)>,
    /// What this connection has been sent.
    is_announced: bool,
    sent_status: Option<&'static str>,
    is_record_sent: bool,
}

pub struct Outbox {
    prefix: String,
    roster: Roster,
    slots: Vec<Slot>,
    by_label: HashMap<String, usize>,
    /// The slot to look at first, so that a slow broker starves no device.
    turn: usize,
    events: VecDeque<String>,
    is_event_in_flight: bool,
    pub dropped: usize,
}

/// One level of a topic, for this name and no other.
pub fn level(name: &str) -> String {
    let is_reserved = ["status", "events"].contains(&name);
    let mut level = String::new();
    for (index, c) in name.char_indices() {
        if (c.is_alphanumeric() || "-_.@ ".contains(c)) && !(is_reserved && index == 0) {
            level.push(c);
        } else {
            c.to_string().bytes().for_each(|byte| _ = write!(level, "%{byte:02X}"));
        }
    }
    level
}

#[derive(Serialize)]
struct State<'a> {
    #[serde(flatten)]
    record: RecordJson<'a>,
    /// The fault points and alarms of which it is not known whether they are active.
    unread: Vec<&'a String>,
}

impl Outbox {
    pub fn new<'a>(
        prefix: &str,
        jobs: impl Iterator<Item = &'a Job>,
        roster: Roster,
        announce: Announce,
    ) -> Self {
        let (mut slots, mut by_label) = (Vec::new(), HashMap::new());
        for job in jobs {
            let label = roster.label(&job.device);
            let topic = format!("{prefix}/{}", level(label));
            let description = (announce == Announce::ToHomeAssistant)
                .then(|| Description::of(job, label, &topic, prefix));
            by_label.insert(label.to_owned(), slots.len());
            slots.push(Slot {
                topic,
                asked: job.points.len(),
                description,
                latest: None,
                is_announced: false,
                sent_status: None,
                is_record_sent: false,
            });
        }
        Self {
            prefix: prefix.into(),
            roster,
            slots,
            by_label,
            turn: 0,
            events: VecDeque::new(),
            is_event_in_flight: false,
            dropped: 0,
        }
    }

    /// It stands for this site on the broker, and is the same after a restart.
    pub fn client_id(&self) -> String {
        let topics = crate::text::list(self.slots.iter().map(|slot| &slot.topic));
        format!(
            "rtuctl{:08x}",
            crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(topics.as_bytes())
        )
    }

    pub fn see(&mut self, seen: &Observation) {
        let Some(&index) = self.by_label.get(self.roster.label_of(&seen.record)) else { return };
        let (slot, mut record) = (&mut self.slots[index], seen.record.clone());
        if let Ok(readings) = &mut record.readings {
            readings.truncate(slot.asked);
            readings.retain(|reading| !record.profile[reading.point].secret);
            slot.is_announced &=
                !slot.description.as_mut().is_some_and(|description| description.learn(readings));
        }
        (slot.latest, slot.is_record_sent) =
            (Some((record, seen.read_at + seen.interval * 2 + GRACE)), false);
    }

    pub fn add_event(&mut self, json: String) {
        if self.events.len() == MOST_EVENTS {
            // The first may be in flight.
            self.events.remove(1);
            self.dropped += 1;
        }
        self.events.push_back(json);
    }

    pub fn acknowledge_event(&mut self) {
        if std::mem::take(&mut self.is_event_in_flight) {
            self.events.pop_front();
        }
    }

    pub fn waiting_events(&self) -> usize {
        self.events.len()
    }

    /// A new connection has been sent nothing.
    pub fn begin_connection(&mut self) {
        self.is_event_in_flight = false;
        self.repeat_states();
    }

    pub fn repeat_states(&mut self) {
        for slot in &mut self.slots {
            (slot.is_announced, slot.sent_status, slot.is_record_sent) = (false, None, false);
        }
    }

    pub fn next(&mut self, now: Instant) -> Option<Message> {
        if let Some(event) = self.events.front().filter(|_| !self.is_event_in_flight) {
            self.is_event_in_flight = true;
            return Some(Message {
                topic: format!("{}/events", self.prefix),
                payload: event.clone(),
                delivery: Delivery::Acknowledged,
            });
        }
        for _ in 0..self.slots.len() {
            let message = self.slots[self.turn].next(now);
            self.turn = (self.turn + 1) % self.slots.len();
            if message.is_some() {
                return message;
            }
        }
        None
    }
}

impl Slot {
    /// Nothing is said of a device until it has been asked.
    fn next(&mut self, now: Instant) -> Option<Message> {
        let (record, fresh_until) = self.latest.as_ref()?;
        if let Some(description) =
            self.description.as_ref().filter(|_| !std::mem::replace(&mut self.is_announced, true))
        {
            return Some(Message {
                topic: description.topic(),
                payload: description.config().to_string(),
                delivery: Delivery::Retained,
            });
        }
        let is_fresh = now <= *fresh_until;
        let status = if record.readings.is_ok() { "online" } else { "offline" };
        if self.sent_status.replace(status) != Some(status) {
            return Some(Message {
                topic: format!("{}/status", self.topic),
                payload: status.into(),
                delivery: Delivery::Retained,
            });
        }
        if std::mem::replace(&mut self.is_record_sent, true) || !is_fresh {
            return None;
        }
        let unread =
            record.faults.iter().flat_map(|report| &report.unread).map(|(name, _)| name).collect();
        let payload = serde_json::to_string(&State { record: RecordJson(record), unread }).ok()?;
        Some(Message { topic: self.topic.clone(), payload, delivery: Delivery::Once })
    }
}
