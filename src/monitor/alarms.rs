//! Alarms over time: each waits out its delay, and does not follow a value that hovers.

use std::time::Duration;

use tokio::time::Instant;

use crate::device::{Device, FaultReport, Verdict};

/// An alarm whose value stays near its limit, or that keeps coming back, ends after this long inside.
const CALM: Duration = Duration::from_secs(600);
/// From this beginning on, with no calm between them, an alarm keeps coming back.
const BEGINNINGS_THAT_FLAP: u8 = 3;
/// How much longer than two intervals a cycle may take, and still count as watched time.
const LATENESS: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Default)]
pub struct AlarmState {
    pub is_active: bool,
    /// How long the value has been outside its limit, or inside it. Time in which it did not count is left out.
    outside: Duration,
    inside: Duration,
    beginnings: u8,
}

impl AlarmState {
    /// `verdict` has been seen to hold for another `time`.
    pub fn advance(&mut self, verdict: &Verdict, time: Duration, delay: Duration) {
        match verdict {
            Verdict::Excused | Verdict::Unknown(_) => {}
            Verdict::Outside => {
                (self.outside, self.inside) = (self.outside + time, Duration::ZERO);
                if !self.is_active && self.outside >= delay {
                    (self.is_active, self.beginnings) = (true, self.beginnings.saturating_add(1));
                }
            }
            Verdict::Inside | Verdict::Marginal => {
                (self.outside, self.inside) = (Duration::ZERO, self.inside + time);
                if self.inside >= CALM {
                    (self.is_active, self.beginnings) = (false, 0);
                }
                self.is_active &=
                    *verdict == Verdict::Marginal || self.beginnings >= BEGINNINGS_THAT_FLAP;
            }
        }
    }
}

/// The alarms of one device.
#[derive(Debug, Default)]
pub struct AlarmWatch {
    /// For each, with the last verdict.
    states: Vec<(AlarmState, Option<Verdict>)>,
    judged_at: Option<Instant>,
}

impl AlarmWatch {
    /// `active` names those that an earlier run left active.
    pub fn resume(device: &Device, active: &[String]) -> Self {
        let state =
            |name| (AlarmState { is_active: active.contains(name), ..AlarmState::default() }, None);
        Self {
            states: device.alarms.iter().map(|alarm| state(&alarm.name)).collect(),
            judged_at: None,
        }
    }

    pub fn note_gap(&mut self) {
        self.judged_at = None;
    }

    /// Adds those that are active to `report`, by what was last read from `device`.
    pub fn judge(
        &mut self,
        device: &Device,
        (now, interval): (Instant, Duration),
        report: &mut FaultReport,
    ) {
        let passed = self.judged_at.replace(now).map(|then| now - then);
        let passed = passed.filter(|passed| *passed <= interval * 2 + LATENESS).unwrap_or_default();
        for (alarm, (state, last)) in device.alarms.iter().zip(&mut self.states) {
            let Some((verdict, fault)) = device.judge_alarm(alarm, report) else {
                (*state, *last) = Default::default();
                continue;
            };
            let is_inside =
                |verdict: &Verdict| matches!(verdict, Verdict::Inside | Verdict::Marginal);
            let has_held = last
                .as_ref()
                .is_some_and(|last| *last == verdict || is_inside(last) && is_inside(&verdict));
            state.advance(&verdict, if has_held { passed } else { Duration::ZERO }, alarm.delay);
            report.active.extend(
                (state.is_active && !matches!(verdict, Verdict::Unknown(_))).then_some(fault),
            );
            *last = Some(verdict);
        }
    }
}
