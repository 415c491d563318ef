//! For an inspector: how each alarm's point kept to its limit, and what each counter used.

use std::collections::BTreeMap;

use serde::Serialize;

use super::chart::{self, Chart};
use super::episodes::{length, local, period};
use crate::device::{Alarm, Verdict};
use crate::error::Result;
use crate::profile::{Severity, Value};
use crate::record::{
    Archive, Bucket, Buckets, Ending, Every, Excursion, Excursions, Millis, Point, Rule, Source,
    State, Step, Window,
};
use crate::text::{counted, sentence};

const MOST_EXCURSIONS: usize = 200;
/// More days than this are given by the month.
const MOST_DAYS: Millis = 100;

#[derive(Serialize)]
pub struct Section {
    pub device_id: i64,
    device: String,
    point: String,
    /// `above -12 °C`, and when that is an alarm.
    limit: String,
    terms: String,
    recorded: String,
    /// Lowest, mean and highest.
    figures: Option<[String; 3]>,
    alarms: usize,
    result: String,
    severity: Severity,
    plot: Option<String>,
    is_excused_at_times: bool,
    excursions: Vec<ExcursionRow>,
    omitted: usize,
    days: Vec<Day>,
}

#[derive(Serialize)]
struct ExcursionRow {
    from: String,
    to: String,
    length: String,
    worst: String,
    is_alarm: bool,
}

#[derive(Serialize)]
struct Day {
    date: String,
    figures: Option<[String; 3]>,
    outside: String,
    has_alarm: bool,
    recorded: String,
}

#[derive(Serialize)]
pub struct Usage {
    device: String,
    point: String,
    first: String,
    last: String,
    used: String,
    /// Each day or month, and what was used in it.
    days: Vec<[String; 2]>,
}

/// The time that was asked for, as far as it has passed, or else the time that was recorded.
fn extent(archive: &Archive) -> Result<Option<[Millis; 2]>> {
    let window = archive.window;
    Ok(archive.extent()?.map(|[from, to]| {
        [
            window.since.unwrap_or(from),
            window.until.map_or(to, |until| until.min(archive.now).max(to)),
        ]
    }))
}

fn calendar([from, to]: [Millis; 2]) -> (Every, &'static str) {
    if to - from > MOST_DAYS * Every::DAY.roughly() {
        (Every::Months(1), "%Y-%m")
    } else {
        (Every::DAY, "%a %Y-%m-%d")
    }
}

/// Rounded down, so that 100 % hides no gap.
fn share(part: Millis, whole: Millis) -> String {
    match part.saturating_mul(1000).checked_div(whole).unwrap_or(1000) {
        1000.. => "100 %".into(),
        0 if part > 0 => "under 0.1 %".into(),
        tenths => format!("{}.{} %", tenths / 10, tenths % 10),
    }
}

fn figures(bucket: &Bucket) -> [String; 3] {
    [&bucket.min.1, &bucket.shown_mean(), &bucket.max.1]
        .map(|value| value.with_unit(bucket.unit.as_deref()))
}

pub fn sections(archive: &mut Archive) -> Result<Vec<Section>> {
    let (Some([from, to]), points, mut sections) =
        (extent(archive)?, archive.all_points()?, Vec::new())
    else {
        return Ok(Vec::new());
    };
    let window = archive.window;
    for source in &archive.sources.clone() {
        let named = |name: &String| {
            points.iter().find(|point| point.device == source.id && point.name == *name)
        };
        for Rule { alarm, time } in archive.rules(source.id)? {
            let (Some(point), time) = (named(&alarm.point), [time[0].max(from), time[1].min(to)])
            else {
                continue;
            };
            let points = Vec::from_iter(
                [point].into_iter().chain(alarm.unless.as_ref().and_then(|(name, _)| named(name))),
            );
            let mut tally = Tally::new(&alarm, point, time);
            // An alarm at the start of the period may have waited out its delay before it.
            let lead = if time[0] == from {
                Every::DAY.roughly() + alarm.delay.as_millis() as Millis
            } else {
                0
            };
            archive.window = Window { since: Some(time[0] - lead), until: Some(time[1] + 1) };
            let filled = tally.fill(archive, source, &points);
            archive.window = window;
            filled?;
            sections.push(tally.section(archive.title(source), time != [from, to])?);
        }
    }
    Ok(sections)
}

/// All that is gathered in one pass over the values.
struct Tally<'a> {
    alarm: &'a Alarm,
    point: &'a Point,
    time: [Millis; 2],
    /// In the unit of the first value that could be judged.
    chart: Option<(Chart, Bucket)>,
    buckets: Buckets,
    excursions: Excursions,
    /// By the start of each day: how long the value could be judged, and how long it was outside.
    days: BTreeMap<Millis, [Millis; 2]>,
    day: [Millis; 2],
    is_excused_at_times: bool,
    has_other_unit: bool,
}

