//! What a whole table shows about how to read its rows.

use std::collections::BTreeSet;

use rust_decimal::Decimal;

use super::addresses::Addresses;
use super::columns::Role;
use super::factor_rows::FactorRows;
use super::neighbours;
use super::numbers::Marks;
use super::scales::Scales;
use super::section::{Entry, Section};
use super::types::{self, Named};
use super::words::{self, squeezed};
use crate::frame::Table;
use crate::import::draft::{Choices, Reason, unknown};
use crate::import::grid::Row;

pub struct Reader<'a> {
    pub section: &'a Section<'a>,
    pub choices: &'a Choices,
    pub addresses: Addresses,
    pub scales: Scales,
    /// The numbers of all the rows, for telling how much room each has.
    pub numbers: BTreeSet<u32>,
    /// How many of the length column's units make a register, if the typed rows show it.
    pub length_unit: Option<u32>,
    /// The same for the number in `string[8]`.
    pub text_unit: Option<u32>,
    /// Whether a plain `int` may be 32 bits here.
    pub int_is_doubtful: bool,
    pub offset_marks: Marks,
    /// An "offset" that rises with the address says where a register is, and nothing of its value.
    pub offsets_are_places: bool,
    /// What its column of bits calls the lowest.
    pub first_bit: u32,
    /// Its addresses end in `.11` and the like, so `.1` may be a `.10` that a spreadsheet has cut.
    pub cuts_bit_ten: bool,
    /// All in `.0`, for one, as a spreadsheet may write whole numbers.
    pub addresses_end_alike: bool,
    pub factor_rows: FactorRows<'a>,
    /// The lines of rows that only stand for a further register of the row above.
    pub continuations: BTreeSet<usize>,
    pub is_sunspec: bool,
}

