//! What kind of file lies at a path, so that no command replaces one of another kind.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::encoding::decode;
use crate::error::{Error, Result};

/// Enough to get past the comments and lists that a file may begin with.
const LOOKED_AT: u64 = 256 * 1024;
const PCAP_MARKS: [[u8; 4]; 2] = [[0xD4, 0xC3, 0xB2, 0xA1], [0xA1, 0xB2, 0xC3, 0xD4]];
const OTHER_ENDINGS: [&str; 10] =
    ["pdf", "doc", "docx", "odt", "rtf", "xls", "xlsx", "png", "jpg", "jpeg"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Backup,
    Profile,
    Site,
    Capture,
    Pcap,
    Page,
    Plot,
}

impl Kind {
    fn noun(self) -> &'static str {
        match self {
            Self::Backup => "a backup",
            Self::Profile => "a profile",
            Self::Site => "a site file",
            Self::Capture => "a capture",
            Self::Pcap => "a pcap file",
            Self::Page => "an HTML page",
            Self::Plot => "an SVG image",
        }
    }

    fn endings(self) -> &'static [&'static str] {
        match self {
            Self::Backup | Self::Profile | Self::Site => &["toml"],
            Self::Capture => &[],
            Self::Pcap => &["pcap"],
            Self::Page => &["html", "htm"],
            Self::Plot => &["svg"],
        }
    }

    fn of(text: &str) -> Option<Self> {
        let text = text.trim_start().to_lowercase();
        if text.starts_with("# rtuctl capture") {
            return Some(Self::Capture);
        }
        if let Some(element) = first_element(&text) {
            let tags = [
                ("!doctype html", Self::Page),
                ("html", Self::Page),
                ("!doctype svg", Self::Plot),
                ("svg", Self::Plot),
            ];
            return tags
                .into_iter()
                .find(|(tag, _)| element.starts_with(tag))
                .map(|(_, kind)| kind);
        }
        let bare = |line: &str| line.split('#').next().unwrap_or_default().replace([' ', '\t'], "");
        let has = |start: &str| text.lines().any(|line| bare(line).starts_with(start));
        let marks = [
            (["[[bus]]", "port="], Self::Site),
            (["[settings]", "profile="], Self::Backup),
            (["[[point]]", "format="], Self::Profile),
        ];
        // One with a typo in it still has the other mark.
        let broken = || {
            let by_heading = marks.iter().find(|([heading, _], _)| has(heading));
            let by_key = || marks.iter().find(|([_, key], _)| has(key));
            by_heading.or_else(by_key).filter(|_| text.parse::<toml::Table>().is_err())
        };
        let whole = marks.iter().find(|(marks, _)| marks.iter().all(|mark| has(mark)));
        whole.or_else(broken).map(|(_, kind)| *kind)
    }

    /// Refuses a name that promises another format.
    pub fn check_name(self, path: &Path) -> Result<()> {
        let ending = path.extension().unwrap_or_default();
        let other = OTHER_ENDINGS.iter().find(|other| ending.eq_ignore_ascii_case(other));
        let (Some(other), Self::Page | Self::Plot, [own, ..]) = (other, self, self.endings())
        else {
            return Ok(());
        };
        Err(Error::invalid(format!(
            "this is {}, which no program would open as .{other}",
            self.noun()
        ))
        .with_help(format!(
            "save it as {}. For a PDF, open that in a browser, choose Print, and save it as PDF.",
            path.with_extension(own).display()
        )))
    }

    /// Refuses a file that holds something else. Text that shows no kind is judged by its name,
    /// unless it is TOML that belongs to another program.
    pub fn check_replaceable(self, path: &Path) -> Result<()> {
        if !path.is_file() {
            return Ok(());
        }
        let mut start = Vec::new();
        let read = File::open(path).and_then(|file| file.take(LOOKED_AT).read_to_end(&mut start));
        let cut_short = start.len() as u64 == LOOKED_AT && !start.contains(&0);
        let text = decode(&start).ok().filter(|_| read.is_ok());
        let text = text.or_else(|| cut_short.then(|| String::from_utf8_lossy(&start).into_owned()));
        let is_pcap = PCAP_MARKS.iter().any(|mark| start.starts_with(mark));
        let found = if is_pcap { Some(Self::Pcap) } else { text.as_deref().and_then(Self::of) };
        let ending = path.extension().unwrap_or_default();
        let named_so = self.endings().iter().any(|own| ending.eq_ignore_ascii_case(own));
        let is_placeholder = |text: &str| {
            text.trim().is_empty()
                || named_so && found.is_none() && text.parse::<toml::Table>().is_err()
        };
        if found == Some(self) || text.as_deref().is_some_and(is_placeholder) {
            return Ok(());
        }
        let what = found.map_or("another kind of file", Self::noun);
        Err(Error::invalid(format!("{} is {what}, not {}", path.display(), self.noun()))
            .with_help("it is left as it is. Choose another name, or delete it first."))
    }
}

/// What follows the `<` that a document opens with, past any declaration and comments.
fn first_element(mut text: &str) -> Option<&str> {
    while let Some((_, end)) =
        [("<?", "?>"), ("<!--", "-->")].into_iter().find(|(start, _)| text.starts_with(start))
    {
        text = text.split_once(end)?.1.trim_start();
    }
    text.strip_prefix('<')
}
