//! Output that cannot hold a command up, and with it the line.
//!
//! A terminal stalls under Ctrl-S, or when its SSH connection dies. Until then a write here returns
//! once it is done, like any other, so the two streams keep their order.

use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub const STALLED_AFTER: Duration = Duration::from_millis(200);
/// Some hours of `--trace`. Past it lines are counted, not kept.
const MOST_KEPT: usize = 8 * 1024 * 1024;

#[derive(Default)]
struct Backlog {
    text: String,
    lines_dropped: usize,
    /// `None` once everything is written.
    busy_since: Option<Instant>,
    failure: Option<io::Error>,
}

impl Backlog {
    fn take(&mut self) -> String {
        let text = std::mem::take(&mut self.text);
        match std::mem::take(&mut self.lines_dropped) {
            0 => text,
            count => {
                text + &format!("({count} lines were dropped while this output was stalled)\n")
            }
        }
    }
}

#[derive(Default)]
struct Shared {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lock_when(&self, ready: impl Fn(&Backlog) -> bool) -> MutexGuard<'_, Backlog> {
        let waited = self.changed.wait_while(self.lock(), |backlog| !ready(backlog));
        waited.unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Spool(Arc<Shared>);

impl Spool {
    /// `sink` runs on a thread that lasts as long as the process.
    pub fn start(mut sink: impl FnMut(&str) -> io::Result<()> + Send + 'static) -> Self {
        let shared = Arc::<Shared>::default();
        let own = Arc::clone(&shared);
        std::thread::spawn(move || {
            loop {
                let text = own.lock_when(|backlog| backlog.busy_since.is_some()).take();
                let failure = sink(&text).err();
                let mut backlog = own.lock();
                backlog.failure = failure.or(backlog.failure.take());
                if backlog.text.is_empty() {
                    backlog.busy_since = None;
                    own.changed.notify_all();
                }
            }
        });
        Self(shared)
    }

    /// A failure may be that of an earlier write which had stalled.
    pub fn write(&self, text: &str) -> io::Result<()> {
        let mut backlog = self.0.lock();
        if backlog.text.len() < MOST_KEPT {
            backlog.text.push_str(text);
        } else {
            backlog.lines_dropped += text.matches('\n').count();
        }
        let busy_for = backlog.busy_since.get_or_insert_with(Instant::now).elapsed();
        self.0.changed.notify_all();
        drop(backlog);
        self.drain(STALLED_AFTER.saturating_sub(busy_for))
    }

    pub fn is_busy(&self) -> bool {
        self.0.lock().busy_since.is_some()
    }

    /// Waits until everything is written, or for `patience`.
    pub fn drain(&self, patience: Duration) -> io::Result<()> {
        let is_busy = |backlog: &mut Backlog| backlog.busy_since.is_some();
        let waited = self.0.changed.wait_timeout_while(self.0.lock(), patience, is_busy);
        waited.unwrap_or_else(PoisonError::into_inner).0.failure.take().map_or(Ok(()), Err)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn a_stalled_reader_gets_everything_in_order_up_to_the_limit_and_then_a_count() {
        let (sender, reader) = mpsc::sync_channel(0);
        let spool =
            Spool::start(move |text| sender.send(text.to_owned()).map_err(io::Error::other));
        let filler = "x".repeat(MOST_KEPT) + "\n";
        for text in ["one\n", "two\n", &filler, "three\nfour\n"] {
            spool.write(text).unwrap();
        }
        let mut heard = String::new();
        while !heard.ends_with("stalled)\n") {
            heard += &reader.recv().unwrap();
        }
        spool.drain(Duration::MAX).unwrap();
        assert_eq!(
            heard.replace(&filler, ""),
            "one\ntwo\n(2 lines were dropped while this output was stalled)\n"
        );
    }

    #[test]
    fn a_write_that_fails_after_it_stalled_is_reported_later() {
        let (sender, reader) = mpsc::sync_channel(0);
        let spool = Spool::start(move |_| sender.send(()).map_err(io::Error::other));
        spool.write("one\n").unwrap();
        drop(reader);
        assert!(spool.drain(Duration::MAX).is_err());
    }
}
