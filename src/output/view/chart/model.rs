//! Recorded values over time, with the faults of their device. Each unit gets a chart of its own.

use std::sync::Arc;

use jiff::tz::TimeZone;

use crate::error::Result;
use crate::output::view::axis::Axis;
use crate::output::view::episodes::local;
use crate::profile::Severity;
use crate::record::{Archive, Bucket, Buckets, EpisodeKind, Every, Millis, Point, Step};

const MINUTE: Millis = 60_000;
const DAY: Millis = 1440 * MINUTE;
const TICK_STEPS: [Millis; 20] = [
    1000,
    2000,
    5000,
    15_000,
    30_000,
    MINUTE,
    2 * MINUTE,
    5 * MINUTE,
    15 * MINUTE,
    30 * MINUTE,
    60 * MINUTE,
    120 * MINUTE,
    240 * MINUTE,
    720 * MINUTE,
    DAY,
    2 * DAY,
    7 * DAY,
    28 * DAY,
    91 * DAY,
    364 * DAY,
];
/// Of a value that is no number, the newest changes are listed.
const MOST_CHANGES: usize = 40;

#[derive(Debug, Clone, Copy)]
pub struct Column {
    pub(super) first: f64,
    pub(super) low: f64,
    pub(super) high: f64,
    pub(super) last: f64,
}

/// What else happened in a column's time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Mark {
    pub(super) severity: Option<Severity>,
    pub(super) unseen: bool,
    /// A limit did not count.
    pub(super) excused: bool,
}

/// The time axis, cut into columns.
#[derive(Debug, Clone, Copy)]
pub struct Frame {
    pub(super) extent: [Millis; 2],
    pub(super) columns: usize,
}

impl Frame {
    fn share(self, time: Millis) -> f64 {
        (time - self.extent[0]) as f64 / (self.extent[1] - self.extent[0]).max(1) as f64
    }

    /// Those that the time from `from` up to `to` touches, and at least one.
    fn columns_of(self, from: Millis, to: Millis) -> std::ops::RangeInclusive<usize> {
        let column =
            |time| ((self.share(time) * self.columns as f64) as usize).min(self.columns - 1);
        column(from)..=column((to - 1).max(from))
    }

    /// Round local times, each with its share of the axis.
    pub(super) fn ticks(self, most: Millis) -> Vec<(f64, String)> {
        let [from, to] = self.extent;
        let step = TICK_STEPS
            .into_iter()
            .find(|step| step * most >= to - from)
            .unwrap_or((to - from) / DAY / most * DAY + DAY);
        let periods = Buckets::new(Every::Fixed(step), TimeZone::system());
        let times = std::iter::successors(Some(periods.period_at(from - 1)[1]), |&time| {
            Some(periods.period_at(time)[1])
        });
        let label = |time| match (step, &local(time, "%H:%M:%S")[..]) {
            (_, "00:00:00") => local(time, "%b %d"),
            (..MINUTE, clock) => clock.to_owned(),
            _ => local(time, "%H:%M"),
        };
        times.take_while(|time| *time <= to).map(|time| (self.share(time), label(time))).collect()
    }
}

pub struct Chart {
    pub device: i64,
    pub(super) title: String,
    pub(super) unit: Option<Arc<str>>,
    pub(super) frame: Frame,
    pub(super) columns: Vec<Option<Column>>,
    pub(super) marks: Vec<Mark>,
    /// The faults that are marked, the gravest first.
    pub(super) faults: Vec<(Severity, String)>,
    /// `None` if it has no numbers.
    pub(super) figures: Option<Bucket>,
    /// When it took each value that is no number.
    pub(super) changes: Vec<(Millis, String)>,
    pub(super) older_changes: usize,
    /// Drawn as lines.
    pub limits: Vec<f64>,
}

