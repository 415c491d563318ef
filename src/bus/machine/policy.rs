//! What to do next for one job, on any kind of link. Nothing here changes the machine.
//!
//! Safety is the ledger's: a reply counts only if it can answer no earlier request. The policy is
//! what gets past those earlier requests, and so what keeps values coming.

use std::cmp::Reverse;

use tokio::time::Instant;

use super::Machine;
use super::job::{Exchange, Mode, Purpose};
use super::learned::Learned;
use super::ledger::{Need, Owed, Status};
use crate::bus::error::ReplyError;
use crate::bus::timing::{GATEWAY_RETRIES, QUIET, USUAL_REPLY};
use crate::frame::{MAX_FRAME, Shape, Span, Table};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Step {
    /// As soon as the line is quiet.
    Send(Purpose),
    ListenUntil(Instant),
    /// Take the requests that are in the way for lost.
    WriteOff,
    Succeed,
    Fail(ReplyError),
}

impl Machine {
    pub(super) fn next_step(&self, now: Instant, exchange: &Exchange) -> Step {
        let (job, fail) = (&exchange.job, Step::Fail(exchange.worst.clone()));
        let send =
            if exchange.tries_left > 0 { Step::Send(Purpose::Request) } else { fail.clone() };
        match job.mode {
            _ if now < exchange.resume_at => Step::ListenUntil(exchange.resume_at),
            Mode::Read if exchange.reply.is_some() => self.after_reply(now, exchange),
            Mode::Probe if self.may_hear_more(now, exchange) => {
                Step::ListenUntil(self.quiet_at(job, &Purpose::Request))
            }
            Mode::Open if self.connection.open.is_some_and(|(line, _)| line == job.target.line) => {
                Step::Succeed
            }
            _ if exchange.reply.is_some() => Step::Succeed,
            Mode::Open | Mode::Write | Mode::Probe => send,
            // A device that may be dead is sent only what is wanted, since it may ignore all else.
            Mode::Read if self.is_silent(exchange) && !self.reply_may_be_echo(exchange) => send,
            Mode::Read => (self.unblock(now, exchange))
                .or_else(|| self.fence(now, exchange).filter(|_| self.reply_may_be_echo(exchange)))
                .unwrap_or(send),
            Mode::Prepare => {
                let order_is_open = self.crc(&job.target).is_open();
                let is_unproven = order_is_open
                    || self.echo_is_unknown()
                    || self.link.is_network && self.connection.is_unproven();
                let is_clear =
                    exchange.has_shown_life() || !order_is_open && !exchange.worst.doubts_line();
                (self.unblock(now, exchange))
                    .or_else(|| self.fence(now, exchange).filter(|_| is_unproven))
                    .unwrap_or(if is_clear { Step::Succeed } else { fail })
            }
        }
    }

    /// A second device on the address would answer just after the first.
    fn may_hear_more(&self, now: Instant, exchange: &Exchange) -> bool {
        let target = &exchange.job.target;
        (exchange.reply.is_some() || !exchange.worst.is_absence())
            && now < self.quiet_at(&exchange.job, &Purpose::Request)
            && now < exchange.resume_at + target.timeout + target.line.time_for(MAX_FRAME)
    }

    fn is_silent(&self, exchange: &Exchange) -> bool {
        self.ledger.is_silent(exchange.station) == Some(true) && !exchange.has_shown_life()
    }

    /// The last try drew its own bytes back, and they would also make a valid reply.
    pub(super) fn reply_may_be_echo(&self, exchange: &Exchange) -> bool {
        exchange.last == Some(ReplyError::OnlyEcho) && self.echo_is_unknown()
    }

    fn after_reply(&self, now: Instant, exchange: &Exchange) -> Step {
        let (job, learned) = (&exchange.job, self.learned(&exchange.job.target));
        // The reply to a retry may be on its way, into another device's exchange.
        let mut open = self.ledger.open(now, exchange.station);
        if open.any(|owed| owed.asker == exchange.asker && owed.status != Status::Answered)
            && let Some(fence) = self.fence(now, exchange).filter(|step| is_untried(step, learned))
        {
            return fence;
        }
        let wait = USUAL_REPLY
            + learned.slowest
            + job.target.line.time_for(job.request.shape().longest_frame());
        match exchange.reply {
            Some((_, at)) if now < at + wait && self.company.needs_confirming(at, job) => {
                Step::ListenUntil(at + wait)
            }
            _ => Step::Succeed,
        }
    }

