//! The bus as the layers above it use it: reads, writes and probes, and what it has learned.

use std::time::Duration;

use tokio::time::Instant;
use tracing::Instrument;

use super::driver::Bus;
use super::error::{BusError, ReplyError, UnexpectedReply, WriteError};
use super::machine::{Change, Heard, Input, Job, LastWrite, Mode, Patience};
use super::target::{Crc, Target};
use super::timing::FRESH_FOR;
use crate::frame::{self, Address, Exception, Request, Span};
use crate::transport::{PortError, PortName};

/// The bytes of a fence and its reply.
const SHORT_EXCHANGE: usize = 32;

/// Whether a write goes out to a device that has stopped answering reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    IfAnswering,
    /// The same, and without sitting out the time of quiet.
    IfAnsweringNow,
    /// For a commit, which also goes out beside another master.
    Regardless,
    /// `clear_way` has just been called for it.
    WayIsClear,
}

impl Bus {
    pub fn port(&self) -> &PortName {
        &self.port.name
    }

    pub fn is_modbus_tcp(&self) -> bool {
        !self.machine.link().carries_rtu
    }

    async fn run_traced(&mut self, job: Job) -> Result<Vec<u8>, BusError> {
        let (address, request) = (job.target.address.0, job.request.clone());
        let span = match job.mode {
            Mode::Read | Mode::Probe => {
                tracing::debug_span!("read", address, request = request.pdu())
            }
            _ => tracing::debug_span!("write", address, request = request.pdu()),
        };
        let reply = self.run(job).instrument(span).await?;
        Exception::in_reply(&reply).map_or(Ok(reply), |code| Err(BusError::Refused(code, request)))
    }

    /// Waits for this process's turn, and opens the port. Does nothing if it is open.
    pub async fn open(&mut self, target: &Target) -> Result<(), PortError> {
        let job = Job::new(Mode::Open, target, &target.ping_request(), Patience::default());
        if let Err(BusError::Port(error)) = self.run(job).await { Err(error) } else { Ok(()) }
    }

    /// The data in `span`.
    pub async fn read(
        &mut self,
        target: &Target,
        span: Span,
        patience: Patience<'_>,
    ) -> Result<Vec<u8>, BusError> {
        Ok(span.data_in(&self.ask(target, &target.read_request(span), patience).await?))
    }

    /// The reply to a request that is safe to repeat.
    pub async fn ask(
        &mut self,
        target: &Target,
        request: &Request,
        patience: Patience<'_>,
    ) -> Result<Vec<u8>, BusError> {
        self.run_traced(Job::new(Mode::Read, target, request, patience)).await
    }

