//! Ctrl-C and its relatives.
//!
//! Once a port is open, a signal no longer kills the process on the spot. Most commands are dropped
//! where they stand, which puts the port in order, and the process then dies of the same signal.

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

#[cfg(unix)]
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM, SIGTSTP, SIGXFSZ},
    flag,
};

use crate::device::change::Stop;
use crate::error::{Error, ErrorKind, Result};
use crate::transport::TurnGate;

pub struct Signals {
    pub stop: Stop,
    pub gate: TurnGate,
    /// The number of the first one.
    caught: Arc<OnceLock<i32>>,
    /// Until `listen`.
    unheard: Arc<AtomicBool>,
    deferred: Cell<bool>,
    taken_over: Cell<bool>,
}

impl Signals {
    pub fn new() -> Self {
        let unheard = Arc::new(true.into());
        #[cfg(unix)]
        if !has_default_actions() {
            end_on_signals_while(&unheard);
        }
        Self {
            stop: Stop::default(),
            gate: TurnGate::default(),
            caught: Arc::default(),
            unheard,
            deferred: false.into(),
            taken_over: false.into(),
        }
    }

    pub fn listen(&self) -> Result<()> {
        if self.unheard.load(Ordering::SeqCst) {
            self.forward().map_err(|cause| {
                Error::new(ErrorKind::Other, format!("cannot catch Ctrl-C: {cause}"))
            })?;
            self.unheard.store(false, Ordering::SeqCst);
        }
        Ok(())
    }

    /// From now on the command ends itself, once the stop is requested.
    pub fn defer(&self) -> Stop {
        self.deferred.set(true);
        self.stop.clone()
    }

    /// For a command that runs until it is stopped.
    pub fn take_over(&self) -> Result<Stop> {
        #[cfg(unix)]
        if is_ignored(SIGTSTP) != Some(true) && super::suspend::is_possible() {
            let _ = super::suspend::between_turns(self.gate.clone());
        }
        self.taken_over.set(true);
        self.listen().map(|()| self.defer())
    }

    /// Whether a signal has ended a command that runs until it is stopped.
    pub fn ended_it(&self) -> bool {
        self.taken_over.get() && self.caught.get().is_some()
    }

    /// A file that reaches the user's size limit then fails to be written, as on a full disk.
    pub fn survive_file_size_limit(&self) {
        #[cfg(unix)]
        let _ = flag::register(SIGXFSZ, Arc::default());
    }

    /// A signal that the command does not deal with itself.
    pub async fn fatal(&self) -> i32 {
        self.stop.requested().await;
        match self.caught.get().filter(|_| !self.deferred.get()) {
            Some(&number) => number,
            None => std::future::pending().await,
        }
    }

    fn relay(&self, number: i32, signal: impl Future<Output = Option<()>> + Send + 'static) {
        let (stop, caught) = (self.stop.clone(), Arc::clone(&self.caught));
        tokio::spawn(async move {
            if signal.await.is_some() {
                let _ = caught.set(number);
                stop.request();
            }
        });
    }

    #[cfg(unix)]
    fn forward(&self) -> io::Result<()> {
        use tokio::signal::unix::{SignalKind, signal};
        for number in endings() {
            let mut signal = signal(SignalKind::from_raw(number))?;
            self.relay(number, async move { signal.recv().await });
        }
        Ok(())
    }

    #[cfg(windows)]
    fn forward(&self) -> io::Result<()> {
        use signal_hook::consts::SIGINT;
        use tokio::signal::windows;
        let (mut c, mut pause, mut close) =
            (windows::ctrl_c()?, windows::ctrl_break()?, windows::ctrl_close()?);
        self.relay(SIGINT, async move { c.recv().await });
        self.relay(SIGINT, async move { pause.recv().await });
        self.relay(SIGINT, async move { close.recv().await });
        Ok(())
    }
}

/// For when nobody listens any more, and the process still has something to wait for.
pub fn act_as_usual() {
    #[cfg(unix)]
    {
        let always = Arc::new(true.into());
        end_on_signals_while(&always);
        if super::suspend::is_possible() {
            let _ = flag::register_conditional_default(SIGTSTP, always);
        }
    }
}

/// The signals that end a command.
#[cfg(unix)]
fn endings() -> impl Iterator<Item = i32> {
    [SIGINT, SIGTERM].into_iter().chain(Some(SIGHUP).filter(|_| !hangup_is_ignored()))
}

#[cfg(unix)]
fn end_on_signals_while(condition: &Arc<AtomicBool>) {
    for number in endings() {
        let _ = if has_default_actions() {
            flag::register_conditional_default(number, Arc::clone(condition))
        } else {
            flag::register_conditional_shutdown(number, exit_code(number), Arc::clone(condition))
        };
    }
}

/// Ends the process as the signal would have, so that a shell's loop stops too.
pub fn die_of(number: i32) -> ! {
    #[cfg(unix)]
    if has_default_actions() {
        let _ = signal_hook::low_level::emulate_default_handler(number);
    }
    std::process::exit(exit_code(number))
}

/// What a shell reports for a process that the signal killed.
fn exit_code(signal: i32) -> i32 {
    128 + signal
}

/// A signal does nothing to the first process of a container, unless that handles it.
#[cfg(unix)]
fn has_default_actions() -> bool {
    std::process::id() != 1
}

/// Only Linux tells.
#[cfg(unix)]
fn is_ignored(number: i32) -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    Some(u128::from_str_radix(mask.trim(), 16).ok()? >> (number - 1) & 1 == 1)
}

/// As under `nohup`, which also shows by taking the terminal away.
#[cfg(unix)]
fn hangup_is_ignored() -> bool {
    use std::io::IsTerminal;
    is_ignored(SIGHUP).unwrap_or_else(|| !io::stdout().is_terminal() && !io::stderr().is_terminal())
}
