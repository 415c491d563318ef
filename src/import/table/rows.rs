//! From a row of a table to a point, or to the reason why it cannot be one.

use std::collections::BTreeMap;

use super::columns::Role;
use super::halves::Fate;
use super::ranges::UNLIMITED;
use super::reader::Reader;
use super::scales::{Factor, in_format, split_unit};
use super::section::Entry;
use super::types;
use super::words::{self, squeezed};
use crate::import::draft::{Coding, Direction, Draft, Listing, NO_VALUE, Reason, Scale, unknown};
use crate::import::grid::Row;
use crate::profile::Access;

const ADDED: &str = "an offset is taken to be added after the scale";

impl<'a> Reader<'a> {
    pub fn add_all(&self, listing: &mut Listing) {
        let entries = self.section.entries.iter();
        let read = |entry| {
            let mut notes = Vec::new();
            Fate { entry, draft: Some(self.draft(entry, &mut notes)), notes }
        };
        let mut fates: Vec<Fate> = entries
            .filter(|entry| !self.continuations.contains(&entry.row.line))
            .map(read)
            .collect();
        self.join_or_leave_out(&mut fates);
        for Fate { entry, draft, notes } in fates {
            let Some(draft) = draft else { continue };
            notes.into_iter().filter(|_| draft.is_ok()).for_each(|note| listing.note(note));
            listing.add(
                self.section.place(entry.row),
                self.section.name(entry.row),
                draft.map(|draft| vec![draft]),
            );
        }
        self.doubt_of_scale().into_iter().for_each(|doubt| listing.note(doubt));
        let unused = crate::text::list(
            self.section.columns.unused().map(|name| crate::text::shortened(name, 30)),
        );
        if !unused.is_empty() {
            listing.note(format!("these columns are not read: {unused}"));
        }
        if self.scales.is_stated
            && self.choices.scale.is_some()
            && self.section.columns.first(Role::Scale).is_some()
        {
            listing
                .note("the header of the scale's column says what it does, so --scale is not used");
        }
    }

    fn draft(&self, entry: &Entry<'a>, notes: &mut Vec<&'static str>) -> Reason<Draft> {
        let (row, columns) = (entry.row, &self.section.columns);
        let (name, written) = (self.section.name(row), self.addresses.written(row)?);
        self.check_shape(row, name)?;
        let (numbered, address) = self.addresses.locate(row)?;
        let table = match (numbered, self.stated_table(entry)?) {
            (Some(numbered), Some(stated)) if numbered != stated => {
                return Err(format!(
                    "its number is in table {}, and the list says {}",
                    numbered.name(),
                    stated.name()
                ));
            }
            (numbered, stated) => {
                numbered.or(stated).or(self.choices.table).ok_or("its table is not given")?
            }
        };
        let mut coding =
            if table.holds_bits() { self.coding_of_bit(row)? } else { self.coding(row, written)? };
        let (unit, scale_is_stated) = self.scale(row, &mut coding, notes)?;
        self.fit_sign_to_range(row, &mut coding, &unit)?;
        coding.sentinels = self.sentinels(row, &coding, !unit.is_empty());
        let (access, limits) = (self.access(row), self.limits(row, &coding, &unit));
        let is_counted =
            coding.data_type.is_integer() && coding.switch.is_none() && !coding.is_scaled();
        let lists = [Role::Values, Role::Unit, Role::Description, Role::Remark]
            .into_iter()
            .flat_map(|role| columns.cells(row, role));
        let meanings = lists
            .map(words::meanings)
            .find(|meanings| is_counted && !meanings.is_empty())
            .filter(|_| coding.sentinels.is_empty())
            .unwrap_or_default();
        let remark = [Role::Name, Role::Description, Role::Remark]
            .into_iter()
            .flat_map(|role| columns.cells(row, role))
            .find(|text| *text != name && !text.starts_with('{'));
        let group =
            self.cell(row, Role::Group).map(|group| group.rsplit('.').next().unwrap_or(group));
        let doubt = self.doubt(row, &coding, &unit, scale_is_stated);
        let draft = Draft {
            remark: remark.unwrap_or_default().to_owned(),
            group: group
                .unwrap_or(if entry.heading.is_empty() {
                    self.section.sheet
                } else {
                    entry.heading
                })
                .to_owned(),
            access,
            limits,
            owner: (String::new(), self.cell(row, Role::Slave).and_then(|unit| unit.parse().ok())),
            unit,
            meanings,
            unchecked: doubt,
            ..Draft::new(self.section.place(row), name, (table, address), coding)?
        };
        notes.extend(self.loses_range(row, &draft).then_some(UNLIMITED));
        Ok(draft)
    }

    fn check_shape(&self, row: &Row, name: &str) -> Reason<()> {
        let (columns, width) = (&self.section.columns, self.section.columns.width);
        if words::is_reserved(name) {
            return Err("it is reserved".into());
        }
        let is_cut = |column: usize| {
            row.cell(column).ends_with(|c: char| c.is_ascii_digit())
                && row.cell(column + 1).starts_with(|c: char| c.is_ascii_digit())
        };
        let mut numeric =
            [Role::Scale, Role::Offset, Role::Unit].into_iter().flat_map(|role| columns.all(role));
        let overflows =
            row.cells.iter().skip(width).any(|cell| !cell.is_empty()) && !columns.ends_in_text();
        if row.cells.len() > width && (overflows || numeric.any(is_cut)) {
            return Err(
                "it has more cells than the header, so a separator in one has shifted the rest"
                    .into(),
            );
        }
        Ok(())
    }

