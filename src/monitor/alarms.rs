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
    /// `verdict` has held for `time`. A reading holds until the next one is due, in a poll as in a recording.
    pub fn count(&mut self, verdict: &Verdict, time: Duration) {
        match verdict {
            Verdict::Excused | Verdict::Unknown(_) => {}
            Verdict::Outside => (self.outside, self.inside) = (self.outside + time, Duration::ZERO),
            Verdict::Inside | Verdict::Marginal => {
                (self.outside, self.inside) = (Duration::ZERO, self.inside + time)
            }
        }
    }

    /// Begins or ends the alarm, on the newest `verdict`.
    pub fn decide(&mut self, verdict: &Verdict, delay: Duration) {
        self.count(verdict, Duration::ZERO);
        match verdict {
            Verdict::Outside if !self.is_active && self.outside >= delay => {
                (self.is_active, self.beginnings) = (true, self.beginnings.saturating_add(1));
            }
            Verdict::Inside | Verdict::Marginal if self.inside >= CALM => {
                (self.is_active, self.beginnings) = (false, 0);
            }
            Verdict::Inside if self.beginnings < BEGINNINGS_THAT_FLAP => self.is_active = false,
            _ => {}
        }
    }
}

#[derive(Debug, Default)]
struct Watched {
    state: AlarmState,
    /// `None` after a cycle that gave none.
    last: Option<Verdict>,
    is_point_unused: bool,
}

/// The alarms of one device.
#[derive(Debug, Default)]
pub struct AlarmWatch {
    alarms: Vec<Watched>,
    last_cycle: Option<Instant>,
}

impl AlarmWatch {
    /// `active` names those that an earlier run left active.
    pub fn resume(device: &Device, active: &[String]) -> Self {
        let watched = |name| Watched {
            state: AlarmState { is_active: active.contains(name), ..AlarmState::default() },
            ..Watched::default()
        };
        Self {
            alarms: device.alarms.iter().map(|alarm| watched(&alarm.name)).collect(),
            last_cycle: None,
        }
    }

    /// Counts the time since the last cycle. It is called in each cycle, whether the device answers or not.
    pub fn begin_cycle(&mut self, now: Instant, interval: Duration) {
        let passed = self.last_cycle.replace(now).map(|then| now - then).unwrap_or_default();
        let watched = if passed <= interval * 2 + LATENESS { passed } else { interval };
        for Watched { state, last, .. } in &mut self.alarms {
            last.take().iter().for_each(|verdict| state.count(verdict, watched));
        }
    }

    /// Adds those that are active to `report`, by what was last read from `device`.
    pub fn judge(&mut self, device: &Device, report: &mut FaultReport) {
        for (alarm, watched) in device.alarms.iter().zip(&mut self.alarms) {
            let Some((verdict, fault)) = device.judge_alarm(alarm, report) else {
                if !watched.is_point_unused {
                    tracing::warn!(
                        "{}: alarm {} cannot begin, since the device is set not to use {}",
                        device.name,
                        alarm.name,
                        alarm.point
                    );
                }
                *watched = Watched { is_point_unused: true, ..Watched::default() };
                continue;
            };
            watched.state.decide(&verdict, alarm.delay);
            let is_seen = watched.state.is_active && !matches!(verdict, Verdict::Unknown(_));
            report.active.extend(is_seen.then_some(fault));
            watched.last = Some(verdict);
        }
    }
}
