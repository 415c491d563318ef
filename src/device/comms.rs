//! Changing a device's address, baud rate and parity without losing it.

use std::time::Duration;

use super::apply::unconfirmed;
use super::{Change, Device, NewComms, Outcome, Policy, Stop, Wish, WriteReport};
use crate::bus::{Bus, Crc, Target};
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Address, CrcOrder, Request, Span, Table};
use crate::profile::{Applies, PointId, Reading};
use crate::transport::{Baud, LineSettings, Parity};

/// Where to find a device. Several entries mean that it is at one of them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Whereabouts {
    pub now: Vec<(Address, LineSettings)>,
    pub after_power_cycle: Vec<(Address, LineSettings)>,
}

/// A reading as an address, a baud rate or a parity.
pub(super) fn setting_in<T: std::str::FromStr>(reading: &Reading) -> Option<T> {
    reading.value.to_string().parse().ok()
}

impl Device {
    /// Reads only. Finds the device where an interrupted run may have left it.
    pub async fn plan_comms(
        &mut self,
        bus: &mut Bus,
        new: NewComms,
        force: bool,
    ) -> Result<WriteReport> {
        let wishes = new.wishes(&self.profile)?;
        let points = self.comms_points();
        let asked_at = self.target.address;
        if let Err(error) = self.refresh(bus, &points).await {
            let silent = error.kind() == ErrorKind::Timeout;
            if !(silent && self.find_moved(bus, new, &wishes).await) {
                return Err(error);
            }
        }
        let mut plan = self.plan_changes(bus, &wishes, Policy { force, restoring: false }).await?;
        let stored =
            self.profile.comms.address.and_then(|id| setting_in::<Address>(&self.reading(id)));
        if self.profile.protocol.check_old_value
            && !force
            && stored != Some(self.target.address)
            && stored != new.address
        {
            return Err(Error::invalid("the device's address setting is not the address that it answers at")
                .with_help("this firmware may keep another parameter there. Add --force if the panel agrees with `rtuctl read --all`."));
        }
        plan.changes
            .retain(|change| change.old.as_ref().is_none_or(|old| old.raw != change.new.raw));
        if let Some(address) = new.address.filter(|address| *address != asked_at) {
            // The run that stored the address may not have reached its commit.
            plan.commit = self.profile.protocol.commit.map(|_| Outcome::NotWritten);
            if address != self.target.address {
                self.check_vacant(bus, address, self.line_after(new)).await?;
            }
        }
        Ok(plan)
    }

    fn comms_points(&self) -> Vec<PointId> {
        let comms = &self.profile.comms;
        [comms.baud, comms.parity, comms.address].into_iter().flatten().collect()
    }

    fn line_after(&self, new: NewComms) -> LineSettings {
        self.line_with(
            new.baud.unwrap_or(self.target.line.baud),
            new.parity.unwrap_or(self.target.line.parity),
        )
    }

    fn line_with(&self, baud: Baud, parity: Parity) -> LineSettings {
        let line = self.target.line;
        if parity == line.parity {
            LineSettings { baud, ..line }
        } else {
            self.profile.line.settings_for(baud, parity)
        }
    }

    /// Moves to the new address or line, if a device there already holds every new setting.
    async fn find_moved(&mut self, bus: &mut Bus, new: NewComms, wishes: &[Wish]) -> bool {
        let mut lines = vec![self.target.line, self.line_after(new)];
        lines.dedup();
        for line in lines {
            let mut there = self.clone();
            (there.target.address, there.target.line) =
                (new.address.unwrap_or(self.target.address), line);
            let elsewhere = (there.target.address, line) != (self.target.address, self.target.line);
            if elsewhere
                && there.refresh(bus, &self.comms_points()).await.is_ok()
                && wishes.iter().all(|wish| there.snapshot.get(wish.point) == Some(&wish.typed.raw))
            {
                *self = there;
                return true;
            }
        }
        false
    }

    /// Any kind of device may be there, so it is asked in several ways.
    async fn check_vacant(
        &self,
        bus: &mut Bus,
        address: Address,
        later: LineSettings,
    ) -> Result<()> {
        let standard = Request::read(Span::single(Table::Holding, 0));
        let own = self.target.fences.first().unwrap_or(&standard);
        let order = self.target.crc.order();
        let mut lines = vec![self.target.line];
        lines.extend(Some(later).filter(|later| {
            later.dialect() != self.target.line.dialect() && !bus.port().is_gateway()
        }));
        for line in lines {
            let mut probe = self.target.clone();
            (probe.address, probe.line, probe.silence) =
                (address, line, Target::CAUTIOUS_SILENCE.max(probe.silence));
            let mut garbled = 0;
            for (request, order) in [
                (own, order),
                (&standard, CrcOrder::Little),
                (&standard, CrcOrder::Big),
                (own, order),
            ] {
                probe.crc = Crc::Known(order);
                let heard = bus.probe(&probe, request).await?;
                garbled += usize::from(heard.garbled);
                if garbled > 1 || heard.senders.iter().any(|(sender, _)| *sender == address) {
                    return Err(Error::invalid(format!(
                        "something already answers at address {address} ({line})"
                    ))
                    .with_help("choose a free address; `rtuctl scan` lists those in use."));
                }
            }
        }
        Ok(())
    }

