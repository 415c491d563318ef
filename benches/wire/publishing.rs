//! What `--mqtt` costs, with Mosquitto as the broker.

use std::io;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use crate::devices::{Device, Kind};
use crate::line::Line;
use crate::measure::{against_floor, peak_resident_mib, show, start, stop, timed};

pub fn mqtt() -> io::Result<()> {
    let port = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let broker = match start(&format!("/usr/sbin/mosquitto -p {port}"), Stdio::null()) {
        Ok(broker) => broker,
        Err(missing) => {
            show("Mosquitto", Err(missing));
            return Ok(());
        }
    };
    sleep(Duration::from_millis(500));
    let poll = format!(
        "rtuctl -d kiltech -b 38400 poll --all --interval 0s -f json --discovery --mqtt mqtt://127.0.0.1:{port}"
    );
    let chiller = Device { baud: 38400, ..Device::new(Kind::Kiltech, 1) };
    against_floor("Kiltech, rtuctl --mqtt", chiller, |line| {
        timed(&format!("{poll} --count 60 -p {}", line.port)).map(drop)
    });
    let line = Line::new(vec![chiller], true)?;
    let running = start(&format!("{poll} -p {}", line.port), Stdio::null())?;
    let memory_after_a_while = |when| {
        sleep(Duration::from_secs(15));
        show(when, peak_resident_mib(&running).map(|peak| format!("{peak:.1} MiB")));
    };
    memory_after_a_while("after 15 s");
    stop(broker)?;
    memory_after_a_while("after 15 s more, with the broker gone");
    stop(running)
}
