//! One try of one request, and what came of it.

use std::time::Duration;

use tokio::time::Instant;

use super::channel::Channel;
use super::error::ReplyError;
use super::ledger::{Owed, Station, Transaction};
use super::target::Target;
use crate::frame::{Address, CrcOrder, Exception, Expected, Request};

pub struct Try<'a> {
    pub target: &'a Target,
    pub request: &'a Request,
    pub order: CrcOrder,
    /// Whether the device may use the other order.
    pub order_is_open: bool,
    pub transaction: Transaction,
    /// For the reply to begin.
    pub wait: Duration,
    pub is_fence: bool,
}

/// Who was heard from, whatever they were answering.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Heard {
    /// One entry for each valid frame.
    pub senders: Vec<(Address, CrcOrder)>,
    pub garbled: bool,
    /// A frame came in the time of a probe that can only answer an earlier one.
    pub lags: bool,
    /// What came in place of a reply, if it was sound but for its address or its transaction.
    pub misfit: Option<ReplyError>,
}

#[derive(Debug, Default)]
pub struct Arrivals {
    /// The try that is being waited for.
    pub awaited: Option<(Station, Transaction, Expected)>,
    /// Of the replies that the ledger expected.
    pub senders: Vec<(Address, CrcOrder)>,
    /// A PDU that can only answer this transaction.
    pub reply: Option<Vec<u8>>,
    /// Why there is none.
    pub reply_error: Option<ReplyError>,
    /// A reply came that could answer this request, or an earlier one just like it.
    pub lookalike: bool,
    pub late_refusal: bool,
    /// A reply came that can only answer an earlier request.
    pub late_reply: bool,
    pub damaged: bool,
    /// What came is our echo and stray bytes, or else a reply that happens to repeat the request.
    pub echo_or_reply: bool,
    /// Whether neither the request nor the reply showed which CRC order the device takes.
    pub order_is_moot: bool,
}

impl Arrivals {
    /// Enters the try in the ledger, and starts afresh.
    pub fn begin(
        &mut self,
        channel: &mut Channel,
        attempt: &Try,
        order: Option<CrcOrder>,
    ) -> Expected {
        let (target, station) = (attempt.target, channel.station(attempt.target));
        let reply = Expected { address: station.1, shape: attempt.request.shape().clone(), order };
        let wire_time =
            target.line.time_for(attempt.request.pdu().len() + reply.shape.longest_frame());
        let due = Instant::now() + attempt.wait + wire_time;
        let (asked, transaction, is_fence) =
            (target.address, attempt.transaction, attempt.is_fence);
        channel.ledger.enter(
            station,
            Owed {
                asked,
                reply: reply.clone(),
                transaction,
                due,
                is_fence,
                lapsed: false,
                answered: false,
            },
        );
        (channel.awaited_until, channel.pause_after) = (Some(due), target.quiet_after());
        *self = Self { awaited: Some((station, transaction, reply.clone())), ..Self::default() };
        reply
    }

    /// Books a valid frame. `None` if nothing that is owed fits it; true if it is the reply.
    pub fn book(
        &mut self,
        channel: &mut Channel,
        sender: Address,
        pdu: &[u8],
        order: CrcOrder,
        fits: impl Fn(&Expected) -> bool,
    ) -> Option<bool> {
        let station = (channel.dialect(), sender);
        let is_awaited =
            self.awaited.as_ref().is_some_and(|(own, _, reply)| *own == station && fits(reply));
        if channel.is_gateway() && Exception::in_reply(pdu).is_some_and(Exception::is_no_device) {
            // That is the gateway speaking. The device may yet answer.
            channel.count_reply();
            self.reply_error =
                is_awaited.then_some(ReplyError::GatewayGaveUp).or(self.reply_error.take());
            return Some(is_awaited);
        }
        let owed = channel.ledger.settle(station, fits)?;
        channel.count_reply();
        channel.note_data((station.0, owed.asked), pdu);
        self.senders.push((owed.asked, owed.reply.order.unwrap_or(order)));
        let is_own = self.awaited.as_ref().is_some_and(|(_, own, _)| *own == owed.transaction);
        if is_own && self.reply.is_none() {
            self.reply = Some(pdu.to_vec());
            // The request has ended, even if it went faster than its baud rate suggests.
            channel.busy_until = Instant::now();
            return Some(true);
        }
        self.late_refusal |= is_awaited && Exception::in_reply(pdu).is_some();
        self.lookalike |= is_awaited;
        self.late_reply |= !is_awaited;
        Some(false)
    }

    pub fn is_over(&self) -> bool {
        self.reply.is_some() || self.reply_error.is_some()
    }

    pub fn order_heard_from(&self, address: Address) -> Option<CrcOrder> {
        self.senders.iter().rfind(|(sender, _)| *sender == address).map(|(_, order)| *order)
    }
}
