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
/// Home Assistant subscribes only once it has read an announcement, so the record behind that goes out again.
const REPEAT_AFTER: Duration = Duration::from_secs(3);
pub const ONLINE: &str = "online";
pub const OFFLINE: &str = "offline";

/// Whether devices are announced to Home Assistant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Announce {
    No,
    ToHomeAssistant,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    Retained,
    /// The next of its kind waits for the broker's acknowledgement, so nothing goes stale in a socket's buffer.
    Acknowledged,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum InFlight {
    Event,
    Record { slot: usize },
}

#[derive(Debug, PartialEq, Eq)]
pub struct Message {
    pub topic: String,
    pub payload: String,
    pub delivery: Delivery,
}

struct Slot {
    topic: String,
    /// How many of a record's readings were asked for. Those come first.
    asked: usize,
    description: Option<Description>,
    /// With the time until which it is fresh.
    latest: Option<(Record, Instant)>,
    /// What this connection has been sent.
    is_announced: bool,
    sent_status: Option<&'static str>,
    is_record_sent: bool,
    repeat_at: Option<Instant>,
}

pub struct Outbox {
    prefix: String,
    roster: Roster,
    slots: Vec<Slot>,
    by_label: HashMap<String, usize>,
    /// The slot to look at first, so that a slow broker starves no device.
    turn: usize,
    events: VecDeque<String>,
    /// The broker acknowledges in this order.
    in_flight: VecDeque<InFlight>,
    /// Statuses that the broker has wrong.
    corrections: VecDeque<Message>,
    pub has_published: bool,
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
                repeat_at: None,
            });
        }
        Self {
            prefix: prefix.into(),
            roster,
            slots,
            by_label,
            turn: 0,
            events: VecDeque::new(),
            in_flight: VecDeque::new(),
            corrections: VecDeque::new(),
            has_published: false,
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
            if slot.description.as_mut().is_some_and(|description| description.learn(readings)) {
                slot.is_announced = false;
            }
        }
        slot.latest = Some((record, seen.read_at + seen.interval * 2 + GRACE));
        (slot.is_record_sent, slot.repeat_at) = (false, None);
    }

    pub fn status_topic(&self) -> String {
        format!("{}/status", self.prefix)
    }

    /// The broker has `status` on `topic`. An earlier run may have left a device online, and
    /// another client may take this poll offline. True in the second case.
    pub fn hear_status(&mut self, topic: &str, status: &[u8], is_retained: bool) -> bool {
        let is_own = topic == self.status_topic();
        let slot =
            self.slots.iter().find(|slot| topic.strip_suffix("/status") == Some(&slot.topic));
        let is_online = is_own || slot.is_some_and(|slot| slot.sent_status == Some(ONLINE));
        let truth = if is_online { ONLINE } else { OFFLINE };
        // Only what was there before the connection is set offline, or two polls would never agree.
        let is_wrong = status != truth.as_bytes() && (is_online || is_retained);
        if is_wrong {
            self.corrections.push_back(Message::retained(topic.into(), truth.into()));
        }
        is_wrong && is_own
    }

    pub fn add_event(&mut self, json: String) {
        if self.events.len() == MOST_EVENTS {
            // The first may be in flight.
            self.events.remove(1);
            self.dropped += 1;
        }
        self.events.push_back(json);
    }

    pub fn acknowledge(&mut self) {
        self.has_published = true;
        if self.in_flight.pop_front() == Some(InFlight::Event) {
            self.events.pop_front();
        }
    }

    pub fn awaits_broker(&self) -> bool {
        !self.in_flight.is_empty()
    }

    pub fn waiting_events(&self) -> usize {
        self.events.len()
    }

    /// A new connection has been sent nothing.
    pub fn begin_connection(&mut self) {
        self.in_flight.clear();
        self.corrections.clear();
        self.repeat_states();
    }

    pub fn repeat_states(&mut self) {
        for slot in &mut self.slots {
            (slot.is_announced, slot.sent_status, slot.is_record_sent) = (false, None, false);
        }
    }

    pub fn next(&mut self, now: Instant) -> Option<Message> {
        if let Some(correction) = self.corrections.pop_front() {
            return Some(correction);
        }
        if let Some(event) =
            self.events.front().filter(|_| !self.in_flight.contains(&InFlight::Event))
        {
            self.in_flight.push_back(InFlight::Event);
            let topic = format!("{}/events", self.prefix);
            return Some(Message {
                topic,
                payload: event.clone(),
                delivery: Delivery::Acknowledged,
            });
        }
        for _ in 0..self.slots.len() {
            let (slot, record) = (&mut self.slots[self.turn], InFlight::Record { slot: self.turn });
            let mut message = slot.next_retained(now);
            if message.is_none() && !self.in_flight.contains(&record) {
                message = slot.next_record(now).inspect(|_| self.in_flight.push_back(record));
            }
            self.turn = (self.turn + 1) % self.slots.len();
            if message.is_some() {
                return message;
            }
        }
        None
    }
}

impl Message {
    fn retained(topic: String, payload: String) -> Self {
        Self { topic, payload, delivery: Delivery::Retained }
    }
}

impl Slot {
    /// Its announcement, and then its status. Nothing is said of a device until it has been asked.
    fn next_retained(&mut self, now: Instant) -> Option<Message> {
        let (record, _) = self.latest.as_ref()?;
        if let Some(description) = self.description.as_ref().filter(|_| !self.is_announced) {
            (self.is_announced, self.repeat_at) = (true, Some(now + REPEAT_AFTER));
            return Some(Message::retained(description.topic(), description.config().to_string()));
        }
        let status = if record.readings.is_ok() { ONLINE } else { OFFLINE };
        let is_new = self.sent_status.replace(status) != Some(status);
        is_new.then(|| Message::retained(format!("{}/status", self.topic), status.into()))
    }

    fn next_record(&mut self, now: Instant) -> Option<Message> {
        let (record, _) = self.latest.as_ref().filter(|(_, fresh_until)| now <= *fresh_until)?;
        let is_repeat_due = self.repeat_at.take_if(|at| *at <= now).is_some();
        if self.is_record_sent && !is_repeat_due {
            return None;
        }
        self.is_record_sent = true;
        let unread =
            record.faults.iter().flat_map(|report| &report.unread).map(|(name, _)| name).collect();
        let payload = serde_json::to_string(&State { record: RecordJson(record), unread }).ok()?;
        Some(Message { topic: self.topic.clone(), payload, delivery: Delivery::Acknowledged })
    }
}
