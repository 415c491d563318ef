//! A client's requests, and which of them are its retries.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::frame::{Address, Exception, Header};

/// No client retries sooner. A copy with a new transaction id that does is a second request.
const SOONEST_RETRY: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    New(Instant),
    /// It repeats the request before it, which had had no reply yet. Both get the one reply.
    Retry,
}

/// What is known of one connection.
#[derive(Default)]
pub struct Connection {
    pub has_left: bool,
    /// The requests that have had no reply, the oldest first.
    waiting: VecDeque<Arrival>,
    newest: Option<(Header, Vec<u8>, Instant)>,
    pub last_reply: Vec<u8>,
}

impl Connection {
    pub fn note_request(&mut self, header: Header, pdu: &[u8]) {
        let now = Instant::now();
        let before = self.newest.replace((header, pdu.to_vec(), now));
        let repeats = before.is_some_and(|(old, old_pdu, at)| {
            (old.unit, &old_pdu[..]) == (header.unit, pdu)
                && (old == header || now > at + SOONEST_RETRY)
        });
        self.waiting.push_back(if repeats && !self.waiting.is_empty() {
            Arrival::Retry
        } else {
            Arrival::New(now)
        });
    }

    /// The request that is to be answered next.
    pub fn oldest(&self) -> Option<Arrival> {
        self.waiting.front().copied()
    }

    pub fn note_reply(&mut self, reply: &[u8]) {
        self.waiting.pop_front();
        self.last_reply = reply.to_vec();
    }
}

#[derive(Clone, Default)]
pub struct Client(Arc<Mutex<Connection>>);

impl Client {
    pub fn lock(&self) -> MutexGuard<'_, Connection> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Job {
    pub unit: Address,
    /// Never empty.
    pub pdu: Vec<u8>,
    pub came: Instant,
    pub client: Client,
    pub reply: oneshot::Sender<Vec<u8>>,
}

impl Job {
    pub fn function(&self) -> u8 {
        self.pdu.first().copied().unwrap_or_default()
    }

    pub fn has_no_client(&self) -> bool {
        self.client.lock().has_left || self.reply.is_closed()
    }

    pub fn answer(self, reply: Vec<u8>) {
        let _ = self.reply.send(reply);
    }

    pub fn refuse(self, exception: Exception) {
        let reply = exception.reply_to(self.function());
        self.answer(reply);
    }
}
