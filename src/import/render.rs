//! The profile's text, as a person would write it: what most points share is said once.

use std::collections::HashMap;
use std::fmt::Write;
use std::hash::Hash;

use rust_decimal::Decimal;

use super::draft::{Draft, Listing, Scale};
use super::names::snake_case;
use crate::frame::Table;
use crate::profile::{Access, ByteOrder, DataType, Numbering};
use crate::text::{printable, shortened, toml_string};

/// What `[protocol]` says for every point.
struct Usual {
    table: Table,
    data_type: DataType,
    order: ByteOrder,
}

/// What more than half of them are, if there are a few.
fn majority<T: Copy + Eq + Hash>(items: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = HashMap::new();
    items.for_each(|item| *counts.entry(item).or_insert(0) += 1);
    let total: usize = counts.values().sum();
    counts.into_iter().find(|(_, count)| total > 2 && 2 * count > total).map(|(item, _)| item)
}

/// The keys of one table, without those that have no value.
#[derive(Default)]
struct Keys(String);

impl Keys {
    fn bare(&mut self, key: &str, value: Option<impl std::fmt::Display>) {
        value.into_iter().for_each(|value| _ = writeln!(self.0, "{key} = {value}"));
    }

    fn quoted(&mut self, key: &str, value: Option<impl ToString>) {
        self.bare(
            key,
            value
                .map(|value| value.to_string())
                .filter(|text| !text.is_empty())
                .map(|text| toml_string(&text)),
        );
    }

    fn under(self, heading: &str) -> String {
        if self.0.is_empty() { self.0 } else { format!("\n{heading}\n{}", self.0) }
    }
}

pub fn render(listing: &Listing, name: &str, origin: &str) -> String {
    let (drafts, origin) = (&listing.drafts, shortened(origin, 100));
    let codings = || {
        drafts
            .iter()
            .filter(|draft| draft.span.table().holds_registers())
            .map(|draft| &draft.coding)
    };
    let usual = Usual {
        table: majority(drafts.iter().map(|draft| draft.span.table())).unwrap_or(Table::Holding),
        data_type: majority(codings().map(|coding| coding.data_type))
            .filter(|usual| *usual != DataType::Text)
            .unwrap_or(DataType::U16),
        order: majority(
            codings()
                .filter(|coding| coding.data_type.size() > Some(2))
                .filter_map(|coding| coding.order),
        )
        .unwrap_or(ByteOrder::Abcd),
    };
    let mut text = format!(
        "# Imported from {}. Compare its values with the device's own display.\n",
        printable(&origin)
    );
    listing.notes.iter().for_each(|note| _ = writeln!(text, "# Note: {}.", printable(note)));
    let _ = write!(
        text,
        "format = 1\nname = {}\ndescription = {}\n",
        toml_string(name),
        toml_string(&format!("From {origin}"))
    );

    let (owner, mut line, mut protocol) =
        (drafts.first().map(|draft| &draft.owner), Keys::default(), Keys::default());
    let settings = listing
        .lines
        .iter()
        .find(|(hub, _)| Some(hub) == owner.map(|owner| &owner.0))
        .map(|(_, line)| *line)
        .unwrap_or_default();
    line.bare("baud", settings.baud);
    line.quoted("parity", settings.parity);
    line.bare("stop_bits", settings.stop_bits);
    line.bare("address", owner.and_then(|owner| owner.1).filter(|_| !listing.is_at_unit_zero()));
    line.quoted("silence", settings.silence.map(|silence| format!("{}ms", silence.as_millis())));
    let needs_16 =
        drafts.iter().any(|draft| draft.needs_function_16 && draft.access != Access::Read);
    protocol.bare("write_function", needs_16.then_some(16));
    protocol.quoted("table", (usual.table != Table::Holding).then(|| usual.table.name()));
    protocol.quoted("type", (usual.data_type != DataType::U16).then_some(usual.data_type));
    protocol.quoted("order", (usual.order != ByteOrder::Abcd).then_some(usual.order));
    protocol.quoted("numbering", listing.numbering);
    text += &(line.under("[line]") + &protocol.under("[protocol]"));

    let (mut lists, mut points) = (HashMap::new(), String::new());
    for draft in drafts {
        let mut list = |entries: String| {
            Some(entries).filter(|entries| !entries.is_empty()).map(|entries| {
                let name = lists.entry(entries).or_insert_with_key(|entries| {
                    let _ = write!(text, "\n[lists.{}]\n{entries}", draft.name);
                    &draft.name
                });
                name.to_string()
            })
        };
        let mut keys = point(draft, &usual, listing.numbering == Some(Numbering::Hex));
        let in_hex = |code| format!("0x{code:04X}");
        keys.quoted("sentinels", list(entries(&draft.coding.sentinels, in_hex)));
        keys.quoted("meanings", list(entries(&draft.meanings, |code| code.to_string())));
        keys.quoted("unchecked", draft.unchecked.as_ref());
        let remark = if draft.remark.is_empty() {
            String::new()
        } else {
            format!("# {}\n", printable(&shortened(&draft.remark, 110)))
        };
        points += &keys.under(&format!("{remark}[[point]]"));
    }
    text + &points
}

