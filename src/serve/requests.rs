//! A client's request.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::frame::{Address, Exception};

/// What is known of a client.
#[derive(Default)]
pub struct ClientState {
    /// It has stopped sending.
    pub left: AtomicBool,
    /// Its requests in a row that got no reply.
    pub failures: AtomicU32,
    /// When each request came that it has sent ahead of its turn.
    arrivals: Mutex<VecDeque<Instant>>,
}

impl ClientState {
    pub fn note_arrival(&self) {
        self.arrivals.lock().unwrap_or_else(PoisonError::into_inner).push_back(Instant::now());
    }

    pub fn take_arrival(&self) -> Instant {
        let oldest = self.arrivals.lock().unwrap_or_else(PoisonError::into_inner).pop_front();
        oldest.unwrap_or_else(Instant::now)
    }
}

pub struct Job {
    pub unit: Address,
    /// Never empty.
    pub pdu: Vec<u8>,
    pub came: Instant,
    pub client: Arc<ClientState>,
    /// How often it has been on the line.
    pub tries: u8,
    pub reply: oneshot::Sender<Vec<u8>>,
}

impl Job {
    pub fn function(&self) -> u8 {
        self.pdu.first().copied().unwrap_or_default()
    }

    pub fn is_from(&self, client: &Weak<ClientState>) -> bool {
        client.as_ptr() == Arc::as_ptr(&self.client)
    }

    pub fn client_failures(&self) -> u32 {
        self.client.failures.load(Ordering::Relaxed)
    }

    pub fn has_no_client(&self) -> bool {
        self.client.left.load(Ordering::Relaxed) || self.reply.is_closed()
    }

    pub fn refuse(self, exception: Exception) {
        let reply = exception.reply_to(self.function());
        let _ = self.reply.send(reply);
    }
}
