//! The right device, prompts, signals and lost output.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use crate::support::{Desk, finish, pseudo_terminal};

#[test]
fn a_restore_with_no_address_does_not_fall_on_the_neighbour() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d ascon-y39 -a 1,3 --instant --listen tcp://:0");
    let run = |line: &str| desk.run(&format!("-p {port} --gap 0s {line}"));
    run("-d ascon-y39 -a 3 write SP=-24")
        .exits(0)
        .says(&format!("ascon-y39 at address 3 on {port}"));
    run("-d ascon-y39 -a 3 backup b.toml").exits(0);
    assert!(desk.get("b.toml").contains(" -d ascon-y39 -a 3 restore"));
    run("restore b.toml --yes").exits(2).says("-a 3").says("-a 1");
    run("diff b.toml").exits(7).says("1 difference in 62 settings");
    desk.put("gone.toml", desk.get("b.toml").replace("\naddress = 3", "\naddress = 4"));
    run("restore gone.toml --yes").exits(0).says("at address 1 on");
}

#[test]
fn the_options_of_a_backup_apply_and_are_shown() {
    let desk = Desk::new();
    desk.run("-p demo -d kiltech --option units=imperial backup b.toml").exits(0);
    desk.put("b.toml", desk.get("b.toml").replace("44.0 °F", "45.0 °F"));
    desk.run("-p demo restore b.toml --yes").exits(0).says("units=imperial").says("45.0 °F");
    desk.run("-p demo --option units=metric restore b.toml --yes").exits(2).says("imperial");
}

#[test]
fn a_device_that_changes_during_the_prompt_is_asked_about_again() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d kiltech --instant --listen tcp://:0");
    desk.put(
        "b.toml",
        "format = 2\nprofile = 'kiltech'\n[settings]\ncapacity_limit = 50\npower_limit = 400",
    );
    let (mut keyboard, terminal) = pseudo_terminal();
    let mut restore =
        desk.command(&format!("-p {port} restore b.toml")).stdin(terminal).spawn().unwrap();
    let mut said = std::io::BufReader::new(restore.stderr.take().unwrap()).bytes();
    let mut prompt = || {
        let text = said.by_ref().map(Result::unwrap).take_while(|&byte| byte != b'[');
        String::from_utf8(text.collect()).unwrap()
    };
    assert!(!prompt().contains("power_limit"));
    desk.run(&format!("-p {port} -d kiltech write power_limit=300")).exits(0);
    keyboard.write_all(b"y\n").unwrap();
    assert!(prompt().contains("power_limit"));
    keyboard.write_all(b"n\n").unwrap();
    assert_eq!(restore.wait().unwrap().code(), Some(1));
    desk.run(&format!("-p {port} -d kiltech read capacity_limit power_limit -f csv"))
        .says(",100,300.0,");
}

#[test]
fn a_write_is_told_on_stderr_if_its_output_is_lost() {
    let desk = Desk::new();
    let mut command = desk.command("-p demo -d ascon-y39 write SP=-18 -f json");
    command.stdout(File::create("/dev/full").unwrap());
    finish(command, b"").exits(1).says("-18.0 °C").says("confirmed");
}

#[test]
fn a_hangup_that_is_ignored_stops_no_write() {
    let hangups = "trap '' HUP; \"$0\" -p demo -d ascon-y39 write SP=-18 SP2=-17 r.d=3 & \
        while kill -HUP $! 2>/dev/null; do sleep 0.02; done; wait $!";
    let mut command = Command::new("bash");
    command
        .args(["-c", hangups, env!("CARGO_BIN_EXE_rtuctl")])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    assert_eq!(finish(command, b"").exits(0).stdout.matches("confirmed").count(), 3);
}
