//! Reading the devices of one bus on a schedule, for as long as it takes. Prints nothing.

mod schedule;
pub mod site;
#[cfg(test)]
mod tests;

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::bus::Bus;
use crate::device::{Device, Reader, Record};
use crate::error::{ErrorKind, Result};
use crate::profile::{PointId, Reading};
use schedule::{Company, Schedule};

/// How often a lost port is tried.
const REOPEN_EVERY: Duration = Duration::from_millis(250);

pub struct Job {
    pub device: Device,
    pub points: Vec<PointId>,
    pub interval: Duration,
}

#[derive(Debug)]
pub enum Event {
    Record(Record),
    /// For people, not for the pipeline.
    Notice(String),
}

struct Station {
    device: Device,
    reader: Reader,
    schedule: Schedule,
    /// Records still to give, if they are counted.
    remaining: Option<u64>,
}

pub struct Poller {
    bus: Bus,
    stations: Vec<Station>,
    /// When to try the port next, while it is lost.
    reopen_at: Option<Instant>,
    events: mpsc::Sender<Event>,
}

impl Poller {
    /// `count` is for each device.
    pub fn new(bus: Bus, jobs: Vec<Job>, count: Option<u64>, events: mpsc::Sender<Event>) -> Self {
        let now = Instant::now();
        let station = |job: Job| Station {
            reader: Reader::new(&job.device.profile, job.points),
            device: job.device,
            schedule: Schedule::new(now, job.interval),
            remaining: count,
        };
        Self { bus, stations: jobs.into_iter().map(station).collect(), reopen_at: None, events }
    }

    /// Until every count is reached, or nobody takes the events. A full channel holds it up.
    pub async fn run(mut self) -> Option<()> {
        loop {
            self.stations.retain(|station| station.remaining != Some(0));
            let due = |index: &usize| self.stations[*index].schedule.due();
            let next = (0..self.stations.len()).min_by_key(due)?;
            if self.wait_until(due(&next)).await {
                self.cycle(next).await?;
            }
        }
    }

    /// False if the port was lost or came back meanwhile, which can change who is next.
    async fn wait_until(&mut self, due: Instant) -> bool {
        let wake = self.reopen_at.map_or(due, |reopen| reopen.min(due));
        if wake > Instant::now() && self.bus.idle_until(wake).await.is_err() {
            self.port_lost();
            return false;
        }
        if self.reopen_at.is_none_or(|reopen| reopen > Instant::now()) || wake == due {
            return true;
        }
        let line =
            self.stations.first().map(|station| station.device.target.line).unwrap_or_default();
        match self.bus.open(line).await {
            Ok(()) => self.port_back(),
            Err(_) => self.port_lost(),
        }
        false
    }

    fn port_lost(&mut self) {
        self.reopen_at = Some(Instant::now() + REOPEN_EVERY);
        self.stations.iter_mut().for_each(|station| station.reader.forget_units());
    }

    fn port_back(&mut self) {
        if self.reopen_at.take().is_some() {
            self.stations.iter_mut().for_each(|station| station.schedule.forgive());
        }
    }

    fn company_of(&self, index: usize) -> Company {
        let others = self.stations.iter().enumerate().filter(|(other, _)| *other != index);
        Company::of(
            others.map(|(_, station)| &station.schedule),
            self.stations[index].remaining.is_some(),
        )
    }

    async fn cycle(&mut self, index: usize) -> Option<()> {
        let started = Instant::now();
        let readings = self.read(index).await;
        match readings.as_ref().map_err(crate::Error::kind) {
            Err(ErrorKind::Port) => {
                self.stations[index].schedule.after_lost_port(started, REOPEN_EVERY);
                self.port_lost();
            }
            Err(ErrorKind::Timeout | ErrorKind::BadFrame) => {
                self.port_back();
                let company = self.company_of(index);
                self.stations[index].schedule.after_silence(started, company);
                self.stations[index].device.doubt_crc_order();
            }
            _ => {
                self.port_back();
                self.stations[index].schedule.after_answer(started);
            }
        }
        let station = &mut self.stations[index];
        station.remaining = station.remaining.map(|count| count.saturating_sub(1));
        if let Some(notice) = station.device.take_notice() {
            self.events.send(Event::Notice(notice)).await.ok()?;
        }
        self.events.send(Event::Record(station.device.record(readings))).await.ok()
    }

    async fn read(&mut self, index: usize) -> Result<Vec<Reading>> {
        if self.stations[index].schedule.is_dead() {
            let company = self.company_of(index);
            let Station { device, schedule, .. } = &mut self.stations[index];
            let (timeout, retries) = (device.target.timeout, device.target.retries);
            device.target.timeout = schedule.probe_timeout(timeout, device.target.slowest, company);
            device.target.retries = 0;
            let pinged = device.ping(&mut self.bus).await;
            (device.target.timeout, device.target.retries) = (timeout, retries);
            // Damaged bytes are a sign of life, and worth the retries of a whole cycle.
            pinged.or_else(|error| {
                if error.kind() == ErrorKind::BadFrame { Ok(()) } else { Err(error) }
            })?;
        }
        let Station { device, reader, .. } = &mut self.stations[index];
        reader.read(device, &mut self.bus).await
    }
}
