//! A port that can only be listened to.

use std::time::Duration;

use tokio::time::Instant;

use super::claim::Claim;
use super::error::PortError;
use super::line::{BadBytes, Deadline, Line};
use super::port::Port;
use crate::frame::LineSettings;

/// How long a converter takes to pass on what it kept while it had no client.
const BACKLOG_TIME: Duration = Duration::from_millis(50);

/// It has no way to send, and never gives its line out.
pub struct Tap {
    /// Declared first, so that it is closed before the next process gets its turn.
    line: Line,
    claim: Claim,
}

impl Tap {
    /// Waits for this process's turn. Bytes that were waiting in the port are dropped, since their age is unknown.
    pub async fn open(
        port: &Port,
        settings: LineSettings,
        on_wait: impl Fn(&str),
    ) -> Result<Self, PortError> {
        let claim = port.claim(Duration::ZERO, on_wait).await?;
        let mut tap = Self { line: port.open(&claim, settings, Duration::ZERO).await?, claim };
        tap.discard(if port.name.is_gateway() { BACKLOG_TIME } else { Duration::ZERO }).await?;
        Ok(tap)
    }

    /// Reads what has come, or returns 0 at `until`. Safe to cancel.
    pub async fn receive(&mut self, into: &mut [u8], until: Instant) -> Result<usize, PortError> {
        self.line.receive(into, Deadline::Loose(until)).await
    }

    /// Drops what is waiting, and what comes within `time`.
    pub async fn discard(&mut self, time: Duration) -> Result<(), PortError> {
        let until = Instant::now() + time;
        // The bound is for a peer that sends faster than any serial line.
        for _ in 0..1000 {
            if self.receive(&mut [0; 1024], until).await? == 0 {
                break;
            }
        }
        Ok(())
    }

    pub async fn tune(&mut self, settings: LineSettings, bad: BadBytes) -> Result<(), PortError> {
        self.line.configure(settings)?;
        self.line.treat(bad)?;
        self.discard(Duration::ZERO).await
    }

    pub fn settings(&self) -> LineSettings {
        self.line.settings()
    }

    /// Whether another rtuctl command waits for the port.
    pub fn is_wanted(&self) -> bool {
        self.claim.is_wanted()
    }
}