    /// The shortest proof that the device is there. A refusal is one too.
    pub async fn ping(&mut self, target: &Target) -> Result<(), BusError> {
        match self.ask(target, &target.ping_request(), Patience::default()).await {
            Ok(_) | Err(BusError::Refused(..)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Sends a read once and tells who was heard from, without trusting any data.
    pub async fn probe(&mut self, target: &Target, request: &Request) -> Result<Heard, PortError> {
        let error = match self
            .run_traced(Job::new(Mode::Probe, target, request, Patience::default()))
            .await
        {
            Err(BusError::Port(lost)) => return Err(lost),
            Err(BusError::NoReply { reply_error, .. }) => reply_error,
            _ => return Ok(self.machine.heard()),
        };
        let mut heard = self.machine.heard();
        match &error {
            ReplyError::Late => heard.lags = true,
            ReplyError::NeverQuiet | ReplyError::BadCrc => heard.garbled = true,
            ReplyError::OtherAddress(frame) if !request.shape().is_answered_by(&frame.pdu) => {}
            ReplyError::OtherAddress(_)
            | ReplyError::OtherTransaction(..)
            | ReplyError::BadHeader(_) => {
                (heard.garbled, heard.misfit) = (false, Some(error));
            }
            ReplyError::WrongShape(_) => heard = heard.with_sign_of(target),
            ReplyError::OnlyEcho if self.machine.echo_is_unknown() => {
                heard = heard.with_sign_of(target)
            }
            _ => {}
        }
        Ok(heard)
    }

    /// Until `let_others_in`, reads are those of a change: the line is listened to before them,
    /// and once a write is out they go on beside another master.
    pub fn begin_change(&mut self) {
        self.tell(Input::Idle);
        self.tell(Input::Change(Change::Preparing));
    }

    /// Sends the reads that must go before `request`, for its reply to be told from others.
    pub async fn clear_way(
        &mut self,
        target: &Target,
        request: &Request,
        urgency: Urgency,
    ) -> Result<(), BusError> {
        if urgency == Urgency::WayIsClear {
            return Ok(());
        }
        let patience = Patience { hurried: urgency != Urgency::IfAnswering, ..Patience::default() };
        let is_commit = urgency == Urgency::Regardless;
        match self
            .run_traced(Job { is_commit, ..Job::new(Mode::Prepare, target, request, patience) })
            .await
        {
            Err(BusError::NoReply { .. }) if is_commit => Ok(()),
            cleared => cleared.map(drop),
        }
    }

    async fn run_write(&mut self, job: Job) -> Result<Vec<u8>, WriteError> {
        let sent_before = self.frames_sent;
        self.run_traced(job).await.map_err(|cause| match cause {
            BusError::Refused(..) => WriteError::NotDone(cause),
            _ if self.frames_sent == sent_before => WriteError::NotDone(cause),
            _ => WriteError::Unknown(cause),
        })
    }

    /// The reply to a request that is sent once at most.
    pub async fn send_once(
        &mut self,
        target: &Target,
        request: &Request,
        urgency: Urgency,
    ) -> Result<Vec<u8>, WriteError> {
        self.clear_way(target, request, urgency).await.map_err(WriteError::NotDone)?;
        let job = Job::new(Mode::Write, target, request, Patience::default());
        self.run_write(Job { is_commit: urgency == Urgency::Regardless, ..job }).await
    }

    /// Sends a write once, and checks that the reply acknowledges that very write.
    pub async fn write(
        &mut self,
        target: &Target,
        request: &Request,
        urgency: Urgency,
    ) -> Result<(), WriteError> {
        let pdu = self.send_once(target, request, urgency).await?;
        if request.is_acknowledged_by(&pdu) {
            return Ok(());
        }
        let (bytes, request) = (self.seal(target, &pdu), request.clone());
        let misfit = UnexpectedReply {
            bytes,
            sender: target.address,
            pdu,
            request: request.clone(),
            other_order: None,
        };
        let reply_error = ReplyError::WrongShape(misfit.into());
        Err(WriteError::Unknown(BusError::NoReply { reply_error, tries: 1, request }))
    }

    /// Whether a write to `target` is one to everybody. Behind Modbus TCP, unit 0 may be a device.
    pub fn is_broadcast(&self, target: &Target) -> bool {
        target.address == Address::BROADCAST
            && !(self.is_modbus_tcp() && self.slowest(target).is_some())
    }

    /// Sends to address 0, and gives the sender and the PDU of any reply that begins within `wait`.
    pub async fn broadcast(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Option<(Address, Vec<u8>)>, WriteError> {
        let patience = Patience { brief: Some(wait), ..Patience::default() };
        match self.run_write(Job::new(Mode::Write, target, request, patience)).await {
            Ok(reply) => Ok(Some((target.address, reply))),
            Err(WriteError::Unknown(BusError::NoReply { reply_error, .. })) => {
                Ok(match reply_error {
                    ReplyError::OtherAddress(frame) | ReplyError::WrongShape(frame) => {
                        Some((frame.sender, frame.pdu))
                    }
                    _ => None,
                })
            }
            Err(error) => Err(error),
        }
    }

    /// The error that stops new requests, while another master is heard.
    pub fn other_master(&self) -> Option<PortError> {
        let heard = self.machine.other_master(Instant::now())?;
        Some(PortError::OtherMaster(self.port().to_string(), heard.into()))
    }

    /// The target's setting, or the order that it has been found to use.
    pub fn crc(&self, target: &Target) -> Crc {
        self.machine.learned(target).crc(target.crc)
    }

    /// The frame that carries `pdu` to it on a serial line.
    pub fn seal(&self, target: &Target, pdu: &[u8]) -> Vec<u8> {
        frame::seal(target.address, pdu, self.crc(target).order())
    }

    /// The longest that it has taken to begin a reply. `None` if it never has.
    pub fn slowest(&self, target: &Target) -> Option<Duration> {
        let learned = self.machine.learned(target);
        learned.heard_at.map(|_| learned.slowest)
    }

    /// The same for any device on the line.
    pub fn slowest_of_all(&self) -> Duration {
        self.machine.slowest_of_all()
    }

    pub fn gave_standard_data(&self, target: &Target) -> bool {
        self.machine.learned(target).gave_standard_data
    }

    /// Whether it has said anything, however late, since it was last asked.
    pub fn has_spoken(&self, target: &Target) -> bool {
        self.machine.has_spoken(target)
    }

    /// When a frame last came from it, in this process.
    pub fn heard_at(&self, target: &Target) -> Option<Instant> {
        self.machine.learned(target).heard_at
    }

    pub fn last_write(&self, target: &Target) -> LastWrite {
        self.machine.learned(target).last_write
    }

    /// When it last answered a request that was no fence.
    pub fn replied_at(&self, target: &Target) -> Option<Instant> {
        self.machine.learned(target).replied_at
    }

    /// Whether more has passed since then than one short exchange takes.
    pub fn reply_is_stale(&self, target: &Target) -> bool {
        let wire = target.line.time_for(SHORT_EXCHANGE) + target.quiet_before();
        let fresh_for = self.machine.learned(target).usual + wire + FRESH_FOR;
        self.replied_at(target).is_some_and(|at| at.elapsed() > fresh_for)
    }
}
