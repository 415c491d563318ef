//! Taking the clients' requests to the line, one at a time and in the order in which they came.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::outages::Outages;
use super::requests::Job;
use super::waits::Waits;
use crate::bus::{Bus, BusError, Patience, ReplyError, TURNAROUND, Target, Urgency, WriteError};
use crate::device::Device;
use crate::error::Error;
use crate::frame::{Address, Exception, Layouts, Message, Request, Role};
use crate::profile::layouts_of;
use crate::transport::PortError;

/// A request that has waited this long is dropped if its client has left. Before that, the client
/// may only have closed its own half of the connection.
const ABANDONED_AFTER: Duration = Duration::from_secs(1);
/// Keeps a client that asks again at once from spinning.
const REFUSAL_DELAY: Duration = Duration::from_millis(50);
/// The most that a client which keeps asking for what is not there is slowed, to leave the line to the rest.
const LONGEST_DELAY: Duration = Duration::from_millis(800);

const PARKED_FOR: Duration = Duration::from_millis(200);
/// Enough for the time of quiet that stands in for a fence.
const LONGEST_PARKING: Duration = Duration::from_secs(7);

/// The settings of each unit.
pub struct Units {
    pub listed: HashMap<Address, Device>,
    /// For any other, whatever its own address says.
    pub other: Device,
}

impl Units {
    fn settings(&self, address: Address) -> (Target, Layouts) {
        let device = self.listed.get(&address).unwrap_or(&self.other);
        // The client decides what to do about a busy device.
        (
            Target { address, may_be_busy: false, ..device.target.clone() },
            layouts_of([&*device.profile]),
        )
    }
}

pub struct Relay {
    bus: Bus,
    units: Units,
    allow_writes: bool,
    outages: Outages,
    waiting: VecDeque<Job>,
    /// Reads whose unit needs a time of quiet, each with when to look again.
    parked: VecDeque<(Instant, Job)>,
    port_is_lost: bool,
    waits: Waits,
}

impl Relay {
    pub fn new(bus: Bus, units: Units, allow_writes: bool) -> Self {
        Self {
            bus,
            units,
            allow_writes,
            outages: Outages::default(),
            waiting: VecDeque::new(),
            parked: VecDeque::new(),
            port_is_lost: false,
            waits: Waits::default(),
        }
    }

    /// Until the jobs end, or `stopped` says so between two of them.
    pub async fn run(
        &mut self,
        mut jobs: mpsc::UnboundedReceiver<Job>,
        stopped: impl Future<Output = ()>,
    ) {
        let mut stopped = std::pin::pin!(stopped);
        loop {
            let due = self.parked.partition_point(|(at, _)| *at <= Instant::now());
            self.waiting.extend(self.parked.drain(..due).map(|(_, job)| job));
            let idle = || Instant::now() + Duration::from_secs(3600);
            let rest = self.bus.rest_until(self.parked.front().map_or_else(idle, |(at, _)| *at));
            let job = tokio::select! {
                biased;
                () = &mut stopped => return,
                Some(job) = std::future::ready(self.waiting.pop_front()) => job,
                job = jobs.recv() => match job {
                    Some(job) => job,
                    None => return,
                },
                _ = rest => continue,
            };
            let again = self.serve(job).await;
            self.waiting.extend(std::iter::from_fn(|| jobs.try_recv().ok()).chain(again));
            if self.port_is_lost {
                self.waiting.drain(..).for_each(|job| refuse_shortly(job, Exception::NO_PATH));
            }
            self.bus.let_others_in();
            if self.bus.is_contended() {
                self.outages.note_contention();
            }
        }
    }

