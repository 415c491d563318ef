//! How each point is coded: its type, its bits, and what its numbers mean.

use rust_decimal::Decimal;

use super::loader::Loader;
use crate::error::Result;
use crate::frame::Table;
use crate::profile::list::{Item, List};
use crate::profile::schema::{self, Kind, Literal, Name};
use crate::profile::{ByteOrder, Codec, DataType, Form, Storage};

impl Loader<'_> {
    pub(super) fn storage<T>(
        &self,
        named: Option<DataType>,
        table: Table,
        at: &toml::Spanned<T>,
    ) -> Result<Storage> {
        let usual = DataType::filling(table.cell_size());
        let data_type =
            named.or(self.file.protocol.data_type.filter(|_| !table.holds_bits())).unwrap_or(usual);
        let size = data_type.size().unwrap_or(table.cell_size());
        self.ensure(
            !table.holds_bits() || named.is_none(),
            at,
            "a coil or discrete input has no `type`",
        )?;
        let message = match table.cell_size() {
            4 => "a register holds 32 bits here: for half of it use `bits = [0, 15]` or `[16, 31]`",
            _ => "a register holds 16 bits: for one byte of it use `bits = [0, 7]` or `[8, 15]`",
        };
        self.ensure(size >= table.cell_size(), at, message)?;
        // A profile's word order is for numbers: text runs from its first register regardless.
        let order = self.file.protocol.order.filter(|_| size > 2).unwrap_or(ByteOrder::Abcd);
        Ok(Storage::new(data_type, order, size))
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
        if let Some(count) = &written.chars_per_register {
            let sound = storage.data_type == DataType::Text
                && table.cell_size() == 2
                && (1..=2).contains(count.get_ref());
            self.ensure(
                sound,
                count,
                "`chars_per_register` is 1 or 2, for a string in 16-bit registers",
            )?;
            storage.spread = *count.get_ref() == 1;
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
        let kind = storage.data_type;
        let suits = match form {
            Form::Choice(_) if kind.is_float() => return Ok(form),
            Form::Choice(_) | Form::Clock => kind.is_integer(),
            _ => kind.is_binary(),
        };
        self.ensure(suits, &written.name, "this kind of point needs an integer type, such as u16")?;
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

    fn check_codes(&self, list: &List, (least, most): (i128, i128), at: &Name) -> Result<()> {
        self.ensure(
            list.fractions.is_empty(),
            at,
            "its list has a code that is not a whole number",
        )?;
        let mut ends = list.items.keys().next().into_iter().chain(list.items.keys().next_back());
        match ends.find(|code| !(least..=most).contains(code)) {
            Some(code) => Err(self
                .source
                .error(at, format!("its list has {code}, outside its range of {least} to {most}"))),
            None => Ok(()),
        }
    }

    /// A scale as a number and what to divide it by.
    pub(super) fn fraction(&self, scale: &Literal) -> Result<(Decimal, Decimal)> {
        let spelling = self.source.spelling(scale);
        let Some((above, below)) = spelling.split_once('/') else {
            return Ok((self.decimal(scale)?, Decimal::ONE));
        };
        let (above, below) =
            (self.decimal_in(above.trim(), scale)?, self.decimal_in(below.trim(), scale)?);
        let quotient = above.checked_div(below).map(|quotient| quotient.normalize());
        let quotient =
            quotient.ok_or_else(|| self.source.error(scale, "this cannot be divided"))?;
        let is_short =
            quotient.mantissa().abs() < 10_000 && quotient.checked_mul(below) == Some(above);
        Ok(if is_short { (quotient, Decimal::ONE) } else { (above, below) })
    }

    fn positions(
        &self,
        written: &schema::Point,
        codec: &Codec,
        table: Table,
    ) -> Result<Option<[i128; 2]>> {
        let is_switch = matches!(codec.form, Form::Switch);
        let Some(at) = written.on.as_ref().or(written.off.as_ref().filter(|_| is_switch)) else {
            return Ok(None);
        };
        self.ensure(is_switch, at, "`on` is for a point with `kind = \"switch\"`")?;
        let most = if table.holds_bits() { 1 } else { codec.storage.integer_range().1 };
        let code = |given: &Option<toml::Spanned<i64>>| {
            given.as_ref().map(|given| i128::from(*given.get_ref()))
        };
        // A manual may call 0xFFFF minus one.
        let [off, on] = [&written.off, &written.on]
            .map(|given| code(given).map(|code| if code < 0 { code + most + 1 } else { code }));
        let on = on.unwrap_or(i128::from(off != Some(1)));
        let positions = [off.unwrap_or(i128::from(on == 0)), on];
        let sound = positions[0] != on && positions.iter().all(|code| (0..=most).contains(code));
        self.ensure(sound, at, format!("`on` and `off` are two raw values from 0 to {most}"))?;
        Ok(Some(positions))
    }

    pub(super) fn codec(&self, written: &schema::Point, table: Table) -> Result<Codec> {
        let mut storage = self.point_storage(written, table)?;
        let form = self.form(written, table, storage)?;
        // Flags and switches have no sign, whatever the profile's usual type.
        if let Form::Flags(_) | Form::Switch = form {
            storage.data_type = storage.data_type.unsigned();
        }
        let mut codec = Codec { form, ..Codec::plain(storage) };
        let is_number = matches!(codec.form, Form::Number);
        for literal in written.scale.iter().chain(&written.offset) {
            self.ensure(is_number, literal, "only a plain number has a scale or an offset")?;
        }
        if let Some(scale) = &written.scale {
            (codec.scale, codec.divisor) = self.fraction(scale)?;
        }
        codec.offset =
            written.offset.as_ref().map_or(Ok(Decimal::ZERO), |offset| self.decimal(offset))?;
        self.ensure(codec.scale != Decimal::ZERO, &written.name, "`scale` cannot be 0")?;
        if let Some(decimals) = &written.decimals {
            self.ensure(
                is_number && *decimals.get_ref() <= 15,
                decimals,
                "`decimals` rounds a number to 0 to 15 places",
            )?;
            let has_fractions = storage.data_type.is_float()
                || [&written.scale, &written.offset].iter().any(|given| given.is_some())
                || [&written.exponent_from, &written.decimals_from]
                    .iter()
                    .any(|given| given.is_some());
            // Taken for a scale, it would show 185 as 185.0.
            let message = "`decimals` only rounds what is shown; for tenths use `scale = 0.1`";
            self.ensure(has_fractions || *decimals.get_ref() == 0, decimals, message)?;
            codec.decimals = Some(*decimals.get_ref());
        }
        codec.positions = self.positions(written, &codec, table)?;
        if let (Some(off), None) = (&written.off, codec.positions) {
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
            let (least, most) = storage.integer_range();
            let is_bits = |code: &i128, item: &Item| {
                item.is_pattern && (0..1 << storage.width()).contains(code)
            };
            let mut by_value = List::clone(sentinels);
            by_value.items.retain(|code, item| !is_bits(code, item));
            self.check_codes(&by_value, (least, most), &written.name)?;
        }
        if let Some(range) = &written.plausible {
            let [least, most] = range.get_ref();
            let (least, most) = (self.decimal(least)?, self.decimal(most)?);
            let message = "`plausible` is the least and the most of a number, as in [0, 800]";
            self.ensure(is_number && least <= most, range, message)?;
            codec.plausible = Some([least, most]);
        }
        codec.meanings = written.meanings.as_ref().map(|name| self.list(name)).transpose()?;
        Ok(codec)
    }
}
