use crate::support::Desk;

#[test]
fn both_kinds_of_gateway_read_write_and_speak_vendor_functions() {
    for scheme in ["tcp", "rtu-tcp"] {
        let desk = Desk::new();
        let (_simulator, port) = desk.simulate(&format!("--instant --listen {scheme}://:0"));
        assert!(port.starts_with(&format!("{scheme}://127.0.0.1:")), "{port}");
        let run = |line: &str| desk.run(&format!("-p {port} {line}"));
        run("-d easystart faults --last 1").exits(0).says("current too high");
        run("-d ascon-y39 -a 2 write SP=-7.5").exits(0);
        run("-a 2 raw read holding 0x2803 --type i16").exits(0).says("-75");
        run("raw send 08 00 00 12 34").exits(0).says("reply  01 08 00 00 12 34");
        run("raw read holding 99").exits(5);
        run("-d kiltech -a 9 --timeout 50ms read").exits(4);
    }
}

#[test]
fn a_poll_outlives_its_gateway() {
    for scheme in ["tcp", "rtu-tcp"] {
        let desk = Desk::new();
        let (simulator, port) =
            desk.simulate(&format!("-d kiltech --instant --listen {scheme}://:0"));
        let mut poll =
            desk.start(&format!("-p {port} -d kiltech poll mode --interval 50ms -f json"));
        poll.record(false);
        drop(simulator);
        assert_eq!(poll.record(true)["error"]["kind"], "port");
        let _returned =
            desk.simulate(&format!("-d kiltech --instant --set mode=heat --listen {port}"));
        assert_eq!(poll.record(false)["values"]["mode"], "heat");
    }
}

/// A server on loopback that answers each request with what `reply` makes of its transaction id.
fn server(reply: fn([u8; 2]) -> Vec<u8>) -> String {
    use std::io::{Read, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("tcp://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let mut request = [0; 12];
            while client.read_exact(&mut request).is_ok() {
                let _ = client.write_all(&reply([request[0], request[1]]));
            }
        }
    });
    port
}

#[test]
fn a_wrong_length_is_forgiven_and_a_wrong_transaction_is_named_and_traced() {
    let read = |port: String, flags| {
        Desk::new()
            .run(&format!("-p {port} -a 0 --timeout 200ms raw read holding 0 -f json {flags}"))
    };
    read(server(|id| [&id[..], &[0, 0, 0, 3, 0, 3, 2, 0, 7]].concat()), "").exits(0).says("[7]");
    read(server(|id| [&id[..], &[0, 0, 0, 9, 0, 3, 2, 0, 7]].concat()), "").exits(0).says("[7]");
    read(server(|_| vec![0x7F, 0x7F, 0, 0, 0, 5, 0, 3, 2, 0, 7]), "--trace --retries 0")
        .exits(4)
        .says("transaction 0x7F7F")
        .says("< 7F 7F 00 00 00 05 00 03 02 00 07");
}

#[test]
fn rust_log_shows_the_layers_on_stderr() {
    let desk = Desk::new();
    let mut command = desk.command("-p demo -a 9 --timeout 20ms raw read holding 0");
    command.env("RUST_LOG", "rtuctl=debug");
    let ran =
        crate::support::finish(command, b"").exits(4).says("rtuctl::transport").says("rtuctl::bus");
    assert!(ran.stdout.is_empty() && ran.stderr.contains("DEBUG read{address=9"), "{}", ran.stderr);
}

#[test]
fn scan_does_not_blame_the_wiring_for_a_header() {
    let port = server(|id| [&id[..], &[0, 1, 0, 5, 1, 3, 2, 0, 7]].concat());
    let scan = Desk::new().run(&format!("-p {port} --timeout 100ms scan --addresses 1"));
    scan.exits(4).says("00 01 00 05 01 03 02 00 07").says("the wiring is right");
}

/// After which `one_seat` closes a connection.
const IDLE_LIMIT: std::time::Duration = std::time::Duration::from_millis(400);

/// Modbus TCP, for one client at a time. It goes on counting a client for `lingers` after its end.
fn one_seat(hangs_up: bool, lingers: std::time::Duration) -> String {
    use std::io::{Read, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("tcp://{}", listener.local_addr().unwrap());
    let serve = move |mut client: std::net::TcpStream| {
        let mut request = [0; 12];
        client.set_read_timeout(Some(IDLE_LIMIT)).unwrap();
        while client.read_exact(&mut request).is_ok() {
            let data = [request[0], request[1], 0, 0, 0, 5, request[6], 3, 2, 0, 7];
            let _ = client.write_all(if request[7] == 6 { &request } else { &data });
            if hangs_up {
                break;
            }
        }
        drop(client);
        std::thread::sleep(lingers);
    };
    std::thread::spawn(move || {
        let mut seated: Option<std::thread::JoinHandle<()>> = None;
        for client in listener.incoming().flatten() {
            if seated.as_ref().is_none_or(|seated| seated.is_finished()) {
                seated = Some(std::thread::spawn(move || serve(client)));
            }
        }
    });
    port
}

#[test]
fn a_poll_gets_back_the_one_seat_that_it_lost_while_idle() {
    let (desk, port) = (Desk::new(), one_seat(false, std::time::Duration::ZERO));
    let poll = |flags: &str| desk.start(&format!("-p {port} raw read holding 0 -f json {flags}"));
    let mut slow = poll("--interval 2s");
    slow.record(false);
    std::thread::sleep(IDLE_LIMIT * 2);
    let mut busy = poll("-a 2 --interval 50ms");
    busy.record(false);
    let next: serde_json::Value = serde_json::from_str(&slow.line()).unwrap();
    assert_eq!(next["values"][0], 7, "{next}");
}

#[test]
fn a_server_with_one_seat_is_shared_and_takes_a_write() {
    let (desk, ms) = (Desk::new(), std::time::Duration::from_millis);
    let port = one_seat(false, ms(900));
    let mut poll = desk.start(&format!("-p {port} raw read holding 0 --interval 100ms -f json"));
    poll.record(false);
    for unit in [1, 2] {
        desk.run(&format!("-p {port} -a {unit} raw read holding 0 -f json")).exits(0).says("[7]");
        poll.record(false);
    }
    let port = one_seat(true, ms(20));
    desk.run(&format!("-p {port} raw write holding 0 8")).exits(0).says("acknowledged");
}
