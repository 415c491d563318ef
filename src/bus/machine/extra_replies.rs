//! Replies from our own devices that we did not ask for, which show another master.

use tokio::time::Instant;

use super::Machine;
use super::company::Evidence;
use super::job::Try;
use super::ledger::{Asker, Owed, Station};
use crate::bus::error::ReplyError;
use crate::bus::link::Overhears;
use crate::bus::timing::USUAL_REPLY;
use crate::bus::wire::Frame;
use crate::frame::Address;
use crate::text::hex;

impl Machine {
    /// `settled` is the request that `reply` was booked to, as it was before.
    pub(super) fn check_for_extra_reply(
        &mut self,
        now: Instant,
        settled: Option<&Owed>,
        reply: &Frame,
    ) {
        let station = (self.present_line(), reply.address);
        let awaited = self.exchange.as_ref().and_then(|exchange| exchange.awaited.as_ref());
        let unanswered = || self.ledger.open(now, station).filter(|owed| owed.replies == 0);
        let is_awaited = unanswered().any(|owed| now <= owed.due + USUAL_REPLY);
        let fits_later = unanswered().any(|later| reply.fits(&later.reply));
        match (settled, awaited) {
            // Some devices answer a broadcast.
            (_, Some(awaited)) if awaited.expected.address == Address::BROADCAST => {}
            // A request that is still awaited explains any reply: a device may answer in a shape of its own.
            (None, _) if !is_awaited => self.weigh(now, station, reply, Evidence::Proof),
            // But if the right reply follows, it was not that.
            (Some(_), Some(Try { outcome: Err(ReplyError::WrongShape(misfit)), .. }))
                if misfit.sender == reply.address =>
            {
                self.weigh(now, station, &Frame::rtu(&misfit.bytes), Evidence::Proof);
            }
            // A second reply to one request answers a converter's retry, or another client.
            (Some(owed), _)
                if owed.replies > 0 && owed.asker != Asker::EarlierProcess && !fits_later =>
            {
                let learned = self.units.entry((station.0, owed.asked)).or_default();
                learned.is_retried |= learned.last_reply.as_ref() == Some(&reply.pdu);
                let evidence = if learned.is_retried { Evidence::Copy } else { Evidence::Hint };
                self.weigh(now, station, reply, evidence);
            }
            _ => {}
        }
        self.drop_contradicted_reply(reply);
    }

    /// `extra` is evidence of the strength `at_most` if it differs from the device's last reply.
    fn weigh(&mut self, now: Instant, station: Station, extra: &Frame, at_most: Evidence) {
        let learned = self.units.get(&station).filter(|learned| !learned.was_probed);
        let Some(learned) = learned.filter(|_| self.link.overhears != Overhears::Nothing) else {
            return;
        };
        let evidence = match &learned.last_reply {
            Some(last) if *last == extra.pdu => Evidence::Copy,
            Some(_) => at_most,
            // Before our first reply, it may answer an earlier program.
            None => Evidence::Hint,
        };
        self.company.note(now, evidence, || {
            format!(
                "address {} sent a reply that we had not asked for ({})",
                station.1,
                hex::shortened(&extra.bytes)
            )
        });
    }

    /// Of two different replies that both fit a read, either may be another client's.
    fn drop_contradicted_reply(&mut self, second: &Frame) {
        if let Some(exchange) = &mut self.exchange
            && let Some((first, at)) = &exchange.reply
            && self.company.needs_confirming(*at, &exchange.job)
            && second.address == exchange.station.1
            && exchange.job.request.shape().is_answered_by(&second.pdu)
            && *first != second.pdu
        {
            (exchange.reply, exchange.worst) = (None, ReplyError::OtherMaster);
            exchange.tries_left = exchange.tries_left.saturating_sub(1);
        }
    }
}
