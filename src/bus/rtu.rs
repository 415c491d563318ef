//! Reads, writes and fences on an RTU line.
//!
//! A request goes out only when no earlier one with its function can still be answered. Where one
//! can, a fence comes first: a harmless read whose reply looks different, and so proves that
//! everything before it is over.

use std::time::Duration;

use tokio::time::Instant;

use super::arrivals::{Echo, Heard, Outcome};
use super::ledger::Transaction;
use super::wire::Wire;
use super::{BusError, Crc, Target, Trouble, Urgency, WriteError};
use crate::frame::{self, CrcOrder, Request};
use crate::transport::PortError;

/// Time for every device to act on a broadcast (Modbus over Serial Line 1.02, 2.4.1).
const TURNAROUND: Duration = Duration::from_millis(100);
/// Fences that get some answer and still settle nothing.
const MOST_ANSWERED_FENCES: usize = 8;

impl Wire {
    /// The PDU of the reply, which may be a refusal.
    pub async fn ask(
        &mut self,
        target: &mut Target,
        request: &Request,
    ) -> Result<Vec<u8>, BusError> {
        self.open(target.line).await?;
        let (function, transaction) = (request.shape().function(), self.begin());
        let adopted = self.ledger.adopt(target.line, target.address, request, transaction);
        if !adopted {
            self.fence(target, function, false).await?;
        }
        let mut outcome = self.try_repeatedly(target, request, transaction).await?;
        if outcome.is_none() {
            self.fence(target, function, true).await?;
            outcome = self.try_repeatedly(target, request, transaction).await?;
        }
        let reply = outcome.ok_or(BusError::NoReply { trouble: Trouble::OnlyEcho, tries: 2 })?;
        if !adopted {
            // A retry's reply may be on its way, into another device's exchange. If this fails,
            // the next request tries again.
            let _ = self.fence(target, function, false).await;
        }
        Ok(reply)
    }

    /// `None` if it takes knowing about echo to tell whether there was a reply.
    async fn try_repeatedly(
        &mut self,
        target: &mut Target,
        request: &Request,
        transaction: Transaction,
    ) -> Result<Option<Vec<u8>>, BusError> {
        let (mut worst, mut tries) = (Trouble::Silence, 0);
        for order in target.crc.schedule(target.retries) {
            tries += 1;
            match self.try_read(target, request, order, transaction).await? {
                Outcome::Reply(reply) => return Ok(Some(frame::pdu_of(&reply).to_vec())),
                Outcome::EchoOrReply => return Ok(None),
                Outcome::Failed(trouble) => worst = worst.max(trouble),
            }
        }
        Err(BusError::NoReply { trouble: worst, tries })
    }

    async fn try_read(
        &mut self,
        target: &mut Target,
        request: &Request,
        order: CrcOrder,
        transaction: Transaction,
    ) -> Result<Outcome, PortError> {
        if !self.await_quiet(target).await? {
            return Ok(Outcome::Failed(Trouble::NeverQuiet));
        }
        let outcome = self.exchange(target, request, order, transaction).await?;
        if target.crc.is_open()
            && let Outcome::Reply(reply) = &outcome
        {
            let answered = self.arrivals.order_heard_from(target.address).unwrap_or(order);
            let sent = frame::seal(target.address, request.pdu(), order);
            if !(CrcOrder::is_moot(reply) && CrcOrder::is_moot(&sent)) {
                target.crc = Crc::Known(answered);
            }
        }
        Ok(outcome)
    }

    /// Reads until nothing is owed for `function`. With `learn`, also until it is known whether
    /// the adapter echoes and which CRC order the device takes.
    async fn fence(
        &mut self,
        target: &mut Target,
        function: u8,
        learn: bool,
    ) -> Result<(), BusError> {
        let mut orders = target.crc.schedule(target.retries).peekable();
        let (mut worst, mut tries, mut answered) = (Trouble::Silence, 0, 0);
        let mut refused = false;
        loop {
            let unsure = self.echo == Echo::Unknown || target.crc.is_open();
            let owed = self.ledger.owes(target.line, target.address, function);
            let learning = learn && unsure && answered < 2;
            if !owed && !learning {
                return Ok(());
            }
            let (Some(&scheduled), true) = (orders.peek(), answered < MOST_ANSWERED_FENCES) else {
                return Err(BusError::NoReply { trouble: worst, tries });
            };
            let order = if let Crc::Known(order) = target.crc { order } else { scheduled };
            let Some(fence) = self.choose_fence(target, answered, refused) else {
                return Err(BusError::NoReply { trouble: Trouble::Late, tries });
            };
            let transaction = self.begin();
            tries += 1;
            // Too short a silence may be why a request went unanswered.
            let mut careful =
                Target { silence: target.silence.max(Target::CAUTIOUS_SILENCE), ..target.clone() };
            let outcome = self.try_read(&mut careful, &fence, order, transaction).await?;
            target.crc = careful.crc;
            match outcome {
                Outcome::Reply(_) | Outcome::EchoOrReply => answered += 1,
                Outcome::Failed(trouble) => {
                    worst = worst.max(trouble);
                    refused = self.arrivals.late_refusal;
                    if self.arrivals.order_heard_from(target.address).is_some() {
                        answered += 1;
                    } else {
                        orders.next();
                    }
                }
            }
        }
    }

