//! The right to write a recording: a lock beside it, which the system frees if the process dies.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::file::{beside, is_there};
use super::identity::Identity;
use crate::error::{Error, Result};
use crate::text::file::cannot;

/// Outlasts a reader's look at the lock.
const LOOK: Duration = Duration::from_millis(30);

struct Lock {
    file: File,
    path: PathBuf,
    identity: Option<Identity>,
}

impl Lock {
    fn is_in_place(&self) -> bool {
        Identity::of(&self.path) == self.identity
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // One with contents is somebody else's file.
        if self.is_in_place() && self.file.metadata().is_ok_and(|found| found.len() == 0) {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}

pub struct Claim {
    /// Absolute, so that SQLite cannot take it for `:memory:` or a URI.
    pub path: PathBuf,
    /// `None` while the disk has no room for it.
    lock: Option<Lock>,
}

impl Claim {
    /// Fails for whatever waiting cannot mend, which a full disk is not.
    pub fn take(path: &Path) -> Result<Self> {
        is_there(path)?;
        create(path)?;
        let absolute = std::path::absolute(path).map_err(|cause| cannot("write", path, &cause))?;
        Ok(Self { path: absolute, lock: lock_for(path)? })
    }

    /// Takes the lock again if its file has gone.
    pub fn renew(&mut self) -> Result<()> {
        if !self.lock.as_ref().is_some_and(Lock::is_in_place) {
            self.lock = lock_for(&self.path)?;
        }
        Ok(())
    }

    /// False only if no recorder can be writing to `path`.
    pub fn may_be_held(path: &Path) -> bool {
        match File::open(beside(path, "-lock")) {
            Ok(lock) => lock.try_lock_shared().is_err(),
            Err(cause) => cause.kind() != io::ErrorKind::NotFound,
        }
    }
}

fn create(path: &Path) -> Result<Option<File>> {
    use io::ErrorKind::{QuotaExceeded, StorageFull};
    match File::options().create(true).read(true).append(true).open(path) {
        Err(cause) if matches!(cause.kind(), StorageFull | QuotaExceeded) => Ok(None),
        opened => opened.map(Some).map_err(|cause| cannot("write", path, &cause)),
    }
}

fn lock_for(recording: &Path) -> Result<Option<Lock>> {
    let path = beside(recording, "-lock");
    let Some(file) = create(&path)? else { return Ok(None) };
    let is_taken = || matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    if is_taken() {
        std::thread::sleep(LOOK);
        if is_taken() {
            return Err(Error::invalid(format!("another rtuctl is recording to {}", recording.display()))
                .with_help("give this one a file of its own, or record all the devices with one `poll --site`."));
        }
    }
    Ok(Some(Lock { file, identity: Identity::of(&path), path }))
}
