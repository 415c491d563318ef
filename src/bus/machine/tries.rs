//! Waiting for the reply to one try, and what its outcome costs.

use std::time::Duration;

use tokio::time::Instant;

use super::job::{Ending, Exchange, Mode, Purpose, Try};
use super::learned::{LastWrite, Pace};
use super::ledger::{Need, Status};
use super::{Action, Machine};
use crate::bus::error::ReplyError;
use crate::bus::timing::{
    BURST_PAUSE, CHECK_EVERY, GATEWAY_RETRIES, GATEWAY_WAIT, QUIET, SHORTEST_GATEWAY_TIMEOUT,
    TURNAROUND, USUAL_REPLY,
};
use crate::bus::wire::{FEW_BYTES, Wire};
use crate::frame::{self, Address, Exception};
use crate::transport::Deadline;

impl Machine {
    /// Listens while a try is awaited, and ends the try once it is over.
    pub(super) fn await_reply(&mut self, now: Instant, is_drained: bool) -> Option<Action> {
        let Exchange { job, awaited: Some(awaited), .. } = self.exchange.as_ref()? else {
            return None;
        };
        let whole_reply = job.target.line.time_for(awaited.expected.shape.longest_frame());
        let last_byte_due = awaited.due + whole_reply + BURST_PAUSE;
        let (pause_ends, sorts_at) = (self.pause_ends(), self.sorts_at());
        let (deadline, coming) = match (&mut self.wire, awaited.ending) {
            (Wire::Rtu(rtu), _) if rtu.is_midway() && sorts_at.is_none() => {
                (last_byte_due, rtu.take_coming(&awaited.expected))
            }
            (_, Ending::AtPause) => (pause_ends.min(last_byte_due), 0),
            _ => (sorts_at.map_or(awaited.due, |at| at.clamp(awaited.due, last_byte_due)), 0),
        };
        let is_over =
            awaited.ending == Ending::Now || is_drained && now >= deadline || now > last_byte_due;
        // The rest of a read is of no use once it must stop for another master.
        if is_over || job.mode != Mode::Write && self.company.forbids(now, job).is_some() {
            self.end_try(now);
            return None;
        }
        let until = sorts_at.map_or(deadline, |at| at.min(deadline));
        Some(Action::Listen { until: Deadline::Loose(until), coming })
    }

    /// Says what the bytes that made no reply were.
    fn diagnose(&mut self, now: Instant) -> Option<()> {
        let awaited = self.exchange.as_ref()?.awaited.as_ref()?;
        awaited.outcome.as_ref().err().filter(|error| **error != ReplyError::OtherMaster)?;
        let expected = awaited.expected.clone();
        if matches!(&self.wire, Wire::Rtu(rtu) if rtu.is_cut_short()) {
            self.tell_try(ReplyError::BadCrc, Ending::AtTimeout);
        }
        self.flush(now);
        let is_silence =
            self.exchange.as_ref()?.awaited.as_ref()?.outcome == Err(ReplyError::Silence);
        let greeting = &self.connection.greeting;
        let complaint = match &self.wire {
            Wire::Tcp(tcp) => tcp.complaint()?,
            Wire::Rtu(rtu) => match (rtu.odd_frame(&expected), rtu.noise().len()) {
                (Some(odd), _) => {
                    self.book_stray((self.present_line(), odd.address), &odd);
                    return None;
                }
                (None, FEW_BYTES..) => ReplyError::Garbage,
                (None, 1..) if is_silence => ReplyError::Garbage,
                _ if self.link.is_network
                    && self.connection.replies == 0
                    && greeting.len() >= FEW_BYTES =>
                {
                    ReplyError::Greeting(greeting.clone())
                }
                _ => return None,
            },
        };
        self.tell_try(complaint, Ending::Now);
        None
    }

    pub(super) fn end_try(&mut self, now: Instant) -> Option<()> {
        self.diagnose(now);
        let awaited = self.exchange.as_mut()?.awaited.take()?;
        let mut exchange = self.exchange.take()?;
        let error = awaited.outcome.as_ref().err();
        if let Wire::Rtu(rtu) = &mut self.wire {
            rtu.learn_echo(&awaited.frame, &awaited.expected, error);
        }
        if self.awaited_until == awaited.due {
            self.awaited_until = now;
        }
        let is_alive = matches!(error, None | Some(ReplyError::Late | ReplyError::BadCrc));
        if is_alive && !exchange.has_shown_life() && exchange.job.brief.is_some() {
            exchange.tries_left = self.all_tries(&exchange.job.target);
        }
        exchange.sent += 1;
        exchange.unanswered += u32::from(!is_alive);
        (exchange.last, exchange.resume_at) = (error.cloned(), now);
        match awaited.outcome.clone() {
            Ok(reply) => self.take_reply(now, &mut exchange, &awaited, reply),
            Err(error) => self.take_failure(now, &mut exchange, &awaited, error),
        }
        self.exchange = Some(exchange);
        None
    }

