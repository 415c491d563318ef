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
