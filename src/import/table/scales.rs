//! A table's scales, in a column of their own or inside a unit.

use rust_decimal::Decimal;

use super::columns::Role;
use super::numbers::Marks;
use super::section::Section;
use super::words::is_blank;
use crate::import::draft::{Choices, Direction, Scale, unknown};
use crate::import::grid::Row;
use crate::text;

const RESOLUTION: [&str; 5] = ["resolution", "res", "auflösung", "lsb", "分辨率"];
const LONGEST_UNIT: usize = 20;

/// What a cell of a scale column says.
#[derive(Debug, Clone, PartialEq)]
pub enum Factor {
    Settled(Scale),
    /// A bare number, which multiplies or divides.
    Open(Scale),
    /// The name of the row that holds its power of ten.
    Row(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Meaning {
    Stated(Direction),
    Unstated,
    Decimals,
    Exponent,
    /// Small whole numbers, which may be any of these.
    Unclear,
}

struct Column {
    index: usize,
    meaning: Meaning,
    marks: Marks,
    /// Of a float, it says how fine the value is, and does not change it.
    is_fineness: bool,
    gives_units: bool,
}

pub struct Scales {
    columns: Vec<Column>,
    /// A count of decimals beside them.
    display: Vec<Column>,
    pub direction: Option<Direction>,
    pub is_stated: bool,
}

fn power_of_ten(exponent: Decimal) -> Option<Scale> {
    let power = Decimal::from(
        10u64.checked_pow(exponent.abs().try_into().ok().filter(|_| exponent.is_integer())?)?,
    );
    if exponent.is_sign_negative() {
        Scale::new(Decimal::ONE, power)
    } else {
        Scale::new(power, Decimal::ONE)
    }
}

/// `10 = 1 Hz`, either way round: the side with the unit is the value.
fn equation(cell: &str) -> Option<(Scale, String)> {
    let (left, right) = cell.split_once('=')?;
    let read = |raw: &str, value: &str| {
        let (Scale(above, below), unit) = split_unit(value.trim()).ok()?;
        let is_amount = !unit.is_empty() && value.trim().starts_with(|c: char| c.is_ascii_digit());
        let scale = Scale::new(above, below.checked_mul(Marks::default().number(raw)?)?)?;
        is_amount.then_some((scale, unit))
    };
    read(left, right).or_else(|| read(right, left))
}

impl Column {
    fn new(section: &Section, index: usize) -> Self {
        let (says, cells) = (
            |words: &[&str]| section.columns.says(index, words),
            section.rows().map(|row| row.cell(index)),
        );
        let marks = Marks::of(cells.clone());
        let numbers: Vec<Decimal> = cells.filter_map(|cell| marks.number(cell)).collect();
        let are_small =
            numbers.iter().all(|number| number.is_integer() && number.abs() < Decimal::TEN);
        let has = |test: fn(&Decimal) -> bool| numbers.iter().any(test);
        let may_be_powers = has(|number| number.is_sign_negative())
            || has(Decimal::is_zero) && has(|number| *number > Decimal::ONE);
        let meaning = if says(&["decimals", "decimal", "dp", "nachkommastellen"]) {
            Meaning::Decimals
        } else if says(&["exponent"]) {
            Meaning::Exponent
        } else if says(&["divisor", "divider", "divide", "div", "teiler"]) {
            Meaning::Stated(Direction::Divide)
        } else if are_small && (may_be_powers || says(&["precision", "accuracy", "sf"])) {
            Meaning::Unclear
        } else if says(&RESOLUTION) {
            Meaning::Stated(Direction::Multiply)
        } else {
            Meaning::Unstated
        };
        let is_fineness = meaning == Meaning::Decimals
            || says(&RESOLUTION)
            || says(&["precision", "accuracy", "step", "精度"]);
        let gives_units = says(&["unit", "units"]);
        Self { index, meaning, marks, is_fineness, gives_units }
    }

    /// A cell such as `0.1 V`.
    fn with_unit(&self, cell: &str) -> Option<(Scale, String)> {
        if let Some(equation) = equation(cell) {
            return Some(equation);
        }
        let is_step = |scale: &Scale| {
            self.gives_units
                || cell.starts_with(['0', '1']) && (self.is_fineness || scale.0 < scale.1)
        };
        split_unit(cell).ok().filter(|(scale, unit)| {
            !unit.is_empty() && is_step(scale) && self.meaning != Meaning::Stated(Direction::Divide)
        })
    }

    fn factor(&self, cell: &str) -> Option<Factor> {
        let lower = cell.to_lowercase();
        let number = |text: &str| self.marks.number(text);
        if let Some((above, below)) = lower.split_once(['/', '÷']) {
            let above = if above.trim().is_empty() { Decimal::ONE } else { number(above)? };
            let scale = Scale::new(above, number(below)?)?;
            // Under "divisor", 1/10 might be meant either way.
            return (self.meaning != Meaning::Stated(Direction::Divide)
                || lower.starts_with(['/', '÷']))
            .then_some(Factor::Settled(scale));
        }
        if let Some(exponent) = lower.strip_prefix("10^") {
            return power_of_ten(number(exponent.trim_matches(['(', ')']))?).map(Factor::Open);
        }
        // `*10` is what some do to the register, and what others have done to the value.
        let times = lower
            .strip_prefix(['x', '*', '×'])
            .or_else(|| lower.strip_suffix(['x', '×']))
            .and_then(number)
            .filter(|number| *number <= Decimal::ONE);
        let Some(number) = times.or_else(|| number(&lower)) else {
            return (lower.ends_with("sf") || lower.contains("scale"))
                .then(|| Factor::Row(cell.to_owned()));
        };
        match self.meaning {
            Meaning::Decimals => {
                power_of_ten(-number).filter(|_| !number.is_sign_negative()).map(Factor::Settled)
            }
            Meaning::Exponent => power_of_ten(number).map(Factor::Settled),
            _ if number.is_zero() => Some(Factor::Settled(Scale::ONE)),
            Meaning::Unclear => None,
            _ if number.abs() == Decimal::ONE => {
                Scale::new(number, Decimal::ONE).map(Factor::Settled)
            }
            Meaning::Stated(Direction::Divide) => {
                Scale::new(Decimal::ONE, number).map(Factor::Settled)
            }
            Meaning::Stated(Direction::Multiply) => {
                Scale::new(number, Decimal::ONE).map(Factor::Settled)
            }
            Meaning::Unstated => Scale::new(number, Decimal::ONE).map(Factor::Open),
        }
    }
}

impl Scales {
    pub fn of(section: &Section, choices: &Choices) -> Self {
        let mut columns: Vec<Column> =
            section.columns.all(Role::Scale).map(|index| Column::new(section, index)).collect();
        // Beside a scale, a count of decimals is one for the display.
        let is_for_display = |column: &Column| {
            matches!(column.meaning, Meaning::Decimals)
                || section.columns.says(column.index, &["precision", "accuracy"])
        };
        let beside = !columns.iter().all(is_for_display);
        let display = columns.extract_if(.., |column| beside && is_for_display(column)).collect();
        let is_stated = columns.iter().all(|column| column.meaning != Meaning::Unstated);
        Self { columns, display, direction: choices.scale, is_stated }
    }

    /// The unit that stands in a scale's cell.
    pub fn unit(&self, row: &Row) -> Option<String> {
        self.columns.iter().find_map(|column| Some(column.with_unit(row.cell(column.index))?.1))
    }

    /// A factor of 0 gives none. It may also be the first half of `0,1`.
    pub fn is_given(&self, row: &Row) -> bool {
        self.columns.iter().any(|column| {
            let cell = row.cell(column.index);
            !is_blank(cell)
                && (cell != "0" || matches!(column.meaning, Meaning::Decimals | Meaning::Exponent))
        })
    }

    pub fn is_blank(&self, row: &Row) -> bool {
        self.columns.iter().all(|column| is_blank(row.cell(column.index)))
    }

    /// What the row's scale columns say. Only one of them may say anything.
    pub fn factor(&self, row: &Row, is_float: bool) -> Result<Factor, String> {
        let shows_decimals = |column: &Column| {
            column.meaning == Meaning::Decimals
                && column.marks.number(row.cell(column.index)).is_some_and(|count| !count.is_zero())
        };
        if !is_float && self.is_blank(row) && self.display.iter().any(shows_decimals) {
            return Err("it has decimals and no scale, so they may or may not be one".into());
        }
        let columns = self.columns.iter().filter(|column| !(is_float && column.is_fineness));
        let cells = columns
            .map(|column| (column, row.cell(column.index)))
            .filter(|(_, cell)| !is_blank(cell));
        let read = |(column, cell): (&Column, &str)| {
            let with_unit = || Some(Factor::Settled(column.with_unit(cell)?.0));
            column.factor(cell).or_else(with_unit).ok_or_else(|| unknown("scale", cell))
        };
        let has_resolution_and_scale = [true, false]
            .iter()
            .all(|fine| cells.clone().any(|(column, _)| column.is_fineness == *fine));
        let mut factors = cells.map(read).collect::<Result<Vec<_>, _>>()?;
        // A multiplier of 1 leaves the matter to the divisor. Beside a resolution, it is the scale.
        factors.retain(|factor| has_resolution_and_scale || *factor != Factor::Settled(Scale::ONE));
        if let [Factor::Open(open), Factor::Settled(settled)]
        | [Factor::Settled(settled), Factor::Open(open)] = factors[..]
            && [Some(open), open.inverse()].contains(&Some(settled))
        {
            return Ok(Factor::Settled(settled));
        }
        factors.dedup();
        match factors.pop() {
            Some(_) if !factors.is_empty() => Err("it has two scales".into()),
            factor => Ok(factor.unwrap_or(Factor::Settled(Scale::ONE))),
        }
    }
}

/// The scale in a format such as `FIX2` or `XXX.X`. Other formats that may hide one are an error.
pub fn in_format(cell: &str) -> Result<Scale, String> {
    let lower = cell.to_lowercase();
    let is_picture = |part: &str| !part.is_empty() && part.chars().all(|c| "x#".contains(c));
    let pictured = || {
        lower
            .split_once('.')
            .filter(|(whole, rest)| is_picture(whole) && is_picture(rest))
            .map(|(_, rest)| rest.len())
    };
    let decimals = lower.strip_prefix("fix").and_then(|count| count.parse().ok()).or_else(pictured);
    let may_hide_one = lower == "temp" || lower.contains(|c: char| c.is_ascii_digit() || c == '.');
    match decimals {
        Some(count) => power_of_ten(-Decimal::from(count)),
        None => (!may_hide_one).then_some(Scale::ONE),
    }
    .ok_or_else(|| unknown("format", cell))
}

/// The scale inside a unit such as `0.1 V` or `°C/10`, and the unit without it.
pub fn split_unit(cell: &str) -> Result<(Scale, String), String> {
    let cell = cell.trim_matches(['[', ']']).trim_end_matches("/bit").trim_end_matches("/LSB");
    let is_numeric = |c: char| c.is_ascii_digit() || ".,".contains(c);
    let mut standalone = cell.char_indices().filter(|(at, c)| {
        c.is_ascii_digit()
            && !cell[..*at]
                .trim_end_matches(is_numeric)
                .ends_with(|c: char| c.is_alphabetic() && !"xX".contains(c) || c == '^')
    });
    let is_rate = cell.strip_prefix("1/").is_some_and(|rest| rest.starts_with(char::is_alphabetic));
    if standalone.next().is_none() || is_rate {
        let is_unit = cell.chars().count() <= LONGEST_UNIT
            && !["ascii", "hex", "enum", "bitfield"].contains(&&cell.to_lowercase()[..]);
        return Ok((Scale::ONE, if is_unit { cell.to_owned() } else { String::new() }));
    }
    if cell.contains(['=', ':'])
        && cell.split(['=', ':']).skip(1).all(|meaning| {
            !meaning.trim_start().starts_with(|c: char| c.is_ascii_digit())
                || cell.matches(['=', ':']).count() > 1
        })
    {
        return Ok((Scale::ONE, String::new()));
    }
    let number = |text: &str| {
        Some(text)
            .filter(|text| text.ends_with(|c: char| c.is_ascii_digit()) && !text.starts_with("01"))
            .and_then(|text| Marks::default().number(text))
    };
    let leading = || {
        let (digits, unit) =
            cell.split_at(cell.find(|c: char| !is_numeric(c) && c != '/').unwrap_or(cell.len()));
        let (above, below) = digits.split_once('/').unwrap_or((digits, "1"));
        Some((Scale::new(number(above)?, number(below)?)?, unit.trim_start_matches([' ', '*'])))
    };
    let trailing = || {
        let (unit, digits) = cell.rsplit_once('/')?;
        Some((Scale::new(Decimal::ONE, number(digits.trim())?)?, unit.trim()))
    };
    // `V x10` could be meant either way, but nobody stores a tenth of a value as `x0.1`.
    let times = || {
        let (before, after) = cell
            .split_once(['x', '×', '*'])
            .filter(|(_, after)| after.trim_start().starts_with('0'))?;
        let unit = after.trim_start().trim_start_matches(is_numeric);
        let scale = Scale::new(number(after[..after.len() - unit.len()].trim())?, Decimal::ONE)?;
        match (before.trim(), unit.trim()) {
            ("", unit) | (unit, "") => Some((scale, unit)),
            _ => None,
        }
    };
    let is_bare = |unit: &str| {
        !unit.starts_with(['x', '×', '-', '~'])
            && split_unit(unit).is_ok_and(|(scale, rest)| scale == Scale::ONE && rest == unit)
    };
    let split = leading()
        .or_else(trailing)
        .or_else(times)
        .filter(|(_, unit)| unit.len() < cell.len() && is_bare(unit));
    split
        .map(|(scale, unit)| (scale, text::shortened(unit, LONGEST_UNIT)))
        .ok_or_else(|| unknown("unit", cell))
}
