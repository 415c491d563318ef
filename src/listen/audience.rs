//! The devices of one overheard line, and a record of each at any moment. No I/O.

use std::sync::Arc;
use std::time::Duration;

use super::memory::{Memory, News};
use crate::bus::Monitor;
use crate::device::{Device, Record};
use crate::error::{Error, ErrorKind, Reason};
use crate::frame::Role;
use crate::profile::PointId;
use crate::sniff::{Overheard, Rounds};
use crate::text::list;
use crate::transport::PortName;

const MOST_NAMES: usize = 10;
/// A master that has sent no request for this long has stopped.
const MASTER_STOPPED: Duration = Duration::from_secs(5);

/// A master may ask some devices less often than its cycle suggests.
const LEAST_WAIT_FOR_DEVICE: Duration = Duration::from_secs(6);

/// The points of a device's record.
#[derive(Debug, Clone)]
pub struct Wanted {
    points: Vec<PointId>,
    /// What else it takes to judge the faults among them. `None` if the record has no faults.
    context: Option<Vec<PointId>>,
}

impl Wanted {
    pub fn values(points: Vec<PointId>) -> Self {
        Self { points, context: None }
    }

    /// `points`, and every point that can show a fault.
    pub fn with_faults(device: &Device, points: Vec<PointId>) -> Self {
        let points = device.with_fault_points(points);
        Self { context: Some(device.profile.fault_context(&points)), points }
    }
}

struct Member {
    device: Device,
    memory: Memory,
    wanted: Wanted,
    /// The points, their context, and all that those rest on.
    needed: Vec<PointId>,
}

pub struct Audience {
    port: PortName,
    members: Vec<Member>,
    monitor: Arc<Monitor>,
    rounds: Rounds,
    last_request: Option<Duration>,
    has_heard_noise: bool,
}

impl Audience {
    pub fn new(port: PortName, devices: Vec<(Device, Wanted)>, monitor: Arc<Monitor>) -> Self {
        let member = |(device, wanted): (Device, Wanted)| {
            let mut needed =
                [&wanted.points, wanted.context.as_deref().unwrap_or_default()].concat();
            needed.extend(device.profile.sources_of(&needed));
            needed.sort_unstable();
            needed.dedup();
            Member { memory: Memory::new(&device), device, wanted, needed }
        };
        let members = devices.into_iter().map(member).collect();
        Self {
            port,
            members,
            monitor,
            rounds: Rounds::default(),
            last_request: None,
            has_heard_noise: false,
        }
    }

    pub fn device(&self, index: usize) -> &Device {
        &self.members[index].device
    }

    /// Gives the device that the frame is about, if any, and what it brought.
    pub fn hear(&mut self, frame: &Overheard) -> Option<(usize, News)> {
        if frame.order.is_none() {
            self.has_heard_noise = true;
            return None;
        }
        self.rounds.hear(frame);
        if frame.role == Role::Request {
            self.last_request = Some(frame.at);
        }
        let index =
            self.members.iter().position(|member| member.device.target.address == frame.address)?;
        let Member { device, memory, .. } = &mut self.members[index];
        self.monitor.count(&device.target, |counts| {
            let is_missed = frame.answered == Some(false);
            counts.requests += u64::from(frame.role == Role::Request);
            counts.timeouts += u64::from(is_missed && !frame.is_garbled);
            counts.bad_frames += u64::from(is_missed && frame.is_garbled);
            if let Some(latency) = frame.response_time {
                (counts.replies, counts.latency) = (counts.replies + 1, counts.latency + latency);
                counts.slowest = counts.slowest.max(latency);
            }
        });
        Some((index, memory.hear(device, frame)))
    }

    pub fn was_asked(&self, index: usize) -> bool {
        self.members[index].memory.was_ever_asked()
    }

    /// Whether more listening would add nothing to the device's record.
    pub fn is_complete(&self, index: usize) -> bool {
        let Member { memory, needed, .. } = &self.members[index];
        let is_given_up = self.rounds.are_over()
            && (memory.was_ever_asked() || self.last_request > Some(LEAST_WAIT_FOR_DEVICE));
        is_given_up || memory.was_ever_asked() && needed.iter().all(|&id| memory.has(id))
    }

    pub fn are_all_complete(&self) -> bool {
        (0..self.members.len()).all(|index| self.is_complete(index))
    }

