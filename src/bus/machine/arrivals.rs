//! Booking what arrives: whose it is, and what it means for the try that is awaited.

use tokio::time::Instant;

use super::Machine;
use super::company::Evidence;
use super::job::{Ending, Exchange, Lookalikes, Purpose};
use super::ledger::{Asker, Need, Owed, Station, Status};
use crate::bus::error::{ReplyError, UnexpectedReply};
use crate::bus::target::{Crc, Target};
use crate::bus::timing::{FENCE_TIMEOUT, GATEWAY_RETRIES, USUAL_REPLY};
use crate::bus::traffic::{Traffic, show};
use crate::bus::wire::{Arrival, FEW_BYTES, Frame, Wire};
use crate::frame::{Address, CrcOrder, Exception, Layouts, MAX_FRAME, Role};
use crate::text::hex;

/// More than a scan needs to know of one probe.
const MOST_SENDERS: usize = 64;

impl Machine {
    pub(super) fn take_in(&mut self, now: Instant, bytes: &[u8]) {
        self.busy_until = self.busy_until.max(now);
        self.connection.unanswered_since = None;
        match &mut self.wire {
            Wire::Rtu(rtu) => rtu.push(bytes),
            Wire::Tcp(tcp) => {
                let arrivals = tcp.push(bytes);
                return self.book(now, arrivals);
            }
        }
        // Each reply changes what the ledger expects of the bytes after it.
        let line = self.present_line();
        while let Wire::Rtu(rtu) = &mut self.wire
            && let arrivals = rtu.next(|bytes| self.ledger.compare(now, line, bytes))
            && !arrivals.is_empty()
        {
            self.book(now, arrivals);
            let awaited = self.exchange.as_ref().and_then(|exchange| exchange.awaited.as_ref());
            if awaited.is_some_and(|awaited| awaited.outcome.is_ok()) {
                self.end_try(now);
            }
        }
    }

    /// Books the bytes that are held, since no more will come to complete them.
    pub(super) fn flush(&mut self, now: Instant) {
        let awaited = self.exchange.as_ref().and_then(|exchange| exchange.awaited.as_ref());
        let arrivals = match &mut self.wire {
            Wire::Rtu(rtu) => rtu.flush(awaited.map(|awaited| &awaited.expected)),
            Wire::Tcp(tcp) => tcp.flush(),
        };
        self.book(now, arrivals);
    }

    fn book(&mut self, now: Instant, arrivals: Vec<Arrival>) {
        for arrival in arrivals {
            match arrival {
                Arrival::Echo(echo) => {
                    show(Traffic::Echo, &echo);
                    self.tell_try(ReplyError::OnlyEcho, Ending::AtTimeout);
                }
                Arrival::Damaged => self.tell_try(ReplyError::BadCrc, Ending::AtPause),
                Arrival::Noise(noise) => self.book_noise(now, &noise),
                Arrival::Request(request) => self.book_request(now, &request),
                Arrival::Reply(reply) => show(self.book_reply(now, &reply), &reply.bytes),
            }
        }
    }

    pub(super) fn tell_try(&mut self, error: ReplyError, ending: Ending) {
        if let Some(Exchange { awaited: Some(awaited), .. }) = &mut self.exchange {
            awaited.note(error, ending);
        }
    }

    fn book_noise(&mut self, now: Instant, noise: &[u8]) {
        show(Traffic::Rejected, noise);
        if self.connection.requests == 0 {
            self.connection.greeting.extend(noise);
            self.connection.greeting.truncate(MAX_FRAME);
        }
        if noise.len() >= FEW_BYTES {
            self.heard.garbled = true;
            self.tell_try(ReplyError::Garbage, Ending::AtTimeout);
            if self.link.carries_rtu && self.company.is_shared(now) {
                // It may be the other master's request, damaged only where we are.
                self.awaited_until = now + USUAL_REPLY;
                self.disown_tries(|_, _| true);
            }
        }
    }

    fn book_request(&mut self, now: Instant, request: &Frame) {
        show(Traffic::OtherRequest, &request.bytes);
        let Wire::Rtu(rtu) = &self.wire else { return };
        let (reply, asked) = (rtu.expected_after(request), request.address);
        self.company.note(now, Evidence::Proof, || {
            match Layouts::default().explain(&request.pdu, Role::Request) {
                message if message.span().is_some() => {
                    format!("it asked address {asked} to {message}")
                }
                _ => format!("it sent {}", hex::spaced(&request.bytes)),
            }
        });
        self.disown_tries(|target, function| {
            // Where every reply comes from one address, a request to any may draw a lookalike.
            function == reply.shape.function()
                && (target.address == asked || target.quirks.reply_address.is_some())
        });
        if asked != Address::BROADCAST {
            let (due, station) = (now + FENCE_TIMEOUT, (self.present_line(), asked));
            let (asker, need, status) = (Asker::OtherMaster, Need::Spare, Status::Waiting);
            let owed = Owed { asked, reply, asker, due, need, status, replies: 0 };
            self.ledger.enter(now, station, owed);
            let slowest = self.units.get(&station).map(|learned| learned.slowest * 2);
            self.awaited_until = now + USUAL_REPLY.max(slowest.unwrap_or_default());
        }
    }

    /// A reply of a function that `is_affected` may now be the other master's, so the tries made
    /// so far can no longer give one that is used.
    fn disown_tries(&mut self, is_affected: impl Fn(&Target, u8) -> bool) {
        let asker = self.new_asker();
        let Some(exchange) = &mut self.exchange else { return };
        if is_affected(&exchange.job.target, exchange.job.request.shape().function())
            && exchange.reply.is_none()
        {
            exchange.asker = asker;
        }
        if let Some(awaited) = &mut exchange.awaited
            && is_affected(&exchange.job.target, awaited.expected.shape.function())
        {
            awaited.note(ReplyError::OtherMaster, Ending::Now);
        }
    }

