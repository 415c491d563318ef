//! From a point's raw content to its value. `entry` goes the other way.

use std::sync::Arc;

use rust_decimal::Decimal;

use super::list::{Item, List, set_bits};
use super::raw::{Raw, text_of};
use super::storage::{DataType, Storage};
use super::value::Value;

/// More than an `f32` has, and fewer than a division leaves.
const FLOAT_DIGITS: u32 = 9;

#[derive(Debug, Clone)]
pub enum Form {
    Number,
    Switch,
    Choice(Arc<List>),
    Flags(Arc<List>),
    /// Minutes and seconds, or hours and minutes, held as the display value times 100.
    Clock,
    /// An ASCII letter in the high byte and a number in the low one, such as a revision.
    LetterNumber,
    Text,
}

#[derive(Debug, Clone)]
pub struct Codec {
    pub storage: Storage,
    pub form: Form,
    pub scale: Decimal,
    /// Divides the scale, where that is a fraction with no short decimal form.
    pub divisor: Decimal,
    pub offset: Decimal,
    /// Rounds what is shown.
    pub decimals: Option<u32>,
    /// The raw values of a switch that is off, and on, where they are not 0 and 1.
    pub positions: Option<[i128; 2]>,
    /// The raw value that means "off".
    pub off: Option<i128>,
    /// Raw values that are conditions, not measurements.
    pub sentinels: Option<Arc<List>>,
    /// The least and the most that a true reading can be.
    pub plausible: Option<[Decimal; 2]>,
    /// What particular numbers mean, for tables.
    pub meanings: Option<Arc<List>>,
}

fn as_float(number: Decimal) -> f64 {
    Value::Number(number).as_f64().unwrap_or_default()
}

fn too_large() -> Value {
    Value::Missing("too large to scale".into())
}

impl Codec {
    /// An unscaled number.
    pub fn plain(storage: Storage) -> Self {
        Self {
            storage,
            form: Form::Number,
            scale: Decimal::ONE,
            divisor: Decimal::ONE,
            positions: None,
            offset: Decimal::ZERO,
            decimals: None,
            off: None,
            sentinels: None,
            plausible: None,
            meanings: None,
        }
    }

    pub(super) fn is_unscaled(&self) -> bool {
        self.scale == self.divisor && self.offset.is_zero()
    }

    pub fn is_off(&self, raw: &Raw) -> bool {
        self.off.is_some_and(|off| *raw == Raw::Int(off))
    }

    /// The same with its scale multiplied by 10 to the `exponent`.
    pub(super) fn shifted(&self, exponent: i32) -> Option<Self> {
        let power = Decimal::from(10u64.checked_pow(exponent.unsigned_abs())?);
        let scale = if exponent < 0 {
            self.scale.checked_div(power)
        } else {
            self.scale.checked_mul(power)
        };
        Some(Self { scale: scale.filter(|scale| !scale.is_zero())?.normalize(), ..self.clone() })
    }

    pub fn sentinel(&self, raw: &Raw) -> Option<&Item> {
        self.sentinels.as_ref()?.sentinel(raw, self.storage)
    }

    /// The content of a switch.
    pub fn position(&self, on: bool) -> Raw {
        Raw::Int(self.positions.unwrap_or([0, 1])[usize::from(on)])
    }

    /// `None` if a switch is in neither position.
    pub fn is_on(&self, raw: &Raw) -> Option<bool> {
        let any_bit = self.storage.bits.is_some() && self.positions.is_none();
        [false, true].into_iter().find(|&on| *raw == self.position(on)).or(any_bit.then_some(true))
    }

    pub fn decode(&self, raw: &Raw) -> Value {
        let value = self.decode_any(raw);
        match self.plausible.filter(|_| self.is_implausible(raw)) {
            Some([least, most]) => {
                Value::Missing(format!("reads {value}, outside its plausible {least} to {most}"))
            }
            None => value,
        }
    }

    pub fn is_implausible(&self, raw: &Raw) -> bool {
        self.plausible.is_some_and(|[least, most]| {
            let range = as_float(least)..=as_float(most);
            self.decode_any(raw).as_f64().is_some_and(|number| !range.contains(&number))
        })
    }

    /// Whether the device says that it lacks this point.
    pub fn is_not_implemented(&self, raw: &Raw) -> bool {
        self.sentinel(raw)
            .is_some_and(|item| item.label == "not_implemented" || item.fault == Some(false))
    }

