//! A table's addresses: their spellings, and what they count from.

use super::columns::Role;
use super::section::Section;
use super::words::is_blank;
use crate::frame::Table;
use crate::import::draft::{Base, Choices, Radix, unknown};
use crate::import::grid::Row;

const TABLES: [Table; 4] = [Table::Holding, Table::Input, Table::Discrete, Table::Coil];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Written {
    pub number: u32,
    /// In registers, where it is a range.
    pub count: Option<u32>,
    /// After `.` or `:`, and whether a `b` says that it is a bit.
    pub bit: Option<(u32, bool)>,
    is_hex: bool,
}

/// The number, and whether it is in hex.
fn number(cell: &str, radix: Radix) -> Option<(u32, bool)> {
    let cell = cell.trim();
    let marked = ["0x", "$", "#", "16#", "&h", "h"]
        .iter()
        .find_map(|mark| cell.strip_prefix(mark))
        .or_else(|| cell.strip_suffix('h'));
    let digits = |text: &str, radix| {
        u32::from_str_radix(&text.replace(' ', ""), radix).ok().filter(|_| !text.starts_with('+'))
    };
    match (marked, cell.split_once(['x', ':']), radix) {
        (Some(hex), ..) => Some((digits(hex.trim_end_matches('h'), 16)?, true)),
        (_, Some((table @ ("1" | "3" | "4"), rest)), _) if (4..=5).contains(&rest.len()) => {
            Some((digits(&format!("{table}{rest}"), 10)?, false))
        }
        (_, _, Radix::Hex) => Some((digits(cell, 16)?, true)),
        _ => {
            let groups: Vec<&str> = cell.split([',', '.', ' ', '\'', '’']).collect();
            let is_grouped = groups[1..].iter().all(|group| group.len() == 3)
                && (groups.len() == 1 || groups[0].len() <= 3);
            Some((digits(&groups.concat(), 10).filter(|_| is_grouped)?, false))
        }
    }
}

fn parse(cell: &str, radix: Radix) -> Option<Written> {
    let lower = cell.to_lowercase();
    // As in `40001 (0x0000)`.
    let cell = lower.split(" (").next().unwrap_or_default();
    let written = |(number, is_hex)| Written { number, count: None, bit: None, is_hex };
    if let Some(single) = number(cell, radix) {
        return Some(written(single));
    }
    if let Some((first, last)) =
        ["~", "...", "..", "…", "-", " to "].iter().find_map(|mark| cell.split_once(mark))
    {
        let first = written(number(first, radix)?);
        let (last, _) = number(last, if first.is_hex { Radix::Hex } else { radix })?;
        return Some(Written {
            count: Some(last.checked_sub(first.number)?.checked_add(1)?),
            ..first
        });
    }
    let (register, bit) = cell.rsplit_once(['.', ':', ','])?;
    let bit =
        (bit.trim_start_matches('b').parse().ok().filter(|bit| *bit <= 64)?, bit.starts_with('b'));
    Some(Written { bit: Some(bit), ..written(number(register, radix)?) })
}

/// The table and the address that a Modicon number stands for.
pub fn modicon(number: u32) -> Option<(Table, u16)> {
    // Of six digits, coils would swallow the five-digit numbers of every other table.
    let is_sound = |table: &Table| *table != Table::Coil || number < 10_000;
    TABLES
        .into_iter()
        .filter(is_sound)
        .find_map(|table| Some((table, table.modicon_address(number)?)))
}

#[derive(Debug, Clone, Copy)]
struct Column {
    index: usize,
    /// `None` if its plain numbers could be either.
    radix: Option<Radix>,
}

impl Column {
    fn new(section: &Section, index: usize, choices: &Choices) -> Self {
        let cells = section
            .rows()
            .map(|row| row.cell(index).split(['~', '-', '.']).next().unwrap_or_default());
        let bare: Vec<&str> = cells
            .filter(|cell| {
                cell.len() <= 6
                    && cell.contains(|c: char| c.is_ascii_digit())
                    && cell.chars().all(|c| c.is_ascii_hexdigit())
            })
            .collect();
        let lettered = bare.iter().filter(|cell| cell.contains(char::is_alphabetic)).count();
        let is_padded = bare.iter().all(|cell| cell.len() == 4)
            && bare.iter().any(|cell| cell.starts_with('0'));
        let counts_in_tens = || {
            bare.windows(2).any(|pair| {
                pair[0].ends_with('9')
                    && pair[0].parse::<u32>().map(|number| number + 1) == pair[1].parse()
            })
        };
        let radix = match lettered {
            _ if section.columns.says(index, &["hex", "hexadecimal", "h"]) => Some(Radix::Hex),
            _ if section.columns.says(index, &["dec", "decimal", "dez"]) => Some(Radix::Decimal),
            _ if choices.radix.is_some() => choices.radix,
            1.. if is_padded || lettered > 1 && 8 * lettered > bare.len() => Some(Radix::Hex),
            0 if !is_padded
                || bare.iter().all(|cell| cell.starts_with("000"))
                || counts_in_tens() =>
            {
                Some(Radix::Decimal)
            }
            _ => None,
        };
        Self { index, radix }
    }