impl<'a> Tally<'a> {
    fn new(alarm: &'a Alarm, point: &'a Point, time: [Millis; 2]) -> Self {
        Self {
            alarm,
            point,
            time,
            chart: None,
            buckets: Buckets::of(point, calendar(time).0),
            excursions: Excursions::default(),
            days: BTreeMap::new(),
            day: [0, 0],
            is_excused_at_times: false,
            has_other_unit: false,
        }
    }

    fn fill(&mut self, archive: &Archive, source: &Source, points: &[&Point]) -> Result<()> {
        let mut held: Option<(Millis, State, Option<Value>)> = None;
        let take = |time: Millis, states: Option<&[Option<State>]>| {
            let time = time.min(self.time[1]);
            if let Some((from, state, other)) = held.take().filter(|(from, ..)| *from < time) {
                let verdict = self.alarm.verdict((&state.0, state.1.as_deref()), other.as_ref());
                if from < self.time[0] {
                    let before = Step { from, to: time.min(self.time[0]), state: state.clone() };
                    self.excursions.add(self.alarm, &before, &verdict);
                    self.excursions.begin_period();
                }
                if time > self.time[0] {
                    self.add(
                        &Step { from: from.max(self.time[0]), to: time, state },
                        verdict,
                        other.as_ref(),
                    );
                }
            }
            held = states.and_then(|states| {
                Some((
                    time,
                    states[0].clone()?,
                    states.get(1).and_then(|other| Some(other.as_ref()?.0.clone())),
                ))
            });
            Ok(true)
        };
        archive.replay(source, points, take).map(drop)
    }

    fn add(&mut self, step: &Step, verdict: Verdict, other: Option<&Value>) {
        let unit = &step.state.1;
        self.excursions.add(self.alarm, step, &verdict);
        if let Verdict::Unknown(_) = verdict {
            return;
        }
        let mut from = step.from;
        while from < step.to {
            if !(self.day[0]..self.day[1]).contains(&from) {
                self.day = self.buckets.period_at(from);
            }
            let (held, [judged, outside]) =
                (step.to.min(self.day[1]) - from, self.days.entry(self.day[0]).or_default());
            (*judged, *outside, from) = (
                *judged + held,
                *outside + if verdict == Verdict::Outside { held } else { 0 },
                from + held,
            );
        }
        let blank = || {
            (Chart::over(self.time, self.point, unit.clone()), Bucket::new(self.time, unit.clone()))
        };
        let (chart, whole) = self.chart.get_or_insert_with(blank);
        if whole.unit != *unit {
            self.has_other_unit = true;
            return;
        }
        if self.alarm.is_lifted_by(other) {
            self.is_excused_at_times = true;
            chart.mark_excused([step.from, step.to]);
        } else {
            chart.add(step);
            whole.add(step, step.to - step.from);
            self.buckets.add(step);
        }
    }

    fn days(&mut self) -> Vec<Day> {
        let buckets: BTreeMap<Millis, Bucket> =
            self.buckets.take_until(Millis::MAX).map(|bucket| (bucket.start, bucket)).collect();
        let periods =
            std::iter::successors(Some(self.buckets.period_at(self.time[0])), |[_, end]| {
                Some(self.buckets.period_at(*end))
            });
        let day = |[start, end]: [Millis; 2]| {
            let [judged, outside] = self.days.get(&start).copied().unwrap_or_default();
            let is_that_day =
                |one: &Excursion| one.is_alarm && one.time[0] < end && one.time[1] > start;
            Day {
                date: local(start, calendar(self.time).1),
                figures: buckets.get(&start).map(figures),
                outside: if outside > 0 { length(outside) } else { String::new() },
                has_alarm: outside > 0 && self.excursions.all.iter().any(is_that_day),
                recorded: share(judged, end.min(self.time[1]) - start.max(self.time[0])),
            }
        };
        periods.take_while(|[start, _]| *start < self.time[1]).map(day).collect()
    }

    fn terms(&self, is_partial: bool) -> String {
        let alarm = self.alarm;
        let mut terms =
            format!("{}: {}", sentence(&alarm.name), alarm.condition().replace('_', " "));
        terms.extend(
            (!alarm.delay.is_zero())
                .then(|| format!(" for {}", length(alarm.delay.as_millis() as Millis))),
        );
        terms.extend(alarm.unless.as_ref().map(|(point, words)| {
            format!(", unless {point} is {}", words.join(" or ")).replace('_', " ")
        }));
        terms.extend(is_partial.then(|| format!(". In force from {}", period(self.time))));
        let unit = self.chart.as_ref().and_then(|(_, whole)| whole.unit.as_deref());
        terms.extend(self.has_other_unit.then(|| {
            format!(". The device's unit was changed: the plot and the figures have only the values in {}", unit.unwrap_or("the first"))
        }));
        terms + "."
    }

