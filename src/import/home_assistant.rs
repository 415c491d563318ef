//! Home Assistant's `modbus:` YAML. Its addresses are those on the wire, and its scales multiply.

use std::collections::BTreeSet;
use std::time::Duration;

use rust_decimal::Decimal;

use super::draft::{Coding, Draft, LineSettings, Listing, NO_VALUE, Place, Reason, Scale, unknown};
use super::yaml::{Content, Node};
use crate::error::{Error, Result};
use crate::frame::{Address, Parity, Table};
use crate::profile::{Access, ByteOrder, DataType};
use crate::text;

const KINDS: [&str; 9] = [
    "sensors",
    "binary_sensors",
    "switches",
    "lights",
    "fans",
    "climates",
    "covers",
    "registers",
    "coils",
];

/// With these, other programs' YAML says how a value is coded.
const FOREIGN_KEYS: [&str; 24] = [
    "value_type",
    "type",
    "datatype",
    "dataType",
    "format",
    "gain",
    "factor",
    "multiplier",
    "multiply",
    "divide",
    "divisor",
    "filters",
    "lambda",
    "value_template",
    "bitmask",
    "mask",
    "bit",
    "register_count",
    "length",
    "words",
    "byte_order",
    "word_order",
    "endian",
    "signed",
];

/// The keys of a hub or an entity that reach the profile. Any other is named as dropped.
const KEPT_KEYS: &str = "name baudrate parity stopbits message_wait_milliseconds platform hub slave device_address address register coil \
    input_type register_type data_type structure count slave_count virtual_count swap reverse_order scale offset precision nan_value \
    unit_of_measurement write_type command_on command_off verify state_on state_off target_temp_register target_temp_write_registers \
    temperature_unit min_temp max_temp current_temp_scale current_temp_offset target_temp_scale target_temp_offset";

pub fn is_its(text: &str, file_name: &str) -> bool {
    let is_key = |line: &str| {
        let key = line
            .trim_start_matches([' ', '-'])
            .split_once(':')
            .map(|(key, _)| key.trim_matches('"'));
        key.is_some_and(|key| KINDS.contains(&key) || ["modbus", "data_type"].contains(&key))
    };
    [".yaml", ".yml"].iter().any(|ending| file_name.to_lowercase().ends_with(ending))
        || text.lines().any(is_key)
}

pub fn read(documents: &Node) -> Result<Listing> {
    let mut listing = Listing { is_proven: true, ..Listing::default() };
    for top in documents.items().into_iter().flat_map(Node::items) {
        // A list of sensors that another file includes.
        if top.get("address").is_some() {
            add(&mut listing, "", kind_of(top), top);
        } else {
            find_hubs(top, true, &mut listing);
        }
    }
    if !listing.dropped_keys.is_empty() {
        listing.note(format!("these keys are dropped: {}", text::list(&listing.dropped_keys)));
    }
    if listing.drafts.is_empty() && listing.left_out.is_empty() {
        return Err(Error::invalid("it has no Modbus entities of Home Assistant's")
            .with_help("give the file that has `sensors:` under `modbus:`."));
    }
    Ok(listing)
}

fn kind_of(entity: &Node) -> &'static str {
    let has = |keys: &[&str]| keys.iter().any(|key| entity.get(key).is_some());
    match entity.get("input_type").and_then(Node::text) {
        _ if has(&["target_temp_register"]) => "climates",
        _ if has(&["write_type", "command_on", "verify"]) => "switches",
        Some("coil" | "discrete_input") => "binary_sensors",
        None if !has(&["data_type", "scale", "unit_of_measurement", "state_class"]) => "",
        _ => "sensors",
    }
}