    pub async fn apply_comms(
        &mut self,
        bus: &mut Bus,
        mut plan: WriteReport,
        stop: &Stop,
    ) -> (WriteReport, Whereabouts) {
        let moves = plan
            .changes
            .last()
            .is_some_and(|change| Some(change.point) == self.profile.comms.address);
        if moves {
            // This run's own write decides whether a commit is due.
            plan.commit = None;
        }
        let staying = plan.changes.len() - usize::from(moves);
        let (line_changes, address_change) = plan.changes.split_at_mut(staying);
        let mut addresses = vec![self.target.address];
        let mut result = self.send_all(bus, line_changes, stop).await;
        if let (Ok(()), [change]) = (&result, address_change) {
            result = self.move_to(bus, change, &mut addresses, stop).await;
        }
        plan.failure = result.err();
        self.commit(bus, &mut plan).await;
        let stored =
            self.profile.comms.address.and_then(|id| setting_in::<Address>(&self.reading(id)));
        if let (Some(stored), Some(_), [current]) = (stored, &plan.commit, &addresses[..])
            && stored != *current
        {
            // The commit may be what applies the address.
            addresses = self
                .locate(bus, [stored, *current])
                .await
                .map_or(vec![*current, stored], |found| vec![found]);
        }
        let whereabouts = self.whereabouts(&plan, addresses);
        (plan, whereabouts)
    }

    async fn move_to(
        &mut self,
        bus: &mut Bus,
        change: &mut Change,
        addresses: &mut Vec<Address>,
        stop: &Stop,
    ) -> Result<()> {
        stop.check()?;
        let (old, new) = (
            self.target.address,
            setting_in::<Address>(&change.new).unwrap_or(self.target.address),
        );
        let acknowledged = self.transmit(bus, &change.request).await?.is_none();
        change.outcome = Outcome::Unknown;
        let stays = self.profile.comms.address_applies == Applies::AfterPowerCycle;
        let likeliest_first = if stays { [old, new] } else { [new, old] };
        match self.locate(bus, likeliest_first).await {
            Ok(found) => *addresses = vec![found],
            Err(cause) => {
                *addresses = likeliest_first.to_vec();
                self.target.address = likeliest_first[0];
                let help = format!(
                    "the device is at address {old} or {new}. Run the same command again: it looks at both."
                );
                return Err(unconfirmed("the new address", cause).with_help(help));
            }
        }
        self.judge(change, acknowledged)
    }

    /// Leaves the target at whichever address answers.
    async fn locate(&mut self, bus: &mut Bus, candidates: [Address; 2]) -> Result<Address> {
        const RESTART_TIME: Duration = Duration::from_millis(500);
        let points = Vec::from_iter(self.profile.comms.address);
        let mut result = Ok(());
        for (turn, address) in candidates.into_iter().chain(candidates).enumerate() {
            if turn == candidates.len() {
                bus.idle_until(tokio::time::Instant::now() + RESTART_TIME).await?;
            }
            self.target.address = address;
            result = self.refresh(bus, &points).await;
            if result.is_ok() {
                break;
            }
        }
        result.map(|()| self.target.address)
    }

    fn whereabouts(&self, report: &WriteReport, addresses: Vec<Address>) -> Whereabouts {
        let (comms, line) = (&self.profile.comms, self.target.line);
        let mut after_power_cycle = Vec::new();
        for address in self.possible(report, comms.address, self.target.address) {
            for baud in self.possible(report, comms.baud, line.baud) {
                let parities = self.possible(report, comms.parity, line.parity);
                after_power_cycle.extend(
                    parities.into_iter().map(|parity| (address, self.line_with(baud, parity))),
                );
            }
        }
        Whereabouts {
            now: addresses.into_iter().map(|address| (address, line)).collect(),
            after_power_cycle,
        }
    }

    /// What a stored setting holds: the value last read, or else one whose write is in doubt.
    fn possible<T: std::str::FromStr + PartialEq>(
        &self,
        report: &WriteReport,
        point: Option<PointId>,
        present: T,
    ) -> Vec<T> {
        let Some(point) = point else { return vec![present] };
        let doubtful = report
            .changes
            .iter()
            .find(|change| change.point == point && change.outcome == Outcome::Unknown);
        let mut values = vec![setting_in(&self.reading(point)).unwrap_or(present)];
        values.extend(doubtful.and_then(|change| setting_in(&change.new)));
        values.dedup();
        values
    }
}