    /// What is live at `now`, and the reason for each point that is not.
    pub fn record_so_far(&mut self, index: usize, now: Duration) -> Record {
        let Member { device, memory, wanted, needed } = &mut self.members[index];
        if memory.is_silent(now) {
            let error = self.silence(index);
            return self.device(index).record(Err(error));
        }
        memory.expire(&device.profile, now);
        device.assume(memory.snapshot(device, needed, now));
        let readings = Vec::from_iter(wanted.points.iter().map(|&id| device.reading(id)));
        let faults = wanted.context.as_ref().map(|_| device.faults_among(&readings).into());
        Record { faults, ..device.record(Ok(readings)) }
    }

    /// What is live at `now`.
    pub fn live_record(&mut self, index: usize, now: Duration) -> Record {
        let has_master =
            self.last_request.is_some_and(|at| now.saturating_sub(at) < MASTER_STOPPED);
        let memory = &self.members[index].memory;
        // A master may try a dead device only now and then.
        if memory.is_being_asked(now) || has_master && memory.is_silent(now) {
            return self.record_so_far(index, now);
        }
        self.device(index).record(Err(self.unasked(index)))
    }

    /// How long the device has left the master's requests unanswered.
    pub fn unanswered_for(&self, index: usize, now: Duration) -> Duration {
        let run = self.members[index].memory.unanswered;
        run.map_or(Duration::ZERO, |run| now.saturating_sub(run.since))
    }

    fn silence(&self, index: usize) -> Error {
        let Member { device, memory, .. } = &self.members[index];
        let (reason, kind, help) = match memory.unanswered {
            Some(run) if run.is_garbled => (
                Reason::Garbled,
                ErrorKind::BadFrame,
                "its replies arrive damaged. Check termination and shielding, and this adapter's own wiring.",
            ),
            _ => (
                Reason::FellSilent,
                ErrorKind::Timeout,
                "the master asks it and gets no answer. Check its power and its cable.",
            ),
        };
        let (name, address) = (&device.profile.name, device.target.address);
        let message = format!(
            "{reason} from {name} at address {address} to the master's requests ({})",
            self.port
        );
        Error::new(kind, message).with_help(help).because(reason)
    }

    fn unasked(&self, index: usize) -> Error {
        let (member, port) = (&self.members[index], &self.port);
        let address = member.device.target.address;
        let (message, help) = match self.last_request {
            None if self.has_heard_noise => (
                format!("no master was heard on {port}, only bytes that make no request"),
                if port.is_gateway() {
                    "check the converter's baud rate and parity."
                } else {
                    "add -b auto to find the baud rate and parity, or swap A and B."
                },
            ),
            None => (
                format!("no master was heard on {port}"),
                "check the wiring, and try -b auto. If the line has no master, leave out --listen-only.",
            ),
            Some(_) if member.memory.was_ever_asked() => (
                format!("the master on {port} has stopped asking address {address}"),
                "that says nothing about the device. Check the master, and this adapter's wiring.",
            ),
            Some(_) => (
                format!("the master on {port} was not heard to ask address {address}"),
                "`rtuctl sniff --summary` lists the addresses that it asks.",
            ),
        };
        Error::new(ErrorKind::Port, message).with_help(help).because(Reason::MasterSilent)
    }

    /// What the master would have to ask for, to fill the device's record.
    pub fn shortfall(&self, index: usize) -> Option<String> {
        let Member { device, memory, needed, .. } = &self.members[index];
        if !memory.was_ever_asked() {
            let error = self.unasked(index);
            return Some(format!("{error}; {}", error.help().unwrap_or_default()));
        }
        let profile = &device.profile;
        let lacking = Vec::from_iter(needed.iter().copied().filter(|&id| !memory.is_asked_for(id)));
        let mut names = list(lacking.iter().take(MOST_NAMES).map(|&id| &profile[id].name));
        names.extend(
            (lacking.len() > MOST_NAMES)
                .then(|| format!(" and {} more", lacking.len() - MOST_NAMES)),
        );
        let reads = list(profile.plan(&lacking).iter().map(|block| block.span));
        (!lacking.is_empty()).then(|| {
            format!(
                "{}: the master was not heard to ask for {names}. It would have to read {reads}. If it asks for those seldom, `rtuctl poll` will hear them.",
                device.name
            )
        })
    }
}
