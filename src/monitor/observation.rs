//! The stream of observations, and those who subscribe to it.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::device::{Log, NamedValue, Record};
use crate::profile::Reading;

/// All that one cycle found out about one device, or why it found nothing.
#[derive(Debug, Clone)]
pub struct Observation {
    /// With every fault point, and the faults.
    pub record: Record,
    pub read_at: Instant,
    /// How long the device had left its tries unanswered by then. Zero if it answered.
    pub unanswered_for: Duration,
    /// The main readings that `record` lacks, if a fault has just appeared.
    pub main: Vec<Reading>,
    /// The main settings that `record` lacks, as last read.
    pub settings: Vec<Reading>,
    /// `None` if the device keeps none, or if it could not be read this time.
    pub log: Option<Arc<Log>>,
    /// How often the device is meant to be read, as far as its own requests allow that.
    pub interval: Duration,
    /// Those that were overheard since the last observation.
    pub writes: Vec<MasterWrite>,
}

impl Observation {
    /// Of `record` alone, as just read.
    pub fn of(record: Record, interval: Duration) -> Self {
        let (unanswered_for, main, settings, log, writes) = Default::default();
        Self {
            record,
            read_at: Instant::now(),
            unanswered_for,
            main,
            settings,
            log,
            interval,
            writes,
        }
    }
}

/// A write by another master, which the device acknowledged.
#[derive(Debug, Clone, PartialEq)]
pub struct MasterWrite {
    pub time: jiff::Timestamp,
    /// A point, an action, or registers that the profile does not know.
    pub subject: String,
    pub message: String,
    /// `None` unless it is a point whose value may be shown.
    pub value: Option<NamedValue>,
}

type Subscriber = dyn Fn(&Observation) + Send + Sync;

/// Each is called between two exchanges, so it must pass the observation on and never block.
#[derive(Clone, Default)]
pub struct Subscribers(Vec<Arc<Subscriber>>);

impl Subscribers {
    pub fn add(&mut self, subscriber: impl Fn(&Observation) + Send + Sync + 'static) {
        self.0.push(Arc::new(subscriber));
    }

    pub fn publish(&self, observation: &Observation) {
        self.0.iter().for_each(|subscriber| subscriber(observation));
    }
}
