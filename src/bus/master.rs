//! The bus as the layers above it use it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::Instrument;

use super::arrivals::{Heard, Try};
use super::channel::Channel;
use super::error::BusError;
use super::exchange::{Exchange, Patience};
use super::learned::Learned;
use super::ledger::{Station, Transaction};
use super::link::Link;
use super::monitor::Monitor;
use super::target::{Crc, Target};
use crate::frame::{self, Exception, Request, Span};
use crate::text::list;
use crate::transport::{self, Line, Port, PortError, PortName};

/// The bytes of a fence and its reply.
const SHORT_EXCHANGE: usize = 32;
const FRESH_FOR: Duration = Duration::from_millis(150);

/// A port, and what is known of the traffic on it. A lost port is closed at once, and opened
/// again by the next exchange.
pub struct Bus {
    pub(super) link: Link,
    pub(super) learned: HashMap<Station, Learned>,
    transactions: Transaction,
    pub(super) wanted_at: Option<Instant>,
    pub(super) probed_connection: u64,
}

impl Bus {
    pub fn new(port: Port, monitor: Arc<Monitor>) -> Self {
        Self {
            link: Link::new(Channel::new(port, monitor)),
            learned: HashMap::new(),
            transactions: 0,
            wanted_at: None,
            probed_connection: 0,
        }
    }

    pub fn port(&self) -> &PortName {
        &self.link.channel.port.name
    }

    pub fn is_modbus_tcp(&self) -> bool {
        self.link.channel.is_modbus_tcp()
    }

    /// Waits for this process's turn, and opens the port. Does nothing if it is open.
    pub async fn open(&mut self, target: &Target) -> Result<(), PortError> {
        self.link.open(target).await
    }

    pub(super) fn key(&self, target: &Target) -> Station {
        (self.link.channel.station(target).0, target.address)
    }

    fn learned(&self, target: &Target) -> Option<&Learned> {
        self.learned.get(&self.key(target))
    }

    /// The target's setting, or the order that it has been found to use.
    pub fn crc(&self, target: &Target) -> Crc {
        let found = self.learned(target).filter(|_| !self.link.channel.is_modbus_tcp());
        found.map_or(target.crc, |learned| learned.crc(target.crc))
    }

    /// The frame that carries `pdu` to it on a serial line.
    pub fn seal(&self, target: &Target, pdu: &[u8]) -> Vec<u8> {
        frame::seal(target.address, pdu, self.crc(target).order())
    }

    /// The longest that it has taken to begin a reply. `None` if it never has.
    pub fn slowest(&self, target: &Target) -> Option<Duration> {
        self.learned(target)
            .filter(|learned| learned.order.is_some())
            .map(|learned| learned.slowest)
    }

    pub fn gave_standard_data(&self, target: &Target) -> bool {
        self.link.channel.gave_standard_data.contains(&self.key(target))
    }

    /// Whether it has said anything, however late, since it was last asked.
    pub fn has_spoken(&self, target: &Target) -> bool {
        self.link.channel.ledger.has_spoken(self.link.channel.station(target))
    }

    /// Whether its last write may yet reach the device, although a read has been answered since.
    pub fn may_still_write(&self, target: &Target) -> bool {
        self.learned(target).is_some_and(|learned| learned.write_may_be_held)
    }

    /// Whether the reply to its last write may be that to a second copy, so that a refusal proves nothing.
    pub fn may_have_repeated(&self, target: &Target) -> bool {
        self.learned(target).is_some_and(|learned| learned.write_may_be_repeated)
    }

    pub fn replied_at(&self, target: &Target) -> Option<Instant> {
        self.learned(target)?.replied_at
    }

    /// Whether more has passed since its last wanted reply than one short exchange takes.
    pub fn reply_is_stale(&self, target: &Target) -> bool {
        self.learned(target).is_some_and(|learned| {
            let exchange =
                learned.pace() + target.line.time_for(SHORT_EXCHANGE) + target.quiet_before();
            learned.replied_at.is_some_and(|at| at.elapsed() > exchange + FRESH_FOR)
        })
    }

    /// What else on this machine may explain a missing or garbled reply.
    pub fn suspicions(&self) -> Vec<String> {
        let mismatch = self.link.channel.line.as_ref().and_then(Line::mismatch);
        let users = if let PortName::Serial(name) = self.port() {
            transport::other_users(name)
        } else {
            Vec::new()
        };
        let users = (!users.is_empty()).then(|| {
            format!("The port is also open in {}, which may take the replies.", list(users))
        });
        mismatch
            .map(|mismatch| format!("Note that {mismatch}. On a Raspberry Pi, use /dev/ttyAMA0."))
            .into_iter()
            .chain(users)
            .collect()
    }

    pub(super) fn exchange<'a>(
        &'a mut self,
        target: &'a Target,
        request: &'a Request,
        patience: Patience<'a>,
    ) -> Exchange<'a> {
        let learned = self.learned.entry(self.key(target)).or_default();
        Exchange {
            link: &mut self.link,
            learned,
            transactions: &mut self.transactions,
            target,
            request,
            patience,
        }
    }

    /// The data in `span`.
    pub async fn read(
        &mut self,
        target: &Target,
        span: Span,
        patience: Patience<'_>,
    ) -> Result<Vec<u8>, BusError> {
        Ok(span.data_in(&self.ask(target, &target.read_request(span), patience).await?))
    }

    /// The reply to a request that is safe to repeat.
    pub async fn ask(
        &mut self,
        target: &Target,
        request: &Request,
        patience: Patience<'_>,
    ) -> Result<Vec<u8>, BusError> {
        let span =
            tracing::debug_span!("read", address = target.address.0, request = request.pdu());
        let reply = self.exchange(target, request, patience).run(false).instrument(span).await?;
        unless_refused(reply.unwrap_or_default(), request)
    }

    /// The shortest proof that the device is there. A refusal is one too.
    pub async fn ping(&mut self, target: &Target) -> Result<(), BusError> {
        match self.ask(target, &target.ping_request(), Patience::default()).await {
            Ok(_) | Err(BusError::Refused(..)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Sends once on a quiet line, and leaves what came in the link's arrivals. True if the pace
    /// changed suddenly, behind a gateway.
    pub(super) async fn try_once(
        &mut self,
        target: &Target,
        request: &Request,
    ) -> Result<bool, PortError> {
        let crc = self.crc(target);
        self.transactions += 1;
        let transaction = self.transactions;
        let mut exchange = self.exchange(target, request, Patience::default());
        let wait = exchange.wait(None);
        let attempt = Try {
            target,
            request,
            order: crc.order(),
            order_is_open: crc.is_open(),
            transaction,
            wait,
            is_fence: false,
        };
        exchange.attempt(&attempt).await
    }

    /// Listens until `deadline`, so that late replies and a lost port are noticed when they happen.
    /// It keeps the line.
    pub async fn idle_until(&mut self, deadline: Instant) -> Result<Heard, PortError> {
        self.link.take_heard();
        self.link.listen_until(deadline, false).await?;
        Ok(self.link.take_heard())
    }
}

pub(super) fn unless_refused(reply: Vec<u8>, request: &Request) -> Result<Vec<u8>, BusError> {
    Exception::in_reply(&reply)
        .map_or(Ok(reply), |exception| Err(BusError::Refused(exception, request.clone())))
}
