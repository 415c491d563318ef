//! The one executor. It alone sends writes, and owns the unlock, the commit, the journal and interruption.

use std::collections::VecDeque;
use std::sync::Arc;

use super::checks::Rules;
use super::goal::Goal;
use super::journal::{Awaited, Entry, Journal, Move, waypoint};
use super::order::shared_request;
use super::plan::{Commit, Intent, Place, Plan, Set};
use super::report::{Outcome, Report, Step};
use super::steps::Writer;
use super::stop::Stop;
use super::verdict::{Evidence, judge};
use crate::bus::{Bus, Urgency};
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::Address;
use crate::profile::{Applies, Raw};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Reads as the real thing does, and collects the writes in place of sending them.
    DryRun,
    /// Writes nothing that the plan does not show.
    AsShown,
    /// Also mends the settings that its own writes turn out to change.
    Unattended,
}

struct Executor<'a> {
    writer: Writer<'a>,
    goal: &'a Goal,
    plan: &'a Plan,
    mode: Mode,
    journal: &'a Journal,
    waiting: VecDeque<Intent>,
    report: Report,
    /// Every write of the plan has had its turn.
    ran_to_end: bool,
}

impl Device {
    /// Goes on until something fails or `stop` is asked for, and ends with the commit write if due.
    pub async fn carry_out(
        &mut self,
        bus: &mut Bus,
        (goal, plan): (&Goal, &Plan),
        mode: Mode,
        journal: &Journal,
        stop: &Stop,
    ) -> Report {
        bus.begin_change();
        let writer = Writer::new(self, bus, mode == Mode::DryRun);
        let (waiting, report) = (plan.intents.clone().into(), Report::default());
        let mut executor =
            Executor { writer, goal, plan, mode, journal, waiting, report, ran_to_end: false };
        let pursued = executor.pursue(stop).await;
        executor.finish(pursued.err()).await
    }
}

