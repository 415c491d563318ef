//! One write of a plan: made just before it is sent, sent once, and read back.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::plan::{Intent, Place, Set};
use super::report::{Outcome, Step};
use super::stop::Stop;
use super::verdict::{Answer, Evidence, judge};
use crate::bus::{Bus, BusError, LastWrite, ReplyError, TURNAROUND, Urgency, WriteError};
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{self, Address, CrcOrder, Exception, Request, Span};
use crate::profile::{Action, PointId, Raw, Reading};

/// How long a written value may take to show, unless the timeout is longer.
const WORKING_TIME: Duration = Duration::from_secs(3);
const LOOK_EVERY: Duration = Duration::from_millis(200);
const MOST_PREPARATIONS: u32 = 4;

/// What a look after a write proved, and the reading that it gave.
type Seen = (Evidence, Option<Reading>);

/// The writes that a dry run has left out.
pub struct Rehearsal {
    /// As it is known here; a dry run cannot learn it again after a move.
    order: CrcOrder,
    frames: Vec<Vec<u8>>,
    /// What they would have left at each address.
    pub cells: HashMap<Span, Vec<u8>>,
}

pub struct Writer<'a> {
    pub device: &'a mut Device,
    pub bus: &'a mut Bus,
    /// Where the device may be now, the likeliest first.
    pub places: Vec<Place>,
    pub rehearsal: Option<Rehearsal>,
    /// Replies to writes that were valid frames, and no acknowledgements.
    pub odd_replies: Vec<String>,
}

impl<'a> Writer<'a> {
    pub fn new(device: &'a mut Device, bus: &'a mut Bus, dry_run: bool) -> Self {
        let places = vec![device.place()];
        let order = bus.crc(&device.target).order();
        let rehearsal =
            dry_run.then(|| Rehearsal { order, frames: Vec::new(), cells: HashMap::new() });
        Self { device, bus, places, rehearsal, odd_replies: Vec::new() }
    }

    pub fn into_frames(self) -> Option<Vec<Vec<u8>>> {
        self.rehearsal.map(|rehearsal| rehearsal.frames)
    }

    pub fn rehearses(&self) -> bool {
        self.rehearsal.is_some()
    }

    pub fn broadcasts(&self) -> bool {
        self.bus.is_broadcast(&self.device.target)
    }

    /// Sends a batch of intents as one request. Gives each one's step, and why the change fails if
    /// it does. An error means that nothing was sent.
    pub async fn perform(
        &mut self,
        batch: &[Intent],
        stop: &Stop,
    ) -> Result<Vec<(Step, Option<Error>)>> {
        let request = self.prepare(batch, stop).await?;
        let is_echoed = !matches!(batch, [Intent::Act { action, .. }] if !action.is_echoed);
        let answer = self.send(&request, is_echoed, Urgency::WayIsClear).await?;
        let seen = self.watch(batch, &answer).await;
        let conclude = |(intent, seen)| self.conclude(intent, &request, answer.clone(), seen);
        let mut steps: Vec<_> = batch.iter().zip(seen).map(conclude).collect();
        steps.iter_mut().skip(1).for_each(|(step, _)| step.frame = None);
        Ok(steps)
    }

    /// The request, with nothing left to do before it. A lost reply can make that take seconds,
    /// and what the request rests on is then read again.
    async fn prepare(&mut self, batch: &[Intent], stop: &Stop) -> Result<Request> {
        for _ in 0..MOST_PREPARATIONS {
            let replied_before = self.bus.replied_at(&self.device.target);
            let request = match batch {
                [Intent::Act { action, .. }] => action.request.clone(),
                [Intent::Raw { request, .. }] => request.clone(),
                sets => {
                    self.request_for(&Vec::from_iter(sets.iter().filter_map(Intent::as_set)))
                        .await?
                }
            };
            if self.rehearses() || self.broadcasts() {
                return Ok(request);
            }
            let Self { device, bus, .. } = self;
            let rests_on_reads = bus.replied_at(&device.target) != replied_before;
            let cleared = bus.clear_way(&device.target, &request, Urgency::IfAnswering).await;
            cleared.map_err(|cause| device.explain(bus, cause))?;
            stop.check()?;
            if !rests_on_reads || !bus.reply_is_stale(&device.target) {
                return Ok(request);
            }
        }
        Err(Error::new(
            ErrorKind::Timeout,
            "too many replies were lost to read the device just before the write",
        )
        .with_help("it was not sent. Check the line with `rtuctl poll`, and try again."))
    }

    /// Reads a batch back until all of it has shown, or its time is up.
    async fn watch(&mut self, batch: &[Intent], answer: &Answer) -> Vec<Seen> {
        let deadline = Instant::now() + WORKING_TIME.max(self.device.target.timeout);
        let may_yet_show = |(evidence, held): &Seen| match (answer, evidence) {
            (Answer::Refused { .. }, _) | (_, Evidence::New | Evidence::Same) => false,
            (_, Evidence::Old { .. } | Evidence::Other { .. }) => true,
            (Answer::Accepted, Evidence::None) => held.is_some(),
            (answer, _) => matches!(answer, Answer::Accepted),
        };
        let mut seen = self.look_at_all(batch, answer).await;
        while seen.iter().any(may_yet_show)
            && Instant::now() <= deadline
            && self.bus.idle_until(Instant::now() + LOOK_EVERY).await.is_ok()
        {
            let fresh = self.look_at_all(batch, answer).await;
            let open = seen.iter_mut().zip(fresh).filter(|(seen, _)| may_yet_show(seen));
            open.for_each(|(seen, fresh)| *seen = fresh);
        }
        seen
    }

