//! What a command asks for, and the plan that leads there. Planning only reads.

use super::assignment::Assignment;
use super::checks::Rules;
use super::journal::Journal;
use super::new_comms::NewComms;
use super::plan::{Commit, Intent, Plan};
use crate::bus::Bus;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::frame::{Address, Baud, Request, Span};
use crate::profile::Action;

#[derive(Debug, Clone)]
pub enum Goal {
    /// With `force`, even where the old value suggests another register map.
    Write {
        assignments: Vec<Assignment>,
        force: bool,
    },
    Restore {
        assignments: Vec<Assignment>,
        force: bool,
    },
    Move {
        to: NewComms,
        force: bool,
    },
    Run(Action),
    /// With `peek`, the addresses are read first.
    Raw {
        span: Span,
        data: Vec<u8>,
        request: Request,
        peek: bool,
    },
}

impl Device {
    pub async fn plan(&mut self, bus: &mut Bus, goal: &Goal, journal: &Journal) -> Result<Plan> {
        bus.begin_change();
        let asked = self.place();
        let planned = self.plan_for(bus, goal, journal).await;
        if self.place() == asked
            && bus.slowest(&self.target).is_some()
            && !self.holds_an_unused_setting()
        {
            // It is still here, so whatever is at the end of an old move's route is another device.
            let _ = journal.update(&self.profile, asked.0, |entry| entry.moving = None);
        }
        planned
    }

    /// Whether a power cycle would move it, as far as it has been read.
    fn holds_an_unused_setting(&self) -> bool {
        let (comms, (address, line)) = (&self.profile.comms, self.place());
        self.stored(comms.address).is_some_and(|stored: Address| stored != address)
            || self.stored(comms.baud).is_some_and(|stored: Baud| stored != line.baud)
            || self.stored_framing().is_some_and(|stored| stored.parity != line.parity)
    }

    async fn plan_for(&mut self, bus: &mut Bus, goal: &Goal, journal: &Journal) -> Result<Plan> {
        let mut plan = match goal {
            Goal::Write { assignments, force } => {
                let rules = Rules { force: *force, restoring: false };
                self.plan_values(bus, assignments, rules).await?
            }
            Goal::Restore { assignments, force } => {
                let rules = Rules { force: *force, restoring: true };
                self.plan_values(bus, assignments, rules).await?
            }
            Goal::Move { to, force } => self.plan_move(bus, *to, *force, journal).await?,
            // These two write no setting, so a commit that is owed is not theirs to send.
            Goal::Run(action) => return self.plan_action(bus, action).await,
            Goal::Raw { span, data, request, peek } => {
                let old = if *peek { self.peek(bus, *span).await? } else { None };
                let (span, data, request) = (*span, data.clone(), request.clone());
                return Ok(self.plan_of([Intent::Raw { span, data, request, old }]));
            }
        };
        let noted = |address| journal.entry(&self.profile, address).commit;
        plan.commit = match goal {
            _ if self.profile.protocol.commit.is_none() => Commit::IfChanged,
            _ if plan.commit == Commit::Owed
                || noted(plan.origin)
                || noted(self.target.address) =>
            {
                Commit::Owed
            }
            Goal::Write { .. } => Commit::IfChanged,
            _ => Commit::AtTheEnd,
        };
        Ok(plan)
    }

    async fn plan_action(&mut self, bus: &mut Bus, action: &Action) -> Result<Plan> {
        let witness = action.toggles.or(action.leads_to.as_ref().map(|state| state.point));
        let before = match witness {
            Some(id) => self.read(bus, &[id]).await?.pop(),
            None => self.ping(bus).await.map(|()| None)?,
        };
        Ok(self.plan_of([Intent::Act { action: action.clone(), before }]))
    }
}

/// Refuses a broadcast whose CRC order would be a guess. With `by_name`, also one that the profile
/// does not allow.
pub fn check_broadcast(device: &Device, bus: &Bus, by_name: bool) -> Result<()> {
    if !bus.is_broadcast(&device.target) {
        return Ok(());
    }
    if by_name && !device.profile.protocol.broadcast {
        return Err(Error::invalid(format!("{} does not take broadcasts", device.profile.name))
            .with_help("give an address from 1 to 255."));
    }
    if device.target.crc.is_open() && !bus.is_modbus_tcp() {
        return Err(Error::invalid(
            "a broadcast gets no reply, so the CRC order cannot be detected",
        )
        .with_help("add --crc-order big or --crc-order little; reading one device shows which."));
    }
    Ok(())
}
