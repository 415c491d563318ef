//! The scheduler over random sites and outages, through a poller on a simulated line.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::*;
use crate::frame::Address;
use crate::poll::{Depth, Event, Poller};
use crate::site::Job;
use crate::testing::{FakeLine, ms, own_profile, paused, promptly, sealed, seeded};

const TIMEOUT: Duration = Duration::from_secs(1);
/// A read of one register on that line, with the silence before it.
const EXCHANGE: Duration = Duration::from_millis(25);

#[derive(Debug, Clone)]
struct Unit {
    interval: Duration,
    blocks: u32,
    /// Whether it is behind the breaker that trips.
    dies: bool,
}

fn unit() -> impl Strategy<Value = Unit> {
    let interval = proptest::sample::select(vec![1000, 2000, 5000, 10_000]).prop_map(ms);
    (interval, 1..=2u32, any::<bool>()).prop_map(|(interval, blocks, dies)| Unit {
        interval,
        blocks,
        dies,
    })
}

/// When each unit gave values, and the failures of any that never died.
async fn readings(
    units: &[Unit],
    outage: std::ops::Range<Duration>,
    end: Duration,
) -> (Vec<Vec<Duration>>, usize) {
    let (started, dies) = (Instant::now(), Vec::from_iter(units.iter().map(|unit| unit.dies)));
    let line = FakeLine::new(move |request, _| {
        let is_dead = dies[usize::from(request[0]) - 1] && outage.contains(&started.elapsed());
        let data = vec![0; 2 * usize::from(request[5])];
        let reply = sealed(&[&[request[0], request[1], data.len() as u8], &data[..]].concat());
        if is_dead { Vec::new() } else { promptly(reply) }
    });
    let device =
        own_profile("[[point]]; name = 'a'; address = 0; [[point]]; name = 'b'; address = 50");
    let jobs = units.iter().zip(1..).map(|(unit, address)| Job {
        active_alarms: Vec::new(),
        device: device.at((Address(address), device.target.line)),
        points: device.profile.ids().take(unit.blocks as usize).collect(),
        interval: unit.interval,
    });
    let (sender, mut events) = mpsc::channel(64);
    tokio::spawn(Poller::new(line.bus(), jobs.collect(), None, Depth::Values, sender).run());
    let (mut times, mut failures) = (vec![Vec::new(); units.len()], 0);
    while let Ok(Some(event)) = tokio::time::timeout_at(started + end, events.recv()).await {
        let Event::Record(record, _) = event else { continue };
        let index = usize::from(record.address.0) - 1;
        times[index].extend(record.readings.is_ok().then(|| started.elapsed()));
        failures += usize::from(record.readings.is_err() && !units[index].dies);
    }
    (times, failures)
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_healthy_device_is_late_by_little_more_than_one_timeout(
        mut units in vec(unit(), 2..=32),
        (trips_at, lasts) in (1500..12_000u64, 500..20_000u64),
    ) {
        let cycle = |unit: &Unit| EXCHANGE * unit.blocks;
        while units.iter().map(|unit| cycle(unit).div_duration_f64(unit.interval)).sum::<f64>() > 0.7 {
            units.pop();
        }
        let outage = ms(trips_at)..ms(trips_at + lasts);
        let (times, failures) = paused(readings(&units, outage.clone(), outage.end + ms(21_000)));
        prop_assert_eq!(failures, 0);
        for (unit, times) in units.iter().zip(times) {
            if unit.dies {
                let back = times.iter().find(|at| **at >= outage.end);
                prop_assert!(back.is_some_and(|at| *at <= outage.end + ms(10_000) + unit.interval), "{:?}", back);
                continue;
            }
            // Beside the timeout, it waits for one turn of those whose deadlines are as near: a
            // cycle of each, or a brief try.
            let rivals = units.iter().filter(|other| other.interval <= unit.interval);
            let turns: Duration = rivals.map(|other| cycle(other).max(ms(60) * other.dies.into())).sum();
            let longest = times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap();
            let bound = unit.interval + TIMEOUT * 3 / 2 + turns;
            prop_assert!(longest <= bound, "{:?} > {:?} for {:?}", longest, bound, unit);
        }
    }
}

#[test]
fn a_retry_waits_behind_healthy_work_but_not_for_ever() {
    let (now, mut queue) = (Instant::now(), Queue::default());
    let task = |item, standing, deadline| Task {
        item,
        standing,
        due: now,
        deadline: now + ms(deadline),
        timeout: TIMEOUT,
    };
    queue.push(task("retry", Standing::Retrying(1), 0));
    for (item, deadline) in [("slow", 9000), ("fast", 900), ("slower", 50_000)] {
        queue.push(task(item, Standing::Answering, deadline));
    }
    let order = [0, 100, 600, 700].map(|at| queue.pop(now + ms(at)).unwrap().task.item);
    assert_eq!(order, ["fast", "slow", "retry", "slower"]);
}

#[test]
fn the_backoff_grows_to_its_limit_and_only_one_late_reply_cancels_it() {
    let mut backoff = Backoff::default();
    let pauses = [(); 7].map(|()| backoff.failed(Duration::ZERO).as_millis());
    assert_eq!(pauses, [0, 0, 1000, 2000, 4000, 6500, 6500]);
    assert_eq!([backoff.heard_late(), backoff.heard_late()], [true, false]);
}
