use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::device::{Device, Record};
use crate::error::{ErrorKind, Reason};
use crate::frame::Layouts;
use crate::sniff::{Conversation, Namer, PATIENCE};
use crate::testing::{device, hex, ms, own_profile, sealed, seeded};

/// A line as the listener hears it.
struct Heard {
    conversation: Conversation,
    audience: Audience,
    now: Duration,
    writes: Vec<String>,
}

impl Heard {
    fn new(device: Device, names: &[&str]) -> Self {
        let wanted = Wanted::with_faults(&device, device.profile.select(names, false).unwrap());
        Self {
            conversation: Conversation::new(Layouts::default(), Namer::default(), PATIENCE),
            audience: Audience::new(
                "demo".parse().unwrap(),
                vec![(device, wanted)],
                Arc::default(),
            ),
            now: Duration::ZERO,
            writes: Vec::new(),
        }
    }

    fn bytes(&mut self, after: u64, bytes: &[u8]) {
        self.now += ms(after);
        let frames = match bytes {
            [] => self.conversation.tick(self.now),
            _ => self.conversation.hear(bytes, self.now),
        };
        let news = frames.iter().filter_map(|frame| self.audience.hear(frame));
        self.writes.extend(news.flat_map(|(_, news)| news.writes).map(|write| write.message));
    }

    fn frame(&mut self, after: u64, body: &str) {
        self.bytes(after, &sealed(&hex(body)));
    }

    fn exchange(&mut self, request: &str, reply: &str) {
        self.frame(230, request);
        self.frame(20, reply);
    }

    fn record(&mut self) -> Record {
        self.audience.live_record(0, self.now)
    }

    fn first_value(&mut self) -> String {
        self.record().readings.unwrap()[0].with_unit()
    }
}

const PROBE: [&str; 2] = ["01 03 02 00 00 01", "01 03 02 FF 47"];
const CELSIUS: [&str; 2] = ["01 03 28 06 00 01", "01 03 02 00 02"];

fn plain() -> Device {
    own_profile(
        "[[point]]; name = 'a'; address = 0; [[point]]; name = 'b'; address = 1; [[point]]; name = 'c'; address = 2",
    )
}

#[test]
fn a_unit_that_was_not_heard_is_not_guessed() {
    let mut heard = Heard::new(device("ascon-y39", 1), &["Pr1"]);
    heard.exchange(PROBE[0], PROBE[1]);
    assert!(!heard.first_value().contains('°'), "{}", heard.first_value());
    heard.exchange(CELSIUS[0], CELSIUS[1]);
    (0..100).for_each(|_| heard.exchange(PROBE[0], PROBE[1]));
    assert_eq!(heard.first_value(), "-18.5 °C");
}

#[test]
fn a_fault_word_that_nobody_asks_for_is_unknown_and_is_named() {
    let mut heard = Heard::new(device("ascon-y39", 1), &["Pr1"]);
    heard.exchange(PROBE[0], PROBE[1]);
    assert!(heard.record().faults.unwrap().unheard.contains(&"alarms".into()));
    assert!(heard.audience.shortfall(0).unwrap().contains("alarms"));
}

#[test]
fn a_master_that_stops_is_not_a_device_that_died() {
    let polled = || {
        let mut heard = Heard::new(plain(), &["a"]);
        (0..4).for_each(|_| heard.exchange("01 03 00 00 00 01", "01 03 02 00 07"));
        heard
    };
    let mut heard = polled();
    heard.bytes(10_000, &[]);
    assert!(heard.audience.record_so_far(0, heard.now).readings.unwrap()[0].raw.is_none());
    assert_eq!(heard.record().readings.unwrap_err().reason(), Some(&Reason::MasterSilent));
    let mut heard = polled();
    (0..10).for_each(|_| heard.frame(500, "01 03 00 00 00 01"));
    assert_eq!(heard.record().readings.unwrap_err().kind(), ErrorKind::Timeout);
}

#[test]
fn a_value_that_the_master_no_longer_asks_for_is_not_live() {
    let mut heard = Heard::new(plain(), &["a", "b"]);
    (0..4).for_each(|_| heard.exchange("01 03 00 00 00 01", "01 03 02 00 07"));
    assert_eq!(heard.first_value(), "7");
    (0..20).for_each(|_| heard.exchange("01 03 00 01 00 01", "01 03 02 00 08"));
    assert_eq!(heard.first_value(), "no longer asked for by the master");
}

#[test]
fn only_a_write_that_was_acknowledged_and_is_new_counts() {
    let mut heard = Heard::new(device("ascon-y39", 1), &["Pr1"]);
    heard.exchange(CELSIUS[0], CELSIUS[1]);
    let write = "01 06 28 03 FF 38";
    for timeout in [100, 500] {
        (0..3).for_each(|_| heard.frame(timeout, write));
        heard.bytes(timeout, &[]);
        heard.exchange(PROBE[0], PROBE[1]);
    }
    assert_eq!(heard.writes, [""; 0], "a retry is no acknowledgement");
    heard.bytes(6000, &[]);
    heard.exchange(CELSIUS[0], CELSIUS[1]);
    (0..3).for_each(|_| heard.exchange(write, write));
    assert!(
        matches!(&heard.writes[..], [only] if only.ends_with("to -20.0 °C")),
        "{:?}",
        heard.writes
    );
}

#[derive(Debug, Clone, Copy)]
enum Fate {
    Answered,
    Lost,
    /// It comes after the master's next request, and not at the device's usual latency.
    Late,
    ReplyGarbled,
    RequestGarbled,
}

proptest! {
    #![proptest_config(seeded(200))]

    /// Each register holds its own number, so a reply that is paired wrongly shows.
    #[test]
    fn no_value_is_another_registers_and_all_come_back(
        fates in prop::collection::vec(prop_oneof![
            5 => Just(Fate::Answered), 1 => Just(Fate::Lost), 1 => Just(Fate::Late),
            1 => Just(Fate::ReplyGarbled), 1 => Just(Fate::RequestGarbled),
        ], 0..40),
    ) {
        let (mut heard, mut owed) = (Heard::new(plain(), &["a", "b", "c"]), None::<Vec<u8>>);
        let calm = |count| std::iter::repeat_n(Fate::Answered, count);
        let mut shown = Vec::new();
        for (register, fate) in (0u8..3).cycle().zip(calm(3).chain(fates).chain(calm(40))) {
            let (mut request, mut reply) = (sealed(&[1, 3, 0, register, 0, 1]), sealed(&[1, 3, 2, 0, register]));
            request[3] ^= if matches!(fate, Fate::RequestGarbled) { 0x40 } else { 0 };
            reply[4] ^= if matches!(fate, Fate::ReplyGarbled) { 0x40 } else { 0 };
            heard.bytes(230, &request);
            owed.take().iter().for_each(|late| heard.bytes(60, late));
            match fate {
                Fate::Lost => {}
                Fate::Late => owed = Some(reply),
                _ => heard.bytes(20, &reply),
            }
            shown = heard.record().readings.into_iter().flatten().map(|reading| reading.value.as_f64()).collect();
            for (value, register) in shown.iter().zip(0..) {
                prop_assert!(value.is_none_or(|value| value == f64::from(register)), "{shown:?}");
            }
        }
        prop_assert_eq!(shown, [Some(0.0), Some(1.0), Some(2.0)]);
    }
}
