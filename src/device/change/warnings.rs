//! What to point out about values that may be written all the same.

use std::collections::HashSet;

use super::assignment::Assignment;
use super::order::{Limited, fits};
use crate::device::Device;
use crate::profile::Snapshot;

impl Device {
    pub(super) fn warnings(
        &self,
        assignments: &[&Assignment],
        end_state: &Snapshot,
        limited: &Limited,
        restoring: bool,
    ) -> Vec<String> {
        let (profile, mut warnings) = (&self.profile, Vec::new());
        let mut stranded = HashSet::new();
        for assignment in assignments {
            let point = &profile[assignment.point];
            warnings.extend(self.idle_warning(assignment, end_state).filter(|_| !restoring));
            warnings.extend(self.unit_warning(assignment, end_state));
            warnings.extend(point.unchecked.as_ref().map(|why| {
                format!("{} is unchecked ({why}), so the device may take another value than the one shown. Compare it with the device's display", point.title())
            }));
            let amount = profile
                .codec(assignment.point, end_state)
                .ok()
                .and_then(|codec| codec.amount(&assignment.typed.raw))
                .filter(|_| !point.codec.is_off(&assignment.typed.raw));
            if let (Some(amount), Some(step)) = (amount, point.usual_step)
                && amount.checked_rem(step).is_some_and(|rest| !rest.is_zero())
            {
                warnings.push(format!(
                    "{} is usually set in steps of {step}, and {amount} is not one",
                    point.name
                ));
            }
            for &id in limited.get(&assignment.point).into_iter().flatten() {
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

    fn idle_warning(&self, assignment: &Assignment, end_state: &Snapshot) -> Option<String> {
        let (profile, id) = (&self.profile, assignment.point);
        let condition =
            profile[id].in_use_if.as_ref().filter(|_| !profile.is_in_use(id, end_state))?;
        let advice =
            condition.otherwise.as_ref().map(|advice| format!(": {advice}")).unwrap_or_default();
        Some(format!(
            "{} is not in use while {}{advice}",
            profile[id].title(),
            profile.state_of(condition, end_state)
        ))
    }

    fn unit_warning(&self, assignment: &Assignment, end_state: &Snapshot) -> Option<String> {
        let (profile, point) = (&self.profile, &self.profile[assignment.point]);
        let reading = profile.reading(assignment.point, end_state, &self.options);
        let units: Vec<&str> = point.unit_cases().iter().map(|case| &*case.unit).collect();
        let (value, units) = (reading.value.to_string(), units.join(" or "));
        let hint = profile.unit_hint(&[reading], &self.options)?;
        Some(format!(
            "{} is set to {value} in the unit of the device's own panel, be that {units}. {hint}",
            point.title()
        ))
    }
}
