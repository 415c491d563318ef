//! What is known of one table, and what to read next. No I/O.
//!
//! The lowest wanted address is read next. A read that is answered makes its neighbours wanted and
//! doubles the next read. One that is not halves it, until a single address is ruled out.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use crate::frame::{Exception, Span, Table};
use crate::text;

/// How far past a find the search goes on, in both directions.
pub const REACH: u16 = 16;
/// Where maps begin most often. Each stands for the address after it too, since half of all manuals count from 1.
const LIKELIEST: [u16; 13] =
    [0, 100, 0x100, 1000, 2000, 3000, 4000, 0x1000, 0x2000, 10_000, 20_000, 30_000, 40_000];
/// Other likely places: the multiples of the first number, up to the second.
const ROUND_NUMBERS: [(u16, u16); 6] =
    [(10, 100), (0x10, 0x100), (100, 5000), (0x100, 0x4000), (1000, 65_000), (0x1000, 0xF000)];

/// The device answers even where no map has anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Everywhere {
    /// Always with this, so only other values show a register.
    Filler(u16),
    Anything,
}

/// Addresses in a row, and what they held.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Block {
    pub span: Span,
    pub values: Vec<u16>,
}

#[derive(Debug)]
pub struct TableMap {
    pub table: Table,
    /// The device refuses the table's function.
    pub is_absent: bool,
    pub everywhere: Option<Everywhere>,
    /// The reads that were answered.
    pub reads: Vec<Span>,
    values: BTreeMap<u16, u16>,
    ruled_out: BTreeSet<u16>,
    /// Those of them that got no reply, or an exception such as "busy", and have been asked only once.
    doubtful: BTreeSet<u16>,
    asked_again: BTreeSet<u16>,
    /// Those that were refused with an exception that does not deny them.
    pub unavailable: BTreeSet<u16>,
    wanted: BTreeSet<u16>,
    /// The user's, which replaces both the likely places and the growing.
    range: Option<RangeInclusive<u16>>,
    size: u16,
    largest_size: u16,
    /// The lowest wanted address was refused alone, and may be half of a 32-bit value.
    is_trying_pair: bool,
}

pub(super) fn likeliest() -> impl Iterator<Item = u16> + Clone {
    LIKELIEST.into_iter().flat_map(|address| [address, address + 1])
}

impl TableMap {
    pub fn new(table: Table, range: Option<RangeInclusive<u16>>) -> Self {
        let round =
            ROUND_NUMBERS.into_iter().flat_map(|(step, last)| (0..=last).step_by(step.into()));
        let round =
            round.filter(|_| table.holds_registers()).flat_map(|address| [address, address + 1]);
        Self {
            table,
            is_absent: false,
            everywhere: None,
            reads: Vec::new(),
            values: BTreeMap::new(),
            ruled_out: BTreeSet::new(),
            doubtful: BTreeSet::new(),
            asked_again: BTreeSet::new(),
            unavailable: BTreeSet::new(),
            wanted: range
                .clone()
                .map_or_else(|| likeliest().chain(round).collect(), BTreeSet::from_iter),
            range,
            size: 1,
            largest_size: table.max_read(),
            is_trying_pair: false,
        }
    }

    pub fn addresses_left(&self) -> usize {
        self.wanted.len()
    }

    pub fn note_everywhere(&mut self, everywhere: Everywhere) {
        self.everywhere = Some(everywhere);
        // A block may begin with a few registers that hold the filler.
        if let (Everywhere::Filler(_), None) = (everywhere, &self.range) {
            likeliest().for_each(|address| self.wanted.extend(address..address + REACH));
        }
    }

    /// Whether a whole range was answered, mostly with one value.
    pub fn looks_filled(&self) -> bool {
        let mut values = Vec::from_iter(self.values.values());
        values.sort_unstable();
        let commonest =
            values.chunk_by(|one, other| one == other).map(<[_]>::len).max().unwrap_or(0);
        self.range.is_some()
            && self.ruled_out.is_empty()
            && commonest > (values.len() / 2).max(2 * usize::from(REACH))
    }

    pub fn next_read(&mut self) -> Option<Span> {
        // One lost reply or one busy moment must not leave a hole in a block.
        if self.wanted.is_empty() {
            let is_beside_find = |address: &&u16| {
                self.values
                    .range(address.saturating_sub(1)..=address.saturating_add(1))
                    .next()
                    .is_some()
            };
            let again = *self.doubtful.iter().find(is_beside_find)?;
            self.doubtful.remove(&again);
            self.asked_again.insert(again);
            self.wanted.insert(again);
        }
        let start = *self.wanted.first()?;
        let in_a_row =
            self.wanted.iter().zip(start..=u16::MAX).take_while(|(wanted, next)| *wanted == next);
        let count = if self.is_trying_pair { 2 } else { in_a_row.take(self.size.into()).count() };
        Span::new(self.table, start, count)
    }

