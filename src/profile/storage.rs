//! How a number or a string lies in a device's registers.

use super::raw::{Raw, narrow, narrow_half, widen, widen_half};
use crate::text;

text::keywords! {
    pub enum DataType {
        U8 = "u8",
        I8 = "i8",
        U16 = "u16" | "uint16",
        I16 = "i16" | "int16",
        U32 = "u32" | "uint32",
        I32 = "i32" | "int32",
        U64 = "u64" | "uint64",
        I64 = "i64" | "int64",
        Bcd16 = "bcd16",
        Bcd32 = "bcd32",
        /// Sign and magnitude.
        Sm16 = "sm16",
        F16 = "f16" | "float16",
        F32 = "f32" | "float32" | "float",
        F64 = "f64" | "float64" | "double",
        Text = "string",
    }
}

impl DataType {
    /// The unsigned type of one address that holds `size` bytes.
    pub fn filling(size: usize) -> Self {
        match size {
            1 => Self::U8,
            2 => Self::U16,
            _ => Self::U32,
        }
    }

    /// In bytes. A string has the length that its point gives it.
    pub fn size(self) -> Option<usize> {
        match self {
            Self::U8 | Self::I8 => Some(1),
            Self::U16 | Self::I16 | Self::Bcd16 | Self::Sm16 | Self::F16 => Some(2),
            Self::U32 | Self::I32 | Self::Bcd32 | Self::F32 => Some(4),
            Self::U64 | Self::I64 | Self::F64 => Some(8),
            Self::Text => None,
        }
    }

    pub fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32 | Self::I64)
    }

    pub fn unsigned(self) -> Self {
        match self {
            Self::I8 => Self::U8,
            Self::I16 => Self::U16,
            Self::I32 => Self::U32,
            Self::I64 => Self::U64,
            other => other,
        }
    }

    pub fn is_integer(self) -> bool {
        !self.is_float() && self != Self::Text
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::F64)
    }

    /// Whether it is an integer in plain binary.
    pub fn is_binary(self) -> bool {
        self.is_integer() && !matches!(self, Self::Bcd16 | Self::Bcd32 | Self::Sm16)
    }
}

