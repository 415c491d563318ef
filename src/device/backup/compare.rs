//! Comparing a device with a backup.

use super::parse::Backup;
use crate::bus::Bus;
use crate::device::Device;
use crate::error::Result;
use crate::profile::{PointId, Reading, Value};

#[derive(Debug, Clone, PartialEq)]
pub struct Difference {
    pub held: Reading,
    pub saved: Reading,
}

impl Device {
    /// One number in two units is a difference too.
    pub async fn differences(&mut self, bus: &mut Bus, backup: &Backup) -> Result<Vec<Difference>> {
        let points: Vec<PointId> =
            backup.assignments.iter().map(|assignment| assignment.point).collect();
        self.read(bus, &points).await?;
        let (mut end_state, mut differences) = (self.state_after(&backup.assignments), Vec::new());
        for assignment in &backup.assignments {
            let assignment = &assignment.keeping(&self.profile, &self.snapshot);
            let held = self.exact_reading(assignment.point);
            let scaled = assignment.scaled(&self.profile, &end_state);
            scaled.iter().for_each(|scaled| end_state.set(scaled.point, scaled.typed.raw.clone()));
            let mut saved = self.profile.exact_reading(assignment.point, &end_state, &self.options);
            if let (Err(_), Some(typed)) = (&scaled, &assignment.unscaled) {
                // The device's present scale cannot hold it.
                let number = typed.split_whitespace().next().and_then(crate::text::decimal);
                (saved.value, saved.raw) =
                    (number.map_or_else(|| Value::Text(typed.clone()), Value::Number), None);
            }
            let is_met = if assignment.unscaled.is_some() {
                held.value == saved.value
            } else {
                assignment.is_met_in(&self.snapshot)
            };
            if saved.unit.is_none() {
                self.check_unit(assignment, &end_state)?;
            } else if !assignment.suits(saved.unit.as_deref()) {
                saved.unit = assignment.typed.unit.as_deref().map(Into::into);
            }
            if !is_met || held.with_unit() != saved.with_unit() && held.unit != saved.unit {
                differences.push(Difference { held, saved });
            }
        }
        Ok(differences)
    }
}