impl Executor<'_> {
    async fn pursue(&mut self, stop: &Stop) -> Result<()> {
        let units = self.writer.device.profile.measure_points();
        let sets_unit =
            |intent: &Intent| intent.as_set().is_some_and(|set| units.contains(&set.point));
        let (mut shortfall, mut in_last_request) = (self.plan.shortfall.clone(), 0);
        if self.waiting.is_empty() && self.plan.commit != Commit::IfChanged {
            self.unlock().await?;
        }
        while let Some(intent) = self.waiting.front().cloned() {
            stop.check()?;
            self.unlock().await?;
            let batch = self.next_batch();
            batch.iter().for_each(|intent| self.note_before(intent));
            in_last_request = batch.len();
            let mut fatal = None;
            for (step, failure) in self.writer.perform(&batch, stop).await? {
                let excused = step.intent.as_set().is_some_and(|set| set.undocumented)
                    && step.outcome != Outcome::Unknown;
                self.waiting.pop_front();
                self.report.steps.push(step);
                let slot = if excused || self.writer.broadcasts() {
                    &mut self.report.failure
                } else {
                    &mut fatal
                };
                *slot = slot.take().or(failure);
            }
            fatal.map_or(Ok(()), Err)?;
            let units_done = sets_unit(&intent) && !self.waiting.front().is_some_and(sets_unit);
            if let Goal::Restore { assignments, force, .. } = self.goal
                && self.mode != Mode::DryRun
                && (units_done || self.waiting.is_empty())
            {
                // One setting can convert others, or make them available.
                let (rules, writer) = (Rules { force: *force, restoring: true }, &mut self.writer);
                let fresh = writer.device.plan_values(writer.bus, assignments, rules).await?;
                shortfall = fresh.shortfall;
                self.follow_up(fresh.intents)?;
            }
        }
        self.ran_to_end = !self.report.needs_consent;
        if let Goal::Write { .. } = self.goal {
            self.check_earlier_writes(in_last_request).await?;
        }
        if self.mode == Mode::DryRun {
            self.report
                .warnings
                .extend(shortfall.take().map(|shortfall| format!("these would be {shortfall}")));
        }
        shortfall.filter(|_| !self.report.needs_consent).map_or(Ok(()), Err)
    }

    /// One write may undo another, so those before the last request are read back once more.
    async fn check_earlier_writes(&mut self, in_last_request: usize) -> Result<()> {
        let (profile, writer) = (Arc::clone(&self.writer.device.profile), &mut self.writer);
        let earlier = self.report.steps.iter_mut().rev().skip(in_last_request).rev();
        let stays = |step: &&mut Step| {
            // A block that is no setting may be a clock, which moves on by itself.
            let may_tick =
                |set: &Set| profile[set.point].together.is_some() && !profile[set.point].setting;
            step.outcome == Outcome::Confirmed && !step.intent.as_set().is_some_and(may_tick)
        };
        let steps: Vec<&mut Step> = earlier.filter(stays).collect();
        let sets: Vec<&Set> = steps.iter().filter_map(|step| step.intent.as_set()).collect();
        if sets.is_empty() {
            return Ok(());
        }
        if let Err(cause) = writer.read_back(&sets).await {
            let warning =
                format!("each value was confirmed, but a last check of them all failed: {cause}");
            self.report.warnings.push(warning);
            return Ok(());
        }
        // A register that is no setting, and has gone back to 0, is a command that has been carried out.
        let has_cleared = |set: &Set| {
            let (old, now) = (
                set.old.as_ref().and_then(|old| old.raw.as_ref()),
                writer.device.snapshot.get(set.point),
            );
            !profile[set.point].setting && [old, now] == [Some(&Raw::Int(0)); 2]
        };
        let lasting =
            steps.into_iter().filter(|step| !step.intent.as_set().is_some_and(has_cleared));
        // Each is marked, and the first gives the error.
        lasting.map(|step| writer.judge_again(step)).fold(Ok(()), Result::and)
    }

    /// The intents that go out in the next request.
    fn next_batch(&self) -> Vec<Intent> {
        let request = |intent: &Intent| {
            let set = intent.as_set()?;
            Some((shared_request(&self.writer.device.profile, set.point)?, set.undocumented))
        };
        let shared = self.waiting.front().and_then(request);
        let together =
            self.waiting.iter().take_while(|intent| shared.is_some() && request(intent) == shared);
        self.waiting.iter().take(together.count().max(1)).cloned().collect()
    }

    /// Sends the profile's unlock write, if it has not gone out yet.
    async fn unlock(&mut self) -> Result<()> {
        let protocol = &self.writer.device.profile.protocol;
        let due = self.report.unlock.is_none() && !matches!(self.goal, Goal::Raw { .. });
        let Some(request) =
            protocol.unlock.filter(|_| due).map(|unlock| protocol.write_word(unlock))
        else {
            return Ok(());
        };
        self.report.unlock = Some(Outcome::NotWritten);
        let answer = self.writer.send(&request, true, Urgency::IfAnswering).await?;
        let (outcome, failure) = judge("it", answer, Evidence::None);
        self.report.unlock = Some(outcome);
        failure.filter(|_| !self.writer.broadcasts()).map_or(Ok(()), |cause| {
            Err(cause.within("the write that unlocks the device failed, so nothing was changed"))
        })
    }

    /// Takes what still differs for the rest of the plan. No point is written twice.
    fn follow_up(&mut self, fresh: Vec<Intent>) -> Result<()> {
        let mut rest = VecDeque::new();
        for mut intent in fresh {
            let Intent::Set(set) = &mut intent else { continue };
            let same_point =
                |intent: &Intent| intent.as_set().is_some_and(|other| other.point == set.point);
            if let Some(done) = self.report.steps.iter_mut().find(|step| same_point(&step.intent)) {
                self.writer.judge_again(done)?;
                continue;
            }
            let shown =
                self.plan.intents.iter().find(|intent| same_point(intent)).and_then(Intent::as_set);
            self.report.needs_consent |= shown.is_none() && self.mode == Mode::AsShown;
            // A number that a new unit left unconverted was set in the old unit.
            let raw_before = |set: &Set| set.old.as_ref().map(|old| old.raw.clone());
            if let Some(shown) = shown.filter(|shown| raw_before(shown) == raw_before(set)) {
                set.old.clone_from(&shown.old);
            }
            rest.push_back(intent);
        }
        self.waiting = if self.report.needs_consent { VecDeque::new() } else { rest };
        Ok(())
    }

    fn note(&mut self, address: Address, change: impl FnOnce(&mut Entry)) {
        if self.mode == Mode::DryRun || self.writer.broadcasts() {
            return;
        }
        if let Err(error) = self.journal.update(&self.writer.device.profile, address, change)
            && self.report.warnings.is_empty()
        {
            self.report
                .warnings
                .push(format!("an interrupted change cannot be finished later: {error}"));
        }
    }

    /// Before the write, since the process may not live to see its outcome.
    fn note_before(&mut self, intent: &Intent) {
        let commit = intent.calls_for_commit(&self.writer.device.profile);
        let is_address = intent
            .as_set()
            .is_some_and(|set| Some(set.point) == self.writer.device.profile.comms.address);
        let destination = self.destination().filter(|_| is_address);
        self.note(destination.unwrap_or(self.writer.device.target.address), |entry| {
            entry.commit |= commit
        });
        if let Goal::Move { to, .. } = *self.goal {
            let here = self.writer.device.place();
            // Until its address is written, a device at the new one is another.
            let can_reach =
                |place: &&Place| is_address || Some(place.0) != to.address || place.0 == here.0;
            let route: Vec<_> =
                self.plan.route.iter().filter(can_reach).copied().map(waypoint).collect();
            if let Some(address) = destination
                .filter(|_| self.writer.device.profile.comms.address_applies != Applies::AtOnce)
            {
                self.note(here.0, |entry| {
                    entry.awaits = Some(Awaited { address, at: waypoint(here) })
                });
            }
            if self.mode != Mode::DryRun {
                self.journal.strike_from_routes(&route);
            }
            let moving = Move { to, route, marks: self.plan.marks.clone() };
            self.note(self.plan.origin, |entry| entry.moving = Some(moving));
        }
    }

    fn destination(&self) -> Option<Address> {
        if let Goal::Move { to, .. } = self.goal { to.address } else { None }
    }

    async fn finish(mut self, stopped_by: Option<Error>) -> Report {
        let unsent = self.waiting.drain(..).map(|intent| Step::new(intent, Outcome::NotWritten));
        self.report.steps.extend(unsent);
        let mut failure = stopped_by.or(self.report.failure.take());
        if let Some(uncommitted) = self.commit().await {
            let first = failure.map(|failure| {
                let help = [failure.help(), uncommitted.help()].into_iter().flatten();
                let help = help.collect::<Vec<_>>().join(" Also, ");
                failure.with_help(help).with_kind(ErrorKind::Unconfirmed)
            });
            failure = first.or(Some(uncommitted));
        }
        if let Goal::Move { .. } = self.goal {
            self.report.whereabouts = self.writer.whereabouts(&self.report, &self.plan.taken).await;
        }
        self.note_after(failure.is_none());
        self.report.warnings.append(&mut self.writer.odd_replies);
        // The change is complete, but the other master may undo it.
        let failure = failure.or_else(|| self.writer.bus.other_master().map(Error::from));
        // Exit code 2 promises that nothing was written.
        let touched = self.report.touched();
        let failure = failure.map(|failure| match failure.kind() {
            ErrorKind::Invalid if touched => failure.with_kind(ErrorKind::Other),
            _ => failure,
        });
        Report { failure, frames: self.writer.into_frames(), ..self.report }
    }

    /// Sends the commit write if a setting may have changed, or if one is owed from before.
    async fn commit(&mut self) -> Option<Error> {
        let profile = &self.writer.device.profile;
        let may_have_changed = |step: &Step| {
            step.intent.calls_for_commit(profile) && step.outcome != Outcome::NotWritten
        };
        let due = self.plan.commit == Commit::Owed
            || self.plan.commit == Commit::AtTheEnd && self.ran_to_end
            || self.report.steps.iter().any(may_have_changed);
        let request = profile.protocol.write_word(profile.protocol.commit.filter(|_| due)?);
        let (outcome, failure) = match self.writer.send(&request, true, Urgency::Regardless).await {
            Ok(answer) => judge("it", answer, Evidence::None),
            Err(unsent) => (Outcome::NotWritten, Some(unsent)),
        };
        self.report.commit = Some(outcome);
        failure.filter(|_| !self.writer.broadcasts()).map(|cause| {
            cause
                .within("the write that commits the settings is unconfirmed")
                .with_help("the device may not keep its new settings. Run the same command again.")
                .with_kind(ErrorKind::Unconfirmed)
        })
    }

    fn note_after(&mut self, succeeded: bool) {
        if let Goal::Run(_) | Goal::Raw { .. } = self.goal {
            return;
        }
        // A value that lands after the commit needs another.
        let may_land_late = |step: &Step| {
            step.outcome == Outcome::Unknown
                && step.intent.calls_for_commit(&self.writer.device.profile)
        };
        let owed = self.report.commit.is_some_and(|commit| {
            commit != Outcome::Acknowledged || self.report.steps.iter().any(may_land_late)
        });
        let in_doubt =
            owed || self.report.steps.iter().any(|step| step.outcome == Outcome::Unknown);
        let (origin, goal) = (self.plan.origin, self.goal);
        let addresses: Vec<Address> =
            self.writer.places.iter().map(|(address, _)| *address).collect();
        for address in [origin].into_iter().chain(self.destination()).chain(addresses.clone()) {
            self.note(address, |entry| entry.commit = owed && addresses.contains(&address));
        }
        // Half a move can be left to a power cycle, and the device must be found after that too.
        let is_over = !in_doubt && (succeeded || !self.report.touched());
        let has_ended = self.ran_to_end && !owed;
        self.note(origin, |entry| {
            entry.moving.take_if(|_| matches!(goal, Goal::Move { .. }) && is_over);
            entry.old_settings.take_if(|_| matches!(goal, Goal::Restore { .. }) && has_ended);
        });
        if matches!(goal, Goal::Move { .. }) && !in_doubt {
            let here = self.writer.device.place();
            let later = self.report.whereabouts.after_power_cycle.first().map(|place| place.0);
            let awaits = later
                .filter(|later| *later != here.0)
                .map(|address| Awaited { address, at: waypoint(here) });
            self.note(origin, |entry| entry.awaits = None);
            self.note(here.0, |entry| entry.awaits = awaits);
        }
    }
}
