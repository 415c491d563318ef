//! Sending the reads that the maps ask for, to a device that may refuse, ignore or answer anything.

use std::ops::RangeInclusive;
use std::time::Duration;

use tokio::time::Instant;

use super::map::{Everywhere, TableMap, likeliest};
use crate::bus::{Bus, BusError, CAUTIOUS_SILENCE, Crc, Patience, Target};
use crate::device::{self, Device};
use crate::error::Result;
use crate::frame::{Exception, Identity, Span, Table};

pub const TABLES: [Table; 4] = [Table::Holding, Table::Input, Table::Coil, Table::Discrete];
/// A device that answers at all of these answers everywhere.
const UNLIKELY: [u16; 3] = [0x6E46, 0xB3C4, 0xD7A2];
/// The wait for a reply that is unlikely: before the device's pace is known, and the least after that.
const FIRST_WAIT: Duration = Duration::from_millis(150);
const SHORTEST_WAIT: Duration = Duration::from_millis(60);
/// About how many of those first waits pass while a device takes the usual timeout.
const TRIES_IN_A_TIMEOUT: usize = 7;
/// For any reply at all. Behind a gateway, each try can take seconds.
const LONGEST_SEARCH: Duration = Duration::from_secs(20);
/// After this many reads in a row that got no reply, the device must show that it is still there.
const CHECK_AFTER: u32 = 32;
/// Beside a poll that never rests, it would otherwise get one read a turn.
const SHORTEST_TURN: Duration = Duration::from_millis(300);

pub struct Scope {
    pub tables: Vec<Table>,
    /// Every address of this, in place of the likely places.
    pub range: Option<RangeInclusive<u16>>,
}

pub struct Explorer {
    pub device: Device,
    pub identity: Option<Identity>,
    pub maps: Vec<TableMap>,
    /// It gives no reply for a bad address, so each read is tried with a short wait first.
    pub ignores_bad_addresses: bool,
    is_ranged: bool,
    /// A read that it has answered or refused.
    sign_of_life: Span,
    ignored_in_a_row: u32,
    turn_began: Instant,
}

/// The values, or else the exception if there was one.
type Answer = Result<Vec<u16>, Option<Exception>>;

pub(super) fn values_in(span: Span, data: &[u8]) -> Vec<u16> {
    let value = |cell: &[u8]| cell.iter().fold(0, |value, &byte| value << 8 | u16::from(byte));
    data.chunks(span.table().cell_size()).map(value).collect()
}

impl Explorer {
    pub fn new(mut device: Device, Scope { tables, range }: Scope) -> Self {
        // A device that misses a read for want of silence would seem to lack that address.
        device.target.silence = device.target.silence.max(CAUTIOUS_SILENCE);
        // Some devices give exception 6 for a register that is not in use.
        device.target.may_be_busy = false;
        let first = range.as_ref().map_or(0, |range| *range.start());
        Self {
            sign_of_life: Span::single(tables.first().copied().unwrap_or(Table::Holding), first),
            maps: tables.iter().map(|&table| TableMap::new(table, range.clone())).collect(),
            is_ranged: range.is_some(),
            device,
            identity: None,
            ignores_bad_addresses: false,
            ignored_in_a_row: 0,
            turn_began: Instant::now(),
        }
    }

    pub fn is_complete(&self) -> bool {
        self.maps.iter().all(|map| map.addresses_left() == 0)
    }

    /// `tell` gets each read before it is sent, and how many addresses are left. If this fails or is dropped, the maps keep what they have.
    pub async fn run(&mut self, bus: &mut Bus, mut tell: impl FnMut(Span, usize)) -> Result<()> {
        self.make_contact(bus).await?;
        self.device.target.crc = bus.crc(&self.device.target);
        self.identity = device::ask_identity(bus, &self.device.target).await?;
        for index in 0..self.maps.len() {
            if !self.is_ranged {
                self.try_unlikely(bus, index).await?;
            }
            while let Some(span) = self.maps[index].next_read() {
                tell(span, self.maps.iter().map(TableMap::addresses_left).sum());
                match self.read(bus, span).await? {
                    Ok(values) => self.maps[index].note_answer(span, &values),
                    Err(exception) => self.maps[index].note_refusal(span, exception),
                }
                if self.turn_began.elapsed() > SHORTEST_TURN {
                    bus.let_others_in();
                    self.turn_began = Instant::now();
                }
            }
            if self.maps[index].looks_filled() {
                self.try_unlikely(bus, index).await?;
            }
        }
        if self.ignored_in_a_row > 0 { self.check_life(bus).await } else { Ok(()) }
    }

