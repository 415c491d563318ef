//! Ctrl-Z, for a command that would otherwise be stopped with the line in its hands.

use std::io;
use std::time::Duration;

use signal_hook::consts::{SIGCONT, SIGTSTP};
use tokio::signal::unix::{SignalKind, signal};

use crate::transport::TurnGate;

/// For a cycle of a slow device to end.
const PATIENCE: Duration = Duration::from_secs(5);

/// Not in the job that leads its session, as under `ssh -t`: no shell is there to resume it.
pub fn is_possible() -> bool {
    // What began outside a container has the id 0 within it, which rustix cannot represent.
    let job = nix::unistd::getpgrp();
    job.as_raw() == 0 || nix::unistd::getsid(None) != Ok(job)
}

pub fn between_turns(gate: TurnGate) -> io::Result<()> {
    let mut suspend = signal(SignalKind::from_raw(SIGTSTP))?;
    tokio::spawn(async move {
        while suspend.recv().await.is_some() {
            let Ok(mut resume) = signal(SignalKind::from_raw(SIGCONT)) else { return };
            tokio::select! {
                biased;
                // The rest of its job was stopped at once, and has been resumed since.
                _ = resume.recv() => {}
                _closed = tokio::time::timeout(PATIENCE, gate.close()) => {
                    let _ = signal_hook::low_level::emulate_default_handler(SIGTSTP);
                    // A Ctrl-Z that was repeated meanwhile has had its effect.
                    while tokio::time::timeout(Duration::from_millis(1), suspend.recv()).await.is_ok() {}
                }
            }
        }
    });
    Ok(())
}
