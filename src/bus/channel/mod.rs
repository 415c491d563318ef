//! A port that is opened when it is needed, held in turn with other processes, and opened again
//! when a gateway hangs up.

mod turns;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::ledger::{Ledger, Station};
use super::monitor::Monitor;
use super::tape::{self, Tape, Traffic};
use super::target::Target;
use crate::frame::Dialect;
use crate::transport::{Claim, Deadline, Lane, Line, Port, PortError, PortName};

/// A pause that outlasts the 16 ms for which a USB adapter holds bytes back.
pub const BURST_PAUSE: Duration = Duration::from_millis(25);
/// A server whose last client has just left may need a moment before it takes the next connection.
const RECONNECT_PAUSES: [Duration; 3] =
    [Duration::from_millis(20), Duration::from_millis(100), Duration::from_millis(400)];
/// How long one that takes a single client may go on counting the last holder as that.
const SLOW_TO_FREE: Duration = Duration::from_secs(3);
/// A connection that has ignored every request for this long is replaced.
const DEAF_AFTER: Duration = Duration::from_secs(30);

/// What a gateway does with its connection after a reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeepAlive {
    Unknown,
    StaysOpen,
    HangsUp,
}

pub enum Received {
    Bytes(usize),
    Deadline,
    HungUp,
}

pub struct Channel {
    pub port: Port,
    /// Declared before the claim, so that it is closed before the next process is let in.
    pub line: Option<Line>,
    claim: Option<Claim>,
    /// That of the device in hand.
    lane: Lane,
    /// While a change is under way.
    pub keeps_whole_line: bool,
    birth: Option<i64>,
    pub ledger: Ledger,
    pub monitor: Arc<Monitor>,
    pub tape: Tape,
    /// When the last byte, ours or anyone's, was on the line.
    pub busy_until: Instant,
    /// The pause that the last device to be asked needs after its reply.
    pub pause_after: Duration,
    /// Until when the reply to a request, ours or a killed process's, may be under way.
    pub awaited_until: Option<Instant>,
    /// How often the port has been claimed. Between two claims anything may have happened.
    pub claims: u64,
    pub connections: u64,
    pub keep_alive: KeepAlive,
    /// On the present connection.
    pub replies: u32,
    /// The devices that have answered a standard read with data, on time or not.
    pub gave_standard_data: HashSet<Station>,
    unanswered_since: Option<Instant>,
    /// When the last connection, of any process, was last known to be open.
    vacated_at: Option<Instant>,
    /// In this turn, a connection has ended before any reply.
    was_turned_away: bool,
    is_down: bool,
    warned: bool,
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.release();
    }
}

impl Channel {
    pub fn new(port: Port, monitor: Arc<Monitor>) -> Self {
        Self {
            ledger: Ledger { behind_gateway: port.name.is_gateway(), ..Ledger::default() },
            port,
            line: None,
            claim: None,
            lane: Lane::default(),
            keeps_whole_line: false,
            birth: None,
            monitor,
            tape: Tape::default(),
            busy_until: Instant::now(),
            pause_after: Duration::ZERO,
            awaited_until: None,
            claims: 0,
            connections: 0,
            keep_alive: KeepAlive::Unknown,
            replies: 0,
            gave_standard_data: HashSet::new(),
            unanswered_since: None,
            vacated_at: None,
            was_turned_away: false,
            is_down: false,
            warned: false,
        }
    }

    pub fn is_gateway(&self) -> bool {
        self.port.name.is_gateway()
    }

    pub fn is_modbus_tcp(&self) -> bool {
        matches!(self.port.name, PortName::ModbusTcp(_))
    }

    /// Whether a gateway that turns this process away may be doing so for the last holder's sake.
    pub fn may_be_freeing(&self) -> bool {
        self.is_gateway() && self.vacated_at.is_some_and(|at| at.elapsed() < SLOW_TO_FREE)
    }

    pub fn station(&self, target: &Target) -> Station {
        (
            Some(target.line.dialect()).filter(|_| !self.is_gateway()),
            target.quirks.sender(target.address),
        )
    }

    /// Of the bytes that arrive now.
    pub fn dialect(&self) -> Option<Dialect> {
        self.line.as_ref().map(|line| line.settings().dialect()).filter(|_| !self.is_gateway())
    }

    /// Opens the port if need be, and sets it to the target's line settings.
    pub async fn open(&mut self, target: &Target) -> Result<(), PortError> {
        if self.is_gateway()
            && self.unanswered_since.is_some_and(|since| since.elapsed() > DEAF_AFTER)
        {
            self.hang_up();
        }
        self.enter(target).await?;
        if self.line.is_none() {
            self.connect(target).await.inspect_err(|_| self.release())?;
            (self.connections, self.replies) = (self.connections + 1, 0);
        }
        let configured = self.line.as_mut().map_or(Ok(()), |line| line.configure(target.line));
        configured.inspect_err(|_| self.release())?;
        if let Some(mismatch) = self.line.as_ref().and_then(Line::mismatch).filter(|_| !self.warned)
        {
            tracing::warn!("{mismatch}");
            self.warned = true;
        }
        Ok(())
    }

