//! When to write: a fault at once, values now and then, and as little as can be while nothing changes.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::claim::Claim;
use super::clock::{Tick, millis};
use super::file;
use super::identity::Identity;
use super::prune::Pruner;
use super::sighting::Sighting;
use super::store::Store;
use crate::error::{Error, Result};

/// Sightings that may wait for a slow disk. Any more are dropped, and show as time not recorded.
pub const BACKLOG: usize = 512;
/// Rows that may wait for a disk that is full. At half of that they are written, whatever `--flush` says.
const HEAVIEST_JOURNAL: usize = 20_000;
/// While nothing changes, only the time of the last sighting is written, and this often.
const HEARTBEAT: Duration = Duration::from_secs(60);
/// With a long `--flush`, values stay in the write-ahead log for this long, which halves the writing.
const CHECKPOINT_EVERY: Duration = Duration::from_secs(3600);
/// How often to look whether the file is still there, and to try a failed write again.
const CHECK_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy)]
pub struct Policy {
    /// How long values may wait for the disk.
    pub flush: Duration,
    pub keep: Option<Duration>,
}

pub struct Writer {
    /// `None` until the file could be opened. It is closed before the claim is given up.
    store: Option<Store>,
    /// Of the file that the store has open, and of its write-ahead log.
    identities: [Option<Identity>; 2],
    /// A file that was moved under a reader, and still lacks the end of its log.
    moved: Option<Connection>,
    claim: Claim,
    flush: Duration,
    pruner: Option<Pruner>,
    /// Of the newest sighting that has not been written.
    latest: Option<Tick>,
    written_at: Instant,
    checkpointed_at: Instant,
    failure: Option<Error>,
}

impl Writer {
    pub fn new(claim: Claim, Policy { flush, keep }: Policy) -> Self {
        let pruner = keep.map(|keep| Pruner::new(millis(keep)));
        let (store, identities, moved, latest, failure) = Default::default();
        Self {
            store,
            identities,
            moved,
            claim,
            flush,
            pruner,
            latest,
            written_at: Instant::now(),
            checkpointed_at: Instant::now(),
            failure,
        }
    }

    /// `now` gives `None` once the recording is over.
    pub fn run(
        mut self,
        sightings: &Receiver<Sighting>,
        now: impl Fn() -> Option<Tick>,
    ) -> Result<()> {
        let mut check_at = Instant::now();
        loop {
            let wake = self.write_at().map_or(check_at, |at| at.min(check_at));
            let wait = wake.saturating_duration_since(Instant::now());
            match self.store.as_mut().filter(|store| store.journal.weight() < HEAVIEST_JOURNAL) {
                Some(store) => match sightings.recv_timeout(wait) {
                    Ok(first) => {
                        for sighting in
                            std::iter::once(first).chain(sightings.try_iter().take(BACKLOG))
                        {
                            store.see(&sighting);
                            self.latest = Some(sighting.at);
                        }
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => break,
                },
                None if now().is_none() => break,
                None => std::thread::sleep(wait),
            }
            let is_due = |at: Instant| at <= Instant::now();
            if is_due(check_at) || self.write_at().is_some_and(is_due) {
                check_at = Instant::now() + CHECK_EVERY;
                self.store.iter_mut().zip(now()).for_each(|(store, now)| store.pause_overdue(now));
                let must_write = self.failure.is_some() || self.write_at().is_some_and(is_due);
                let done =
                    self.open().and_then(|()| if must_write { self.write() } else { Ok(()) });
                self.tell(done);
            }
        }
        self.open()?;
        let Some(store) = &mut self.store else { return Ok(()) };
        sightings.try_iter().for_each(|sighting| store.see(&sighting));
        store.finish();
        store.flush().map_err(|cause| file::sql_error(&self.claim.path, &cause))?;
        file::put_to_rest(&store.connection);
        Ok(())
    }

    /// `None` if there is nothing to write, or if writing has failed and is tried with each check.
    fn write_at(&self) -> Option<Instant> {
        let journal = &self.store.as_ref().filter(|_| self.failure.is_none())?.journal;
        let wait = match journal.weight() {
            weight if journal.urgent || weight > HEAVIEST_JOURNAL / 2 => Duration::ZERO,
            0 => self.latest.map(|_| self.flush.max(HEARTBEAT))?,
            _ => self.flush,
        };
        Some(self.written_at + wait)
    }

    fn open(&mut self) -> Result<()> {
        let path = self.claim.path.clone();
        self.moved.take_if(|moved| file::catch_up(moved));
        if let Some(mut store) = self.store.take_if(|_| Identity::of(&path) != self.identities[0]) {
            tracing::warn!(
                "{} was moved or deleted, so a new recording begins there",
                path.display()
            );
            store.finish();
            let _ = store.flush();
            self.moved = file::abandon(store.connection, &path, self.identities[1]);
        }
        self.claim.renew()?;
        if self.store.is_none() {
            let mut store = Store::load(file::open_to_write(&path)?)
                .map_err(|cause| file::sql_error(&path, &cause))?;
            store.written_within = millis(self.flush.max(HEARTBEAT));
            self.identities = [&path, &file::beside(&path, "-wal")].map(|path| Identity::of(path));
            self.store = Some(store);
        }
        Ok(())
    }

    fn write(&mut self) -> Result<()> {
        let Some(store) = &mut self.store else { return Ok(()) };
        self.written_at = Instant::now();
        // So that a copy of the file alone has every fault, and usually every value.
        let needs_checkpoint = store.journal.urgent
            || store.journal.weight() > 0 && self.flush < HEARTBEAT
            || self.checkpointed_at.elapsed() > CHECKPOINT_EVERY;
        if needs_checkpoint {
            self.checkpointed_at = self.written_at;
        }
        let flushed = store.flush();
        // On a full disk, dropping old rows is what makes room.
        let pruned = self
            .pruner
            .as_mut()
            .zip(self.latest)
            .map_or(Ok(()), |(pruner, at)| pruner.prune(store, at));
        let moved = if needs_checkpoint { store.checkpoint() } else { Ok(()) };
        self.latest.take_if(|_| flushed.is_ok());
        flushed.and(pruned).and(moved).map_err(|cause| file::sql_error(&self.claim.path, &cause))
    }

    fn tell(&mut self, done: Result<()>) {
        match (&done, &self.failure) {
            (Err(error), None) => tracing::warn!(
                "cannot record to {error}. Polling goes on; {}",
                error.help().unwrap_or("recording resumes once the file can be written.")
            ),
            (Ok(()), Some(_)) => {
                tracing::warn!("recording to {} has resumed", self.claim.path.display())
            }
            _ => {}
        }
        self.failure = done.err();
    }
}
