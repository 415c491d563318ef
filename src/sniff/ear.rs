//! Frames from a port, as they come.

use std::time::Duration;

use tokio::time::Instant;

use super::conversation::{Conversation, Overheard, QUIET};
use crate::transport::{PortError, Tap};

/// After a longer break, as under Ctrl-Z, the port holds old bytes and has lost newer ones.
const LONGEST_BREAK: Duration = Duration::from_secs(2);

pub struct Ear {
    pub tap: Tap,
    /// What the times of frames count from.
    origin: Instant,
    listened_at: Instant,
    chunk: Vec<u8>,
    /// When `chunk` came, and how much of it.
    last: (Duration, usize),
}

impl Ear {
    pub fn new(tap: Tap, origin: Instant) -> Self {
        Self {
            tap,
            origin,
            listened_at: Instant::now(),
            chunk: vec![0; 1024],
            last: Default::default(),
        }
    }

    /// Returns when bytes have come, after a pause on the line, or at `until`.
    pub async fn hear(
        &mut self,
        conversation: &mut Conversation,
        until: Option<Instant>,
    ) -> Result<Vec<Overheard>, PortError> {
        let pause_ends = Instant::now() + QUIET;
        let until = until.map_or(pause_ends, |until| until.min(pause_ends));
        let count = self.tap.receive(&mut self.chunk, until).await?;
        // As fine as a capture keeps it, so that a replay says the same.
        let now = Duration::from_micros(self.origin.elapsed().as_micros() as u64);
        if std::mem::replace(&mut self.listened_at, Instant::now()).elapsed() > LONGEST_BREAK {
            self.last = (now, 0);
            self.tap.discard(Duration::ZERO).await?;
            return Ok(conversation.finish());
        }
        self.last = (now, count);
        Ok(if count == 0 {
            conversation.tick(now)
        } else {
            conversation.hear(&self.chunk[..count], now)
        })
    }

    /// The bytes that the last `hear` got, if any, with their time.
    pub fn last_chunk(&self) -> Option<(Duration, &[u8])> {
        let (at, count) = self.last;
        (count > 0).then(|| (at, &self.chunk[..count]))
    }
}
