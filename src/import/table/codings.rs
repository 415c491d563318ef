//! How a row's value lies in its registers: its type, its length and its bits.

use super::addresses::Written;
use super::columns::Role;
use super::half_names::names_high_byte;
use super::reader::Reader;
use super::types::{self, Named};
use super::words::{self, squeezed};
use crate::import::draft::{Coding, Reason, unknown};
use crate::import::grid::Row;
use crate::profile::DataType;

impl Reader<'_> {
    pub(super) fn named_type(&self, row: &Row) -> Reason<Option<Named>> {
        let cells = || self.section.columns.cells(row, Role::Type);
        let Some(first) = cells().next() else { return Ok(None) };
        let mut precise = cells()
            .filter(|cell| !types::is_vague(cell))
            .filter_map(types::parse)
            .filter(|named| matches!(named, Named::Exact(..)));
        let exact = precise.next();
        if precise.any(|other| Some(other) != exact) {
            return Err("its cells give two different types".into());
        }
        let named = || cells().filter_map(types::parse);
        let text = named()
            .find(|named| matches!(named, Named::Text(..)))
            .filter(|_| types::is_vague(first));
        let sized = named()
            .find(|named| !matches!(named, Named::Integer(_)))
            .filter(|named| matches!(named, Named::Exact(..)));
        exact
            .or(text)
            .or(sized)
            .or(named().next())
            .map(Some)
            .ok_or_else(|| unknown("type", first) + ": say what it means with --types")
    }

    /// As a cell of its own says.
    pub(super) fn stated_sign(&self, row: &Row) -> Option<bool> {
        let mut formats = self
            .section
            .columns
            .cells(row, Role::Type)
            .filter(|cell| squeezed(cell).ends_with("signed"));
        self.cell(row, Role::Signed).and_then(words::sign).or_else(|| formats.find_map(words::sign))
    }

    fn has_precise_type(&self, row: &Row) -> bool {
        let is_precise = |cell| !types::is_vague(cell) && types::parse(cell).is_some();
        self.section.columns.cells(row, Role::Type).any(is_precise)
    }

    pub(super) fn states_sign(&self, row: &Row) -> bool {
        self.has_precise_type(row) || self.stated_sign(row).is_some()
    }

    /// What another cell adds to the type: a sign, or that it is BCD.
    fn refined(&self, row: &Row, data_type: DataType) -> Reason<DataType> {
        let cells = || self.section.columns.cells(row, Role::Type);
        if cells().any(|cell| squeezed(cell) == "bcd") {
            return match data_type.size().filter(|_| data_type.is_integer()) {
                Some(2) => Ok(DataType::Bcd16),
                Some(4) => Ok(DataType::Bcd32),
                _ => Err(unknown("format", "BCD")),
            };
        }
        let differs = self.stated_sign(row).is_some_and(|signed| signed != data_type.is_signed());
        let is_exact =
            |cell| !types::is_vague(cell) && matches!(types::parse(cell), Some(Named::Exact(..)));
        match types::with_other_sign(data_type).filter(|_| differs) {
            Some(_) if cells().any(is_exact) => Err("its cells disagree on its sign".into()),
            other => Ok(other.unwrap_or(data_type)),
        }
    }

    pub(super) fn is_float(&self, row: &Row) -> bool {
        match self.named_type(row) {
            Ok(Some(Named::Exact(data_type, _))) => data_type.is_float(),
            Ok(None) => self.choices.data_type.is_some_and(DataType::is_float),
            _ => false,
        }
    }

    pub(super) fn coding_of_bit(&self, row: &Row) -> Reason<Coding> {
        match self.named_type(row) {
            Ok(None | Some(Named::Bit)) => Ok(Coding::switch(None)),
            Err(_) if self.cell(row, Role::Type).and_then(words::table).is_some() => {
                Ok(Coding::switch(None))
            }
            Err(reason) => Err(reason),
            Ok(Some(_)) => Err("its table holds single bits, and its type is none".into()),
        }
    }

    /// How many registers the row says that it takes.
    fn registers(&self, row: &Row, written: Written) -> Reason<Option<u32>> {
        let last = self.cell(row, Role::LastAddress).and_then(|cell| self.addresses.last(cell));
        let by_range = written
            .count
            .or(last.and_then(|last| last.checked_sub(written.number)?.checked_add(1)));
        let Some(cell) = self.cell(row, Role::Length).filter(|_| by_range.is_none()) else {
            return Ok(by_range);
        };
        let (digits, word) =
            cell.split_at(cell.find(|c: char| !c.is_ascii_digit()).unwrap_or(cell.len()));
        let unit = match squeezed(word).trim_end_matches('s') {
            "" | "0" | "00" => self.length_unit.or((digits == "1").then_some(1)),
            "byte" | "b" | "char" => Some(2),
            "bit" => Some(16),
            "word" | "w" | "reg" | "register" => Some(1),
            _ => None,
        };
        digits
            .parse::<u32>()
            .ok()
            .zip(unit)
            .map(|(count, unit)| Some(count.div_ceil(unit)))
            .ok_or_else(|| unknown("length", cell))
    }

    /// The lowest bit of a field, and the highest where the row gives it.
    fn bits(
        &self,
        row: &Row,
        written: Written,
        named: Option<Named>,
    ) -> Reason<Option<(u32, Option<u32>)>> {
        if let Some(cell) = self.cell(row, Role::Bit).filter(|cell| {
            !["16", "32", "64"].contains(cell) || named == Some(Named::Bit) || self.first_bit == 1
        }) {
            let lower = cell.to_lowercase();
            let ends: Option<Vec<u32>> = lower
                .split(['-', '~', ':', '.'])
                .filter(|end| !end.is_empty())
                .map(|end| {
                    end.trim_matches(['b', 'i', 't', ' '])
                        .parse::<u32>()
                        .ok()?
                        .checked_sub(self.first_bit)
                })
                .collect();
            return match ends.as_deref() {
                Some(&[only]) => Ok(Some((only, None))),
                Some(&[one, other]) => Ok(Some((one.min(other), Some(one.max(other))))),
                _ => Err(unknown("bit", cell)),
            };
        }
        match (written.bit, named) {
            (Some((1, false)), _)
                if self.cuts_bit_ten && self.addresses.cell(row).ends_with(".1") =>
            {
                Err("its bit may be 1, or a 10 that has lost its zero".into())
            }
            (Some((bit, true)), _) | (Some((bit, false)), Some(Named::Bit)) => {
                Ok(Some((bit, None)))
            }
            // A spreadsheet's way of writing a whole number.
            (None, _) | (Some((0, false)), Some(_)) => Ok(None),
            (Some((0, false)), None) if self.addresses_end_alike => Ok(None),
            _ => Err(unknown("address", self.addresses.cell(row))),
        }
    }

    pub(super) fn coding(&self, row: &Row, written: Written) -> Reason<Coding> {
        let named = self.named_type(row)?;
        let (registers, bits) = (self.registers(row, written)?, self.bits(row, written, named)?);
        let integer = |signed: bool, registers: u32| {
            let name =
                format!("{}{}", if signed { 'i' } else { 'u' }, registers.saturating_mul(16));
            name.parse()
                .map(Coding::of)
                .map_err(|_| format!("an integer of {registers} registers is not understood"))
        };
        let mut coding = match (
            named.or(self.choices.data_type.map(|given| Named::Exact(given, None))),
            registers,
        ) {
            (Some(Named::Exact(data_type, order)), _) => Coding { order, ..Coding::of(data_type) },
            (Some(Named::Integer(_)), None) if self.int_is_doubtful => {
                return Err("its type could be of 16 or of 32 bits".into());
            }
            (Some(Named::Integer(signed)), _) => integer(signed, registers.unwrap_or(1))?,
            (Some(Named::Text(count, order)), _) => {
                let by_name =
                    count.zip(self.text_unit).map(|(count, unit)| u32::from(count).div_ceil(unit));
                let length = registers
                    .or(by_name)
                    .and_then(|length| length.try_into().ok())
                    .ok_or("it is a string whose length in registers is not known")?;
                Coding { length, order, ..Coding::of(DataType::Text) }
            }
            (Some(Named::Field(data_type, width, low)), _) => {
                let by_name = names_high_byte(self.section.name(row)).then_some(8);
                let low = bits.map(|(low, _)| low).or(low).or(by_name);
                Coding {
                    bits: Some((low.unwrap_or(0), low.unwrap_or(0).saturating_add(width - 1))),
                    ..Coding::of(data_type)
                }
            }
            // Beside other bits of its register, a bit with no position is the lowest.
            (Some(Named::Bit), _) => Coding::switch(
                self.cell(row, Role::Type).filter(|name| name.starts_with('1')).map(|_| 0),
            ),
            (None, None | Some(1)) => integer(false, 1)?,
            (None, Some(registers)) => {
                return Err(format!(
                    "it has no type, and its size is {registers}. If that is a maker's code, say what it means with --types"
                ));
            }
        };
        coding.data_type = self.refined(row, coding.data_type)?;
        if let Some(registers) =
            registers.filter(|registers| *registers as usize != coding.registers())
        {
            return Err(format!(
                "its type takes {}, and the list says {registers}",
                crate::text::counted(coding.registers(), "register", "registers")
            ));
        }
        if let Some((low, high)) = bits.filter(|_| !matches!(named, Some(Named::Field(..)))) {
            coding.bits = Some((low, high.unwrap_or(low)));
            coding.switch = (low == high.unwrap_or(low)).then_some([0, 1]);
        }
        if coding.bits.is_some_and(|(_, high)| {
            !coding.data_type.is_integer() || high as usize >= 16 * coding.registers()
        }) {
            return Err("its bits do not lie within an integer".into());
        }
        if let Some(cell) =
            self.cell(row, Role::Order).filter(|_| coding.data_type.size() > Some(2))
        {
            coding.order = Some(
                words::order(cell)
                    .or(self.choices.order)
                    .ok_or_else(|| unknown("order", cell) + ": give it with --order")?,
            );
        }
        Ok(coding)
    }
}
