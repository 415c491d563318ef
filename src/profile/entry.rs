//! From what a person typed to a point's raw content. It must show as what was typed.

use rust_decimal::Decimal;

use super::codec::{Codec, Form};
use super::list::List;
use super::raw::Raw;
use super::storage::DataType;
use super::value::Value;
use crate::error::{Error, Result};
use crate::text;

#[derive(Debug, Clone, PartialEq)]
pub struct Typed {
    pub raw: Raw,
    /// A unit after the number, which must turn out to be the point's.
    pub unit: Option<String>,
}

impl Codec {
    pub fn parse(&self, typed: &str) -> Result<Typed> {
        let word = typed.trim();
        let says_off = ["off", "of"].iter().any(|off| word.eq_ignore_ascii_case(off));
        let mut unit = None;
        let raw = match (&self.form, self.off) {
            (_, Some(off)) if says_off => return Ok(Typed { raw: Raw::Int(off), unit }),
            (Form::Text, _) => self.parse_text(typed)?,
            _ if word.is_empty() => return Err(Error::invalid("the value is missing")),
            (Form::Number, _) => {
                let (number, suffix) = split_unit(word);
                unit = suffix;
                self.parse_number(&number)?
            }
            (Form::Switch, _) => self.position(parse_switch(word)?),
            (Form::Choice(list), _) if self.storage.data_type.is_float() => {
                let number = || word.strip_prefix("unknown_").unwrap_or(word).parse().ok();
                let code = list
                    .find(word)
                    .map(|code| code as f64)
                    .or(list.find_fraction(word))
                    .or_else(number);
                self.storage.nearest(code.ok_or_else(|| unknown_label(list, word))?)
            }
            (Form::Choice(list), _) => Raw::Int(parse_choice(list, word)?),
            (Form::Flags(list), _) => Raw::Int(parse_flags(list, word)?),
            (Form::Clock, _) => {
                let (time, suffix) = word.split_once(char::is_whitespace).unwrap_or((word, ""));
                unit = Some(suffix.trim().to_owned()).filter(|unit| !unit.is_empty());
                Raw::Int(parse_clock(time)?)
            }
            (Form::LetterNumber, _) => Raw::Int(parse_letter_number(word)?),
        };
        let (least, most) = self.storage.integer_range();
        match raw {
            // Typed as a threshold, it would switch the function off unasked.
            Raw::Int(code) if code != 0 && self.off == Some(code) => Err(Error::invalid(format!(
                "{word} is the code for off: write `off` if you mean that"
            ))),
            Raw::Int(code) if !(least..=most).contains(&code) => Err(out_of_range(word)),
            raw => Ok(Typed { raw, unit }),
        }
    }

    fn parse_text(&self, typed: &str) -> Result<Raw> {
        if typed.contains('\0') {
            return Err(Error::invalid("the text holds a NUL, which would end it"));
        }
        self.fit_text(typed.trim_end_matches(' ').into())
    }

    pub(super) fn fit_text(&self, bytes: Vec<u8>) -> Result<Raw> {
        let room = self.storage.room();
        if bytes.len() > room {
            return Err(Error::invalid(format!("the text does not fit in {room} bytes")));
        }
        Ok(Raw::text(bytes))
    }

    fn parse_number(&self, typed: &str) -> Result<Raw> {
        let digits = with_decimal_point(typed)?;
        if let (false, true, Ok(number)) =
            (self.storage.data_type.is_integer(), self.is_unscaled(), digits.parse())
        {
            return self.exact_float(typed, number);
        }
        let amount = text::decimal(&digits)
            .ok_or_else(|| Error::invalid(format!("`{typed}` is not a number")))?;
        let above =
            amount.checked_sub(self.offset).and_then(|above| above.checked_mul(self.divisor));
        let steps = above.and_then(|above| above.checked_div(self.scale));
        let steps = steps.ok_or_else(|| out_of_range(typed))?;
        if !self.storage.data_type.is_integer() {
            let number = steps.to_string().parse().unwrap_or(f64::NAN);
            let nearest = self.storage.nearest(number);
            if self.divisor != Decimal::ONE && self.decode(&nearest) == Value::Number(amount) {
                return Ok(nearest);
            }
            return self.exact_float(typed, number);
        }
        let (least, most) = self.storage.integer_range();
        let nearest = Raw::Int(steps.round().mantissa().clamp(least, most));
        if [self.amount(&nearest), self.unrounded(&nearest)].contains(&Some(amount)) {
            return Ok(nearest);
        }
        let below = steps.floor().mantissa();
        match [below, below + 1].map(|code| self.unrounded(&Raw::Int(code))) {
            [Some(one), Some(other)] if (least..most).contains(&below) => {
                Err(too_fine(typed, one.min(other), one.max(other)))
            }
            _ => Err(out_of_range(typed)),
        }
    }

    /// What `typed` says apart from its amount, for a number whose scale is not known yet.
    pub fn parse_unscaled(&self, typed: &str) -> Result<Typed> {
        let (number, unit) = split_unit(typed.trim());
        match self.parse(typed) {
            Err(_) if text::decimal(&with_decimal_point(&number)?).is_some() => {
                Ok(Typed { raw: Raw::Int(0), unit })
            }
            parsed => parsed,
        }
    }

