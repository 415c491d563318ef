//! The subscriber that makes events, and the thread that delivers them in order and remembers them.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::announcer::{Announcer, Policy, Troubles};
use super::event::{Event, Stage};
use super::program::Program;
use crate::monitor::{Observation, Subscribers};
use crate::site::Roster;
use crate::text::counted;
use crate::text::file::{self, Existing};

/// With a kilobyte or two each, they stay within the size limit of a file.
const MOST_WAITING: usize = 500;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// How long the program may hold up the exit.
const LAST_CALL: Duration = Duration::from_secs(5);
const FORMAT: u32 = 1;

/// Whoever takes the events besides the program. It must not block.
pub type Outlet = Box<dyn Fn(&Event) + Send + Sync>;

/// What a restart must know. It lies beside the recording.
#[derive(Default, Serialize, Deserialize)]
struct Memory {
    format: u32,
    told: Troubles,
    waiting: VecDeque<Event>,
}

struct State {
    announcer: Announcer,
    /// The events that the program has yet to take. The first may be with it now.
    waiting: VecDeque<Event>,
    is_saved: bool,
    dropped: usize,
    ends_at: Option<Instant>,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    program: Option<Program>,
    memory: Option<PathBuf>,
}

pub struct Notifier {
    shared: Arc<Shared>,
    done: oneshot::Receiver<()>,
}

impl Notifier {
    pub fn start(policy: Policy, program: Option<Program>, recording: Option<&Path>) -> Self {
        let memory = recording.map(|path| {
            let mut name = path.as_os_str().to_owned();
            name.push("-told.json");
            PathBuf::from(name)
        });
        let Memory { told, waiting, .. } = memory.as_deref().map(recall).unwrap_or_default();
        let state = State {
            announcer: Announcer::new(policy, told),
            waiting,
            is_saved: true,
            dropped: 0,
            ends_at: None,
        };
        let shared =
            Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new(), program, memory });
        let ((report, done), worker) = (oneshot::channel(), Arc::clone(&shared));
        std::thread::spawn(move || {
            worker.work();
            report.send(())
        });
        Self { shared, done }
    }

    /// The labels of the faults that an earlier run has told of the device.
    pub fn active_faults(&self, label: &str) -> Vec<String> {
        self.shared.state().announcer.active_faults(label)
    }

    pub fn subscribe(&self, subscribers: &mut Subscribers, roster: Roster, outlets: Vec<Outlet>) {
        let shared = Arc::clone(&self.shared);
        subscribers.add(move |seen: &Observation| {
            let mut state = shared.state();
            for event in state.announcer.see(roster.label_of(&seen.record), seen) {
                outlets.iter().for_each(|outlet| outlet(&event));
                state.is_saved = false;
                state.waiting.extend(shared.program.is_some().then_some(event));
                if state.waiting.len() > MOST_WAITING {
                    let reminder = state.waiting.iter().skip(1).position(|event| event.event == Stage::Reminder);
                    state.waiting.remove(reminder.unwrap_or(0) + 1);
                    state.dropped += 1;
                    if state.dropped == 1 {
                        tracing::warn!("{MOST_WAITING} events wait for the --notify program, so reminders and then the oldest are dropped");
                    }
                }
                shared.changed.notify_all();
            }
        });
    }

    pub async fn finish(self) {
        self.shared.state().ends_at = Some(Instant::now() + LAST_CALL);
        self.shared.changed.notify_all();
        let _ = tokio::time::timeout(LAST_CALL * 2, self.done).await;
        let state = self.shared.state();
        if self.shared.program.is_some() && !state.waiting.is_empty() {
            let fate =
                if self.shared.memory.is_some() { "kept for the next start" } else { "lost" };
            tracing::warn!(
                "{} not delivered, and {fate}",
                counted(state.waiting.len(), "event was", "events were")
            );
        }
    }
}

/// A memory that cannot be read must not stop the watch. It only costs telling again.
fn recall(path: &Path) -> Memory {
    let read = || {
        let memory: Memory =
            serde_json::from_str(&file::read(path).map_err(|error| error.to_string())?)
                .map_err(|cause| cause.to_string())?;
        if memory.format == FORMAT {
            Ok(memory)
        } else {
            Err(format!("it has format {}", memory.format))
        }
    };
    read().unwrap_or_else(|cause| {
        if path.exists() {
            tracing::warn!(
                "{} cannot be used ({cause}), so what is active is told again",
                path.display()
            );
        }
        Memory::default()
    })
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn save(&self) {
        let mut state = self.state();
        let was_saved = std::mem::replace(&mut state.is_saved, true);
        let Some(path) = self.memory.as_ref().filter(|_| !was_saved) else { return };
        let memory =
            Memory { format: FORMAT, told: state.announcer.told(), waiting: state.waiting.clone() };
        // The poll must not wait for the disk.
        drop(state);
        if let Err(error) = file::write(
            path,
            &serde_json::to_string(&memory).unwrap_or_default(),
            Existing::Replace,
        ) {
            tracing::warn!("{error}. A restart may tell an event again");
        }
    }

    fn work(&self) {
        let (mut pause, mut retry_at) = (Duration::ZERO, Instant::now());
        loop {
            self.save();
            let state = self.state();
            let next = self.program.as_ref().zip(state.waiting.front().cloned());
            let is_over = state
                .ends_at
                .is_some_and(|end| next.is_none() || retry_at.max(Instant::now()) >= end);
            let wait = if next.is_some() {
                retry_at.saturating_duration_since(Instant::now())
            } else {
                LONGEST_RETRY
            };
            match next {
                // An event came during the save, so that is due again.
                _ if !state.is_saved => {}
                _ if is_over => return,
                Some((program, event)) if wait.is_zero() => {
                    drop(state);
                    pause = self.deliver(program, &event, pause);
                    retry_at = Instant::now() + pause;
                }
                _ => drop(self.changed.wait_timeout(state, wait)),
            }
        }
    }

    /// Gives the pause before the next run. `pause` is the one before this.
    fn deliver(&self, program: &Program, event: &Event, pause: Duration) -> Duration {
        let go_on = || {
            self.save();
            self.state().ends_at.is_none_or(|end| Instant::now() < end)
        };
        if let Err(error) = program.run(event, go_on) {
            if pause.is_zero() {
                tracing::warn!("{error}. The event is tried again until it succeeds");
            }
            return (pause * 2).clamp(FIRST_RETRY, LONGEST_RETRY);
        }
        let mut state = self.state();
        state.waiting.pop_front();
        state.is_saved = false;
        if let dropped @ 1.. = std::mem::take(&mut state.dropped) {
            tracing::warn!(
                "{} dropped while the --notify program fell behind",
                counted(dropped, "event was", "events were")
            );
        }
        Duration::ZERO
    }
}