    fn decode_any(&self, raw: &Raw) -> Value {
        if let Some(condition) = self.sentinel(raw) {
            return Value::Missing(condition.message());
        }
        let code = match (raw, &self.form) {
            _ if self.is_off(raw) => return Value::Off,
            (Raw::Text(text), _) => return Value::Text(text_of(text)),
            (Raw::Odd(_), _) => return self.decode_odd(raw),
            (_, Form::Choice(list)) => return Value::Text(list.choice_label(raw, self.storage)),
            (Raw::Float(number), _) => return self.decode_float(*number),
            (Raw::Int(code), _) => *code,
        };
        match &self.form {
            Form::Switch => self.is_on(raw).map_or_else(
                || Value::Missing(format!("holds {code}, which is neither on nor off")),
                Value::Switch,
            ),
            Form::Flags(list) => {
                Value::Flags(set_bits(code).map(|bit| list.flag_label(bit)).collect())
            }
            Form::Clock if code >= 0 && code % 100 < 60 => {
                Value::Text(format!("{}:{:02}", code / 100, code % 100))
            }
            Form::Clock => Value::Missing(format!("holds {code}, which is not a valid time")),
            Form::LetterNumber => match char::from((code >> 8) as u8) {
                letter if letter.is_ascii_graphic() => {
                    Value::Text(format!("{letter}{}", code & 0xFF))
                }
                _ => Value::Missing(format!("holds 0x{code:04X}, which starts with no letter")),
            },
            _ => self.amount(raw).map_or_else(too_large, Value::Number),
        }
    }

    fn decode_odd(&self, raw: &Raw) -> Value {
        match self.storage.data_type {
            DataType::Sm16 => self.decode(&Raw::Int(0)),
            DataType::Text => Value::Missing("a register holds more than its one character".into()),
            _ => Value::Missing(format!(
                "holds 0x{:04X}, which is not BCD",
                self.storage.pattern(raw)
            )),
        }
    }

    fn decode_float(&self, number: f64) -> Value {
        match (self.amount(&Raw::Float(number)), self.decimals) {
            _ if !number.is_finite() => Value::Missing(format!("not a finite number ({number})")),
            (Some(mut amount), Some(decimals)) => {
                amount.rescale(decimals);
                Value::Number(if amount.is_zero() { amount.abs() } else { amount })
            }
            _ if self.is_unscaled() => Value::Float(number),
            (Some(amount), None) => Value::Number(amount.normalize()),
            (None, _) => too_large(),
        }
    }

    /// The content in engineering units, which is what limits are compared with.
    pub fn amount(&self, raw: &Raw) -> Option<Decimal> {
        let unscaled = match raw {
            Raw::Int(code) => Decimal::try_from_i128_with_scale(*code, 0).ok()?,
            Raw::Float(number) => number.to_string().parse().ok()?,
            Raw::Odd(_) if self.storage.data_type == DataType::Sm16 => Decimal::ZERO,
            Raw::Text(_) | Raw::Odd(_) => return None,
        };
        let mut amount = unscaled.checked_mul(self.scale)?;
        if self.divisor != Decimal::ONE {
            amount = amount.checked_div(self.divisor)?;
            if let Raw::Float(_) = raw {
                amount = amount.round_sf(FLOAT_DIGITS)?;
            }
        }
        amount = amount.checked_add(self.offset)?;
        if !matches!(raw, Raw::Float(_)) {
            amount.rescale(self.decimals.unwrap_or_else(|| self.places()));
        }
        Some(if amount.is_zero() { amount.abs() } else { amount })
    }

    /// What the device holds, however few decimals are shown.
    pub fn unrounded(&self, raw: &Raw) -> Option<Decimal> {
        self.in_full().amount(raw)
    }

    /// The same, for any number and with every decimal that tells one raw step from the next.
    pub fn in_full(&self) -> Self {
        Self { decimals: None, plausible: None, ..self.clone() }
    }

    pub fn step(&self) -> Decimal {
        self.scale.checked_div(self.divisor).unwrap_or_default().abs()
    }

    /// The decimals that tell one raw step from the next.
    fn places(&self) -> u32 {
        let of_scale = if self.divisor == Decimal::ONE {
            self.scale.scale()
        } else {
            let step = self.step();
            (0..Decimal::MAX_SCALE)
                .find(|&places| Decimal::new(1, places) < step)
                .unwrap_or(Decimal::MAX_SCALE)
        };
        of_scale.max(self.offset.scale())
    }

    /// An amount as this point would show it.
    pub fn show(&self, mut amount: Decimal) -> String {
        if let Form::Clock = self.form {
            return self.decode(&Raw::Int(amount.trunc().mantissa())).to_string();
        }
        amount.rescale(
            amount.scale().max(
                self.decimals
                    .filter(|_| self.storage.data_type.is_integer())
                    .unwrap_or(self.scale.scale()),
            ),
        );
        amount.to_string()
    }
}
