//! The requests that have not been answered yet.
//!
//! An RTU reply does not say which request it answers. But a device answers in order, and each
//! request once at most. So a reply settles the oldest request that it fits, and all before that.
//! Whatever is left may still be answered, however long ago it timed out.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::handover::{self, OpenRead};
use crate::frame::{Address, Expected, Match, Request, Shape};
use crate::transport::{Dialect, LineSettings};

/// How long past its timeout a request is remembered, which bounds the memory for a dead device.
const MEMORY: Duration = Duration::from_secs(60);

/// Tries of one request share a number, since any of their replies will do.
pub type Transaction = u64;

/// Of the requests that an earlier process left open.
const INHERITED: Transaction = 0;

#[derive(Debug)]
pub struct Owed {
    pub request: Request,
    pub reply: Expected,
    pub transaction: Transaction,
    pub due: Instant,
}

/// One address can be two devices, if their line settings differ.
type Station = (Dialect, Address);

#[derive(Debug, Default)]
pub struct Ledger {
    stations: HashMap<Station, VecDeque<Owed>>,
}

impl Ledger {
    pub fn enter(&mut self, dialect: Dialect, owed: Owed) {
        let queue = self.stations.entry((dialect, owed.reply.address)).or_default();
        queue.retain(|old| old.due.elapsed() < MEMORY);
        queue.push_back(owed);
    }

    pub fn inherit(&mut self, reads: Vec<OpenRead>) {
        for OpenRead { dialect, address, request, age } in reads {
            let due = Instant::now().checked_sub(age).unwrap_or_else(Instant::now);
            let reply = Expected { address, shape: request.shape().clone(), order: None };
            self.enter(dialect, Owed { request, reply, transaction: INHERITED, due });
        }
    }

    /// What is worth handing to the next process.
    pub fn recent(&self) -> Vec<OpenRead> {
        let mut reads = Vec::new();
        for (&(dialect, address), queue) in &self.stations {
            let recent = queue.iter().filter(|owed| owed.due.elapsed() < handover::LIFETIME);
            reads.extend(recent.map(|owed| OpenRead {
                dialect,
                address,
                request: owed.request.clone(),
                age: owed.due.elapsed(),
            }));
        }
        reads
    }

    /// If all that is open is an earlier process's tries of this very read, they become tries of
    /// `transaction`, and a command that is simply run again needs no fence.
    pub fn adopt(
        &mut self,
        line: LineSettings,
        address: Address,
        request: &Request,
        transaction: Transaction,
    ) -> bool {
        let Some(queue) = self.stations.get_mut(&(line.dialect(), address)) else { return false };
        let same =
            queue.iter().all(|owed| owed.transaction == INHERITED && owed.request == *request);
        queue.iter_mut().filter(|_| same).for_each(|owed| owed.transaction = transaction);
        same && !queue.is_empty()
    }

    fn queue(&self, line: LineSettings, address: Address) -> impl Iterator<Item = &Owed> {
        let queue = self.stations.get(&(line.dialect(), address));
        queue.into_iter().flatten().filter(|owed| owed.due.elapsed() < MEMORY)
    }

    /// Whether a reply, or a refusal, to this function could still come.
    pub fn owes(&self, line: LineSettings, address: Address, function: u8) -> bool {
        self.queue(line, address).any(|owed| owed.reply.shape.function() == function)
    }

    /// How many requests a reply of this shape would settle.
    pub fn reach(&self, line: LineSettings, address: Address, shape: &Shape) -> usize {
        self.queue(line, address).position(|owed| owed.reply.shape == *shape).unwrap_or(usize::MAX)
    }

    pub fn newest(&self, line: LineSettings, address: Address) -> Option<&Shape> {
        self.queue(line, address).last().map(|owed| &owed.reply.shape)
    }

    /// The best match of the start of `bytes` with any reply that is owed.
    pub fn compare(&self, line: LineSettings, bytes: &[u8]) -> Match {
        let Some(&address) = bytes.first() else { return Match::Partial };
        let verdicts = self.queue(line, Address(address)).map(|owed| owed.reply.compare(bytes));
        verdicts.max().unwrap_or(Match::No)
    }

    /// Strikes off the oldest request that `frame` fits, with all before it, and returns it.
    pub fn settle(
        &mut self,
        line: LineSettings,
        frame: &[u8],
        fits: impl Fn(&Expected) -> bool,
    ) -> Option<Owed> {
        let queue = self.stations.get_mut(&(line.dialect(), Address(*frame.first()?)))?;
        let oldest =
            queue.iter().position(|owed| owed.due.elapsed() < MEMORY && fits(&owed.reply))?;
        queue.drain(..=oldest).next_back()
    }
}
