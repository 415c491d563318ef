//! Taking the clients' requests to the line, one at a time and in the scheduler's order.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::requests::Job;
use super::units::{Health, Units};
use super::waits::Waits;
use crate::bus::{
    Bus, BusError, Crc, Patience, ReplyError, TURNAROUND, Target, Urgency, WriteError,
};
use crate::error::Error;
use crate::frame::{Address, Exception, Layouts, Request};
use crate::schedule::{
    BRIEF_IF_UNKNOWN, Failure, LONGEST_BACKOFF, LONGEST_QUIET, Queue, RETRY_WAITS, Standing, Task,
    Turn,
};
use crate::transport::PortError;

/// A request that has waited this long is dropped if its client has left. Before that, the client
/// may only have closed its own half of the connection.
const ABANDONED_AFTER: Duration = Duration::from_secs(1);
/// Keeps a client that asks again at once from spinning.
const REFUSAL_DELAY: Duration = Duration::from_millis(50);
/// A read that has failed so far is refused by then, since Home Assistant gives up after 3 s.
const REFUSED_WITHIN: Duration = Duration::from_millis(2300);

pub struct Relay {
    bus: Bus,
    units: Units,
    allow_writes: bool,
    health: HashMap<Address, Health>,
    queue: Queue<Job>,
    /// Why the port was last unusable, unless it has worked since.
    port_error: Option<PortError>,
    waits: Waits,
    /// The units and functions whose refusal has been logged.
    forbidden: HashSet<(Address, u8)>,
}

impl Relay {
    pub fn new(bus: Bus, units: Units, allow_writes: bool) -> Self {
        let (health, queue, waits, forbidden) = Default::default();
        Self { bus, units, allow_writes, health, queue, port_error: None, waits, forbidden }
    }

    pub fn units(&self) -> &Units {
        &self.units
    }

    /// Until the jobs end, or `stopped` says so between two of them.
    pub async fn run(
        &mut self,
        mut jobs: mpsc::UnboundedReceiver<Job>,
        stopped: impl Future<Output = ()>,
    ) {
        let mut stopped = std::pin::pin!(stopped);
        loop {
            let due =
                self.queue.next_due().unwrap_or_else(|| Instant::now() + Duration::from_secs(3600));
            tokio::select! {
                biased;
                () = &mut stopped => return,
                job = jobs.recv() => match job {
                    Some(job) => self.admit(job),
                    None => return,
                },
                _ = self.bus.rest_until(due) => {
                    let now = Instant::now();
                    let overdue = self.queue.remove(|task| task.standing != Standing::Answering && task.deadline <= now);
                    overdue.into_iter().for_each(|job| self.give_up(job, Duration::ZERO));
                    if let Some(turn) = self.queue.pop(now) {
                        self.serve(turn).await;
                        self.bus.let_others_in();
                    }
                }
            }
        }
    }

    fn admit(&mut self, job: Job) {
        let (target, layouts) = self.units.settings(job.unit);
        if !self.allow_writes && !layouts.is_read(&job.pdu) {
            if self.forbidden.insert((job.unit, job.function())) {
                let (function, unit) = (job.function(), job.unit);
                tracing::warn!(
                    "function {function} for unit {unit} was refused, since it may change the device. --allow-writes passes it on"
                );
            }
            return refuse_shortly(job, Exception::FUNCTION);
        }
        if layouts.is_read(&job.pdu) && self.is_backed_off(&job, &target) {
            return refuse_shortly(job, Exception::NO_TARGET);
        }
        let is_dead = self.health.entry(job.unit).or_default().backoff.is_dead();
        let (standing, due) =
            (if is_dead { Standing::Dead } else { Standing::Answering }, Instant::now());
        // A longer timeout or more retries than the usual ones are the user's wish.
        let deadline = job.came
            + REFUSED_WITHIN.max(target.timeout * target.retries.into() + target.timeout * 3 / 10);
        self.queue.push(Task { item: job, standing, due, deadline, timeout: target.timeout });
    }

    /// Whether another unit or process has been served of late, and so would lose by a wait.
    fn is_shared(&self, unit: Address) -> bool {
        let is_in_use =
            |health: &Health| health.answered_at.is_some_and(|at| at.elapsed() < LONGEST_BACKOFF);
        self.bus.is_contended()
            || self.health.iter().any(|(other, health)| *other != unit && is_in_use(health))
    }

