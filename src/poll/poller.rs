//! Reading each device in its turn, and riding out a lost port.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::pace::{self, Pace};
use super::survey::{Depth, Survey};
use crate::bus::{Bus, Patience};
use crate::device::{Device, RawData, Reader, Record};
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::monitor::Observation;
use crate::profile::Reading;
use crate::schedule::{Backoff, Failure, Queue, Standing, Task, Turn};
use crate::site::Job;

/// On a line that is too busy, a device with a long interval would otherwise wait that long to be read at all.
const FIRST_READ_WITHIN: Duration = Duration::from_secs(9);
/// How often a lost port is tried.
pub const REOPEN_EVERY: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub enum Event {
    /// With the data, if registers are polled.
    Record(Box<Record>, RawData),
    /// For people, not for the pipeline.
    Notice(String),
}

struct Station {
    device: Device,
    reader: Reader,
    survey: Survey,
    pace: Pace,
    backoff: Backoff,
    /// Records still to give, if they are counted.
    remaining: Option<u64>,
    /// The bus's when it was last read.
    lock_generation: u64,
    /// When the first try of the present cycle began.
    asked_at: Instant,
    /// Nothing at all came in its last try.
    was_silent: bool,
}

pub struct Poller {
    bus: Bus,
    stations: Vec<Station>,
    /// Of indices into the stations.
    queue: Queue<usize>,
    /// When to try the port next, while it is lost.
    reopen_at: Option<Instant>,
    events: mpsc::Sender<Event>,
    depth: Depth,
    has_told_of_overload: bool,
}

impl Poller {
    /// `count` is for each device.
    pub fn new(
        bus: Bus,
        jobs: Vec<Job>,
        count: Option<u64>,
        depth: Depth,
        events: mpsc::Sender<Event>,
    ) -> Self {
        let now = Instant::now();
        let station = |job: Job| Station {
            survey: Survey::new(&job),
            reader: depth.reader(&job.device, job.points),
            device: job.device,
            pace: Pace::new(now, job.interval),
            backoff: Backoff::default(),
            remaining: count,
            lock_generation: 0,
            asked_at: now,
            was_silent: false,
        };
        let (stations, queue) = (jobs.into_iter().map(station).collect(), Queue::default());
        let mut poller = Self {
            bus,
            stations,
            queue,
            reopen_at: None,
            events,
            depth,
            has_told_of_overload: false,
        };
        (0..poller.stations.len())
            .for_each(|index| poller.enqueue(index, Standing::Answering, now));
        poller
    }

    /// Until every count is reached, or nobody takes the events. A full channel holds it up.
    pub async fn run(mut self) -> Option<()> {
        loop {
            let Self { queue, stations, bus, .. } = &mut self;
            queue.hasten(Instant::now(), |task| {
                let station = &mut stations[task.item];
                station.was_silent
                    && bus.has_spoken(&station.device.target)
                    && station.backoff.heard_late()
            });
            if self.wait_until(self.queue.next_due()?).await
                && let Some(turn) = self.queue.pop(Instant::now())
            {
                self.take(turn).await?;
            }
        }
    }

    fn enqueue(&mut self, index: usize, standing: Standing, due: Instant) {
        let Station { device, pace, .. } = &self.stations[index];
        // A device with no interval takes the time that the others leave.
        let longest =
            || self.stations.iter().map(|station| station.pace.interval).max().unwrap_or_default();
        // The last tenth of an interval is left for the cycle itself.
        let mut slack = if pace.interval.is_zero() { longest() } else { pace.interval * 9 / 10 };
        if pace.length().is_zero() {
            slack = slack.min(FIRST_READ_WITHIN);
        }
        self.queue.push(Task {
            item: index,
            standing,
            due,
            deadline: due + slack,
            timeout: device.target.timeout,
        });
    }

    /// False if the port was lost or came back meanwhile, which can change who is next.
    async fn wait_until(&mut self, due: Instant) -> bool {
        let wake = self.reopen_at.map_or(due, |reopen| reopen.min(due));
        if wake > Instant::now() && self.bus.rest_until(wake).await.is_err() {
            self.port_lost();
            return false;
        }
        if self.reopen_at.is_none_or(|reopen| reopen > Instant::now()) || wake == due {
            return true;
        }
        let Some(first) = self.stations.first() else { return false };
        match self.bus.open(&first.device.target).await {
            Ok(()) => self.port_back(),
            Err(_) => self.port_lost(),
        }
        false
    }

    fn port_lost(&mut self) {
        self.reopen_at = Some(Instant::now() + REOPEN_EVERY);
    }

    /// The silence of dead devices may have been the port's, so they are tried at once.
    fn port_back(&mut self) {
        if self.reopen_at.take().is_some() {
            self.queue.hasten(Instant::now(), |task| task.standing == Standing::Dead);
        }
    }

    async fn take(&mut self, turn: Turn<usize>) -> Option<()> {
        let index = turn.task.item;
        let opened = self.bus.open(&self.stations[index].device.target).await;
        let started = Instant::now();
        if !turn.is_retry() {
            self.stations[index].asked_at = started;
        }
        let read = match opened {
            Ok(()) => self.read(&turn).await,
            Err(lost) => Err(lost.into()),
        };
        let (standing, due) = self.judge(&turn, read.as_ref().err(), started);
        if let Standing::Retrying(_) = standing {
            self.enqueue(index, standing, due);
            self.bus.let_others_in();
            return Some(());
        }
        let station = &mut self.stations[index];
        station.remaining = station.remaining.map(|count| count.saturating_sub(1));
        if station.remaining != Some(0) {
            self.enqueue(index, standing, due);
        }
        self.report(index, read, started).await
    }