    fn access(&self, row: &Row) -> Access {
        let stated = [Role::Access, Role::Writable]
            .into_iter()
            .find_map(|role| words::access(self.cell(row, role)?));
        let answer = |role| words::yes_or_no(self.cell(row, role)?);
        let writable =
            answer(Role::Writable).or(answer(Role::ReadOnly).map(|read_only| !read_only));
        let by_answer =
            writable.map(|writable| if writable { Access::ReadWrite } else { Access::Read });
        stated
            .or(by_answer)
            .or_else(|| Some(words::functions(self.cell(row, Role::Function)?)?.1))
            .unwrap_or(Access::Read)
    }

    /// Gives `coding` its scale and its offset, and returns the unit, and whether a column of its own states the scale.
    fn scale(
        &self,
        row: &Row,
        coding: &mut Coding,
        notes: &mut Vec<&'static str>,
    ) -> Reason<(String, bool)> {
        let (in_unit, unit) =
            self.cell(row, Role::Unit).map_or(Ok((Scale::ONE, String::new())), split_unit)?;
        let unit = if unit.is_empty() { self.scales.unit(row).unwrap_or(unit) } else { unit };
        let divides = self.scales.direction == Some(Direction::Divide);
        let in_column = match self.scales.factor(row, coding.data_type.is_float())? {
            Factor::Open(scale) if divides => scale.inverse().ok_or("its scale is out of range")?,
            Factor::Open(scale) | Factor::Settled(scale) => scale,
            Factor::Row(name) => {
                coding.exponent_from = Some(name);
                Scale::ONE
            }
        };
        let formats = self.section.columns.cells(row, Role::Type).filter(|cell| {
            coding.data_type.is_integer()
                && types::parse(cell).is_none()
                && words::table(cell).is_none()
        });
        let mut scales = formats
            .map(in_format)
            .chain([Ok(in_column), Ok(in_unit)])
            .collect::<Reason<Vec<_>>>()?;
        let has_format = scales.iter().rev().skip(2).any(|scale| *scale != Scale::ONE);
        let has_cell = self.scales.is_given(row)
            && (in_unit == Scale::ONE || in_unit == in_column)
            && self.section.columns.likely_scale.is_none();
        scales.retain(|scale| *scale != Scale::ONE);
        scales.dedup();
        coding.scale = match scales[..] {
            [] => Scale::ONE,
            [only] => only,
            _ => return Err("its cells give two different scales".into()),
        };
        let formula = self
            .section
            .columns
            .cells(row, Role::Formula)
            .find(|formula| !["x", "1"].contains(formula));
        if let Some(formula) = formula {
            let factor = self.factor_in(formula).filter(|_| !coding.is_scaled());
            coding.exponent_from = Some(factor.ok_or_else(|| unknown("formula", formula))?);
        }
        if coding.data_type.is_integer()
            && coding.switch.is_none()
            && !coding.is_scaled()
            && self.scales.is_blank(row)
        {
            coding.exponent_from =
                self.factor_rows.factor_for(row, self.section.name(row), !unit.is_empty())?;
        }
        let offsets = self
            .section
            .columns
            .all(Role::Offset)
            .filter(|column| !self.addresses.is_witness(*column) && !self.offsets_are_places);
        if let Some(cell) =
            offsets.map(|column| row.cell(column)).find(|cell| !words::is_blank(cell))
        {
            coding.offset = self
                .offset_marks
                .number(cell)
                .filter(|offset| offset.is_zero() || !divides)
                .ok_or_else(|| unknown("offset", cell))?;
            notes.extend((!coding.offset.is_zero()).then_some(ADDED));
        }
        Ok((unit, has_cell || has_format || formula.is_some()))
    }

    /// The name of the row in ioBroker's `x * Math.pow(10, sf['40084'])`.
    fn factor_in(&self, formula: &str) -> Option<String> {
        let bare = formula.replace([' ', '\'', '"', ';'], "");
        let number: u32 =
            bare.strip_prefix("x*Math.pow(10,sf[")?.strip_suffix("])")?.parse().ok()?;
        let is_it =
            |row: &&Row| self.addresses.written(row).is_ok_and(|written| written.number == number);
        Some(self.section.name(self.section.rows().find(is_it)?).to_owned())
    }

    /// The bit patterns of a measurement that are none.
    fn sentinels(&self, row: &Row, coding: &Coding, has_unit: bool) -> Vec<(i128, String)> {
        let is_whole = coding.bits.is_none() && coding.switch.is_none();
        if !is_whole || types::with_other_sign(coding.data_type).is_none() {
            return Vec::new();
        }
        let (size, named) = (1i128 << coding.width(), self.cell(row, Role::Type).map(squeezed));
        // SunSpec's "not implemented". That of an accumulator is 0, which is a value too.
        if self.is_sunspec && named.is_some_and(|name| !name.starts_with("acc")) {
            let code = if coding.data_type.is_signed() { size / 2 } else { size - 1 };
            return vec![(code, NO_VALUE.into())];
        }
        let codes = self
            .section
            .columns
            .cells(row, Role::Values)
            .filter(|_| has_unit || coding.is_scaled())
            .flat_map(words::codes_for_no_value);
        let fitting = codes.filter(|(code, _)| (-size / 2..size).contains(code));
        let by_bits: BTreeMap<_, _> =
            fitting.map(|(code, meaning)| (code.rem_euclid(size), meaning)).collect();
        by_bits.into_iter().collect()
    }
}
