//! How to reach a device after a change of its communication settings.

use serde_json::json;

use super::route::Route;
use crate::device::Device;
use crate::device::change::Whereabouts;
use crate::frame::{Address, LineSettings};
use crate::output::Document;

/// Adds them to `document`, and returns them in words too.
pub fn add_to<'a>(
    document: Document<'a>,
    device: &Device,
    whereabouts: &Whereabouts,
    route: Route,
) -> (Document<'a>, String) {
    let commands = |places: &[(Address, LineSettings)]| -> Vec<String> {
        places
            .iter()
            .map(|&(address, line)| route.command(Some(&device.profile), address, line) + " status")
            .collect()
    };
    let (now, later) = (commands(&whereabouts.now), commands(&whereabouts.after_power_cycle));
    let listed = |opening: &str, commands: &[String]| {
        let doubt = if commands.len() > 1 { " one of these" } else { "" };
        format!("{opening}{doubt}:\n  {}\n", commands.join("\n  "))
    };
    let power_cycle =
        whereabouts.after_power_cycle.iter().any(|place| !whereabouts.now.contains(place));
    let mut text = format!(
        "\n{}",
        listed(
            if power_cycle {
                "Until its power is cycled, reach the device with"
            } else {
                "Reach the device with"
            },
            &now
        )
    );
    if power_cycle {
        text += &if whereabouts.clash {
            "Do not cycle its power yet: that would put it on another device's address. Run set-comms again first.\n".to_owned()
        } else {
            listed("Now power-cycle it: switch it off and on. Then reconnect with", &later)
        };
        let new_line = whereabouts
            .after_power_cycle
            .iter()
            .map(|place| place.1)
            .find(|line| *line != device.target.line);
        text.extend(
            new_line
                .filter(|_| route.port.is_gateway())
                .map(|line| format!("Set the gateway's serial side to {line} too.\n")),
        );
    }
    let words = text.clone();
    let document = document
        .map_table(move |table| table + &text)
        .with_key("reach_now", json!(now))
        .with_key("power_cycle", json!(power_cycle))
        .with_key("reach_after_power_cycle", json!(later));
    (document, words)
}
