//! A line of 32 devices, of which a breaker takes every fourth.

use std::io::{self, BufRead, BufReader};
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::devices::{Device, Kind};
use crate::line::Line;
use crate::measure::{show, start, stop};
use crate::serving::client;

const DEAD: [u8; 8] = [4, 8, 12, 16, 20, 24, 28, 32];

fn devices() -> Vec<Device> {
    (1..=32).map(|address| Device::new(Kind::Plain, address)).collect()
}

/// The longest that a healthy device goes unread, in the 40 s after the others die.
fn longest_unread(command: &str) -> io::Result<String> {
    let line = Line::new(devices(), true)?;
    let poll = start(&command.replace("PORT", &line.port), Stdio::null())?;
    sleep(Duration::from_millis(4900));
    line.switch_off(&DEAD);
    sleep(Duration::from_secs(40));
    stop(poll)?;
    let healthy = (1..=32).filter(|address| !DEAD.contains(address));
    let longest = healthy.map(|address| line.longest_unread(address)).max().unwrap_or_default();
    Ok(format!("a healthy one is unread for {:.1} s at most", longest.as_secs_f64()))
}

/// A client for each unit reads one of two blocks every 2 s, and they are spread over that time.
fn served() -> io::Result<String> {
    let line = Line::new(devices(), true)?;
    line.switch_off(&DEAD);
    let mut gateway =
        start(&format!("rtuctl -p {} serve --listen tcp://:0", line.port), Stdio::piped())?;
    let mut url = String::new();
    BufReader::new(gateway.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?).read_line(&mut url)?;
    let (address, began) = (url.trim().trim_start_matches("tcp://"), Instant::now());
    let waits_of = |device: Device| -> io::Result<Vec<Duration>> {
        let wait = |round: u16| {
            let due = began
                + Duration::from_secs(2) * round.into()
                + Duration::from_millis(62) * device.address.into();
            sleep(due.saturating_duration_since(Instant::now()));
            let asked = Instant::now();
            client(address, device, std::iter::once(round % 2 * 10), 1).map(|_| asked.elapsed())
        };
        (0..25).map(wait).collect()
    };
    let waits: io::Result<Vec<_>> = std::thread::scope(|scope| {
        let clients = Vec::from_iter(
            devices().into_iter().map(|device| scope.spawn(move || waits_of(device))),
        );
        clients
            .into_iter()
            .map(|client| client.join().unwrap_or(Err(io::ErrorKind::Other.into())))
            .collect()
    });
    stop(gateway)?;
    let (dead, healthy): (Vec<_>, Vec<_>) =
        waits?.into_iter().zip(1..).partition(|(_, unit)| DEAD.contains(unit));
    let mut settled = Vec::from_iter(healthy.iter().flat_map(|(waits, _)| &waits[10..]));
    settled.sort();
    let slowest_refusal =
        dead.iter().flat_map(|(waits, _)| waits).max().copied().unwrap_or_default();
    Ok(format!(
        "a healthy unit's median wait is {:.3} s; a dead one is refused within {:.2} s",
        settled[settled.len() / 2].as_secs_f64(),
        slowest_refusal.as_secs_f64()
    ))
}

pub fn site() -> io::Result<()> {
    show(
        "poll, 8 of 32 die",
        longest_unread("rtuctl -p PORT -a 1-32 raw read holding 0 --interval 1s"),
    );
    show("mbpoll, 8 of 32 die", longest_unread("mbpoll -m rtu -a 1:32 -b 9600 -P none -l 11 PORT"));
    show("serve, 8 of 32 dead", served());
    Ok(())
}
