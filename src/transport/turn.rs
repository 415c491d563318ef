//! Taking turns on a line, with no daemon: only a lock that the system frees when its holder dies.
//!
//! Those who wait write themselves into a queue, which keeps their order and tells the holder that
//! it should let go. A place in it lapses unless it is renewed, so one who is killed or suspended
//! holds nobody up. The holder keeps a note for whoever comes next.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::{OwnedRwLockReadGuard, RwLock};
use tokio::time::Instant;

use super::shared::SharedFile;

const LOOK_EVERY: Duration = Duration::from_millis(2);
const RENEW_EVERY: Duration = Duration::from_millis(50);
/// A place that has not been renewed for this long is passed over.
const LAPSES_AFTER: Duration = Duration::from_millis(400);
/// It is kept for longer, in case its process was only starved of time.
const DROPPED_AFTER: Duration = Duration::from_secs(5);

/// Keeps a process off all its lines for a while.
#[derive(Debug, Clone, Default)]
pub struct TurnGate(Arc<RwLock<()>>);

impl TurnGate {
    /// Ends once every turn is given up. None is taken until the result is dropped.
    #[cfg(unix)]
    pub async fn close(&self) -> impl Sized {
        self.0.write().await
    }

    fn pass(&self) -> Option<OwnedRwLockReadGuard<()>> {
        Arc::clone(&self.0).try_read_owned().ok()
    }
}

/// How a process behaves among the others that use its line.
#[derive(Debug, Clone)]
pub struct TurnRequest {
    /// How long it waits for its turn.
    pub wait: Duration,
    /// What the others call it, such as `rtuctl poll`. Anyone can read it.
    pub command: String,
    pub gate: TurnGate,
}

impl Default for TurnRequest {
    fn default() -> Self {
        let program = std::env::current_exe()
            .ok()
            .and_then(|path| Some(path.file_stem()?.display().to_string()));
        Self {
            wait: Duration::from_secs(30),
            command: program.unwrap_or("rtuctl".into()),
            gate: TurnGate::default(),
        }
    }
}

struct Waiter {
    id: String,
    renewed: Duration,
}

fn clock() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl Waiter {
    fn is_within(&self, time: Duration) -> bool {
        clock().abs_diff(self.renewed) < time
    }
}

fn open_files(key: &str) -> io::Result<[SharedFile; 3]> {
    let open = |ending| SharedFile::open(&format!("{key}.{ending}"));
    Ok([open("lock")?, open("queue")?, open("note")?])
}

pub struct Turn {
    key: String,
    lock: SharedFile,
    queue: SharedFile,
    note: SharedFile,
    /// Random, since a process may have a line open twice, and containers repeat process ids.
    id: String,
    /// The first line of its notes.
    signature: String,
    queued: bool,
    gate: TurnGate,
    /// Kept with the lock.
    pass: Option<OwnedRwLockReadGuard<()>>,
}

impl Turn {
    /// `key` is the same for every name of the line.
    pub fn new(key: &str, turn_request: &TurnRequest) -> io::Result<Self> {
        let (process, [lock, queue, note]) = (std::process::id(), open_files(key)?);
        Ok(Self {
            key: key.to_owned(),
            lock,
            queue,
            note,
            id: format!("{:x}", RandomState::new().hash_one(process)),
            signature: format!("`{}` (process {process})", turn_request.command.replace('\n', " ")),
            queued: false,
            gate: turn_request.gate.clone(),
            pass: None,
        })
    }

