//! Checking the values that are asked for against the device. Nothing here writes.

use std::collections::HashMap;
use std::sync::Arc;

use super::assignment::Assignment;
use super::order::{Limited, limited_points};
use super::plan::{Intent, Plan, Set};
use crate::bus::Bus;
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::profile::{Condition, PointId, Snapshot};
use crate::text;

#[derive(Debug, Clone, Copy, Default)]
pub struct Rules {
    /// Write even where a value suggests another register map.
    pub force: bool,
    /// Leave out what the device already holds, or lacks. An old value is then judged by its
    /// fixed range alone, since its live limits are being replaced too.
    pub restoring: bool,
}

impl Device {
    pub(super) async fn plan_values(
        &mut self,
        bus: &mut Bus,
        assignments: &[Assignment],
        rules: Rules,
    ) -> Result<Plan> {
        let profile = Arc::clone(&self.profile);
        let limited = limited_points(&profile);
        self.read_context(bus, assignments, &limited).await?;
        self.failure().filter(|_| !rules.restoring).map_or(Ok(()), Err)?;

        let is_lacking = |id: PointId| {
            rules.restoring && self.snapshot.get(id).is_none() && profile[id].is_readable()
        };
        let scales = self.state_after(assignments);
        let has_no_scale = |assignment: &Assignment| {
            rules.restoring && profile.codec(assignment.point, &scales).is_err()
        };
        let scaled = assignments.iter().map(|assignment| {
            if has_no_scale(assignment) {
                Ok(assignment.clone())
            } else {
                assignment.scaled(&profile, &scales)
            }
        });
        let asked = scaled.collect::<Result<Vec<_>>>()?;
        let assignments =
            &Vec::from_iter(asked.iter().map(|asked| asked.keeping(&profile, &self.snapshot)));
        self.check_company(assignments)?;
        let meant = self.state_after(assignments);
        // A value whose unit can be neither read nor set is as good as lacking too.
        let (lacking, present): (Vec<_>, Vec<_>) = assignments.iter().partition(|assignment| {
            is_lacking(assignment.point)
                || has_no_scale(assignment)
                || profile[assignment.point]
                    .measure_sources()
                    .any(|id| is_lacking(id) && meant.get(id).is_some())
        });
        // Also where the numbers agree: -4.0 °F is not what a device at -4.0 °C holds.
        present.iter().try_for_each(|assignment| self.check_unit(assignment, &meant))?;
        let differs =
            |assignment: &&Assignment| !(rules.restoring && assignment.is_met_in(&self.snapshot));
        for assignment in
            assignments.iter().filter(differs).filter(|assignment| !assignment.verbatim)
        {
            assignment.check_range(&profile, Some(&meant))?;
        }
        let fits = |assignment: &Assignment, state| {
            profile.permits(assignment.point, &assignment.typed.raw, Some(state))
        };
        let doubted = profile.protocol.check_old_value && !rules.force;
        let (mut wanted, mut withheld): (Vec<_>, Vec<_>) = present
            .into_iter()
            .filter(differs)
            .partition(|assignment| !doubted || fits(assignment, &meant));
        let end_state = self.state_after(wanted.iter().copied());
        withheld
            .extend(wanted.extract_if(.., |assignment| doubted && !fits(assignment, &end_state)));
        for assignment in &wanted {
            self.check_old_value(assignment, rules)?;
            // A backup may hold the very setting that another one needs.
            let needs = profile[assignment.point].requires.iter();
            for needed in
                needs.filter(|needed| !rules.restoring || end_state.meets(needed) != Some(true))
            {
                self.check_precondition(assignment.point, needed)
                    .map_err(|error| assignment.placed(error))?;
            }
        }
        let (documented, undocumented): (Vec<_>, Vec<_>) =
            wanted.into_iter().partition(|assignment| fits(assignment, &meant));

        let mut warnings = self.warnings(&documented, &end_state, &limited, rules.restoring);
        warnings.extend(asked.iter().zip(assignments).filter(|(asked, kept)| asked != kept).map(|(asked, _)| {
            let title = profile[asked.point].title();
            format!("{title} keeps its bits 0x{:04X} as the device has them, since they are no settings", asked.kept_bits)
        }));
        for (assignments, fate) in
            [(&undocumented, "is written as it was saved"), (&withheld, "is left out")]
        {
            warnings.extend(assignments.iter().map(|assignment| {
                let (point, raw) = (&profile[assignment.point], &assignment.typed.raw);
                let (title, content) = (point.title(), point.codec.spell_raw(raw));
                format!("{title} {fate}: the profile does not document its raw value {content}")
            }));
        }
        let set = |assignment: &Assignment| {
            let id = assignment.point;
            Intent::Set(Set {
                point: id,
                old: (profile[id].is_knowable() && !bus.is_broadcast(&self.target))
                    .then(|| self.exact_reading(id)),
                new: profile.exact_reading(id, &end_state, &self.options),
                raw: assignment.typed.raw.clone(),
                kept_bits: assignment.kept_bits,
                undocumented: !fits(assignment, &meant),
            })
        };
        let intents = self.workable_order(documented, undocumented, &limited)?.into_iter().map(set);
        Ok(Plan {
            warnings,
            shortfall: self.shortfall(&lacking, &withheld),
            ..self.plan_of(intents)
        })
    }

