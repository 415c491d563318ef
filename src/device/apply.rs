//! Sending planned writes, each once, and proving each by reading it back.

use super::{Change, Device, Outcome, Stop};
use crate::bus::{Bus, BusError, Crc, Urgency, WriteError};
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Address, Request};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct WriteReport {
    /// In the order of sending.
    pub changes: Vec<Change>,
    /// What became of the profile's commit write, if one was due.
    pub commit: Option<Outcome>,
    pub warnings: Vec<String>,
    /// Why it stopped short.
    pub failure: Option<Error>,
}

impl WriteReport {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.commit.is_none()
    }
}

pub(super) fn unconfirmed(what: &str, cause: Error) -> Error {
    cause
        .within(format!("{what} was sent, but its outcome is unknown"))
        .with_kind(ErrorKind::Unconfirmed)
}

impl Device {
    fn commit_request(&self) -> Option<Request> {
        let protocol = &self.profile.protocol;
        protocol.commit.map(|(span, value)| protocol.write(span, &value.to_be_bytes()))
    }

    /// What `apply` would send for `plan`, reads aside.
    pub fn frames(&self, plan: &WriteReport) -> Vec<Vec<u8>> {
        let mut frames: Vec<_> =
            plan.changes.iter().map(|change| self.target.seal(change.request.pdu())).collect();
        if plan.commit.is_some()
            || plan.changes.iter().any(|change| self.profile[change.point].setting)
        {
            let moved =
                plan.changes.iter().find(|change| Some(change.point) == self.profile.comms.address);
            let mut after = self.target.clone();
            after.address = moved
                .and_then(|change| super::comms::setting_in(&change.new))
                .unwrap_or(self.target.address);
            frames.extend(self.commit_request().map(|commit| after.seal(commit.pdu())));
        }
        frames
    }

    /// Sends `plan` until something fails or `stop` is asked for, then the commit write if due.
    pub async fn apply(
        &mut self,
        bus: &mut Bus,
        mut plan: WriteReport,
        stop: &Stop,
    ) -> WriteReport {
        plan.failure = self.send_all(bus, &mut plan.changes, stop).await.err();
        self.commit(bus, &mut plan).await;
        plan
    }

    pub(super) async fn send_all(
        &mut self,
        bus: &mut Bus,
        changes: &mut [Change],
        stop: &Stop,
    ) -> Result<()> {
        for change in changes {
            stop.check()?;
            self.send(bus, change).await?;
        }
        Ok(())
    }

    async fn send(&mut self, bus: &mut Bus, change: &mut Change) -> Result<()> {
        let what = format!("the write to {}", self.profile[change.point].title());
        let unacknowledged = match self.transmit(bus, &change.request).await {
            Err(refusal) if refusal.kind() == ErrorKind::Exception && change.old.is_some() => {
                // A device that failed to store a value may be using it all the same.
                let read_back =
                    self.refresh(bus, &[change.point]).await.map(|()| self.reading(change.point));
                let changed = read_back
                    .ok()
                    .filter(|held| change.old.as_ref().is_some_and(|old| old.raw != held.raw));
                change.outcome = changed.map_or(Outcome::NotWritten, Outcome::Differs);
                return Err(refusal);
            }
            sent => sent?,
        };
        change.outcome = Outcome::Unknown;
        if change.old.is_none() {
            unacknowledged.map_or(Ok(()), |cause| Err(unconfirmed(&what, cause)))?;
            change.outcome = Outcome::Acknowledged;
            return Ok(());
        }
        self.refresh(bus, &[change.point]).await.map_err(|cause| unconfirmed(&what, cause))?;
        self.judge(change, unacknowledged.is_none())
    }

    /// An error if the write had no effect; otherwise why there was no acknowledgement, if none.
    pub(super) async fn transmit(
        &mut self,
        bus: &mut Bus,
        request: &Request,
    ) -> Result<Option<Error>> {
        let sent = if self.target.address == Address::BROADCAST {
            bus.broadcast(&self.target, request)
                .await
                .map(|()| Some(super::raw::broadcast_unconfirmed()))
        } else {
            bus.write(&mut self.target, request, Urgency::IfAnswering).await.map(|()| None)
        };
        sent.or_else(|error| match error {
            WriteError::NotDone(cause) => Err(self.explain(bus, cause)),
            WriteError::Unknown(cause) => Ok(Some(self.explain(bus, cause))),
        })
    }

    /// Compares a change with what has just been read back.
    pub(super) fn judge(&self, change: &mut Change, acknowledged: bool) -> Result<()> {
        let (held, title) = (self.reading(change.point), self.profile[change.point].title());
        if held.raw == change.new.raw {
            change.outcome = Outcome::Confirmed;
            return Ok(());
        }
        let message = format!(
            "the device holds {} in {title}, not {}",
            held.with_unit(),
            change.new.with_unit()
        );
        let lost = !acknowledged && change.old.as_ref().is_some_and(|old| old.raw == held.raw);
        let help = if lost {
            "the write was lost on the way, and was not repeated. Run the command again."
        } else {
            "the device changed or ignored the value. It may be locked, or have limits of its own."
        };
        change.outcome = if lost { Outcome::NotWritten } else { Outcome::Differs(held) };
        Err(Error::new(ErrorKind::Unconfirmed, message).with_help(help))
    }

    /// Sends the commit write if a setting may have changed, or if `report` already owes one.
    pub(super) async fn commit(&mut self, bus: &mut Bus, report: &mut WriteReport) {
        let touched = |change: &Change| {
            self.profile[change.point].setting && change.outcome != Outcome::NotWritten
        };
        let due = report.commit.take().is_some() || report.changes.iter().any(touched);
        let Some(request) = self.commit_request().filter(|_| due) else { return };
        let (outcome, cause): (Outcome, Option<BusError>) =
            match bus.write(&mut self.target, &request, Urgency::Regardless).await {
                Ok(()) => (Outcome::Acknowledged, None),
                Err(WriteError::NotDone(cause)) => (Outcome::NotWritten, Some(cause)),
                Err(WriteError::Unknown(cause)) => (Outcome::Unknown, Some(cause)),
            };
        report.commit = Some(outcome);
        let Some(cause) = cause else { return };
        let help = "the device may not keep its new settings. Run the same command again.";
        let failure = report.failure.take().unwrap_or_else(|| {
            self.explain(bus, cause)
                .within("the write that commits the settings is unconfirmed")
                .with_help(help)
        });
        report.failure = Some(failure.with_kind(ErrorKind::Unconfirmed));
    }

    /// Refuses a broadcast that the device does not take, or whose CRC order would be a guess.
    pub fn check_broadcast(&self) -> Result<()> {
        if !self.profile.protocol.broadcast {
            return Err(Error::invalid(format!("{} does not take broadcasts", self.profile.name))
                .with_help("give an address from 1 to 255."));
        }
        check_broadcast_order(self.target.crc)
    }
}

pub fn check_broadcast_order(crc: Crc) -> Result<()> {
    if crc.is_open() {
        return Err(Error::invalid("a broadcast gets no reply that could settle the CRC order")
            .with_help(
                "add --crc-order big or --crc-order little; reading one device shows which.",
            ));
    }
    Ok(())
}
