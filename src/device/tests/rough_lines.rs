//! Changes on a line that loses replies at the worst moment.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;
use crate::testing::{FakeLine, Step, promptly, sealed};

const BITS: &str = "
[[point]]
name = 'run'
address = 0
bits = [0]
kind = 'switch'
access = 'rw'
[[point]]
name = 'light'
address = 0
bits = [4]
kind = 'switch'
access = 'rw'";

pub(super) async fn change_on(
    line: &FakeLine,
    mut device: Device,
    words: &str,
    stop: &Stop,
) -> Report {
    let (mut bus, goal) = (line.bus(), writing(&device, words, false).unwrap());
    let journal = Journal::within(None, &crate::transport::PortName::Demo);
    let plan = device.plan(&mut bus, &goal, &journal).await.unwrap();
    device.carry_out(&mut bus, (&goal, &plan), Mode::Unattended, &journal, stop).await
}

/// It ignores all but register 0, and the second read of that. `word` is given the count of reads.
fn losing_second_read(mut word: impl FnMut(usize) -> u8 + Send + 'static) -> FakeLine {
    let mut reads = 0;
    FakeLine::new(move |request, _| match request[1..6] {
        [3, 0, 0, 0, 1] => {
            reads += 1;
            let reply = sealed(&[1, 3, 2, 0, word(reads)]);
            if reads == 2 { Vec::new() } else { promptly(reply) }
        }
        [6, ..] => promptly(request.to_vec()),
        _ => Vec::new(),
    })
}

fn words_written(line: &FakeLine) -> Vec<u8> {
    line.requests().iter().filter(|request| request[1] == 6).map(|request| request[5]).collect()
}

#[tokio::test(start_paused = true)]
async fn a_word_that_went_stale_during_a_fence_is_read_again() {
    // The machine stops itself just after the retry is answered.
    let line = losing_second_read(|reads| u8::from(reads <= 3));
    change_on(&line, own_profile(BITS), "light=on", &Stop::default()).await;
    assert_eq!(words_written(&line), [0x10]);
}

#[tokio::test(start_paused = true)]
async fn a_word_that_went_stale_during_a_slow_fence_is_read_again() {
    let (mut reads, mut word) = (0, 1);
    let line = FakeLine::new(move |request, _| match request[1..6] {
        [3, 0, 0, 0, 1] => {
            reads += 1;
            if reads == 2 { Vec::new() } else { promptly(sealed(&[1, 3, 2, 0, word])) }
        }
        [6, ..] => promptly(request.to_vec()),
        _ => {
            word = 0;
            let pause = Step::Wait(std::time::Duration::from_millis(800));
            [vec![pause], promptly(sealed(&[1, request[1] | 0x80, 2]))].concat()
        }
    });
    change_on(&line, own_profile(BITS), "light=on", &Stop::default()).await;
    assert_eq!(words_written(&line), [0x10]);
}

#[tokio::test(start_paused = true)]
async fn no_write_begins_after_a_stop_that_came_during_the_reads_before_it() {
    let stop = Stop::default();
    let own = stop.clone();
    let line = losing_second_read(move |reads| {
        if reads == 2 {
            own.request();
        }
        0
    });
    let report = change_on(&line, own_profile(BITS), "run=on", &stop).await;
    assert_eq!((outcomes(&report), words_written(&line)), (vec![Outcome::NotWritten], vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_failure_of_what_may_be_a_gateways_repeat_proves_nothing() {
    for (first_is_lost, reads_back, outcome) in [
        (true, false, Outcome::Unknown),
        (true, true, Outcome::Unknown),
        (false, false, Outcome::NotWritten),
    ] {
        let writes = AtomicUsize::new(0);
        let line = FakeLine::new(move |request, _| {
            let before = writes.fetch_add(usize::from(request[1] == 6), Ordering::Relaxed);
            match (request[1], before) {
                (6, 0) if first_is_lost => Vec::new(),
                (3, _) if before == 0 || reads_back => promptly(sealed(&[1, 3, 2, 0, 0])),
                (function, _) => promptly(sealed(&[1, function | 0x80, 6])),
            }
        });
        let line = line.behind(Some(Gateway::MBUSD));
        let report = change_on(&line, own_profile(BITS), "run=on", &Stop::default()).await;
        assert_eq!(outcomes(&report), [outcome]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_value_that_may_land_after_the_commit_is_committed_by_the_next_restore() {
    let (plant, device) = (ascon(), device("ascon-y39", 1));
    let backup = "format = 2\nprofile = 'ascon-y39'\n[settings]\ndifferential = 3.5";
    let mut before = plant.machine().words;
    plant.room().machines[0].stores_and_refuses = Some((0x2811, 5));
    plant.room().after_request = Some(Box::new(move |machines, _| {
        machines[0].words.insert(0x2811, *before.entry(0x2811).or_default());
    }));
    let first = restore_to(&plant, &device, backup).await.unwrap();
    assert_eq!(outcomes(&first), [Outcome::Unknown, Outcome::Acknowledged]);
    plant.room().after_request = None;
    plant.room().machines[0].words.insert(0x2811, 35);
    assert_eq!(
        outcomes(&restore_to(&plant, &device, backup).await.unwrap()),
        [Outcome::Acknowledged]
    );
}

#[tokio::test(start_paused = true)]
async fn a_refused_scale_in_a_request_of_its_own_costs_only_what_needs_it() {
    let mut device = own_profile(
        "[[point]]\nname = 'level'\naddress = 0\n[[point]]\nname = 'power'\naddress = 1\nexponent_from = 'sf'
        [[point]]\nname = 'sf'\naddress = 500\ntype = 'i16'",
    );
    let line = FakeLine::new(|request, _| match request[2..6] {
        [0, 0, 0, 2] => vec![Step::Send(sealed(&[1, 3, 4, 0, 215, 0, 7]))],
        _ => promptly(sealed(&[1, 0x83, 2])),
    });
    let points = Vec::from_iter(device.profile.ids());
    let readings = device.read(&mut line.bus(), &points).await.unwrap();
    assert_eq!(
        Vec::from_iter(readings.iter().map(|read| read.value.as_f64())),
        [Some(215.0), None, None]
    );
}
