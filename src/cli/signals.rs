//! Ctrl-C and its relatives.

use std::io;

use tokio::sync::mpsc;

use crate::device::Stop;
use crate::error::{Error, ErrorKind, Result};

/// From its creation on, a signal no longer kills the process.
pub struct Interrupt(mpsc::UnboundedReceiver<()>);

/// Whether a closed terminal counts too. A poll leaves that alone, for the sake of `nohup`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hangup {
    Catch,
    Leave,
}

impl Interrupt {
    pub fn listen(hangup: Hangup) -> Result<Self> {
        let (sender, receiver) = mpsc::unbounded_channel();
        forward(&sender, hangup).map_err(|cause| {
            Error::new(ErrorKind::Other, format!("cannot catch Ctrl-C: {cause}"))
        })?;
        Ok(Self(receiver))
    }

    pub async fn wait(&mut self) {
        self.0.recv().await;
    }
}

macro_rules! relay {
    ($sender:expr, $signal:expr) => {{
        let (sender, mut signal) = ($sender.clone(), $signal);
        tokio::spawn(async move { signal.recv().await.map(|()| sender.send(())) });
    }};
}

#[cfg(unix)]
fn forward(sender: &mpsc::UnboundedSender<()>, hangup: Hangup) -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    relay!(sender, signal(SignalKind::interrupt())?);
    relay!(sender, signal(SignalKind::terminate())?);
    if hangup == Hangup::Catch {
        relay!(sender, signal(SignalKind::hangup())?);
    }
    Ok(())
}

#[cfg(windows)]
fn forward(sender: &mpsc::UnboundedSender<()>, hangup: Hangup) -> io::Result<()> {
    use tokio::signal::windows;
    relay!(sender, windows::ctrl_c()?);
    relay!(sender, windows::ctrl_break()?);
    if hangup == Hangup::Catch {
        relay!(sender, windows::ctrl_close()?);
    }
    Ok(())
}

/// Turns a signal into a request to stop after the write that is under way.
pub fn stop_on_interrupt() -> Result<Stop> {
    let (mut interrupt, stop) = (Interrupt::listen(Hangup::Catch)?, Stop::default());
    let requester = stop.clone();
    tokio::spawn(async move {
        interrupt.wait().await;
        requester.request();
    });
    Ok(stop)
}
