//! When to leave the line to another process.

use std::time::Duration;

use tokio::time::Instant;

use super::master::Bus;
use super::target::Target;
use crate::transport::PortError;

/// How often a holder with nothing to do looks for others that wait.
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// For this long after another process wanted the line, it is left free whenever it is idle.
const CONTENTION_LASTS: Duration = Duration::from_secs(10);

impl Bus {
    /// As `idle_until`, but other processes get the line when they want it.
    pub async fn rest_until(&mut self, deadline: Instant) -> Result<(), PortError> {
        if self.is_contended() && deadline > Instant::now() + LOOK_EVERY {
            self.release();
        }
        while Instant::now() < deadline {
            self.let_others_in();
            let shared = self.link.channel.is_wanted().is_some();
            self.idle_until(if shared {
                deadline.min(Instant::now() + LOOK_EVERY)
            } else {
                deadline
            })
            .await?;
        }
        Ok(())
    }

    /// Whether another process has wanted the line of late.
    pub fn is_contended(&self) -> bool {
        self.wanted_at.is_some_and(|at| at.elapsed() < CONTENTION_LASTS)
    }

    pub fn is_wanted(&self) -> bool {
        self.link.channel.is_wanted() == Some(true)
    }

    /// From the next exchange until `let_others_in`, keeps other processes off every unit of a
    /// Modbus TCP server. Their requests would queue between a read and the write that rests on it.
    pub fn keep_whole_line(&mut self) {
        self.link.channel.keeps_whole_line = true;
    }

    /// Opens the port and keeps the whole line. `None`, with no part of it kept, if the turn takes
    /// longer than `wait` to come.
    pub async fn open_whole_within(
        &mut self,
        target: &Target,
        wait: Duration,
    ) -> Option<Result<(), PortError>> {
        self.keep_whole_line();
        let channel = &mut self.link.channel;
        let entered = tokio::time::timeout(wait, channel.enter(target)).await;
        channel.monitor.set_waiting_for(None);
        Some(match entered.ok()? {
            Ok(()) => self.open(target).await,
            failed => failed,
        })
    }

    /// Hands the line to a process that waits for it, if there is one. The next exchange queues.
    pub fn let_others_in(&mut self) {
        self.link.channel.keeps_whole_line = false;
        if self.is_wanted() {
            self.wanted_at = Some(Instant::now());
            self.release();
        }
    }

    /// Leaves the line free until the next exchange.
    pub fn release(&mut self) {
        if self.link.channel.is_wanted().is_some() {
            self.link.channel.release();
        }
    }

    /// It changes whenever the port has been out of this process's hands.
    pub fn tenure(&self) -> u64 {
        self.link.channel.claims
    }
}
