//! The part of a recording that the flags ask for.

use std::path::Path;

use super::session::Session;
use crate::catalog;
use crate::error::{Error, Result};
use crate::record::{Archive, Window, demo};
use crate::text::moment::Moment;

#[derive(clap::Args)]
#[group(id = "part")]
pub struct Part {
    /// From this long ago, such as 12h or 7d, or from a local "2026-03-01 22:00"
    #[arg(long, value_name = "WHEN")]
    since: Option<Moment>,
    /// Up to this time; a bare date includes its day
    #[arg(long, value_name = "WHEN")]
    until: Option<Moment>,
    /// One calendar month, such as 2026-11
    #[arg(long, value_name = "YYYY-MM", value_parser = Moment::month, conflicts_with_all = ["since", "until"])]
    month: Option<Moment>,
}

impl Part {
    pub fn open(&self, file: &Path, session: &Session) -> Result<Archive> {
        let (since, until) = (
            self.since.or(self.month).map(|since| since.start),
            self.until.or(self.month).map(|until| until.end),
        );
        if since.zip(until).is_some_and(|(since, until)| since >= until) {
            return Err(Error::invalid("--since is not before --until"));
        }
        let mut archive =
            if file == Path::new(demo::NAME) { demo::play()? } else { Archive::open(file)? };
        let [since, until] = [since, until].map(|time| time.map(jiff::Timestamp::as_millisecond));
        archive.window = Window { since, until };
        // The recording stands alone, so the profile need not be at hand.
        let named = |name: &String| {
            catalog::find(name, Path::new("")).map_or(name.clone(), |profile| profile.name.clone())
        };
        let addresses = session.flags.address.as_ref().map(|list| &list.0[..]).unwrap_or_default();
        archive.narrow(
            &session.flags.name,
            addresses,
            session.flags.device.as_ref().map(named).as_deref(),
        )?;
        if archive.sources.iter().any(|source| source.last_seen > archive.now + 60_000) {
            super::console::warn(
                "the recording ends after the present time, so this clock or the recorder's is wrong",
            );
        }
        Ok(archive)
    }
}
