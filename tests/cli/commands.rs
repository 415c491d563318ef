use serde_json::json;

use crate::support::{Desk, finish};

#[test]
fn every_table_of_every_device_fits_80_columns_with_no_colour() {
    std::thread::scope(|scope| {
        for device in ["easystart", "kiltech", "ascon-y39", "pump-inverter"] {
            scope.spawn(move || {
                for command in
                    ["read --all", "status", "faults --all", "profiles show", "poll --count 1"]
                {
                    let table =
                        Desk::new().run(&format!("-p demo -d {device} {command}")).exits(0).stdout;
                    assert!(
                        !table.is_empty()
                            && table
                                .lines()
                                .all(|line| line.chars().count() <= 80 && !line.contains('\x1b')),
                        "{table}"
                    );
                }
            });
        }
    });
}

#[test]
fn json_has_the_promised_keys() {
    let desk = Desk::new();
    let first = |line: &str| desk.run(&format!("-f json {line}")).exits(0).json().remove(0);
    let faults = first("-p demo -d easystart faults --last 1");
    assert_eq!((&faults["active"], &faults["history"][0]["frequency"]), (&json!([]), &json!(60)));
    let curve = first("-p demo -d easystart curve --option mains=50");
    assert_eq!(
        (&curve["interval_ms"], curve["samples"].as_array().unwrap().len()),
        (&json!(10), 200)
    );
    assert_eq!(first("-p demo raw read holding 40005 --modicon")["values"], json!([100]));
    let shown = first("profiles show ascon-z31y");
    assert_eq!(
        (
            &shown["points"][0]["address"],
            &shown["points"][0]["access"],
            &shown["actions"][1]["address"]
        ),
        (&json!(512), &json!("r"), &json!(641))
    );
    let found = first("-p demo scan --addresses 170 --first");
    assert_eq!(
        (&found["crc_order"], &found["profile"], &found["baud"]),
        (&json!("big"), &json!("pump-inverter"), &json!(9600))
    );
}

#[test]
fn each_usual_mistake_has_its_exit_code_and_its_advice() {
    let desk = Desk::new();
    for (line, code, words) in [
        ("-p demo -d easystrat read", 2, "did you mean `easystart`"),
        ("-p demo -d kiltech read nvoLvgCHWTmp", 2, "did you mean `nvoLvgCHWTemp`"),
        ("-p demo read", 2, "add -d"),
        ("read --unit 2", 2, "--address or --option"),
        ("explore --output a.toml", 2, "did you mean --out?"),
        ("read --listen", 2, "did you mean --listen-only?"),
        ("read --modicon", 2, "an option of: raw read"),
        ("-port demo status", 2, "write --port"),
        ("--name poll read --bad", 2, "`rtuctl read` has no option --bad"),
        ("read --data-bits 7", 2, "Modbus ASCII"),
        ("read --baudrate 9600", 2, "did you mean --baud?"),
        ("read --interval 1s", 2, "an option of: watch, raw read, poll"),
        ("--dry-run write SP=1", 2, "put it after `write`"),
        ("raw read holding 0 --float", 2, "`rtuctl raw read --help`"),
        ("-p demo -d kiltech read --timeout 300", 2, "with a unit"),
        ("-p demo -d kiltech -a 0 read", 2, "broadcast"),
        ("-p demo -d kiltech -a 1,2 write enable=on", 2, "--yes"),
        ("-p demo -d kiltech --option unit=metric read", 2, "did you mean `units`"),
        ("-d kiltech write enable=on", 2, "needs its port named"),
        ("-p demo -d kiltech set-comms --new-address 2", 2, "touch panel"),
        ("-p demo -d easystart set-comms --new-address 2", 2, "--yes"),
        ("-p demo -d pump-inverter -a 0 write set_capacity=50", 2, "--crc-order"),
        ("-p demo -d pump-inverter write set_capacity=29", 2, "off, or 30 to 100"),
        ("-p demo raw write holding 0 1 2 --function 6", 2, "one address"),
        ("-p demo -d kiltech watch", 2, "poll"),
        ("decode 01 0G", 2, "position 5"),
        ("-p dmeo -d kiltech read", 3, "did you mean `demo`"),
        ("-p demo -a 9 --timeout 20ms raw read holding 0", 4, "rtuctl scan"),
        ("-p demo raw read holding 97 3 --max-read 1 -f json", 5, "[1,7,null]"),
        ("-p demo raw read holding 40001", 5, "--modicon"),
        ("-p demo raw write holding 4 80", 5, "--function 16"),
        ("-p demo -a 0 raw write holding 4 50", 6, "unconfirmed"),
        ("-p demo -d ascon-y39 faults --check", 7, "Door open"),
    ] {
        desk.run(line).exits(code).says(words);
    }
}

#[test]
fn a_flag_beats_the_environment() {
    let desk = Desk::new();
    let mut command = desk.command("read -f json -d pump-inverter");
    command.env("RTUCTL_PORT", "demo").env("RTUCTL_DEVICE", "kiltech");
    assert_eq!(finish(command, b"").exits(0).json()[0]["profile"], "pump-inverter");
}