    fn exact_float(&self, typed: &str, number: f64) -> Result<Raw> {
        let storage = self.storage;
        let (nearest, pattern) = (storage.nearest(number), storage.pattern(&Raw::Float(number)));
        let held = match nearest {
            Raw::Float(held) if held.is_finite() => held,
            _ => return Err(out_of_range(typed)),
        };
        let every_digit = match storage.data_type {
            DataType::F16 => half::f16::from_f64(number).to_f64(),
            _ => f64::from(number as f32),
        };
        if held == number || every_digit == number {
            return Ok(nearest);
        }
        // The bits of a float rise with its size.
        let next = if held.abs() < number.abs() { pattern + 1 } else { pattern.saturating_sub(1) };
        let Raw::Float(other) = storage.meaning_of(next) else { return Err(out_of_range(typed)) };
        let shown = |number: f64| self.decode(&Raw::Float(number));
        Err(too_fine(typed, shown(held.min(other)), shown(held.max(other))))
    }
}

fn with_decimal_point(typed: &str) -> Result<String> {
    let thousands = typed.split_once(',').is_some_and(|(whole, rest)| {
        rest.len() == 3 && !whole.trim_start_matches(['-', '+']).starts_with('0')
    });
    if thousands {
        let (decimal, whole) = (typed.replace(',', "."), typed.replace(',', ""));
        return Err(Error::invalid(format!("`{typed}` could be {decimal} or {whole}")));
    }
    Ok(typed.replace(',', "."))
}

fn out_of_range(typed: &str) -> Error {
    Error::invalid(format!("{typed} is out of range"))
}

fn too_fine(typed: &str, below: impl std::fmt::Display, above: impl std::fmt::Display) -> Error {
    Error::invalid(format!(
        "{typed} is finer than the device can hold; the nearest values are {below} and {above}"
    ))
}

/// `−18,5 °C` as `-18,5` and `°C`.
fn split_unit(typed: &str) -> (String, Option<String>) {
    let plain = |number: &str| number.replace(['−', '–'], "-");
    let is_number = |word: &str| {
        let word = plain(word).replace(',', ".");
        text::integer(&word).is_some() || word.parse::<f64>().is_ok()
    };
    // After a space a unit may hold digits, as `m3/h` does. But `1 000` is no number with a unit.
    let spaced = typed.split_once(char::is_whitespace).filter(|(number, unit)| {
        is_number(number) && unit.contains(|c: char| !c.is_ascii_digit() && !" .,".contains(c))
    });
    let end = typed.find(|c: char| !c.is_ascii_digit() && !"+-−–.,".contains(c));
    let joined = end.filter(|&end| end > 0 && !is_number(typed)).map(|end| typed.split_at(end));
    match spaced.or(joined.filter(|(_, unit)| !unit.contains(|c: char| c.is_ascii_digit()))) {
        Some((number, unit)) => (plain(number), Some(unit.trim().to_owned())),
        None => (plain(typed), None),
    }
}

fn parse_switch(typed: &str) -> Result<bool> {
    match typed.to_lowercase().as_str() {
        "on" | "true" | "yes" | "1" => Ok(true),
        "off" | "of" | "false" | "no" | "0" => Ok(false),
        _ => Err(Error::invalid(format!("`{typed}` is neither on nor off"))),
    }
}

fn unknown_label(list: &List, typed: &str) -> Error {
    let guess = text::did_you_mean(typed, list.labels()).map(|guess| format!("; {guess}"));
    Error::invalid(format!("`{typed}` is not one of its choices{}", guess.unwrap_or_default()))
}

fn parse_choice(list: &List, typed: &str) -> Result<i128> {
    let code = || text::integer(typed.strip_prefix("unknown_").unwrap_or(typed));
    list.find(typed).or_else(code).ok_or_else(|| unknown_label(list, typed))
}

fn parse_flags(list: &List, typed: &str) -> Result<i128> {
    if let Some(word) = text::integer(typed) {
        return Ok(word);
    }
    let mut labels = typed.split([',', '|', '+']).map(str::trim).filter(|label| *label != "none");
    labels.try_fold(0, |word, label| {
        let numbered =
            || text::integer(label.strip_prefix("bit_")?).filter(|n| (0..64).contains(n));
        let bit = list.find(label).or_else(numbered).ok_or_else(|| unknown_label(list, label))?;
        Ok(word | 1 << bit)
    })
}

/// `6:30`, or the panel's `6.30`. `6.3` and a bare `6` have two readings each, so neither passes.
fn parse_clock(typed: &str) -> Result<i128> {
    let digits = |part: &str| part.parse::<u16>().ok().filter(|_| !part.starts_with('+'));
    let parts = typed.split_once([':', '.', ',']).filter(|(_, small)| small.len() == 2);
    match parts.map(|(large, small)| (digits(large), digits(small))) {
        Some((Some(large), Some(small @ ..60))) => Ok(i128::from(large) * 100 + i128::from(small)),
        _ if typed == "0" => Ok(0),
        _ => Err(Error::invalid(format!(
            "`{typed}` is not a time: write it as 6:30, with two digits from 00 to 59 after the colon"
        ))),
    }
}

fn parse_letter_number(typed: &str) -> Result<i128> {
    match typed
        .split_at_checked(1)
        .map(|(letter, number)| (letter.as_bytes(), number.parse::<u8>()))
    {
        Some((&[letter], Ok(number))) => Ok(u16::from_be_bytes([letter, number]).into()),
        _ => Err(Error::invalid(format!("`{typed}` is not a letter and a number, such as A30"))),
    }
}
