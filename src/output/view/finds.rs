//! What `scan` found.

use serde_json::json;

use super::route::Route;
use crate::frame::{CrcOrder, LineSettings};
use crate::output::format::rows::{Field, Rows};
use crate::output::{Document, Style, Tone};
use crate::scan::Find;

pub(super) const GUESS: &str =
    "the name is a guess from the registers that the master reads: check the nameplate";

/// A listener takes either order.
pub(super) fn needs_crc_order(find: &Find) -> bool {
    let may_vary = find.profile.as_ref().is_some_and(|profile| profile.line.crc_fallback);
    !find.is_heard && (find.order == CrcOrder::Big || may_vary)
}

fn command(find: &Find, route: Route) -> String {
    let mut command = route.command(find.profile.as_deref(), find.address, find.line);
    command.extend(needs_crc_order(find).then(|| format!(" --crc-order {}", find.order.name())));
    command.extend(find.timeout.map(|timeout| format!(" --timeout {}ms", timeout.as_millis())));
    command
        + match (find.is_heard, &find.profile) {
            (true, Some(_)) => " --listen-only status",
            (true, None) => " --listen-only sniff",
            (false, Some(_)) => " read",
            (false, None) => " raw read holding 0",
        }
}

pub fn document<'a>(find: &'a Find, route: Route<'a>, style: Style) -> Document<'a> {
    let name = find.profile.as_ref().map(|profile| &profile.name);
    let warning = find
        .crowded
        .then_some("replies were doubled or garbled: two devices may share this address")
        .or(name.filter(|_| find.is_heard).map(|_| GUESS));
    let LineSettings { baud, parity, stop_bits } = find.line;
    let table = move || {
        let line = if route.port.is_gateway() { String::new() } else { format!(", {}", find.line) };
        let order = if needs_crc_order(find) {
            format!(", CRC {}", find.order.name())
        } else {
            String::new()
        };
        let name = name.map_or("unknown", |name| name);
        let heard = if find.is_heard { ", overheard" } else { "" };
        let mut table =
            style.heading(&format!("{name} at address {}{line}{order}{heard}", find.address));
        table.extend(warning.map(|warning| style.paragraph(Tone::Warning, "  ", warning)));
        // Never wrapped, so that it can be pasted.
        table + &format!("  {}\n", command(find, route))
    };
    let object = move || {
        json!({
            "address": find.address, "baud": baud, "parity": parity.name(), "crc_order": find.order.name(), "profile": name,
            "stop_bits": stop_bits.name().parse::<u8>().ok(), "command": command(find, route), "warning": warning, "heard": find.is_heard,
        })
    };
    let csv = move || {
        Rows::single([
            ("address", Field::trusted(find.address)),
            ("baud", Field::trusted(baud)),
            ("parity", Field::trusted(parity)),
            ("stop_bits", Field::trusted(stop_bits)),
            ("crc_order", Field::trusted(find.order.name())),
            ("profile", Field::maybe(name)),
            ("command", (&command(find, route)).into()),
            ("warning", Field::maybe(warning)),
            ("heard", Field::trusted(find.is_heard)),
        ])
    };
    Document::new(table, object, csv)
}
