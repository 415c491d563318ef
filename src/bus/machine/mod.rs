//! The bus as a state machine: the time and an input go in, and the next action comes out.

mod arrivals;
mod company;
mod connection;
mod extra_replies;
mod job;
mod learned;
mod ledger;
mod policy;
mod queries;
mod sending;
mod tries;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

pub use company::{Change, SecondMaster};
pub use job::{Heard, Job, Mode, Patience};
pub use learned::LastWrite;

use super::error::{BusError, ReplyError};
use super::link::Link;
use super::monitor::Monitor;
use super::target::Crc;
use super::timing::{CHECK_EVERY, MEMORY, QUIET, SLOW_TO_FREE, USUAL_REPLY};
use super::wall_clock;
use super::wire::{Tcp, Wire};
use crate::frame::LineSettings;
use crate::transport::{Deadline, PortError};
use company::Company;
use connection::Connection;
use job::{Ending, Exchange, Lookalikes};
use learned::Learned;
use ledger::{Asker, Debts, Ledger, Station, Status};
use policy::Step;

/// Enough for a gateway's retries and a queue of stale replies to drain.
const FREE_STEPS: u32 = 10;

pub enum Input<'a> {
    /// Either of these two ends any job that was left midway.
    Start(Box<Job>),
    Idle,
    Change(Change),
    /// This process has the line now, and this is what its last holder left.
    Turn(Option<Note>),
    /// With the bytes that were waiting in it.
    Opened(LineSettings, &'a [u8]),
    Configured(LineSettings),
    Refused(PortError),
    Sent,
    Bytes(&'a [u8]),
    /// The deadline has come, and no byte is waiting.
    Deadline,
    ClosedByPeer,
    ClosedByUs,
}

#[derive(Debug)]
pub enum Action {
    /// Get a turn, open the port, or change its settings: whichever comes first and is not done.
    Open(LineSettings),
    HangUp,
    Send(Vec<u8>),
    /// `coming` bytes are known to be on their way, and need not each wake the process.
    Listen {
        until: Deadline,
        coming: usize,
    },
    /// The reply's PDU, which is empty for a job that has none.
    Done(Result<Vec<u8>, BusError>),
}

/// What one process tells the next on the same port. A command that gives up, or is killed, may be
/// followed at once by another, which would otherwise take the late reply for its own.
#[derive(Serialize, Deserialize)]
pub struct Note {
    debts: Debts,
    pause_after: Duration,
    #[serde(with = "wall_clock")]
    awaited_until: Instant,
    #[serde(with = "wall_clock")]
    retry_until: Instant,
    other_master: bool,
}

pub struct Machine {
    port_name: String,
    link: Link,
    wire: Wire,
    ledger: Ledger,
    /// By the address that is asked.
    units: HashMap<Station, Learned>,
    connection: Connection,
    company: Company,
    exchange: Option<Exchange>,
    /// Since the last job began.
    heard: Heard,
    monitor: Arc<Monitor>,
    askers: u64,
    /// When the last byte, ours or anyone's, was on the line.
    busy_until: Instant,
    /// The pause that the last device to be asked needs after its reply.
    pause_after: Duration,
    /// Until when a reply may be under way: to us, to a killed process or to another master.
    awaited_until: Instant,
}

impl Machine {
    pub fn new(
        now: Instant,
        (port_name, link): (String, Link),
        second_master: SecondMaster,
        monitor: Arc<Monitor>,
    ) -> Self {
        Self {
            port_name,
            link,
            wire: if link.carries_rtu {
                Wire::Rtu(Box::default())
            } else {
                Wire::Tcp(Tcp::default())
            },
            ledger: Ledger::default(),
            units: HashMap::new(),
            connection: Connection::default(),
            company: Company::new(link.overhears, second_master),
            exchange: None,
            heard: Heard::default(),
            monitor,
            askers: 0,
            busy_until: now,
            pause_after: Duration::ZERO,
            awaited_until: now,
        }
    }

    /// With no job, the action is always to listen.
    pub fn handle(&mut self, now: Instant, input: Input) -> Action {
        let is_drained = matches!(input, Input::Deadline);
        match input {
            Input::Start(job) => self.start(now, *job),
            Input::Idle => (self.exchange, self.heard) = (None, Heard::default()),
            Input::Change(change) => self.company.change = change,
            Input::Turn(note) => self.begin_turn(now, note),
            Input::Opened(settings, waiting) => {
                self.connection.opened(now, settings);
                self.company.expect_leftovers_until(now);
                if !waiting.is_empty() || !self.link.is_network {
                    self.take_in(now, waiting);
                    self.flush(now);
                }
            }
            Input::Configured(settings) => {
                self.flush(now);
                self.connection.open.iter_mut().for_each(|open| open.0 = settings);
            }
            Input::Refused(error) => {
                let retry_until = self.connection.retry_until.get_or_insert(now + USUAL_REPLY * 2);
                match &mut self.exchange {
                    Some(exchange) if self.link.is_network && now < *retry_until => {
                        exchange.resume_at = now + CHECK_EVERY;
                    }
                    _ => return self.finish(now, Err(error.into())),
                }
            }
            Input::Sent => self.busy_until = self.busy_until.max(now),
            Input::Bytes(bytes) => self.take_in(now, bytes),
            Input::Deadline if self.sorts_at().is_some_and(|at| at <= now) => self.flush(now),
            Input::Deadline => {}
            Input::ClosedByPeer => self.closed_by_peer(now),
            Input::ClosedByUs => {
                self.flush(now);
                self.connection.open = None;
            }
        }
        self.advance(now, is_drained)
    }

    fn start(&mut self, now: Instant, job: Job) {
        let station = self.station(&job.target);
        let asker = self.asker_to_share(now, &job).unwrap_or_else(|| self.new_asker());
        let (lookalikes, tries_left) = match (job.mode, job.brief) {
            (Mode::Read, None) => (Lookalikes::SameShape, self.all_tries(&job.target)),
            (Mode::Read, Some(_)) => (Lookalikes::SameShape, self.crc_orders(&job.target)),
            (Mode::Probe, _) => (Lookalikes::SameShape, 1),
            _ => (Lookalikes::SameFunction, self.all_tries(&job.target)),
        };
        // Behind Modbus TCP, a fence that is ignored takes the gateway's retries too.
        let fences = if self.link.carries_rtu { job.target.retries.max(2).into() } else { 1 };
        let learned = self.units.entry((station.0, job.target.address)).or_default();
        learned.was_probed |= job.mode == Mode::Probe;
        learned.is_retried |= job.target.gateway_timeout.is_some();
        self.heard = Heard::default();
        self.exchange = Some(Exchange {
            station,
            asker,
            started: now,
            resume_at: now,
            wants_line_since: None,
            lookalikes,
            awaited: None,
            reply: None,
            worst: ReplyError::Silence,
            last: None,
            sent: 0,
            tries_left,
            fences_left: fences * self.crc_orders(&job.target),
            free_steps_left: FREE_STEPS,
            unanswered: 0,
            had_quiet: false,
            job,
        });
    }

    /// A read may take the reply to the job before it, if that was the same read: either as the
    /// caller's retry of it, or because all that can still come is the reply to a gateway's retry.
    fn asker_to_share(&self, now: Instant, job: &Job) -> Option<Asker> {
        let (request, asker) = self.learned(&job.target).last_request.as_ref()?;
        let newest = self.ledger.open(now, self.station(&job.target)).next_back()?;
        let is_retry = job.earlier_tries > 0 && now < newest.due + QUIET;
        let is_same = (job.mode, &job.request, newest.asker) == (Mode::Read, request, *asker);
        (is_same && (is_retry || newest.status == Status::Answered)).then_some(*asker)
    }

    fn new_asker(&mut self) -> Asker {
        self.askers += 1;
        Asker::Us(self.askers)
    }

    /// Every holder has kept the note up, so it replaces what this process knew.
    fn begin_turn(&mut self, now: Instant, note: Option<Note>) {
        // Another command may have just ended, and it may be another adapter now.
        self.busy_until = now;
        if let Wire::Rtu(rtu) = &mut self.wire {
            **rtu = Default::default();
        }
        self.company.begin_turn(now);
        let Some(note) = note else { return };
        self.ledger = Ledger::from_debts(note.debts);
        (self.pause_after, self.awaited_until) = (note.pause_after.min(QUIET), note.awaited_until);
        self.connection.retry_until =
            self.connection.retry_until.max(Some(note.retry_until).filter(|at| *at > now));
        self.company.expect_leftovers_until(note.awaited_until);
        if note.other_master {
            self.company.suspect(now);
        }
    }

    pub fn note(&self, now: Instant) -> Note {
        let retry_until = self.connection.open.map(|_| now + SLOW_TO_FREE);
        Note {
            debts: self.ledger.debts(now),
            pause_after: self.pause_after,
            awaited_until: self.awaited_until,
            retry_until: retry_until.or(self.connection.retry_until).unwrap_or(now),
            other_master: self.company.is_likely(now),
        }
    }

    fn closed_by_peer(&mut self, now: Instant) {
        self.flush(now);
        self.connection.closed_by_peer();
        let is_turned_away = self.connection.replies == 0;
        match &mut self.exchange {
            Some(Exchange { awaited: Some(awaited), .. }) => {
                awaited.note(ReplyError::HungUp, Ending::Now)
            }
            Some(exchange) if is_turned_away => {
                exchange.resume_at = now + USUAL_REPLY;
                if self.connection.may_be_at_limit(now) && exchange.free_steps_left > 0 {
                    exchange.free_steps_left -= 1;
                } else {
                    exchange.fail_unsent(ReplyError::HungUp);
                }
            }
            _ => {}
        }
    }

    /// A frame goes out only when `is_drained`, so that no byte that came before it is unread.
    fn advance(&mut self, now: Instant, is_drained: bool) -> Action {
        if let Some(listen) = self.await_reply(now, is_drained) {
            return listen;
        }
        while let Some(mut exchange) = self.exchange.take() {
            let step = match self.company.forbids(now, &exchange.job) {
                // A write that has been sent is judged by what came of it.
                Some(_) if exchange.job.mode != Mode::Write || exchange.sent == 0 => {
                    Step::Fail(ReplyError::OtherMaster)
                }
                _ => self.next_step(now, &exchange),
            };
            if exchange.last.is_some()
                || !matches!(step, Step::Send(job::Purpose::Request) | Step::Succeed)
            {
                tracing::debug!(?step, "next");
            }
            let action = match step {
                Step::Send(purpose) => {
                    self.send_when_ready(now, is_drained, &mut exchange, purpose)
                }
                Step::ListenUntil(until) => {
                    exchange.wants_line_since = None;
                    Some(self.listen(Deadline::Loose(until)))
                }
                Step::WriteOff => {
                    self.ledger.write_off(exchange.station, |owed| {
                        exchange.is_in_the_way(&owed.reply.shape)
                    });
                    exchange.had_quiet = true;
                    None
                }
                Step::Succeed | Step::Fail(_) => {
                    let result = self.conclude(now, exchange, step);
                    return self.finish(now, result);
                }
            };
            self.exchange = Some(exchange);
            if let Some(action) = action {
                return action;
            }
        }
        self.listen(Deadline::Loose(now + MEMORY))
    }

    fn conclude(
        &mut self,
        now: Instant,
        exchange: Exchange,
        step: Step,
    ) -> Result<Vec<u8>, BusError> {
        let (has_shown_life, name) = (exchange.has_shown_life(), self.port_name.clone());
        let Exchange { job, station, asker, sent, reply, .. } = exchange;
        if job.mode == Mode::Open {
            return self
                .connection
                .open
                .map(|_| Vec::new())
                .ok_or(PortError::TurnedAway(name).into());
        }
        let learned = self.units.entry((station.0, job.target.address)).or_default();
        learned.last_request = Some((job.request.clone(), asker));
        match step {
            Step::Fail(ReplyError::HungUp) if job.mode != Mode::Probe => {
                Err(PortError::TurnedAway(name).into())
            }
            Step::Fail(ReplyError::OtherMaster) if self.company.heard(now).is_some() => {
                let heard = self.company.heard(now).unwrap_or_default();
                let kind = if self.company.unwelcome(now).is_some() {
                    PortError::OtherMaster
                } else {
                    PortError::Crowded
                };
                Err(kind(name, heard.into()).into())
            }
            Step::Fail(reply_error) => {
                // After a silence it may be another device, with the other CRC order.
                let doubted = learned.crc.filter(|_| !has_shown_life && job.mode != Mode::Write);
                learned.crc = doubted.map(|crc| Crc::Trying(crc.order())).or(learned.crc);
                Err(BusError::NoReply {
                    reply_error,
                    tries: job.earlier_tries + sent,
                    request: job.request,
                })
            }
            _ => {
                let Some((reply, at)) = reply else { return Ok(Vec::new()) };
                // No read on a converter is fresher than its confirmation, so its age counts from then.
                let at = if self.company.needs_confirming(at, &job) {
                    *self.company.confirmed_at.insert(now)
                } else {
                    at
                };
                learned.replied_at = Some(at);
                Ok(reply)
            }
        }
    }

    fn finish(&mut self, now: Instant, result: Result<Vec<u8>, BusError>) -> Action {
        self.exchange = None;
        if result.is_err() {
            self.flush(now);
        }
        Action::Done(result)
    }

    /// Also wakes when the line has paused after bytes that are still to be sorted.
    fn listen(&self, until: Deadline) -> Action {
        let until = self.sorts_at().filter(|at| *at < until.at()).map_or(until, Deadline::Loose);
        Action::Listen { until, coming: 0 }
    }
}
