//! The profile of `explore --out`: read-only, with a point for each register and no type claimed.

use std::fmt::Write;

use super::exploration::{original, rows};
use crate::explore::Explorer;
use crate::frame::CrcOrder;
use crate::text::toml_string;

const HEAD: &str = "\
# A draft from `rtuctl explore`. For each register that you have worked out, give the point a name,
# and a type, scale and unit. Compare it with the device's display, and delete its `unchecked` line.
# Delete the points that you do not need. No point can be written until it has access = \"rw\".
";

pub fn profile(explorer: &Explorer, name: &str) -> String {
    let target = &explorer.device.target;
    let mut text = format!("{HEAD}\nformat = 1\nname = {}\n", toml_string(name));
    text.extend(
        explorer
            .identity
            .as_ref()
            .map(|identity| format!("description = {}\n", toml_string(&identity.to_string()))),
    );
    let line = target.line;
    let _ = writeln!(
        text,
        "\n[line]\nbaud = {}\nparity = \"{}\"\nstop_bits = {}\naddress = {}",
        line.baud,
        line.parity,
        line.stop_bits,
        target.address.0.max(1)
    );
    let _ = writeln!(
        text,
        "silence = \"{}ms\" # as it was explored; it may need less",
        target.quiet_before().as_millis().max(1)
    );
    text.extend((target.crc.order() == CrcOrder::Big).then_some("crc_order = \"big\"\n"));
    text.extend(
        target
            .timeout_is_stated
            .then(|| format!("timeout = \"{}ms\"\n", target.timeout.as_millis())),
    );
    let reads =
        explorer.maps.iter().filter(|map| map.table.holds_registers()).flat_map(|map| &map.reads);
    let longest = reads.map(|read| read.count().max(2)).max();
    text.extend(longest.map(|count| {
        format!("\n[protocol]\nmax_read = {count} # the longest read that was answered\n")
    }));
    for map in explorer.maps.iter().filter(|map| original(explorer, map).is_none()) {
        let (table, is_wide) =
            (map.table.name(), map.table.holds_registers() && map.has_only_pairs());
        for block in map.blocks() {
            let size = if is_wide && block.values.len() % 2 == 0 { 2 } else { 1 };
            for [register, _, unsigned, signed, abcd, cdab, letters] in rows(&block).step_by(size) {
                let forms = [
                    ("signed", signed),
                    ("f32", abcd),
                    ("f32 in order cdab", cdab),
                    ("text", letters),
                ];
                let forms = forms.iter().filter(|(_, form)| !form.is_empty() && *form != unsigned);
                let forms =
                    String::from_iter(forms.map(|(name, form)| format!("; as {name}, {form}")));
                let _ = writeln!(
                    text,
                    "\n[[point]] # held {unsigned}{forms}\nname = \"{table}_{register}\"\ntable = \"{table}\"\naddress = {register}"
                );
                text.extend(
                    (size == 2).then_some(
                        "type = \"u32\" # it was answered only two registers at a time\n",
                    ),
                );
                text.extend(
                    map.table
                        .holds_registers()
                        .then_some("unchecked = \"its type and scale are unknown\"\n"),
                );
            }
        }
    }
    text
}
