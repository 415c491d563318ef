//! The range that a list gives a value: what it shows of the type, and the limits of a write.

use rust_decimal::Decimal;

use super::columns::Role;
use super::numbers::Marks;
use super::reader::Reader;
use super::types;
use super::words::squeezed;
use crate::import::draft::{Coding, Draft, Reason, Scale};
use crate::import::grid::Row;
use crate::profile::Access;

pub const UNLIMITED: &str = "a range that could mean raw or scaled values, or that is no plain range, does not limit writes. Give such points `min` and `max`";

#[derive(Debug, Clone, Copy)]
pub struct Range<'a> {
    low: Decimal,
    high: Decimal,
    /// An end is written with decimals, so it is no raw value.
    has_decimals: bool,
    /// What follows each end.
    units: [&'a str; 2],
}

/// A number with nothing after it but a unit: the number, whether it has decimals, and the unit.
fn end(text: &str) -> Option<(Decimal, bool, &str)> {
    let text = text.trim();
    // As a spreadsheet may show a negative number.
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    if let Some(size) = bracketed.or(text.strip_suffix('-')) {
        return plain_end(size).map(|(size, has_decimals, unit)| (-size.abs(), has_decimals, unit));
    }
    plain_end(text)
}

fn plain_end(text: &str) -> Option<(Decimal, bool, &str)> {
    if let Some(whole) = crate::text::integer(text) {
        return Some((Decimal::try_from_i128_with_scale(whole, 0).ok()?, false, ""));
    }
    let digits = text.trim_end_matches(|c: char| !c.is_ascii_digit());
    let unit = &text[digits.len()..];
    let number = Marks::default()
        .number(digits)
        .filter(|_| unit.len() <= 8 && !text.contains(['=', ':']))?;
    Some((number, digits.matches(['.', ',']).count() == 1, unit))
}

impl<'a> Range<'a> {
    fn between(low: &'a str, high: &'a str) -> Option<Self> {
        let ((low, one, low_unit), (high, other, high_unit)) = (end(low)?, end(high)?);
        (low < high).then_some(Self {
            low,
            high,
            has_decimals: one || other,
            units: [low_unit, high_unit],
        })
    }

    pub fn ends_in_nines(&self) -> bool {
        self.high < u16::MAX.into()
            && self.high.mantissa().to_string().chars().all(|digit| digit == '9')
    }

    /// Whether its ends and the value have one unit, as far as any is given.
    fn is_in(&self, unit: &str) -> bool {
        let mut units =
            self.units.into_iter().chain([unit]).map(squeezed).filter(|own| !own.is_empty());
        units.next().is_none_or(|first| units.all(|other| other == first))
    }

    /// A cell that is a range and nothing else.
    pub fn parse(cell: &'a str) -> Option<Self> {
        let cell = cell.trim_matches(['[', ']', ' ']);
        let enclosed = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let cell = enclosed.filter(|inner| !inner.contains(')')).unwrap_or(cell);
        if let Some(size) = cell.strip_prefix('±').or(cell.strip_prefix("+/-")) {
            let (high, has_decimals, unit) = end(size)?;
            return Some(Self { low: -high, high, has_decimals, units: [unit; 2] });
        }
        let marked =
            ["~", "...", "..", "…", " to ", " bis "].iter().find_map(|mark| cell.split_once(mark));
        let dashed = || {
            cell.match_indices('-')
                .find(|(at, _)| *at > 0)
                .map(|(at, _)| (&cell[..at], &cell[at + 1..]))
        };
        marked.or_else(dashed).and_then(|(low, high)| Self::between(low, high))
    }
}

impl Reader<'_> {
    pub(super) fn range<'r>(&self, row: &'r Row) -> Option<Range<'r>> {
        let ends = || Range::between(self.cell(row, Role::Least)?, self.cell(row, Role::Most)?);
        self.section.columns.cells(row, Role::Values).find_map(Range::parse).or_else(ends)
    }

    fn can_be_negative(&self, row: &Row) -> bool {
        let least = [Role::Values, Role::Least].into_iter().filter_map(|role| self.cell(row, role));
        let mut signed =
            least.filter_map(|cell| cell.trim_start_matches(['[', '(']).strip_prefix('-'));
        signed.any(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
            || self.range(row).is_some_and(|range| range.low < Decimal::ZERO)
    }

    /// A type such as `WORD` takes the sign that its range needs.
    pub(super) fn fit_sign_to_range(
        &self,
        row: &Row,
        coding: &mut Coding,
        unit: &str,
    ) -> Reason<()> {
        let Scale(above, below) = coding.scale;
        let is_plain = coding.bits.is_none() && coding.switch.is_none() && coding.offset.is_zero();
        let Some(other) =
            types::with_other_sign(coding.data_type).filter(|_| is_plain && above > Decimal::ZERO)
        else {
            return Ok(());
        };
        let signed_limit = Decimal::from(1u64 << (16 * coding.registers() - 1));
        let needs_top_bit = |range: Range| {
            let raw = range.high.checked_mul(below).and_then(|high| high.checked_div(above));
            let raw = raw.filter(|_| range.has_decimals || above > below).unwrap_or(range.high);
            range.low >= Decimal::ZERO && raw > signed_limit && raw < signed_limit + signed_limit
        };
        let misfits = if coding.data_type.is_signed() {
            // No temperature needs it, whatever range its register is given.
            self.range(row).is_some_and(needs_top_bit) && !unit.contains(['°', '℃', '℉'])
        } else {
            self.can_be_negative(row)
        };
        match (misfits, self.states_sign(row)) {
            (true, false) => coding.data_type = other,
            (true, true) if other.is_signed() => {
                return Err("its range is negative, and its type has no sign".into());
            }
            // Makers give a signed value the range of a whole register.
            _ => {}
        }
        Ok(())
    }

    /// `None` also where the range may be one of raw values or of scaled ones.
    pub(super) fn limits(&self, row: &Row, coding: &Coding, unit: &str) -> Option<[Decimal; 2]> {
        let is_clear = |range: &Range| {
            range.is_in(unit)
                && (!coding.is_scaled() || range.has_decimals && coding.exponent_from.is_none())
        };
        let is_number = coding.switch.is_none() && coding.data_type.size().is_some();
        self.range(row)
            .filter(|range| is_number && is_clear(range) && coding.can_reach(range.low, range.high))
            .map(|range| [range.low, range.high])
    }

    /// Whether the row has a range, and its point could be written past it.
    pub(super) fn loses_range(&self, row: &Row, draft: &Draft) -> bool {
        let roles = [Role::Values, Role::Least, Role::Most];
        self.choices.writable
            && draft.access != Access::Read
            && draft.limits.is_none()
            && draft.coding.switch.is_none()
            && roles.into_iter().any(|role| self.cell(row, role).is_some())
    }
}
