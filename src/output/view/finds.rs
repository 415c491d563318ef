//! What `scan` found.

use std::collections::BTreeSet;

use serde_json::json;

use super::route::Route;
use crate::frame::{Address, CrcOrder, LineSettings};
use crate::output::format::rows::{Field, Rows};
use crate::output::{Document, Style, Tone};
use crate::scan::Find;
use crate::text;

pub(super) const GUESS: &str =
    "the name is a guess from the registers that the master reads: check the nameplate";

/// A listener takes either order.
pub(super) fn needs_crc_order(find: &Find) -> bool {
    let may_vary = find.profile.as_ref().is_some_and(|profile| profile.line.crc_fallback);
    !find.is_heard && (find.order == CrcOrder::Big || may_vary)
}

/// The command that reaches it, up to the subcommand.
fn flags(find: &Find, route: Route) -> String {
    let mut command = route.command(find.profile.as_deref(), find.address, find.line);
    command.extend(needs_crc_order(find).then(|| format!(" --crc-order {}", find.order.name())));
    command.extend(find.timeout.map(|timeout| format!(" --timeout {}ms", timeout.as_millis())));
    command
}

/// For a script, and for a person.
fn commands(find: &Find, route: Route) -> [String; 2] {
    let subcommands = match (find.is_heard, &find.profile) {
        (true, Some(_)) => ["--listen-only status"; 2],
        (true, None) => ["--listen-only sniff"; 2],
        (false, Some(_)) => ["read", "status"],
        (false, None) => ["raw read holding 0", "explore"],
    };
    subcommands.map(|subcommand| format!("{} {subcommand}", flags(find, route)))
}

/// What a scan that was stopped has ruled out.
pub fn covered(
    covered: &[(BTreeSet<Address>, Vec<LineSettings>)],
    route: Route,
    style: Style,
) -> String {
    if covered.is_empty() {
        return "Stopped before any address was ruled out.\n".into();
    }
    let row = |(addresses, lines): &(BTreeSet<Address>, Vec<LineSettings>)| {
        let addresses = text::ranges(addresses.iter().map(|address| address.0.into()));
        let at = if route.port.is_gateway() {
            String::new()
        } else {
            format!(" at {}", text::list(lines))
        };
        style.paragraph(Tone::Plain, "  ", &format!("address {addresses}{at}"))
    };
    String::from("Stopped. Besides any device listed, these are ruled out:\n")
        + &String::from_iter(covered.iter().map(row))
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
        table.extend(
            find.identity.as_ref().map(|identity| {
                style.paragraph(Tone::Plain, "  ", &format!("It says: {identity}"))
            }),
        );
        // Never wrapped, so that it can be pasted.
        table + &format!("  {}\n", commands(find, route)[1])
    };
    let object = move || {
        json!({
            "address": find.address, "baud": baud, "parity": parity.name(), "crc_order": find.order.name(), "profile": name,
            "stop_bits": stop_bits.name().parse::<u8>().ok(), "command": commands(find, route)[0], "warning": warning, "heard": find.is_heard,
            "identity": find.identity,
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
            ("command", (&commands(find, route)[0]).into()),
            ("warning", Field::maybe(warning)),
            ("heard", Field::trusted(find.is_heard)),
        ])
    };
    Document::new(table, object, csv)
}
