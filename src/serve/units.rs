//! The units behind the gateway: their settings, and how each is doing.

use std::collections::{HashMap, VecDeque};

use tokio::time::Instant;

use crate::bus::Target;
use crate::device::Device;
use crate::frame::{Address, Layouts, Message, Role};
use crate::profile::layouts_of;
use crate::schedule::Backoff;

const REQUESTS_KEPT: usize = 64;

/// The settings of each unit.
pub struct Units {
    pub listed: HashMap<Address, Device>,
    /// For any other, whatever its own address says.
    pub other: Device,
}

impl Units {
    pub fn settings(&self, address: Address) -> (Target, Layouts) {
        let device = self.listed.get(&address).unwrap_or(&self.other);
        // The client decides what to do about a busy device.
        (
            Target { address, may_be_busy: false, ..device.target.clone() },
            layouts_of([&*device.profile]),
        )
    }

    /// If `pdu` gives a listed unit a new address, the unit has its settings there too.
    pub fn follow_move(&mut self, unit: Address, pdu: &[u8], layouts: &Layouts) -> Option<()> {
        let (device, Message::Write(span, data)) =
            (self.listed.get(&unit)?, layouts.explain(pdu, Role::Request))
        else {
            return None;
        };
        let point = &device.profile[device.profile.comms.address?];
        let raw = point.codec.storage.unpack(span.slice(&data, point.span)?);
        let address = point.codec.decode(&raw).to_string().parse().ok()?;
        let moved = device.at((address, device.target.line));
        self.listed.entry(address).or_insert(moved);
        Some(())
    }

    /// Those whose settings a broadcast must have: the listed units that take one, or else any unit.
    pub fn taking_broadcasts(&self) -> Vec<Target> {
        let mut takers =
            Vec::from_iter(self.listed.values().filter(|device| device.profile.protocol.broadcast));
        takers.sort_by_key(|device| device.target.address);
        takers.extend(takers.is_empty().then_some(&self.other));
        takers.into_iter().map(|device| device.target.clone()).collect()
    }
}

#[derive(Default)]
pub struct Health {
    pub backoff: Backoff,
    pub resume_at: Option<Instant>,
    pub answered_at: Option<Instant>,
    /// Recent requests that were answered when they were last sent, the newest first.
    answered: VecDeque<Vec<u8>>,
}

impl Health {
    pub fn note_answer(&mut self, pdu: &[u8]) {
        self.forget(pdu);
        self.answered.truncate(REQUESTS_KEPT);
        self.answered.push_front(pdu.to_vec());
        self.backoff.answered();
        (self.resume_at, self.answered_at) = (None, Some(Instant::now()));
    }

    pub fn forget(&mut self, pdu: &[u8]) {
        self.answered.retain(|known| known != pdu);
    }

    /// A request that worked last time is still sent, since the failures may be those of a
    /// register that the unit ignores.
    pub fn is_backed_off(&self, pdu: &[u8]) -> bool {
        self.resume_at > Some(Instant::now()) && self.answered.iter().all(|known| known != pdu)
    }

    /// Without a profile, the only reads known to be harmless are those that clients make.
    pub fn lend_fences(&self, target: &mut Target, pdu: &[u8], layouts: &Layouts) {
        let read = |pdu: &Vec<u8>| match layouts.explain(pdu, Role::Request) {
            Message::Read(span) => Some(span),
            _ => None,
        };
        if let Some(span) =
            layouts.explain(pdu, Role::Request).span().filter(|_| target.harmless.is_empty())
        {
            target.harmless =
                self.answered.iter().filter_map(read).take(3).chain(span.beginnings()).collect();
        }
    }
}
