//! One try of a request or a fence, and what it shows.

use std::time::Duration;

use tokio::time::Instant;

use super::arrivals::Try;
use super::error::ReplyError;
use super::exchange::{Exchange, GATEWAY_WAIT, MOST_DETOURS, Progress};
use super::fences::Fence;
use super::link::Link;
use super::target::Target;
use crate::frame::{CrcOrder, Exception};
use crate::transport::PortError;

/// A gateway that took this long to give up has made the retries already.
const GATEWAY_RETRIED: Duration = Duration::from_secs(1);
/// How often a gateway may send a request again. mbusd does so three times.
const MOST_REPEATS: u32 = 3;
const BUSY_PAUSE: Duration = Duration::from_millis(100);
/// For a reply that is on its way to reach a gateway while it is idle, and be dropped.
const LATE_REPLY_PAUSE: Duration = Duration::from_millis(250);
/// The most that a fence which is not wanted waits, unless the device is known to be slower.
const FENCE_WAIT: Duration = Duration::from_secs(1);

impl Exchange<'_> {
    /// One try of anything. True if the pace changed suddenly, behind a gateway.
    pub async fn attempt(&mut self, attempt: &Try<'_>) -> Result<bool, PortError> {
        let took = self.link.exchange(attempt).await?;
        let (station, Link { channel, arrivals, .. }) = (self.station(), &mut *self.link);
        self.learned.repeated |=
            arrivals.late_reply && arrivals.order_heard_from(self.target.address).is_some();
        if let Some(order) =
            arrivals.order_heard_from(self.target.address).filter(|_| !arrivals.order_is_moot)
        {
            (self.learned.order, self.learned.order_doubted) = (Some(order), false);
        }
        if arrivals.reply.is_some() && attempt.request == self.request {
            self.learned.replied_at = Some(Instant::now());
        }
        let sudden = arrivals.reply.as_ref().map(|reply| self.learned.time(reply, took));
        if sudden == Some(false)
            && !self.learned.is_overdue(took, self.target.timeout)
            && channel.is_gateway()
        {
            let doubtful = channel.is_modbus_tcp() && self.learned.may_be_repeated(took);
            channel.ledger.close(
                station,
                attempt.transaction,
                if doubtful { took * MOST_REPEATS } else { Duration::ZERO },
            );
        }
        if let Some(ReplyError::WrongShape(misfit) | ReplyError::OtherAddress(misfit)) =
            &arrivals.reply_error
        {
            channel.note_data((station.0, self.target.address), &misfit.pdu);
        }
        channel.update_note();
        arrivals
            .reply_error
            .iter()
            .for_each(|reply_error| tracing::debug!(%reply_error, "no reply"));
        Ok(sudden == Some(true) && channel.is_gateway())
    }

    /// The reply if there is one, and whether the pace changed suddenly.
    async fn try_read(
        &mut self,
        progress: &mut Progress,
        mut attempt: Try<'_>,
    ) -> Result<Option<(Vec<u8>, bool)>, PortError> {
        let order = self.learned.crc(self.target.crc).order();
        attempt.order_is_open = self.order_is_open();
        attempt.order = if attempt.order_is_open && progress.unanswered % 2 == 1 {
            order.reversed()
        } else {
            order
        };
        progress.sent += 1;
        let mut sudden = false;
        if self.link.await_quiet(attempt.target).await? {
            sudden = self.attempt(&attempt).await?;
        } else {
            self.link.fail_for_noise();
        }
        let arrivals = &mut self.link.arrivals;
        let heard = arrivals.order_heard_from(self.target.address).is_some();
        let (reply, reply_error) = (arrivals.reply.take(), arrivals.reply_error.take());
        progress.refusals_unclear |= arrivals.late_refusal;
        let shifted = self.link.channel.is_gateway() && arrivals.late_reply && reply.is_none();
        if (heard || arrivals.damaged)
            && !std::mem::replace(&mut progress.alive, true)
            && self.patience.brief.is_some()
        {
            progress.tries_left = self.all_tries();
        }
        progress.unanswered += u32::from(!heard);
        if shifted {
            let pause = LATE_REPLY_PAUSE.max(self.learned.slowest.min(self.target.timeout));
            self.link.listen_until(Instant::now() + pause, false).await?;
        }
        if reply_error == Some(ReplyError::HungUp) && self.link.channel.replies == 0 {
            tokio::time::sleep(LATE_REPLY_PAUSE).await;
        }
        progress.worst = reply_error.into_iter().fold(progress.worst.clone(), ReplyError::or);
        Ok(reply.map(|reply| (reply, sudden)))
    }

    /// Whether the last step got an answer that was not its own, and so does not count against it.
    fn was_detour(&self, progress: &mut Progress) -> bool {
        let Link { channel, arrivals, .. } = &*self.link;
        let stale_connection =
            channel.line.is_none() && (channel.replies > 0 || channel.may_be_freeing());
        let shifted = channel.is_modbus_tcp() && arrivals.late_reply;
        let detour = arrivals.order_heard_from(self.target.address).is_some()
            || arrivals.echo_or_reply
            || stale_connection
            || shifted;
        progress.detours += u32::from(detour);
        detour && progress.detours <= MOST_DETOURS
    }

    pub async fn try_request(&mut self, progress: &mut Progress) -> Result<(), PortError> {
        let (target, started) = (self.target, Instant::now());
        let wait = self.wait(self.patience.brief.filter(|_| !progress.alive));
        let attempt = Try {
            target,
            request: self.request,
            order: CrcOrder::Little,
            order_is_open: false,
            transaction: progress.transaction,
            wait,
            is_fence: false,
        };
        let Some((reply, sudden)) = self.try_read(progress, attempt).await? else {
            progress.echo_unclear = self.link.arrivals.echo_or_reply;
            let gateway_retried = started.elapsed() > GATEWAY_RETRIED
                && match progress.worst {
                    ReplyError::GatewayGaveUp => true,
                    // It answers for other units, so it has heard this request too.
                    ReplyError::Silence => {
                        self.patience.hurried
                            && wait >= GATEWAY_WAIT
                            && self.link.channel.is_modbus_tcp()
                            && self.link.channel.replies > 0
                    }
                    _ => false,
                };
            if !self.was_detour(progress) {
                progress.tries_left = if gateway_retried { 0 } else { progress.tries_left - 1 };
            }
            return Ok(());
        };
        let is_busy = target.may_be_busy && Exception::in_reply(&reply) == Some(Exception::BUSY);
        if is_busy && Instant::now() < *progress.busy_until.get_or_insert(started + target.timeout)
        {
            tracing::debug!("the device is busy");
            self.link.listen_until(Instant::now() + BUSY_PAUSE, false).await?;
        } else if sudden && !std::mem::replace(&mut progress.doubted_reply, true) {
            // It may have waited behind another client's request, and be the second reply to that.
            tracing::debug!("the pace changed suddenly, so the reply is set aside");
            progress.transaction = self.begin();
        } else {
            (progress.reply, progress.fences_left) = (Some(reply), 1);
        }
        Ok(())
    }

    pub async fn try_fence(
        &mut self,
        progress: &mut Progress,
        fence: &Fence,
    ) -> Result<(), PortError> {
        // Too short a silence may be why a request went unanswered.
        let careful = Target {
            silence: self.target.silence.max(Target::CAUTIOUS_SILENCE),
            ..self.target.clone()
        };
        let (wait, transaction) =
            (self.wait((!fence.is_wanted).then_some(FENCE_WAIT)), self.begin());
        let attempt = Try {
            target: &careful,
            request: &fence.request,
            order: CrcOrder::Little,
            order_is_open: false,
            transaction,
            wait,
            is_fence: !fence.is_wanted,
        };
        let before = self.learned.latest();
        let answered = self.try_read(progress, attempt).await?.is_some();
        if answered
            && progress.reply.is_some()
            && progress.sent == 2
            && !self.link.arrivals.late_reply
        {
            self.learned.note_clean_fence(before);
        }
        let refused = self.link.arrivals.late_refusal;
        let detour = self.was_detour(progress);
        progress.echo_unclear &= self.link.is_unproven();
        if answered {
            self.learned.misses.remove(fence.request.pdu());
        } else if refused || !detour && !fence.is_wanted && !self.link.arrivals.damaged {
            *self.learned.misses.entry(fence.request.pdu().to_vec()).or_default() += 1;
        }
        if !detour || answered && progress.reply.is_some() {
            progress.fences_left -= 1;
        }
        Ok(())
    }
}