    /// True once the line is this process's, until the turn is dropped; false if `wait` runs out.
    pub async fn take(&mut self, wait: Duration, on_wait: impl Fn(&str)) -> bool {
        let (mut give_up, mut renew_at) = (Instant::now() + wait, Instant::now());
        loop {
            // A lock on a file that has been deleted keeps nobody out.
            if self.queued
                && !self.is_in_place()
                && let Ok(files) = open_files(&self.key)
            {
                [self.lock, self.queue, self.note] = files;
            }
            if self.gate.pass().is_none() {
                // This process is about to be suspended, and that time is no waiting.
                let closed = Instant::now();
                drop(self.gate.0.read().await);
                give_up += closed.elapsed();
            }
            let waiters = self.waiters();
            let mut ahead = waiters.iter().take_while(|waiter| waiter.id != self.id);
            if !ahead.any(|waiter| waiter.is_within(LAPSES_AFTER)) && self.try_lock() {
                self.leave_queue();
                return true;
            }
            if Instant::now() >= give_up {
                return false;
            }
            if Instant::now() >= renew_at && self.rewrite_queue(true) {
                renew_at = Instant::now() + RENEW_EVERY;
                on_wait(&self.holder());
            }
            let slept = Instant::now();
            tokio::time::sleep(LOOK_EVERY).await;
            // Time in which this process was suspended is no waiting.
            give_up += slept.elapsed().saturating_sub(LAPSES_AFTER);
        }
    }

    /// A file system with no locks leaves the port's own lock as the only guard.
    fn try_lock(&mut self) -> bool {
        self.pass = self.gate.pass().filter(|_| {
            !matches!(self.lock.file.try_lock(), Err(std::fs::TryLockError::WouldBlock))
        });
        self.pass.is_some()
    }

    fn waiters(&self) -> Vec<Waiter> {
        let parse = |line: &str| {
            let (id, renewed) = line.split_once(' ')?;
            Some(Waiter {
                id: id.to_owned(),
                renewed: Duration::from_millis(renewed.parse().ok()?),
            })
        };
        if self.queue.is_empty() {
            Vec::new()
        } else {
            self.queue.read().lines().filter_map(parse).collect()
        }
    }

    /// Renews or gives up this process's place. False if another is rewriting the queue just now.
    fn rewrite_queue(&mut self, stay: bool) -> bool {
        if matches!(self.queue.file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            return false;
        }
        let mut waiters = self.waiters();
        waiters.retain(
            |waiter| if waiter.id == self.id { stay } else { waiter.is_within(DROPPED_AFTER) },
        );
        match waiters.iter_mut().find(|waiter| waiter.id == self.id) {
            Some(own) => own.renewed = clock(),
            None => waiters.extend(stay.then(|| Waiter { id: self.id.clone(), renewed: clock() })),
        }
        let line = |waiter: &Waiter| format!("{} {}\n", waiter.id, waiter.renewed.as_millis());
        self.queue.replace(&waiters.iter().map(line).collect::<String>());
        let _ = self.queue.file.unlock();
        self.queued = stay;
        true
    }

    fn leave_queue(&mut self) {
        for _ in 0..20 {
            if !self.queued || self.rewrite_queue(false) {
                break;
            }
            std::thread::sleep(Duration::from_micros(100));
        }
    }

    /// Whether the holder should let go. Cheap enough to ask after every cycle.
    pub fn is_wanted(&self) -> bool {
        let is_other = |waiter: &Waiter| waiter.id != self.id && waiter.is_within(LAPSES_AFTER);
        self.gate.pass().is_none() || self.waiters().iter().any(is_other)
    }

    /// False if its files have been deleted, as at their owner's logout, so that nobody can queue.
    pub fn is_in_place(&self) -> bool {
        [&self.lock, &self.queue, &self.note].iter().all(|file| file.is_in_place())
    }

    pub fn holder(&self) -> String {
        let note = self.note.read();
        note.lines()
            .next()
            .filter(|line| !line.is_empty())
            .unwrap_or("another rtuctl")
            .chars()
            .take(200)
            .collect()
    }

    /// What the last holder left.
    pub fn note(&self) -> Option<String> {
        self.note.read().lines().nth(1).map(Into::into)
    }

    /// `note` is one line.
    pub fn leave_note(&self, note: &str) {
        self.note.overwrite(&format!("{}\n{note}\n", self.signature));
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.leave_queue();
        // Windows frees the lock of a closed file only in its own time.
        let _ = self.lock.file.unlock();
    }
}