    fn book_reply(&mut self, now: Instant, reply: &Frame) -> Traffic {
        let station = (self.present_line(), reply.address);
        let awaited = self.exchange.as_ref().and_then(|exchange| exchange.awaited.as_ref());
        let looks_right = awaited.is_some_and(|awaited| reply.fits(&awaited.expected));
        let own = if self.link.carries_rtu { Traffic::Reply } else { Traffic::TcpReply };
        let refusal = Exception::in_reply(&reply.pdu);
        if self.link.is_network && refusal.is_some_and(Exception::is_no_device) {
            // That is the gateway speaking. The device may yet answer, so nothing is settled.
            self.connection.count_reply(now);
            let is_for_this_try = reply.is_final || looks_right && self.link.carries_rtu;
            if !is_for_this_try {
                return Traffic::Late;
            }
            self.tell_try(ReplyError::GatewayGaveUp, Ending::Now);
            return own;
        }
        let owed = self
            .ledger
            .settle(now, station, self.link.most_replies, |expected| reply.fits(expected));
        self.check_for_extra_reply(now, owed.as_ref(), reply);
        let Some(owed) = owed else {
            self.book_stray(station, reply);
            return Traffic::Rejected;
        };
        // The device has answered, even if that went faster than the baud rate suggests.
        (self.busy_until, self.awaited_until) = (now, now);
        if owed.asker == Asker::OtherMaster && !looks_right {
            self.tell_try(ReplyError::OtherTraffic, Ending::AtTimeout);
            return Traffic::OtherReply;
        }
        self.connection.count_reply(now);
        self.learn_from(now, &owed, reply);
        if self.offer_to_try(now, &owed, reply) { own } else { Traffic::Late }
    }

    /// True if `reply`, which settled `owed`, is the one that is awaited.
    fn offer_to_try(&mut self, now: Instant, owed: &Owed, reply: &Frame) -> bool {
        let station = (self.present_line(), reply.address);
        let Some(exchange) = &mut self.exchange else { return false };
        let Some(awaited) = &mut exchange.awaited else { return false };
        let looks_right = reply.fits(&awaited.expected);
        if owed.asker == awaited.asker && awaited.ending != Ending::Now {
            (awaited.outcome, awaited.ending) = (Ok(reply.pdu.clone()), Ending::Now);
            return true;
        }
        let ending = match (reply.is_final, looks_right) {
            (true, _) => Ending::Now,
            (false, true) if self.link.carries_rtu => Ending::AtPause,
            (false, _) => Ending::AtTimeout,
        };
        if station != exchange.station {
            awaited.note(ReplyError::OtherTraffic, ending);
            return false;
        }
        awaited.note(ReplyError::Late, ending);
        let learned = self.units.entry((station.0, owed.asked)).or_default();
        if looks_right && Exception::in_reply(&reply.pdu).is_some() {
            match &awaited.purpose {
                Purpose::Request => exchange.lookalikes = Lookalikes::SameFunction,
                Purpose::Fence(fence, _) => learned.note_miss(fence),
            }
            if owed.status == Status::Answered {
                // A retry is seldom refused, so this is probably our own reply, and no other will come.
                self.ledger.close(
                    station,
                    awaited.asker,
                    Some(now + learned.slowest * GATEWAY_RETRIES),
                );
            }
        }
        false
    }

    fn learn_from(&mut self, now: Instant, owed: &Owed, reply: &Frame) {
        let shown = CrcOrder::of(&reply.bytes).filter(|_| !CrcOrder::is_moot(&reply.bytes));
        let order = owed.reply.order.or(shown).filter(|_| self.link.carries_rtu);
        let learned = self.units.entry((self.present_line(), owed.asked)).or_default();
        learned.crc = order.map(Crc::Known).or(learned.crc);
        learned.heard_at = Some(now);
        if owed.status != Status::Answered {
            learned.last_reply = Some(reply.pdu.clone());
        }
        learned.gave_standard_data |= matches!(reply.pdu.first(), Some(1..=4));
        self.note_sender(owed.asked, order);
    }

    fn note_sender(&mut self, address: Address, order: Option<CrcOrder>) {
        if self.heard.senders.len() < MOST_SENDERS {
            self.heard.senders.push((address, order.unwrap_or(CrcOrder::Little)));
        }
    }

    /// A valid frame that fits no open request.
    pub(super) fn book_stray(&mut self, station: Station, reply: &Frame) {
        let order = CrcOrder::of(&reply.bytes).filter(|_| self.link.carries_rtu);
        if order.is_some() && reply.address != Address::BROADCAST {
            self.note_sender(reply.address, order);
        }
        if let Some(Exchange { job, station: own, awaited: Some(awaited), .. }) = &mut self.exchange
        {
            let (request, expected) = (awaited.request(job).clone(), &awaited.expected);
            let other_order = order.filter(|order| expected.order.is_some_and(|own| own != *order));
            let learned = self.units.entry((own.0, job.target.address)).or_default();
            learned.gave_standard_data |= matches!(reply.pdu.first(), Some(1..=4));
            let (bytes, pdu) = (reply.bytes.clone(), reply.pdu.clone());
            let misfit = Box::new(UnexpectedReply {
                bytes,
                sender: reply.address,
                pdu,
                request,
                other_order,
            });
            let kind =
                if station == *own { ReplyError::WrongShape } else { ReplyError::OtherAddress };
            // Nothing else is expected in reply to a broadcast.
            let is_all = reply.is_final || job.target.address == Address::BROADCAST;
            awaited.note(kind(misfit), if is_all { Ending::Now } else { Ending::AtTimeout });
        }
    }
}
