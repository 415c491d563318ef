//! Over pseudo-terminals.

use std::future::{Ready, ready};

use rustix::process::{Pid, Signal, kill_process};
use tokio_modbus::{ExceptionCode, Request, Response};
use tokio_serial::SerialPort;

use crate::support::Desk;

/// Register N holds N times 10, below 99.
struct Peer;

impl tokio_modbus::server::Service for Peer {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        ready(match request {
            Request::ReadHoldingRegisters(start, count) if start + count <= 99 => {
                Ok(Response::ReadHoldingRegisters(
                    (start..start + count).map(|address| address * 10).collect(),
                ))
            }
            Request::ReadCoils(_, count) => {
                Ok(Response::ReadCoils((0..count).map(|coil| coil % 3 == 0).collect()))
            }
            Request::WriteMultipleRegisters(start, words) => {
                Ok(Response::WriteMultipleRegisters(start, words.len() as u16))
            }
            _ => Err(ExceptionCode::IllegalDataAddress),
        })
    }
}

#[tokio::test]
async fn an_independent_server_is_read_and_a_write_that_it_ignores_is_exit_6() {
    let (near, mut far) = tokio_serial::SerialStream::pair().unwrap();
    far.set_exclusive(false).unwrap();
    let port = far.name().unwrap();
    // Keeps the terminal open without the library's lock on it.
    let _open = rustix::fs::open(
        &port,
        rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY,
        rustix::fs::Mode::empty(),
    )
    .unwrap();
    drop(far);
    tokio::spawn(tokio_modbus::server::rtu::Server::new(near).serve_forever(Peer));
    let checks = move || {
        let run = |line: &str| Desk::new().run(&format!("-p {port} -f json {line}"));
        let record = run("-d kiltech read --all").exits(0).json().remove(0);
        assert_eq!(
            (
                record["values"]["leaving_chilled_water"].as_f64(),
                record["values"]["speed_6"].as_u64()
            ),
            (Some(10.0), Some(320))
        );
        run("raw read coil 0 4").exits(0).says("[true,false,false,true]");
        run("raw read holding 98 2").exits(5);
        run("-d kiltech write capacity_limit=50").exits(6).says("holds 40 %");
    };
    tokio::task::spawn_blocking(checks).await.unwrap();
}

#[test]
fn every_fault_of_the_simulated_line_gives_the_same_values() {
    let settings = |fault: &str| {
        let desk = Desk::new();
        let (_simulator, port) = desk.simulate(&format!("-d ascon-y39 {fault}"));
        let read = desk.run(&format!(
            "-p {port} -d ascon-y39 read defrost fan --timeout 300ms --retries 5 -f json"
        ));
        read.exits(0).json().remove(0)["values"].take()
    };
    let clean = settings("");
    assert_eq!(clean["defrost_interval"], "6:00");
    for fault in ["echo", "usb-bursts", "noise", "corrupt", "stranger", "late"] {
        assert_eq!(settings(&format!("--fault {fault}")), clean, "{fault}");
    }
}

#[test]
fn a_port_that_is_missing_busy_or_no_port_is_exit_3() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d kiltech");
    let read =
        |port: &str, flags: &str| desk.run(&format!("-p {port} -d kiltech read mode {flags}"));
    read(&port, "--rs485 rts").exits(3).says("direction");
    read(&port, "--rs485 kernel").exits(3).says("direction");
    read(&port, "-b 19200 --timeout 30ms").exits(4).says("19200 8N1");
    let other_program = tokio_serial::new(&port, 9600).open().unwrap();
    read(&port, "").exits(3).says("busy").says(&format!("process {}", std::process::id()));
    drop(other_program);
    read(&port, "").exits(0);
    read("./absent", "").exits(3).says("does not exist");
    desk.put("plain", "");
    read("./plain", "").exits(3).says("not a terminal");
}

#[test]
fn a_poll_survives_an_unplugged_adapter_and_ends_cleanly_on_a_signal() {
    for signal in [Signal::INT, Signal::TERM] {
        let desk = Desk::new();
        let simulator = desk.simulate("-d kiltech --link adapter");
        let mut poll = desk.start("-p ./adapter -d kiltech poll mode --interval 50ms -f json");
        poll.record(false);
        drop(simulator);
        std::fs::remove_file(desk.path().join("adapter")).unwrap();
        assert_eq!(poll.record(true)["values"], serde_json::json!({}));
        let _returned = desk.simulate("-d kiltech --link adapter");
        poll.record(false);
        kill_process(Pid::from_child(&poll.child), signal).unwrap();
        poll.wait().exits(0).says("bad frames");
    }
}

#[test]
fn a_reply_that_one_command_gave_up_on_is_not_taken_by_the_next() {
    // The second command starts with another read, or with the very same one.
    for (points, expected) in [("Lt", ",-21.4,"), ("dP door_open SP", ",1,true,-20.0,")] {
        let desk = Desk::new();
        let (_simulator, port) = desk.simulate("-d ascon-y39 --fault late");
        desk.run(&format!("-p {port} -d ascon-y39 read dP --timeout 20ms --retries 0")).exits(4);
        desk.run(&format!("-p {port} -d ascon-y39 read {points} --timeout 2s -f csv"))
            .exits(0)
            .says(expected);
    }
}

#[test]
fn a_poll_sets_the_port_again_after_another_program_has() {
    use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d kiltech");
    let mut poll = desk.start(&format!("-p {port} -d kiltech poll mode --interval 300ms -f json"));
    poll.record(false);
    let flags = rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY;
    let other = rustix::fs::open(&port, flags, rustix::fs::Mode::empty()).unwrap();
    let mut modes = tcgetattr(&other).unwrap();
    modes.set_speed(115_200).unwrap();
    modes.local_modes |= LocalModes::ICANON;
    tcsetattr(&other, OptionalActions::Now, &modes).unwrap();
    for _ in 0..3 {
        poll.record(false);
    }
    kill_process(Pid::from_child(&poll.child), Signal::TERM).unwrap();
    poll.wait().exits(0).says("another program changed the port's settings");
}

#[test]
fn echo_and_flow_control_stay_off_and_the_other_modes_are_put_back() {
    use rustix::termios::{InputModes, LocalModes, tcgetattr};
    let (_screen, terminal) = crate::support::pseudo_terminal();
    let name = rustix::termios::ttyname(&terminal, Vec::new()).unwrap();
    let before = tcgetattr(&terminal).unwrap();
    assert!(before.local_modes.contains(LocalModes::ECHO | LocalModes::ICANON));
    Desk::new()
        .run(&format!("-p {} -b 1200 sniff --duration 10ms", name.to_str().unwrap()))
        .exits(0);
    let after = tcgetattr(&terminal).unwrap();
    assert_eq!(after.local_modes, before.local_modes - LocalModes::ECHO);
    assert_eq!(after.input_modes, before.input_modes - InputModes::IXON);
    assert_eq!(after.output_speed(), before.output_speed());
}