impl Chart {
    /// At least one for each of `points` that has anything in the window.
    pub fn all(
        archive: &Archive,
        points: &[Point],
        columns: usize,
        title_of: fn(&Point) -> String,
    ) -> Result<Vec<Self>> {
        let Some(extent) = archive.extent()?.filter(|_| !points.is_empty()) else {
            return Ok(Vec::new());
        };
        let (frame, mut charts) = (Frame { extent, columns: columns.max(1) }, Vec::<Self>::new());
        for point in points {
            let device = archive
                .source(point.device)
                .map(|source| archive.title(source))
                .unwrap_or_default();
            let (title, first) = (format!("{device}: {}", title_of(point)), charts.len());
            archive.steps(point, |step| {
                let own = charts[first..]
                    .iter()
                    .position(|chart| chart.unit == step.state.1)
                    .map(|at| first + at);
                let at = own.unwrap_or_else(|| {
                    charts.push(Self::blank(
                        point.device,
                        title.clone(),
                        step.state.1.clone(),
                        frame,
                    ));
                    charts.len() - 1
                });
                charts[at].add(&step);
                Ok(true)
            })?;
        }
        archive.episodes(false, |_, episode| {
            let is_inside = match episode.kind {
                EpisodeKind::Fault => !episode.logged || episode.began.is_some(),
                _ if episode.point.is_some() => false,
                _ => episode.until() > extent[0] && episode.first_seen < extent[1],
            };
            for chart in
                charts.iter_mut().filter(|chart| is_inside && chart.device == episode.device)
            {
                for mark in &mut chart.marks[frame.columns_of(episode.first_seen, episode.until())]
                {
                    mark.severity = mark.severity.into_iter().chain(episode.severity).min();
                    mark.unseen |= episode.kind != EpisodeKind::Fault;
                }
                if let Some(severity) = episode
                    .severity
                    .filter(|_| chart.faults.iter().all(|(_, known)| *known != episode.message))
                {
                    chart.faults.push((severity, episode.message.clone()));
                }
            }
            Ok(true)
        })?;
        for chart in &mut charts {
            chart.faults.sort();
            // A fault on both sides of a gap was not seen in it.
            let gaps = chart
                .marks
                .iter_mut()
                .zip(&chart.columns)
                .filter(|(mark, column)| mark.unseen && column.is_none());
            gaps.for_each(|(mark, _)| mark.severity = None);
        }
        Ok(charts)
    }

    /// One that is filled step by step, and has no marks of its device's faults.
    pub fn over(extent: [Millis; 2], point: &Point, unit: Option<Arc<str>>) -> Self {
        Self::blank(
            point.device,
            point.words(),
            unit,
            Frame { extent, columns: super::SVG_COLUMNS },
        )
    }

    pub fn mark_excused(&mut self, [from, to]: [Millis; 2]) {
        self.marks[self.frame.columns_of(from, to)].iter_mut().for_each(|mark| mark.excused = true);
    }

    pub fn mark_alarm(&mut self, [from, to]: [Millis; 2], severity: Severity) {
        self.marks[self.frame.columns_of(from, to)]
            .iter_mut()
            .for_each(|mark| mark.severity = Some(severity));
    }

    /// Marks the columns that have got no value.
    pub fn mark_gaps(&mut self) {
        self.marks
            .iter_mut()
            .zip(&self.columns)
            .for_each(|(mark, column)| mark.unseen = column.is_none() && !mark.excused);
    }

    fn blank(device: i64, title: String, unit: Option<Arc<str>>, frame: Frame) -> Self {
        let (columns, marks) = (vec![None; frame.columns], vec![Mark::default(); frame.columns]);
        Self {
            device,
            title,
            unit,
            frame,
            columns,
            marks,
            faults: Vec::new(),
            figures: None,
            changes: Vec::new(),
            older_changes: 0,
            limits: Vec::new(),
        }
    }

    pub fn add(&mut self, step: &Step) {
        let Some(level) = step.level() else {
            let value = step.state.0.to_string();
            if self.changes.last().is_none_or(|(_, last)| *last != value) {
                self.changes.push((step.from, value));
            }
            if self.changes.len() > MOST_CHANGES {
                self.changes.remove(0);
                self.older_changes += 1;
            }
            return;
        };
        for column in &mut self.columns[self.frame.columns_of(step.from, step.to)] {
            let Column { first, low, high, .. } =
                column.unwrap_or(Column { first: level, low: level, high: level, last: level });
            *column =
                Some(Column { first, low: low.min(level), high: high.max(level), last: level });
        }
        let (period, unit) = (self.frame.extent, &self.unit);
        self.figures
            .get_or_insert_with(|| Bucket::new(period, unit.clone()))
            .add(step, step.to - step.from);
    }

    pub fn has_numbers(&self) -> bool {
        self.figures.is_some()
    }

    pub fn varies(&self) -> bool {
        self.figures.as_ref().is_some_and(|figures| figures.min.0 < figures.max.0)
    }

    pub fn heading(&self) -> String {
        self.unit
            .as_ref()
            .map_or_else(|| self.title.clone(), |unit| format!("{} ({unit})", self.title))
    }

    pub fn summary(&self) -> String {
        let Some(figures) = &self.figures else { return String::new() };
        let [min, mean, max] = [&figures.min.1, &figures.shown_mean(), &figures.max.1]
            .map(|value| value.with_unit(self.unit.as_deref()));
        format!("Lowest {min}, mean {mean}, highest {max}.")
    }

    pub(super) fn axis(&self, steps: f64) -> Axis {
        let (low, high) =
            self.figures.as_ref().map_or((0.0, 1.0), |figures| (figures.min.0, figures.max.0));
        let limits = || self.limits.iter().copied();
        Axis::between(limits().fold(low, f64::min), limits().fold(high, f64::max), steps)
    }
}
