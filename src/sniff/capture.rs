//! What `sniff` heard, as text: a header, then each chunk's time in seconds and its bytes.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;

use crate::error::{Error, ErrorKind, Result};
use crate::frame::LineSettings;
use crate::text::{file, hex};

const MAGIC: &str = "# rtuctl capture 1";

/// Writes each line at once, so that a capture survives the end of the process.
pub struct Recorder<'a> {
    path: &'a Path,
    file: File,
}

impl<'a> Recorder<'a> {
    pub fn create(path: &'a Path, began: Timestamp, line: LineSettings) -> Result<Self> {
        let file = File::create(path).map_err(|cause| file::cannot("write", path, &cause))?;
        let mut recorder = Self { path, file };
        recorder.write(&format!("{MAGIC} {began:.6} {line}\n"))?;
        Ok(recorder)
    }

    pub fn add(&mut self, at: Duration, bytes: &[u8]) -> Result<()> {
        self.write(&format!("{}.{:06} {}\n", at.as_secs(), at.subsec_micros(), hex::spaced(bytes)))
    }

    fn write(&mut self, line: &str) -> Result<()> {
        let written = self.file.write_all(line.as_bytes());
        written
            .map_err(|cause| file::cannot("write", self.path, &cause).with_kind(ErrorKind::Other))
    }
}

/// A capture whose header has been read.
pub struct Replay<'a> {
    path: &'a Path,
    pub began: Timestamp,
    pub line: LineSettings,
    rest: Box<dyn Iterator<Item = Result<String>> + 'a>,
}

impl<'a> Replay<'a> {
    pub fn open(path: &'a Path) -> Result<Self> {
        if super::pcap::is_named(path) {
            return Err(Error::invalid("--replay cannot read a pcap file")
                .with_help("open it in Wireshark. For --replay, save a capture under another name, such as line.txt."));
        }
        let unreadable = move |cause| file::cannot("read", path, &cause);
        let lines = file::lines(File::open(path).map_err(unreadable)?);
        Self::of(path, lines.map(move |line| line.map_err(unreadable)))
    }

    /// `path` is for messages.
    pub fn of(path: &'a Path, mut rest: impl Iterator<Item = Result<String>> + 'a) -> Result<Self> {
        let header = rest.next().transpose()?.unwrap_or_default();
        let (began, line) = parse_header(&header).map_err(|error| error.within(path.display()))?;
        Ok(Self { path, began, line, rest: Box::new(rest) })
    }

    pub fn chunks(self) -> impl Iterator<Item = Result<(Duration, Vec<u8>)>> + 'a {
        (2u64..).zip(self.rest).filter_map(move |(number, line)| {
            let placed = |error: Error| error.within(format!("{}:{number}", self.path.display()));
            line.and_then(|line| parse_chunk(&line).map_err(placed)).transpose()
        })
    }
}

/// When the capture began, and at which settings.
fn parse_header(line: &str) -> Result<(Timestamp, LineSettings)> {
    let parse = || {
        let mut words = line.trim().strip_prefix(MAGIC)?.strip_prefix(' ')?.split_whitespace();
        let (began, baud) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
        let (parity, stop_bits) = words.next()?.strip_prefix('8')?.split_at_checked(1)?;
        Some((
            began,
            LineSettings { baud, parity: parity.parse().ok()?, stop_bits: stop_bits.parse().ok()? },
        ))
    };
    parse().ok_or_else(|| {
        Error::invalid("this is not a capture of `rtuctl sniff --save`")
            .with_help("for plain lines of hex, use `rtuctl decode < FILE`.")
    })
}

/// `None` for an empty line or a comment.
fn parse_chunk(line: &str) -> Result<Option<(Duration, Vec<u8>)>> {
    let line = line.trim();
    if line.is_empty() || line.starts_with('#') {
        return Ok(None);
    }
    let (time, bytes) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let micros = time
        .parse::<f64>()
        .ok()
        .filter(|seconds| (0.0..1e9).contains(seconds))
        .map(|seconds| (seconds * 1e6).round() as u64);
    let micros =
        micros.ok_or_else(|| Error::invalid(format!("`{time}` is not a time in seconds")))?;
    Ok(Some((Duration::from_micros(micros), hex::parse(bytes)?))
        .filter(|(_, bytes)| !bytes.is_empty()))
}
