//! Comparing a device with a backup, and making it match.

use std::collections::{HashMap, HashSet};

use super::{Backup, Change, Device, Outcome, Policy, Stop, WriteReport};
use crate::bus::Bus;
use crate::error::{Error, ErrorKind, Result};
use crate::profile::{PointId, Reading};
use crate::text;

impl Device {
    /// The settings that differ, each as the device has it and as the backup does.
    pub async fn differences(
        &mut self,
        bus: &mut Bus,
        backup: &Backup,
    ) -> Result<Vec<(Reading, Reading)>> {
        let points: Vec<PointId> = backup.wishes.iter().map(|wish| wish.point).collect();
        let held = self.read(bus, &points).await?;
        let saved = self.state_after(&backup.wishes);
        let pairs = held
            .into_iter()
            .map(|held| (self.profile.reading(held.point, &saved, &self.options), held));
        Ok(pairs
            .filter(|(saved, held)| saved.raw != held.raw)
            .map(|(saved, held)| (held, saved))
            .collect())
    }

    /// Reads only. `unfinished` says that an earlier run may have stopped short of its commit.
    pub async fn plan_restore(
        &mut self,
        bus: &mut Bus,
        backup: &Backup,
        force: bool,
        unfinished: bool,
    ) -> Result<WriteReport> {
        let mut plan =
            self.plan_changes(bus, &backup.wishes, Policy { force, restoring: true }).await?;
        plan.commit =
            self.profile.protocol.commit.filter(|_| unfinished).map(|_| Outcome::NotWritten);
        Ok(plan)
    }

    /// Starts with `plan`, which must be fresh from `plan_restore`.
    pub async fn restore(
        &mut self,
        bus: &mut Bus,
        backup: &Backup,
        mut plan: WriteReport,
        force: bool,
        stop: &Stop,
    ) -> WriteReport {
        plan.failure = self.write_until_equal(bus, backup, &mut plan, force, stop).await.err();
        self.commit(bus, &mut plan).await;
        plan
    }

    /// One setting can convert others or make them available, so it reads everything again after
    /// the units and after the rest, until nothing differs.
    async fn write_until_equal(
        &mut self,
        bus: &mut Bus,
        backup: &Backup,
        report: &mut WriteReport,
        force: bool,
        stop: &Stop,
    ) -> Result<()> {
        let units = self.profile.unit_points();
        let first_seen: HashMap<PointId, Reading> = report
            .changes
            .iter()
            .filter_map(|change| Some((change.point, change.old.clone()?)))
            .collect();
        let mut done = 0;
        while done < report.changes.len() {
            let waiting = &mut report.changes[done..];
            let unit_changes =
                waiting.iter().take_while(|change| units.contains(&change.point)).count();
            let count = if unit_changes > 0 { unit_changes } else { waiting.len() };
            self.send_all(bus, &mut waiting[..count], stop).await?;
            done += count;

            let next =
                self.plan_changes(bus, &backup.wishes, Policy { force, restoring: true }).await;
            let next = next.map_err(|error| match error.kind() {
                ErrorKind::Invalid => error.with_kind(ErrorKind::Other),
                _ => error,
            })?;
            report.changes.truncate(done);
            let written: HashSet<PointId> =
                report.changes.iter().map(|change| change.point).collect();
            let (reverted, mut fresh): (Vec<_>, Vec<_>) =
                next.changes.into_iter().partition(|change| written.contains(&change.point));
            keep_old_units(&mut fresh, &first_seen);
            report.changes.extend(fresh);
            if let Some(change) = report
                .changes
                .iter_mut()
                .find(|change| reverted.iter().any(|again| again.point == change.point))
            {
                return self.judge(change, true);
            }
        }
        self.check_all_available(backup)
    }

    fn check_all_available(&self, backup: &Backup) -> Result<()> {
        let missing = backup.wishes.iter().filter(|wish| self.snapshot.get(wish.point).is_none());
        let missing = text::list(missing.map(|wish| self.profile[wish.point].title()));
        if missing.is_empty() {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Exception, format!("not restored, since the device does not have them in this configuration: {missing}"))
            .with_help("everything else matches the backup. Delete these lines from it if that is as it should be."))
    }
}

/// A number that a new unit left unconverted was set in the old unit.
fn keep_old_units(changes: &mut [Change], first_seen: &HashMap<PointId, Reading>) {
    for old in changes.iter_mut().filter_map(|change| change.old.as_mut()) {
        if let Some(first) = first_seen.get(&old.point).filter(|first| first.raw == old.raw) {
            old.unit.clone_from(&first.unit);
        }
    }
}
