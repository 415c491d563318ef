use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use proptest::prelude::*;

use super::*;
use crate::device::{Device, Overrides};
use crate::frame::Table;
use crate::profile::Profile;
use crate::testing::{FakeLine, hex, paused, promptly, sealed, seeded};

/// What a device does about a read that it cannot answer.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Manner {
    Refuses(u8),
    Ignores,
    GivesZero,
    /// It also refuses half of a 32-bit value.
    WantsPairs,
}

type Registers = Arc<Mutex<BTreeMap<u16, u16>>>;

fn line(registers: &Registers, manner: Manner, most: u16) -> FakeLine {
    let registers = Arc::clone(registers);
    FakeLine::new(move |request, _| {
        let refusal = |code| promptly(sealed(&[1, request[1] | 0x80, code]));
        if request[1] == 43 {
            return promptly(sealed(&hex("01 2B 0E 01 01 00 00 02 00 02 41 42 01 01 43")));
        } else if request[1] != 3 {
            return refusal(1);
        }
        let [start, count] = [2, 4].map(|at| u16::from_be_bytes([request[at], request[at + 1]]));
        let held = registers.lock().unwrap();
        let value =
            |address| held.get(&address).copied().or((manner == Manner::GivesZero).then_some(0));
        let values: Option<Vec<u16>> = (start..=start + (count - 1)).map(value).collect();
        match (values, manner) {
            _ if count > most => refusal(3),
            (_, Manner::WantsPairs) if (start | count) % 2 == 1 => refusal(2),
            (Some(values), _) => {
                let data = values.iter().flat_map(|value| value.to_be_bytes());
                promptly(sealed(&Vec::from_iter([1, 3, 2 * count as u8].into_iter().chain(data))))
            }
            (None, Manner::Ignores) => Vec::new(),
            (None, Manner::Refuses(code)) => refusal(code),
            (None, _) => refusal(2),
        }
    })
}

fn explorer(range: Option<std::ops::RangeInclusive<u16>>) -> Explorer {
    let device =
        Device::new(Arc::new(Profile::blank().unwrap()), None, &Overrides::default()).unwrap();
    Explorer::new(device, Scope { tables: TABLES.to_vec(), range })
}

fn found(explorer: &Explorer) -> BTreeMap<u16, u16> {
    let blocks = explorer.maps[0].blocks().into_iter();
    blocks.flat_map(|block| (block.span.start()..=block.span.last()).zip(block.values)).collect()
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn a_map_is_found_whole_with_reads_alone(
        manner in prop::sample::select(vec![Manner::Refuses(2), Manner::Refuses(3), Manner::Ignores, Manner::GivesZero, Manner::WantsPairs]),
        most in prop::sample::select(vec![2, 4, 30, 125]),
        starts in prop::sample::subsequence(vec![0, 1000, 0x2000], 1..3),
        pieces in prop::collection::vec((1..30u16, 0..7u16), 1..4),
    ) {
        let mut held = BTreeMap::new();
        for mut address in starts {
            for (pairs, hole) in &pieces {
                held.extend((address..address + 2 * pairs).map(|address| (address, address + 7)));
                address += 2 * (pairs + hole);
            }
        }
        let (line, mut explorer) = (line(&Arc::new(Mutex::new(held.clone())), manner, most), explorer(None));
        paused(async { explorer.run(&mut line.bus(), |_, _| {}).await }).unwrap();
        let mut found = found(&explorer);
        found.retain(|_, value| manner != Manner::GivesZero || *value != 0);
        prop_assert_eq!(found, held);
        prop_assert!(explorer.is_complete() && explorer.maps[1].is_absent);
        prop_assert_eq!(explorer.identity.unwrap().to_string(), "vendor AB, product C");
        prop_assert!(line.requests().iter().all(|request| matches!(request[1], 1..=4 | 43)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_range_is_tried_whole_and_never_left() {
    let held = BTreeMap::from([(40, 1), (77, 2), (150, 3), (151, 4)]);
    let (line, mut explorer) =
        (line(&Arc::new(Mutex::new(held)), Manner::Refuses(2), 125), explorer(Some(50..=150)));
    explorer.run(&mut line.bus(), |_, _| {}).await.unwrap();
    assert_eq!(found(&explorer), BTreeMap::from([(77, 2), (150, 3)]));
    assert!(explorer.maps[0].covered().into_iter().eq(50..=150));
}

#[tokio::test(start_paused = true)]
async fn zeros_that_fill_a_range_are_no_registers() {
    let held = BTreeMap::from([(70, 1), (72, 2)]);
    let (line, mut explorer) =
        (line(&Arc::new(Mutex::new(held)), Manner::GivesZero, 125), explorer(Some(0..=300)));
    explorer.run(&mut line.bus(), |_, _| {}).await.unwrap();
    assert_eq!(found(&explorer), BTreeMap::from([(70, 1), (71, 0), (72, 2)]));
}

#[tokio::test(start_paused = true)]
async fn a_busy_moment_leaves_no_hole() {
    let held = BTreeMap::from_iter((0..8).map(|address| (address, 5)));
    let registers = Arc::new(Mutex::new(held.clone()));
    let (line, mut explorer) = (line(&registers, Manner::Refuses(6), 125), explorer(Some(0..=9)));
    registers.lock().unwrap().retain(|address, _| !(2..6).contains(address));
    let recover = |span: crate::frame::Span, _| {
        if span.start() == 9 {
            registers.lock().unwrap().clone_from(&held);
        }
    };
    explorer.run(&mut line.bus(), recover).await.unwrap();
    assert_eq!(found(&explorer), held);
    assert!(explorer.maps[0].unavailable.iter().eq(&[8, 9]));
}

#[tokio::test(start_paused = true)]
async fn a_device_that_dies_is_not_taken_for_one_that_ignores() {
    let registers = Arc::new(Mutex::new(BTreeMap::from([(0, 1), (1000, 2)])));
    let (line, mut explorer) = (line(&registers, Manner::Ignores, 125), explorer(None));
    let unplug = |span: crate::frame::Span, _| {
        if span.start() == 500 {
            registers.lock().unwrap().clear();
        }
    };
    assert!(explorer.run(&mut line.bus(), unplug).await.is_err());
    assert!(!explorer.is_complete() && found(&explorer).len() == 1);
}

#[tokio::test(start_paused = true)]
async fn what_moves_by_itself_is_left_out_of_a_watch() {
    let registers = Arc::new(Mutex::new(BTreeMap::from([(0, 1), (1, 215)])));
    let (line, mut explorer) = (line(&registers, Manner::Refuses(2), 125), explorer(Some(0..=3)));
    let mut bus = line.bus();
    explorer.run(&mut bus, |_, _| {}).await.unwrap();
    let mut watch = Watch::of(&explorer);
    for tick in 2..4 {
        registers.lock().unwrap().insert(0, tick);
        let changes = watch.round(&explorer, &mut bus).await.unwrap();
        watch.leave_out(&changes);
    }
    registers.lock().unwrap().extend([(0, 9), (1, 230)]);
    let [change] = &watch.round(&explorer, &mut bus).await.unwrap()[..] else { panic!() };
    assert_eq!(
        (change.table, change.register, change.old, change.new),
        (Table::Holding, 1, 215, 230)
    );
}