    /// Gives a read back if it is due another try, which it gets after the others that wait.
    async fn serve(&mut self, mut job: Job) -> Option<Job> {
        let (mut target, layouts) = self.units.settings(job.unit);
        let reads = layouts.is_read(&job.pdu);
        if !reads && !self.allow_writes {
            refuse_shortly(job, Exception::FUNCTION);
            return None;
        }
        if self.bus.has_spoken(&target) {
            self.outages.note_life(job.unit);
        }
        if job.tries == 0 && self.outages.is_paused(&job) {
            refuse_shortly(job, Exception::NO_TARGET);
            return None;
        }
        let Some(opened) = self.open(&target, (!reads).then_some(job.came)).await else {
            job.refuse(Exception::BUSY);
            return None;
        };
        if job.tries == 0 && job.came.elapsed() > ABANDONED_AFTER && job.has_no_client() {
            return None;
        }
        if let (true, Message::Read(span) | Message::Write(span, _)) =
            (target.harmless.is_empty(), layouts.explain(&job.pdu, Role::Request))
        {
            let read = |pdu| {
                if let Message::Read(span) = layouts.explain(pdu, Role::Request) {
                    Some(span)
                } else {
                    None
                }
            };
            target.harmless = self
                .outages
                .answered(job.unit)
                .filter_map(read)
                .take(3)
                .chain(span.beginnings())
                .collect();
        }
        let (request, started) = (Request::verbatim(job.pdu.clone(), &layouts), Instant::now());
        let brief = self.outages.brief_wait(&job);
        let answer = match opened {
            Err(lost) => Err(lost.into()),
            Ok(()) => self.send(&target, &request, reads, brief).await,
        };
        let was_lost =
            std::mem::replace(&mut self.port_is_lost, matches!(answer, Err(BusError::Port(_))));
        job.tries = job.tries.saturating_add(1);
        let reply = match answer {
            Ok(reply) => as_standard(reply, &layouts),
            Err(BusError::Refused(exception, _)) => exception.reply_to(job.function()),
            Err(BusError::Port(lost)) => {
                if !was_lost {
                    tracing::warn!(
                        "{}; clients get exception 10 until it is back",
                        Error::from(lost)
                    );
                }
                refuse_shortly(job, Exception::NO_PATH);
                return None;
            }
            Err(BusError::NoReply { reply_error: ReplyError::Late, .. })
                if reads && job.came.elapsed() < LONGEST_PARKING =>
            {
                self.parked.push_back((Instant::now() + PARKED_FOR, job));
                return None;
            }
            Err(BusError::NoReply { reply_error, tries, .. })
                if reads
                    && brief.is_none()
                    && (reply_error.is_absence() || tries == 1 && reply_error.is_garbled())
                    && job.tries <= target.retries.min(254) =>
            {
                return Some(job);
            }
            Err(BusError::NoReply { .. }) => {
                if job.unit != Address::BROADCAST {
                    self.outages.note(&job, Some(started.elapsed()));
                }
                if self.outages.is_searching(&job) {
                    refuse_after(
                        job,
                        Exception::NO_TARGET,
                        (started.elapsed() * 4).min(LONGEST_DELAY),
                    );
                } else {
                    job.refuse(Exception::NO_TARGET);
                }
                return None;
            }
        };
        self.outages.note(&job, None);
        let _ = job.reply.send(reply);
        None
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

    async fn send(
        &mut self,
        target: &Target,
        request: &Request,
        reads: bool,
        brief: Option<Duration>,
    ) -> Result<Vec<u8>, BusError> {
        let hurried =
            self.outages.line_is_in_use() && !self.waiting.is_empty() || self.bus.is_wanted();
        let unanswered = BusError::NoReply {
            reply_error: ReplyError::Silence,
            tries: 1,
            request: request.clone(),
        };
        let sent = match (target.address == Address::BROADCAST && !self.bus.is_modbus_tcp(), reads)
        {
            // Nothing would answer a read, and only a read can settle the CRC order.
            (true, _) if reads || target.crc.is_open() => return Err(unanswered),
            (true, _) => self.bus.broadcast(target, request, TURNAROUND).await.map(|_| None),
            (false, true) => {
                let patience =
                    Patience { brief: brief.or(Some(Duration::MAX)), hurried: true, wanted: &[] };
                return self.bus.ask(target, request, patience).await;
            }
            (false, false) => self
                .bus
                .send_once(
                    target,
                    request,
                    if hurried { Urgency::IfAnsweringNow } else { Urgency::IfAnswering },
                )
                .await
                .map(Some),
        };
        sent.map_err(|(WriteError::NotDone(cause) | WriteError::Unknown(cause))| cause)?
            .ok_or(unanswered)
    }
}

fn refuse_shortly(job: Job, exception: Exception) {
    refuse_after(job, exception, REFUSAL_DELAY);
}

fn refuse_after(job: Job, exception: Exception, delay: Duration) {
    tokio::spawn(async move {
        tokio::time::sleep(delay).await;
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
