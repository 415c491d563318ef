//! Devices by name, alarms and events.

use serde_json::json;

use crate::support::{Desk, Running, finish};

const ALARM: &str = "[[alarm]]\nname = 'warm'\npoint = 'Pr1'\n";

/// Three freezers at -17.6 °C, of which the simulator plays `played`.
fn shop(played: &str, more: &str) -> (Desk, Running) {
    let desk = Desk::new();
    let (simulator, port) = desk.simulate(&format!(
        "-d ascon-y39 -a {played} --steady --instant --set alarms=none --listen rtu-tcp://:0"
    ));
    let device = |(name, address)| {
        format!(
            "[[bus.device]]\r\nname = '{name}'\r\nprofile = 'ascon-y39'\r\naddress = {address} # {name}'s\r\n"
        )
    };
    let devices: String = ["meat", "fish", "veg"].into_iter().zip(1..).map(device).collect();
    desk.put("site.toml", format!("# Ours\r\n[[bus]]\r\nport = '{port}'\r\n{devices}{more}"));
    (desk, simulator)
}

#[test]
fn the_variable_names_the_site_unless_a_profile_is_given() {
    let (desk, _simulator) = shop("1-3", "");
    let run = |line| {
        let mut command = desk.command(line);
        command.env("RTUCTL_SITE", "site.toml").env("RTUCTL_ADDRESS", "9");
        finish(command, b"")
    };
    assert_eq!(run("-n 'F*,veg' read Pr1 -f value").exits(0).stdout, "-17.6\n-17.6\n");
    assert_eq!(run("-p demo -d kiltech read power -f json").exits(0).json()[0]["address"], 9);
    run("-n fisch read").exits(2).says("fish");
    run("write SP=-20").exits(2).says("--name");
    assert_eq!(run("status").exits(0).stdout.lines().count(), 4);
}

#[test]
fn several_devices_are_all_checked_before_any_is_written() {
    let (desk, _simulator) = shop("1-3", "");
    desk.run("--site site.toml -n veg write S.LS=-22").exits(0);
    desk.run("--site site.toml -n '*' write SP=-25").exits(2).says("--yes");
    desk.run("--site site.toml -n '*' write SP=-25 --yes").exits(2).says("because of veg");
    let written =
        desk.run("--site site.toml -n meat,fish write SP=-25 --yes -f json").exits(0).json();
    assert!(
        written.len() == 2 && written.iter().all(|device| device["changes"][0]["old"] == -20.0)
    );
    let differences = &desk.run("--site site.toml diff -f json").exits(7).json()[0]["differences"];
    assert_eq!(differences[1]["values"], json!({ "meat": -25.0, "fish": -25.0, "veg": -20.0 }));
    desk.run("--site site.toml backup saved").exits(0);
    assert!(desk.get("saved/veg.toml").contains("-22.0"));
}

#[test]
fn a_move_keeps_the_site_file_true() {
    let (desk, _simulator) = shop("1-2", "");
    let before = desk.get("site.toml");
    // Its power is off, so only the file knows that the address is taken.
    desk.run("--site site.toml -n fish set-comms --new-address 3 --yes")
        .exits(2)
        .says("duplicate address 3");
    desk.run("--site site.toml -n fish set-comms --new-address 9 --yes").exits(0);
    assert_eq!(desk.get("site.toml"), before.replace("address = 2", "address = 9"));
}

#[test]
fn a_rule_that_cannot_work_is_refused_at_its_line() {
    for (rule, words) in [
        ("above = '5 bar'", "not in bar"),
        ("above = '-12,5'", "not a number"),
        ("above = 1\ndevices = ['cheese']", "no device `cheese`"),
        ("above = 1\nbelow = 2", "higher limit"),
        ("above = 1\nunless = { point = 'state', is = 'defrots' }", "defrots"),
        ("", "either a limit"),
    ] {
        let (desk, _simulator) = shop("1", &format!("{ALARM}{rule}"));
        desk.run("--site site.toml status").exits(2).says(words).says("site.toml:");
    }
}

#[test]
fn one_look_counts_only_an_alarm_with_no_delay() {
    for (rule, code) in [("above = -18", 7), ("above = -18\nfor = '20m'", 0), ("above = '0 °F'", 5)]
    {
        let (desk, _simulator) = shop("1", &format!("{ALARM}{rule}"));
        desk.run("--site site.toml -n meat faults --check").exits(code).says("arm");
    }
}

#[test]
fn a_restart_neither_tells_again_nor_forgets_the_ending() {
    let (desk, _simulator) = shop("1", &format!("{ALARM}above = -18\nfor = '200ms'"));
    let events = |count| {
        let poll = format!(
            "--site site.toml -n meat poll Pr2 --interval 300ms --count {count} --record a.db --events -f json"
        );
        Vec::from_iter(
            desk.run(&poll).exits(0).json().iter().map(|event| event["event"].to_string()),
        )
    };
    assert_eq!(events(4), ["\"began\""]);
    assert!(events(1).is_empty());
    desk.run("report month.html --history a.db").exits(0);
    assert!(
        ["Excursions", "By date", "class=\"limit\""]
            .iter()
            .all(|part| desk.get("month.html").contains(part))
    );
    desk.run("trend a.db SP -f json").exits(0).says("-20.0");
    desk.put("site.toml", desk.get("site.toml").replace("-18", "-12"));
    assert_eq!(events(1), ["\"ended\""]);
}

#[cfg(unix)]
#[test]
fn an_event_that_was_not_delivered_outlasts_a_restart_and_is_only_data() {
    use std::os::unix::fs::PermissionsExt;
    let (desk, _simulator) = shop("1", &format!("{ALARM}above = -18\nmessage = '$(touch hacked)'"));
    let poll = |body: &str| {
        desk.put("tell", format!("#!/bin/sh\n{body}\n"));
        std::fs::set_permissions(desk.path().join("tell"), PermissionsExt::from_mode(0o755))
            .unwrap();
        desk.run("--site site.toml -n meat poll --count 1 --record a.db --quiet --notify ./tell")
            .exits(0)
    };
    poll("sleep 100").says("kept for the next start");
    assert_eq!(poll("printf '%s\\n' \"$RTUCTL_MESSAGE\" >> told").stdout, "");
    assert_eq!(desk.get("told"), "meat: fault: $(touch hacked). Now -17.6 °C.\n");
}
