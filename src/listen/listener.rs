//! A poll that only listens: a record of each device at its interval, for as long as it takes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::audience::{Audience, Wanted};
use super::source::Source;
use crate::error::Error;
use crate::frame::Role;
use crate::monitor::{MasterWrite, Observation};
use crate::poll::{Depth, Event, Pace, REOPEN_EVERY, Survey};
use crate::site::Job;
use crate::sniff::{Conversation, Ear, Namer, Overheard};
use crate::transport::Tap;

/// How often a device with an interval of 0 gets a record while it gives no reply.
const IDLE_INTERVAL: Duration = Duration::from_secs(1);
/// The first record waits this long for the values that it lacks.
const FIRST_RECORD_WITHIN: Duration = Duration::from_secs(8);
/// Two commands that listen would each get half of the bytes, so they take turns of at least this length.
const SHORTEST_TURN: Duration = Duration::from_secs(3);
const MOST_WAITING_WRITES: usize = 256;

struct Station {
    survey: Survey,
    interval: Duration,
    /// `None` until enough has been heard for its first record.
    pace: Option<Pace>,
    due: Option<Instant>,
    /// A fault word has changed or the master has written, which the subscribers learn at once.
    has_news: bool,
    writes: Vec<MasterWrite>,
    /// Records still to give, if they are counted.
    remaining: Option<u64>,
}

pub struct Listener {
    source: Source,
    audience: Audience,
    stations: Vec<Station>,
    conversation: Conversation,
    origin: Instant,
    has_heard_master: bool,
    depth: Depth,
    events: mpsc::Sender<Event>,
}

impl Listener {
    /// `count` is for each device.
    pub fn new(
        source: Source,
        jobs: Vec<Job>,
        count: Option<u64>,
        depth: Depth,
        events: mpsc::Sender<Event>,
    ) -> Self {
        let station = |job: &Job| Station {
            survey: Survey::new(job),
            interval: job.interval,
            pace: None,
            due: None,
            has_news: false,
            writes: Vec::new(),
            remaining: count,
        };
        let stations = jobs.iter().map(station).collect();
        let member = |Job { device, points, .. }| {
            let wanted = if depth.has_faults() {
                Wanted::with_faults(&device, points)
            } else {
                Wanted::values(points)
            };
            (device, wanted)
        };
        let members = jobs.into_iter().map(member).collect();
        Self {
            audience: Audience::new(source.port.name.clone(), members, Arc::clone(&source.monitor)),
            conversation: source.conversation(Namer::default()),
            origin: Instant::now(),
            has_heard_master: false,
            source,
            stations,
            depth,
            events,
        }
    }

    /// Until every count is reached, or nobody takes the events. `opened` is the first try to open the port.
    pub async fn run(mut self, mut opened: Result<Tap, Error>) -> Option<()> {
        loop {
            let lost = match opened {
                Ok(tap) => self.listen(Ear::new(tap, self.origin)).await?,
                Err(error) => Some(error),
            };
            let last = self.conversation.finish();
            last.iter().for_each(|frame| self.take(frame));
            if let Some(error) = &lost {
                self.report(Some(error)).await?;
            }
            tokio::time::sleep(REOPEN_EVERY).await;
            opened = self.source.open().await;
        }
    }

    /// Until the port is lost, which gives the error, or another command wants it.
    async fn listen(&mut self, mut ear: Ear) -> Option<Option<Error>> {
        let mut look_at = Instant::now() + SHORTEST_TURN;
        // What is due waits for a moment, since all values may have aged while the port was away.
        let resume_at = Instant::now() + IDLE_INTERVAL;
        self.stations
            .iter_mut()
            .for_each(|station| station.due = station.due.map(|due| due.max(resume_at)));
        loop {
            let next = self.stations.iter().filter_map(|station| station.due).min();
            match ear.hear(&mut self.conversation, next).await {
                Ok(frames) => frames.iter().for_each(|frame| self.take(frame)),
                Err(lost) => return Some(Some(lost.into())),
            }
            self.report(None).await?;
            if Instant::now() >= look_at {
                if ear.tap.is_wanted() {
                    return Some(None);
                }
                look_at = Instant::now() + REOPEN_EVERY;
            }
        }
    }

    fn take(&mut self, frame: &Overheard) {
        self.has_heard_master |= frame.order.is_some();
        let Some((index, news)) = self.audience.hear(frame) else { return };
        let (station, profile) = (&mut self.stations[index], &self.audience.device(index).profile);
        station.has_news |=
            !news.writes.is_empty() || news.changed.iter().any(|&id| profile[id].lists_faults());
        let room = MOST_WAITING_WRITES - station.writes.len();
        station.writes.extend(news.writes.into_iter().take(room));
        if station.interval.is_zero() && frame.role == Role::Reply {
            station.due = station.due.map(|_| Instant::now());
        }
    }

    /// Gives the records that are due, or `lost` in their place. `None` once there are no more to give.
    async fn report(&mut self, lost: Option<&Error>) -> Option<()> {
        let now = Instant::now();
        for index in 0..self.stations.len() {
            let awaits_its_turn = self.has_heard_master && !self.audience.was_asked(index);
            let patience = if awaits_its_turn {
                self.source.wait()
            } else {
                FIRST_RECORD_WITHIN.min(self.source.wait())
            };
            let station = &mut self.stations[index];
            if station.pace.is_none()
                && (lost.is_some()
                    || now - self.origin >= patience
                    || self.audience.is_complete(index))
            {
                let interval =
                    if station.interval.is_zero() { IDLE_INTERVAL } else { station.interval };
                (station.pace, station.due) = (Some(Pace::new(now, interval)), Some(now));
                if let Some(shortfall) =
                    self.audience.shortfall(index).filter(|_| self.audience.was_asked(index))
                {
                    self.events.send(Event::Notice(shortfall)).await.ok()?;
                }
            }
            let station = &self.stations[index];
            if station.due.is_some_and(|due| due <= now || station.has_news) {
                self.observe(index, lost, now).await?;
            }
        }
        self.stations.iter().any(|station| station.remaining != Some(0)).then_some(())
    }

    async fn observe(&mut self, index: usize, lost: Option<&Error>, now: Instant) -> Option<()> {
        let (station, elapsed) = (&mut self.stations[index], now - self.origin);
        let record = match lost {
            Some(error) => self.audience.device(index).record(Err(error.clone())),
            None => self.audience.live_record(index, elapsed),
        };
        let (device, pace) = (self.audience.device(index), station.pace.as_ref()?);
        let is_silent = lost.is_none() && record.readings.is_err() && record.was_asked();
        let unanswered_for =
            if is_silent { self.audience.unanswered_for(index, elapsed) } else { Duration::ZERO };
        let writes = std::mem::take(&mut station.writes);
        let mut events = Vec::from_iter(
            writes.iter().map(|write| Event::Notice(format!("{}: {}", device.name, write.message))),
        );
        let seen = Observation { writes, unanswered_for, ..Observation::of(record, pace.interval) };
        let record = station.survey.conclude(&self.depth, seen, device);
        station.has_news = false;
        if station.due.is_some_and(|due| due <= now) {
            station.remaining = station.remaining.map(|count| count.saturating_sub(1));
            let next =
                if station.interval.is_zero() { now + IDLE_INTERVAL } else { pace.slot_after(now) };
            station.due = (station.remaining != Some(0)).then_some(next);
            events.push(Event::Record(record.into(), Default::default()));
        }
        for event in events {
            self.events.send(event).await.ok()?;
        }
        Some(())
    }
}