    fn take_reply(&mut self, now: Instant, exchange: &mut Exchange, awaited: &Try, reply: Vec<u8>) {
        let (job, target) = (&exchange.job, &exchange.job.target);
        let bytes = awaited.request(job).pdu().len() + reply.len() + 2 * frame::ENVELOPE;
        let latency = (now - awaited.sent_at).saturating_sub(target.line.time_for(bytes));
        self.monitor.count(target, |counts| {
            (counts.replies, counts.latency) = (counts.replies + 1, counts.latency + latency);
            counts.slowest = counts.slowest.max(latency);
        });
        let has_copies =
            self.ledger.open(now, exchange.station).any(|owed| owed.status == Status::Answered);
        let learned = self.units.entry((exchange.station.0, target.address)).or_default();
        let is_sudden =
            learned.note_latency(&reply, latency) == Pace::Sudden && self.link.is_network;
        let gateway_timeout = (target.gateway_timeout.or(self.link.gateway_timeout))
            .or(learned.is_retried.then_some(SHORTEST_GATEWAY_TIMEOUT));
        // The device answers each of a gateway's retries in turn, as slowly as it did the first.
        let retries_take = match gateway_timeout {
            _ if is_sudden && exchange.had_quiet => latency * GATEWAY_RETRIES,
            _ if is_sudden => QUIET.max(latency * GATEWAY_RETRIES),
            _ if has_copies => learned.slowest * GATEWAY_RETRIES,
            Some(timeout) if latency > timeout => latency * GATEWAY_RETRIES,
            _ => Duration::ZERO,
        };
        if self.link.is_network {
            self.ledger.close(
                exchange.station,
                awaited.asker,
                (!retries_take.is_zero()).then(|| now + retries_take),
            );
        }
        let is_busy = target.may_be_busy && Exception::in_reply(&reply) == Some(Exception::BUSY);
        match (&awaited.purpose, job.mode) {
            (Purpose::Fence(fence, _), _) => {
                learned.misses.remove(fence.pdu());
                exchange.free_steps_left = exchange.free_steps_left.saturating_sub(1);
            }
            (_, Mode::Read) if is_busy && now < exchange.started + target.timeout => {
                tracing::debug!("the device is busy");
                exchange.resume_at = now + CHECK_EVERY;
            }
            (_, Mode::Read) if is_sudden && !exchange.had_quiet && exchange.free_steps_left > 0 => {
                tracing::debug!("a sudden delay: this may be the reply to a gateway's retry");
                exchange.free_steps_left -= 1;
                exchange.asker = self.new_asker();
            }
            (_, mode) => {
                if mode == Mode::Write {
                    learned.last_write =
                        if is_sudden { LastWrite::MayBeRepeated } else { LastWrite::Over };
                }
                (exchange.reply, exchange.fences_left) = (Some((reply, now)), 1);
            }
        }
    }

    fn take_failure(
        &mut self,
        now: Instant,
        exchange: &mut Exchange,
        awaited: &Try,
        error: ReplyError,
    ) {
        tracing::debug!(%error, "no reply");
        if error == ReplyError::BadCrc {
            self.ledger.note_damaged(now, exchange.station);
        }
        if error.is_absence() {
            self.pause_after = Duration::ZERO;
        }
        let (job, waited) = (&exchange.job, now - awaited.sent_at);
        let is_shifted = !self.link.carries_rtu
            && matches!(error, ReplyError::Late | ReplyError::OtherTraffic)
            && now < awaited.due;
        let is_free = match (job.mode, &error) {
            (Mode::Write, _) => false,
            (_, ReplyError::OtherMaster) => true,
            (_, ReplyError::HungUp) => {
                self.connection.replies > 0 || self.connection.may_be_at_limit(now)
            }
            // Some servers ignore a connection while it is new.
            (Mode::Probe, _) => {
                error == ReplyError::Silence
                    && self.link.is_network
                    && self.connection.requests == 1
            }
            (_, ReplyError::Late) => true,
            _ => is_shifted || self.reply_may_be_echo(exchange),
        };
        let gateway_has_retried = match error {
            ReplyError::GatewayGaveUp => waited > GATEWAY_WAIT / GATEWAY_RETRIES,
            // The server answers for other units, so it has heard this request too.
            ReplyError::Silence => {
                job.hurried
                    && !self.link.carries_rtu
                    && waited >= GATEWAY_WAIT
                    && self.connection.replies > 0
            }
            _ => false,
        };
        let learned = self.units.entry((exchange.station.0, job.target.address)).or_default();
        if job.mode == Mode::Write {
            let is_held = self.link.is_network && error != ReplyError::GatewayGaveUp;
            learned.last_write = if is_held { LastWrite::MayBeHeld } else { LastWrite::Over };
        }
        // The gateway is one reply behind. It drops the extra one if that comes while it is idle.
        let is_turned_away = error == ReplyError::HungUp && self.connection.replies == 0;
        if (is_shifted || is_turned_away) && job.mode != Mode::Write {
            exchange.resume_at = now + USUAL_REPLY.max(learned.slowest.min(job.target.timeout));
        }
        match &awaited.purpose {
            _ if is_free && exchange.free_steps_left > 0 => exchange.free_steps_left -= 1,
            Purpose::Request if gateway_has_retried || job.mode == Mode::Write => {
                exchange.tries_left = 0
            }
            Purpose::Request => exchange.tries_left = exchange.tries_left.saturating_sub(1),
            Purpose::Fence(fence, need) => {
                exchange.fences_left = exchange.fences_left.saturating_sub(1);
                if *need == Need::Spare && error != ReplyError::BadCrc {
                    learned.note_miss(fence);
                }
            }
        }
        if job.target.address == Address::BROADCAST && self.link.carries_rtu {
            self.ledger.write_off(exchange.station, |owed| owed.asker == awaited.asker);
            self.pause_after = TURNAROUND;
        } else {
            self.monitor.count(&job.target, |counts| {
                *if error.is_garbled() { &mut counts.bad_frames } else { &mut counts.timeouts } +=
                    1;
            });
        }
        exchange.worst.keep_worse(error);
    }
}
