//! The settings in which several devices differ.

use serde_json::json;

use crate::output::format::json::{Json, Pairs};
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::profile::{Point, Profile, Reading};
use crate::text::{counted, list};

pub struct Comparison<'a> {
    pub profile: &'a Profile,
    /// Each device's label, and its readings of the same points.
    pub columns: Vec<(&'a str, Vec<Reading>)>,
}

type Values<'a> = Vec<(&'a str, &'a Reading)>;

impl Comparison<'_> {
    fn compared(&self) -> usize {
        self.columns.first().map_or(0, |(_, readings)| readings.len())
    }

    pub fn differing(&self) -> impl Iterator<Item = (&Point, Values<'_>)> {
        let rows = (0..self.compared()).map(|row| {
            Vec::from_iter(self.columns.iter().map(|(label, readings)| (*label, &readings[row])))
        });
        let differs = |values: &Values| {
            values.iter().any(|(_, reading)| reading.with_unit() != values[0].1.with_unit())
        };
        rows.filter(differs).map(|values| (&self.profile[values[0].1.point], values))
    }

    pub fn document(&self, style: Style) -> Document<'_> {
        let object = || {
            let differences = self.differing().map(|(point, values)| {
                json!({
                    "point": point.name,
                    "values": Pairs(values.iter().map(|(label, reading)| (label, Json(&reading.value)))),
                    "units": Pairs(values.iter().filter_map(|(label, reading)| Some((label, reading.unit.as_deref()?)))),
                })
            });
            let devices = Vec::from_iter(self.columns.iter().map(|(label, _)| label));
            json!({ "differences": Vec::from_iter(differences), "compared": self.compared(), "devices": devices })
        };
        let csv = || {
            let mut csv = Rows::new(["point", "device", "value", "unit"]);
            for (point, values) in self.differing() {
                for (label, reading) in values {
                    csv.push([
                        (&point.name).into(),
                        label.into(),
                        (&reading.value).into(),
                        Field::maybe(reading.unit.as_deref()),
                    ]);
                }
            }
            csv
        };
        Document::new(move || self.table(style), object, csv)
    }

    /// The rarest value of each point comes first.
    fn table(&self, style: Style) -> String {
        let mut table = Table::with_header(["point", "value", "devices"]);
        for (point, values) in self.differing() {
            let mut groups: Vec<(String, Vec<&str>)> = Vec::new();
            for (label, reading) in values {
                match groups.iter_mut().find(|(value, _)| *value == reading.with_unit()) {
                    Some((_, labels)) => labels.push(label),
                    None => groups.push((reading.with_unit(), vec![label])),
                }
            }
            groups.sort_by_key(|(_, labels)| labels.len());
            let mut title = point.title();
            groups.into_iter().for_each(|(value, labels)| {
                table.push_plain([std::mem::take(&mut title), value, list(labels)])
            });
        }
        let scope = format!(
            "{} of {} devices",
            counted(self.compared(), "setting", "settings"),
            self.columns.len()
        );
        match self.differing().count() {
            0 => style.paragraph(Tone::Good, "", &format!("No differences in {scope}.")),
            count => {
                table.render(style)
                    + &format!("{} in {scope}.\n", counted(count, "difference", "differences"))
            }
        }
    }
}
