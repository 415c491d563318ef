use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use super::requests::Job;
use super::*;
use crate::device::{Device, Overrides};
use crate::frame::Address;
use crate::profile::Profile;
use crate::testing::machines::{Kind, Machine, Plant};
use crate::testing::{FakeLine, Step, device, hex, ms, promptly, sealed};

struct Client(mpsc::UnboundedSender<Job>, requests::Client);

impl Client {
    fn another(&self) -> Self {
        Self(self.0.clone(), Default::default())
    }

    async fn ask(&self, unit: u8, pdu: &str) -> Vec<u8> {
        let (reply, answer) = oneshot::channel();
        let job = Job {
            unit: Address(unit),
            pdu: hex(pdu),
            came: Instant::now(),
            client: self.1.clone(),
            reply,
        };
        assert!(self.0.send(job).is_ok());
        answer.await.unwrap()
    }

    /// How many replies it gets in a minute.
    async fn count(self, unit: u8) -> usize {
        let (started, mut count) = (Instant::now(), 0);
        while started.elapsed() < ms(60_000) {
            count += usize::from(self.ask(unit, "03 00 04 00 01").await == hex("03 02 00 64"));
        }
        count
    }
}

fn start(plant: &Plant, allow_writes: bool) -> Client {
    start_on(&plant.line, allow_writes)
}

fn start_on(line: &FakeLine, allow_writes: bool) -> Client {
    start_with(line, allow_writes, &Overrides::default())
}

fn start_with(line: &FakeLine, allow_writes: bool, overrides: &Overrides) -> Client {
    let listed = [device("pump-inverter", 0xAA), device("easystart", 3)]
        .map(|device| (device.target.address, device));
    let other = Device::new(Arc::new(Profile::blank().unwrap()), None, overrides).unwrap();
    let mut relay =
        Relay::new(line.bus(), Units { listed: HashMap::from(listed), other }, allow_writes);
    let (sender, jobs) = mpsc::unbounded_channel();
    tokio::spawn(async move { relay.run(jobs, std::future::pending()).await });
    Client(sender, Default::default())
}

/// Answers a read with 100 in each register.
fn hundreds(request: &[u8]) -> Vec<Step> {
    let words = [0, 100].repeat(request[5].into());
    promptly(sealed(&[&[request[0], request[1], request[5] * 2], &words[..]].concat()))
}

fn plant() -> Plant {
    Plant::new([
        Machine::new(Kind::Kiltech, 1),
        Machine::new(Kind::Pump, 0xAA),
        Machine::new(Kind::EasyStart, 3),
    ])
}

#[tokio::test(start_paused = true)]
async fn each_unit_is_reached_with_its_own_settings() {
    let plant = plant();
    let client = start(&plant, false);
    assert_eq!(client.ask(0xAA, "03 07 D1 00 01").await, hex("03 02 00 00"));
    assert_eq!(client.ask(3, "41 80 05 01").await, hex("41 80 05 01 09"));
    assert_eq!(client.ask(1, "03 01 00 00 01").await, hex("83 02"));
    assert_eq!(client.ask(9, "03 00 00 00 01").await, hex("83 0B"));
    plant.line.set_plugged(false);
    assert_eq!(client.ask(1, "03 00 04 00 01").await, hex("83 0A"));
    plant.line.set_plugged(true);
    assert_eq!(client.ask(1, "03 00 04 00 01").await, hex("03 02 00 64"));
}

