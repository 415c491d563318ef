//! Rows that hold the power of ten of other rows, and are tied to them by name alone.

use std::collections::HashMap;

use super::columns::{Role, words_of};
use super::section::Section;
use super::types::{self, Named};
use super::words::squeezed;
use crate::import::draft::Reason;
use crate::import::grid::Row;

pub struct FactorRows<'a> {
    /// The rows that are named as a scale factor, in order, each with the name before that word.
    factors: Vec<(&'a Row, &'a str, String)>,
    by_stem: HashMap<String, &'a str>,
    /// Some can hold a negative power, so the list scales its values this way.
    is_custom: bool,
}

fn stem_of_factor(name: &str) -> Option<String> {
    let words = words_of(name);
    match &Vec::from_iter(words.iter().map(String::as_str))[..] {
        [stem @ .., "sf"] | [stem @ .., "scale", "factor"] if !stem.is_empty() => {
            Some(stem.concat())
        }
        _ => None,
    }
}

impl<'a> FactorRows<'a> {
    pub fn of(section: &Section<'a>) -> Self {
        // `Speed SF`, in rpm, is a supply fan's.
        let is_bare = |row: &&Row| {
            section.columns.cell(row, Role::Unit).is_none_or(|unit| squeezed(unit) == "sf")
        };
        let may_be_signed =
            |row: &Row| match section.columns.cell(row, Role::Type).and_then(types::parse) {
                Some(Named::Exact(data_type, _)) => data_type.is_signed(),
                _ => true,
            };
        let named = || section.rows().filter(is_bare).map(|row| (row, section.name(row)));
        let factors: Vec<_> =
            named().filter_map(|(row, name)| Some((row, name, stem_of_factor(name)?))).collect();
        let by_stem = factors.iter().map(|(_, name, stem)| (stem.clone(), *name)).collect();
        let is_custom = factors.iter().any(|(row, ..)| may_be_signed(row));
        Self { factors, by_stem, is_custom }
    }

    /// The row with the power of ten of a row that names none, as SunSpec has them.
    pub fn factor_for(&self, row: &Row, name: &str, has_unit: bool) -> Reason<Option<String>> {
        if self.factors.is_empty() || stem_of_factor(name).is_some() {
            return Ok(None);
        }
        let (own, next) =
            (squeezed(name), self.factors.partition_point(|(factor, ..)| factor.line < row.line));
        let shared = self
            .factors
            .get(next)
            .filter(|(.., stem)| own.starts_with(stem))
            .map(|(_, name, _)| name);
        let is_akin = || self.factors.iter().take(100).any(|(.., stem)| own.contains(stem));
        match self.by_stem.get(&own).or(shared) {
            None if has_unit && (self.is_custom || is_akin()) => {
                Err("the list has scale factors in rows, and does not say which is its own".into())
            }
            factor => Ok(factor.map(|name| (*name).to_owned())),
        }
    }
}
