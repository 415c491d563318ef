//! The time that other processes have kept the line from the clients.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

/// A write that waited longer for other processes may no longer be wanted.
const STALE_AFTER: Duration = Duration::from_secs(2);
/// Opening a free port may take this long.
const SHORTEST: Duration = Duration::from_millis(20);

/// The latest waits, each with its end and its length, the newest first.
#[derive(Default)]
pub struct Waits(VecDeque<(Instant, Duration)>);

impl Waits {
    /// Notes one that ends now.
    pub fn note(&mut self, length: Duration) {
        if length > SHORTEST {
            self.0.push_front((Instant::now(), length));
            self.0.truncate(STALE_AFTER.div_duration_f64(SHORTEST) as usize + 1);
        }
    }

    /// How much longer a write may wait. `None` if it is stale.
    pub fn left_for(&self, came: Instant) -> Option<Duration> {
        let since = self.0.iter().map(|(end, length)| end.duration_since(came).min(*length));
        STALE_AFTER.checked_sub(since.sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn short_waits_add_up_from_when_a_write_came() {
        let (mut waits, start) = (Waits::default(), Instant::now());
        let (wait, own_work) = (Duration::from_millis(900), Duration::from_secs(1));
        for _ in 0..3 {
            tokio::time::sleep(own_work + wait).await;
            waits.note(wait);
        }
        let left = [0, 1600, 1800].map(|ms| waits.left_for(start + Duration::from_millis(ms)));
        assert_eq!(left, [None, None, Some(Duration::from_millis(100))]);
    }
}