    fn conclude(
        &self,
        intent: &Intent,
        request: &Request,
        answer: Answer,
        (evidence, held): Seen,
    ) -> (Step, Option<Error>) {
        let point = intent.as_set().map(|set| &self.device.profile[set.point]);
        let what = match (intent, point) {
            (Intent::Act { action, .. }, _) => action.name.clone(),
            (_, Some(point)) => format!("the write to {}", point.title()),
            _ => "the write".into(),
        };
        let frame = if let Answer::Rehearsed(frame) = &answer { Some(frame.clone()) } else { None };
        let may_need_16 = request.shape().function() == 6
            && self.device.profile.protocol.write_function.is_none()
            && matches!(
                (&answer, &evidence),
                (Answer::Missing(_) | Answer::Acknowledged, Evidence::Old { .. })
            );
        let (outcome, failure) = judge(&what, answer, evidence);
        let failure = failure.map(|failure| match intent {
            Intent::Act { action, .. } if outcome == Outcome::Unknown => {
                let risk = if action.toggles.is_some() {
                    ": a second one would undo the first"
                } else {
                    ""
                };
                failure.with_help(format!("look at the device before you send it again{risk}."))
            }
            _ if may_need_16 => {
                let how = if point.is_some() {
                    "put `write_function = 16` under [protocol] in the profile"
                } else {
                    "add --function 16"
                };
                let help = format!(
                    "{} Some devices ignore function 6: if it happens again, {how}.",
                    failure.help().unwrap_or_default()
                );
                failure.with_help(help)
            }
            _ => failure,
        });
        (Step { intent: intent.clone(), outcome, held, frame }, failure)
    }

    /// An error means that nothing was sent.
    pub async fn send(
        &mut self,
        request: &Request,
        is_echoed: bool,
        urgency: Urgency,
    ) -> Result<Answer> {
        let broadcasts = self.broadcasts();
        let Self { device, bus, rehearsal, .. } = self;
        if let Some(rehearsal) = rehearsal {
            let frame = frame::seal(device.target.address, request.pdu(), rehearsal.order);
            rehearsal.frames.push(frame.clone());
            return Ok(Answer::Rehearsed(frame));
        }
        let sent = if broadcasts {
            bus.broadcast(&device.target, request, TURNAROUND).await.map(|reply| match reply {
                Some((Address::BROADCAST, reply)) if request.is_acknowledged_by(&reply) => {
                    Answer::Acknowledged
                }
                _ => Answer::Broadcast,
            })
        } else if is_echoed {
            bus.write(&device.target, request, urgency).await.map(|()| Answer::Acknowledged)
        } else {
            bus.send_once(&device.target, request, urgency).await.map(|_| Answer::Acknowledged)
        };
        let protocol = &device.profile.protocol;
        let may_be_second = bus.last_write(&device.target) == LastWrite::MayBeRepeated;
        sent.or_else(|error| match error {
            WriteError::NotDone(cause @ BusError::Refused(exception, _)) => Ok(match exception {
                Exception::ACKNOWLEDGE if protocol.is_standard(exception) => Answer::Accepted,
                _ => Answer::Refused {
                    up_front: protocol.refuses_up_front(exception)
                        && (exception == Exception::ADDRESS || !may_be_second),
                    may_be_second,
                    cause: device.explain(bus, cause),
                },
            }),
            WriteError::NotDone(cause) => Err(device.explain(bus, cause)),
            WriteError::Unknown(cause) => {
                // A read-back may settle the outcome, and would then hide what the device said.
                if let BusError::NoReply {
                    reply_error: odd @ (ReplyError::WrongShape(_) | ReplyError::OtherAddress(_)),
                    ..
                } = &cause
                {
                    self.odd_replies.push(format!("after a write, {odd}"));
                }
                Ok(Answer::Missing(device.explain(bus, cause)))
            }
        })
    }

    /// Points that were written together are read back together.
    async fn look_at_all(&mut self, batch: &[Intent], answer: &Answer) -> Vec<Seen> {
        let mut sets: Vec<&Set> = batch.iter().filter_map(Intent::as_set).collect();
        sets.retain(|set| set.old.is_some() && !self.device.profile.comms.holds(set.point));
        let read = match answer {
            Answer::Rehearsed(_) | Answer::Broadcast => Ok(()),
            _ => self.read_back(&sets).await,
        };
        let mut seen = Vec::new();
        for intent in batch {
            seen.push(self.look(intent, answer, &read).await);
        }
        seen
    }

