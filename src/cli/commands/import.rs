//! `profiles import`.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;

use super::raw::TableName;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::options::words;
use crate::cli::session::Session;
use crate::error::{Error, Result};
use crate::import::{self, Base, Choices, Direction, Radix, Role};
use crate::output::view::imports;
use crate::profile::{ByteOrder, DataType};
use crate::text::Kind;
use crate::text::file::{self, Existing};

#[derive(clap::Args)]
pub struct Args {
    /// Home Assistant's YAML, modpoll's CSV, or a table with a header in CSV, TSV, Markdown or XLSX
    file: PathBuf,
    /// Save the profile here [default: print it]
    #[arg(long, value_name = "PROFILE.toml")]
    out: Option<PathBuf>,
    /// Replace that profile if it exists
    #[arg(long)]
    force: bool,
    /// The table, where the list names none
    #[arg(long, value_parser = words!(TableName))]
    table: Option<TableName>,
    /// What the list's numbers count from: 0, 1, or 40001 and the like
    #[arg(long, value_name = "BASE", value_parser = words!(Base))]
    addresses: Option<Base>,
    /// What the list's scale does to a register, to give its value
    #[arg(long, value_name = "DIRECTION", value_parser = words!(Direction))]
    scale: Option<Direction>,
    /// The word order, where the list names none [default: abcd]
    #[arg(long, value_parser = words!(ByteOrder))]
    order: Option<ByteOrder>,
    /// How to read addresses such as 0010
    #[arg(long, value_parser = words!(Radix))]
    radix: Option<Radix>,
    /// The type of rows that have none, such as f32 [default: u16]
    #[arg(long = "type", value_name = "TYPE")]
    data_type: Option<DataType>,
    /// Only this sheet of a workbook, or this hub of Home Assistant's; -a picks one of several devices
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Do not read the column with this header
    #[arg(long, value_name = "HEADER")]
    skip_column: Vec<String>,
    /// Say what a column is, such as address=Nr. Roles: address, name, type, scale, unit, offset, length, access, table, bit, order, values, min, max and more
    #[arg(long, value_name = "ROLE=HEADER", value_parser = pair::<Role>)]
    column: Vec<(Role, String)>,
    /// Say what a maker's type codes are, such as 2=i16,6=u32
    #[arg(long, value_name = "CODE=TYPE", value_delimiter = ',', value_parser = pair::<String>)]
    types: Vec<(String, String)>,
    /// You have compared the values with the display, so no point is marked unchecked
    #[arg(long)]
    checked: bool,
    /// Let points be written, where the list says that they can be
    #[arg(long)]
    writable: bool,
}

fn pair<T: FromStr<Err: Display>>(typed: &str) -> Result<(T, String)> {
    let (left, right) = typed
        .split_once('=')
        .ok_or_else(|| Error::invalid("it needs an = between its two parts"))?;
    Ok((
        left.trim().parse().map_err(|cause: T::Err| Error::invalid(cause.to_string()))?,
        right.trim().into(),
    ))
}

pub fn run(args: Args, session: &Session) -> Result<Exit> {
    let existing = Existing::replace_if(args.force);
    args.out.iter().try_for_each(|path| file::check_writable(path, Kind::Profile, existing))?;
    if args.data_type.is_some_and(|named| named.size() < Some(2)) {
        return Err(Error::invalid(
            "--type is a number of one register or more, such as i16 or f32",
        ));
    }
    let Args { table, addresses, scale, order, radix, data_type, sheet, writable, .. } = args;
    let choices = Choices {
        table: table.map(TableName::table),
        addresses,
        scale,
        order,
        radix,
        data_type,
        sheet,
        unit: session.address(true)?,
        writable,
        skipped: args.skip_column,
        columns: args.column,
        types: args.types,
        is_checked: args.checked,
    };
    let name =
        args.out.as_ref().unwrap_or(&args.file).file_stem().unwrap_or_default().to_string_lossy();
    let imported = import::import(&args.file, &name, &choices)?;
    match &args.out {
        Some(path) => {
            file::write(path, &imported.text, existing)?;
            session.show(&imports::document(&imported, Some(path), console::style()))?;
        }
        None => {
            console::print(&imported.text)?;
            console::tell(&imports::summary(&imported, None, console::stderr_style()));
        }
    }
    Ok(Exit::Done)
}
