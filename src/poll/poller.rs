//! Choosing the device that is due, reading it, and riding out a lost port.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::schedule::{Neighbours, Schedule};
use super::survey::{Depth, Survey};
use crate::bus::{Bus, Patience};
use crate::device::{Device, Reader, Record};
use crate::error::{ErrorKind, Result};
use crate::profile::{PointId, Reading};

/// How often a lost port is tried.
const REOPEN_EVERY: Duration = Duration::from_millis(250);

pub struct Job {
    pub device: Device,
    pub points: Vec<PointId>,
    pub interval: Duration,
}

#[derive(Debug)]
pub enum Event {
    /// With the data, if registers are polled.
    Record(Box<Record>, Vec<u8>),
    /// For people, not for the pipeline.
    Notice(String),
}

struct Station {
    device: Device,
    reader: Reader,
    schedule: Schedule,
    /// Records still to give, if they are counted.
    remaining: Option<u64>,
    /// The bus's lock_generation when it was last read.
    lock_generation: u64,
    survey: Survey,
    /// Nothing at all came in its last cycle.
    was_silent: bool,
}

pub struct Poller {
    bus: Bus,
    stations: Vec<Station>,
    /// When to try the port next, while it is lost.
    reopen_at: Option<Instant>,
    events: mpsc::Sender<Event>,
    depth: Depth,
    /// When a cycle last ended with no reply.
    failed_at: Option<Instant>,
    /// The time so far in which it could not poll, for want of the line or of a reader.
    held_up: Duration,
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
            survey: Survey::new(job.points.len(), job.interval),
            reader: depth.reader(&job.device.profile, job.points),
            device: job.device,
            schedule: Schedule::new(now, job.interval),
            remaining: count,
            lock_generation: 0,
            was_silent: false,
        };
        let stations = jobs.into_iter().map(station).collect();
        Self {
            bus,
            stations,
            reopen_at: None,
            events,
            depth,
            failed_at: None,
            held_up: Duration::ZERO,
        }
    }

    /// Until every count is reached, or nobody takes the events. A full channel holds it up.
    pub async fn run(mut self) -> Option<()> {
        loop {
            self.stations.retain(|station| station.remaining != Some(0));
            for station in self
                .stations
                .iter_mut()
                .filter(|station| station.was_silent && self.bus.has_spoken(&station.device.target))
            {
                // Its reply came after the brief wait that a dead device gets.
                station.was_silent = false;
                station.schedule.retry_now();
            }
            // After a failure, those that answer and are due go before the next one that may fail.
            let order = |schedule: &Schedule| {
                (schedule.is_dead() || Some(schedule.due()) > self.failed_at, schedule.due())
            };
            let next = (0..self.stations.len())
                .min_by_key(|&index| order(&self.stations[index].schedule))?;
            if self.wait_until(self.stations[next].schedule.due()).await {
                self.cycle(next).await?;
            }
        }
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

    fn port_back(&mut self) {
        if self.reopen_at.take().is_some() {
            self.stations.iter_mut().for_each(|station| station.schedule.retry_now());
        }
    }

    fn neighbours_of(&self, index: usize) -> Neighbours {
        let others = self.stations.iter().enumerate().filter(|(other, _)| *other != index);
        Neighbours::of(
            others.map(|(_, station)| &station.schedule),
            self.stations[index].remaining.is_some(),
        )
    }

    async fn cycle(&mut self, index: usize) -> Option<()> {
        let started = Instant::now();
        let (readings, data) = self
            .read(index)
            .await
            .map_or_else(|error| (Err(error), Vec::new()), |(readings, data)| (Ok(readings), data));
        match readings.as_ref().map_err(crate::Error::kind) {
            Err(ErrorKind::Port) => {
                self.stations[index].schedule.after_lost_port(started, REOPEN_EVERY);
                self.port_lost();
            }
            Err(ErrorKind::Timeout | ErrorKind::BadFrame) => {
                self.port_back();
                let neighbours = self.neighbours_of(index);
                self.stations[index].schedule.after_silence(started, neighbours);
                self.failed_at = Some(Instant::now());
            }
            _ => {
                self.port_back();
                self.stations[index].schedule.after_answer(started);
            }
        }
        let station = &mut self.stations[index];
        station.was_silent =
            station.schedule.is_dead() && !self.bus.has_spoken(&station.device.target);
        station.remaining = station.remaining.map(|count| count.saturating_sub(1));
        let record = station.device.record(readings);
        let record = station
            .survey
            .complete(&self.depth, record, &mut station.device, &mut self.bus, self.held_up)
            .await;
        let notice = station.device.take_notice(&self.bus);
        self.bus.let_others_in();
        let offered = Instant::now();
        for event in
            notice.map(Event::Notice).into_iter().chain([Event::Record(record.into(), data)])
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
        self.held_up += offered.elapsed();
        Some(())
    }

    async fn read(&mut self, index: usize) -> Result<(Vec<Reading>, Vec<u8>)> {
        let neighbours = self.neighbours_of(index);
        let Station { device, reader, schedule, lock_generation, .. } = &mut self.stations[index];
        let asked = Instant::now();
        let opened = self.bus.open(&device.target).await;
        self.held_up += asked.elapsed();
        opened?;
        if std::mem::replace(lock_generation, self.bus.lock_generation())
            != self.bus.lock_generation()
        {
            // Another command may have changed a unit, or this may be another device.
            reader.forget_units();
        }
        let brief = schedule
            .probe_wait(neighbours)
            .map(|brief| if self.bus.has_spoken(&device.target) { Duration::MAX } else { brief });
        let patience = Patience { brief, hurried: neighbours.any_alive(), wanted: &[] };
        match self.depth {
            Depth::Registers(read) => {
                Ok((Vec::new(), device.read_raw(&mut self.bus, read, patience).await?))
            }
            _ => {
                let mut readings = reader.read(device, &mut self.bus, patience).await?;
                // A server with one seat has made it queue again in mid-cycle.
                if std::mem::replace(lock_generation, self.bus.lock_generation())
                    != self.bus.lock_generation()
                {
                    reader.forget_units();
                    readings = reader.read(device, &mut self.bus, patience).await?;
                }
                Ok((readings, Vec::new()))
            }
        }
    }
}