    fn read(self, row: &Row) -> Option<Written> {
        parse(row.cell(self.index), self.radix.unwrap_or(Radix::Decimal))
    }
}

pub struct Addresses {
    column: Column,
    /// Another column, which gives the address on the wire.
    witness: Option<Column>,
    pub base: Option<Base>,
    pub is_hex: bool,
}

impl Addresses {
    pub fn of(section: &Section, choices: &Choices) -> Self {
        let columns = &section.columns;
        let mut candidates: Vec<Column> =
            columns.all(Role::Address).map(|index| Column::new(section, index, choices)).collect();
        candidates.sort_by_key(|column| {
            (
                2 * section.rows().filter(|row| column.read(row).is_none()).count()
                    > section.entries.len(),
                column.radix.is_none(),
            )
        });
        let column = candidates.first().copied().unwrap_or(Column { index: 0, radix: None });
        candidates
            .extend(columns.all(Role::Offset).map(|index| Column::new(section, index, choices)));
        if let Some(paired) = Self::paired(section, &candidates) {
            return paired;
        }
        let says = |words: &[&str]| columns.says(column.index, words);
        let numbers = || section.rows().filter_map(|row| column.read(row));
        let base = if says(&["0 based", "zero based", "base 0", "pdu", "wire"]) {
            Some(Base::Wire)
        } else if says(&["1 based", "one based", "base 1"])
            && numbers().any(|written| written.number < 10_000)
        {
            Some(Base::OneBased)
        } else {
            choices.addresses.or(numbers().any(|written| written.number == 0).then_some(Base::Wire))
        };
        Self {
            column,
            witness: None,
            base,
            is_hex: 2 * numbers().filter(|written| written.is_hex).count() > numbers().count(),
        }
    }

    /// Two columns that number the same registers in two ways show what each counts from.
    fn paired(section: &Section, candidates: &[Column]) -> Option<Self> {
        let pairs =
            candidates.iter().flat_map(|one| candidates.iter().map(move |other| (*one, *other)));
        let radixes = |column: Column| {
            [Radix::Decimal, Radix::Hex]
                .into_iter()
                .filter(move |radix| column.radix.is_none_or(|known| known == *radix))
        };
        let pairs =
            pairs.filter(|(one, other)| one.index != other.index).flat_map(|(one, other)| {
                radixes(other).map(move |radix| (one, Column { radix: Some(radix), ..other }))
            });
        let options = pairs.flat_map(|(column, witness)| {
            // Low numbers are Modicon's coils only beside those of another table.
            let mut numbers = section.rows().filter_map(|row| column.read(row));
            let may_be_modicon = numbers.any(|written| written.number > 10_000);
            let bases = may_be_modicon.then_some(Base::Modicon).into_iter().chain([Base::OneBased]);
            bases.map(move |base| Self {
                column,
                witness: Some(witness),
                base: Some(base),
                is_hex: false,
            })
        });
        options.into_iter().find(|option| {
            let rows = section.rows().take(200).filter(|row| option.column.read(row).is_some());
            let is_witnessed = |row: &&Row| {
                option.witness.and_then(|witness| witness.read(row)).is_some()
                    && option.locate(row).is_ok()
            };
            // A column that is mostly blank numbers no registers.
            let is_filled = 2 * rows.clone().count() > section.entries.len().min(200);
            is_filled && 10 * rows.clone().filter(is_witnessed).count() > 8 * rows.count()
        })
    }

    pub fn is_witness(&self, column: usize) -> bool {
        self.witness.is_some_and(|witness| witness.index == column)
    }

    pub fn radix_is_open(&self) -> bool {
        self.column.radix.is_none()
    }

    pub fn cell<'a>(&self, row: &'a Row) -> &'a str {
        row.cell(self.column.index)
    }

    pub fn written(&self, row: &Row) -> Result<Written, String> {
        self.column.read(row).ok_or_else(|| {
            if is_blank(self.cell(row)) {
                "it has no address".into()
            } else {
                unknown("address", self.cell(row))
            }
        })
    }

    /// The number in a column that gives the last address.
    pub fn last(&self, cell: &str) -> Option<u32> {
        parse(cell, self.column.radix?).map(|written| written.number)
    }

    /// The address on the wire, and its table where the number says.
    pub fn locate(&self, row: &Row) -> Result<(Option<Table>, i128), String> {
        let number = self.written(row)?.number;
        let (table, address) = match self.base {
            Some(Base::Modicon) => {
                let (table, address) =
                    modicon(number).ok_or_else(|| format!("{number} is no Modicon number"))?;
                (Some(table), address.into())
            }
            Some(Base::OneBased) => (None, i128::from(number) - 1),
            _ => (None, number.into()),
        };
        match self.witness.and_then(|witness| witness.read(row)) {
            Some(other) if i128::from(other.number) != address => {
                Err("its two addresses disagree".into())
            }
            _ => Ok((table, address)),
        }
    }
}