#[test]
fn a_dry_run_prints_the_frames_of_the_manuals() {
    let desk = Desk::new();
    desk.run("-p demo -d easystart set-comms --new-baud 9600 --dry-run")
        .exits(0)
        .says("01 42 80 00 02 00 67 E5 16");
    desk.run("-p demo -d kiltech write nviChillerEnable=0 --dry-run")
        .exits(0)
        .says("01 10 00 00 00 01 02 00 00 A6 50");
    desk.run("raw send 41 81 00 C8 --dry-run").exits(0).says("01 41 81 00 C8 5C 42");
    desk.run("raw write holding 0 -2.5 --type f32 --order cdab --dry-run")
        .exits(0)
        .says("01 10 00 00 00 02 04 00 00 C0 20");
}

#[test]
fn decode_pairs_lines_and_goes_on_after_a_bad_one() {
    let input = b"[01][03][00][00][00][02][C4][0B]\r\nzz\r\n<01><03><04><3F><80><00><00><F7><CF>\r\n01c203a0d4\r\n";
    let frames =
        Desk::new().feed("decode -f json -d kiltech", input).exits(2).says("line 2").json();
    assert_eq!(
        (&frames[1]["crc"], &frames[1]["values"]["cooling_set_point"]),
        (&json!("little"), &json!(0.0))
    );
    assert_eq!((&frames[2]["crc"], &frames[2]["expected_crc"]), (&json!("bad"), &json!("31 61")));
}

#[test]
fn a_poll_ends_quietly_when_its_reader_leaves() {
    let mut poll = Desk::new().start("-p demo -d pump-inverter poll --interval 0s -f json");
    poll.record(false);
    poll.lines = None;
    assert_eq!(poll.wait().exits(0).stderr, "");
}

#[test]
fn a_site_goes_on_without_a_missing_port_and_a_single_bus_does_not() {
    let desk = Desk::new();
    let bus = |port: &str| {
        format!(
            "[[bus]]\nport = \"{port}\"\n[[bus.device]]\nname = \"{port}\"\nprofile = \"pump-inverter\"\ninterval = \"0s\"\n"
        )
    };
    desk.put("two.toml", bus("demo") + &bus("gone"));
    desk.put("one.toml", bus("gone"));
    let records = desk.run("poll --site two.toml --count 2 -f json").exits(4).json();
    let kinds = |name: &str| {
        records
            .iter()
            .filter(|record| record["device"] == name)
            .map(|record| record["error"]["kind"].as_str())
            .collect::<Vec<_>>()
    };
    assert_eq!((kinds("demo"), kinds("gone")), (vec![None; 2], vec![Some("port"); 2]));
    desk.run("poll --site one.toml").exits(3);
}

#[test]
fn completions_offer_profile_names_and_the_man_page_has_the_commands() {
    let desk = Desk::new();
    for shell in ["bash", "zsh", "fish", "powershell"] {
        desk.run(&format!("completions {shell}")).exits(0).says("ascon-z31y");
    }
    desk.run("man").exits(0).says(".TH rtuctl 1").says("restore");
}

#[test]
fn what_people_type_works_or_gets_its_corrected_form() {
    let desk = Desk::new();
    for typed in [
        "write SP -18",
        "write SP = -18",
        "set SP= -18",
        "write 0x2803=-18",
        "write SP -18,0",
        "write SP = -18°C",
        "write SP -18 °C",
    ] {
        desk.run(&format!("-p demo -d ascon-y39 {typed}")).exits(0).says("-18.0 °C");
    }
    desk.run("-p demo -d ascon-y39 write SP d.di=6:00").exits(2).says("POINT=VALUE");
    desk.run("-p demo -d ascon-y39 alarms").exits(0).says("Door open");
    desk.run("-m rtu -a 3 -r 11 -c 2 -t 3:float -1 /dev/ttyUSB0")
        .exits(2)
        .says("-a 3 raw read input 10 2 --type f32 --order cdab");
    desk.run("-p demo read").exits(2).says("profiles import").says("rtuctl raw");
    desk.run("-d kiltech decode 0190058C03").exits(0).says("failed to store");
}

#[test]
fn raw_read_polls_a_list_of_addresses_in_every_format() {
    let desk = Desk::new();
    let line =
        "-p demo -a 1,9 --timeout 50ms --retries 0 raw read holding 4 --interval 0s --count 1";
    let records = desk.run(&format!("{line} -f json")).exits(4).json();
    assert!(
        records[0]["address"] == 1
            && records[0]["values"][0] == 100
            && records[1]["error"]["kind"] == "timeout"
    );
    for (format, text) in [
        ("csv", ",1,4,100,"),
        ("influx", "raw,address=1,table=holding 4=100 "),
        ("table", "@1  4=100"),
    ] {
        desk.run(&format!("{line} -f {format}")).exits(4).says(text);
    }
}
