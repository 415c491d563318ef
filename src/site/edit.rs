//! Keeping a site file true when a device moves, with its comments and layout.

use std::path::Path;

use toml_edit::{DocumentMut, Item, TableLike, Value};

use super::file::{Flags, parse};
use crate::error::{Error, Result};
use crate::frame::{Address, LineSettings};
use crate::text::{Source, file};

/// The text of the site file with the device `name` at a new place. It fails if another device of the file is there.
pub fn moved(path: &Path, name: &str, (address, line): (Address, LineSettings)) -> Result<String> {
    let bytes = file::read_bytes(path)?;
    let mut text = file::text_of(path, &bytes)?;
    let load = |text: &str| {
        let source = Source::new(path.display().to_string(), text);
        let buses = parse(&source, path.parent().unwrap_or(Path::new("")), &Flags::default());
        let mut places = buses?.into_iter().flat_map(|bus| {
            bus.jobs.into_iter().map(move |job| (bus.port.is_gateway(), job.device))
        });
        places.find(|(_, device)| *device.name == *name).ok_or_else(|| {
            Error::invalid(format!("{} no longer has a device `{name}`", path.display()))
        })
    };
    let (is_gateway, device) = load(&text)?;
    let (old_address, old) = device.place();
    let mut keys = Vec::from_iter(
        (address != old_address).then(|| ("address", Value::from(i64::from(address.0)))),
    );
    // A gateway's line settings are not in the file.
    if !is_gateway {
        keys.extend((line.baud != old.baud).then(|| ("baud", i64::from(line.baud.get()).into())));
        keys.extend((line.parity != old.parity).then(|| ("parity", line.parity.name().into())));
        keys.extend(
            (line.stop_bits != old.stop_bits)
                .then(|| ("stop_bits", line.stop_bits.name().parse().unwrap_or(1i64).into())),
        );
    }
    let mut document: DocumentMut =
        text.parse().map_err(|cause| Error::invalid(format!("{}: {cause}", path.display())))?;
    let devices =
        tables(document.get_mut("bus")).into_iter().flat_map(|bus| tables(bus.get_mut("device")));
    for entry in devices
        .filter(|entry| entry.get("name").and_then(Item::as_str).map(str::trim) == Some(name))
    {
        for (key, mut value) in keys.iter().cloned() {
            match entry.get_mut(key).and_then(Item::as_value_mut) {
                Some(old) => {
                    *value.decor_mut() = old.decor().clone();
                    *old = value;
                }
                None => drop(entry.insert(key, Item::Value(value))),
            }
        }
    }
    text = document.to_string();
    load(&text)?;
    Ok(if bytes.contains(&b'\r') { text.replace('\n', "\r\n") } else { text })
}

/// Whether they are written as `[[name]]` or inline.
fn tables(item: Option<&mut Item>) -> Vec<&mut dyn TableLike> {
    match item {
        Some(Item::ArrayOfTables(tables)) => {
            tables.iter_mut().map(|table| table as &mut dyn TableLike).collect()
        }
        Some(Item::Value(Value::Array(values))) => values
            .iter_mut()
            .filter_map(Value::as_inline_table_mut)
            .map(|table| table as &mut dyn TableLike)
            .collect(),
        _ => Vec::new(),
    }
}
