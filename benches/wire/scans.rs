//! How long a scan takes.

use std::io::{self, BufRead, BufReader};
use std::process::Stdio;
use std::time::Instant;

use crate::devices::{Device, Kind};
use crate::line::Line;
use crate::measure::{show, start, stop};

pub fn scan() -> io::Result<()> {
    let factory = vec![
        Device::new(Kind::EasyStart, 1),
        Device::new(Kind::Ascon, 1),
        Device::new(Kind::Pump, 0xAA),
    ];
    let rare = vec![Device { baud: 1200, parity: 'O', ..Device::new(Kind::EasyStart, 4) }];
    for (name, devices, flags, to_the_end) in [
        ("three factory-set devices", factory, "", false),
        (
            "255 addresses, with a pump of 50 ms",
            vec![Device::new(Kind::Pump, 0xB7)],
            "-b 9600 --parity none",
            true,
        ),
        ("EasyStart at 1200 8O1, address 4", rare.clone(), "", false),
        ("the same with -d easystart", rare, "-d easystart", false),
        (
            "address 247 at 14400 8O1, the last setting",
            vec![Device { baud: 14400, parity: 'O', ..Device::new(Kind::Kiltech, 247) }],
            "",
            false,
        ),
        (
            "address 255 at 19200 8E1",
            vec![Device { baud: 19200, parity: 'E', ..Device::new(Kind::Kiltech, 255) }],
            "",
            false,
        ),
    ] {
        time(name, devices, flags, to_the_end)?;
    }
    Ok(())
}

/// It takes minutes, so it runs only when it is named.
pub fn full() -> io::Result<()> {
    time("nothing narrowed, with a pump at 0xB7", vec![Device::new(Kind::Pump, 0xB7)], "", true)
}

fn time(name: &str, devices: Vec<Device>, flags: &str, to_the_end: bool) -> io::Result<()> {
    let (wanted, line, started) = (devices.len(), Line::new(devices, true)?, Instant::now());
    let mut scan = start(&format!("rtuctl -p {} scan -f json {flags}", line.port), Stdio::piped())?;
    let finds = BufReader::new(scan.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?)
        .lines()
        .map_while(Result::ok);
    let named = finds
        .take(if to_the_end { usize::MAX } else { wanted })
        .filter(|find| !find.contains("\"profile\":null"))
        .count();
    show(name, Ok(format!("{:.1} s, {named} of {wanted} named", started.elapsed().as_secs_f64())));
    stop(scan)
}