    /// How to get past the open requests whose replies would look like ours. `None` if there are none.
    fn unblock(&self, now: Instant, exchange: &Exchange) -> Option<Step> {
        let (job, learned) = (&exchange.job, self.learned(&exchange.job.target));
        let open = || self.ledger.open(now, exchange.station);
        let in_the_way =
            Vec::from_iter(open().filter(|owed| exchange.is_in_the_way(&owed.reply.shape)));
        if in_the_way.iter().all(|owed| owed.asker == exchange.asker) {
            return None;
        }
        let (fence, mut worst) = (self.fence(now, exchange), exchange.worst.clone());
        if !self.is_silent(exchange) {
            worst.keep_worse(ReplyError::Late);
        }
        // A wanted read is a fence that works, so quiet is relied on only where there is none. But
        // an idle gateway drops what comes late, so there quiet is as good as a fence.
        let has_wanted_fence =
            job.wanted_requests().any(|read| read.shape() != job.request.shape());
        if has_wanted_fence && !self.link.is_network {
            return fence.or(Some(Step::Fail(worst)));
        }
        // A fence that has just been ignored is not worth another try while the quiet runs.
        let is_worth_retrying = in_the_way.iter().any(|owed| owed.status != Status::Answered)
            && open().next_back().is_some_and(|newest| exchange.is_in_the_way(&newest.reply.shape));
        let fence = fence.filter(|step| is_worth_retrying || is_untried(step, learned));
        fence.or_else(|| self.sit_out(now, exchange, &in_the_way)).or(Some(Step::Fail(worst)))
    }

    /// Waits for the time of quiet to end. `None` if the job cannot wait that long.
    fn sit_out(&self, now: Instant, exchange: &Exchange, in_the_way: &[&Owed]) -> Option<Step> {
        let (job, learned) = (&exchange.job, self.learned(&exchange.job.target));
        let quiet_ends =
            in_the_way.iter().map(|owed| self.ledger.quiet_ends(exchange.station, owed)).max()?;
        let latest = if job.hurried {
            now + job.target.timeout.max(learned.latest * GATEWAY_RETRIES)
        } else {
            // Another master's requests would put the end off for ever.
            exchange.resume_at + job.target.timeout + QUIET * 2
        };
        match quiet_ends {
            _ if quiet_ends <= now => Some(Step::WriteOff),
            _ => (quiet_ends <= latest).then_some(Step::ListenUntil(quiet_ends)),
        }
    }

    /// The fence that is likeliest to work, if any may still be sent.
    fn fence(&self, now: Instant, exchange: &Exchange) -> Option<Step> {
        if exchange.fences_left == 0 || exchange.free_steps_left == 0 {
            return None;
        }
        let (job, target) = (&exchange.job, &exchange.job.target);
        let (ping, learned) = (target.ping_request(), self.learned(target));
        // Even a refusal of another function is unlike any other reply.
        let other_table = if ping.shape().function() == 3 { Table::Input } else { Table::Holding };
        let last_resort = Span::single(target.quirks.table(other_table), 0);
        let spare = target.harmless.iter().chain([&last_resort]);
        let spare = [ping].into_iter().chain(spare.map(|&span| target.read_request(span)));
        // Behind a gateway a request stays open after its reply, so a fence is no use if its reply
        // would be booked to an older request, or if it would then be in the way itself.
        let open = || self.ledger.open(now, exchange.station);
        let in_the_way =
            || open().enumerate().filter(|(_, owed)| exchange.is_in_the_way(&owed.reply.shape));
        let is_useless = |shape: &Shape| {
            let reach = self.ledger.reach(now, exchange.station, shape);
            in_the_way().any(|(at, _)| reach < at)
                || exchange.is_in_the_way(shape)
                    && in_the_way().all(|(_, owed)| owed.status == Status::Answered)
        };
        let fences = (job.wanted_requests().map(|read| (read, Need::Wanted)))
            .chain(spare.map(|read| (read, Need::Spare)))
            .filter(|(read, _)| read.shape() != job.request.shape())
            .filter(|(read, _)| !(self.link.is_network && is_useless(read.shape())));
        let (read, need) = fences.min_by_key(|(read, need)| {
            let reach = self.ledger.reach(now, exchange.station, read.shape());
            let length =
                if *need == Need::Wanted { read.shape().longest_frame() } else { usize::MAX };
            (learned.misses_of(read), Reverse(reach), length)
        })?;
        Some(Step::Send(Purpose::Fence(read, need)))
    }
}

/// Whether `step` is a fence that has not been ignored since it last worked.
fn is_untried(step: &Step, learned: &Learned) -> bool {
    matches!(step, Step::Send(Purpose::Fence(read, _)) if learned.misses_of(read) == 0)
}
