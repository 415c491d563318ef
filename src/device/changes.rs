//! Checking wished-for values against the device, and planning the writes. Nothing here writes.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::order::{Limited, fits, limited_points};
use super::{Device, Wish, WriteReport};
use crate::bus::Bus;
use crate::error::{Error, Result};
use crate::frame::{Address, Request};
use crate::profile::{PointId, Reading, Snapshot};

#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    NotWritten,
    /// Read back as written.
    Confirmed,
    /// The device said yes to something that cannot be read back.
    Acknowledged,
    /// Sent, and the device holds this instead.
    Differs(Reading),
    /// Sent, and there is no telling.
    Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub point: PointId,
    /// `None` for a point that cannot be read.
    pub old: Option<Reading>,
    pub new: Reading,
    pub request: Request,
    pub outcome: Outcome,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Policy {
    /// Write even where the old value suggests another register map.
    pub force: bool,
    /// Leave out what the device already holds, or lacks. An old value is then judged by its
    /// fixed range alone, since its live limits are being replaced too.
    pub restoring: bool,
}

impl Device {
    /// Reads what it needs, and returns the writes, none of them sent.
    pub async fn plan_changes(
        &mut self,
        bus: &mut Bus,
        wishes: &[Wish],
        policy: Policy,
    ) -> Result<WriteReport> {
        let profile = Arc::clone(&self.profile);
        let limited = limited_points(&profile);
        self.read_context(bus, wishes, &limited).await?;

        let end_state = self.state_after(wishes);
        let mut wishes: Vec<&Wish> = wishes.iter().collect();
        if policy.restoring {
            wishes.retain(|wish| self.snapshot.get(wish.point) != Some(&wish.typed.raw));
        }
        for wish in &wishes {
            wish.check_range(&profile, Some(&end_state))?;
            self.check_unit(wish, &end_state)?;
        }
        if policy.restoring {
            wishes.retain(|wish| self.snapshot.get(wish.point).is_some());
        }
        for wish in &wishes {
            self.check_old_value(wish, policy)?;
            self.check_precondition(wish)?;
        }

        let mut report = WriteReport {
            warnings: self.warnings(&wishes, &end_state, &limited),
            ..WriteReport::default()
        };
        let mut words = HashMap::new();
        for wish in self.workable_order(wishes, &limited)? {
            let point = &profile[wish.point];
            let word = match words.entry(point.span) {
                Entry::Vacant(slot) if point.codec.storage.bits.is_some() => {
                    slot.insert(self.read_span(bus, point.span).await?)
                }
                entry => entry.or_default(),
            };
            *word = point.codec.storage.pack(&wish.typed.raw, word);
            report.changes.push(Change {
                point: wish.point,
                old: point.is_readable().then(|| self.reading(wish.point)),
                new: profile.reading(wish.point, &end_state, &self.options),
                request: profile.protocol.write(point.span, word),
                outcome: Outcome::NotWritten,
            });
        }
        Ok(report)
    }

    /// What the device would hold with every wish granted.
    pub(super) fn state_after(&self, wishes: &[Wish]) -> Snapshot {
        let mut state = self.snapshot.clone();
        wishes.iter().for_each(|wish| state.set(wish.point, wish.typed.raw.clone()));
        state
    }

    async fn read_context(
        &mut self,
        bus: &mut Bus,
        wishes: &[Wish],
        limited: &Limited,
    ) -> Result<()> {
        let mut needed = Vec::new();
        for wish in wishes {
            let point = &self.profile[wish.point];
            needed.extend(point.is_readable().then_some(wish.point));
            needed.extend(point.live_limits().chain(point.unit_sources()));
            needed.extend(point.requires.as_ref().map(|condition| condition.point));
            needed.extend(limited.get(&wish.point).into_iter().flatten());
        }
        match (self.target.address, needed.is_empty()) {
            (Address::BROADCAST, true) => Ok(()),
            (Address::BROADCAST, false) => {
                Err(Error::invalid("a broadcast cannot read what this write must check first")
                    .with_help("write to each address in turn."))
            }
            // Only a read can show that the device is there, and settle its CRC order.
            (_, true) => self.ping(bus).await,
            (_, false) => self.read(bus, &needed).await.map(drop),
        }
    }

    fn check_unit(&self, wish: &Wish, end_state: &Snapshot) -> Result<()> {
        let Some(typed) = &wish.typed.unit else { return Ok(()) };
        let bare = |unit: &str| unit.trim_start_matches(['°', 'º']).to_owned();
        let reason = match self.profile.reading(wish.point, end_state, &self.options).unit {
            Some(unit) if bare(&unit) == bare(typed) => return Ok(()),
            Some(unit) => format!("its unit is {unit}, not {typed}, and nothing is converted"),
            None => format!("its unit is not known to be {typed}: give the bare number"),
        };
        Err(wish.refuse(&self.profile, reason))
    }

    fn check_old_value(&self, wish: &Wish, policy: Policy) -> Result<()> {
        let profile = &self.profile;
        let old = match self.snapshot.get(wish.point) {
            _ if !profile[wish.point].is_readable() => return Ok(()),
            None => return Err(wish.refuse(profile, self.reading(wish.point).value.to_string())),
            Some(old) => old,
        };
        let state = Some(&self.snapshot).filter(|_| !policy.restoring);
        if policy.force
            || !profile.protocol.check_old_value
            || profile.permits(wish.point, old, state)
        {
            return Ok(());
        }
        let (old, range) = (self.reading(wish.point).value, profile.permitted(wish.point, state));
        Err(wish
            .refuse(profile, format!("its old value ({old}) is outside its range of {range}"))
            .with_help(
                "this firmware may keep another parameter at that address. Compare with the panel, \
             and add --force if they agree.",
            ))
    }

    fn check_precondition(&self, wish: &Wish) -> Result<()> {
        let profile = &self.profile;
        let Some(needed) = &profile[wish.point].requires else { return Ok(()) };
        if self.snapshot.get(needed.point) == Some(&needed.is) {
            return Ok(());
        }
        let other = &profile[needed.point];
        let (wanted, now) = (other.codec.decode(&needed.is), self.reading(needed.point).value);
        let reason =
            format!("it may change only while {} is {wanted}, and that is {now}", other.title());
        let help = needed
            .otherwise
            .clone()
            .unwrap_or_else(|| "see to that first, with a command of its own.".into());
        Err(wish.refuse(profile, reason).with_help(help))
    }

    fn warnings(&self, wishes: &[&Wish], end_state: &Snapshot, limited: &Limited) -> Vec<String> {
        let (profile, mut warnings) = (&self.profile, Vec::new());
        let mut stranded = HashSet::new();
        for wish in wishes {
            let point = &profile[wish.point];
            let amount = point
                .codec
                .amount(&wish.typed.raw)
                .filter(|_| !point.codec.is_off(&wish.typed.raw));
            if let (Some(amount), Some(step)) = (amount, point.usual_step)
                && amount.checked_rem(step).is_some_and(|rest| !rest.is_zero())
            {
                warnings.push(format!(
                    "{} is usually set in steps of {step}, and {amount} is not one",
                    point.name
                ));
            }
            for &id in limited.get(&wish.point).into_iter().flatten() {
                if !fits(profile, id, end_state) && stranded.insert(id) {
                    let range = profile.permitted(id, Some(end_state));
                    warnings.push(format!(
                        "{} is left outside its new range of {range}",
                        profile[id].title()
                    ));
                }
            }
        }
        warnings
    }
}