    pub async fn read_back(&mut self, sets: &[&Set]) -> Result<()> {
        let profile = &self.device.profile;
        let mut points: Vec<PointId> = sets.iter().map(|set| set.point).collect();
        let mut derived = points.clone();
        derived.retain(|&id| profile[id].exponent.is_some() || !profile[id].is_readable());
        points.extend(profile.sources_of(&derived));
        self.device.refresh(self.bus, &points).await
    }

    /// Marks a confirmed step whose point, as last read, no longer holds its value.
    pub fn judge_again(&self, step: &mut Step) -> Result<()> {
        let Some(set) = step.intent.as_set().filter(|_| step.outcome == Outcome::Confirmed) else {
            return Ok(());
        };
        let (Evidence::Old { mismatch, .. } | Evidence::Other { mismatch }) =
            self.evidence_for(set)
        else {
            return Ok(());
        };
        (step.outcome, step.held) = (Outcome::Differs, Some(self.device.exact_reading(set.point)));
        Err(Error::new(ErrorKind::Unconfirmed, mismatch).with_help(
            "it took the value and then changed it, perhaps because of a later write. If it should have stayed, write it again on its own.",
        ))
    }

    /// `read` is how the read-back of the batch went.
    async fn look(&mut self, intent: &Intent, answer: &Answer, read: &Result<()>) -> Seen {
        match (intent, answer) {
            (Intent::Set(set), _) if self.device.profile.comms.holds(set.point) => {
                self.look_after_move(set, answer).await
            }
            (_, Answer::Rehearsed(_) | Answer::Broadcast)
            | (Intent::Set(Set { old: None, .. }), _) => (Evidence::None, None),
            (Intent::Set(set), _) => self.weigh(set, read.clone()),
            (Intent::Act { action, before }, _) => {
                self.look_for_effect(action, before.as_ref()).await
            }
            // Without a profile a read-back proves little: commands clear, and addresses move.
            (Intent::Raw { .. }, Answer::Acknowledged) => (Evidence::None, None),
            (Intent::Raw { span, data, old, .. }, _) => {
                let held = self.device.peek(self.bus, *span).await.ok().flatten();
                let mismatch = "the device holds something else".to_owned();
                let evidence = match held {
                    Some(held) if held == *data && Some(&held) == old.as_ref() => Evidence::Same,
                    Some(held) if held == *data => Evidence::New,
                    Some(_)
                        if held != *old
                            && old.is_some()
                            && matches!(answer, Answer::Refused { .. }) =>
                    {
                        Evidence::Other { mismatch }
                    }
                    Some(_) => Evidence::Old { mismatch, conclusive: false },
                    None => Evidence::None,
                };
                (evidence, None)
            }
        }
    }

    /// The evidence after an attempt to read the point back.
    pub fn weigh(&self, set: &Set, read: Result<()>) -> (Evidence, Option<Reading>) {
        match read {
            Ok(()) => (self.evidence_for(set), Some(self.device.exact_reading(set.point))),
            Err(cause) => (Evidence::Unreadable(cause), None),
        }
    }

    /// Compares a write with what was last read.
    pub fn evidence_for(&self, set: &Set) -> Evidence {
        let (held, point) = (self.device.exact_reading(set.point), &self.device.profile[set.point]);
        let mismatch = format!(
            "the device holds {} in {}, not {}",
            held.with_unit(),
            point.confirmed_by.map_or(point, |witness| &self.device.profile[witness]).title(),
            set.new.with_unit()
        );
        let unchanged = set.old.as_ref().is_some_and(|old| old.raw == held.raw);
        // A machine may take a command and put its register back, as it would not with a setting.
        let lasting = point.setting || self.device.profile.comms.holds(set.point);
        let same_scale = point.exponent.is_none() || held.value == set.new.value;
        let is_new = |raw: &Raw| *raw == point.codec.storage.blend(&set.raw, raw, set.kept_bits);
        match &held.raw {
            None => Evidence::Unreadable(Error::new(
                ErrorKind::Exception,
                format!("it is {}", held.value),
            )),
            Some(raw) if is_new(raw) && same_scale && unchanged => Evidence::Same,
            Some(raw) if is_new(raw) && same_scale => Evidence::New,
            Some(_) if unchanged => Evidence::Old {
                mismatch,
                conclusive: lasting
                    && self.bus.last_write(&self.device.target) != LastWrite::MayBeHeld,
            },
            Some(_) => Evidence::Other { mismatch },
        }
    }

    /// An effect that does not show may be delayed, so its absence proves nothing.
    async fn look_for_effect(
        &mut self,
        action: &Action,
        before: Option<&Reading>,
    ) -> (Evidence, Option<Reading>) {
        let Some(before) = before else { return (Evidence::None, None) };
        let after =
            self.device.read(self.bus, &[before.point]).await.ok().and_then(|mut read| read.pop());
        let shows = match (&before.raw, after.as_ref().and_then(|after| after.raw.as_ref())) {
            (Some(before), Some(after)) => {
                before != after
                    && action.leads_to.as_ref().is_none_or(|state| state.any.contains(after))
            }
            _ => false,
        };
        (if shows { Evidence::New } else { Evidence::None }, after)
    }
}
