//! The recorder: a subscriber that passes sightings to a thread, so the disk never delays a bus.

use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;

use super::claim::Claim;
use super::clock::{BEAT, Clock, Tick, millis};
use super::sighting::Sighting;
use super::writer::{BACKLOG, Policy, Writer};
use crate::error::{Error, ErrorKind, Result};
use crate::monitor::{Observation, Subscribers};

/// How long the disk may hold up the exit.
const LAST_CALL: Duration = Duration::from_secs(10);

struct Inlet {
    clock: Clock,
    dropped: u64,
    /// `None` once the recording is over.
    sender: Option<SyncSender<Sighting>>,
}

pub struct Recorder {
    inlet: Arc<Mutex<Inlet>>,
    done: oneshot::Receiver<Result<()>>,
}

impl Recorder {
    /// Refuses a file that is no recording, or cannot be one.
    pub fn start(path: &Path, policy: Policy) -> Result<Self> {
        let claim = Claim::take(path)?;
        let ((sender, sightings), (report, done)) = (sync_channel(BACKLOG), oneshot::channel());
        let inlet =
            Arc::new(Mutex::new(Inlet { clock: Clock::new(), dropped: 0, sender: Some(sender) }));
        let (beating, watched) = (Arc::downgrade(&inlet), Arc::downgrade(&inlet));
        tokio::spawn(async move {
            while beating.upgrade().map(|inlet| locked(&inlet).clock.now()).is_some() {
                tokio::time::sleep(BEAT).await;
            }
        });
        let now = move || {
            let inlet = watched.upgrade()?;
            let mut inlet = locked(&inlet);
            inlet.sender.is_some().then(|| inlet.clock.now())
        };
        std::thread::spawn(move || report.send(Writer::new(claim, policy).run(&sightings, now)));
        Ok(Self { inlet, done })
    }

    pub fn subscribe(&self, subscribers: &mut Subscribers) {
        let inlet = Arc::clone(&self.inlet);
        subscribers.add(move |seen: &Observation| {
            let mut inlet = locked(&inlet);
            let (now, age) = (inlet.clock.now(), millis(seen.read_at.elapsed()));
            // The time that `poll` prints, unless the clock has been set since.
            let printed = seen.record.time.as_millisecond();
            let wall =
                if (now.wall - age - printed).abs() < 100 { printed } else { now.wall - age };
            let at = Tick { wall, steady: now.steady - age, ..now };
            let sighting = Sighting { seen: seen.clone(), at, dropped: inlet.dropped };
            inlet.dropped += u64::from(
                inlet.sender.as_ref().is_some_and(|sender| sender.try_send(sighting).is_err()),
            );
        });
    }

    /// Writes what is left. An error means that some of it is lost.
    pub async fn finish(self) -> Result<()> {
        locked(&self.inlet).sender = None;
        let done = tokio::time::timeout(LAST_CALL, self.done).await.ok().and_then(Result::ok);
        let done =
            done.unwrap_or_else(|| Err(Error::new(ErrorKind::Other, "the disk does not respond")));
        done.map_err(|error| {
            error.within("the end of the recording is lost").with_kind(ErrorKind::Other)
        })
    }
}

fn locked(inlet: &Mutex<Inlet>) -> std::sync::MutexGuard<'_, Inlet> {
    inlet.lock().unwrap_or_else(PoisonError::into_inner)
}