    /// Why the device will not match a backup, even if every write succeeds.
    fn shortfall(&self, lacking: &[&Assignment], withheld: &[&Assignment]) -> Option<Error> {
        let titles = |assignments: &[&Assignment]| {
            text::list(assignments.iter().map(|assignment| self.profile[assignment.point].title()))
        };
        let undocumented =
            format!("not restored, since the backup's value is undocumented: {}", titles(withheld));
        if !lacking.is_empty() {
            let also =
                if withheld.is_empty() { String::new() } else { format!("; {undocumented}") };
            let message = format!(
                "not restored, since the device does not give them, or their unit, in this configuration: {}{also}",
                titles(lacking)
            );
            return Some(Error::new(ErrorKind::Exception, message).with_help(
                "everything else matches the backup. If that is expected, delete these lines from the backup.",
            ));
        }
        (!withheld.is_empty()).then(|| {
            Error::new(ErrorKind::Other, undocumented).with_help(
                "everything else matches the backup. Set these at the panel, or add --force if both devices have the same firmware.",
            )
        })
    }

    /// What the device would hold with every assignment made.
    pub fn state_after<'a>(
        &self,
        assignments: impl IntoIterator<Item = &'a Assignment>,
    ) -> Snapshot {
        let mut state = self.snapshot.clone();
        assignments
            .into_iter()
            .for_each(|assignment| state.set(assignment.point, assignment.typed.raw.clone()));
        state
    }

    async fn read_context(
        &mut self,
        bus: &mut Bus,
        assignments: &[Assignment],
        limited: &Limited,
    ) -> Result<()> {
        let (mut needed, broadcasts) = (Vec::new(), bus.is_broadcast(&self.target));
        for assignment in assignments {
            let point = &self.profile[assignment.point];
            needed.extend(
                (point.is_readable() || point.is_knowable() && !broadcasts)
                    .then_some(assignment.point),
            );
            needed.extend(point.live_limits().chain(point.measure_sources()));
            let conditions =
                point.requires.iter().chain(point.in_use_if.iter().filter(|_| !broadcasts));
            needed.extend(conditions.map(|condition| condition.point));
            needed.extend(limited.get(&assignment.point).into_iter().flatten());
        }
        match (broadcasts, needed.is_empty()) {
            (true, true) => Ok(()),
            (true, false) => {
                Err(Error::invalid("a broadcast cannot read what this write must check first")
                    .with_help("write to each address in turn."))
            }
            // Only a read can show that the device is there, and settle its CRC order.
            (_, true) => self.ping(bus).await,
            (_, false) => self.read(bus, &needed).await.map(drop),
        }
    }

    pub fn check_unit(&self, assignment: &Assignment, end_state: &Snapshot) -> Result<()> {
        let reading = self.profile.reading(assignment.point, end_state, &self.options);
        let Some(typed) =
            assignment.typed.unit.as_ref().filter(|_| !assignment.suits(reading.unit.as_deref()))
        else {
            return Ok(());
        };
        let refuse = |reason| assignment.refuse(&self.profile, reason);
        Err(match &reading.unit {
            Some(unit) => {
                refuse(format!("its unit is {unit}, not {typed}, and nothing is converted"))
                    .with_help(format!("give the value in {unit}, or set the device to {typed}."))
            }
            None => refuse(format!("its unit is not known to be {typed}")).with_help(
                self.profile
                    .unit_hint(&[reading], &self.options)
                    .unwrap_or("give the bare number.".into()),
            ),
        })
    }

    fn check_old_value(&self, assignment: &Assignment, rules: Rules) -> Result<()> {
        let profile = &self.profile;
        let old = match self.snapshot.get(assignment.point) {
            _ if !profile[assignment.point].is_readable() => return Ok(()),
            None => {
                return Err(
                    assignment.refuse(profile, self.reading(assignment.point).value.to_string())
                );
            }
            Some(old) => old,
        };
        let state = Some(&self.snapshot).filter(|_| !rules.restoring);
        if rules.force
            || !profile.protocol.check_old_value
            || profile.permits(assignment.point, old, state)
        {
            return Ok(());
        }
        let (old, range) =
            (self.reading(assignment.point).value, profile.permitted(assignment.point, state));
        Err(assignment
            .refuse(profile, format!("its old value ({old}) is outside its range of {range}"))
            .with_help(
                "this firmware may keep another parameter at that address. Compare with the panel, \
             and add --force if they agree.",
            ))
    }

    /// Points that share a request or a word must be given whole, and must agree.
    fn check_company(&self, assignments: &[Assignment]) -> Result<()> {
        let profile = &self.profile;
        let given: HashMap<PointId, &Assignment> =
            assignments.iter().map(|assignment| (assignment.point, assignment)).collect();
        let fields: Vec<_> = assignments
            .iter()
            .filter(|field| profile[field.point].codec.storage.bits.is_some())
            .collect();
        for assignment in assignments {
            let point = &profile[assignment.point];
            let companions =
                point.together.map(|span| profile.ids_where(|other| other.together == Some(span)));
            if let Some(id) = companions
                .into_iter()
                .flatten()
                .find(|id| !profile[*id].is_knowable() && !given.contains_key(id))
            {
                let reason = format!(
                    "it is written together with {}, which cannot be read",
                    profile[id].title()
                );
                return Err(assignment.refuse(profile, reason).with_help("give a value for each."));
            }
            for field in fields.iter().filter(|field| profile[field.point].shares_bits_with(point))
            {
                let word = point.codec.storage.pack(&assignment.typed.raw, &[]);
                if profile[field.point].codec.storage.unpack(&word) != field.typed.raw {
                    let reason =
                        format!("it is part of {}, whose value says otherwise", point.title());
                    return Err(field
                        .refuse(profile, reason)
                        .with_help("leave one of the two out."));
                }
            }
        }
        Ok(())
    }

    pub(super) fn check_precondition(&self, id: PointId, needed: &Condition) -> Result<()> {
        let profile = &self.profile;
        if self.snapshot.meets(needed) == Some(true) {
            return Ok(());
        }
        let other = &profile[needed.point];
        let wanted = needed
            .any
            .iter()
            .map(|raw| other.codec.decode(raw).to_string())
            .collect::<Vec<_>>()
            .join(" or ");
        let now = self.reading(needed.point).value;
        let reason =
            format!("it may change only while {} is {wanted}, and that is {now}", other.title());
        let help = needed
            .otherwise
            .clone()
            .unwrap_or_else(|| "change that first, in a separate command.".into());
        Err(Error::invalid(reason).within(profile[id].title()).with_help(help))
    }
}
