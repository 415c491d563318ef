//! A client's requests, and which of them are its retries.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::frame::{Address, Exception, Header};

/// No client retries sooner. A copy with a new transaction id that does is a second request.
const SOONEST_RETRY: Duration = Duration::from_millis(250);

/// A request that has had no reply.
struct Waiting {
    header: Header,
    pdu: Vec<u8>,
    came: Instant,
    /// The transaction that it is a retry of.
    repeats: Option<u16>,
    /// That transaction's reply, once there is one.
    reply: Option<Vec<u8>>,
}

/// What to do about a client's oldest request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Next {
    /// It came at this time.
    Send(Instant),
    /// It is a retry, and gets the reply that the first try got.
    Repeat(Vec<u8>),
}

/// What is known of one connection.
#[derive(Default)]
pub struct Connection {
    pub has_left: bool,
    /// The oldest first.
    waiting: VecDeque<Waiting>,
}

impl Connection {
    /// False for a retry with the id of a waiting request. The one reply answers both, and a client would
    /// take a second for the reply to its next request.
    pub fn admit(&mut self, header: Header, pdu: &[u8]) -> bool {
        let came = Instant::now();
        let is_same = |old: &Waiting| (old.header.unit, &old.pdu[..]) == (header.unit, pdu);
        // After another write, the same request is a new wish.
        let original = self
            .waiting
            .iter()
            .rev()
            .find(|old| is_same(old) || !matches!(old.pdu[..], [1..=4, ..]));
        let original = original.filter(|old| is_same(old));
        let (is_exact, is_late) = original
            .map_or((false, false), |old| (old.header == header, came > old.came + SOONEST_RETRY));
        if is_exact && is_late {
            return false;
        }
        let repeats = original.filter(|_| is_exact || is_late).map(|old| old.header.transaction);
        self.waiting.push_back(Waiting { header, pdu: pdu.to_vec(), came, repeats, reply: None });
        true
    }

    pub fn next(&self) -> Option<Next> {
        let oldest = self.waiting.front()?;
        Some(oldest.reply.clone().map_or(Next::Send(oldest.came), Next::Repeat))
    }

    pub fn note_reply(&mut self, reply: &[u8]) {
        let Some(answered) = self.waiting.pop_front() else { return };
        let repeats_it = |later: &&mut Waiting| {
            later.repeats == Some(answered.header.transaction) && later.pdu == answered.pdu
        };
        self.waiting
            .iter_mut()
            .filter(repeats_it)
            .for_each(|retry| retry.reply = Some(reply.to_vec()));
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
