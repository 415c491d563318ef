//! How each device's exchanges went, which shows the one with the bad cable.

use std::time::Duration;

use crate::bus::Counts;
use crate::frame::Address;
use crate::output::format::table::Table;
use crate::output::{Style, Tone};

pub struct DeviceCounts {
    pub name: String,
    pub address: Address,
    pub counts: Counts,
}

/// A row for each device, and a line with the sums.
pub fn table(devices: &[DeviceCounts], style: Style) -> String {
    let header =
        ["device", "address", "requests", "timeouts", "bad frames", "mean reply", "slowest"];
    let mut table = Table::with_header(header).align_right(1..header.len());
    for DeviceCounts { name, address, counts } in devices {
        let time = |time: Duration| match counts.replies {
            0 => "-".into(),
            _ => format!("{:.0} ms", time.as_secs_f64() * 1000.0),
        };
        let trouble =
            |count: u64| (if count > 0 { Tone::Warning } else { Tone::Plain }, count.to_string());
        table.push([
            (Tone::Plain, name.clone()),
            (Tone::Plain, address.to_string()),
            (Tone::Plain, counts.requests.to_string()),
            trouble(counts.timeouts),
            trouble(counts.bad_frames),
            (Tone::Plain, time(counts.latency.div_f64(counts.replies.max(1) as f64))),
            (Tone::Plain, time(counts.slowest)),
        ]);
    }
    let sum: Counts = devices.iter().map(|device| device.counts).sum();
    format!("{}{sum}\n", if devices.is_empty() { String::new() } else { table.render(style) })
}
