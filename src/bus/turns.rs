//! Taking turns with other processes: getting the line, and when to leave it to them.

use std::time::Duration;

use tokio::time::Instant;

use super::driver::Bus;
use super::machine::{Action, Change, Input, Note};
use super::target::Target;
use super::timing::{CHECK_EVERY, GONE_AFTER};
use crate::transport::{Claim, Line, PortError};

impl Bus {
    /// Safe to cancel.
    pub(super) async fn take_turn(&mut self, patience: Duration) -> Result<Action, PortError> {
        let on_wait = |holder: &str| self.monitor.set_waiting_for(Some(holder));
        let claimed = self.port.claim(patience, on_wait).await;
        self.monitor.set_waiting_for(None);
        let note = self.claim.insert(claimed?).note();
        self.lock_generation += 1;
        Ok(self.tell(Input::Turn(note.and_then(|note| serde_json::from_str::<Note>(&note).ok()))))
    }

    /// Keeps the note for the next holder true, in case this process is killed.
    pub(super) fn update_note(&self) {
        let note = || serde_json::to_string(&self.machine.note(Instant::now())).unwrap_or_default();
        self.claim.iter().for_each(|claim| claim.leave_note(note));
    }

    /// Closes the port, and lets the next process have it.
    pub(super) fn close(&mut self) {
        self.tell(Input::Idle);
        self.update_note();
        self.tell(Input::ClosedByUs);
        (self.line, self.spare) = (None, None);
        self.claim = None;
    }

    /// Leaves the line free until the next exchange.
    pub fn release(&mut self) {
        if self.claim.as_ref().is_some_and(Claim::is_shared) {
            let spare = self.line.as_ref().and_then(Line::spare_handle);
            self.close();
            self.spare = spare;
        }
    }

    /// Ends any change, and hands the line to a process that waits for it, if there is one.
    pub fn let_others_in(&mut self) {
        self.tell(Input::Idle);
        self.tell(Input::Change(Change::None));
        if self.is_wanted() {
            self.wanted_at = Some(Instant::now());
            self.release();
        }
    }

    /// As `idle_until`, but other processes get the line when they want it.
    pub async fn rest_until(&mut self, deadline: Instant) -> Result<(), PortError> {
        if self.is_contended() && deadline > Instant::now() + CHECK_EVERY {
            self.release();
        }
        while Instant::now() < deadline {
            self.let_others_in();
            // A handle on an unplugged adapter would keep its name from it when it returns.
            self.spare.take_if(|spare| spare.is_gone());
            let must_check =
                self.spare.is_some() || self.claim.as_ref().is_some_and(Claim::is_shared);
            let next_check = if must_check { Instant::now() + CHECK_EVERY } else { deadline };
            self.idle_until(deadline.min(next_check)).await?;
        }
        Ok(())
    }

    /// Whether another process has wanted the line of late.
    pub fn is_contended(&self) -> bool {
        self.wanted_at.is_some_and(|at| at.elapsed() < GONE_AFTER)
    }

    pub fn is_wanted(&self) -> bool {
        self.claim.as_ref().is_some_and(Claim::is_wanted)
    }

    /// Opens the port. `None` if the turn takes longer than `wait` to come.
    pub async fn open_within(
        &mut self,
        target: &Target,
        wait: Duration,
    ) -> Option<Result<(), PortError>> {
        if self.claim.is_none() {
            let turn = tokio::time::timeout(wait, self.take_turn(target.connect_patience())).await;
            self.monitor.set_waiting_for(None);
            if let Err(held) = turn.ok()? {
                return Some(Err(held));
            }
        }
        Some(self.open(target).await)
    }

    /// It changes whenever the port has been out of this process's hands.
    pub fn lock_generation(&self) -> u64 {
        self.lock_generation
    }
}
