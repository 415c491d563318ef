//! Telling a file from another that took its name.

use std::path::Path;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity(u64);

impl Identity {
    /// `None` if there is no such file. It is not opened, since closing it would free SQLite's locks.
    pub fn of(path: &Path) -> Option<Self> {
        let found = path.metadata().ok();
        #[cfg(unix)]
        return found.map(|found| Self(std::os::unix::fs::MetadataExt::ino(&found)));
        // Windows lets nobody replace a database that is open.
        #[cfg(not(unix))]
        found.map(|_| Self(0))
    }
}
