//! Readings as tables: by group, with like points side by side.

use crate::device::{Device, Record};
use crate::output::format::table::Table;
use crate::output::{Style, Tone};
use crate::profile::{Point, Profile, Raw, Reading, Value};

/// More repeats than this do not fit side by side.
const MOST_COLUMNS: u16 = 8;

/// The readings of one group.
pub struct Section<'a> {
    pub title: String,
    pub singles: Vec<&'a Reading>,
    /// The numbers of the repeats, for the columns of `grid`.
    pub numbers: Vec<u16>,
    /// A family's name, and its reading under each number.
    pub grid: Vec<(&'a str, Vec<Option<&'a Reading>>)>,
}

/// With `grouped`, a section for each group: those with main readings first, settings last.
pub fn sections<'a>(
    profile: &'a Profile,
    readings: &'a [Reading],
    grouped: bool,
) -> Vec<Section<'a>> {
    let mut groups: Vec<(&str, Vec<&Reading>)> = Vec::new();
    for reading in readings {
        let group = if grouped { &profile[reading.point].group[..] } else { "" };
        match groups.iter_mut().rfind(|(name, _)| *name == group) {
            Some((_, members)) => members.push(reading),
            None => groups.push((group, vec![reading])),
        }
    }
    groups.sort_by_key(|(_, members)| {
        let mut points = members.iter().map(|reading| &profile[reading.point]);
        (points.clone().all(|point| point.setting), !points.any(|point| point.summary))
    });
    groups.into_iter().map(|(name, members)| section(profile, name, members)).collect()
}

fn section<'a>(profile: &'a Profile, name: &str, members: Vec<&'a Reading>) -> Section<'a> {
    let repeat = |reading: &Reading| profile[reading.point].repeat.as_ref();
    let mut numbers: Vec<u16> =
        members.iter().filter_map(|reading| Some(repeat(reading)?.number)).collect();
    numbers.sort_unstable();
    numbers.dedup();
    if !(2..=MOST_COLUMNS.into()).contains(&numbers.len()) {
        numbers.clear();
    }
    let mut section =
        Section { title: name.replace('_', " "), singles: Vec::new(), numbers, grid: Vec::new() };
    for reading in members {
        let place = repeat(reading).and_then(|repeat| {
            Some((&repeat.family[..], section.numbers.binary_search(&repeat.number).ok()?))
        });
        let Some((family, column)) = place else {
            section.singles.push(reading);
            continue;
        };
        let row = section.grid.iter().rposition(|(name, _)| *name == family).unwrap_or_else(|| {
            section.grid.push((family, vec![None; section.numbers.len()]));
            section.grid.len() - 1
        });
        section.grid[row].1[column] = Some(reading);
    }
    section
}

/// The value with its unit, and with its raw word or its meaning where it has one.
pub fn in_full(point: &Point, reading: &Reading) -> String {
    let remark = reading.raw.as_ref().and_then(|raw| match (raw, &point.codec.meanings) {
        (Raw::Int(number), Some(meanings)) => Some(meanings.get(*number)?.message()),
        _ => point.word(raw),
    });
    reading.with_unit()
        + &remark.map(|remark| format!(" ({remark})")).unwrap_or_default()
        + &doubt(point)
}

/// What stands after the value of a point whose type or scale is only assumed.
pub fn doubt(point: &Point) -> String {
    point.unchecked.as_ref().map(|why| format!(" (unchecked: {why})")).unwrap_or_default()
}

/// The value for a narrow column. Flags show as their word, and are spelled out elsewhere.
pub fn in_brief(point: &Point, reading: &Reading) -> String {
    match &reading.value {
        Value::Flags(labels) if !labels.is_empty() => {
            reading.raw.as_ref().and_then(|raw| point.word(raw)).unwrap_or_default()
        }
        Value::Text(label) => label.replace('_', " "),
        value => value.to_string(),
    }
}

pub fn tone(profile: &Profile, reading: &Reading) -> Tone {
    if reading.value.problem().is_some() {
        return Tone::Warning;
    }
    profile
        .faults_of(reading)
        .iter()
        .map(|fault| fault.severity)
        .min()
        .map_or(Tone::Plain, Tone::of)
}

/// The unit of a row of like readings, in brackets.
pub fn unit_of(row: &[Option<&Reading>]) -> String {
    row.iter()
        .flatten()
        .find_map(|reading| Some(format!(" ({})", reading.unit.as_deref()?)))
        .unwrap_or_default()
}

fn render(profile: &Profile, section: &Section, style: Style) -> String {
    let list = |readings: &mut dyn Iterator<Item = &Reading>| {
        let mut table = Table::default();
        for reading in readings {
            let point = &profile[reading.point];
            let alias = point.aliases.first().cloned().unwrap_or_default();
            table.push([
                (Tone::Plain, point.name.clone()),
                (Tone::Quiet, alias),
                (tone(profile, reading), in_full(point, reading)),
            ]);
        }
        table.render(style)
    };
    let mut text = list(&mut section.singles.iter().copied());
    if section.grid.is_empty() {
        return text;
    }
    let header = std::iter::once("N".into()).chain(section.numbers.iter().map(u16::to_string));
    let mut grid = Table::with_header(header).align_right(1..=section.numbers.len());
    for (family, row) in &section.grid {
        let cell = |reading: &Option<&Reading>| {
            reading.map_or((Tone::Plain, String::new()), |reading| {
                (tone(profile, reading), in_brief(&profile[reading.point], reading))
            })
        };
        grid.push(
            std::iter::once((
                Tone::Plain,
                format!(
                    "{family}{}{}",
                    unit_of(row),
                    String::from_iter(
                        row.iter().flatten().take(1).map(|first| doubt(&profile[first.point]))
                    )
                ),
            ))
            .chain(row.iter().map(cell)),
        );
    }
    text += &grid.render(style);
    let cells = section.grid.iter().flat_map(|(_, row)| row.iter().flatten().copied());
    text + &list(
        &mut cells
            .filter(|reading| matches!(&reading.value, Value::Flags(labels) if !labels.is_empty())),
    )
}

pub fn title(record: &Record) -> String {
    format!("{} at address {}", record.device, record.address)
}

/// Nothing for a record that failed.
pub fn table(record: &Record, style: Style) -> String {
    let Ok(readings) = &record.readings else { return String::new() };
    let sections = sections(&record.profile, readings, readings.len() > 12);
    let mut text = style.heading(&title(record));
    for section in &sections {
        if sections.len() > 1 {
            text += &format!("\n{}", style.heading(&section.title));
        }
        text += &render(&record.profile, section, style);
    }
    text
}

/// Readings in a plain list, with like points side by side.
pub fn ungrouped(profile: &Profile, readings: &[Reading], style: Style) -> String {
    sections(profile, readings, false)
        .iter()
        .map(|section| render(profile, section, style))
        .collect()
}

/// For readings that lack a unit for want of an option. It belongs to their table.
pub fn unit_hint(device: &Device, record: &Record, style: Style) -> Option<String> {
    let hint = device.profile.unit_hint(record.readings.as_ref().ok()?, &device.options)?;
    Some(style.paragraph(Tone::Quiet, "", &hint))
}
