//! Ctrl-C and its relatives.
//!
//! Once a port is open, a signal no longer kills the process on the spot. Most commands are dropped
//! where they stand, which puts the port in order, and the process then dies of the same signal.

use std::cell::Cell;
use std::io;
use std::sync::{Arc, OnceLock};

use crate::device::change::Stop;
use crate::error::{Error, ErrorKind, Result};
use crate::transport::TurnGate;

#[derive(Default)]
pub struct Signals {
    pub stop: Stop,
    pub gate: TurnGate,
    /// The number of the first one.
    caught: Arc<OnceLock<i32>>,
    listening: Cell<bool>,
    deferred: Cell<bool>,
    taken_over: Cell<bool>,
}

impl Signals {
    pub fn listen(&self) -> Result<()> {
        if self.listening.replace(true) {
            return Ok(());
        }
        self.forward()
            .map_err(|cause| Error::new(ErrorKind::Other, format!("cannot catch Ctrl-C: {cause}")))
    }

    /// From now on the command ends itself, once the stop is requested.
    pub fn defer(&self) -> Stop {
        self.deferred.set(true);
        self.stop.clone()
    }

    /// For a command that runs until it is stopped.
    pub fn take_over(&self) -> Result<Stop> {
        #[cfg(unix)]
        if is_ignored(signal_hook::consts::SIGTSTP) != Some(true) && super::suspend::is_possible() {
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
        let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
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
        let hangup = Some(SignalKind::hangup()).filter(|_| !hangup_is_ignored());
        for kind in [SignalKind::interrupt(), SignalKind::terminate()].into_iter().chain(hangup) {
            let mut signal = signal(kind)?;
            self.relay(kind.as_raw_value(), async move { signal.recv().await });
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
        use signal_hook::consts::{SIGINT, SIGTERM, SIGTSTP};
        use signal_hook::flag::{register_conditional_default, register_conditional_shutdown};
        let always = || Arc::new(true.into());
        for number in [SIGINT, SIGTERM] {
            let _ = if can_die_of_own_signal() {
                register_conditional_default(number, always())
            } else {
                register_conditional_shutdown(number, exit_code(number), always())
            };
        }
        if super::suspend::is_possible() {
            let _ = register_conditional_default(SIGTSTP, always());
        }
    }
}

/// Ends the process as the signal would have, so that a shell's loop stops too.
pub fn die_of(number: i32) -> ! {
    #[cfg(unix)]
    if can_die_of_own_signal() {
        let _ = signal_hook::low_level::emulate_default_handler(number);
    }
    std::process::exit(exit_code(number))
}

/// What a shell reports for a process that the signal killed.
fn exit_code(signal: i32) -> i32 {
    128 + signal
}

/// The first process of a container cannot, and crashes if it tries.
#[cfg(unix)]
fn can_die_of_own_signal() -> bool {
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
    is_ignored(signal_hook::consts::SIGHUP)
        .unwrap_or_else(|| !io::stdout().is_terminal() && !io::stderr().is_terminal())
}
