//! Checking wished-for values against the device, and putting the writes in an order that works.
//! Nothing here writes.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use super::{Device, WriteReport};
use crate::bus::Bus;
use crate::error::{Error, Result};
use crate::frame::{Address, Request};
use crate::profile::{PointId, Profile, Raw, Reading, Snapshot, Typed};
use crate::text;

/// A value that a point should get.
#[derive(Debug, Clone, PartialEq)]
pub struct Wish {
    pub point: PointId,
    pub typed: Typed,
    /// Where it was written, if in a file.
    pub place: Option<String>,
}

impl Wish {
    /// Checks the spelling, and not yet the range.
    pub fn parse(profile: &Profile, point: PointId, typed: &str) -> Result<Self> {
        let typed = profile[point].codec.parse(typed).map_err(|error| {
            error
                .within(profile[point].title())
                .with_help(format!("allowed: {}.", profile.permitted(point, None)))
        })?;
        Ok(Self { point, typed, place: None })
    }

    /// Reads `POINT=VALUE` words, with every check that needs no device.
    pub fn from_words(profile: &Profile, words: &[String]) -> Result<Vec<Self>> {
        let mut wishes: Vec<Self> = Vec::new();
        for word in words {
            let (name, value) = word.split_once('=').ok_or_else(|| {
                Error::invalid(format!("`{word}` is not POINT=VALUE"))
                    .with_help("put no spaces around the =.")
            })?;
            let id = profile.point(name)?;
            let title = profile[id].title();
            if !profile[id].is_writable() {
                let writable = profile.points.iter().filter(|point| point.is_writable());
                let help = match writable.clone().count() {
                    1..=10 => format!(
                        "these can be written: {}.",
                        text::list(writable.map(|point| &point.name))
                    ),
                    _ => format!(
                        "`rtuctl profiles show {}` marks the writable points with w.",
                        text::shell_word(&profile.handle)
                    ),
                };
                return Err(Error::invalid(format!("{title} is read-only")).with_help(help));
            }
            if profile.comms.holds(id) {
                return Err(Error::invalid(format!("{title} changes how the device communicates"))
                    .with_help(
                        "use `rtuctl set-comms`, which makes sure that the device is not lost.",
                    ));
            }
            if wishes.iter().any(|wish| wish.point == id) {
                return Err(Error::invalid(format!("{title} is given twice")));
            }
            let wish = Self::parse(profile, id, value)?;
            if profile[id].live_limits().next().is_none() {
                wish.check_range(profile, None)?;
            }
            wishes.push(wish);
        }
        Ok(wishes)
    }

    fn refuse(&self, profile: &Profile, reason: String) -> Error {
        let error = Error::invalid(reason).within(profile[self.point].title());
        self.place.iter().fold(error, Error::within)
    }

    pub(super) fn check_range(&self, profile: &Profile, state: Option<&Snapshot>) -> Result<()> {
        if profile.permits(self.point, &self.typed.raw, state) {
            return Ok(());
        }
        let value = profile[self.point].codec.decode(&self.typed.raw);
        Err(self
            .refuse(profile, format!("{value} is out of range"))
            .with_help(format!("allowed: {}.", profile.permitted(self.point, state))))
    }
}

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

/// For each point, those that it limits.
type Limited = HashMap<PointId, Vec<PointId>>;

impl Device {
    /// Reads what it needs, and returns the writes, none of them sent.
    pub async fn plan_changes(
        &mut self,
        bus: &mut Bus,
        wishes: &[Wish],
        policy: Policy,
    ) -> Result<WriteReport> {
        let profile = Arc::clone(&self.profile);
        let mut limited = Limited::new();
        for id in profile.ids().filter(|&id| profile[id].is_readable()) {
            profile[id].live_limits().for_each(|limit| limited.entry(limit).or_default().push(id));
        }
        self.read_context(bus, wishes, &limited).await?;

        let mut wishes: Vec<&Wish> = wishes.iter().collect();
        let mut end_state = self.snapshot.clone();
        wishes.iter().for_each(|wish| end_state.set(wish.point, wish.typed.raw.clone()));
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

    /// Units first, then what has a precondition, then the rest as asked. A write waits until its
    /// own limits allow it and, if it can, until it strands no other value outside theirs.
    fn workable_order<'a>(
        &self,
        mut wishes: Vec<&'a Wish>,
        limited: &Limited,
    ) -> Result<Vec<&'a Wish>> {
        let profile = &self.profile;
        let units = profile.unit_points();
        wishes.sort_by_key(|wish| {
            (!units.contains(&wish.point), profile[wish.point].requires.is_none())
        });
        let (mut waiting, mut order) = (VecDeque::from(wishes), Vec::new());
        let mut state = self.snapshot.clone();
        while let Some(&first) = waiting.front() {
            let allowed = |wish: &&Wish| profile.permits(wish.point, &wish.typed.raw, Some(&state));
            let harmless = |wish: &&Wish| {
                limited.get(&wish.point).is_none_or(|others| {
                    let mut after = state.clone();
                    after.set(wish.point, wish.typed.raw.clone());
                    others.iter().all(|&id| fits(profile, id, &after) || !fits(profile, id, &state))
                })
            };
            let best = waiting.iter().position(|wish| allowed(wish) && harmless(wish));
            let next =
                best.or_else(|| waiting.iter().position(allowed)).and_then(|at| waiting.remove(at));
            let next = next.ok_or_else(|| {
                first.refuse(profile, "no order of these writes stays within its limits".into())
            })?;
            state.set(next.point, next.typed.raw.clone());
            order.push(next);
        }
        Ok(order)
    }
}

fn fits(profile: &Profile, id: PointId, state: &Snapshot) -> bool {
    state.get(id).is_none_or(|raw: &Raw| profile.permits(id, raw, Some(state)))
}
