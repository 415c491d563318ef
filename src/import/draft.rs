//! What a register list says, whatever its format; and what the user says about it.

use std::fmt;

use rust_decimal::Decimal;

use super::table::Role;
use crate::frame::{Address, Baud, Parity, Span, StopBits, Table};
use crate::profile::{Access, ByteOrder, DataType, Numbering};
use crate::text;

text::keywords! {
    pub enum Base { Wire = "wire", OneBased = "one-based" | "one_based", Modicon = "modicon" }
}

text::keywords! {
    pub enum Direction { Multiply = "multiply", Divide = "divide" }
}

text::keywords! {
    pub enum Radix { Decimal = "decimal", Hex = "hex" }
}

/// These count where the file leaves the matter open.
#[derive(Debug, Clone, Default)]
pub struct Choices {
    pub table: Option<Table>,
    pub addresses: Option<Base>,
    pub scale: Option<Direction>,
    pub order: Option<ByteOrder>,
    pub radix: Option<Radix>,
    pub data_type: Option<DataType>,
    /// A workbook's sheet, or Home Assistant's hub.
    pub sheet: Option<String>,
    /// Which device, of a list that has several.
    pub unit: Option<Address>,
    pub writable: bool,
    /// The headers of columns that are not to be read.
    pub skipped: Vec<String>,
    /// What the columns with these headers are.
    pub columns: Vec<(Role, String)>,
    /// A maker's codes, and the types that they stand for.
    pub types: Vec<(String, String)>,
    /// The user has compared the values with the display.
    pub is_checked: bool,
}

/// What a row gives, or why it is left out.
pub type Reason<T> = Result<T, String>;

/// Where a row stands.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub struct Place {
    /// Empty unless several were read.
    pub sheet: String,
    pub line: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}line {}",
            self.sheet,
            if self.sheet.is_empty() { "" } else { ", " },
            self.line
        )
    }
}

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub struct LeftOut {
    #[serde(flatten)]
    pub place: Place,
    pub name: String,
    pub reason: String,
}

/// What a raw value is multiplied by, as a fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Scale(pub Decimal, pub Decimal);

impl Scale {
    pub const ONE: Self = Self(Decimal::ONE, Decimal::ONE);

    /// `None` for zero, and for what is too large or too small to be meant.
    pub fn new(above: Decimal, below: Decimal) -> Option<Self> {
        let quotient = above.checked_div(below)?.normalize();
        let is_sound =
            (Decimal::new(1, 12)..=Decimal::from(1_000_000_000_000u64)).contains(&quotient.abs());
        let is_exact =
            below == Decimal::ONE || quotient.scale() <= 12 && quotient.mantissa().abs() < 10_000;
        is_sound.then(|| {
            if is_exact {
                Self(quotient, Decimal::ONE)
            } else {
                Self(above.normalize(), below.normalize())
            }
        })
    }

    pub fn inverse(self) -> Option<Self> {
        Self::new(self.1, self.0)
    }
}

/// How a value lies in its registers, and what it stands for.
#[derive(Debug, Clone, PartialEq)]
pub struct Coding {
    pub data_type: DataType,
    /// In registers, for a string.
    pub length: u16,
    pub bits: Option<(u32, u32)>,
    /// `None` where the list does not say.
    pub order: Option<ByteOrder>,
    /// The raw values of a switch that is off, and on.
    pub switch: Option<[u16; 2]>,
    pub scale: Scale,
    pub offset: Decimal,
    pub decimals: Option<u32>,
    /// The bit patterns that stand for no value, each with its meaning.
    pub sentinels: Vec<(i128, String)>,
    /// The row's name, and later the point's, that holds its power of ten.
    pub exponent_from: Option<String>,
}

impl Coding {
    pub fn of(data_type: DataType) -> Self {
        Self {
            data_type,
            length: 1,
            bits: None,
            order: None,
            switch: None,
            scale: Scale::ONE,
            offset: Decimal::ZERO,
            decimals: None,
            sentinels: Vec::new(),
            exponent_from: None,
        }
    }

    pub fn switch(bit: Option<u32>) -> Self {
        Self { switch: Some([0, 1]), bits: bit.map(|bit| (bit, bit)), ..Self::of(DataType::U16) }
    }

    pub fn registers(&self) -> usize {
        self.data_type.size().map_or(self.length.into(), |size| size.div_ceil(2))
    }

    pub fn width(&self) -> u32 {
        self.bits.map_or(16 * self.registers() as u32, |(low, high)| high - low + 1)
    }

