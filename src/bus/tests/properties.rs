//! Safety and liveness of the machine, over random links, devices, faults and other masters.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;

use super::world::{Fate, IGNORED, Manner, OtherMaster, Path, REFUSED, Setup, World};
use super::*;
use crate::bus::machine::{Change, Input, Job, Mode};
use crate::testing::seeded;
use crate::transport::PortError;

fn millis(range: std::ops::Range<u64>) -> impl Strategy<Value = Duration> + Clone {
    range.prop_map(ms)
}

fn fate() -> impl Strategy<Value = Fate> {
    let delay = prop_oneof![4 => millis(0..30), 2 => millis(60..700), 1 => millis(700..3000)];
    let stray = prop_oneof![Just(0u8), Just(1), Just(3), any::<u8>()];
    let noise = prop_oneof![2 => Just(Vec::new()), 1 => vec(stray, 1..3)];
    let queued = prop_oneof![3 => millis(0..1), 1 => millis(0..500)];
    (delay, prop::bool::weighted(0.15), prop::option::weighted(0.15, 0..40usize), noise, queued)
        .prop_map(|(delay, lost, flipped_bit, noise, queued)| Fate {
            delay,
            lost,
            flipped_bit,
            noise,
            queued,
        })
}

fn path() -> impl Strategy<Value = Path> {
    prop_oneof![
        any::<bool>().prop_map(|echo| Path::Serial { echo }),
        Just(Path::Converter),
        (millis(80..700), 0..4u32)
            .prop_map(|(timeout, retries)| Path::Gateway { timeout, retries }),
    ]
}

fn other_master() -> impl Strategy<Value = OtherMaster> {
    (millis(0..3000), millis(1000..15_000), millis(120..1000), 1..=3usize).prop_map(
        |(start, lasts, period, count)| OtherMaster {
            active: start..start + lasts,
            period,
            reads: holding(0x300, count),
        },
    )
}

fn setup() -> impl Strategy<Value = Setup> {
    use Manner::*;
    let manner =
        proptest::sample::select(vec![Answers, Refuses, IgnoresOtherFunctions, IgnoresAllElse]);
    let latency = prop_oneof![3 => millis(2..30), 1 => millis(30..250)];
    let outage =
        (millis(0..4000), millis(0..12_000)).prop_map(|(start, lasts)| start..start + lasts);
    let second_master = prop_oneof![Just(SecondMaster::GiveWay), Just(SecondMaster::SendAnyway)];
    let company = (prop::option::weighted(0.4, other_master()), second_master);
    (path(), manner, latency, vec(fate(), 0..20), outage, company).prop_map(
        |(path, manner, latency, fates, outage, (other_master, second_master))| {
            within_the_stated_limits(Setup {
                path,
                manner,
                latency,
                fates,
                outage,
                other_master,
                second_master,
            })
        },
    )
}

/// The limits to safety and liveness that docs/architecture.md lists.
fn within_the_stated_limits(mut setup: Setup) -> Setup {
    // No device stalls unheard for as long as the time of quiet.
    let mut stalled = Duration::ZERO;
    for fate in &mut setup.fates {
        let is_unheard =
            fate.lost || fate.flipped_bit.is_some() || matches!(setup.path, Path::Gateway { .. });
        if stalled + fate.delay + setup.latency * 4 > ms(4000) {
            fate.delay = Duration::ZERO;
        }
        stalled += if is_unheard { fate.delay + setup.latency } else { Duration::ZERO };
    }
    match (setup.path, &mut setup.other_master) {
        (Path::Gateway { timeout, .. }, other) => {
            // A gateway keeps its clients apart, and its timeout suits the device's usual latency.
            (*other, setup.latency) = (None, setup.latency.min(timeout - ms(5)));
        }
        // A converter's other client shows only by its replies: it is there from the start, and
        // no fault explains them.
        (Path::Converter, Some(other)) => {
            other.active.start = ms(other.active.start.as_millis() as u64 % 200);
            other.period = other.period.max(setup.latency * 3);
            (setup.fates, setup.outage) = (Vec::new(), Duration::ZERO..Duration::ZERO);
        }
        (_, Some(other)) => other.period = other.period.max(setup.latency * 3),
        _ => {}
    }
    setup
}

struct Poll {
    world: World,
    target: Target,
    wanted: Vec<Span>,
    writes: u8,
}

impl Poll {
    fn run(
        &mut self,
        mode: Mode,
        request: &Request,
        patience: Patience,
    ) -> Result<Option<Vec<u8>>, TestCaseError> {
        let result = self.world.run(Job::new(mode, &self.target, request, patience));
        let is_blamed = matches!(result, Err(BusError::Port(PortError::OtherMaster(..))));
        prop_assert!(
            !is_blamed || self.world.setup.other_master.is_some(),
            "{:?}{}",
            result,
            self.world.story()
        );
        Ok(result.ok())
    }