    fn is_backed_off(&mut self, job: &Job, target: &Target) -> bool {
        let health = self.health.entry(job.unit).or_default();
        if self.bus.has_spoken(target) && health.resume_at.is_some() && health.backoff.heard_late()
        {
            health.resume_at = None;
        }
        health.is_backed_off(&job.pdu) && self.is_shared(job.unit)
    }

    /// `cost` is the line's time that its last try took.
    fn give_up(&mut self, job: Job, cost: Duration) {
        let health = self.health.entry(job.unit).or_default();
        if job.unit != Address::BROADCAST {
            health.forget(&job.pdu);
            health.resume_at = Some(Instant::now() + health.backoff.failed(cost));
        }
        job.refuse(Exception::NO_TARGET);
    }

    async fn serve(&mut self, turn: Turn<Job>) {
        let job = &turn.task.item;
        let (mut target, layouts) = self.units.settings(job.unit);
        let reads = layouts.is_read(&job.pdu);
        if reads && !turn.is_retry() && self.is_backed_off(job, &target) {
            return refuse_shortly(turn.task.item, Exception::NO_TARGET);
        }
        let Some(opened) = self.open(&target, (!reads).then_some(job.came)).await else {
            return turn.task.item.refuse(Exception::BUSY);
        };
        if job.came.elapsed() > ABANDONED_AFTER && job.has_no_client() {
            return;
        }
        self.health.entry(job.unit).or_default().lend_fences(&mut target, &job.pdu, &layouts);
        let (request, started) = (Request::verbatim(job.pdu.clone(), &layouts), Instant::now());
        let answer = match opened {
            Err(lost) => Err(lost.into()),
            Ok(()) if job.unit == Address::BROADCAST && !self.bus.is_modbus_tcp() => {
                self.broadcast(&request, reads).await
            }
            Ok(()) if reads => {
                let patience = self.patience(&turn, &target);
                self.bus.ask(&target, &request, patience).await
            }
            Ok(()) => {
                // It may move a device, or wake one, so what is known of dead units no longer holds.
                self.health.values_mut().for_each(|health| health.resume_at = None);
                let written = self.write(&turn, &target, &request).await;
                if matches!(written, Ok(_) | Err(BusError::NoReply { .. })) {
                    self.units.follow_move(job.unit, &job.pdu, &layouts);
                }
                written
            }
        };
        let reply = match answer {
            Ok(reply) => as_standard(reply, &layouts),
            Err(BusError::Refused(exception, _)) => exception.reply_to(job.function()),
            Err(BusError::Port(error)) => return self.port_failed(turn.task.item, error),
            Err(BusError::NoReply { reply_error, .. }) => {
                let (now, cost) = (Instant::now(), started.elapsed());
                self.port_error = None;
                self.queue.note_failure(turn.task.standing, started, now);
                let (needs_quiet, since_first_try) =
                    (reply_error == ReplyError::Late, job.came.elapsed());
                let again =
                    turn.retry(&self.bus, &target, Failure { cost, since_first_try, needs_quiet });
                // A unit that has spoken is not dead, so it may take longer.
                let deadline = turn.task.deadline.max(if needs_quiet {
                    job.came + LONGEST_QUIET
                } else {
                    job.came
                });
                // Between two of its requests a busy client is not in the queue, but should go first.
                let resume_at =
                    now + if self.is_shared(job.unit) { RETRY_WAITS } else { Duration::ZERO };
                return match again.filter(|_| reads && job.unit != Address::BROADCAST) {
                    Some((standing, pause)) => self.queue.push(Task {
                        standing,
                        due: resume_at + pause,
                        deadline,
                        ..turn.task
                    }),
                    None => self.give_up(turn.task.item, cost),
                };
            }
        };
        self.port_error = None;
        self.health.entry(job.unit).or_default().note_answer(&job.pdu);
        turn.task.item.answer(reply);
    }

