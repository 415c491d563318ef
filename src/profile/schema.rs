//! A profile as it is written. docs/profile-keys.md describes every key.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use toml::Spanned;

use super::features::{Applies, Numbering};
use super::list::{Item, Severity};
use super::point::Access;
use super::storage::{ByteOrder, DataType};
use crate::frame::{Address, AddressList, Baud, ByteFunctions, CrcOrder, Parity, StopBits};
use crate::text::{self, duration::Period};

pub type Name = Spanned<String>;
/// A value in the form that `write` takes.
pub type Literal = Spanned<toml::Value>;

text::keywords! {
    pub enum TableName {
        Holding = "holding", Input = "input", Coil = "coil", Discrete = "discrete", Bytes = "bytes",
    }
}

text::keywords! {
    pub enum Kind {
        Switch = "switch",
        MinutesSeconds = "minutes_seconds",
        HoursMinutes = "hours_minutes",
        LetterNumber = "letter_number",
    }
}

text::keywords! {
    pub enum End { First = "first", Last = "last" }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    pub format: Spanned<i64>,
    pub name: Name,
    #[serde(default)]
    pub aliases: Vec<String>,
    #[serde(default)]
    pub description: String,
    #[serde(default)]
    pub line: Line,
    #[serde(default)]
    pub protocol: Protocol,
    #[serde(default)]
    pub options: BTreeMap<Name, OptionSpec>,
    #[serde(default)]
    pub units: BTreeMap<String, Vec<UnitCase>>,
    #[serde(default)]
    pub lists: BTreeMap<String, BTreeMap<Name, Spanned<ListItem>>>,
    #[serde(default)]
    pub point: Vec<Point>,
    #[serde(default)]
    pub action: Vec<Action>,
    pub shift: Option<Shift>,
    pub history: Option<History>,
    pub series: Option<Series>,
    #[serde(default)]
    pub comms: Comms,
    #[serde(default)]
    pub recognise: Vec<Spanned<Rule>>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct Line {
    pub baud: Option<Baud>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<StopBits>,
    pub stop_bits_without_parity: Option<StopBits>,
    pub address: Option<Address>,
    pub usual_addresses: Option<AddressList>,
    pub bauds: Option<Vec<Baud>>,
    pub parities: Option<Vec<Parity>>,
    pub silence: Option<Period>,
    pub silence_after: Option<Period>,
    pub timeout: Option<Period>,
    pub interval: Option<Period>,
    pub crc_order: Option<CrcOrder>,
    #[serde(default)]
    pub crc_fallback: bool,
    pub no_reply_hint: Option<String>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct Protocol {
    pub max_read: Option<Spanned<u16>>,
    pub max_gap: Option<Spanned<u16>>,
    #[serde(default)]
    pub skips_gaps: bool,
    pub numbering: Option<Numbering>,
    pub write_function: Option<Spanned<u8>>,
    pub byte_functions: Option<Spanned<ByteFunctions>>,
    pub unavailable_exception: Option<u8>,
    #[serde(default)]
    pub exceptions: BTreeMap<Name, String>,
    pub count_bytes: Option<Spanned<u8>>,
    pub register_bytes: Option<Spanned<u8>>,
    pub reply_address: Option<u8>,
    pub commit: Option<FixedWrite>,
    pub unlock: Option<FixedWrite>,
    #[serde(default)]
    pub broadcast: bool,
    #[serde(default)]
    pub check_old_value: bool,
    pub table: Option<TableName>,
    #[serde(rename = "type")]
    pub data_type: Option<DataType>,
    pub order: Option<ByteOrder>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FixedWrite {
    pub address: Spanned<i64>,
    pub value: u16,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OptionSpec {
    #[serde(default)]
    pub description: String,
    pub choices: Vec<String>,
    pub default: Option<Name>,
    #[serde(default)]
    pub needs: BTreeMap<Name, Name>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UnitCase {
    pub unit: String,
    pub offset: Option<Literal>,
    pub when: BTreeMap<Name, Literal>,
}

/// A bare label, or a table with more to say.
pub struct ListItem(pub Item);

impl<'de> Deserialize<'de> for ListItem {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = Item;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a label in quotes, or { label = ... }")
            }

            fn visit_str<E>(self, label: &str) -> Result<Item, E> {
                Ok(Item { label: label.to_owned(), ..Item::default() })
            }

            fn visit_map<M: MapAccess<'de>>(self, table: M) -> Result<Item, M::Error> {
                Item::deserialize(MapAccessDeserializer::new(table))
            }
        }
        from.deserialize_any(Either).map(Self)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Point {
    pub name: Name,
    #[serde(default)]
    pub aliases: Vec<Name>,
    #[serde(default)]
    pub description: String,
    pub group: Option<String>,
    pub address: Spanned<i64>,
    pub repeat: Option<Spanned<u16>>,
    pub stride: Option<u16>,
    pub table: Option<TableName>,
    #[serde(rename = "type")]
    pub data_type: Option<DataType>,
    pub order: Option<ByteOrder>,
    pub length: Option<Spanned<u16>>,
    pub chars_per_register: Option<Spanned<u8>>,
    pub bits: Option<Spanned<Vec<u32>>>,
    pub kind: Option<Kind>,
    pub choices: Option<Name>,
    pub flags: Option<Name>,
    pub meanings: Option<Name>,
    pub sentinels: Option<Name>,
    pub scale: Option<Literal>,
    pub offset: Option<Literal>,
    pub decimals: Option<Spanned<u32>>,
    pub exponent_from: Option<Name>,
    pub decimals_from: Option<Name>,
    pub on: Option<Spanned<i64>>,
    pub off: Option<Spanned<i64>>,
    pub unit: Option<String>,
    pub unit_from: Option<Name>,
    pub access: Option<Access>,
    pub min: Option<Literal>,
    pub max: Option<Literal>,
    pub plausible: Option<Spanned<[Literal; 2]>>,
    pub usual_step: Option<Literal>,
    #[serde(default)]
    pub requires: Conditions,
    pub valid_if: Option<Condition>,
    pub in_use_if: Option<Condition>,
    pub write_together: Option<Name>,
    pub confirmed_by: Option<Name>,
    pub note_unless: Option<Literal>,
    pub severity: Option<Severity>,
    #[serde(default)]
    pub with_faults: bool,
    pub unless: Option<Name>,
    pub note: Option<String>,
    pub hint: Option<String>,
    pub part: Option<String>,
    #[serde(default)]
    pub setting: bool,
    #[serde(default)]
    pub faults: bool,
    #[serde(default)]
    pub summary: bool,
    /// As `summary`, but with no CSV column, so that adding it moves none.
    #[serde(default)]
    pub summary_extra: bool,
    #[serde(default)]
    pub secret: bool,
    #[serde(default)]
    pub counter: bool,
    pub unchecked: Option<String>,
    pub demo: Option<Literal>,
    #[serde(default)]
    pub demo_swing: u16,
    pub demo_follows: Option<Name>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    pub point: Name,
    pub is: Literal,
    pub otherwise: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shift {
    pub from: Spanned<u16>,
    pub by: u16,
    pub when: Condition,
}

/// One condition, or a list of them.
#[derive(Default)]
pub struct Conditions(pub Vec<Condition>);

impl<'de> Deserialize<'de> for Conditions {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = Vec<Condition>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("{ point = ..., is = ... }, or a list of those")
            }

            fn visit_map<M: MapAccess<'de>>(self, table: M) -> Result<Self::Value, M::Error> {
                Condition::deserialize(MapAccessDeserializer::new(table)).map(|only| vec![only])
            }

            fn visit_seq<S: SeqAccess<'de>>(self, list: S) -> Result<Self::Value, S::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(list))
            }
        }
        from.deserialize_any(Either).map(Self)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Action {
    pub name: Name,
    #[serde(default)]
    pub description: String,
    pub address: Option<Spanned<i64>>,
    pub table: Option<TableName>,
    pub value: Option<Spanned<u16>>,
    pub values: Option<Spanned<Vec<u16>>>,
    pub send: Option<Name>,
    pub toggles: Option<Name>,
    pub leads_to: Option<Condition>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct History {
    pub pointer: Option<Name>,
    pub newest: Option<End>,
    pub address: Spanned<i64>,
    pub table: Option<TableName>,
    pub slots: Spanned<u16>,
    pub size: Spanned<u16>,
    pub field: Vec<Point>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Series {
    pub description: String,
    pub address: Spanned<i64>,
    pub table: Option<TableName>,
    #[serde(rename = "type")]
    pub data_type: Option<DataType>,
    pub samples: Spanned<u16>,
    pub scale: Option<Literal>,
    #[serde(default)]
    pub unit: String,
    pub interval_ms: Literal,
    pub interval_option: Option<Name>,
    pub empty_hint: Option<String>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct Comms {
    pub address: Option<Name>,
    pub baud: Option<Name>,
    pub parity: Option<Name>,
    pub address_applies: Option<Applies>,
    pub line_applies: Option<Applies>,
    pub note: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    pub point: Option<Name>,
    pub is: Option<Literal>,
    pub refuses: Option<Spanned<i64>>,
    pub count: Option<u16>,
}
