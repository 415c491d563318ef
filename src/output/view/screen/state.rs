//! What the screen knows of each device, apart from how that is drawn.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use crate::bus::Counts;
use crate::device::{Device, FaultReport, Record};
use crate::error::Error;
use crate::profile::{PointId, Reading};

const TREND_LENGTH: usize = 120;
/// Beyond two intervals, room for a slow cycle before values count as stale.
const GRACE: Duration = Duration::from_secs(3);

pub struct Panel {
    pub(super) device: Device,
    /// The port, and its settings.
    pub(super) line: String,
    pub(super) interval: Duration,
    /// The points that were asked for.
    pub named: Vec<PointId>,
    /// The last good ones.
    pub(super) readings: Vec<Reading>,
    pub(super) faults: FaultReport,
    pub(super) read_at: Option<Instant>,
    /// For each reading, its recent numbers, with a gap for each cycle that gave none.
    pub(super) trends: Vec<VecDeque<Option<f64>>>,
    /// Why the last cycle failed.
    pub(super) error: Option<Error>,
    /// Of its whole bus.
    pub counts: Counts,
    /// Says who has the line, while that is another command.
    pub waiting: Option<String>,
}

impl Panel {
    pub fn new(device: Device, line: String, interval: Duration) -> Self {
        let (readings, trends) = (Vec::new(), Vec::new());
        Self {
            device,
            line,
            interval,
            named: Vec::new(),
            readings,
            faults: FaultReport::default(),
            read_at: None,
            trends,
            error: None,
            counts: Counts::default(),
            waiting: None,
        }
    }

    fn update(&mut self, record: Record) {
        self.error = match record.readings {
            Ok(readings) => {
                self.trends.resize_with(readings.len(), VecDeque::new);
                for ((old, new), trend) in self.readings.iter().zip(&readings).zip(&mut self.trends)
                {
                    if old.unit != new.unit {
                        trend.clear();
                    }
                }
                self.faults = *record.faults.unwrap_or_default();
                (self.readings, self.read_at) = (readings, Some(Instant::now()));
                None
            }
            Err(error) => Some(error),
        };
        for (reading, trend) in self.readings.iter().zip(&mut self.trends) {
            if trend.len() == TREND_LENGTH {
                trend.pop_front();
            }
            trend.push_back(reading.value.as_f64().filter(|_| self.error.is_none()));
        }
    }

    /// The age of the values, if they can no longer be taken for current.
    pub(super) fn stale_for(&self) -> Option<Duration> {
        let age = self.read_at?.elapsed();
        (self.error.is_some() || age > self.interval * 2 + GRACE).then_some(age)
    }
}

pub struct Screen {
    pub panels: Vec<Panel>,
    pub(super) selected: usize,
    /// The first row of values shown.
    pub(super) scroll: usize,
    pub(super) colour: bool,
    /// Whether it shows a row for each device, in place of the selected one.
    pub shows_overview: bool,
}

impl Screen {
    pub fn new(panels: Vec<Panel>, colour: bool) -> Self {
        Self { panels, selected: 0, scroll: 0, colour, shows_overview: false }
    }

    pub fn update(&mut self, record: Record) {
        let is_its = |panel: &&mut Panel| {
            panel.device.name == record.device && panel.device.target.address == record.address
        };
        if let Some(panel) = self.panels.iter_mut().find(is_its) {
            panel.update(record);
        }
    }

    pub fn turn(&mut self, by: isize) {
        self.selected =
            (self.selected as isize + by).rem_euclid(self.panels.len().max(1) as isize) as usize;
        self.scroll = 0;
    }

    /// Drawing keeps it within the rows that there are.
    pub fn scroll(&mut self, by: isize) {
        if self.shows_overview {
            self.selected =
                self.selected.saturating_add_signed(by).min(self.panels.len().saturating_sub(1));
            return;
        }
        self.scroll = self.scroll.saturating_add_signed(by);
    }
}
