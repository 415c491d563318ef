//! Getting a turn, with the note of the last holder, and leaving one for the next.

use std::time::Duration;

use tokio::time::Instant;

use super::Channel;
use crate::bus::handover::Handover;
use crate::bus::target::Target;
use crate::transport::{Claim, Lane, PortError};

impl Channel {
    /// Of Modbus TCP: whether another process, at another unit, may have the server's only connection.
    /// It closes that if this one asks for every lane.
    pub(super) fn may_lack_seat(&self) -> bool {
        let lacks = |claim: &Claim| !self.port.lanes().into_iter().all(|lane| claim.has(lane));
        self.claim.as_ref().is_some_and(lacks)
    }

    /// Gets the lanes that `target` needs, within the present turn if they are free. Safe to cancel.
    pub async fn enter(&mut self, target: &Target) -> Result<(), PortError> {
        self.lane = self.port.lane_of(self.station(target).1);
        let whole = self.keeps_whole_line || target.needs_whole_line;
        let lanes = if whole { self.port.lanes() } else { vec![self.lane] };
        for &lane in &lanes {
            let is_in = match &mut self.claim {
                Some(claim) if claim.has(lane) => continue,
                Some(claim) => self.port.widen(claim, lane).await,
                None => false,
            };
            if !is_in {
                return self.take_turn(&lanes, target.connect_patience()).await;
            }
            self.busy_until = self.busy_until.max(Instant::now());
            self.inherit(lane);
        }
        Ok(())
    }

    /// Gives up what it holds first, so that no two processes wait for each other.
    pub(super) async fn take_turn(
        &mut self,
        lanes: &[Lane],
        patience: Duration,
    ) -> Result<(), PortError> {
        self.release();
        let on_wait = |holder: &str| self.monitor.set_waiting_for(Some(holder));
        let claimed = self.port.claim(lanes, patience, on_wait).await;
        self.monitor.set_waiting_for(None);
        self.claim = Some(claimed?);
        (self.claims, self.birth, self.busy_until) =
            (self.claims + 1, self.port.birth(), Instant::now());
        (self.was_turned_away, self.vacated_at) = (false, None);
        lanes.iter().for_each(|&lane| self.inherit(lane));
        Ok(())
    }

    fn inherit(&mut self, lane: Lane) {
        let note = self.claim.as_ref().and_then(|claim| claim.turn(lane)?.note());
        let note = note.and_then(|note| serde_json::from_str::<Handover>(&note).ok());
        let Some(note) = note.filter(|note| note.birth == self.birth) else { return };
        self.vacated_at = self.vacated_at.max(note.connected_at());
        if lane == self.lane {
            (self.pause_after, self.awaited_until) = (note.pause(), note.awaited_until());
        }
        note.pass_to(&mut self.ledger, |address| self.port.lane_of(address) == lane);
    }

    /// Keeps the note for the next holder true, in case this process is killed.
    pub fn update_note(&self) {
        self.update_notes(|lane| lane == self.lane);
    }

    fn update_notes(&self, is_meant: impl Fn(Lane) -> bool) {
        let connected_at = self.line.as_ref().map(|_| Instant::now()).or(self.vacated_at);
        for (lane, turn) in
            self.claim.iter().flat_map(Claim::turns).filter(|(lane, _)| is_meant(*lane))
        {
            let covers = |address| self.port.lane_of(address) == lane;
            let note = Handover::new(
                &self.ledger,
                covers,
                self.birth,
                self.pause_after,
                self.awaited_until,
            );
            let note = note.last_connected(connected_at);
            turn.leave_note(&serde_json::to_string(&note).unwrap_or_default());
        }
    }

    /// Closes the port, and lets the next process have it.
    pub fn release(&mut self) {
        self.update_notes(|_| true);
        self.hang_up();
        self.claim = None;
    }

    /// `None` if this process holds no turn that another could want.
    pub fn is_wanted(&self) -> Option<bool> {
        let turns = self.claim.as_ref()?.turns();
        turns.map(|(_, turn)| turn.is_wanted() || !turn.is_in_place()).max()
    }
}
