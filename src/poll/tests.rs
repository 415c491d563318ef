use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::*;
use crate::error::ErrorKind;
use crate::site::Job;
use crate::testing::machines::{Kind, Machine, Plant};
use crate::testing::{device, ms};

fn job(address: u8, interval: u64) -> Job {
    let device = device("kiltech", address);
    Job {
        active_alarms: Vec::new(),
        points: device.profile.matching("capacity_limit").unwrap(),
        device,
        interval: ms(interval),
    }
}

fn start(plant: &Plant, jobs: Vec<Job>, count: Option<u64>) -> mpsc::Receiver<Event> {
    let (sender, events) = mpsc::channel(1);
    tokio::spawn(Poller::new(plant.line.bus(), jobs, count, Depth::Values, sender).run());
    events
}

/// The time, address and failure of each record that comes within `span` milliseconds.
async fn records(
    events: &mut mpsc::Receiver<Event>,
    span: u64,
) -> Vec<(Duration, u8, Option<ErrorKind>)> {
    let (started, mut records) = (Instant::now(), Vec::new());
    while let Ok(Some(Event::Record(record, _))) =
        tokio::time::timeout_at(started + ms(span), events.recv()).await
    {
        records.push((
            started.elapsed(),
            record.address.0,
            record.readings.err().map(|error| error.kind()),
        ));
    }
    records
}

fn chiller() -> Plant {
    Plant::new([Machine::new(Kind::Kiltech, 1)])
}