    /// Finds a read that gets any reply.
    async fn make_contact(&mut self, bus: &mut Bus) -> Result<()> {
        self.device.target.harmless = vec![self.sign_of_life];
        let silence =
            match bus.read(&self.device.target, self.sign_of_life, Patience::default()).await {
                Ok(_) | Err(BusError::Refused(..)) => return Ok(()),
                Err(error) if is_silence(&error) => error,
                Err(error) => return Err(self.device.explain(bus, error)),
            };
        let first = self.sign_of_life.start();
        let places = if self.is_ranged {
            Vec::from_iter((first..=u16::MAX).take(CHECK_AFTER as usize))
        } else {
            likeliest().collect()
        };
        let tables = Vec::from_iter(self.maps.iter().map(|map| map.table).take(2));
        let spans = Vec::from_iter(
            places
                .into_iter()
                .flat_map(|address| tables.iter().map(move |&table| Span::single(table, address))),
        );
        let gives_up_at = Instant::now() + LONGEST_SEARCH;
        for last in (0..spans.len()).take_while(|_| Instant::now() < gives_up_at) {
            if !self.gets_reply(bus, spans[last]).await? {
                continue;
            }
            // A slow device's reply comes during a later try.
            for &span in spans[..=last].iter().rev().take(TRIES_IN_A_TIMEOUT) {
                let once =
                    Target { retries: 0, harmless: vec![span], ..self.device.target.clone() };
                if let Ok(_) | Err(BusError::Refused(..)) =
                    bus.read(&once, span, Patience::default()).await
                {
                    (self.sign_of_life, self.ignores_bad_addresses) = (span, true);
                    self.device.target.harmless = vec![span];
                    return Ok(());
                }
            }
        }
        Err(self.device.explain(bus, silence))
    }

    /// One try with a short wait, whose data is not trusted.
    async fn gets_reply(&self, bus: &mut Bus, span: Span) -> Result<bool> {
        let target = &self.device.target;
        let wait = bus.slowest(target).map_or(FIRST_WAIT, |slowest| SHORTEST_WAIT.max(slowest * 2));
        let timeout = if target.timeout_is_stated { target.timeout } else { wait };
        let hasty = Target { timeout, crc: Crc::Known(bus.crc(target).order()), ..target.clone() };
        let heard = bus.probe(&hasty, &target.read_request(span)).await?;
        Ok(heard.garbled || heard.senders.iter().any(|(sender, _)| *sender == target.address))
    }

    async fn check_life(&mut self, bus: &mut Bus) -> Result<()> {
        self.ignored_in_a_row = 0;
        self.device.target.harmless.insert(0, self.sign_of_life);
        self.device.target.harmless.dedup();
        match bus.read(&self.device.target, self.sign_of_life, Patience::default()).await {
            Ok(_) | Err(BusError::Refused(..)) => Ok(()),
            Err(error) => Err(self.device.explain(bus, error)),
        }
    }

    async fn read(&mut self, bus: &mut Bus, span: Span) -> Result<Answer> {
        if self.ignores_bad_addresses && !self.gets_reply(bus, span).await? {
            self.ignored_in_a_row += 1;
            if self.ignored_in_a_row >= CHECK_AFTER {
                self.check_life(bus).await?;
            }
            return Ok(Err(None));
        }
        match bus.read(&self.device.target, span, Patience::default()).await {
            Ok(data) => {
                // Reads of different lengths make the best fences.
                let harmless = &mut self.device.target.harmless;
                harmless
                    .retain(|known| (known.table(), known.count()) != (span.table(), span.count()));
                harmless.insert(0, span);
                harmless.truncate(4);
                (self.sign_of_life, self.ignored_in_a_row) = (span, 0);
                Ok(Ok(values_in(span, &data)))
            }
            Err(BusError::Refused(exception, _)) => Ok(Err(Some(exception))),
            Err(BusError::Port(lost)) => Err(lost.into()),
            Err(error) => {
                self.check_life(bus).await?;
                self.ignores_bad_addresses |= is_silence(&error);
                Ok(Err(None))
            }
        }
    }

    async fn try_unlikely(&mut self, bus: &mut Bus, index: usize) -> Result<()> {
        let (table, mut values) = (self.maps[index].table, Vec::new());
        for span in UNLIKELY.into_iter().filter_map(|address| Span::new(table, address, 2)) {
            let Ok(more) = self.read(bus, span).await? else { return Ok(()) };
            values.extend(more);
        }
        values.dedup();
        self.maps[index].note_everywhere(if let [filler] = values[..] {
            Everywhere::Filler(filler)
        } else {
            Everywhere::Anything
        });
        Ok(())
    }
}

fn is_silence(error: &BusError) -> bool {
    matches!(error, BusError::NoReply { reply_error, .. } if reply_error.is_absence())
}