    /// The device's standing after a try that began at `started`, and when it is due again.
    fn judge(
        &mut self,
        turn: &Turn<usize>,
        error: Option<&Error>,
        started: Instant,
    ) -> (Standing, Instant) {
        match error.and_then(Error::reason) {
            Some(Reason::PortDown | Reason::LineHeld) => self.port_lost(),
            _ => self.port_back(),
        }
        let (now, has_neighbours) = (Instant::now(), self.queue.tasks().next().is_some());
        let others_answer = self.others_answer();
        let Station { device, pace, backoff, remaining, asked_at, was_silent, .. } =
            &mut self.stations[turn.task.item];
        *was_silent = !self.bus.has_spoken(&device.target);
        let pause = match error.map(|error| (error.kind(), error.reason())) {
            Some((ErrorKind::Port, _) | (_, Some(Reason::Ignored))) => REOPEN_EVERY,
            Some((ErrorKind::Timeout | ErrorKind::BadFrame, reason)) => {
                self.queue.note_failure(turn.task.standing, started, now);
                let needs_quiet = reason == Some(&Reason::RepliedLate);
                let failure =
                    Failure { cost: now - started, since_first_try: now - *asked_at, needs_quiet };
                if let Some((standing, pause)) =
                    turn.retry(&self.bus, &device.target, failure).filter(|_| has_neighbours)
                {
                    return (standing, now + pause);
                }
                let pause =
                    backoff.failed(if others_answer { now - started } else { Duration::ZERO });
                // With nobody to make room for, waiting would only put off the end.
                if remaining.is_some() && !others_answer { Duration::ZERO } else { pause }
            }
            _ => {
                backoff.answered();
                Duration::ZERO
            }
        };
        let standing = if backoff.is_dead() { Standing::Dead } else { Standing::Answering };
        (standing, pace.slot_after(started).max(started + pause))
    }

    fn others_answer(&self) -> bool {
        self.queue.tasks().any(|task| task.standing == Standing::Answering)
    }

    async fn read(&mut self, turn: &Turn<usize>) -> Result<(Vec<Reading>, RawData)> {
        let has_neighbours = self.queue.tasks().next().is_some();
        let (hurried, earlier_tries) = (self.others_answer(), turn.earlier_tries());
        let Station { device, reader, backoff, lock_generation, .. } =
            &mut self.stations[turn.task.item];
        if std::mem::replace(lock_generation, self.bus.lock_generation())
            != self.bus.lock_generation()
        {
            // Another command may have changed a unit, or this may be another device.
            reader.forget_units();
        }
        let target = &device.target;
        // No device is given up before it has had its whole timeout once.
        let is_last_chance = turn.task.standing != Standing::Dead
            && earlier_tries >= target.retries.into()
            && self.bus.heard_at(target).is_none();
        let brief = match turn.task.standing {
            // Alone on the line, a device has its retries at once.
            Standing::Answering if !has_neighbours => None,
            _ if !has_neighbours || is_last_chance || backoff.is_due_full_probe() => {
                Some(target.timeout)
            }
            _ => Some(turn.timeout(&self.bus, target)),
        };
        let patience = Patience { brief, hurried, earlier_tries, wanted: &[] };
        match self.depth {
            Depth::Registers(read) => {
                Ok((Vec::new(), device.read_raw_parts(&mut self.bus, read, patience).await?))
            }
            _ => Ok((reader.read(device, &mut self.bus, patience).await?, RawData::default())),
        }
    }

    async fn report(
        &mut self,
        index: usize,
        read: Result<(Vec<Reading>, RawData)>,
        started: Instant,
    ) -> Option<()> {
        let (readings, data) = read.map_or_else(
            |error| (Err(error), RawData::default()),
            |(readings, data)| (Ok(readings), data),
        );
        let (has_answered, pace) = (readings.is_ok(), &self.stations[index].pace);
        let interval = if pace.interval.is_zero() {
            self.stations.iter().map(|station| station.pace.length()).sum()
        } else {
            pace.interval.max(pace.length())
        };
        let station = &mut self.stations[index];
        let unanswered_for = if has_answered { Duration::ZERO } else { station.asked_at.elapsed() };
        let seen = Observation {
            unanswered_for,
            ..Observation::of(station.device.record(readings), interval)
        };
        let record =
            station.survey.complete(&self.depth, seen, &mut station.device, &mut self.bus).await;
        if has_answered {
            station.pace.note_cycle(started.elapsed());
        }
        let notices = [station.device.take_notice(&self.bus), self.notice_overload()];
        self.bus.let_others_in();
        for event in notices
            .into_iter()
            .flatten()
            .map(Event::Notice)
            .chain([Event::Record(record.into(), data)])
        {
            if self.events.capacity() == 0 {
                // A reader that has stalled must not hold the line too.
                let rest = async {
                    while self.bus.rest_until(Instant::now() + REOPEN_EVERY).await.is_ok() {}
                };
                tokio::select! {
                    biased;
                    room = self.events.reserve() => drop(room),
                    () = rest => {}
                }
            }
            self.events.send(event).await.ok()?;
        }
        Some(())
    }

    fn notice_overload(&mut self) -> Option<String> {
        let answering = self.stations.iter().filter(|station| !station.backoff.is_dead());
        let overload = (!self.has_told_of_overload)
            .then(|| pace::overload(answering.map(|station| &station.pace)))??;
        self.has_told_of_overload = true;
        let gateway = if self.bus.is_modbus_tcp() { ", and so may --gateway-timeout" } else { "" };
        Some(format!("{}: {overload}{gateway}", self.bus.port()))
    }
}
