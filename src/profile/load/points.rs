//! Each point on its own: where it lies, and how it is coded.

use rust_decimal::Decimal;

use super::Loader;
use crate::error::Result;
use crate::frame::Table;
use crate::profile::point::Repeat;
use crate::profile::schema::{self, Kind, Name};
use crate::profile::{
    Access, ByteOrder, Codec, DataType, Form, Point, PointId, Profile, Raw, Storage, Unit,
};

/// With repeats counted out.
const MOST_POINTS: usize = 100_000;
/// Texts are copied for each repeat, so a long one would multiply.
const LONGEST_TEXT: usize = 1000;
/// The columns and tags that a record has besides its points.
const RESERVED: [&str; 5] = ["time", "device", "profile", "address", "error"];

/// Where a point was written, and which of its repeats it is, from 0.
pub type Origin<'a> = (&'a schema::Point, usize);

/// `text` with the repeat's number in place of `{n}`.
pub fn numbered(text: &str, index: usize) -> String {
    text.replace("{n}", &(index + 1).to_string())
}

impl<'a> Loader<'a> {
    pub(super) fn add_points(&self, profile: &mut Profile) -> Result<Vec<Origin<'a>>> {
        self.ensure(!self.file.point.is_empty(), &self.file.name, "the profile has no [[point]]")?;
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
        self.ensure(!RESERVED.contains(&name.as_str()), &written.name, message)?;
        let texts =
            [&written.note, &written.hint, &written.group, &written.unit].into_iter().flatten();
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
        self.ensure(
            listed || !written.faults,
            &written.name,
            "`faults` needs choices, flags or a switch",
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
            requires: None,
            unless: None,
            note: written.note.clone(),
            hint: written.hint.clone(),
            setting: written.setting,
            faults: written.faults,
            summary: written.summary,
            secret: written.secret,
            demo: self.demo(written, &codec, index)?,
            demo_swing: written.demo_swing,
            demo_follows: None,
            name,
            codec,
        })
    }

    /// An array gives one value for each repeat, or for each record of a history.
    fn demo(&self, written: &schema::Point, codec: &Codec, index: usize) -> Result<Vec<Raw>> {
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
        let single = table == Table::Holding && profile.protocol.write_function == Some(6);
        let fits = count <= if single { 1 } else { table.max_write().into() };
        self.ensure(fits, at, "it is too long to be written in one request")?;
        let whole = point.codec.storage.bits.is_none() || point.is_readable();
        self.ensure(
            whole,
            at,
            "a bit field must be readable, or a write could not keep the other bits",
        )
    }

    pub(super) fn storage<T>(
        &self,
        named: Option<DataType>,
        table: Table,
        at: &toml::Spanned<T>,
    ) -> Result<Storage> {
        let usual = if table.cell_size() == 1 { DataType::U8 } else { DataType::U16 };
        let data_type =
            named.or(self.file.protocol.data_type.filter(|_| !table.holds_bits())).unwrap_or(usual);
        let size = data_type.size().unwrap_or(table.cell_size());
        self.ensure(
            !table.holds_bits() || named.is_none(),
            at,
            "a coil or discrete input has no `type`",
        )?;
        let message =
            "a register holds 16 bits: for one byte of it use `bits = [0, 7]` or `[8, 15]`";
        self.ensure(size >= table.cell_size(), at, message)?;
        // A profile's word order is for numbers: text runs from its first register regardless.
        let order = self.file.protocol.order.filter(|_| size > 2).unwrap_or(ByteOrder::Abcd);
        Ok(Storage { data_type, order, size, bits: None })
    }

    fn point_storage(&self, written: &schema::Point, table: Table) -> Result<Storage> {
        let mut storage = self.storage(written.data_type, table, &written.name)?;
        storage.order = written.order.unwrap_or(storage.order);
        match (&written.length, storage.data_type) {
            (Some(length), DataType::Text) => {
                storage.size *= usize::from(*length.get_ref());
                self.ensure(storage.size > 0, length, "`length` starts at 1")?;
                let whole_words = storage.size % 2 == 0 || storage.order == ByteOrder::Abcd;
                self.ensure(whole_words, length, "an odd number of bytes has only the order abcd")?;
            }
            (Some(length), _) => {
                return Err(self.source.error(length, "only a string has a `length`"));
            }
            (None, DataType::Text) => {
                return Err(self
                    .source
                    .error(&written.name, "a string needs a `length`, in registers"));
            }
            (None, _) => {}
        }
        if let Some(bits) = &written.bits {
            let plain = storage.data_type.is_integer() && !table.holds_bits();
            storage.bits = match bits.get_ref()[..] {
                [only] => Some((only, only)),
                [low, high] => Some((low, high)),
                _ => None,
            }
            .filter(|&(low, high)| plain && low <= high && high < storage.width());
            let message = "`bits` is [bit] or [lowest, highest], counted from 0, within an integer";
            self.ensure(storage.bits.is_some(), bits, message)?;
        }
        Ok(storage)
    }

    fn form(&self, written: &schema::Point, table: Table, storage: Storage) -> Result<Form> {
        let form = match (written.kind, &written.choices, &written.flags) {
            (None, Some(choices), None) => Form::Choice(self.list(choices)?),
            (None, None, Some(flags)) => Form::Flags(self.list(flags)?),
            (Some(Kind::Switch), None, None) => Form::Switch,
            (Some(Kind::LetterNumber), None, None) => Form::LetterNumber,
            (Some(_), None, None) => Form::Clock,
            (None, None, None) if storage.data_type == DataType::Text => return Ok(Form::Text),
            (None, None, None) if table.holds_bits() => Form::Switch,
            (None, None, None) => return Ok(Form::Number),
            _ => {
                return Err(self
                    .source
                    .error(&written.name, "give only one of `kind`, `choices` and `flags`"));
            }
        };
        self.ensure(
            storage.data_type.is_integer(),
            &written.name,
            "this kind of point needs an integer type",
        )?;
        let room = match &form {
            Form::Choice(list) => Some((list, storage.integer_range())),
            Form::Flags(list) => Some((list, (0, i128::from(storage.width()) - 1))),
            _ => None,
        };
        if let Some((list, range)) = room {
            self.check_codes(list, range, &written.name)?;
        }
        Ok(form)
    }

    fn check_codes(
        &self,
        list: &crate::profile::list::List,
        (least, most): (i128, i128),
        at: &Name,
    ) -> Result<()> {
        let mut ends = list.items.keys().next().into_iter().chain(list.items.keys().next_back());
        match ends.find(|code| !(least..=most).contains(code)) {
            Some(code) => Err(self
                .source
                .error(at, format!("its list has {code}, outside its range of {least} to {most}"))),
            None => Ok(()),
        }
    }

    fn codec(&self, written: &schema::Point, table: Table) -> Result<Codec> {
        let mut storage = self.point_storage(written, table)?;
        let form = self.form(written, table, storage)?;
        // Flags and switches have no sign, whatever the profile's usual type.
        if let Form::Flags(_) | Form::Switch = form {
            storage.data_type = storage.data_type.unsigned();
        }
        let mut codec = Codec { form, ..Codec::plain(storage) };
        let is_number = matches!(codec.form, Form::Number);
        for (literal, slot) in
            [(&written.scale, &mut codec.scale), (&written.offset, &mut codec.offset)]
        {
            if let Some(literal) = literal {
                self.ensure(is_number, literal, "only a plain number has a scale or an offset")?;
                *slot = self.decimal(literal)?;
            }
        }
        self.ensure(codec.scale != Decimal::ZERO, &written.name, "`scale` cannot be 0")?;
        if let Some(decimals) = &written.decimals {
            let sound = matches!(storage.data_type, DataType::F32 | DataType::F64)
                && *decimals.get_ref() <= 15;
            self.ensure(
                sound,
                decimals,
                "`decimals` rounds a float to 0 to 15 places; for tenths use `scale = 0.1`",
            )?;
            codec.decimals = Some(*decimals.get_ref());
        }
        if let Some(off) = &written.off {
            let ((least, most), code) = (storage.integer_range(), i128::from(*off.get_ref()));
            let numeric =
                storage.data_type.is_integer() && matches!(codec.form, Form::Number | Form::Clock);
            self.ensure(
                numeric && (least..=most).contains(&code),
                off,
                "`off` is a raw value of a whole number or a time",
            )?;
            codec.off = Some(code);
        }
        codec.sentinels = written.sentinels.as_ref().map(|name| self.list(name)).transpose()?;
        if let Some(sentinels) = codec.sentinels.as_ref().filter(|_| storage.data_type.is_integer())
        {
            self.check_codes(sentinels, storage.integer_range(), &written.name)?;
        }
        codec.meanings = written.meanings.as_ref().map(|name| self.list(name)).transpose()?;
        Ok(codec)
    }
}