    /// Whether it can hold either end of a range.
    pub fn can_reach(&self, low: Decimal, high: Decimal) -> bool {
        let Scale(above, below) = self.scale;
        let raw = |amount: Decimal| {
            amount.checked_sub(self.offset)?.checked_mul(below)?.checked_div(above)
        };
        let most =
            Decimal::from(1u128 << (self.width().min(64) - u32::from(self.data_type.is_signed())));
        let least = if self.data_type.is_signed() { -most } else { Decimal::ZERO };
        self.data_type.is_float()
            || [low, high]
                .into_iter()
                .any(|end| raw(end).is_some_and(|raw| (least..most).contains(&raw)))
    }

    pub fn is_scaled(&self) -> bool {
        self.scale != Scale::ONE || !self.offset.is_zero() || self.exponent_from.is_some()
    }
}

/// A point to be.
#[derive(Debug, Clone, PartialEq)]
pub struct Draft {
    pub place: Place,
    /// The row's own name.
    pub title: String,
    /// The point's, once all are known.
    pub name: String,
    pub remark: String,
    pub group: String,
    pub span: Span,
    pub coding: Coding,
    pub unit: String,
    pub meanings: Vec<(i128, String)>,
    pub access: Access,
    /// The least and the most that may be written.
    pub limits: Option<[Decimal; 2]>,
    /// Why its type or scale is only assumed.
    pub unchecked: Option<String>,
    /// Even one register of it is written by function 16.
    pub needs_function_16: bool,
    /// The hub and the address of its device.
    pub owner: (String, Option<Address>),
}

impl Draft {
    pub fn new(
        place: Place,
        title: &str,
        (table, address): (Table, i128),
        coding: Coding,
    ) -> Result<Self, String> {
        if table.holds_bits()
            && (coding.registers() > 1 || coding.bits.is_some() || coding.is_scaled())
        {
            return Err(format!("table {} holds single bits, and this is none", table.name()));
        }
        if !(1..=table.max_read().into()).contains(&coding.registers()) {
            return Err(format!(
                "it takes {} registers, and one read takes 1 to 125",
                coding.registers()
            ));
        }
        let span = u16::try_from(address)
            .ok()
            .and_then(|address| Span::new(table, address, coding.registers()));
        let span =
            span.ok_or_else(|| format!("address {address} on the wire is not within 0 to 65535"))?;
        let (title, blank) = (title.split_whitespace().collect::<Vec<_>>().join(" "), String::new);
        Ok(Self {
            place,
            title,
            name: blank(),
            remark: blank(),
            group: blank(),
            span,
            coding,
            unit: blank(),
            meanings: Vec::new(),
            access: Access::Read,
            limits: None,
            unchecked: None,
            needs_function_16: false,
            owner: Default::default(),
        })
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct LineSettings {
    pub baud: Option<Baud>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<StopBits>,
    pub silence: Option<std::time::Duration>,
}

#[derive(Debug, Default)]
pub struct Listing {
    pub drafts: Vec<Draft>,
    pub left_out: Vec<LeftOut>,
    pub notes: Vec<String>,
    pub dropped_keys: std::collections::BTreeSet<String>,
    /// By hub.
    pub lines: Vec<(String, LineSettings)>,
    pub numbering: Option<Numbering>,
    /// A program has run on it, so two rows that overlap are both right.
    pub is_proven: bool,
}

impl Listing {
    pub fn add(&mut self, place: Place, name: &str, drafts: Result<Vec<Draft>, String>) {
        match drafts {
            Ok(drafts) => self.drafts.extend(drafts),
            Err(reason) => self.left_out.push(LeftOut {
                place,
                name: text::shortened(name.trim(), 60),
                reason,
            }),
        }
    }

    pub fn is_at_unit_zero(&self) -> bool {
        self.drafts.first().is_some_and(|draft| draft.owner.1 == Some(Address::BROADCAST))
    }

    pub fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Leaves out the drafts for which `reason` gives one.
    pub fn sift(&mut self, mut reason: impl FnMut(usize, &Draft) -> Option<String>) {
        for (index, draft) in std::mem::take(&mut self.drafts).into_iter().enumerate() {
            let (place, title) = (draft.place.clone(), draft.title.clone());
            self.add(place, &title, reason(index, &draft).map_or(Ok(vec![draft]), Err));
        }
    }
}

pub const NO_VALUE: &str = "no value";

/// Why a row is left out, for a cell that means nothing here.
pub fn unknown(what: &str, cell: &str) -> String {
    format!("its {what} `{}` is not understood", text::shortened(cell, 40))
}
