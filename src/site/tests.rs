use std::path::Path;

use super::*;
use crate::error::Result;
use crate::testing::ms;
use crate::text::Source;

fn site(devices: &str) -> Result<Vec<SiteBus>> {
    let text = format!("[[bus]]\nport = \"/dev/none\"\ntimeout = \"2s\"\n{devices}");
    file::parse(&Source::new("site.toml", text), Path::new(""), &Flags::default())
}

fn entry(name: &str, profile: &str, more: &str) -> String {
    format!("[[bus.device]]\nname = \"{name}\"\nprofile = \"{profile}\"\n{more}\n")
}

#[test]
fn a_device_takes_its_own_keys_then_its_bus_then_its_profile() {
    let devices = entry("a", "easystart", "timeout = \"1s\"\ninterval = \"5s\"")
        + &entry("b", "ascon-z31", "points = [\"Pr1\"]");
    let jobs = site(&devices).unwrap().remove(0).jobs;
    let facts =
        |job: &Job| (job.device.target.line.to_string(), job.device.target.timeout, job.interval);
    assert_eq!(facts(&jobs[0]), ("19200 8E1".into(), ms(1000), ms(5000)));
    assert_eq!(facts(&jobs[1]), ("9600 8N1".into(), ms(2000), ms(1000)));
}

#[test]
fn each_mistake_in_a_site_file_is_named_at_its_line() {
    let first = entry("a", "kiltech", "address = 1");
    for (second, line, words) in [
        (entry("a", "kiltech", "address = 2"), 9, "duplicate name"),
        (entry("b", "ascon-y39", "address = 1"), 11, "duplicate address 1"),
        (entry("b", "ascon-y39", "points = [\"Pr9\"]"), 11, "no point `Pr9`"),
        (entry("b", "ascon-y39", "intervall = \"1s\""), 11, "unknown key"),
        (entry("b", "ascon-y39", "address = 0"), 11, "1 to 255"),
        (entry("b", "askon-y39", ""), 10, "no profile"),
        (entry("b", "kiltech", "options = { units = \"si\" }"), 11, "not a choice"),
        ("[[bus]]\nport = \"/dev/none\"\n".into(), 9, "duplicate port"),
    ] {
        let said = site(&(first.clone() + &second)).err().unwrap().to_string();
        assert!(said.starts_with(&format!("site.toml:{line}:")) && said.contains(words), "{said}");
    }
}

#[test]
fn a_gateway_is_one_line_however_it_is_named() {
    let parse = |ports: &[&str], devices: &str, port: Option<&str>| {
        let bus = |(index, port)| {
            format!("[[bus]]\nport = '{port}'\n{}", devices.replace("NAME", &format!("d{index}")))
        };
        let flags = Flags { port: port.map(|port| port.parse().unwrap()), ..Flags::default() };
        file::parse(
            &Source::new("site.toml", ports.iter().enumerate().map(bus).collect::<String>()),
            Path::new(""),
            &flags,
        )
    };
    let buses = parse(
        &["tcp://127.0.0.1", "TCP://localhost:502", "tcp://127.0.0.1:503"],
        &entry("NAME", "kiltech", ""),
        None,
    )
    .unwrap();
    assert_eq!(buses.iter().map(|bus| bus.jobs.len()).collect::<Vec<_>>(), [2, 1]);
    let two_rates = entry("a", "kiltech", "") + &entry("b", "kiltech", "baud = 19200");
    assert!(
        parse(&["/dev/none"], &two_rates, None).is_ok()
            && parse(&["/dev/none"], &two_rates, Some("tcp://gateway")).is_err()
    );
}
