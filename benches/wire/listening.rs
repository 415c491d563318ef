//! Listening to a line at 115200 baud whose master never rests.

use std::fs::File;
use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::line::pseudo_terminal;
use crate::measure::{peak_resident_mib, processor_seconds, show};

const CHARACTER: Duration = Duration::from_nanos(86_806);
/// The least that the standard allows between frames at this rate.
const SILENCE: Duration = Duration::from_micros(1750);
const TIME: Duration = Duration::from_secs(30);

fn sealed(body: &[u8]) -> Vec<u8> {
    [body, &crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(body).to_le_bytes()].concat()
}

/// `command` must end with a line on stderr that has the number of requests before `word`.
fn listen(command: &str, word: &str, frames_in_one: usize) -> io::Result<String> {
    let (near, port, _far) = pseudo_terminal()?;
    let mut listener = Command::new(env!("CARGO_BIN_EXE_rtuctl"));
    listener.args(format!("-p {port} -b 115200 -d kiltech -a 1 {command}").split(' '));
    let listener = listener.stdout(Stdio::null()).stderr(Stdio::piped()).spawn()?;
    sleep(Duration::from_millis(500));
    let frames = [sealed(&[1, 3, 0, 0, 0, 26]), sealed(&[&[1, 3, 52], &[0; 52][..]].concat())];
    let (mut near, began, mut sent, mut early_mib) = (File::from(near), Instant::now(), 0, None);
    let (mut due, before) = (began, processor_seconds(&listener)?);
    while began.elapsed() < TIME {
        for frame in &frames {
            // About a millisecond's worth at a time, as a quick adapter hands it over.
            for piece in frame.chunks(12) {
                due += CHARACTER * piece.len() as u32;
                sleep(due.saturating_duration_since(Instant::now()));
                near.write_all(piece)?;
            }
            (due, sent) = (due + SILENCE, sent + 1);
        }
        if early_mib.is_none() && began.elapsed() > TIME / 6 {
            early_mib = Some(peak_resident_mib(&listener)?);
        }
    }
    let share = (processor_seconds(&listener)? - before) / began.elapsed().as_secs_f64() * 100.0;
    let (early_mib, mib) = (early_mib.unwrap_or(f64::NAN), peak_resident_mib(&listener)?);
    sleep(Duration::from_millis(300));
    kill_process(Pid::from_child(&listener), Signal::INT)?;
    let said = String::from_utf8_lossy(&listener.wait_with_output()?.stderr).into_owned();
    let count = said
        .lines()
        .last()
        .and_then(|line| line.split(word).next()?.split_whitespace().last()?.parse::<usize>().ok());
    let heard = count.ok_or_else(|| io::Error::other(said))? * frames_in_one;
    Ok(format!(
        "{heard} of {sent} frames, {share:.1} % of a core, {early_mib:.1} MiB after 5 s and {mib:.1} after 30 s"
    ))
}

pub fn saturated() -> io::Result<()> {
    show("poll --listen-only", listen("poll --listen-only -f json", " requests", 2));
    show("sniff --summary", listen("sniff --summary", " frames", 1));
    show("sniff, every value named", listen("sniff -f json", " frames", 1));
    Ok(())
}
