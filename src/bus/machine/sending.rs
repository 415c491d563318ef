//! Sending a request or a fence, once the port is open and the line is free.

use std::time::Duration;

use tokio::time::Instant;

use super::company::Change;
use super::connection::KeepAlive;
use super::job::{Ending, Exchange, Job, Mode, Purpose, Try};
use super::ledger::{Need, Owed, Status};
use super::{Action, Machine};
use crate::bus::error::ReplyError;
use crate::bus::timing::{CAUTIOUS_SILENCE, FENCE_TIMEOUT, HANG_UP_TIME, QUICK_RETRY};
use crate::bus::traffic::{Traffic, show};
use crate::bus::wire::Wire;
use crate::frame::{self, CrcOrder, Expected, MAX_FRAME};
use crate::transport::Deadline;

impl Machine {
    /// `None` if the policy must choose again.
    pub(super) fn send_when_ready(
        &mut self,
        now: Instant,
        is_drained: bool,
        exchange: &mut Exchange,
        purpose: Purpose,
    ) -> Option<Action> {
        let (mode, line) = (exchange.job.mode, exchange.job.target.line);
        let Some((_, opened_at)) = self.connection.open.filter(|(settings, _)| *settings == line)
        else {
            exchange.wants_line_since = None;
            return Some(Action::Open(line));
        };
        // A read that goes into a closing connection is sent again, which a write cannot be.
        let is_closing = mode == Mode::Write && self.connection.is_about_to_close();
        if is_closing || self.link.is_network && self.connection.is_deaf(now) {
            return Some(Action::HangUp);
        }
        let closes_by = match (self.connection.keep_alive, mode) {
            (KeepAlive::HangsUp, Mode::Write) => Some(opened_at + HANG_UP_TIME),
            _ => self.connection.is_about_to_close().then_some(self.busy_until + HANG_UP_TIME),
        };
        // Our own earlier request gets its reply first. Another master's counts as traffic instead,
        // since that master may go on asking for ever.
        let awaited_until = Some(self.awaited_until).filter(|_| self.link.carries_rtu);
        let (ours, theirs) =
            if self.company.is_shared(now) { (None, awaited_until) } else { (awaited_until, None) };
        let held_until = ours.max(closes_by).max(self.company.listen_until(now, &exchange.job));
        if let Some(until) = held_until.filter(|until| now < *until) {
            exchange.wants_line_since = None;
            return Some(self.listen(Deadline::Loose(until)));
        }
        let mut free_at = self.quiet_at(&exchange.job, &purpose).max(theirs.unwrap_or(now));
        let give_up = *exchange.wants_line_since.get_or_insert(now)
            + exchange.job.target.timeout
            + line.time_for(MAX_FRAME);
        if self.busy_until > give_up && mode == Mode::Write && exchange.job.is_commit {
            // A commit that may collide is better than none.
            free_at =
                (self.busy_until + exchange.job.target.quiet_before()).min(give_up + FENCE_TIMEOUT);
        } else if self.busy_until > give_up {
            self.monitor.count(&exchange.job.target, |counts| counts.bad_frames += 1);
            exchange.fail_unsent(ReplyError::NeverQuiet);
            return None;
        }
        if now < free_at || !is_drained {
            return Some(self.listen(Deadline::Sharp(free_at)));
        }
        exchange.wants_line_since = None;
        Some(self.send(now, exchange, purpose))
    }

    /// When the line will have had the silence that a frame needs, if nothing more comes.
    pub(super) fn quiet_at(&self, job: &Job, purpose: &Purpose) -> Instant {
        let target = &job.target;
        // Too short a silence may be why a request went unanswered.
        let least = if *purpose == Purpose::Request { Duration::ZERO } else { CAUTIOUS_SILENCE };
        // A Modbus TCP gateway keeps the standard's silence, but cannot know of a need for more.
        let usual = if self.link.carries_rtu { target.quiet_before() } else { target.silence };
        let quiet_at =
            self.busy_until + target.gap.unwrap_or(usual.max(least)).max(self.pause_after);
        self.sorts_at().map_or(quiet_at, |at| at.max(quiet_at))
    }

