//! Device actions. Each is sent once, whatever happens to its acknowledgement.

use super::apply::unconfirmed;
use super::{Device, Outcome, Stop};
use crate::bus::Bus;
use crate::error::{Error, Result};
use crate::frame::Request;
use crate::profile::{Action, Reading};

#[derive(Debug, Clone, PartialEq)]
pub struct ActionReport {
    pub request: Request,
    /// The point that shows the action's effect, if there is one.
    pub before: Option<Reading>,
    pub after: Option<Reading>,
    pub outcome: Outcome,
    pub failure: Option<Error>,
}

impl Device {
    /// Reads only.
    pub async fn plan_action(&mut self, bus: &mut Bus, action: &Action) -> Result<ActionReport> {
        let witness = action.toggles.or(action.leads_to.as_ref().map(|state| state.point));
        let before = match witness {
            Some(id) => self.read(bus, &[id]).await?.pop(),
            None => self.ping(bus).await.map(|()| None)?,
        };
        let request = self.profile.protocol.write(action.span, &action.data);
        Ok(ActionReport {
            request,
            before,
            after: None,
            outcome: Outcome::NotWritten,
            failure: None,
        })
    }

    pub async fn run(
        &mut self,
        bus: &mut Bus,
        action: &Action,
        mut plan: ActionReport,
        stop: &Stop,
    ) -> ActionReport {
        plan.failure = self.try_action(bus, action, &mut plan, stop).await.err();
        plan
    }

    async fn try_action(
        &mut self,
        bus: &mut Bus,
        action: &Action,
        report: &mut ActionReport,
        stop: &Stop,
    ) -> Result<()> {
        stop.check()?;
        let unacknowledged = self.transmit(bus, &report.request).await?;
        if let Some(before) = &report.before {
            report.after =
                self.read(bus, &[before.point]).await.ok().and_then(|mut read| read.pop());
        }
        let raw =
            |reading: &Option<Reading>| reading.as_ref().and_then(|reading| reading.raw.clone());
        // An effect that does not show may be delayed, so its absence proves nothing.
        let shows = match (raw(&report.before), raw(&report.after), &action.leads_to) {
            (Some(before), Some(after), Some(state)) => before != after && after == state.is,
            (Some(before), Some(after), None) => before != after,
            _ => false,
        };
        report.outcome = match (shows, &unacknowledged) {
            (true, _) => Outcome::Confirmed,
            (false, None) => Outcome::Acknowledged,
            (false, Some(_)) => Outcome::Unknown,
        };
        let Some(cause) = unacknowledged.filter(|_| !shows) else { return Ok(()) };
        let risk =
            if action.toggles.is_some() { ": a second one would undo the first" } else { "" };
        Err(unconfirmed(&action.name, cause)
            .with_help(format!("look at the device before you send it again{risk}.")))
    }
}
