//! Reading blocks into the snapshot, and narrowing a refused or ignored one down to its cause.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::advice;
use super::ignored::Ignored;
use super::model::Device;
use crate::bus::{Bus, BusError, CAUTIOUS_SILENCE, Patience, QUICK_RETRY};
use crate::error::{Error, Reason, Result};
use crate::frame::{Exception, Span};
use crate::profile::Block;

/// A device that refuses this many points, and gives none, is another kind of device.
const MOST_REFUSED_AT_FIRST: usize = 8;
/// Each read that is ignored costs a timeout, so after this many no block is split further: in a
/// command, and in one cycle of a poll, which goes on splitting in later ones.
const MOST_IGNORED: [usize; 2] = [16, 2];
/// For the read that shows whether a device is still there. A dead one costs no more than this.
const CHECK_TIMEOUT: Duration = Duration::from_millis(300);
/// Where the caller makes the retries, a silent device is checked in this way after one try in so many.
const CHECK_DEAD_EVERY: usize = 3;

struct Fetch<'a> {
    device: &'a mut Device,
    bus: &'a mut Bus,
    /// `None` where silence is an error at once.
    ignored: Option<&'a mut Ignored>,
    patience: Patience<'a>,
    wanted: Vec<Span>,
    waiting: VecDeque<Block>,
    /// The reads that were answered, with data or not.
    answered: Vec<Span>,
    ignored_reads: usize,
}

impl Device {
    /// Returns the blocks that it took. It fails if no point at all can be had.
    pub(super) async fn fetch(
        &mut self,
        bus: &mut Bus,
        plan: Vec<Block>,
        mut ignored: Option<&mut Ignored>,
        patience: Patience<'_>,
    ) -> Result<Vec<Block>> {
        let profile = Arc::clone(&self.profile);
        let mut wanted: Vec<Span> = plan.iter().map(|block| block.span).collect();
        wanted.retain(|&span| ignored.as_ref().is_none_or(|known| known.within(span).is_none()));
        let retried = ignored
            .as_mut()
            .filter(|known| known.silent_reads == 0)
            .and_then(|known| known.take_due());
        let (waiting, answered) = (plan.into(), Vec::new());
        let mut fetch = Fetch {
            device: self,
            bus,
            ignored,
            patience,
            wanted,
            waiting,
            answered,
            ignored_reads: 0,
        };
        let (mut done, mut failures, mut has_values) = (Vec::new(), Vec::new(), false);
        while let Some(mut block) = fetch.waiting.pop_front() {
            let planned = block.span;
            block.span = profile.narrowed(&block, &fetch.device.snapshot);
            fetch
                .wanted
                .iter_mut()
                .filter(|span| **span == planned)
                .for_each(|span| *span = block.span);
            let error = match fetch.read(&block, retried).await {
                Ok(data) => {
                    profile.absorb(&mut fetch.device.snapshot, &block.points, block.span, &data);
                    done.push(block);
                    has_values = true;
                    continue;
                }
                Err(error) if error.reason().is_some_and(Reason::is_about_one_point) => error,
                Err(error) => return Err(error),
            };
            let reason = error.reason().cloned().unwrap_or(Reason::NotAsked);
            let is_listed = fetch.ignored.as_ref().is_some_and(|ignored| ignored.lists(block.span));
            if let Some(halves) = profile.halve(&block).filter(|_| !is_listed) {
                tracing::debug!(span = %block.span, %reason, "splitting a read");
                if let Reason::Refused(..) = reason {
                    // It may be another kind of device, which needs more silence.
                    fetch.bus.idle_until(Instant::now() + CAUTIOUS_SILENCE).await?;
                }
                fetch.wanted.retain(|span| *span != block.span);
                halves.into_iter().rev().for_each(|half| fetch.waiting.push_front(half));
                continue;
            }
            let failure = Some(error).filter(|_| reason != Reason::NotInConfiguration);
            for &id in &block.points {
                fetch.device.snapshot.set_lacking(id, reason.clone(), failure.clone());
            }
            profile.mirror(&mut fetch.device.snapshot, &block.points);
            done.push(block);
            has_values |= failure.is_none();
            failures.extend(failure);
            if !has_values && failures.len() >= MOST_REFUSED_AT_FIRST {
                break;
            }
            // Far from this point, the chances are better.
            fetch.waiting.rotate_right(usize::from(!has_values && !fetch.waiting.is_empty()));
        }
        if let Some(failure) = failures.into_iter().next().filter(|_| !has_values) {
            return Err(failure);
        }
        // What answers comes first, so that a point that fails cannot hide it next time.
        done.sort_by_key(|block| block.points.iter().any(|&id| self.failure_of(id).is_some()));
        Ok(done)
    }
}

