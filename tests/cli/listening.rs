//! `--listen-only`, on the demo's line with a master.

use crate::support::Desk;

const CHILLER: &str = "-p demo -d kiltech --listen-only";

#[test]
fn what_the_master_does_not_ask_for_has_a_reason() {
    let ran = Desk::new().run(&format!("{CHILLER} -b auto read power cooling_set_point -f json"));
    let ran = ran.exits(0).says("-b 9600 --parity none").says("It would have to read");
    let record = &ran.json()[0];
    assert!(record["values"]["power"].is_number());
    assert_eq!(
        Vec::from_iter(record["errors"].as_object().unwrap().values()),
        ["not asked for by the master"]
    );
}

#[test]
fn a_command_that_must_send_is_refused() {
    let desk = Desk::new();
    for command in
        ["write capacity_limit=50", "raw read holding 0", "scan", "serve", "faults --record a.db"]
    {
        desk.run(&format!("{CHILLER} {command}")).exits(2).says("must send");
    }
    desk.run("-p demo -d kiltech -b auto read").exits(2).says("--listen-only");
    desk.put("site.toml", "[[bus]]\nport = 'demo'\nlisten_only = true\n[[bus.device]]\nname = 'a'\nprofile = 'kiltech'");
    desk.run("serve --site site.toml").exits(2).says("listen_only");
}

#[test]
fn an_overheard_fault_is_recorded() {
    let desk = Desk::new();
    desk.run("-p demo -d ascon-y39 --listen-only poll Pr1 --count 1 --record night.db").exits(0);
    desk.run("history night.db").exits(0).says("Door open");
}
