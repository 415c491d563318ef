//! What `scan` found.

use std::collections::HashSet;
use std::fmt::Write;

use serde_json::json;

use super::route::Route;
use crate::frame::{CrcOrder, LineSettings};
use crate::output::format::rows::{Field, Rows};
use crate::output::{Document, Style, Tone};
use crate::scan::Find;
use crate::text::toml_string;
use crate::transport::Direction;

const GUESS: &str =
    "the name is a guess from the registers that the master reads: check the nameplate";

/// A listener takes either order.
fn needs_crc_order(find: &Find) -> bool {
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

/// A site file for `poll`. A device with no profile is there as a comment.
pub fn site_file(finds: &[Find], route: Route) -> String {
    let mut text =
        format!("format = 1\n\n[[bus]]\nport = {}\n", toml_string(&route.port.to_string()));
    text.extend(
        (route.direction != Direction::Off).then(|| format!("rs485 = \"{}\"\n", route.direction)),
    );
    text.extend(finds.iter().any(|find| find.is_heard).then_some("listen_only = true\n"));
    let mut names = HashSet::new();
    for find in finds {
        let mut name = format!(
            "{}-{}",
            find.profile.as_ref().map_or("unknown", |profile| &profile.name),
            find.address
        );
        if !names.insert(name.clone()) {
            let _ = write!(name, "-{}-{}", find.line.baud, find.line.parity);
        }
        let handle = find.profile.as_ref().map_or("?".into(), |profile| {
            // A path must hold wherever the site file is saved.
            let path = std::path::Path::new(&profile.handle);
            let absolute = std::path::absolute(path).ok().filter(|_| path.is_file());
            absolute.map_or(profile.handle.clone(), |path| path.display().to_string())
        });
        let mut lines = vec![
            "[[bus.device]]".into(),
            format!("name = \"{name}\""),
            format!("profile = {}", toml_string(&handle)),
        ];
        if find.is_heard && find.profile.is_some() {
            lines.insert(0, format!("# Note: {GUESS}."));
        }
        lines.push(format!("address = {}", find.address));
        if !route.port.is_gateway() {
            let LineSettings { baud, parity, stop_bits } = find.line;
            lines.extend([
                format!("baud = {baud}"),
                format!("parity = \"{parity}\""),
                format!("stop_bits = {stop_bits}"),
            ]);
        }
        lines.extend(
            needs_crc_order(find).then(|| format!("crc_order = \"{}\"", find.order.name())),
        );
        lines
            .extend(find.timeout.map(|timeout| format!("timeout = \"{}ms\"", timeout.as_millis())));
        let mark = if find.profile.is_some() { "" } else { "# " };
        text.push('\n');
        text.extend(lines.iter().map(|line| format!("{mark}{line}\n")));
    }
    text
}
