//! Requests that get no reply of their own: why, what that costs, and what to try.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::rough_lines::change_on;
use super::*;
use crate::bus::Patience;
use crate::device::Reader;
use crate::frame::{Address, Layouts, Request};
use crate::testing::{FakeLine, hex, ms, promptly, sealed};

fn points_at(addresses: &[u8]) -> Device {
    let point = |address| format!("[[point]]; name = 'r{address}'; address = {address}; ");
    own_profile(&addresses.iter().map(point).collect::<String>())
}

/// Each register holds its own address. A read that touches one which `is_ignored` gets no reply.
fn ignoring(is_ignored: impl Fn(u8) -> bool + Send + 'static) -> FakeLine {
    FakeLine::new(move |request, _| {
        let registers = request[3]..request[3] + request[5];
        if request[1] != 3 || registers.clone().any(&is_ignored) {
            return Vec::new();
        }
        let data = registers.flat_map(|register| [0, register]);
        promptly(sealed(&Vec::from_iter([1, 3, 2 * request[5]].into_iter().chain(data))))
    })
}

#[tokio::test(start_paused = true)]
async fn a_register_that_is_ignored_costs_only_its_own_value_wherever_it_lies() {
    for addresses in [&[10, 50, 100][..], &[10, 11, 12, 13, 14], &[10, 11, 50, 51, 52]] {
        for &ignored in addresses {
            let (mut device, line) = (points_at(addresses), ignoring(move |at| at == ignored));
            let points = Vec::from_iter(device.profile.ids());
            let readings = device.read(&mut line.bus(), &points).await.unwrap();
            let expected = addresses.iter().map(|&at| (at != ignored).then_some(f64::from(at)));
            assert!(readings.iter().map(|read| read.value.as_f64()).eq(expected), "{ignored}");
            assert!(device.failure().unwrap().to_string().contains(&format!("holding {ignored} ")));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_poll_seldom_asks_for_an_ignored_register_and_notices_its_return() {
    let is_back = Arc::new(AtomicBool::new(false));
    let told = Arc::clone(&is_back);
    let (mut device, line) =
        (points_at(&[10, 11, 50]), ignoring(move |at| at == 50 && !told.load(Relaxed)));
    let mut reader = Reader::new(&device.profile, device.profile.ids().collect());
    let mut bus = line.bus();
    for second in 0..70 {
        is_back.store(second >= 60, Relaxed);
        let readings = reader.read(&mut device, &mut bus, Patience::default()).await.unwrap();
        assert_eq!(readings[0].value.as_f64(), Some(10.0));
        tokio::time::sleep(ms(1000)).await;
    }
    assert_eq!(device.failure(), None);
    assert!(line.requests().iter().filter(|request| request[3] == 50).count() < 25);
}

#[tokio::test(start_paused = true)]
async fn a_device_that_has_just_answered_is_not_blamed_on_its_wiring() {
    let mut numbers = 0..;
    let line = FakeLine::new(move |_, _| match numbers.next() {
        Some(0) => promptly(sealed(&hex("01 03 02 00 01"))),
        _ => Vec::new(),
    });
    let mut device = points_at(&[10, 50]);
    let points = Vec::from_iter(device.profile.ids());
    let error = device.read(&mut line.bus(), &points).await.unwrap_err();
    let help = error.help().unwrap();
    assert!(
        help.contains("read holding 50") && help.contains("--gap") && !help.contains("swap"),
        "{help}"
    );
}

#[tokio::test(start_paused = true)]
async fn half_of_a_value_that_is_answered_whole_suggests_a_wider_type() {
    let line = FakeLine::new(|_, _| promptly(sealed(&hex("01 03 04 41 AC 00 00"))));
    let mut device = points_at(&[10]);
    let points = Vec::from_iter(device.profile.ids());
    let error = device.read(&mut line.bus(), &points).await.unwrap_err();
    assert!(error.help().unwrap().contains("--type u32"), "{error:?}");
}

const SETTING: &str = "[protocol]; commit = { address = 99, value = 1 }
[[point]]; name = 'a'; address = 0; access = 'rw'; setting = true
[[point]]; name = 'b'; address = 20; access = 'rw'; setting = true";

/// It stores what is written, and `after_write` gives what follows a write on the line.
fn storing(mut after_write: impl FnMut(&[u8]) -> Vec<Vec<u8>> + Send + 'static) -> FakeLine {
    let mut held = [0; 256];
    FakeLine::new(move |request, _| match request[1] {
        6 => {
            held[usize::from(request[3])] = request[5];
            after_write(request).into_iter().flat_map(promptly).collect()
        }
        3 => promptly(sealed(&[1, 3, 2, 0, held[usize::from(request[3])]])),
        function => promptly(sealed(&[1, function | 0x80, 1])),
    })
}

#[tokio::test(start_paused = true)]
async fn a_reply_to_a_write_that_does_not_fit_is_shown() {
    let line = storing(|request| {
        vec![if request[3] == 0 { sealed(&hex("01 06 02 00 05")) } else { request.into() }]
    });
    let report = change_on(&line, own_profile(SETTING), "a=5", &Stop::default()).await;
    assert_eq!(outcomes(&report)[0], Outcome::Confirmed);
    assert!(report.warnings[0].contains("01 06 02 00 05"), "{:?}", report.warnings);
}

#[tokio::test(start_paused = true)]
async fn a_change_that_meets_another_master_gets_its_commit_and_begins_no_other_write() {
    let theirs = [sealed(&hex("07 03 00 00 00 01")), sealed(&hex("07 03 02 00 01"))];
    let line = storing(move |request| [&theirs[..], &[request.into()]].concat());
    let report = change_on(&line, own_profile(SETTING), "a=5 b=6", &Stop::default()).await;
    assert_eq!(outcomes(&report), [Outcome::Confirmed, Outcome::NotWritten, Outcome::Acknowledged]);
    let failure = report.failure.unwrap();
    assert!(
        failure.kind() == crate::ErrorKind::Port && failure.to_string().contains("another master")
    );
}

#[tokio::test(start_paused = true)]
async fn a_diagnostic_is_a_read_only_if_it_changes_nothing() {
    for (pdu, tries, kind) in [
        ("08 00 0B 00 00", 3, crate::ErrorKind::Timeout),
        ("08 00 04 00 00", 1, crate::ErrorKind::Unconfirmed),
    ] {
        let (line, layouts) = (ignoring(|_| false), Layouts::default());
        let request = Request::verbatim(hex(pdu), &layouts);
        let error = points_at(&[10]).send(&mut line.bus(), &request, &layouts).await.unwrap_err();
        assert_eq!(
            (line.requests().iter().filter(|sent| sent[1] == 8).count(), error.kind()),
            (tries, kind)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_to_address_0_is_shown() {
    let (reply, layouts) = (sealed(&hex("25 03 02 00 25")), Layouts::default());
    let sent = reply.clone();
    let line = FakeLine::new(move |_, _| promptly(sent.clone()));
    let mut everybody = points_at(&[10]);
    everybody.target.address = Address::BROADCAST;
    let request = Request::verbatim(hex("03 40 00 00 01"), &layouts);
    assert_eq!(everybody.send(&mut line.bus(), &request, &layouts).await, Ok(reply));
}

#[tokio::test(start_paused = true)]
async fn a_block_that_is_silent_for_a_while_stalls_no_poll_and_is_soon_back() {
    let started = tokio::time::Instant::now();
    let line = ignoring(move |at| at >= 50 && (ms(3000)..ms(30_000)).contains(&started.elapsed()));
    let (mut device, mut bus) = (points_at(&[10, 11, 50, 51, 52, 53, 54, 55, 56, 57]), line.bus());
    let mut reader = Reader::new(&device.profile, device.profile.ids().collect());
    while started.elapsed() < ms(40_000) {
        let asked = tokio::time::Instant::now();
        reader.read(&mut device, &mut bus, Patience::default()).await.unwrap();
        assert!(asked.elapsed() < ms(11_000), "{:?}", asked.elapsed());
        tokio::time::sleep(ms(1000)).await;
    }
    assert_eq!(device.failure(), None);
}