    pub fn note_answer(&mut self, span: Span, values: &[u16]) {
        for (address, &value) in (span.start()..=span.last()).zip(values) {
            self.values.insert(address, value);
            for set in [&mut self.wanted, &mut self.doubtful, &mut self.unavailable] {
                set.remove(&address);
            }
        }
        for address in span.start()..=span.last() {
            if self.range.is_none()
                && self.everywhere != Some(Everywhere::Anything)
                && self.is_find(address)
            {
                let near = address.saturating_sub(REACH)..=address.saturating_add(REACH);
                let untried = near.filter(|near| {
                    !self.values.contains_key(near) && !self.ruled_out.contains(near)
                });
                self.wanted.extend(untried);
            }
        }
        self.reads.push(span);
        self.size = self.size.max(span.count() as u16 * 2).min(self.largest_size);
        self.is_trying_pair = false;
    }

    /// With no `exception`, the device ignored the read.
    pub fn note_refusal(&mut self, span: Span, exception: Option<Exception>) {
        let (start, count) = (span.start(), span.count() as u16);
        if exception == Some(Exception::FUNCTION) && self.values.is_empty() {
            self.is_absent = true;
            return self.wanted.clear();
        }
        if count > 1 && !self.is_trying_pair {
            self.size = count / 2;
            // Exception 3 is the standard's for too many at once, but some devices give it for a bad address.
            if exception == Some(Exception::VALUE)
                && self.reads.iter().all(|read| read.count() < span.count())
            {
                self.largest_size = self.size.max(2);
            }
        } else if !self.is_trying_pair && self.may_begin_pair(start) {
            self.is_trying_pair = true;
        } else {
            self.wanted.remove(&start);
            self.ruled_out.insert(start);
            let is_denied = matches!(
                exception,
                Some(Exception::FUNCTION | Exception::ADDRESS | Exception::VALUE)
            );
            self.doubtful
                .extend((!is_denied && !self.asked_again.contains(&start)).then_some(start));
            self.unavailable.extend((!is_denied && exception.is_some()).then_some(start));
            (self.size, self.is_trying_pair) = (1, false);
        }
    }

    /// Some devices refuse half of a 32-bit value. Asking twice everywhere would double the time, so it is done where one is likely.
    fn may_begin_pair(&self, start: u16) -> bool {
        let Some(second) = start.checked_add(1).filter(|_| self.table.holds_registers()) else {
            return false;
        };
        let is_near_find = self
            .values
            .range(start.saturating_sub(REACH)..=start.saturating_add(REACH))
            .next()
            .is_some();
        let is_first = self.range.as_ref().is_some_and(|range| start - range.start() < 2);
        let is_free = !self.values.contains_key(&second)
            && self.range.as_ref().is_none_or(|range| range.contains(&second));
        is_free
            && (is_near_find
                || is_first
                || self.has_only_pairs()
                || likeliest().any(|likely| likely == start))
    }

    /// Whether it has answered, but never for a single register.
    pub fn has_only_pairs(&self) -> bool {
        !self.reads.is_empty() && self.reads.iter().all(|read| read.count() % 2 == 0)
    }

    fn is_find(&self, address: u16) -> bool {
        self.values
            .get(&address)
            .is_some_and(|&value| self.everywhere != Some(Everywhere::Filler(value)))
    }

    /// A filler between two finds that are near each other is likely a register too.
    pub fn blocks(&self) -> Vec<Block> {
        let has_find = |mut near: RangeInclusive<u16>| near.any(|address| self.is_find(address));
        let kept = self.values.keys().copied().filter(|&address| {
            has_find(address.saturating_sub(REACH)..=address)
                && has_find(address..=address.saturating_add(REACH))
        });
        let block = |[first, last]: [u16; 2]| Block {
            span: Span::single(self.table, first).reaching(Span::single(self.table, last)),
            values: self.values.range(first..=last).map(|(_, value)| *value).collect(),
        };
        text::runs(kept).into_iter().map(block).collect()
    }

    /// Every address that was answered or ruled out.
    pub fn covered(&self) -> BTreeSet<u16> {
        self.values.keys().chain(&self.ruled_out).copied().collect()
    }
}