text::keywords! {
    /// The order on the wire, with `a` the most significant byte.
    pub enum ByteOrder { Abcd = "abcd" | "big", Cdab = "cdab", Badc = "badc", Dcba = "dcba" | "little" }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Storage {
    pub data_type: DataType,
    pub order: ByteOrder,
    /// In bytes.
    pub size: usize,
    /// The lowest and highest bit of a field within the integer.
    pub bits: Option<(u32, u32)>,
    /// A string with one character in each register.
    pub spread: bool,
}

impl Storage {
    pub fn new(data_type: DataType, order: ByteOrder, size: usize) -> Self {
        Self { data_type, order, size, bits: None, spread: false }
    }

    /// How many bytes of text it has room for.
    pub fn room(self) -> usize {
        if self.spread { self.size / 2 } else { self.size }
    }

    pub fn width(self) -> u32 {
        self.bits.map_or(self.size.min(8) as u32 * 8, |(low, high)| high - low + 1)
    }

    pub fn integer_range(self) -> (i128, i128) {
        let count = 1 << self.width();
        match self.data_type {
            DataType::Bcd16 | DataType::Bcd32 => {
                let (digits, top) = (10i128.pow(self.width() / 4), 1 << (self.width() % 4));
                (0, top * digits - 1)
            }
            DataType::Sm16 => (1 - count / 2, count / 2 - 1),
            signed if signed.is_signed() => (-count / 2, count / 2 - 1),
            _ => (0, count - 1),
        }
    }

    /// Turns wire order into most significant first, and back.
    fn reorder(self, bytes: &[u8]) -> Vec<u8> {
        let mut words: Vec<&[u8]> = bytes.chunks(2).collect();
        if matches!(self.order, ByteOrder::Cdab | ByteOrder::Dcba) {
            words.reverse();
        }
        let mut bytes = words.concat();
        if matches!(self.order, ByteOrder::Badc | ByteOrder::Dcba) {
            bytes.chunks_mut(2).for_each(<[u8]>::reverse);
        }
        bytes
    }

    fn whole(self, bytes: &[u8]) -> u64 {
        self.reorder(bytes).iter().fold(0, |whole, &byte| whole << 8 | u64::from(byte))
    }

    fn field(self) -> (u32, u64) {
        (self.bits.map_or(0, |(low, _)| low), u64::MAX >> (64 - self.width()))
    }

    /// The bits of the integer that it takes.
    pub fn mask(self) -> u64 {
        let (shift, mask) = self.field();
        mask << shift
    }

    /// `new`, with the bits in `kept` as they are in `old`.
    pub fn blend(self, new: &Raw, old: &Raw, kept: u64) -> Raw {
        match kept {
            0 => new.clone(),
            _ => self.meaning_of(self.pattern(new) & !kept | self.pattern(old) & kept),
        }
    }

    pub fn unpack(self, bytes: &[u8]) -> Raw {
        if self.data_type != DataType::Text {
            let (shift, mask) = self.field();
            return self.meaning_of(self.whole(bytes) >> shift & mask);
        }
        let bytes = self.reorder(bytes);
        match self.spread {
            false => Raw::text(bytes),
            true if bytes.iter().step_by(2).any(|&high| high != 0) => Raw::Odd(bytes),
            true => Raw::text(bytes.into_iter().skip(1).step_by(2).collect()),
        }
    }

    /// The number that has these bits.
    pub fn meaning_of(self, pattern: u64) -> Raw {
        let (unsigned, count) = (i128::from(pattern), 1i128 << self.width());
        let odd = || Raw::Odd(pattern.to_be_bytes().into());
        match self.data_type {
            DataType::F16 => Raw::Float(widen_half(pattern as u16)),
            DataType::F32 => Raw::Float(widen(f32::from_bits(pattern as u32))),
            DataType::F64 => Raw::Float(f64::from_bits(pattern)),
            DataType::Bcd16 | DataType::Bcd32 => {
                format!("{pattern:x}").parse().map_or_else(|_| odd(), Raw::Int)
            }
            DataType::Sm16 if unsigned == count / 2 => odd(),
            DataType::Sm16 if unsigned > count / 2 => Raw::Int(count / 2 - unsigned),
            _ if unsigned > self.integer_range().1 => Raw::Int(unsigned - count),
            _ => Raw::Int(unsigned),
        }
    }

    /// The bits of a number.
    pub fn pattern(self, raw: &Raw) -> u64 {
        let pattern = match (raw, self.data_type) {
            (Raw::Text(_), _) => 0,
            (Raw::Odd(bytes), _) => {
                bytes.iter().fold(0, |whole, &byte| whole << 8 | u64::from(byte))
            }
            (Raw::Float(number), DataType::F16) => narrow_half(*number).into(),
            (Raw::Float(number), DataType::F32) => narrow(*number).to_bits().into(),
            (Raw::Float(number), _) => number.to_bits(),
            (Raw::Int(number), DataType::Bcd16 | DataType::Bcd32) => {
                u64::from_str_radix(&number.to_string(), 16).unwrap_or_default()
            }
            (Raw::Int(number @ ..0), DataType::Sm16) => {
                number.unsigned_abs() as u64 | 1 << (self.width() - 1)
            }
            (Raw::Int(number), _) => *number as u64,
        };
        pattern & self.field().1
    }

    /// The nearest number that a float of this size can hold.
    pub fn nearest(self, number: f64) -> Raw {
        self.meaning_of(self.pattern(&Raw::Float(number)))
    }

    /// The bytes that hold `raw`. A bit field keeps the other bits of `old`.
    pub fn pack(self, raw: &Raw, old: &[u8]) -> Vec<u8> {
        let mut bytes = match raw {
            Raw::Text(text) if self.spread => text.iter().flat_map(|&byte| [0, byte]).collect(),
            Raw::Text(bytes) => bytes.clone(),
            Raw::Odd(bytes) if self.spread => bytes.clone(),
            _ => {
                let (shift, mask) = self.field();
                let whole = self.whole(old) & !(mask << shift) | self.pattern(raw) << shift;
                whole.to_be_bytes()[8 - self.size.min(8)..].to_vec()
            }
        };
        bytes.resize(self.size, 0);
        self.reorder(&bytes)
    }
}