    fn choose_fence(&self, target: &Target, answered: usize, refused: bool) -> Option<Request> {
        let reach =
            |fence: &&Request| self.ledger.reach(target.line, target.address, fence.shape());
        let (last_resort, documented) = target.fences.split_last()?;
        // While the device says nothing, repeat one fence, so that others stay fresh for its return.
        let newest = self.ledger.newest(target.line, target.address);
        let repeat = target.fences.iter().find(|fence| Some(fence.shape()) == newest);
        let repeat = repeat.filter(|fence| answered == 0 && reach(fence) > 0);
        if let Some(repeat) = repeat {
            return Some(repeat.clone());
        }
        if refused && reach(&last_resort) == usize::MAX {
            return Some(last_resort.clone());
        }
        let rotated = documented.iter().cycle().skip(answered).take(documented.len());
        rotated.chain([last_resort]).min_by_key(|fence| std::cmp::Reverse(reach(fence))).cloned()
    }

    pub async fn send_once(
        &mut self,
        target: &mut Target,
        request: &Request,
        urgency: Urgency,
    ) -> Result<Vec<u8>, WriteError> {
        let no_reply = |trouble| BusError::NoReply { trouble, tries: 1 };
        let not_sent = |error: PortError| WriteError::NotDone(error.into());
        // Opening forgets what was known of echo, so it comes before the fence.
        self.open(target.line).await.map_err(not_sent)?;
        match self.fence(target, request.shape().function(), true).await {
            Err(BusError::NoReply { .. }) if urgency == Urgency::Regardless => {}
            fenced => fenced.map_err(WriteError::NotDone)?,
        }
        if !self.await_quiet(target).await.map_err(not_sent)? {
            return Err(WriteError::NotDone(no_reply(Trouble::NeverQuiet)));
        }
        let (transaction, order) = (self.begin(), target.crc.order());
        match self.exchange(target, request, order, transaction).await {
            Ok(Outcome::Reply(reply)) => Ok(frame::pdu_of(&reply).to_vec()),
            Ok(Outcome::EchoOrReply) => Err(WriteError::Unknown(no_reply(Trouble::OnlyEcho))),
            Ok(Outcome::Failed(trouble)) => Err(WriteError::Unknown(no_reply(trouble))),
            Err(lost) => Err(WriteError::Unknown(lost.into())),
        }
    }

    pub async fn broadcast(
        &mut self,
        target: &Target,
        request: &Request,
    ) -> Result<(), WriteError> {
        let quiet = self.await_quiet(target).await;
        if !quiet.map_err(|error| WriteError::NotDone(error.into()))? {
            let busy = BusError::NoReply { trouble: Trouble::NeverQuiet, tries: 1 };
            return Err(WriteError::NotDone(busy));
        }
        let sent = target.seal(request.pdu());
        let done_at = Instant::now() + target.line.time_for(sent.len()) + TURNAROUND;
        let unknown = |error: PortError| WriteError::Unknown(error.into());
        self.transmit(target, &sent).await.map_err(unknown)?;
        self.idle_until(done_at).await.map(drop).map_err(unknown)
    }

    pub async fn probe(&mut self, target: &Target, request: &Request) -> Result<Heard, PortError> {
        let quiet = self.await_quiet(target).await?;
        let mut heard = self.take_heard();
        heard.garbled = !quiet;
        if quiet {
            let (transaction, order) = (self.begin(), target.crc.order());
            let outcome = self.exchange(&mut target.clone(), request, order, transaction).await?;
            if !matches!(outcome, Outcome::Failed(Trouble::Silence | Trouble::OnlyEcho)) {
                // A second device on the address would answer just after the first.
                self.await_quiet(target).await?;
            }
            let after = self.take_heard();
            heard.senders.extend(after.senders);
            heard.garbled = after.garbled;
            if matches!(outcome, Outcome::EchoOrReply) {
                heard.senders.push((target.address, order));
            }
        }
        Ok(heard)
    }
}
