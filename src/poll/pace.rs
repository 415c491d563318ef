//! When a device's next cycle is due, and whether a line can keep its intervals.

use std::time::Duration;

use tokio::time::Instant;

/// One device's cycles.
#[derive(Debug)]
pub struct Pace {
    origin: Instant,
    pub interval: Duration,
    /// How long the last two took that were answered.
    lengths: [Option<Duration>; 2],
}

impl Pace {
    pub fn new(origin: Instant, interval: Duration) -> Self {
        Self { origin, interval, lengths: [None; 2] }
    }

    /// The next time on the grid, so that a late cycle neither shifts the grid nor is made up for.
    pub fn slot_after(&self, started: Instant) -> Instant {
        match (started - self.origin).as_nanos().checked_rem(self.interval.as_nanos()) {
            Some(past) => started + self.interval - Duration::from_nanos(past as u64),
            None => Instant::now(),
        }
    }

    pub fn note_cycle(&mut self, length: Duration) {
        self.lengths = [Some(length), self.lengths[0]];
    }

    /// How long a cycle takes. The shorter of two leaves out a retry, or the first reading of units.
    pub fn length(&self) -> Duration {
        self.lengths.into_iter().flatten().min().unwrap_or_default()
    }
}

/// What to tell the user if the devices that answer need more time than their intervals give.
pub fn overload<'a>(paces: impl Iterator<Item = &'a Pace>) -> Option<String> {
    let paces: Vec<&Pace> = paces.filter(|pace| !pace.interval.is_zero()).collect();
    let share = |pace: &&Pace| pace.length().div_duration_f64(pace.interval);
    // A first cycle is longer than the rest, so it proves no overload. But it must be known, for the advice.
    let proven: f64 = paces.iter().filter(|pace| pace.lengths[1].is_some()).map(share).sum();
    let awaits_cycle = |pace: &&Pace| match pace.lengths {
        [None, _] => true,
        [_, None] => paces.iter().all(|other| other.interval >= pace.interval),
        _ => false,
    };
    if proven <= 1.0 || paces.iter().any(awaits_cycle) {
        return None;
    }
    let load: f64 = paces.iter().map(share).sum();
    // A tenth is left for other commands and for retries.
    let rounded_up = |figure: f64| (figure * 11.0).ceil() / 10.0;
    let round: Duration = paces.iter().map(|pace| pace.length()).sum();
    let longer = if paces.iter().all(|pace| pace.interval == paces[0].interval) {
        format!("an interval of {}s", rounded_up(round.as_secs_f64()))
    } else {
        format!("intervals that are {} times as long", rounded_up(load))
    };
    Some(format!(
        "the line cannot keep its intervals, since reading each device once takes {:.2} s. It can keep {longer}. Fewer points or a higher baud rate help too",
        round.as_secs_f64()
    ))
}
