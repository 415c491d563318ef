//! Each point on its own: its names, and where it lies.

use super::loader::Loader;
use crate::error::Result;
use crate::frame::Table;
use crate::profile::point::{Access, Repeat};
use crate::profile::schema::{self, Kind, Name};
use crate::profile::{Codec, Form, Point, PointId, Profile, Raw, Severity, Unit};

/// With repeats counted out.
const MOST_POINTS: usize = 100_000;
/// Texts are copied for each repeat, so a long one would multiply.
const LONGEST_TEXT: usize = 1000;
/// The columns and tags that a record has besides its points.
pub const RESERVED_NAMES: [&str; 5] = ["time", "device", "profile", "address", "error"];

/// Where a point was written, and which of its repeats it is, from 0.
pub type Origin<'a> = (&'a schema::Point, usize);

/// `text` with the repeat's number in place of `{n}`.
pub fn numbered(text: &str, index: usize) -> String {
    text.replace("{n}", &(index + 1).to_string())
}

impl<'a> Loader<'a> {
    pub(super) fn add_points(&self, profile: &mut Profile) -> Result<Vec<Origin<'a>>> {
        let mut origins: Vec<Origin> = Vec::new();
        for written in &self.file.point {
            let count = written.repeat.as_ref().map_or(1, |count| usize::from(*count.get_ref()));
            if let Some(repeat) = &written.repeat {
                let sound = count > 0 && written.name.get_ref().contains("{n}");
                self.ensure(sound, repeat, "`repeat` needs a count from 1, and {n} in the name")?;
            }
            let room = origins.len() + count <= MOST_POINTS;
            self.ensure(room, &written.name, "the profile is over the limit of 100,000 points")?;
            for index in 0..count {
                let point =
                    self.point((written, index), self.table(written.table, &written.name)?)?;
                self.check_access(profile, &point, &written.name)?;
                let id = PointId(origins.len());
                origins.push((written, index));
                for name in std::iter::once(&written.name).chain(&written.aliases) {
                    let spelled = numbered(name.get_ref(), index);
                    let earlier = profile.names.insert(spelled.to_lowercase(), id);
                    if let Some(earlier) = earlier.filter(|earlier| *earlier != id) {
                        let line = self.source.line_of(origins[earlier.0].0.name.span().start);
                        let message = format!(
                            "duplicate name `{spelled}`: the point on line {line} has it too"
                        );
                        return Err(self.source.error(name, message));
                    }
                }
                profile.points.push(point);
            }
        }
        Ok(origins)
    }

    pub(super) fn point(&self, (written, index): Origin, table: Table) -> Result<Point> {
        let name = numbered(written.name.get_ref(), index);
        self.snake_case(&name, &written.name)?;
        let message =
            format!("`{name}` is a column of every record: use a name such as `device_{name}`");
        self.ensure(!RESERVED_NAMES.contains(&name.as_str()), &written.name, message)?;
        let texts = [&written.note, &written.hint, &written.part, &written.group, &written.unit]
            .into_iter()
            .flatten();
        let texts =
            texts.chain([&written.description]).chain(written.aliases.iter().map(Name::get_ref));
        let brief = texts.map(|text| text.len() + 1).sum::<usize>() <= LONGEST_TEXT;
        self.ensure(brief, &written.name, "a point's texts are over the limit of 1000 bytes")?;

        let codec = self.codec(written, table)?;
        let count = codec.storage.size / table.cell_size();
        let skip = index * written.stride.map_or(count, usize::from);
        let unit = match (&written.unit, written.kind) {
            (Some(unit), _) => Unit::Fixed(unit.as_str().into()),
            (None, Some(Kind::MinutesSeconds)) => Unit::Fixed("min:s".into()),
            (None, Some(Kind::HoursMinutes)) => Unit::Fixed("h:min".into()),
            _ => Unit::None,
        };
        let listed = matches!(codec.form, Form::Choice(_) | Form::Flags(_) | Form::Switch);
        let marks_faults = matches!(&codec.form, Form::Choice(list) | Form::Flags(list) if list.marks_faults)
            || codec.sentinels.as_ref().is_some_and(|list| list.marks_faults);
        self.ensure(
            listed || !written.faults && (marks_faults || written.severity.is_none()),
            &written.name,
            "`faults` and `severity` need choices, flags or a switch",
        )?;
        self.ensure(
            !written.counter || matches!(codec.form, Form::Number),
            &written.name,
            "`counter` needs a number",
        )?;
        let group = if written.setting { "settings" } else { "readings" };
        Ok(Point {
            aliases: written.aliases.iter().map(|alias| numbered(alias.get_ref(), index)).collect(),
            description: numbered(&written.description, index),
            group: written.group.as_deref().unwrap_or(group).to_lowercase(),
            repeat: written.repeat.as_ref().map(|_| Repeat {
                family: written.name.get_ref().replace("{n}", "N"),
                number: index as u16 + 1,
            }),
            span: self.span(table, &written.address, skip, count)?,
            access: written.access.unwrap_or(Access::Read),
            unit,
            min: None,
            max: None,
            usual_step: written.usual_step.as_ref().map(|step| self.decimal(step)).transpose()?,
            requires: Vec::new(),
            valid_if: None,
            in_use_if: None,
            exponent: None,
            shift: None,
            together: None,
            confirmed_by: None,
            note_unless: written
                .note_unless
                .as_ref()
                .map(|value| self.source.at(value, codec.parse(&self.source.spelling(value))))
                .transpose()?
                .map(|typed| typed.raw),
            severity: written.severity.unwrap_or(Severity::Fault),
            with_faults: written.with_faults,
            unless: None,
            note: written.note.clone(),
            hint: written.hint.clone(),
            part: written.part.as_ref().map(|part| numbered(part, index)),
            setting: written.setting,
            faults: written.faults || written.severity.is_some() && !marks_faults,
            summary: written.summary || written.summary_extra,
            summary_extra: written.summary_extra,
            secret: written.secret,
            counter: written.counter,
            unchecked: written.unchecked.clone(),
            // It waits for the demo value of its scale.
            demo: if written.exponent_from.is_some() || written.decimals_from.is_some() {
                Vec::new()
            } else {
                self.demo(written, &codec, index)?
            },
            demo_swing: written.demo_swing,
            demo_follows: None,
            name,
            codec,
        })
    }

    /// An array gives one value for each repeat, or for each record of a history.
    pub(super) fn demo(
        &self,
        written: &schema::Point,
        codec: &Codec,
        index: usize,
    ) -> Result<Vec<Raw>> {
        let Some(demo) = &written.demo else { return Ok(Vec::new()) };
        let parse =
            |spelling: &str| self.source.at(demo, codec.parse(spelling)).map(|typed| typed.raw);
        let Some(values) = demo.get_ref().as_array() else {
            return Ok(vec![parse(&self.source.spelling(demo))?]);
        };
        let wanted = if written.repeat.is_some() { 1 } else { values.len() };
        let spellings = values.iter().skip(index).take(wanted).map(crate::text::spelled);
        spellings.map(|spelling| parse(&spelling)).collect()
    }

    fn check_access(&self, profile: &Profile, point: &Point, at: &Name) -> Result<()> {
        let (table, count) = (point.span.table(), point.span.count());
        let limit = profile.protocol.max_read(table);
        let message = format!("it takes {count} addresses, and one read takes at most {limit}");
        self.ensure(count <= limit.into(), at, message)?;
        if !point.is_writable() {
            return Ok(());
        }
        self.ensure(
            table.is_writable(),
            at,
            format!("table `{}` cannot be written", table.name()),
        )?;
        let single = table.holds_registers() && profile.protocol.write_function == Some(6);
        let fits = count <= if single { 1 } else { table.max_write().into() };
        self.ensure(fits, at, "it is too long to be written in one request")?;
        let whole = point.codec.storage.bits.is_none() || point.is_readable();
        self.ensure(
            whole,
            at,
            "a bit field must be readable, or a write could not keep the other bits",
        )
    }
}
