//! Planning a change of address, baud rate or parity: every place that it leads to must be free.

use std::collections::HashSet;
use std::str::FromStr;

use super::assignment::Assignment;
use super::checks::Rules;
use super::journal::{Journal, Marks, Move, place_of};
use super::new_comms::{NewComms, setting_text};
use super::plan::{Commit, Place, Plan, Set};
use crate::bus::Bus;
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Address, Baud, LineSettings};
use crate::profile::{Applies, Framing, PointId, Reading};
use crate::text;

/// Enough to tell most devices of one kind apart, and few enough to read in a moment.
const MOST_MARKS: usize = 24;
const FAULTS_AS_MARKS: usize = 4;

/// When a device comes to be at a place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stay {
    AtOnce,
    AfterPowerCycle,
    /// After a power cycle, if only some of the writes get through.
    IfCutShort,
}

enum Occupant {
    Nobody,
    Itself,
    Another,
}

/// A reading as an address or a baud rate.
pub fn setting_in<T: FromStr>(reading: &Reading) -> Option<T> {
    setting_text(&reading.value).parse().ok()
}

impl Device {
    pub(super) async fn plan_move(
        &mut self,
        bus: &mut Bus,
        to: NewComms,
        force: bool,
        journal: &Journal,
    ) -> Result<Plan> {
        let (assignments, asked) = (to.assignments(&self.profile, self.target.line)?, self.place());
        let begun = journal.entry(&self.profile, asked.0).moving.filter(|begun| begun.to == to);
        if let Err(error) = self.refresh(bus, &self.comms_points()).await {
            if error.kind() != ErrorKind::Timeout {
                return Err(error);
            }
            // Without the journal's word, a device that holds the new settings may be a neighbour.
            if let Err(stranger) = self.find_moved(bus, begun.as_ref()).await {
                let advice =
                    "If it has been moved already, give its new settings with -a, -b and --parity.";
                return Err(match stranger {
                    Some(stranger) => {
                        Error::new(ErrorKind::Timeout, format!("{error}. {stranger}"))
                            .with_help(advice)
                    }
                    None => error
                        .clone()
                        .with_help(format!("{} {advice}", error.help().unwrap_or_default())),
                });
            }
        }
        let mut plan =
            self.plan_values(bus, &assignments, Rules { force, restoring: false }).await?;
        let (here, stored) = (self.target.address, self.stored(self.profile.comms.address));
        if self.profile.protocol.check_old_value
            && !force
            && stored != Some(here)
            && stored != to.address
        {
            return Err(Error::invalid("the device's address setting is not the address that it answers at")
                .with_help("this firmware may keep another parameter there. Add --force if the panel agrees with `rtuctl read --all`."));
        }
        let differs = |set: &Set| set.old.as_ref().is_none_or(|old| old.raw != set.new.raw);
        plan.intents.retain(|intent| intent.as_set().is_none_or(differs));
        plan.origin = asked.0;
        // An address that is stored and not in use may be waiting for its commit.
        if self.profile.comms.address_applies != Applies::AfterPowerCycle
            && stored == to.address
            && stored.is_some_and(|stored| stored != here)
        {
            plan.commit = Commit::Owed;
        }
        if !plan.intents.is_empty() {
            plan.marks = self.marks(bus, FAULTS_AS_MARKS).await;
        }
        if let Some(address) =
            to.address.filter(|&address| address != here && Some(address) != stored)
        {
            plan.warnings.extend(self.check_not_awaited(bus, address, journal).await?);
        }
        plan.route.extend(Some(self.place()).filter(|place| *place != asked));
        for (place, stay) in self.places_ahead(to, &assignments) {
            let in_sight = !bus.port().is_gateway()
                || place.1.baud_and_parity() == self.target.line.baud_and_parity();
            if !in_sight && stay != Stay::IfCutShort {
                plan.warnings.push(format!(
                    "the gateway cannot look at {}: make sure that address {} is free there",
                    place.1, place.0
                ));
            }
            let (address, line) = if in_sight { place } else { (place.0, self.target.line) };
            if (address, line.baud_and_parity())
                == (self.target.address, self.target.line.baud_and_parity())
            {
                continue;
            }
            match (self.occupant(bus, (address, line)).await?, stay) {
                (Occupant::Nobody, _) => plan.route.push(place),
                (Occupant::Itself, _) => plan.warnings.push(format!(
                    "a device with the same settings answers at address {address} ({line}). It is assumed to be this device, ignoring parity. Stop if there are two devices"
                )),
                (Occupant::Another, Stay::IfCutShort) => plan.taken.push(place),
                (Occupant::Another, _) => {
                    let when = if stay == Stay::AfterPowerCycle { ", where this device will be after its power cycle" } else { "" };
                    return Err(Error::invalid(format!("something already answers at address {address} ({line}){when}"))
                        .with_help("choose a free address with --new-address; `rtuctl scan` lists those in use."));
                }
            }
        }
        Ok(plan)
    }

    pub(super) fn comms_points(&self) -> Vec<PointId> {
        let comms = &self.profile.comms;
        [comms.baud, comms.parity, comms.address].into_iter().flatten().collect()
    }

    /// A communication setting as it was last read.
    pub(super) fn stored<T: FromStr>(&self, point: Option<PointId>) -> Option<T> {
        setting_in(&self.reading(point?))
    }

    pub(super) fn stored_framing(&self) -> Option<Framing> {
        self.profile.framing_in(self.snapshot.get(self.profile.comms.parity?)?)
    }

