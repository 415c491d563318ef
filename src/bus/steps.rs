//! Following the policy for one request: gathering its state, and taking its steps.

use tokio::time::Instant;

use super::error::{BusError, ReplyError};
use super::exchange::{Exchange, MOST_DETOURS, Progress};
use super::fences::{self, Fence};
use super::ledger::{INHERITED, Owed};
use super::policy::{self, State, Step};
use crate::frame::{Request, Span};
use crate::transport::PortError;

impl Exchange<'_> {
    /// The reply to a read, which may be a refusal. With `once` nothing is sent but fences, and
    /// `None` means that the way is clear.
    pub async fn run(&mut self, once: bool) -> Result<Option<Vec<u8>>, BusError> {
        self.link.open(self.target).await?;
        let mut progress = Progress {
            once,
            transaction: self.begin(),
            reply: None,
            worst: ReplyError::Silence,
            sent: 0,
            tries_left: if self.patience.brief.is_some() {
                self.rounds(1)
            } else {
                self.all_tries()
            },
            fences_left: self.all_fences(),
            detours: 0,
            unanswered: 0,
            alive: false,
            refusals_unclear: once,
            echo_unclear: false,
            doubted_reply: false,
            busy_until: None,
            follows_another: self.patience.brief.is_none()
                && self
                    .link
                    .channel
                    .ledger
                    .open(self.station())
                    .any(|owed| owed.transaction == INHERITED),
        };
        loop {
            let (state, fence) = self.state(&progress);
            let step = policy::next(state);
            if progress.sent > 0 && step != Step::Done || state.blocked {
                tracing::debug!(?step, blocked = state.blocked, silent = state.silent, "next");
            }
            match (step, fence) {
                (Step::Done, _) => return Ok(progress.reply),
                (Step::Send, _)
                    if once
                        && (progress.alive
                            || !self.order_is_open() && !progress.worst.doubts_line()) =>
                {
                    return Ok(None);
                }
                (Step::Send, _) if !once => self.try_request(&mut progress).await?,
                (Step::Fence, Some(fence)) => match self.try_fence(&mut progress, &fence).await {
                    Err(_) if progress.reply.is_some() => return Ok(progress.reply),
                    tried => tried?,
                },
                (Step::Wait(time), _) => {
                    self.link.listen_until(Instant::now() + time, true).await?
                }
                (Step::WriteOff, _) => {
                    self.learned.note_quiet(self.target.timeout);
                    let station = self.station();
                    self.link
                        .channel
                        .ledger
                        .write_off(station, in_the_way(self.request, progress.refusals_unclear));
                }
                _ => return Err(self.failure(progress, state)),
            }
        }
    }

    fn failure(&mut self, progress: Progress, state: State) -> BusError {
        self.learned.order_doubted = !progress.alive;
        let reply_error = if state.blocked && !state.silent {
            progress.worst.or(ReplyError::Late)
        } else {
            progress.worst
        };
        if reply_error == ReplyError::HungUp {
            return PortError::TurnedAway(self.link.channel.port.name.to_string()).into();
        }
        BusError::NoReply { reply_error, tries: progress.sent }
    }

    fn state(&self, progress: &Progress) -> (State, Option<Fence>) {
        let (ledger, station) = (&self.link.channel.ledger, self.station());
        let in_the_way = in_the_way(self.request, progress.refusals_unclear);
        let answered = progress.reply.is_some();
        let blocked = ledger
            .open(station)
            .any(|owed| in_the_way(owed) && owed.transaction != progress.transaction);
        let unproven = if progress.once {
            self.link.is_unproven() || self.order_is_open()
        } else {
            progress.echo_unclear
        };
        let loose_ends = answered && ledger.open(station).any(|owed| !owed.is_fence);
        let fence = (blocked || unproven || loose_ends)
            .then(|| {
                fences::choose(
                    self.target,
                    self.patience.wanted,
                    Some(self.request.shape()),
                    (ledger, station),
                    self.learned,
                )
            })
            .flatten();
        // An idle gateway drops what comes late, so there quiet is as good as a fence.
        let differs = |&span: &Span| self.target.read_request(span).shape() != self.request.shape();
        let quiet_serves =
            blocked && (ledger.behind_gateway || !self.patience.wanted.iter().any(differs));
        let quiet_ends = ledger.quiet_ends(station, &in_the_way).filter(|_| quiet_serves);
        let quiet_left = quiet_ends.map(|end| end.saturating_duration_since(Instant::now()));
        let only_repeats = blocked
            && ledger.open(station).filter(|owed| in_the_way(owed)).all(|owed| owed.answered);
        // A fence that an earlier request left unanswered is not worth another while the quiet runs.
        let fenced_in_vain = progress.sent == 0
            && quiet_left.is_some()
            && (only_repeats
                || ledger
                    .open(station)
                    .next_back()
                    .is_some_and(|owed| owed.is_fence && !in_the_way(owed)))
            && fence.as_ref().is_some_and(|fence| self.learned.misses_of(&fence.request) > 0);
        let exhausted = progress.detours >= MOST_DETOURS;
        let state = State {
            once: progress.once,
            answered,
            blocked,
            silent: ledger.is_silent(station) && !progress.alive,
            unproven,
            loose_ends: loose_ends
                && fence.as_ref().is_some_and(|fence| self.learned.misses_of(&fence.request) == 0),
            tries_left: progress.tries_left,
            fences_left: if fence.is_none() || exhausted || fenced_in_vain {
                0
            } else {
                progress.fences_left
            },
            quiet_left,
            may_wait: !self.patience.hurried
                || only_repeats
                || progress.follows_another
                || quiet_left.is_some_and(|left| left <= self.target.timeout),
        };
        (state, fence)
    }
}

/// The open requests whose reply could be taken for `request`'s. Refusals all look alike.
fn in_the_way(request: &Request, refusals_too: bool) -> impl Fn(&Owed) -> bool {
    let shape = request.shape().clone();
    move |owed| {
        owed.reply.shape == shape || refusals_too && owed.reply.shape.function() == shape.function()
    }
}