    /// True if the cycle is whole. Its values are shown only then, and must be right.
    fn cycle(&mut self, is_dead: bool) -> Result<bool, TestCaseError> {
        let (wanted, mut replies) = (self.wanted.clone(), Vec::new());
        for (index, &span) in wanted.iter().enumerate() {
            let brief = (is_dead && index == 0).then_some(ms(300));
            let earlier_tries = brief.map_or(0, |_| 1);
            let patience =
                Patience { brief, earlier_tries, wanted: &wanted, ..Patience::default() };
            let Some(reply) = self.run(Mode::Read, &Request::read(span), patience)? else {
                return Ok(false);
            };
            replies.push(reply);
        }
        for (span, reply) in wanted.into_iter().zip(replies) {
            let data = [vec![3, span.data_len() as u8], own_addresses(span)].concat();
            let right = if span.start() == REFUSED { vec![0x83, 2] } else { data };
            prop_assert_eq!(reply, right, "{}", self.world.story());
        }
        Ok(true)
    }

    fn write(&mut self) -> Result<(), TestCaseError> {
        self.writes += 1;
        let request = Request::write(holding(5, 1), &[0, self.writes], false);
        self.world.tell(Input::Change(Change::Preparing));
        if self.run(Mode::Prepare, &request, Patience::default())?.is_some() {
            let reply = self.run(Mode::Write, &request, Patience::default())?;
            prop_assert!(reply.is_none_or(|reply| reply == request.pdu()));
        }
        self.world.tell(Input::Change(Change::None));
        let is_it = |frame: &[u8]| frame.windows(5).any(|pdu| pdu == request.pdu());
        prop_assert!(self.world.sent.iter().filter(|(_, frame)| is_it(frame)).count() <= 1);
        Ok(())
    }

    fn read_ignored(&mut self) -> Result<(), TestCaseError> {
        let request = Request::read(holding(IGNORED, 2));
        let reply = self.run(Mode::Read, &request, Patience::default())?;
        prop_assert_eq!(reply, None, "{}", self.world.story());
        Ok(())
    }
}

#[derive(Debug, Clone, Copy)]
enum Errand {
    Write,
    ReadIgnored,
    Nothing,
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn no_value_is_another_requests_and_values_come_back(
        setup in setup(),
        (retries, blocks, last_count) in (0..3u8, 1..=4u16, 2..=3usize),
        mut errands in vec(prop_oneof![Just(Errand::Write), Just(Errand::ReadIgnored), Just(Errand::Nothing)], 0..4),
        pause in millis(0..300),
    ) {
        let wanted = (0..blocks).map(|block| holding(0x200 + block * 4, if block == 3 { last_count } else { 2 }));
        let is_gateway = matches!(setup.path, Path::Gateway { .. });
        let mut timeout = ms(300);
        if setup.path == Path::Converter && setup.other_master.is_some() {
            // A request that is left open would explain the other client's replies.
            timeout = ms(1000);
            errands.retain(|errand| !matches!(errand, Errand::ReadIgnored));
        }
        let gives_way = setup.second_master == SecondMaster::GiveWay;
        // Another master's silence counts only after 10 s.
        let master_gone = setup.other_master.as_ref().map(|other| other.active.end + ms(10_000));
        let troubled_until = setup.outage.end.max(master_gone.unwrap_or_default());
        let target = Target { retries, timeout, ..target() };
        let mut poll = Poll { world: World::new(setup), target, wanted: wanted.collect(), writes: 0 };

        let mut whole = true;
        while !poll.world.setup.fates.is_empty() || !errands.is_empty() || poll.world.clock < troubled_until {
            whole = poll.cycle(!whole)?;
            match errands.pop() {
                Some(Errand::Write) => poll.write()?,
                Some(Errand::ReadIgnored) => poll.read_ignored()?,
                _ => {}
            }
            prop_assert!(poll.world.clock < ms(600_000), "the faults were never used up");
            poll.world.idle(if whole { pause } else { ms(1000) });
        }
        // A device that ignores fences needs time between reads that look alike, if it is slow
        // enough for a gateway to retry them.
        let cycle_takes = (poll.world.setup.latency + ms(20)) * blocks.into() * if is_gateway { 4 } else { 2 };
        let deadline = poll.world.clock + ms(11_000) + cycle_takes;
        while !poll.cycle(!whole)? && poll.world.clock < deadline {
            whole = false;
            poll.world.idle(ms(1000));
        }
        prop_assert!(poll.world.clock < deadline, "due at {:?}{}", deadline, poll.world.story());

        if gives_way && matches!(poll.world.setup.path, Path::Serial { echo: false }) {
            // A reply that collides with its request hides that one, but not the next.
            for pair in poll.world.other_requests.windows(2) {
                let hush = pair[1] + ms(50)..pair[1] + ms(9_900);
                prop_assert!(poll.world.sent.iter().all(|(at, _)| !hush.contains(at)), "{}", poll.world.story());
            }
        }
    }
}
