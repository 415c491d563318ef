//! The range that a list gives a value: what it shows of the type, and the limits of a write.

use rust_decimal::Decimal;

use super::columns::Role;
use super::numbers::Marks;
use super::reader::Reader;
use super::types;
use crate::import::draft::{Coding, Reason, Scale};
use crate::import::grid::Row;

#[derive(Debug, Clone, Copy)]
pub struct Range {
    low: Decimal,
    high: Decimal,
    /// An end is written with decimals, so it is no raw value.
    pub has_decimals: bool,
}

/// A number with nothing after it but a unit, and whether it has decimals.
fn end(text: &str) -> Option<(Decimal, bool)> {
    let text = text.trim();
    if let Some(whole) = crate::text::integer(text) {
        return Some((Decimal::try_from_i128_with_scale(whole, 0).ok()?, false));
    }
    let digits = text.trim_end_matches(|c: char| !c.is_ascii_digit());
    let is_unit = text.len() - digits.len() <= 8 && !text.contains(['=', ':']);
    let number = Marks::default().number(digits).filter(|_| is_unit)?;
    Some((number, digits.matches(['.', ',']).count() == 1))
}

impl Range {
    fn between(low: &str, high: &str) -> Option<Self> {
        let ((low, one), (high, other)) = (end(low)?, end(high)?);
        (low < high).then_some(Self { low, high, has_decimals: one || other })
    }

    /// A cell that is a range and nothing else.
    pub fn parse(cell: &str) -> Option<Self> {
        let cell = cell.trim_matches(['[', ']', ' ']);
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
    pub(super) fn range(&self, row: &Row) -> Option<Range> {
        let ends = || Range::between(self.cell(row, Role::Least)?, self.cell(row, Role::Most)?);
        self.section.columns.cells(row, Role::Values).find_map(Range::parse).or_else(ends)
    }

    pub(super) fn can_be_negative(&self, row: &Row) -> bool {
        let least = [Role::Values, Role::Least].into_iter().filter_map(|role| self.cell(row, role));
        least
            .filter_map(|cell| cell.strip_prefix('-'))
            .any(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
    }

    /// A type such as `WORD` takes the sign that its range needs.
    pub(super) fn fit_sign_to_range(&self, row: &Row, coding: &mut Coding) -> Reason<()> {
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
            self.range(row).is_some_and(needs_top_bit)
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
    pub(super) fn limits(&self, row: &Row, coding: &Coding) -> Option<[Decimal; 2]> {
        let is_clear = |range: &Range| {
            !coding.is_scaled() || range.has_decimals && coding.exponent_from.is_none()
        };
        let is_number = coding.switch.is_none() && coding.data_type.size().is_some();
        self.range(row)
            .filter(|range| is_number && is_clear(range) && coding.can_reach(range.low, range.high))
            .map(|range| [range.low, range.high])
    }
}