/// In a package, or in a whole configuration, other integrations have `sensors:` too.
fn find_hubs(node: &Node, may_be_hub: bool, listing: &mut Listing) {
    let platform = node.get("platform").and_then(Node::text);
    if platform.map_or(may_be_hub, |platform| platform == "modbus")
        && KINDS.iter().any(|kind| node.get(kind).is_some())
    {
        return read_hub(node, listing);
    }
    for (key, value) in node.entries() {
        if let ("modbus", Content::Elsewhere(reference)) = (key, &value.content) {
            listing.add(place(value), key, Err(format!("it is in another file: {reference}")));
        }
        value
            .items()
            .into_iter()
            .for_each(|item| find_hubs(item, key.split(' ').next() == Some("modbus"), listing));
    }
}

fn place(node: &Node) -> Place {
    Place { line: node.line, ..Place::default() }
}

fn note_dropped_keys(node: &Node, listing: &mut Listing) {
    let keys = node.keys().into_iter().chain(node.get("verify").into_iter().flat_map(Node::keys));
    let dropped =
        keys.filter(|key| !KINDS.contains(key) && KEPT_KEYS.split(' ').all(|kept| kept != *key));
    // A profile cannot ask for function 15.
    let many_coils = (node.get("write_type").and_then(Node::text) == Some("coils"))
        .then_some("write_type: coils");
    listing.dropped_keys.extend(dropped.chain(many_coils).map(|key| text::shortened(key, 40)));
}

fn read_hub(hub: &Node, listing: &mut Listing) {
    note_dropped_keys(hub, listing);
    let text = |key| hub.get(key).and_then(Node::text);
    let name = text("name").unwrap_or_default();
    let parities = [("N", Parity::None), ("E", Parity::Even), ("O", Parity::Odd)];
    let line = LineSettings {
        baud: text("baudrate").and_then(|baud| baud.parse().ok()),
        parity: parities
            .into_iter()
            .find(|(letter, _)| text("parity") == Some(letter))
            .map(|(_, parity)| parity),
        stop_bits: text("stopbits").and_then(|bits| bits.parse().ok()),
        silence: text("message_wait_milliseconds")
            .and_then(|wait| wait.parse().ok())
            .filter(|wait| (1..=60_000).contains(wait))
            .map(Duration::from_millis),
    };
    listing.lines.push((name.to_owned(), line));
    for kind in KINDS {
        hub.get(kind)
            .into_iter()
            .flat_map(Node::items)
            .for_each(|entity| add(listing, name, kind, entity));
    }
}

fn add(listing: &mut Listing, hub: &str, kind: &str, node: &Node) {
    let entity = Entity(node);
    let name = ["name", "unique_id"].iter().find_map(|key| node.get(key)?.text()).unwrap_or(kind);
    let platform = node.get("platform").and_then(Node::text).filter(|own| *own != "modbus");
    let foreign = FOREIGN_KEYS.into_iter().find(|key| node.get(key).is_some());
    let foreign = foreign
        .map(str::to_owned)
        .or(platform.map(|own| format!("platform: {}", text::shortened(own, 40))));
    let drafts = match (&node.content, kind) {
        _ if foreign.is_some() => Err(format!(
            "Home Assistant's `modbus:` has no `{}`, so this is for another program",
            foreign.unwrap_or_default()
        )),
        (Content::Elsewhere(reference), _) => Err(format!("it is in another file: {reference}")),
        _ if node.is_partial() => Err("some of its keys are in another file".into()),
        (_, "sensors" | "registers") => entity.sensor(name, "address"),
        (_, "binary_sensors" | "coils") => entity.binary_sensor(name),
        (_, "switches" | "lights" | "fans") => entity.switch(name).map(|draft| vec![draft]),
        (_, "climates") => entity.climate(name),
        (_, "covers") => Err("a cover has no one value".into()),
        _ => Err(
            "it could be a sensor or a binary sensor: put it under `sensors:` or `binary_sensors:`"
                .into(),
        ),
    };
    let (hub, unit_keys) =
        (node.get("hub").and_then(Node::text).unwrap_or(hub), ["slave", "device_address"]);
    let owner = match unit_keys.iter().find_map(|key| node.get(key)).map(|unit| &unit.content) {
        // Its address is unknown, but the reference tells one device from another.
        Some(Content::Elsewhere(reference)) => {
            listing.note("the device's address (`slave`) is in another file, so give it with -a");
            let own = format!("{hub} {reference}");
            let line = listing.lines.iter().find(|(name, _)| *name == hub);
            listing.lines.extend(line.map(|(_, line)| (own.clone(), *line)));
            Ok((own, None))
        }
        _ => entity.whole(&unit_keys).and_then(|unit| {
            let unit = unit
                .map(|unit| u8::try_from(unit).map_err(|_| unknown("slave", &unit.to_string())));
            Ok((hub.to_owned(), unit.transpose()?.map(Address)))
        }),
    };
    if drafts.is_ok() {
        note_dropped_keys(node, listing);
    }
    let drafts = owner.and_then(|owner| {
        Ok(drafts?.into_iter().map(|draft| Draft { owner: owner.clone(), ..draft }).collect())
    });
    listing.add(place(node), name, drafts);
}

