//! What `sniff` heard, as text: a header, then each chunk's time in seconds and its bytes.

use std::time::Duration;

use jiff::Timestamp;

use crate::error::{Error, Result};
use crate::text::hex;
use crate::transport::LineSettings;

const MAGIC: &str = "# rtuctl capture 1";

pub fn header(began: Timestamp, line: LineSettings) -> String {
    format!("{MAGIC} {began:.6} {line}\n")
}

pub fn chunk(at: Duration, bytes: &[u8]) -> String {
    format!("{}.{:06} {}\n", at.as_secs(), at.subsec_micros(), hex::spaced(bytes))
}

/// When the capture began, and at which settings.
pub fn parse_header(line: &str) -> Result<(Timestamp, LineSettings)> {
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
pub fn parse_chunk(line: &str) -> Result<Option<(Duration, Vec<u8>)>> {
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