impl Fetch<'_> {
    fn may_split(&self) -> bool {
        let is_poll = self.patience.hurried
            || self.ignored.as_ref().is_some_and(|ignored| ignored.is_repeated);
        self.ignored_reads < MOST_IGNORED[usize::from(is_poll)]
    }

    /// `retried` was ignored last time.
    async fn read(&mut self, block: &Block, retried: Option<Span>) -> Result<Vec<u8>> {
        if let Some(known) = self.ignored.as_ref().and_then(|ignored| ignored.within(block.span)) {
            return Err(known.clone());
        }
        let can_split = || self.device.profile.halve(block).is_some();
        let is_likely_ignored = retried.is_some_and(|span| block.span.contains(span))
            || self.ignored_reads > 0 && can_split();
        let brief =
            self.patience.brief.filter(|_| self.answered.is_empty() && self.ignored_reads == 0);
        let brief = brief.or(is_likely_ignored.then_some(if self.patience.hurried {
            QUICK_RETRY
        } else {
            Duration::MAX
        }));
        let earlier_tries = if self.answered.is_empty() { self.patience.earlier_tries } else { 0 };
        let patience = Patience { brief, earlier_tries, wanted: &self.wanted, ..self.patience };
        let cause = match self.bus.read(&self.device.target, block.span, patience).await {
            Ok(data) => {
                self.answered.push(block.span);
                if let Some(ignored) = &mut self.ignored {
                    ignored.silent_reads = 0;
                    if retried.is_some_and(|span| block.span.contains(span)) {
                        ignored.clear();
                    }
                }
                return Ok(data);
            }
            Err(cause) => cause,
        };
        let protocol = &self.device.profile.protocol;
        let (error, timeout) =
            (self.device.explain(self.bus, cause.clone()), self.device.target.timeout);
        match cause {
            BusError::Refused(exception, _) if Some(exception) == protocol.unavailable => {
                self.answered.push(block.span);
                Err(error.because(Reason::NotInConfiguration))
            }
            // A device that is busy says so of every register, and has been asked again already.
            BusError::Refused(exception @ (Exception::ACKNOWLEDGE | Exception::BUSY), _)
                if protocol.is_standard(exception) =>
            {
                Err(error.because(Reason::Busy))
            }
            BusError::NoReply { ref reply_error, .. } if reply_error.is_absence() => {
                let checked_at = Instant::now();
                if !self.answers_others(block).await? {
                    return Err(error);
                }
                let error = advice::ignored(self.device, block.span);
                self.ignored_reads += 1;
                self.wanted.retain(|span| *span != block.span);
                let is_final = !self.may_split() || self.device.profile.halve(block).is_none();
                if let Some(ignored) = self.ignored.as_mut().filter(|_| is_final) {
                    ignored.add(block.span, error.clone(), timeout + checked_at.elapsed());
                }
                Err(error)
            }
            _ => Err(error),
        }
    }

    /// Whether the device, which has left `block` unanswered, answers some other read.
    async fn answers_others(&mut self, block: &Block) -> Result<bool> {
        let Some(ignored) = &mut self.ignored else { return Ok(false) };
        let (profile, target) = (&self.device.profile, &self.device.target);
        ignored.silent_reads += 1;
        let is_taken_for_dead = self.patience.brief.is_some() && self.answered.is_empty();
        if is_taken_for_dead && !ignored.silent_reads.is_multiple_of(CHECK_DEAD_EVERY) {
            return Ok(false);
        }
        // A read that has just been answered settles it. Otherwise the farthest have the best chance.
        let mut others = self.answered.clone();
        let ends = [block.points.last(), block.points.first()].into_iter().flatten();
        let untried = (self.waiting.iter().rev().take(1).map(|far| far.span))
            .chain(ends.map(|&id| profile[id].span))
            .chain(self.waiting.iter().map(|other| other.span))
            .chain(
                target
                    .harmless
                    .iter()
                    .copied()
                    .filter(|span| !is_taken_for_dead && !span.overlaps(block.span)),
            );
        let most =
            if !others.is_empty() || is_taken_for_dead || self.bus.is_modbus_tcp() { 1 } else { 2 };
        // One whose reply looks different is a fence too.
        others.sort_by_key(|span| span.count() == block.span.count());
        for span in untried.filter(|_| self.answered.is_empty()) {
            let is_new =
                span != block.span && !others.contains(&span) && ignored.within(span).is_none();
            others.extend(is_new.then_some(span));
        }
        let turn = ignored.silent_reads / CHECK_DEAD_EVERY;
        for &span in others.iter().cycle().skip(turn).take(most.min(others.len())) {
            let patience = Patience {
                brief: Some(if self.patience.hurried { QUICK_RETRY } else { CHECK_TIMEOUT }),
                earlier_tries: 0,
                wanted: &[],
                ..self.patience
            };
            if let Err(BusError::Port(lost)) = self.bus.read(target, span, patience).await {
                return Err(Error::from(lost));
            }
            if self.bus.has_spoken(target) {
                ignored.silent_reads = 0;
                self.answered.push(span);
                return Ok(true);
            }
        }
        Ok(false)
    }
}