    /// With no `framing`, the present one stays.
    pub(super) fn line_with(&self, baud: Baud, framing: Option<Framing>) -> LineSettings {
        let line = LineSettings { baud, ..self.target.line };
        let Some(Framing { parity, stop_bits }) = framing else { return line };
        let usual =
            if parity == line.parity { line } else { self.profile.line.settings_for(baud, parity) };
        LineSettings { stop_bits: stop_bits.unwrap_or(usual.stop_bits), ..usual }
    }

    /// Where it will be after each write, and after its power cycle. What is stored and not yet
    /// applied counts as much as what is asked for.
    fn places_ahead(&self, to: NewComms, assignments: &[Assignment]) -> Vec<(Place, Stay)> {
        let (comms, (here, line)) = (&self.profile.comms, self.place());
        let address = to.address.or(self.stored(comms.address)).unwrap_or(here);
        let baud = to.baud.or(self.stored(comms.baud)).unwrap_or(line.baud);
        let asked = assignments.iter().find(|assignment| Some(assignment.point) == comms.parity);
        let framing = asked.and_then(|asked| self.profile.framing_in(&asked.typed.raw));
        let later = self.line_with(baud, framing.or(self.stored_framing()));
        let mut lines = vec![line];
        if comms.line_applies != Applies::AfterPowerCycle {
            lines.extend([self.line_with(baud, None), later]);
        }
        let mut places: Vec<_> = lines.iter().map(|&line| ((here, line), Stay::AtOnce)).collect();
        if comms.address_applies != Applies::AfterPowerCycle {
            places.extend(lines.last().map(|&line| ((address, line), Stay::AtOnce)));
        }
        places.push(((address, later), Stay::AfterPowerCycle));
        let stored_line = self.line_with(baud, self.stored_framing());
        places
            .extend([stored_line, later].map(|line| {
                ((self.stored(comms.address).unwrap_or(here), line), Stay::IfCutShort)
            }));
        let mut seen = HashSet::new();
        places.retain(|(place, _)| seen.insert(*place));
        places
    }

    /// Some settings that a move leaves alone, and the newest `faults` in its log, as far as they can be read.
    async fn marks(&self, bus: &mut Bus, faults: usize) -> Marks {
        let (mut device, profile) = (self.at(self.place()), &self.profile);
        let mut points =
            profile.ids_where(|point| point.setting && point.is_readable() && !point.secret);
        let comms = self.comms_points();
        points.retain(|&id| comms.iter().all(|&own| profile[own].span != profile[id].span));
        points.truncate(MOST_MARKS);
        // Whatever was read before a failure still counts.
        let _ = device.refresh(bus, &points).await;
        let mark = |id: PointId| {
            Some((profile[id].name.clone(), profile[id].codec.spell_raw(device.snapshot.get(id)?)))
        };
        let mut marks: Marks = points.into_iter().filter_map(mark).collect();
        for record in device.history(bus, faults, false).await.into_iter().flatten().flatten() {
            let fields =
                record.fields.iter().zip(profile.history.iter().flat_map(|log| &log.fields));
            let open = fields.filter(|(_, field)| !field.secret).map(|((_, value, _), _)| value);
            marks.insert(format!("logged fault ({})", text::list(open)), String::new());
        }
        marks
    }

    /// Goes to the first place on the way where a device with the noted marks answers. The error
    /// tells of one that answered with others.
    async fn find_moved(
        &mut self,
        bus: &mut Bus,
        begun: Option<&Move>,
    ) -> Result<(), Option<String>> {
        let (begun, mut stranger) = (begun.ok_or(None)?, None);
        for &waypoint in &begun.route {
            let mut there = self.at(place_of(waypoint));
            if there.refresh(bus, &self.comms_points()).await.is_err() {
                continue;
            }
            let held = there.marks(bus, usize::MAX).await;
            let Some((other, _)) =
                begun.marks.iter().find(|(name, noted)| held.get(*name) != Some(noted))
            else {
                *self = there;
                return Ok(());
            };
            stranger = Some(format!(
                "A device answers at address {}, but its {other} is not as it was before the move, so it may be another",
                waypoint.0
            ));
        }
        Err(stranger)
    }

    /// Refuses an address that another device will take with its power cycle. Where the journal says
    /// so and the device cannot be asked, that is a warning.
    async fn check_not_awaited(
        &self,
        bus: &mut Bus,
        address: Address,
        journal: &Journal,
    ) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for (profile, place) in journal.waiting_for(address) {
            let (mut other, given) = (
                self.at(place),
                format!(
                    "address {address} was given to the {profile} at address {}, for after its power cycle",
                    place.0
                ),
            );
            let can_ask = profile == self.profile.name && place != self.place();
            if !can_ask || other.refresh(bus, &self.comms_points()).await.is_err() {
                warnings.push(format!("{given}: stop if that device is on this line too"));
            } else if other.stored(self.profile.comms.address) == Some(address) {
                return Err(Error::invalid(given).with_help("choose another with --new-address."));
            }
        }
        Ok(warnings)
    }

    async fn occupant(&self, bus: &mut Bus, place: Place) -> Result<Occupant> {
        let (mut there, points) = (self.at(place), self.comms_points());
        if !there.anything_answers(bus).await? {
            return Ok(Occupant::Nobody);
        }
        // Some devices ignore parity, and so answer there themselves.
        let is_itself = (place.0, place.1.baud) == (self.target.address, self.target.line.baud)
            && there.refresh(bus, &points).await.is_ok()
            && points.iter().all(|&id| there.snapshot.get(id) == self.snapshot.get(id));
        Ok(if is_itself { Occupant::Itself } else { Occupant::Another })
    }
}
