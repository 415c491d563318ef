//! The order of work on one line.
//!
//! Among devices that answer, the earliest deadline goes first. A retry, or a probe of a dead device,
//! waits behind them. Once one device has timed out, further tries are brief for a while, so
//! that many devices which die together cost little more than one timeout.

use std::time::Duration;

use tokio::time::Instant;

use super::backoff::LONGEST_BACKOFF;
use crate::bus::{Bus, Target, USUAL_REPLY};

/// On a line that is never idle, a retry goes ahead of other work after waiting this long.
pub const RETRY_WAITS: Duration = Duration::from_millis(500);
/// The timeout of a brief try. The bus raises it to twice the device's slowest reply.
const BRIEF: Duration = Duration::from_millis(40);
/// The least for a device that has never replied.
pub const BRIEF_IF_UNKNOWN: Duration = Duration::from_millis(100);
/// A Modbus TCP gateway that took this long to give up has made the retries already.
const GATEWAY_RETRIED: Duration = Duration::from_secs(1);
/// A read whose device needs a time of quiet looks again this often, for as long as that can take.
const QUIET_CHECK_EVERY: Duration = Duration::from_millis(200);
pub const LONGEST_QUIET: Duration = Duration::from_secs(7);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Answering,
    /// This many tries of the present read have failed.
    Retrying(u32),
    Dead,
}

#[derive(Debug)]
pub struct Task<T> {
    pub item: T,
    pub standing: Standing,
    /// It may begin then, and should have by its deadline.
    pub due: Instant,
    pub deadline: Instant,
    pub timeout: Duration,
}

/// A task whose turn it is.
#[derive(Debug)]
pub struct Turn<T> {
    pub task: Task<T>,
    is_brief: bool,
}

/// A try that got no usable reply.
#[derive(Debug, Clone, Copy)]
pub struct Failure {
    /// How long it held the line.
    pub cost: Duration,
    pub since_first_try: Duration,
    /// The device is there, but a late reply must be ruled out first. That costs no retry.
    pub needs_quiet: bool,
}

impl<T> Turn<T> {
    pub fn is_retry(&self) -> bool {
        matches!(self.task.standing, Standing::Retrying(_))
    }

    pub fn earlier_tries(&self) -> u32 {
        if let Standing::Retrying(tries) = self.task.standing { tries } else { 0 }
    }

    /// The timeout of its one try, if others use the line. A device whose last reply came late gets
    /// its whole timeout. One that has never replied may be as slow as any: a late reply would spoil
    /// the next device's try.
    pub fn timeout(&self, bus: &Bus, target: &Target) -> Duration {
        let is_slow = self.task.standing != Standing::Answering && bus.has_spoken(target);
        match (bus.replied_at(target), self.task.standing) {
            _ if !self.is_brief || is_slow => self.task.timeout,
            (Some(_), _) => BRIEF,
            (None, Standing::Answering) => USUAL_REPLY.max(bus.slowest_of_all() * 2),
            (None, _) => BRIEF_IF_UNKNOWN.max(bus.slowest_of_all() * 2),
        }
    }

    /// Its standing for another try and the pause before that, if it gets one.
    pub fn retry(
        &self,
        bus: &Bus,
        target: &Target,
        failure: Failure,
    ) -> Option<(Standing, Duration)> {
        if failure.needs_quiet && failure.since_first_try < LONGEST_QUIET {
            return Some((Standing::Retrying(self.earlier_tries()), QUIET_CHECK_EVERY));
        }
        let is_futile = self.task.standing == Standing::Dead
            || bus.is_modbus_tcp() && failure.cost > GATEWAY_RETRIED;
        let tries = self.earlier_tries() + 1;
        (!is_futile && tries <= target.retries.into())
            .then_some((Standing::Retrying(tries), Duration::ZERO))
    }
}

#[derive(Debug)]
pub struct Queue<T> {
    /// Each with the time that it has lost to others' failures while it was due.
    tasks: Vec<(Task<T>, Duration)>,
    /// When a device that was not known to be dead last failed.
    failed_at: Option<Instant>,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { tasks: Vec::new(), failed_at: None }
    }
}

impl<T> Queue<T> {
    pub fn push(&mut self, task: Task<T>) {
        self.tasks.push((task, Duration::ZERO));
    }

    pub fn tasks(&self) -> impl Iterator<Item = &Task<T>> {
        self.tasks.iter().map(|(task, _)| task)
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.tasks().map(|task| task.due).min()
    }

    /// Makes the tasks that `is_meant` due now.
    pub fn hasten(&mut self, now: Instant, mut is_meant: impl FnMut(&Task<T>) -> bool) {
        for (task, _) in self.tasks.iter_mut().filter(|(task, _)| is_meant(task)) {
            task.due = task.due.min(now);
        }
    }

    pub fn remove(&mut self, is_meant: impl Fn(&Task<T>) -> bool) -> Vec<T> {
        self.tasks.extract_if(.., |(task, _)| is_meant(task)).map(|(task, _)| task.item).collect()
    }

    pub fn pop(&mut self, now: Instant) -> Option<Turn<T>> {
        let due = || self.tasks.iter().enumerate().filter(|(_, (task, _))| task.due <= now);
        let healthy = || due().filter(|(_, (task, _))| task.standing == Standing::Answering);
        let most_lost = healthy().map(|(_, (_, lost))| *lost).max();
        let failing = due().filter(|(_, (task, _))| task.standing != Standing::Answering);
        // It goes before healthy work only if that has lost little so far, so that a whole timeout
        // on top still leaves it late by little more than one.
        let failing = failing.min_by_key(|(_, (task, _))| task.due).filter(|(_, (task, _))| {
            most_lost.is_none_or(|lost| now >= task.due + RETRY_WAITS && lost <= task.timeout / 4)
        });
        let (index, _) =
            failing.or_else(|| healthy().min_by_key(|(_, (task, _))| task.deadline))?;
        let (task, _) = self.tasks.remove(index);
        let is_brief = task.standing != Standing::Answering
            || self.failed_at.is_some_and(|at| now < at + LONGEST_BACKOFF);
        Some(Turn { task, is_brief })
    }

    /// A try of a task in this `standing` got no reply, and held the line from `started` until `now`.
    pub fn note_failure(&mut self, standing: Standing, started: Instant, now: Instant) {
        if standing != Standing::Dead {
            self.failed_at = Some(now);
        }
        for (task, lost) in &mut self.tasks {
            *lost += now.saturating_duration_since(task.due.max(started));
        }
    }
}
