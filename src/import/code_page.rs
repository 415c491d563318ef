//! Lists that a spreadsheet has saved in the code page of its country.
//!
//! A wrong guess spoils names, not numbers, so one is made here and for no other kind of file.

use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

use crate::error::Result;
use crate::text::file;

/// The text, and the name of its encoding if that is a guess.
pub fn read(path: &Path) -> Result<(String, Option<&'static str>)> {
    let bytes = file::read_bytes(path)?;
    file::text_of(path, &bytes).map(|text| (text, None)).or_else(|error| guess(&bytes).ok_or(error))
}

fn guess(bytes: &[u8]) -> Option<(String, Option<&'static str>)> {
    let lines = bytes.split(|byte| *byte == b'\n').filter(|line| !line.is_ascii());
    let mostly_utf8 =
        2 * lines.clone().filter(|line| str::from_utf8(line).is_ok()).count() >= lines.count();
    if mostly_utf8 || bytes.contains(&0) {
        return None;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes)?;
    Some((text.replace("\r\n", "\n").replace('\r', "\n"), Some(encoding.name())))
}
