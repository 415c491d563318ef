//! Doing what the machine says, on a real port and by the real clock.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::error::BusError;
use super::link::Link;
use super::machine::{Action, Heard, Input, Job, Machine, SecondMaster};
use super::monitor::Monitor;
use crate::frame::{LineSettings, MAX_FRAME};
use crate::transport::{Claim, Deadline, Line, Port, PortError, SpareHandle};

/// A terminal's input buffer holds no more.
const MOST_WAITING: usize = 4096;

/// A port, and what is known of the traffic on it. A lost port is closed at once, and opened
/// again by the next exchange.
pub struct Bus {
    pub(super) machine: Machine,
    pub(super) port: Port,
    /// Declared before the claim, so that it is closed before the next process is let in.
    pub(super) line: Option<Line>,
    pub(super) claim: Option<Claim>,
    /// Keeps DTR up while other processes have their turns.
    pub(super) spare: Option<SpareHandle>,
    pub(super) monitor: Arc<Monitor>,
    /// How often the port has been claimed.
    pub(super) lock_generation: u64,
    /// When another process last wanted the line.
    pub(super) wanted_at: Option<Instant>,
    /// How many frames have been handed to the port.
    pub(super) frames_sent: u64,
}

impl Drop for Bus {
    fn drop(&mut self) {
        self.close();
    }
}

impl Bus {
    pub fn new(port: Port, second_master: SecondMaster, monitor: Arc<Monitor>) -> Self {
        let link = (port.name.to_string(), Link::of(&port.name));
        Self {
            machine: Machine::new(Instant::now(), link, second_master, Arc::clone(&monitor)),
            port,
            line: None,
            claim: None,
            spare: None,
            monitor,
            lock_generation: 0,
            wanted_at: None,
            frames_sent: 0,
        }
    }

    pub(super) fn tell(&mut self, input: Input) -> Action {
        self.machine.handle(Instant::now(), input)
    }

    pub(super) async fn run(&mut self, job: Job) -> Result<Vec<u8>, BusError> {
        let (patience, sent_before) = (job.target.connect_patience(), self.frames_sent);
        let mut action = self.tell(Input::Start(job.into()));
        let result = loop {
            let next = match action {
                Action::Open(settings) => self.open_further(settings, patience).await,
                Action::HangUp => {
                    self.line = None;
                    Ok(self.tell(Input::ClosedByUs))
                }
                Action::Send(frame) => self.send(&frame).await,
                Action::Listen { until, coming } => self.listen(until, coming).await,
                Action::Done(result) => break result,
            };
            action = next.unwrap_or_else(|lost| Action::Done(Err(lost.into())));
        };
        match &result {
            // The port stays open, to hear when the other master has gone.
            Err(BusError::Port(PortError::OtherMaster(..) | PortError::Crowded(..))) => {
                self.update_note()
            }
            Err(BusError::Port(_)) => self.close(),
            _ if self.frames_sent > sent_before => self.update_note(),
            _ => {}
        }
        result
    }

    /// Listens until `deadline`, so that late replies, another master and a lost port are noticed
    /// when they happen. It keeps the line.
    pub async fn idle_until(&mut self, deadline: Instant) -> Result<Heard, PortError> {
        let mut action = self.tell(Input::Idle);
        while let Action::Listen { until, .. } = action {
            let listened = self.listen(Deadline::Loose(until.at().min(deadline)), 0).await;
            action = listened.inspect_err(|_| self.close())?;
            if Instant::now() >= deadline {
                break;
            }
        }
        Ok(self.machine.heard())
    }

    async fn open_further(
        &mut self,
        settings: LineSettings,
        patience: Duration,
    ) -> Result<Action, PortError> {
        let Some(claim) = &self.claim else { return self.take_turn(patience).await };
        if let Some(line) = &mut self.line {
            line.configure(settings)?;
            return Ok(self.tell(Input::Configured(settings)));
        }
        let mut line = match self.port.open(claim, settings, patience).await {
            Ok(line) => line,
            Err(refusal) => return Ok(self.tell(Input::Refused(refusal))),
        };
        let mut waiting = vec![0; MOST_WAITING];
        // If the port is lost already, the next listening finds that too.
        let count = line.receive(&mut waiting, Deadline::Loose(Instant::now())).await;
        (self.line, self.spare) = (Some(line), None);
        Ok(self.tell(Input::Opened(settings, &waiting[..count.unwrap_or_default()])))
    }

    async fn send(&mut self, frame: &[u8]) -> Result<Action, PortError> {
        self.update_note();
        self.frames_sent += 1;
        let Some(line) = &mut self.line else { return Ok(self.tell(Input::ClosedByPeer)) };
        match line.send(frame).await {
            Ok(()) => Ok(self.tell(Input::Sent)),
            Err(error) => self.lost(error),
        }
    }

    /// Safe to cancel.
    async fn listen(&mut self, until: Deadline, coming: usize) -> Result<Action, PortError> {
        let Some(line) = &mut self.line else {
            tokio::time::sleep_until(until.at()).await;
            return Ok(self.tell(Input::Deadline));
        };
        line.doze_through(coming).await;
        let mut chunk = [0; 2 * MAX_FRAME];
        match line.receive(&mut chunk, until).await {
            Ok(0) => Ok(self.tell(Input::Deadline)),
            Ok(count) => Ok(self.tell(Input::Bytes(&chunk[..count]))),
            Err(error) => self.lost(error),
        }
    }

    /// A serial port that fails is lost. A gateway's connection is simply opened again.
    fn lost(&mut self, error: PortError) -> Result<Action, PortError> {
        tracing::debug!(%error, "closed");
        self.line = None;
        if self.machine.link().is_network { Ok(self.tell(Input::ClosedByPeer)) } else { Err(error) }
    }
}
