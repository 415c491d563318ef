//! The alarms that a recording has, and the times at which a value was outside one's limit.

use std::time::Duration;

use super::State;
use super::archive::Archive;
use super::model::Millis;
use super::series::Step;
use crate::device::{Alarm, Verdict};
use crate::error::Result;
use crate::monitor::AlarmState;

/// Nothing says that a value stayed outside its limit through a gap of this length.
const LONG_GAP: Millis = 600_000;

/// An alarm, and the part of the window in which it was in force.
pub struct Rule {
    pub alarm: Alarm,
    pub time: [Millis; 2],
}

impl Archive {
    /// An alarm that was changed within the window is there once for each form.
    pub fn rules(&self, device: i64) -> Result<Vec<Rule>> {
        let select = || {
            if !self.connection.table_exists(None, "alarms")? {
                return Ok(Vec::new());
            }
            let mut select = self.connection.prepare_cached(
                "SELECT since, rules FROM alarms WHERE device = ? ORDER BY rowid",
            )?;
            select.query_map([device], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
        };
        let versions: Vec<(Millis, String)> = select().map_err(|cause| self.sql_error(cause))?;
        let ([since, until], mut rules) = (self.window.bounds(), Vec::<Rule>::new());
        for (index, (from, json)) in versions.iter().enumerate() {
            // The first alarms also judge what was recorded before there were any.
            let from = if index == 0 { since } else { since.max(*from) };
            let to = versions.get(index + 1).map_or(until, |(next, _)| until.min(*next));
            for alarm in serde_json::from_str::<Vec<Alarm>>(json)
                .unwrap_or_default()
                .into_iter()
                .filter(|_| from < to)
            {
                match rules.iter_mut().find(|rule| rule.alarm == alarm && rule.time[1] == from) {
                    Some(rule) => rule.time[1] = to,
                    None => rules.push(Rule { alarm, time: [from, to] }),
                }
            }
        }
        Ok(rules)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    NotYet,
    /// A value came back inside the limit.
    Seen,
    /// The recording has a long gap there.
    Unseen,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Excursion {
    /// From the first value outside the limit to the end of the last.
    pub time: [Millis; 2],
    /// How much of that the value is known to have been outside, with no `unless`.
    pub length: Millis,
    /// How far from the limit the furthest value was, and that value.
    pub worst: (f64, State),
    /// It outlasted the alarm's delay.
    pub is_alarm: bool,
    pub ending: Ending,
}

/// Groups steps as a running poll would, so that one excursion is one alarm.
#[derive(Default)]
pub struct Excursions {
    state: AlarmState,
    /// The end of the last step that could be compared with the limit.
    judged_until: Option<Millis>,
    pub all: Vec<Excursion>,
}

impl Excursions {
    pub fn add(&mut self, alarm: &Alarm, step: &Step, verdict: &Verdict) {
        if let Verdict::Unknown(_) = verdict {
            return;
        }
        let mut current = self.all.last_mut().filter(|last| last.ending == Ending::NotYet);
        if self.judged_until.replace(step.to).is_some_and(|until| step.from - until >= LONG_GAP) {
            self.state = AlarmState::default();
            current.take().into_iter().for_each(|last| last.ending = Ending::Unseen);
        }
        let held = step.to - step.from;
        self.state.count(verdict, Duration::from_millis(held.try_into().unwrap_or(0)));
        self.state.decide(verdict, alarm.delay);
        let level = step.level().unwrap_or_default();
        let excess = [
            alarm.above.as_ref().map(|bound| level - bound.number),
            alarm.below.as_ref().map(|bound| bound.number - level),
        ];
        let excess = excess.into_iter().flatten().fold(0.0, f64::max);
        match (verdict, current) {
            (Verdict::Outside, Some(current)) => {
                (current.time[1], current.length) = (step.to, current.length + held);
                current.is_alarm = self.state.is_active;
                if excess > current.worst.0 || current.length == held {
                    current.worst = (excess, step.state.clone());
                }
            }
            (Verdict::Outside, None) => self.all.push(Excursion {
                time: [step.from, step.to],
                length: held,
                worst: (excess, step.state.clone()),
                is_alarm: self.state.is_active,
                ending: Ending::NotYet,
            }),
            (Verdict::Inside | Verdict::Marginal, Some(current)) if !self.state.is_active => {
                current.ending = Ending::Seen
            }
            _ => {}
        }
    }

    /// What was added so far lies before the period. Only an excursion that goes on is kept, with no length yet.
    pub fn begin_period(&mut self) {
        self.all.retain(|one| one.ending == Ending::NotYet);
        self.all.iter_mut().for_each(|one| one.length = 0);
    }
}
