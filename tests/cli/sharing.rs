//! Several commands, and other programs, on one line.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::process::CommandExt;

use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};
use rustix::termios::{Action, tcflow};

use crate::support::{Desk, Running, pseudo_terminal};

#[test]
fn commands_take_turns_with_a_poll_that_never_rests_under_any_name_of_the_port() {
    let desk = Desk::new();
    let (_on_a_terminal, terminal) = desk.simulate("-d kiltech --steady --link adapter");
    let (_on_a_socket, converter) = desk.simulate("-d kiltech --steady --listen rtu-tcp://:0");
    let by_name = converter.replace("127.0.0.1", "localhost");
    let (_behind_a_gateway, gateway) = desk.simulate("-d kiltech --steady --listen tcp://:0");
    let named = gateway.replace("127.0.0.1", "localhost");
    for (port, other_name) in [(terminal, "./adapter"), (converter, &by_name), (gateway, &named)] {
        let mut poll =
            desk.start(&format!("-p {port} -d kiltech poll capacity_limit --interval 0s -f json"));
        poll.record(false);
        let run =
            |line: &str| desk.run(&format!("-p {other_name} -d kiltech -f csv {line}")).exits(0);
        std::thread::scope(|scope| {
            for (line, value) in
                [("read mode", ",cool,"), ("read power_limit", ",400.0,")].repeat(3)
            {
                scope.spawn(move || run(line).says(value));
            }
        });
        run("write capacity_limit=80");
        let records =
            std::iter::repeat_with(|| poll.line()).take_while(|record| !record.contains(":80}"));
        assert!(records.into_iter().all(|record| record.contains(":100}")));
    }
}

#[test]
fn a_wait_that_runs_out_names_the_holder_and_a_killed_one_frees_the_line() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d kiltech");
    let sniff = desk.start(&format!("-p {port} sniff --save heard.txt"));
    while !desk.path().join("heard.txt").exists() {
        std::thread::yield_now();
    }
    let read = || desk.run(&format!("-p {port} -d kiltech read mode --wait 300ms"));
    read().exits(3).says(&format!("`rtuctl sniff` (process {})", sniff.child.id()));
    drop(sniff);
    read().exits(0);
}

#[test]
fn a_read_that_a_signal_cut_off_does_not_answer_the_next_command() {
    for signal in [Signal::TERM, Signal::KILL] {
        let desk = Desk::new();
        let (_simulator, port) = desk.simulate("-d ascon-y39 --fault late");
        let mut first = desk.start(&format!("-p {port} -d ascon-y39 read dP --trace"));
        first.child.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(50));
        kill_process(Pid::from_child(&first.child), signal).unwrap();
        desk.run(&format!("-p {port} -d ascon-y39 read Lt -f csv")).exits(0).says(",-21.4,");
    }
}

#[test]
fn a_command_whose_terminal_has_stalled_does_not_keep_the_line() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d kiltech --steady");
    for line in
        ["watch", "scan", "poll mode --trace", "read --all --trace", "serve --listen tcp://:0"]
    {
        let (mut screen, terminal) = pseudo_terminal();
        let stream = || terminal.try_clone().unwrap();
        let mut command = desk.command(&format!("-p {port} -d kiltech {line}"));
        command.env("TERM", "xterm").env("RUST_LOG", "rtuctl::transport=debug");
        let _stalled = Running::start(command.stdin(stream()).stdout(stream()).stderr(stream()));
        // It logs the opening of the port once it has the line.
        screen.read_exact(&mut [0]).unwrap();
        tcflow(&terminal, Action::OOff).unwrap();
        for _ in 0..3 {
            std::thread::sleep(std::time::Duration::from_millis(150));
            desk.run(&format!("-p {port} -d kiltech read mode --wait 10s")).exits(0).says("cool");
        }
    }
}

#[test]
fn watch_ends_well_when_its_terminal_closes() {
    let (desk, (mut screen, terminal)) = (Desk::new(), pseudo_terminal());
    let stream = || terminal.try_clone().unwrap();
    let mut command = desk.command("-p demo -d kiltech watch");
    let mut watch = Running::start(command.stdin(stream()).stdout(stream()).stderr(stream()));
    screen.read_exact(&mut [0; 200]).unwrap();
    drop(screen);
    assert_eq!(watch.child.wait().unwrap().code(), Some(0));
}

/// In a process group of its own, as a shell starts it.
fn start_as_job(desk: &Desk, line: &str) -> Running {
    // If the tests began with Ctrl-Z ignored, the job would inherit that. It inherits no handler.
    let always = std::sync::Arc::new(true.into());
    signal_hook::flag::register_conditional_default(Signal::TSTP.as_raw(), always).unwrap();
    Running::start(desk.command(line).process_group(0))
}

/// Presses Ctrl-Z, and waits until the job has stopped.
fn suspend(job: &Running) {
    let process = Pid::from_child(&job.child);
    kill_process(process, Signal::TSTP).unwrap();
    assert!(waitpid(Some(process), WaitOptions::UNTRACED).unwrap().unwrap().1.stopped());
}

#[test]
fn a_poll_gives_up_the_line_before_it_is_suspended_and_goes_on_afterwards() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d kiltech --steady");
    let line = format!("-p {port} -d kiltech poll capacity_limit --interval 0s -f json");
    let mut poll = start_as_job(&desk, &line);
    for limit in [80, 90] {
        poll.record(false);
        suspend(&poll);
        desk.run(&format!("-p {port} -d kiltech write capacity_limit={limit} --wait 1s")).exits(0);
        kill_process(Pid::from_child(&poll.child), Signal::CONT).unwrap();
        while poll.record(false)["values"]["capacity_limit"] != limit {}
    }
}