    fn patience(&self, turn: &Turn<Job>, target: &Target) -> Patience<'static> {
        let Task { standing, deadline, timeout, .. } = turn.task;
        let is_due_full = self
            .health
            .get(&target.address)
            .is_some_and(|health| health.backoff.is_due_full_probe());
        let is_alone = !self.is_shared(target.address) && self.queue.next_due().is_none();
        let mut brief =
            if is_due_full || is_alone { timeout } else { turn.timeout(&self.bus, target) };
        let left = deadline.saturating_duration_since(Instant::now());
        if standing != Standing::Answering {
            let crc_orders = 1 + u32::from(self.bus.crc(target).is_open());
            brief = brief.min(left / crc_orders);
        } else if brief < timeout {
            // It gives way to the units in use, and the requests behind it have much the same deadline.
            let share = left / (1 + self.queue.tasks().count() as u32);
            let spare = if self.is_shared(target.address) { Duration::ZERO } else { share };
            brief = brief.min(spare.max(BRIEF_IF_UNKNOWN).max(self.bus.slowest_of_all() * 2));
        }
        Patience {
            brief: Some(brief),
            hurried: true,
            earlier_tries: turn.earlier_tries(),
            wanted: &[],
        }
    }

    fn port_failed(&mut self, job: Job, error: PortError) {
        let kind = std::mem::discriminant;
        if self.port_error.replace(error.clone()).is_none_or(|last| kind(&last) != kind(&error)) {
            let until = if let PortError::OtherMaster(..) = error {
                "it has been silent for 10 s"
            } else {
                "it is back"
            };
            tracing::warn!("{}; clients get exception 10 until {until}", Error::from(error));
        }
        self.queue
            .remove(|_| true)
            .into_iter()
            .chain([job])
            .for_each(|job| refuse_shortly(job, Exception::NO_PATH));
    }

    /// `None` for a write that has gone stale. It waits no longer, since that holds others up.
    async fn open(
        &mut self,
        target: &Target,
        write_came: Option<Instant>,
    ) -> Option<Result<(), PortError>> {
        let asked = Instant::now();
        let opened = match write_came {
            Some(came) => self.bus.open_within(target, self.waits.left_for(came)?).await,
            None => Some(self.bus.open(target).await),
        };
        self.waits.note(asked.elapsed());
        let is_stale = write_came.is_some_and(|came| self.waits.left_for(came).is_none());
        opened.filter(|opened| opened.is_err() || !is_stale)
    }

    async fn write(
        &mut self,
        turn: &Turn<Job>,
        target: &Target,
        request: &Request,
    ) -> Result<Vec<u8>, BusError> {
        let is_hurried = turn.task.standing == Standing::Dead
            || self.queue.next_due().is_some()
            || self.bus.is_wanted();
        let urgency = if is_hurried { Urgency::IfAnsweringNow } else { Urgency::IfAnswering };
        self.bus.send_once(target, request, urgency).await.map_err(WriteError::into_cause)
    }

    /// Once for each line setting and CRC order among the units that take it. No reply is passed on.
    async fn broadcast(&mut self, request: &Request, reads: bool) -> Result<Vec<u8>, BusError> {
        let mut sent = Vec::new();
        for unit in self.units.taking_broadcasts().into_iter().filter(|_| !reads) {
            // Only a read can settle the CRC order. A unit that does not answer it is left out.
            if self.bus.crc(&unit).is_open()
                && let Err(lost @ BusError::Port(_)) = self.bus.ping(&unit).await
            {
                return Err(lost);
            }
            let crc @ Crc::Known(_) = self.bus.crc(&unit) else { continue };
            let line = Some(unit.line.baud_and_parity()).filter(|_| !self.bus.port().is_gateway());
            if !sent.contains(&(line, crc)) {
                sent.push((line, crc));
                let everybody = Target { address: Address::BROADCAST, crc, ..unit };
                self.bus
                    .broadcast(&everybody, request, TURNAROUND)
                    .await
                    .map_err(WriteError::into_cause)?;
            }
        }
        Err(BusError::NoReply {
            reply_error: ReplyError::Silence,
            tries: 1,
            request: request.clone(),
        })
    }
}

fn refuse_shortly(job: Job, exception: Exception) {
    tokio::spawn(async move {
        tokio::time::sleep(REFUSAL_DELAY).await;
        job.refuse(exception);
    });
}

/// An ordinary client knows no byte count of two bytes.
fn as_standard(mut reply: Vec<u8>, layouts: &Layouts) -> Vec<u8> {
    if layouts.quirks.wide_count && matches!(reply[..], [1..=4, 0, _, ..]) {
        reply.remove(1);
    }
    reply
}