    fn section(mut self, device: String, is_partial: bool) -> Result<Section> {
        let (days, terms, alarm) = (self.days(), self.terms(is_partial), self.alarm);
        let (mut all, judged) =
            (self.excursions.all, self.days.values().map(|[judged, _]| judged).sum());
        all.retain(|one| one.length > 0);
        let (alarms, brief): (Vec<&Excursion>, Vec<&Excursion>) =
            all.iter().partition(|one| one.is_alarm);
        let total = |some: &[&Excursion]| length(some.iter().map(|one| one.length).sum());
        let tally = |some: &[&Excursion], [one, many]: [&str; 2]| {
            format!("{}, {} in all", counted(some.len(), one, many), total(some))
        };
        let [long, short] = [
            tally(&alarms, ["alarm", "alarms"]),
            tally(&brief, ["brief excursion", "brief excursions"]),
        ];
        let result = match (alarms.len(), brief.len()) {
            _ if judged == 0 => "No value could be compared with the limit".into(),
            (0, 0) => "Within the limit".into(),
            (0, _) => format!("No alarm; {short}"),
            (_, 0) => long,
            _ => format!("{long}; {short}"),
        };
        let row = |one: &Excursion| ExcursionRow {
            from: if one.time[0] < self.time[0] {
                "before this period".into()
            } else {
                local(one.time[0], "%a %Y-%m-%d %H:%M")
            },
            to: if one.ending == Ending::Seen {
                local(one.time[1], "%a %Y-%m-%d %H:%M")
            } else {
                "not seen to end".into()
            },
            length: length(one.length),
            worst: one.worst.1.0.with_unit(one.worst.1.1.as_deref()).replace('_', " "),
            is_alarm: one.is_alarm,
        };
        let listed = all
            .iter()
            .filter(|one| one.is_alarm || all.len() <= MOST_EXCURSIONS)
            .take(MOST_EXCURSIONS);
        let excursions = Vec::from_iter(listed.map(row));
        let (mut chart, whole) = self.chart.filter(|(chart, _)| chart.has_numbers()).unzip();
        if let Some(chart) = &mut chart {
            chart.limits = [&alarm.above, &alarm.below]
                .into_iter()
                .flatten()
                .map(|bound| bound.number)
                .collect();
            alarms.iter().for_each(|one| chart.mark_alarm(one.time, alarm.severity));
            chart.mark_gaps();
        }
        Ok(Section {
            device_id: self.point.device,
            device,
            point: self.point.words(),
            limit: alarm.condition().replace('_', " "),
            terms,
            recorded: share(judged, self.time[1] - self.time[0]),
            figures: whole.filter(|whole| whole.covered > 0).as_ref().map(figures),
            alarms: alarms.len(),
            result,
            severity: alarm.severity,
            plot: chart.as_ref().map(chart::bare_svg).transpose()?,
            is_excused_at_times: self.is_excused_at_times,
            omitted: all.len() - excursions.len(),
            excursions,
            days,
        })
    }
}

pub fn usage(archive: &Archive) -> Result<Vec<Usage>> {
    let (Some((every, pattern)), mut all) = (extent(archive)?.map(calendar), Vec::new()) else {
        return Ok(Vec::new());
    };
    for point in archive.all_points()?.iter().filter(|point| point.counter) {
        let (mut buckets, mut ends) = (Buckets::of(point, every), None::<[Step; 2]>);
        archive.steps(point, |step| {
            buckets.add(&step);
            if step.level().is_some() {
                ends = Some([ends.take().map_or_else(|| step.clone(), |[first, _]| first), step]);
            }
            Ok(true)
        })?;
        let (Some([first, last]), Some(source)) = (ends, archive.source(point.device)) else {
            continue;
        };
        let periods = Vec::from_iter(
            buckets.take_until(Millis::MAX).filter(|bucket| bucket.unit == last.state.1),
        );
        let amount = |number| Value::Number(number).with_unit(last.state.1.as_deref());
        let reading = |step: &Step, time| {
            format!(
                "{} ({})",
                step.state.0.with_unit(step.state.1.as_deref()),
                local(time, "%Y-%m-%d %H:%M")
            )
        };
        let used = periods
            .iter()
            .filter_map(|bucket| bucket.gained)
            .fold(rust_decimal::Decimal::ZERO, |sum, gained| sum.saturating_add(gained));
        let days = periods.iter().filter(|_| periods.len() > 1 && !used.is_zero());
        all.push(Usage {
            device: archive.title(source),
            point: point.words(),
            first: reading(&first, first.from),
            last: reading(&last, last.to),
            used: amount(used),
            days: days
                .map(|bucket| {
                    [local(bucket.start, pattern), amount(bucket.gained.unwrap_or_default())]
                })
                .collect(),
        });
    }
    Ok(all)
}
