//! Reading a map again and again, to see which register a press on the panel changes.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;

use super::explorer::{Explorer, values_in};
use crate::bus::{Bus, BusError, Patience};
use crate::error::Result;
use crate::frame::{Span, Table};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    pub time: Timestamp,
    pub table: Table,
    pub register: u16,
    pub old: u16,
    pub new: u16,
}

pub struct Watch {
    reads: Vec<Span>,
    last: HashMap<Span, u16>,
    /// The addresses that move by themselves.
    pub restless: HashSet<Span>,
}

impl Watch {
    pub fn of(explorer: &Explorer) -> Self {
        let mut reads = Vec::new();
        for map in &explorer.maps {
            let blocks = map.blocks();
            reads.extend(
                map.reads
                    .iter()
                    .filter(|read| blocks.iter().any(|block| block.span.overlaps(**read))),
            );
        }
        Self { reads, last: HashMap::new(), restless: HashSet::new() }
    }

    /// Reads everything once. The first round shows no change.
    pub async fn round(&mut self, explorer: &Explorer, bus: &mut Bus) -> Result<Vec<Change>> {
        let mut seen = Vec::new();
        for &span in &self.reads {
            match bus.read(&explorer.device.target, span, Patience::default()).await {
                Ok(data) => seen.push((span, values_in(span, &data), Timestamp::now())),
                // A setting may come and go with another.
                Err(BusError::Refused(..)) => {}
                Err(error) => return Err(explorer.device.explain(bus, error)),
            }
        }
        let mut changes = Vec::new();
        for (span, values, time) in seen {
            for (cell, new) in span.pieces(1).zip(values) {
                let old = self
                    .last
                    .insert(cell, new)
                    .filter(|old| *old != new && !self.restless.contains(&cell));
                changes.extend(old.map(|old| Change {
                    time,
                    table: cell.table(),
                    register: cell.start(),
                    old,
                    new,
                }));
            }
        }
        Ok(changes)
    }

    pub fn leave_out(&mut self, changes: &[Change]) {
        self.restless
            .extend(changes.iter().map(|change| Span::single(change.table, change.register)));
    }
}