/// Home Assistant compares `nan_value` with the decoded number, so one that the type cannot hold never matches.
fn bits_of(number: i128, coding: &Coding) -> Option<i128> {
    match coding.data_type {
        DataType::F32 => {
            (number as f32 as i128 == number).then(|| (number as f32).to_bits().into())
        }
        DataType::F64 => {
            (number as f64 as i128 == number).then(|| (number as f64).to_bits().into())
        }
        data_type if data_type.is_binary() => {
            let size = 1i128 << coding.width();
            let least = if data_type.is_signed() { -size / 2 } else { 0 };
            (least..least + size).contains(&number).then(|| number.rem_euclid(size))
        }
        _ => None,
    }
}

struct Entity<'a>(&'a Node);

impl Entity<'_> {
    /// The value of the first of `keys` that it has.
    fn value<T>(&self, keys: &[&str], parse: impl Fn(&str) -> Option<T>) -> Reason<Option<T>> {
        let Some((key, node)) = keys
            .iter()
            .find_map(|key| Some((key, self.0.get(key).filter(|node| !node.is_null())?)))
        else {
            return Ok(None);
        };
        match &node.content {
            Content::Text(text) => parse(text).map(Some).ok_or_else(|| unknown(key, text)),
            Content::Elsewhere(reference) => {
                Err(format!("its {key} is in another file: {reference}"))
            }
            _ => Err(format!("its {key} is not one value")),
        }
    }

    /// As YAML 1.1 reads it, in which 010 is 8. Home Assistant reads "010" itself, as 10.
    fn whole(&self, keys: &[&str]) -> Reason<Option<i128>> {
        let is_quoted =
            keys.iter().find_map(|key| self.0.get(key)).is_some_and(|node| node.is_quoted);
        self.value(keys, |text| {
            let octal = text
                .strip_prefix('0')
                .filter(|_| !is_quoted)
                .and_then(|digits| i128::from_str_radix(digits, 8).ok());
            octal
                .or_else(|| text::integer(&text.replace('_', "")))
                .filter(|number| number.abs() < 1 << 64)
        })
    }

    fn table(&self, keys: &[&str]) -> Reason<Option<Table>> {
        self.value(keys, |text| match text {
            "holding" | "holdings" => Some(Table::Holding),
            "input" => Some(Table::Input),
            "coil" | "coils" => Some(Table::Coil),
            "discrete_input" => Some(Table::Discrete),
            _ => None,
        })
    }

    /// One draft, and those that `slave_count` adds after it.
    fn drafts(
        &self,
        name: &str,
        (table, key): (Table, &str),
        coding: &Coding,
    ) -> Reason<Vec<Draft>> {
        let address =
            self.whole(&[key, "register", "coil"])?.ok_or_else(|| format!("it has no {key}"))?;
        let more = self.whole(&["slave_count", "virtual_count"])?.unwrap_or(0);
        if !(0..=2000).contains(&more) {
            return Err(unknown("slave_count", &more.to_string()));
        }
        let unit = self.0.get("unit_of_measurement").and_then(Node::text).unwrap_or_default();
        let draft = |index: i128| {
            let title = if index == 0 {
                name.to_owned()
            } else {
                format!("{} {index}", text::shortened(name, 200))
            };
            let draft = Draft::new(
                place(self.0),
                &title,
                (table, address + index * coding.registers() as i128),
                coding.clone(),
            )?;
            Ok(Draft { unit: text::shortened(unit, 40), ..draft })
        };
        (0..=more).map(draft).collect()
    }

    fn data_type(&self, count: Option<i128>) -> Reason<DataType> {
        let by_structure = |structure: &str| {
            let codes = ["H", "h", "IL", "il", "Q", "q", "e", "f", "d"].into_iter();
            let names = ["u16", "i16", "u32", "i32", "u64", "i64", "f16", "f32", "f64"];
            let code =
                structure.strip_prefix(['>', '!'])?.trim_start_matches('1').parse::<char>().ok()?;
            codes.zip(names).find(|(codes, _)| codes.contains(code))?.1.parse().ok()
        };
        match self.value(&["data_type"], |text| Some(text.to_owned()))?.as_deref() {
            Some("custom") => self
                .value(&["structure"], by_structure)?
                .ok_or_else(|| "it has no structure".into()),
            // Older versions give the size in `count`.
            None if count.is_some_and(|count| count > 1) => {
                Err("it has a count and no data_type".into())
            }
            None => Ok(DataType::I16),
            Some(family @ ("int" | "uint" | "float")) => {
                let name = format!(
                    "{family}{}",
                    count.unwrap_or(if family == "float" { 2 } else { 1 }) * 16
                );
                name.parse().map_err(|_| unknown("data_type", &name))
            }
            Some(name) => name
                .parse()
                .ok()
                .filter(|named: &DataType| named.size() != Some(1))
                .ok_or_else(|| unknown("data_type", name)),
        }
    }

    fn sensor(&self, name: &str, address_key: &str) -> Reason<Vec<Draft>> {
        let count = self.whole(&["count"])?;
        let mut coding = Coding::of(self.data_type(count)?);
        if coding.data_type == DataType::Text {
            coding.length = count
                .and_then(|count| count.try_into().ok())
                .ok_or("it is a string with no count")?;
        }
        let order = |text: &str| match text.to_lowercase().as_str() {
            "none" | "false" => Some(ByteOrder::Abcd),
            "byte" => Some(ByteOrder::Badc),
            "word" | "true" => Some(ByteOrder::Cdab),
            "word_byte" => Some(ByteOrder::Dcba),
            _ => None,
        };
        coding.order =
            Some(self.value(&["swap", "reverse_order"], order)?.unwrap_or(ByteOrder::Abcd));
        let own = if address_key == "address" { "current_temp" } else { "target_temp" };
        let number = |text: &str| text::decimal(&text.replace('_', ""));
        let scale = self.value(&[&format!("{own}_scale"), "scale"], |text| {
            Scale::new(number(text)?, Decimal::ONE)
        })?;
        coding.scale = scale.unwrap_or(Scale::ONE);
        coding.offset =
            self.value(&[&format!("{own}_offset"), "offset"], number)?.unwrap_or_default();
        let places = self.whole(&["precision"])?.and_then(|places| u32::try_from(places).ok());
        coding.decimals = places.filter(|places| *places <= 15 && coding.data_type.is_float());
        // What is no number to YAML or in decimal is taken as hex.
        let no_value = self.whole(&["nan_value"]).or_else(|_| {
            self.value(&["nan_value"], |text| u64::from_str_radix(text, 16).ok().map(i128::from))
        })?;
        let patterns = no_value
            .into_iter()
            .flat_map(|code| [code, -code])
            .filter_map(|code| bits_of(code, &coding));
        coding.sentinels =
            BTreeSet::from_iter(patterns).into_iter().map(|bits| (bits, NO_VALUE.into())).collect();
        let table =
            self.table(&["input_type", "register_type"])?.filter(|_| address_key == "address");
        self.drafts(name, (table.unwrap_or(Table::Holding), address_key), &coding)
    }

    /// Of a register, it shows the lowest bit.
    fn binary_sensor(&self, name: &str) -> Reason<Vec<Draft>> {
        let table = self.table(&["input_type"])?.unwrap_or(Table::Coil);
        self.drafts(name, (table, "address"), &Coding::switch(table.holds_registers().then_some(0)))
    }

    /// It is read where `verify` says, and can be written only if that is the same place.
    fn switch(&self, name: &str) -> Reason<Draft> {
        let commanded = |entity: &Entity, keys: [&str; 2], [off, on]: [i128; 2]| -> Reason<_> {
            Ok([entity.whole(&keys[..1])?.unwrap_or(off), entity.whole(&keys[1..])?.unwrap_or(on)])
        };
        let table = self.table(&["write_type"])?.unwrap_or(Table::Holding);
        let address = self.whole(&["address"])?.ok_or("it has no address")?;
        let written = (table, address, commanded(self, ["command_off", "command_on"], [0, 1])?);
        let shown = match self.0.get("verify").map(Entity) {
            None => written,
            Some(verify) => (
                verify.table(&["input_type"])?.unwrap_or(table),
                verify.whole(&["address"])?.unwrap_or(address),
                commanded(&verify, ["state_off", "state_on"], written.2)?,
            ),
        };
        let codes = shown.2.map(|code| u16::try_from(code).ok());
        let positions = match codes {
            [Some(0), Some(1..)] if shown.0.holds_bits() => [0, 1],
            [Some(off), Some(on)]
                if off != on && (shown.0.holds_registers() || codes == [Some(1), Some(0)]) =>
            {
                [off, on]
            }
            _ => return Err("its values for on and off are not two that its table can hold".into()),
        };
        let draft = Draft::new(
            place(self.0),
            name,
            (shown.0, shown.1),
            Coding { switch: Some(positions), ..Coding::switch(None) },
        )?;
        Ok(Draft {
            access: if shown == written { Access::ReadWrite } else { Access::Read },
            needs_function_16: self.0.get("write_type").and_then(Node::text) == Some("holdings"),
            ..draft
        })
    }

    fn climate(&self, name: &str) -> Reason<Vec<Draft>> {
        let unit = self
            .0
            .get("temperature_unit")
            .and_then(Node::text)
            .unwrap_or("C")
            .trim_start_matches('°');
        let target = self.sensor(&format!("{name} target temperature"), "target_temp_register")?;
        // Home Assistant keeps a target within these, also where they are not given.
        let limit = |key, usual: u8| {
            self.value(&[key], text::decimal).map(|own| own.unwrap_or(usual.into()))
        };
        let [low, high] = [limit("min_temp", 5)?, limit("max_temp", 35)?];
        let target = target.into_iter().map(|draft| {
            let is_sound = low < high && draft.coding.can_reach(low, high);
            let access = if is_sound { Access::ReadWrite } else { Access::Read };
            let flag =
                self.0.get("target_temp_write_registers").and_then(Node::text).unwrap_or_default();
            let needs_function_16 = ["true", "yes", "on", "1"].contains(&&flag.to_lowercase()[..]);
            Draft { access, limits: Some([low, high]), needs_function_16, ..draft }
        });
        let both =
            self.sensor(&format!("{name} temperature"), "address")?.into_iter().chain(target);
        Ok(both
            .map(|draft| Draft { unit: format!("°{}", text::shortened(unit, 12)), ..draft })
            .collect())
    }
}