fn entries(codes: &[(i128, String)], spell: impl Fn(i128) -> String) -> String {
    let (mut entries, mut labels) = (String::new(), std::collections::HashSet::new());
    for (code, meaning) in codes {
        let key = spell(*code);
        let fresh = Some(snake_case(meaning)).filter(|label| {
            !label.is_empty() && !label.starts_with("code_") && labels.insert(label.clone())
        });
        let _ = match fresh {
            Some(label) if label.replace('_', " ") == meaning.to_lowercase() => {
                writeln!(entries, "{key} = \"{label}\"")
            }
            label => {
                let label = label.unwrap_or_else(|| format!("code_{code}").replace('-', "minus_"));
                writeln!(
                    entries,
                    "{key} = {{ label = \"{label}\", message = {} }}",
                    toml_string(meaning)
                )
            }
        };
    }
    entries
}

/// TOML's whole numbers stop at 63 bits.
fn number(amount: Decimal) -> String {
    let amount = amount.normalize();
    if amount.abs() > i64::MAX.into() { format!("\"{amount}\"") } else { amount.to_string() }
}

fn point(draft: &Draft, usual: &Usual, in_hex: bool) -> Keys {
    let (coding, table, address, mut keys) =
        (&draft.coding, draft.span.table(), draft.span.start(), Keys::default());
    let size = coding.data_type.size();
    keys.quoted("name", Some(&draft.name));
    keys.quoted("description", Some(shortened(&draft.title, 180)));
    keys.quoted("group", Some(snake_case(&draft.group)));
    keys.quoted("table", (table != usual.table).then(|| table.name()));
    keys.bare(
        "address",
        Some(if in_hex { format!("0x{address:04X}") } else { address.to_string() }),
    );
    if table.holds_registers() {
        // One register has no words to swap.
        let order = match coding.order.unwrap_or(ByteOrder::Abcd) {
            ByteOrder::Cdab if size == Some(2) => ByteOrder::Abcd,
            ByteOrder::Dcba if size == Some(2) => ByteOrder::Badc,
            order => order,
        };
        keys.quoted("type", (coding.data_type != usual.data_type).then_some(coding.data_type));
        keys.bare("length", size.is_none().then_some(coding.length));
        keys.quoted(
            "order",
            (order != if size > Some(2) { usual.order } else { ByteOrder::Abcd }).then_some(order),
        );
        keys.bare(
            "bits",
            coding.bits.map(|(low, high)| {
                if low == high { format!("[{low}]") } else { format!("[{low}, {high}]") }
            }),
        );
        keys.quoted("kind", coding.switch.map(|_| "switch"));
    }
    if let Some([off, on]) = coding.switch.filter(|positions| *positions != [0, 1]) {
        keys.bare("on", Some(on));
        keys.bare("off", (off != 0).then_some(off));
    }
    match coding.scale {
        Scale(above, below) if below == Decimal::ONE => {
            keys.bare("scale", (above != Decimal::ONE).then_some(above))
        }
        Scale(above, below) => keys.quoted("scale", Some(format!("{above}/{below}"))),
    }
    keys.bare("offset", (!coding.offset.is_zero()).then(|| number(coding.offset)));
    keys.quoted("exponent_from", coding.exponent_from.as_ref());
    keys.bare("decimals", coding.decimals);
    keys.quoted(
        "unit",
        Some(&draft.unit)
            .filter(|_| coding.switch.is_none() && size.is_some() && table.holds_registers()),
    );
    keys.quoted("access", (draft.access != Access::Read).then_some(draft.access));
    keys.bare("min", draft.limits.map(|[low, _]| number(low)));
    keys.bare("max", draft.limits.map(|[_, high]| number(high)));
    keys
}