#[tokio::test(start_paused = true)]
async fn the_schedule_does_not_drift() {
    let records = records(&mut start(&chiller(), vec![job(1, 250)], Some(1000)), 300_000).await;
    assert_eq!(records.len(), 1000);
    assert_eq!(records[999].0 - records[1].0, ms(250) * 998);
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_holds_the_poll_up_and_missed_cycles_are_skipped() {
    let plant = chiller();
    let mut events = start(&plant, vec![job(1, 100)], None);
    tokio::time::sleep(ms(10_030)).await;
    assert_eq!(plant.line.requests().len(), 2);
    assert!(records(&mut events, 1000).await.len() <= 2 + 11);
}

#[tokio::test(start_paused = true)]
async fn dead_devices_are_tried_every_ten_seconds_and_leave_the_others_their_rate() {
    for (dead, interval) in [(1, 0), (1, 100), (5, 100)] {
        let alone =
            records(&mut start(&chiller(), vec![job(1, interval)], None), 120_000).await.len();
        let mut events =
            start(&chiller(), (1..=1 + dead).map(|address| job(address, interval)).collect(), None);
        records(&mut events, 2000 * u64::from(dead)).await;
        let records = records(&mut events, 120_000).await;
        let times_of = |address| {
            records
                .iter()
                .filter(move |record| record.1 == address)
                .map(|record| record.0)
                .collect::<Vec<_>>()
        };
        assert!(times_of(1).len() * 10 >= alone * 9, "{} of {alone}", times_of(1).len());
        assert!(
            times_of(2).len() >= 12
                && times_of(2).windows(2).all(|pair| pair[1] - pair[0] <= ms(10_000)),
            "{:?}",
            times_of(2)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_fails_gives_errors_and_is_read_again_when_it_returns() {
    let plant = chiller();
    let mut events = start(&plant, vec![job(1, 1000)], None);
    records(&mut events, 2500).await;
    plant.room().lost = Some(0..usize::MAX);
    let outage = records(&mut events, 100_000).await;
    assert!(
        (10..20).contains(&outage.len())
            && outage.iter().all(|record| record.2 == Some(ErrorKind::Timeout)),
        "{outage:?}"
    );
    plant.room().lost = None;
    assert_eq!(records(&mut events, 10_000).await.last().unwrap().2, None);
}

#[tokio::test(start_paused = true)]
async fn an_unplugged_adapter_gives_errors_and_is_reopened_on_its_return() {
    let plant = chiller();
    let mut events = start(&plant, vec![job(1, 0)], None);
    records(&mut events, 500).await;
    plant.line.set_plugged(false);
    let outage = records(&mut events, 60_000).await;
    assert!(outage.len() <= 242 && outage.iter().all(|record| record.2 == Some(ErrorKind::Port)));
    plant.line.set_plugged(true);
    assert_eq!(records(&mut events, 1000).await.last().unwrap().2, None);
}

#[tokio::test(start_paused = true)]
async fn a_sensor_that_ignores_all_else_is_back_within_ten_seconds_and_an_interval() {
    use crate::testing::gateway::Gateway;
    use crate::testing::{FakeLine, own_profile, promptly, sealed};
    for gateway in [None, Some(Gateway::Transparent), Some(Gateway::MBUSD)] {
        for (outage, has_neighbour) in [900, 2500, 7000, 30_000, 34_000, 100_000]
            .into_iter()
            .flat_map(|outage| [(outage, false), (outage, true)])
        {
            let down = Instant::now() + ms(2500)..Instant::now() + ms(2500 + outage);
            let line = FakeLine::new(move |request, _| match request[..6] {
                [address, 3, 0, register @ (7 | 20), 0, 1]
                    if address == 2 || !down.contains(&Instant::now()) =>
                {
                    promptly(sealed(&[address, 3, 2, 0, register]))
                }
                _ => Vec::new(),
            });
            let sensor = own_profile(
                "[[point]]; name = 'a'; address = 7; [[point]]; name = 'b'; address = 20",
            );
            let job = |address| Job {
                active_alarms: Vec::new(),
                points: sensor.profile.ids().collect(),
                device: sensor.at((crate::frame::Address(address), sensor.target.line)),
                interval: ms(1000),
            };
            let (sender, mut events) = mpsc::channel(1);
            let jobs = (1..=1 + u8::from(has_neighbour)).map(job).collect();
            tokio::spawn(
                Poller::new(line.behind(gateway).bus(), jobs, None, Depth::Values, sender).run(),
            );
            let records = records(&mut events, 2500 + outage + 11_000).await;
            let back = records.iter().any(|(at, address, failure)| {
                *at > ms(2500 + outage) && *address == 1 && failure.is_none()
            });
            assert!(
                back && records.iter().all(|record| record.1 == 1 || record.2.is_none()),
                "{gateway:?} {outage}: {records:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_device_that_ignores_fences_is_back_in_time_behind_a_converter() {
    use crate::testing::{FakeLine, Step, gateway::Gateway, own_profile, sealed};
    let started = Instant::now();
    let line = FakeLine::new(move |request, _| {
        let is_wanted = matches!(request[1..6], [3, 0, 5 | 100, 0, 1]);
        let delay = match request[0] {
            1 if request[1] == 3 => 5,
            2 if is_wanted && started.elapsed() > ms(5000) => 400,
            _ => return Vec::new(),
        };
        vec![Step::Wait(ms(delay)), Step::Send(sealed(&[request[0], 3, 2, 0, request[3]]))]
    });
    let device =
        own_profile("[[point]]; name = 'a'; address = 5; [[point]]; name = 'b'; address = 100");
    let job = |address| Job {
        active_alarms: Vec::new(),
        device: device.at((crate::frame::Address(address), device.target.line)),
        points: device.profile.ids().collect(),
        interval: ms(1000),
    };
    let (sender, mut events) = mpsc::channel(1);
    let bus = line.behind(Some(Gateway::Transparent)).bus();
    tokio::spawn(Poller::new(bus, vec![job(1), job(2)], None, Depth::Values, sender).run());
    let records = records(&mut events, 16_000).await;
    assert!(records.iter().any(|record| record.1 == 2 && record.2.is_none()), "{records:?}");
}

#[tokio::test(start_paused = true)]
async fn a_line_that_cannot_keep_its_intervals_says_once_what_it_can_keep() {
    let plant = Plant::new([1, 2].map(|address| Machine::new(Kind::Kiltech, address)));
    let mut events = start(&plant, vec![job(1, 30), job(2, 30)], Some(10));
    let mut notices = Vec::new();
    while let Some(event) = events.recv().await {
        notices.extend(if let Event::Notice(notice) = event { Some(notice) } else { None });
    }
    assert!(
        matches!(&notices[..], [only] if only.contains("can keep an interval of 0.1s")),
        "{notices:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_dead_device_does_not_make_its_slow_neighbours_fail() {
    let slow = |address| Machine { latency: ms(150), ..Machine::new(Kind::Kiltech, address) };
    let plant = Plant::new((2..=7).map(slow));
    let mut events = start(&plant, (1..=7).map(|address| job(address, 1000)).collect(), Some(1));
    let read = records(&mut events, 2600).await.into_iter().filter(|record| record.2.is_none());
    assert_eq!(Vec::from_iter(read.map(|record| record.1)), [2, 3, 4, 5, 6, 7]);
}
