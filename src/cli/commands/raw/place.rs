//! Where raw data is, and what type it has.

use crate::cli::options::words;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Quirks, Span, Table};
use crate::output::view::raw::View;
use crate::profile::{ByteOrder, Codec, DataType, Form, Raw, Storage};
use crate::text;

text::keywords! {
    pub enum TableName { Holding = "holding", Input = "input", Coil = "coil" | "coils", Discrete = "discrete" }
}

text::keywords! {
    enum TypeName {
        U16 = "u16" | "uint16", I16 = "i16" | "int16", Hex = "hex",
        U32 = "u32" | "uint32", I32 = "i32" | "int32", U64 = "u64" | "uint64", I64 = "i64" | "int64",
        Bcd16 = "bcd16", Bcd32 = "bcd32", Sm16 = "sm16", F16 = "f16" | "float16",
        F32 = "f32" | "float32" | "float", F64 = "f64" | "float64" | "double",
        Text = "string",
    }
}

#[derive(clap::Args)]
pub struct Place {
    #[arg(value_parser = words!(TableName))]
    table: TableName,
    /// The address on the wire, from 0, decimal or 0x hex
    #[arg(value_name = "ADDRESS")]
    start: String,
    /// How registers are to be read [default: u16]
    #[arg(long = "type", value_name = "TYPE", value_parser = words!(TypeName))]
    data_type: Option<TypeName>,
    /// Byte order on the wire, with a the most significant [default: abcd]
    #[arg(long, value_parser = words!(ByteOrder))]
    order: Option<ByteOrder>,
    /// ADDRESS is a number such as 40001 or 400001
    #[arg(long)]
    modicon: bool,
}

impl TableName {
    pub fn table(self) -> Table {
        match self {
            Self::Coil => Table::Coil,
            Self::Discrete => Table::Discrete,
            Self::Input => Table::Input,
            Self::Holding => Table::Holding,
        }
    }
}

impl Place {
    fn table(&self) -> Table {
        self.table.table()
    }

    /// The address that ADDRESS would be as a Modicon number, and what is added to give that back.
    fn as_modicon(&self) -> Option<(u16, u32)> {
        let number = self.start.parse::<u32>().ok()?;
        let address = self.table().modicon_address(number)?;
        Some((address, number - u32::from(address)))
    }

    fn modicon_hint(&self) -> Option<String> {
        let (address, _) =
            self.as_modicon().filter(|_| !self.modicon && self.table != TableName::Coil)?;
        Some(format!(
            "{} looks like a Modicon number, which is address {address} on the wire. Add --modicon.",
            self.start
        ))
    }

    /// Adds a hint to a refusal, if ADDRESS looks like a Modicon number.
    pub fn advise(&self, error: Error) -> Error {
        let hint = self.modicon_hint().filter(|_| error.kind() == ErrorKind::Exception);
        error.with_any_help(hint)
    }

    fn start(&self) -> Result<(u16, u32)> {
        if self.modicon {
            let digit = self.table().modicon_digit().unwrap_or_default();
            return self.as_modicon().ok_or_else(|| {
                Error::invalid(format!(
                    "{} is not a Modicon number of table {}",
                    self.start, self.table
                ))
                .with_help(format!(
                    "those run from {digit}0001 to {digit}9999, or {digit}00001 to {digit}65536."
                ))
            });
        }
        let address = text::integer(&self.start).and_then(|number| u16::try_from(number).ok());
        let bad = || {
            Error::invalid(format!("`{}` is not an address from 0 to 65535", self.start))
                .with_any_help(self.modicon_hint())
        };
        Ok((address.ok_or_else(bad)?, 0))
    }

    /// For `count` values.
    pub fn view(&self, count: usize, quirks: Quirks) -> Result<View> {
        let (table, (start, numbering)) = (quirks.table(self.table()), self.start()?);
        if table.holds_bits() && (self.data_type.is_some() || self.order.is_some()) {
            return Err(Error::invalid("--type and --order are for registers, not for bits"));
        }
        let named = self.data_type.and_then(|name| name.name().parse().ok());
        let data_type = named.unwrap_or(DataType::filling(table.cell_size()));
        let (size, count) =
            data_type.size().map_or((count * table.cell_size(), 1), |size| (size, count));
        if size < table.cell_size() {
            return Err(Error::invalid(format!(
                "this device's registers hold 32 bits, not {data_type}"
            )));
        }
        let mut codec =
            Codec::plain(Storage::new(data_type, self.order.unwrap_or(ByteOrder::Abcd), size));
        if table.holds_bits() {
            codec.form = Form::Switch;
        } else if data_type == DataType::Text {
            codec.form = Form::Text;
        }
        let span = Span::new(table, start, count * size / table.cell_size());
        let span = span.ok_or_else(|| Error::invalid("these values run past address 65535"))?;
        Ok(View { span, codec, as_hex: self.data_type == Some(TypeName::Hex), numbering })
    }

    /// With no --type, a register takes a signed number as well as an unsigned one.
    pub fn encode(&self, values: &[String], quirks: Quirks) -> Result<(View, Vec<u8>)> {
        if self.data_type == Some(TypeName::Text) {
            return Err(Error::invalid("--type string is only for raw read")
                .with_help("write the registers as numbers, such as 0x4142 for AB."));
        }
        let mut view = self.view(values.len(), quirks)?;
        let mut data = Vec::new();
        let signed = Codec::plain(Storage { data_type: DataType::I16, ..view.codec.storage });
        let is_signed = |value: &String| {
            self.data_type.is_none() && view.codec.storage.size == 2 && value.starts_with('-')
        };
        for value in values {
            let codec = if is_signed(value) { &signed } else { &view.codec };
            let typed = codec.parse(value).map_err(|error| error.with_any_help(range_of(codec)))?;
            // `FF` and `1A` read as a number with a unit.
            if typed.unit.is_some() || view.as_hex && !value.to_lowercase().starts_with("0x") {
                return Err(Error::invalid(format!("`{value}` is not a plain number"))
                    .with_help("hex needs 0x before it."));
            }
            data.extend(codec.storage.pack(&typed.raw, &[]));
        }
        let fits_signed =
            |value: &String| matches!(signed.parse(value).map(|typed| typed.raw), Ok(Raw::Int(_)));
        if values.iter().any(is_signed) && values.iter().all(fits_signed) {
            view.codec = signed;
        }
        Ok((view, data))
    }
}

fn range_of(codec: &Codec) -> Option<String> {
    let (least, most) = codec.storage.integer_range();
    let whole = matches!(codec.form, Form::Number) && codec.storage.data_type.is_integer();
    whole.then(|| {
        format!(
            "{} takes whole numbers from {least} to {most}; --type picks another.",
            codec.storage.data_type
        )
    })
}
