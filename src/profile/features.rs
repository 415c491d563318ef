//! What a profile says of a device besides its points.

use std::collections::BTreeMap;
use std::time::Duration;

use rust_decimal::Decimal;

use super::codec::Codec;
use super::point::{Condition, Point, PointId};
use super::raw::Raw;
use crate::frame::{
    Address, Baud, ByteFunctions, CrcOrder, Exception, LineSettings, Parity, Quirks, Request, Span,
    StopBits, Table,
};
use crate::text;

text::keywords! {
    pub enum CrcChoice { Auto = "auto", Little = "little", Big = "big" }
}

impl From<CrcOrder> for CrcChoice {
    fn from(order: CrcOrder) -> Self {
        if order == CrcOrder::Little { Self::Little } else { Self::Big }
    }
}

text::keywords! {
    /// When a new communication setting takes effect.
    pub enum Applies { AtOnce = "at_once", AfterPowerCycle = "after_power_cycle", Unknown = "unknown" }
}

text::keywords! {
    /// How the manual writes addresses.
    pub enum Numbering { Wire = "wire", Hex = "hex", OneBased = "one-based" | "one_based", Modicon = "modicon" }
}

#[derive(Debug, Clone)]
pub struct LineDefaults {
    pub settings: LineSettings,
    pub stop_bits_without_parity: Option<StopBits>,
    pub address: Address,
    /// Where the device is usually found, which a general scan takes extra care over.
    pub usual_addresses: Vec<Address>,
    /// What the device can be set to.
    pub bauds: Vec<Baud>,
    pub parities: Vec<Parity>,
    pub silence: Duration,
    pub silence_after: Duration,
    pub timeout: Duration,
    pub interval: Duration,
    /// The manual's order.
    pub crc_order: CrcOrder,
    /// Whether some units use the other one.
    pub crc_fallback: bool,
    /// Added to the advice when it does not answer.
    pub no_reply_hint: Option<String>,
}

impl LineDefaults {
    pub fn can_be(&self, line: LineSettings) -> bool {
        self.bauds.contains(&line.baud) && self.parities.contains(&line.parity)
            || self.settings.baud_and_parity() == line.baud_and_parity()
    }

    pub const TIMEOUT: Duration = Duration::from_secs(1);

    pub fn settings_for(&self, baud: Baud, parity: Parity) -> LineSettings {
        let special = self.stop_bits_without_parity.filter(|_| parity == Parity::None);
        LineSettings { baud, parity, stop_bits: special.unwrap_or(self.settings.stop_bits) }
    }
}

#[derive(Debug, Clone)]
pub struct Protocol {
    /// Registers in one read.
    pub max_read: u16,
    /// Undescribed addresses in a row that a read may cross.
    pub max_gap: u16,
    /// A read across a gap in the map may get the registers after it, moved up, with no error.
    pub skips_gaps: bool,
    pub numbering: Numbering,
    /// 6 or 16, where the device takes only one of them.
    pub write_function: Option<u8>,
    pub byte_functions: Option<ByteFunctions>,
    /// The exception that means "this point does not exist in this configuration".
    pub unavailable: Option<Exception>,
    pub exception_meanings: BTreeMap<u8, String>,
    /// The register and value to write once after settings have changed.
    pub commit: Option<(Span, u16)>,
    /// The same, once before any change.
    pub unlock: Option<(Span, u16)>,
    pub quirks: Quirks,
    pub broadcast: bool,
    /// Refuse a write when the old value is out of range, a sign of another register map.
    pub check_old_value: bool,
}

impl Protocol {
    pub fn max_read(&self, table: Table) -> u16 {
        if table.holds_registers() { self.max_read.min(table.max_read()) } else { table.max_read() }
    }

    /// Whether `exception` means here what the standard says.
    pub fn is_standard(&self, exception: Exception) -> bool {
        self.unavailable != Some(exception) && !self.exception_meanings.contains_key(&exception.0)
    }

    pub fn meaning_of(&self, exception: Exception) -> String {
        self.exception_meanings.get(&exception.0).cloned().unwrap_or_else(|| exception.meaning())
    }

    /// Whether a device gives `exception` before it acts (Modbus Application Protocol 1.1b3, 4.5).
    pub fn refuses_up_front(&self, exception: Exception) -> bool {
        let early = [Exception::FUNCTION, Exception::ADDRESS, Exception::VALUE, Exception::BUSY];
        self.unavailable == Some(exception)
            || early.contains(&exception) && self.is_standard(exception)
    }

    /// The write of `value` to one register.
    pub fn write_word(&self, (span, value): (Span, u16)) -> Request {
        self.write(span, &u32::from(value).to_be_bytes()[4 - span.table().cell_size()..])
    }

    pub fn write(&self, span: Span, data: &[u8]) -> Request {
        Request::write(
            span,
            data,
            span.table().holds_registers() && self.write_function == Some(16),
        )
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Action {
    pub name: String,
    pub description: String,
    /// `None` for a function that has no address.
    pub span: Option<Span>,
    pub request: Request,
    /// Whether the reply must repeat the request, as it does for a standard write.
    pub is_echoed: bool,
    /// The switch that it flips, if sending it twice undoes it.
    pub toggles: Option<PointId>,
    /// What holds once it has worked.
    pub leads_to: Option<Condition>,
}

/// Where a log has its newest record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Newest {
    /// In a ring, before the slot whose number this point holds.
    Before(PointId),
    First,
    Last,
}

/// The device's own log of faults.
#[derive(Debug, Clone)]
pub struct History {
    pub newest: Newest,
    pub slots: Vec<Span>,
    /// Each field's address is its offset in the record.
    pub fields: Vec<Point>,
    /// The field that says what happened.
    pub fault_field: usize,
}

/// Samples taken at a fixed rate.
#[derive(Debug, Clone)]
pub struct Series {
    pub description: String,
    pub span: Span,
    pub codec: Codec,
    pub unit: String,
    /// The option that picks the interval, if one does.
    pub interval_option: Option<String>,
    /// Milliseconds between samples, by the option's choice; under "" if there is no option.
    pub intervals: BTreeMap<String, Decimal>,
    /// Why there may be nothing in it.
    pub empty_hint: Option<String>,
}

/// The points that hold the device's own line settings.
#[derive(Debug, Clone)]
pub struct Comms {
    pub address: Option<PointId>,
    pub baud: Option<PointId>,
    pub parity: Option<PointId>,
    pub address_applies: Applies,
    /// For the baud rate and the parity.
    pub line_applies: Applies,
    /// Where to change what the bus cannot.
    pub note: Option<String>,
}

impl Comms {
    pub fn holds(&self, id: PointId) -> bool {
        [self.address, self.baud, self.parity].contains(&Some(id))
    }
}

/// Something that is true of this device and of few others.
#[derive(Debug, Clone)]
pub enum Rule {
    /// The point holds a documented value, or this very one.
    Holds(PointId, Option<Raw>),
    /// This read gets no data.
    Refuses(Span),
}
