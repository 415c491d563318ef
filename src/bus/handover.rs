//! Unanswered reads, passed from one process to the next on the same port.
//!
//! A command that gives up may be followed at once by another, which would take the late reply for
//! its own. This is a precaution only, so any failure to read or write the note is ignored.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::frame::{Address, Layouts, Request};
use crate::text::{file, hex};
use crate::transport::Dialect;

/// After this long, a reply is taken to be lost.
pub const LIFETIME: Duration = Duration::from_secs(10);

pub struct OpenRead {
    pub dialect: Dialect,
    pub address: Address,
    pub request: Request,
    /// Since it timed out. It goes on growing from process to process, so the note cannot.
    pub age: Duration,
}

pub struct Handover(PathBuf);

impl Handover {
    /// `identity` tells this port from any other, and from an earlier one of its name.
    pub fn for_port(identity: &str) -> Option<Self> {
        let folder = dirs::runtime_dir().or_else(dirs::cache_dir)?.join("rtuctl");
        let name = identity.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        Some(Self(folder.join(format!("{name}.unanswered"))))
    }

    pub fn take(&self) -> Vec<OpenRead> {
        let Some(waited) = age_of(&self.0) else { return Vec::new() };
        let text = file::read(&self.0).unwrap_or_default();
        let _ = std::fs::remove_file(&self.0);
        let reads = text
            .lines()
            .filter_map(parse)
            .map(|read| OpenRead { age: read.age.saturating_add(waited), ..read });
        reads.filter(|read| read.age < LIFETIME).collect()
    }

    pub fn leave(&self, reads: &[OpenRead]) {
        let Some(folder) = self.0.parent().filter(|_| !reads.is_empty()) else { return };
        for old in folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()) {
            if old.extension() == self.0.extension()
                && age_of(&old).is_some_and(|age| age > LIFETIME)
            {
                let _ = std::fs::remove_file(old);
            }
        }
        let line = |OpenRead { dialect: (baud, parity), address, request, age }: &OpenRead| {
            format!(
                "{} {baud} {parity} {address} {}\n",
                age.as_millis(),
                hex::spaced(request.pdu())
            )
        };
        let _ = std::fs::create_dir_all(folder)
            .and_then(|()| std::fs::write(&self.0, reads.iter().map(line).collect::<String>()));
    }
}

fn age_of(path: &Path) -> Option<Duration> {
    Some(path.metadata().ok()?.modified().ok()?.elapsed().unwrap_or_default())
}

/// Only the standard reads have replies that do not say what they answer.
fn parse(line: &str) -> Option<OpenRead> {
    let mut words = line.splitn(5, ' ');
    let age = Duration::from_millis(words.next()?.parse().ok()?);
    let (baud, parity) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
    let (address, pdu) = (words.next()?.parse().ok()?, hex::parse(words.next()?).ok()?);
    let request = matches!(pdu[..], [1..=4, _, _, _, _])
        .then(|| Request::verbatim(pdu, &Layouts::default()))?;
    Some(OpenRead { dialect: (baud, parity), address, request, age })
}
