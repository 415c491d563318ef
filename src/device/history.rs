//! Reading the device's own log of faults.

use std::sync::Arc;

use super::faults::HistoryRecord;
use super::model::Device;
use crate::bus::Bus;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::Span;
use crate::profile::{History, Newest, PointId, Raw};

/// A device that logs a fault during each of this many readings is logging too fast to read.
const ATTEMPTS: usize = 4;

/// The whole log at one moment.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Log {
    /// The slot that a ring writes next.
    pub next: Option<usize>,
    /// The data of each slot, newest first.
    pub records: Vec<Vec<u8>>,
}

impl Log {
    /// The first `added` are marked as new. With `all`, slots that hold no fault are given too.
    pub fn decode(&self, history: &History, added: usize, all: bool) -> Vec<HistoryRecord> {
        let decode = |(at, data): (usize, &Vec<u8>)| {
            let record = HistoryRecord::decode(history, data);
            HistoryRecord { is_new: at < added && record.fault.is_some(), ..record }
        };
        self.records
            .iter()
            .enumerate()
            .map(decode)
            .filter(|record| all || record.fault.is_some())
            .collect()
    }

    /// Whether the ring has moved on since `known`, and its newest slot holds what it held then.
    pub fn may_be_unwritten(&self, known: &Self) -> bool {
        let count = self.records.len();
        let moved = self.next.zip(known.next).map(|(now, before)| (now + count - before) % count);
        moved.is_some_and(|moved| {
            moved > 0 && self.records.first() == known.records.get(count - moved)
        })
    }
}

fn newest_first(history: &History, next: Option<usize>) -> Vec<Span> {
    let (newer, older) = history.slots.split_at(next.unwrap_or(0));
    let mut slots = [older, newer].concat();
    if history.newest != Newest::First {
        slots.reverse();
    }
    slots
}

fn too_lively() -> Error {
    Error::new(ErrorKind::Other, "new faults were logged during every reading of the history")
        .with_help("read fewer records with --last 3.")
}

impl Device {
    /// The newest `limit` records; with `all`, slots that hold no fault count too.
    pub async fn history(
        &mut self,
        bus: &mut Bus,
        limit: usize,
        all: bool,
    ) -> Result<Option<Vec<HistoryRecord>>> {
        let profile = Arc::clone(&self.profile);
        let Some(history) = &profile.history else { return Ok(None) };
        let counts = |record: &HistoryRecord| all || record.fault.is_some();
        let decoded = |data: &Vec<u8>| Some(HistoryRecord::decode(history, data)).filter(counts);
        let is_enough = |records: &[Vec<u8>]| {
            records.len() >= limit && records.iter().filter_map(decoded).count() >= limit
        };
        let log = self.read_log(bus, history, None, is_enough).await?;
        Ok(Some(log.records.iter().filter_map(decoded).take(limit).collect()))
    }

    /// The log, if there is one. Of a ring, only what has been added since `known` is read.
    pub async fn follow_log(&mut self, bus: &mut Bus, known: Option<&Log>) -> Result<Option<Log>> {
        let profile = Arc::clone(&self.profile);
        let Some(history) = &profile.history else { return Ok(None) };
        self.read_log(bus, history, known, |_| false).await.map(Some)
    }

    async fn read_log(
        &mut self,
        bus: &mut Bus,
        history: &History,
        known: Option<&Log>,
        is_enough: impl Fn(&[Vec<u8>]) -> bool,
    ) -> Result<Log> {
        let Newest::Before(pointer) = history.newest else {
            return self.read_shifting_log(bus, history, known).await;
        };
        let (mut next, count) = (self.next_slot(bus, pointer, history).await?, history.slots.len());
        if let Some(known) = known.filter(|known| known.next == Some(next)) {
            return Ok(known.clone());
        }
        for _ in 0..ATTEMPTS {
            let added = known
                .and_then(|known| known.next)
                .map_or(count, |before| (next + count - before) % count);
            let mut records = Vec::new();
            for slot in newest_first(history, Some(next)).into_iter().take(added) {
                if is_enough(&records) {
                    break;
                }
                records.push(self.read_span(bus, slot).await?);
            }
            let after = self.next_slot(bus, pointer, history).await?;
            if after == next {
                records.extend(
                    known
                        .iter()
                        .flat_map(|known| known.records.iter().take(count - added).cloned()),
                );
                return Ok(Log { next: Some(next), records });
            }
            next = after;
        }
        Err(too_lively())
    }

    /// Its records move along as one is added, so it must read the same twice, or come in one reply.
    async fn read_shifting_log(
        &mut self,
        bus: &mut Bus,
        history: &History,
        known: Option<&Log>,
    ) -> Result<Log> {
        let mut earlier = known.cloned();
        for _ in 0..=ATTEMPTS {
            let (mut records, at_once) = self.read_slots(bus, history).await?;
            if history.newest == Newest::Last {
                records.reverse();
            }
            let log = Log { next: None, records };
            if at_once || earlier.as_ref() == Some(&log) {
                return Ok(log);
            }
            earlier = Some(log);
        }
        Err(too_lively())
    }

    /// In address order, and whether one request gave them all.
    async fn read_slots(
        &mut self,
        bus: &mut Bus,
        history: &History,
    ) -> Result<(Vec<Vec<u8>>, bool)> {
        let (first, mut records, mut requests) = (history.slots[0], Vec::new(), 0);
        let room = usize::from(self.profile.protocol.max_read(first.table())) / first.count();
        for slots in
            history.slots.chunks(if first.table().holds_registers() { room.max(1) } else { 1 })
        {
            requests += 1;
            match self.read_span(bus, slots[0].reaching(slots[slots.len() - 1])).await {
                Ok(data) => records.extend(data.chunks(first.data_len()).map(<[u8]>::to_vec)),
                Err(error) if error.kind() == ErrorKind::Exception && slots.len() > 1 => {
                    for &slot in slots {
                        records.push(self.read_span(bus, slot).await?);
                        requests += 1;
                    }
                }
                Err(error) => return Err(error),
            }
        }
        Ok((records, requests == 1))
    }

    async fn next_slot(
        &mut self,
        bus: &mut Bus,
        pointer: PointId,
        history: &History,
    ) -> Result<usize> {
        self.refresh(bus, &[pointer]).await?;
        let slot = match self.snapshot.get(pointer) {
            Some(Raw::Int(slot)) => usize::try_from(*slot).ok(),
            _ => None,
        };
        slot.filter(|slot| *slot < history.slots.len()).ok_or_else(|| {
            let (pointer, slots) = (self.reading(pointer).value, history.slots.len());
            Error::new(
                ErrorKind::Other,
                format!("the history pointer is {pointer}, but the history has only {slots} slots"),
            )
            .with_help(
                "the order of the records is unknown; `rtuctl status` still shows active faults.",
            )
        })
    }
}