#[tokio::test(start_paused = true)]
async fn only_known_reads_reach_the_line_unless_writes_are_allowed() {
    let plant = plant();
    let client = start(&plant, false);
    for pdu in [
        "06 00 04 00 50",
        "10 00 04 00 01 02 00 50",
        "08 00 01 00 00",
        "41 80 05 01",
        "03 00 00 00 01 84 0A 01 06",
        "2B 0D 00 00",
    ] {
        assert_eq!(client.ask(1, pdu).await, [hex(pdu)[0] | 0x80, 1]);
    }
    assert!(plant.line.requests().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_write_goes_out_once_whatever_is_lost() {
    for lost in 0..6 {
        let plant = plant();
        plant.room().lost = Some(lost..lost + 1);
        let reply = start(&plant, true).ask(1, "10 00 04 00 01 02 00 50").await;
        assert!(
            reply == hex("90 0B")
                || reply == hex("10 00 04 00 01") && plant.machine().writes == [(4, 80)]
        );
        let sent = plant.line.requests().iter().filter(|request| request[1] == 16).count();
        assert_eq!(sent, 1, "{lost}");
    }
}

#[tokio::test(start_paused = true)]
async fn clients_are_served_in_turn_and_a_dead_unit_costs_them_little() {
    let alone = start(&plant(), false).count(1).await;
    let client = start(&plant(), false);
    let (one, other, dead) = tokio::join!(
        client.another().count(1),
        client.another().count(1),
        client.another().count(9)
    );
    assert!(
        one.abs_diff(other) <= 1 && dead == 0 && (one + other) * 100 >= alone * 85,
        "{one} + {other} of {alone}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_client_that_walks_through_dead_units_leaves_the_line_to_the_rest() {
    let alone = start(&plant(), false).count(1).await;
    let client = start(&plant(), false);
    let walker = client.another();
    tokio::spawn(async move {
        for unit in (10..160).cycle() {
            assert_eq!(walker.ask(unit, "03 00 00 00 01").await, hex("83 0B"));
        }
    });
    let beside = client.count(1).await;
    assert!(beside * 100 >= alone * 70, "{beside} of {alone}");
}

#[tokio::test(start_paused = true)]
async fn one_clients_failures_do_not_refuse_anothers_new_request() {
    let plant = plant();
    let (failing, other) = (start(&plant, false), 3);
    assert_eq!(failing.ask(other, "41 80 05 01").await, hex("41 80 05 01 09"));
    plant.room().lost = Some(0..usize::MAX);
    for pdu in ["03 00 01 00 01", "03 00 02 00 01"] {
        assert_eq!(failing.ask(1, pdu).await, hex("83 0B"));
    }
    plant.room().lost = None;
    assert_eq!(failing.another().ask(1, "03 00 04 00 01").await, hex("03 02 00 64"));
}

#[tokio::test(start_paused = true)]
async fn a_unit_that_stalled_is_served_again_once_it_has_spoken() {
    for stall in [2000, 3000, 4000] {
        let mut numbers = 0..;
        let line = FakeLine::new(move |request, _| {
            let wait = Step::Wait(ms(if numbers.next() == Some(1) { stall } else { 0 }));
            [vec![wait], hundreds(request)].concat()
        });
        let hasty = Overrides { timeout: Some(ms(100)), ..Overrides::default() };
        let (client, started) = (start_with(&line, false, &hasty), Instant::now());
        let read = async |at: u8| client.ask(1, &format!("03 00 {at:02X} 00 01")).await;
        assert_eq!(read(0).await, hex("03 02 00 64"));
        tokio::join!(read(1), read(2), read(3), read(4));
        tokio::time::sleep_until(started + ms(stall + 500)).await;
        for register in [9, 1, 4] {
            assert_eq!(read(register).await, hex("03 02 00 64"), "{stall}, {register}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_unit_is_backed_off_only_for_the_sake_of_another() {
    for (has_company, expected) in [(false, "03 02 00 64"), (true, "83 0B")] {
        let mut failures = 0..;
        let line = FakeLine::new(move |request, _| {
            if request[0] == 1 && failures.next() < Some(3) {
                Vec::new()
            } else {
                hundreds(request)
            }
        });
        let hasty = Overrides { timeout: Some(ms(300)), retries: Some(0), ..Overrides::default() };
        let client = start_with(&line, false, &hasty);
        if has_company {
            assert_eq!(client.ask(2, "03 00 20 00 01").await, hex("03 02 00 64"));
        }
        for _ in 0..3 {
            assert_eq!(client.ask(1, "03 00 00 00 01").await, hex("83 0B"));
        }
        assert_eq!(client.ask(1, "03 00 00 00 01").await, hex(expected), "{has_company}");
    }
}

#[tokio::test(start_paused = true)]
async fn eight_dead_units_are_refused_in_time_and_hardly_delay_the_rest() {
    let line = FakeLine::new(
        |request, _| if request[0] % 4 == 0 { Vec::new() } else { hundreds(request) },
    );
    let (first, started, mut clients) =
        (start_on(&line, false), Instant::now(), tokio::task::JoinSet::new());
    for unit in 1..=32u8 {
        let client = first.another();
        clients.spawn(async move {
            let mut waits = Vec::new();
            for round in 0..30 {
                tokio::time::sleep_until(started + ms(2000 * round + 60 * u64::from(unit))).await;
                let asked = Instant::now();
                let reply = client.ask(unit, &format!("03 00 {:02X} 00 01", round % 2)).await;
                assert_eq!(reply, hex(if unit % 4 == 0 { "83 0B" } else { "03 02 00 64" }));
                assert!(asked.elapsed() < ms(2500), "{unit}: {:?}", asked.elapsed());
                waits.extend((unit % 4 != 0 && round > 10).then(|| asked.elapsed()));
            }
            waits
        });
    }
    let mut waits = clients.join_all().await.concat();
    waits.sort();
    assert!(waits[waits.len() / 2] < ms(100), "{:?}", waits[waits.len() / 2]);
}

#[tokio::test(start_paused = true)]
async fn a_lone_dead_unit_is_refused_before_home_assistant_gives_up() {
    for (unit, pdu) in [(9, "03 00 00 00 01"), (0xAA, "03 07 D1 00 01"), (9, "06 00 00 00 01")] {
        let client = start_on(&FakeLine::new(|_, _| Vec::new()), true);
        for _ in 0..3 {
            let asked = Instant::now();
            assert_eq!(client.ask(unit, pdu).await[1], 11);
            assert!(asked.elapsed() < ms(2500), "{unit} {pdu}: {:?}", asked.elapsed());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_broadcast_reaches_the_pump_in_its_own_crc_order() {
    let plant = plant();
    assert_eq!(start(&plant, true).ask(0, "06 0B B9 00 32").await, hex("86 0B"));
    let broadcasts = plant.line.requests().into_iter().filter(|request| request[0] == 0);
    let mut reversed = sealed(&hex("00 06 0B B9 00 32"));
    reversed[6..].reverse();
    assert_eq!(Vec::from_iter(broadcasts), [reversed]);
}

#[tokio::test(start_paused = true)]
async fn only_a_copy_of_a_request_that_still_waits_is_a_retry() {
    let header = |transaction| crate::frame::Header {
        transaction,
        protocol: 0,
        length: 6,
        unit: Address(1),
    };
    let (on, off, read) = (hex("06 00 00 00 01"), hex("06 00 00 00 00"), hex("03 00 00 00 01"));
    // After a write with id 7: the pause, the next requests, and how many are sent and answered in all.
    for (pause, later, expected) in [
        (3000, vec![(7, &on)], (1, 1)),
        (3000, vec![(8, &on)], (1, 2)),
        (0, vec![(8, &on)], (2, 2)),
        (0, vec![(7, &on)], (1, 2)),
        (3000, vec![(7, &off)], (2, 2)),
        (3000, vec![(8, &read), (9, &on)], (2, 3)),
        (3000, vec![(8, &read), (7, &on)], (2, 2)),
        (3000, vec![(8, &off), (9, &on)], (3, 3)),
    ] {
        let mut connection = requests::Connection::default();
        connection.admit(header(7), &on);
        tokio::time::sleep(ms(pause)).await;
        later.iter().for_each(|(transaction, pdu)| _ = connection.admit(header(*transaction), pdu));
        let (mut sent, mut answered) = (0, 0);
        while let Some(next) = connection.next() {
            (sent, answered) =
                (sent + u8::from(next != requests::Next::Repeat(vec![1])), answered + 1);
            connection.note_reply(&[answered]);
        }
        assert_eq!((sent, answered), expected, "{later:?}");
        assert!(connection.admit(header(7), &on));
    }
}

#[tokio::test(start_paused = true)]
async fn a_unit_that_is_always_late_costs_the_others_little() {
    let start = || {
        let line = FakeLine::new(|request, _| {
            let wait = Step::Wait(ms(if request[0] == 2 { 350 } else { 0 }));
            [vec![wait], hundreds(request)].concat()
        });
        let hasty = Overrides { timeout: Some(ms(300)), retries: Some(0), ..Overrides::default() };
        start_with(&line, false, &hasty)
    };
    let (alone, client) = (start().count(1).await, start());
    let unlucky = client.another();
    tokio::spawn(async move {
        for register in (0..5).cycle() {
            unlucky.ask(2, &format!("03 00 {register:02X} 00 01")).await;
            tokio::time::sleep(ms(100)).await;
        }
    });
    let beside = client.count(1).await;
    assert!(beside * 100 >= alone * 80, "{beside} of {alone}");
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_is_cut_short_is_asked_for_again() {
    let (whole, mut numbers) = (sealed(&hex("01 03 02 00 64")), 0..);
    let line = FakeLine::new(move |_, _| {
        promptly(whole[..if numbers.next() == Some(0) { 4 } else { 7 }].into())
    });
    assert_eq!(start_on(&line, false).ask(1, "03 00 04 00 01").await, hex("03 02 00 64"));
}

#[tokio::test(start_paused = true)]
async fn a_client_that_polls_a_live_and_a_dead_unit_in_turn_leaves_the_line_to_the_rest() {
    let plant = plant();
    let client = start(&plant, false);
    let hub = client.another();
    tokio::spawn(async move {
        for (register, unit) in (0..90).cycle().flat_map(|register| [(register, 1), (register, 9)])
        {
            hub.ask(unit, &format!("03 00 {register:02X} 00 01")).await;
        }
    });
    client.count(1).await;
    let tries = plant.line.requests().iter().filter(|request| request[0] == 9).count();
    assert!(tries < 25, "{tries} in a minute");
}

#[tokio::test(start_paused = true)]
async fn a_units_time_of_quiet_holds_up_only_its_own_client() {
    let line = FakeLine::new(|request, _| match request[1..6] {
        [3, 0, 4, 0, 1] => promptly(sealed(&[request[0], 3, 2, 0, 100])),
        _ => Vec::new(),
    });
    let client = start_on(&line, false);
    let mistaken = client.another();
    let mistaken = tokio::spawn(async move {
        assert_eq!(mistaken.ask(1, "03 00 4D 00 01").await, hex("83 0B"));
        assert_eq!(mistaken.ask(1, "03 00 04 00 01").await, hex("03 02 00 64"));
    });
    while !mistaken.is_finished() {
        let asked = Instant::now();
        assert_eq!(client.ask(2, "03 00 04 00 01").await, hex("03 02 00 64"));
        assert!(asked.elapsed() < ms(2200), "{:?}", asked.elapsed());
        tokio::time::sleep(ms(500)).await;
    }
    mistaken.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_states_its_length_is_passed_on_without_a_stray_byte() {
    for (request, reply) in [
        ("2B 0E 01 00", "2B 0E 01 01 00 00 02 00 03 61 62 63 01 01 58"),
        ("18 04 DE", "18 00 06 00 02 01 B8 12 84"),
    ] {
        let frame = [sealed(&hex(&format!("01 {reply}"))), vec![0]].concat();
        let line = FakeLine::new(move |_, _| promptly(frame.clone()));
        assert_eq!(start_on(&line, false).ask(1, request).await, hex(reply));
    }
    for wrong_count in [1, 3] {
        let reply = format!("2B 0E 01 01 00 00 0{wrong_count} 00 03 61 62 63 01 01 58");
        let frame = sealed(&hex(&format!("01 {reply}")));
        let line = FakeLine::new(move |_, _| promptly(frame.clone()));
        assert_eq!(start_on(&line, false).ask(1, "2B 0E 01 00").await, hex(&reply));
    }
}