    async fn connect(&mut self, target: &Target) -> Result<(), PortError> {
        let patience = target.connect_patience();
        if self.was_turned_away && self.may_lack_seat() {
            self.take_turn(&self.port.lanes(), patience).await?;
        }
        let connected = self.dial(target).await;
        if connected.is_err() && self.may_lack_seat() {
            self.take_turn(&self.port.lanes(), patience).await?;
            if self.may_be_freeing() {
                return self.dial(target).await;
            }
        }
        connected
    }

    async fn dial(&mut self, target: &Target) -> Result<(), PortError> {
        let patience = target.connect_patience();
        let Some(claim) = self.claim.take() else { return Ok(()) };
        // One that has just refused every try is down, and the caller sets the pace.
        let mut pauses = RECONNECT_PAUSES
            .iter()
            .take(if self.port.name.is_gateway() && !self.is_down { usize::MAX } else { 0 });
        loop {
            let (started, for_last_holder) = (Instant::now(), self.may_be_freeing());
            let pause = pauses.next().or(RECONNECT_PAUSES.last().filter(|_| for_last_holder));
            match (self.port.open(&claim, target.line, patience).await, pause) {
                (Err(_), Some(&pause)) if started.elapsed() < pause => {
                    tokio::time::sleep(pause).await
                }
                (opened, _) => {
                    (self.is_down, self.claim) = (opened.is_err(), Some(claim));
                    // Another command may have just ended.
                    self.busy_until = if self.connections == 0 || !self.port.name.is_gateway() {
                        Instant::now()
                    } else {
                        self.busy_until
                    };
                    return opened.map(|line| self.line = Some(line));
                }
            }
        }
    }

    /// Closes the connection, and keeps the turn.
    pub fn hang_up(&mut self) {
        self.tape.flush();
        (self.line, self.unanswered_since) = (None, None);
    }

    pub fn note_data(&mut self, from: Station, pdu: &[u8]) {
        self.gave_standard_data.extend(matches!(pdu.first(), Some(1..=4)).then_some(from));
    }

    pub fn count_reply(&mut self) {
        self.replies = self.replies.saturating_add(1);
        if self.replies > 1 {
            self.keep_alive = KeepAlive::StaysOpen;
        }
    }

    /// A serial port that fails is lost. A gateway's connection is simply opened again.
    fn failed(&mut self, error: PortError) -> Result<(), PortError> {
        tracing::debug!(%error, "closed");
        if !self.is_gateway() {
            self.release();
            return Err(error);
        }
        if self.replies == 1 && self.keep_alive == KeepAlive::Unknown {
            self.keep_alive = KeepAlive::HangsUp;
        }
        if self.replies == 0 {
            self.was_turned_away = true;
        } else if self.keep_alive == KeepAlive::HangsUp {
            self.vacated_at = Some(Instant::now());
        }
        self.hang_up();
        Ok(())
    }

    /// The request is in the ledger already, since a send that fails may still reach the device.
    pub async fn send(&mut self, traffic: Traffic, frame: &[u8]) -> Result<(), PortError> {
        self.tape.flush();
        tape::show(traffic, frame);
        self.monitor.sent();
        self.update_note();
        let Some(line) = &mut self.line else { return Ok(()) };
        let (started, wire_time) = (Instant::now(), line.settings().time_for(frame.len()));
        let sent = line.send(frame).await;
        self.busy_until = Instant::now().max(started + wire_time);
        self.unanswered_since.get_or_insert(started);
        sent.or_else(|error| self.failed(error))
    }

    /// Takes in one chunk. Safe to cancel.
    pub async fn receive(
        &mut self,
        into: &mut [u8],
        deadline: Deadline,
    ) -> Result<Received, PortError> {
        let (Deadline::Loose(at) | Deadline::Sharp(at)) = deadline;
        loop {
            let Some(line) = &mut self.line else { return Ok(Received::HungUp) };
            // Bytes that make no frame are shown as soon as they pause.
            let pause_ends = Instant::now() + BURST_PAUSE + line.settings().time_for(2);
            let shows_first = !self.tape.is_empty() && pause_ends < at;
            match line
                .receive(into, if shows_first { Deadline::Loose(pause_ends) } else { deadline })
                .await
            {
                Ok(0) if shows_first => self.tape.flush(),
                Ok(0) => return Ok(Received::Deadline),
                Ok(count) => {
                    self.busy_until = self.busy_until.max(Instant::now());
                    self.unanswered_since = None;
                    self.tape.push(&into[..count]);
                    return Ok(Received::Bytes(count));
                }
                Err(error) => self.failed(error)?,
            }
        }
    }
}