impl<'a> Reader<'a> {
    pub fn new(section: &'a Section<'a>, choices: &'a Choices) -> Self {
        let (addresses, columns) = (Addresses::of(section, choices), &section.columns);
        let number = |row: &Row| addresses.written(row).ok().map(|written| written.number);
        let numbers: BTreeSet<u32> = section.rows().filter_map(number).collect();
        let typed: Vec<(&Row, Named)> = section
            .rows()
            .filter_map(|row| Some((row, types::parse(columns.cell(row, Role::Type)?)?)))
            .collect();
        let room = |row: &Row| {
            number(row).and_then(|own| Some(numbers.range(own.checked_add(1)?..).next()? - own))
        };
        let likeliest = |votes: &dyn Fn(u32) -> usize| {
            [16, 2, 1].into_iter().max_by_key(|unit| votes(*unit)).filter(|unit| votes(*unit) > 0)
        };
        let by_header = columns.first(Role::Length).and_then(|column| {
            let says = |words: &[&str]| columns.says(column, words);
            says(&["bytes", "byte"])
                .then_some(2)
                .or(says(&["registers", "register", "regs", "words", "len", "count"]).then_some(1))
                .or(says(&["bits", "bit"]).then_some(16))
        });
        let fits_length = |unit| {
            let sizes = typed.iter().filter_map(|(row, named)| {
                if let Named::Exact(exact, _) = named {
                    Some((row, exact.size()? as u32 / 2))
                } else {
                    None
                }
            });
            sizes
                .filter(|(row, size)| {
                    columns.cell(row, Role::Length).and_then(|cell| cell.parse().ok())
                        == Some(size * unit)
                })
                .count()
        };
        let fills_room = |unit| {
            typed.iter().filter(|(row, named)| matches!(named, Named::Text(Some(count), _) if room(row).map(|room| room.saturating_mul(unit)) == Some((*count).into()))).count()
        };
        let ints = typed
            .iter()
            .filter(|(_, named)| matches!(named, Named::Integer(_)))
            .map(|(row, _)| room(row));
        let names_shorts = section
            .rows()
            .flat_map(|row| columns.cells(row, Role::Type))
            .any(|cell| cell.to_lowercase().contains("short") || squeezed(cell).ends_with("8bit"));
        let fills_own_room = |unit| {
            let length = |row: &Row| {
                columns.cell(row, Role::Length)?.parse::<u32>().ok().filter(|length| *length > 1)
            };
            section
                .rows()
                .filter(|row| {
                    length(row).is_some_and(|length| {
                        room(row).map(|room| room.saturating_mul(unit)) == Some(length)
                    })
                })
                .count()
        };
        let offset_marks = Marks::of(section.rows().flat_map(|row| {
            [Role::Offset, Role::Scale].into_iter().flat_map(|role| columns.cells(row, role))
        }));
        let place = |row: &Row| {
            Some((
                Decimal::from(number(row)?),
                offset_marks.number(columns.cell(row, Role::Offset)?)?,
            ))
        };
        let places: Vec<_> = section.rows().take(200).filter_map(place).collect();
        // They count registers, or bytes.
        let keep_step: Vec<bool> = places
            .windows(2)
            .map(|pair| (pair[1].0 - pair[0].0, pair[1].1.checked_sub(pair[0].1)))
            .filter(|(step, _)| !step.is_zero())
            .map(|(step, rise)| rise == Some(step) || rise == Some(step + step))
            .collect();
        let has_bit = |bit: &str| {
            section
                .rows()
                .filter_map(|row| columns.cell(row, Role::Bit))
                .any(|cell| cell.trim_start_matches(|c: char| !c.is_ascii_digit()) == bit)
        };
        let endings: BTreeSet<&str> = section
            .rows()
            .filter_map(|row| Some(addresses.cell(row).rsplit_once('.')?.1))
            .filter(|ending| ending.parse::<u8>().is_ok())
            .collect();
        let continuations = neighbours::continuations(section, choices.data_type, number);
        Self {
            length_unit: likeliest(&fits_length)
                .or(by_header)
                .or_else(|| likeliest(&fills_own_room)),
            text_unit: likeliest(&fills_room),
            int_is_doubtful: !ints.clone().any(|room| room == Some(1))
                && (names_shorts || ints.clone().any(|room| room == Some(2))),
            offset_marks,
            offsets_are_places: keep_step.contains(&true)
                && 2 * keep_step.iter().filter(|step| **step).count() >= keep_step.len(),
            first_bit: u32::from(has_bit("16") && has_bit("15") && !has_bit("0")),
            cuts_bit_ten: endings.iter().any(|ending| ending.len() == 2)
                && !endings.iter().any(|ending| ending.len() == 1 && *ending > "1"),
            addresses_end_alike: section
                .rows()
                .filter_map(|row| addresses.written(row).ok())
                .all(|written| written.bit == Some((0, false))),
            factor_rows: FactorRows::of(section),
            continuations,
            is_sunspec: section
                .rows()
                .flat_map(|row| columns.cells(row, Role::Type))
                .any(|cell| squeezed(cell) == "sunssf"),
            scales: Scales::of(section, choices),
            section,
            choices,
            addresses,
            numbers,
        }
    }

    pub fn cell<'r>(&self, row: &'r Row, role: Role) -> Option<&'r str> {
        self.section.columns.cell(row, role)
    }

    /// How to say that a column which was taken for the scale is none.
    pub fn doubt_of_scale(&self) -> Option<String> {
        let name = self.section.columns.header.cell(self.section.columns.likely_scale?);
        Some(format!(
            "the column `{name}` looks like a scale. If it is none, add --skip-column {}",
            crate::text::shell_word(name)
        ))
    }

    /// Whether rows with no type or length lie as values of two registers would.
    pub fn size_is_open(&self) -> bool {
        let steps =
            || self.numbers.iter().zip(self.numbers.iter().skip(1)).map(|(one, next)| next - one);
        let says_nothing =
            |row: &Row| self.cell(row, Role::Type).or(self.cell(row, Role::Length)).is_none();
        self.choices.data_type.is_none()
            && self.section.rows().all(says_nothing)
            && steps().all(|step| step % 2 == 0)
            && steps().filter(|step| *step % 10 != 0).count() > 1
    }

    /// Where the row itself, or the title above it, says.
    pub fn stated_table(&self, entry: &Entry) -> Reason<Option<Table>> {
        let read = |role, parse: fn(&str) -> Option<Table>| {
            self.cell(entry.row, role)
                .map(|cell| parse(cell).ok_or_else(|| unknown("table", cell)))
                .transpose()
        };
        let by_type = self.cell(entry.row, Role::Type).and_then(words::table);
        Ok(read(Role::Table, words::table)?
            .or(read(Role::Function, |cell| Some(words::functions(cell)?.0))?)
            .or(by_type)
            .or(entry.table))
    }
}
