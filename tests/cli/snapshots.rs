//! The main views, word for word. After a change of wording, run the tests with `INSTA_UPDATE=always` and read the diff.

use crate::support::{Desk, finish};

const VIEWS: [(&str, &str); 19] = [
    ("help", "--help"),
    ("help_of_write", "write --help"),
    ("help_of_history", "history --help"),
    ("status_of_a_freezer", "-p demo -d ascon-y39 status"),
    ("status_of_a_chiller", "-p demo -d kiltech --option units=metric status"),
    ("status_of_a_site", "--site examples/shop.toml status"),
    ("faults_of_a_starter", "-p demo -d easystart faults"),
    ("read", "-p demo -d pump-inverter read"),
    ("write", "-p demo -d ascon-y39 write SP=-18.5 A.HA=off"),
    ("write_out_of_range", "-p demo -d ascon-y39 write SP=500"),
    ("set_comms", "-p demo -d easystart set-comms --new-baud 9600 --new-address 7 --yes"),
    ("history", "history demo"),
    ("scan", "-p demo scan -b 9600 --parity none --addresses 1,170"),
    ("explore", "-p demo -a 170 explore --range 2000-2005"),
    ("decode", "decode 01 03 00 00 00 02 C4 0B"),
    (
        "import",
        "profiles import examples/meter-registers.csv --addresses modicon --scale multiply --out meter.toml",
    ),
    ("no_reply", "-p demo -a 9 --timeout 50ms raw read holding 0"),
    ("no_device", "-p demo read"),
    ("unknown_flag", "read --data-bits 7"),
];

/// The simulator's values wander and its night ends today, so each number, day and run of spaces becomes one mark.
fn steady(text: &str) -> String {
    let days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
    let word = |word: &str| {
        let mut marked =
            Vec::from_iter(word.chars().map(|c| if c.is_ascii_digit() { '#' } else { c }));
        marked.dedup_by(|one, other| (*one, *other) == ('#', '#'));
        if days.contains(&word) { "Day".into() } else { String::from_iter(marked) }
    };
    text.lines()
        .map(|line| Vec::from_iter(line.split_whitespace().map(word)).join(" ") + "\n")
        .collect()
}

#[test]
fn the_main_views_keep_their_wording() {
    let desk = Desk::new();
    desk.fetch("examples");
    for (name, line) in VIEWS {
        let mut command = desk.command(line);
        command.env("TZ", "UTC").env_remove("COLUMNS");
        let ran = finish(command, b"");
        let shown = format!("{}{}", ran.stdout, ran.stderr).replace("rtuctl.exe", "rtuctl");
        let moves =
            ["status", "read", "history", "explore"].iter().any(|start| name.starts_with(start));
        insta::assert_snapshot!(
            name,
            format!(
                "$ rtuctl {line}\n{}exit {}",
                if moves { steady(&shown) } else { shown },
                ran.code
            )
        );
    }
}
