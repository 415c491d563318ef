//! Rows that hold the power of ten of other rows, and are tied to them by name alone.

use std::collections::HashMap;

use super::columns::words_of;
use super::section::Section;
use super::words::squeezed;
use crate::import::draft::Reason;
use crate::import::grid::Row;

pub struct FactorRows<'a> {
    /// The rows that are named as a scale factor, in order, each with the name before that word.
    factors: Vec<(&'a Row, &'a str, String)>,
    by_stem: HashMap<String, &'a str>,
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
        let named = || section.rows().map(|row| (row, section.name(row)));
        let factors: Vec<_> =
            named().filter_map(|(row, name)| Some((row, name, stem_of_factor(name)?))).collect();
        let by_stem = factors.iter().map(|(_, name, stem)| (stem.clone(), *name)).collect();
        Self { factors, by_stem }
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
        match self.by_stem.get(&own).or(shared) {
            None if has_unit => {
                Err("the list has scale factors in rows, and does not say which is its own".into())
            }
            factor => Ok(factor.map(|name| (*name).to_owned())),
        }
    }
}