    /// A Modbus TCP gateway works on a request whether we wait or not, so there it is never brief.
    pub(super) fn timeout(&self, job: &Job, brief: Option<Duration>) -> Duration {
        let target = &job.target;
        let slowest = self.learned(target).slowest;
        match brief.filter(|_| self.link.carries_rtu) {
            Some(brief) => brief.max(slowest * 2).min(target.timeout),
            None if target.timeout_is_stated => target.timeout,
            None => target.timeout.max(self.link.least_timeout),
        }
    }

    /// The request is in the ledger before it is sent, since a send that fails may still arrive.
    fn send(&mut self, now: Instant, exchange: &mut Exchange, purpose: Purpose) -> Action {
        self.flush(now);
        if purpose != Purpose::Request && exchange.reply.is_none() {
            // A refusal of the fence could be booked to one of our earlier tries.
            exchange.asker = self.new_asker();
        }
        let (job, target) = (&exchange.job, &exchange.job.target);
        // While others wait, only the first try gets the whole timeout, if the device's latency is known.
        let quick =
            (job.hurried && self.learned(target).replied_at.is_some()).then_some(QUICK_RETRY);
        let (request, asker, brief) = match &purpose {
            Purpose::Request if exchange.has_shown_life() => (&job.request, exchange.asker, None),
            Purpose::Request => {
                (&job.request, exchange.asker, job.brief.or(quick.filter(|_| exchange.sent > 0)))
            }
            Purpose::Fence(read, need) => {
                (read, self.new_asker(), quick.or((*need == Need::Spare).then_some(FENCE_TIMEOUT)))
            }
        };
        let (crc, timeout) = (self.crc(target), self.timeout(job, brief));
        let flips = crc.is_open() && exchange.unanswered % 2 == 1;
        let order = if flips { crc.order().reversed() } else { crc.order() };
        let (frame, order, traffic) = match &mut self.wire {
            Wire::Rtu(rtu) => {
                let frame = frame::seal(target.address, request.pdu(), order);
                rtu.send(&frame, &target.harmless);
                let is_undecided = crc.is_open() && CrcOrder::is_moot(&frame);
                (frame, Some(order).filter(|_| !is_undecided), Traffic::Request)
            }
            Wire::Tcp(tcp) => (tcp.send(target.address, request), None, Traffic::TcpRequest),
        };
        show(traffic, &frame);
        let expected =
            Expected { address: exchange.station.1, shape: request.shape().clone(), order };
        let whole_reply = target.line.time_for(expected.shape.longest_frame());
        self.busy_until = now + target.line.time_for(request.pdu().len() + frame::ENVELOPE);
        // A gateway may hold a frame back until it has all of it.
        let first_bytes = if self.link.is_network { whole_reply } else { target.line.time_for(1) };
        let due = self.busy_until + timeout + first_bytes;
        (self.awaited_until, self.pause_after) = (due, target.quiet_after());
        let owed = Owed {
            asked: target.address,
            reply: expected.clone(),
            asker,
            due: self.busy_until + timeout + whole_reply,
            need: purpose.need(),
            status: Status::Waiting,
            replies: 0,
        };
        self.ledger.enter(now, exchange.station, owed);
        self.monitor.count(target, |counts| counts.requests += 1);
        self.connection.count_request(now);
        self.heard.garbled = false;
        if job.mode == Mode::Write && self.company.change == Change::Preparing {
            self.company.change = Change::UnderWay;
        }
        let (ending, outcome, sent) = (Ending::AtTimeout, Err(ReplyError::Silence), frame.clone());
        exchange.awaited =
            Some(Try { purpose, asker, frame, expected, sent_at: now, due, ending, outcome });
        Action::Send(sent)
    }
}