#[test]
fn one_signal_ends_a_poll_whose_terminal_has_stalled() {
    let (desk, (mut screen, terminal)) = (Desk::new(), pseudo_terminal());
    let mut command = desk.command("-p demo -d kiltech poll mode --trace --interval 50ms");
    let child = command.stderr(terminal.try_clone().unwrap()).spawn().unwrap();
    let mut poll = Running { child, lines: None };
    screen.read_exact(&mut [0]).unwrap();
    tcflow(&terminal, Action::OOff).unwrap();
    kill_process(Pid::from_child(&poll.child), Signal::TERM).unwrap();
    assert!(poll.child.wait().unwrap().success());
}

fn ask(client: &mut TcpStream, pdu: &[u8]) -> Option<Vec<u8>> {
    send(client, pdu).and_then(|()| receive(client))
}

fn send(client: &mut TcpStream, pdu: &[u8]) -> Option<()> {
    client.write_all(&[&[0x12, 0x34, 0, 0, 0, pdu.len() as u8 + 1, 1], pdu].concat()).ok()
}

fn receive(client: &mut TcpStream) -> Option<Vec<u8>> {
    let mut header = [0; 7];
    client.read_exact(&mut header).ok()?;
    assert_eq!((&header[..5], header[6]), (&[0x12, 0x34, 0, 0, 0][..], 1));
    let mut reply = vec![0; usize::from(header[5]) - 1];
    client.read_exact(&mut reply).ok().map(|()| reply)
}

#[test]
fn serve_gives_up_a_stale_write_at_once() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("--instant --listen tcp://:0");
    let mut serve =
        desk.start(&format!("-p {port} serve --listen tcp://:0 --allow-writes --wait 20s"));
    let mut client = TcpStream::connect(serve.line().replace("tcp://", "")).unwrap();
    let mut poll = desk.start(&format!("-p {port} -d ascon-y39 -a 2 poll --interval 1h -f json"));
    poll.record(false);
    kill_process(Pid::from_child(&poll.child), Signal::STOP).unwrap();
    assert_eq!(ask(&mut client, &[6, 0, 4, 0, 80]), Some(vec![0x86, 6]));
}

#[test]
fn serve_outlives_bad_clients_and_refuses_those_past_its_limit() {
    let mut serve = Desk::new().start("-p demo -d kiltech serve --listen tcp://:0 --allow-writes");
    let address = serve.line().replace("tcp://", "");
    let connect = || TcpStream::connect(&address).unwrap();
    let (mut good, mut stalled, mut garbled) = (connect(), connect(), connect());
    stalled.write_all(&[0, 1, 0]).unwrap();
    garbled.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert_eq!(garbled.read(&mut [0]).unwrap_or(0), 0);
    // The library's own decoder panics on the first, and the second is as long as a request can be.
    assert_eq!(ask(&mut good, &[15, 0, 0, 0, 99, 1, 0]), Some(vec![0x8F, 1]));
    assert_eq!(ask(&mut good, &[100; 253]), Some(vec![0xE4, 1]));
    let mut others: Vec<TcpStream> = (0..70).map(|_| connect()).collect();
    let served = others.iter_mut().filter_map(|client| ask(client, &[3, 0, 4, 0, 1]));
    assert_eq!(served.collect::<Vec<_>>(), vec![vec![3, 2, 0, 100]; 62]);
}

#[test]
fn serve_sends_no_write_that_went_stale_behind_another_request() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d kiltech --steady");
    let mut serve =
        desk.start(&format!("-p {port} -d kiltech serve --listen tcp://:0 --allow-writes"));
    let address = serve.line().replace("tcp://", "");
    let sniff = desk.start(&format!("-p {port} sniff --save heard.txt"));
    while !desk.path().join("heard.txt").exists() {
        std::thread::yield_now();
    }
    let (read, write) = ([3, 0, 4, 0, 1], [16, 0, 4, 0, 1, 2, 0, 80]);
    let mut clients = [0, 1].map(|_| TcpStream::connect(&address).unwrap());
    for (client, pdu) in [(0, &read[..]), (0, &write), (0, &write), (1, &write)] {
        send(&mut clients[client], pdu).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    std::thread::sleep(std::time::Duration::from_millis(2500));
    drop(sniff);
    let replies = [0, 0, 0, 1].map(|client| receive(&mut clients[client]).unwrap());
    assert_eq!(replies, [&[3, 2, 0, 100][..], &[0x90, 6], &[0x90, 6], &[0x90, 6]]);
    assert_eq!(ask(&mut clients[1], &read).unwrap(), [3, 2, 0, 100]);
    assert_eq!(ask(&mut clients[1], &write).unwrap(), write[..5]);
}

#[test]
fn set_comms_works_through_serve_and_a_forbidden_write_names_its_flag() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d easystart");
    let line = format!("-p {port} -d easystart -a 1 --timeout 200ms serve --listen tcp://:0");
    let move_through = |serve: &mut Running| {
        desk.run(&format!(
            "-p {} -d easystart set-comms --new-address 9 --yes",
            serve.line().trim()
        ))
    };
    let mut strict = desk.start(&line);
    let send = format!("-p {} raw send 06 00 00 00 01", strict.line().trim());
    desk.run(&send).exits(5).says("--allow-writes");
    kill_process(Pid::from_child(&strict.child), Signal::TERM).unwrap();
    strict.wait().exits(0).says("--allow-writes passes it on").says("mean reply");
    move_through(&mut desk.start(&format!("{line} --allow-writes"))).exits(0).says("-a 9");
}
