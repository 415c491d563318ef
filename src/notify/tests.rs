use std::path::Path;
use std::time::Duration;

use proptest::prelude::*;
use tokio::time::Instant;

use super::announcer::{Announcer, Policy};
use crate::device::Device;
use crate::error::{Error, ErrorKind, Reason};
use crate::monitor::{Observation, Subscribers};
use crate::poll::{Depth, Survey};
use crate::profile::{Raw, Snapshot};
use crate::site::{self, Job};
use crate::testing::seeded;
use crate::text::Source;

const STEP: Duration = Duration::from_secs(10);
const POLICY: Policy = Policy { no_reply_after: Duration::from_secs(20), remind: None };
const SITE: &str = "[[bus]]\nport = 'demo'\n[[bus.device]]\nname = 'fish'\nprofile = 'ascon-y39'\n\
    [[alarm]]\nname = 'warm'\npoint = 'Pr1'\nabove = '-12 °C'\nunless = { point = 'state', is = 'defrost' }\n";

/// What one cycle finds. The numbers are the registers' own, from the manual.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Cycle {
    Tenths(i128),
    Defrost,
    Fahrenheit,
    Refused,
    Silent,
    Restart,
}

const COLD: Cycle = Cycle::Tenths(-185);
const WARM: Cycle = Cycle::Tenths(-80);

struct Shop {
    job: Job,
    survey: Survey,
    announcer: Announcer,
    now: Instant,
    told: Vec<String>,
}

impl Shop {
    fn new(more: &str) -> Self {
        let source = Source::new("site.toml", format!("{SITE}{more}"));
        let job = site::parse(&source, Path::new(""), &Default::default())
            .unwrap()
            .remove(0)
            .jobs
            .remove(0);
        Self {
            survey: Survey::new(&job),
            job,
            announcer: Announcer::new(POLICY, Default::default()),
            now: Instant::now(),
            told: Vec::new(),
        }
    }

    fn state(device: &Device, cycle: Cycle) -> Snapshot {
        let (mut snapshot, id) = (Snapshot::default(), |name| device.profile.point(name).unwrap());
        device.profile.ids().for_each(|id| snapshot.set(id, Raw::Int(0)));
        snapshot
            .set(id("Pr1"), Raw::Int(if let Cycle::Tenths(tenths) = cycle { tenths } else { 50 }));
        snapshot.set(id("state"), Raw::Int(if cycle == Cycle::Defrost { 2 } else { 1 }));
        snapshot.set(id("i.uP"), Raw::Int(if cycle == Cycle::Fahrenheit { 3 } else { 2 }));
        if cycle == Cycle::Refused {
            snapshot.set_lacking(id("Pr1"), Reason::Ignored, None);
        }
        snapshot
    }

    fn play(&mut self, cycles: impl IntoIterator<Item = Cycle>) -> &[String] {
        for cycle in cycles {
            self.now += STEP;
            if cycle == Cycle::Restart {
                let saved = serde_json::to_string(&self.announcer.told()).unwrap();
                self.announcer = Announcer::new(POLICY, serde_json::from_str(&saved).unwrap());
                self.job.active_alarms = self.announcer.active_faults("fish");
                self.survey = Survey::new(&self.job);
                continue;
            }
            let device = &mut self.job.device;
            device.assume(Self::state(device, cycle));
            let readings = device
                .with_fault_points(Vec::new())
                .into_iter()
                .map(|id| device.reading(id))
                .collect();
            let readings = if cycle == Cycle::Silent {
                Err(Error::new(ErrorKind::Timeout, "no reply"))
            } else {
                Ok(readings)
            };
            let ((sender, published), mut subscribers) =
                (std::sync::mpsc::channel(), Subscribers::default());
            subscribers.add(move |seen| sender.send(seen.clone()).unwrap());
            let seen =
                Observation { read_at: self.now, ..Observation::of(device.record(readings), STEP) };
            self.survey.conclude(&Depth::Everything(subscribers), seen, device);
            let events = self.announcer.see("fish", &published.recv().unwrap()).into_iter();
            self.told.extend(events.map(|event| {
                format!(
                    "{} {}",
                    event.event,
                    event.fault.or(event.point).unwrap_or("silence".into())
                )
            }));
        }
        &self.told
    }
}

#[test]
fn an_alarm_waits_out_its_delay_and_a_defrost_neither_begins_nor_ends_it() {
    let mut shop = Shop::new("for = '30s'");
    assert!(shop.play([COLD, WARM, WARM, WARM, COLD]).is_empty());
    assert!(shop.play([Cycle::Defrost; 9]).is_empty());
    assert_eq!(shop.play([WARM; 4]), ["began warm"]);
    assert_eq!(
        shop.play([Cycle::Defrost, WARM, Cycle::Restart, WARM, COLD]),
        ["began warm", "ended warm"]
    );
}

#[test]
fn a_value_that_hovers_floods_nobody() {
    let hovering = |low| [Cycle::Tenths(-119), Cycle::Tenths(low)].repeat(200);
    assert_eq!(Shop::new("").play(hovering(-121)), ["began warm"]);
    let mut shop = Shop::new("");
    assert_eq!(shop.play(hovering(-140)).len(), 5);
    assert_eq!(shop.play([COLD; 61]).last().unwrap(), "ended warm");
}

#[test]
fn a_limit_in_another_unit_is_not_compared_and_that_is_told() {
    assert_eq!(Shop::new("").play([Cycle::Fahrenheit; 3]), ["began alarm warm"]);
}

#[test]
fn a_short_silence_is_no_event() {
    let silent = Cycle::Silent;
    assert_eq!(
        Shop::new("").play([silent, silent, COLD, silent, silent, silent, COLD]),
        ["began silence", "ended silence"]
    );
}

proptest! {
    #![proptest_config(seeded(60))]

    /// A long cold time follows each warm one, so the rule against flapping has no part in it.
    #[test]
    fn each_event_is_told_exactly_once(
        periods in prop::collection::vec(prop::collection::vec(prop::sample::select(vec![
            WARM, WARM, Cycle::Defrost, Cycle::Fahrenheit, Cycle::Refused, Cycle::Silent, Cycle::Silent, Cycle::Restart,
        ]), 0..14), 1..4),
    ) {
        let mut shop = Shop::new("");
        for period in &periods {
            shop.play(period.iter().copied().chain([COLD; 62]));
        }
        let warm_periods = periods.iter().filter(|period| period.contains(&WARM)).count();
        for subject in [" warm", " alarm warm", " silence", " probe_1"] {
            let own = Vec::from_iter(shop.told.iter().filter_map(|told| told.strip_suffix(subject)).filter(|stage| !stage.contains(' ')));
            let count = if subject == " warm" { warm_periods } else { own.len() / 2 };
            prop_assert_eq!(own, ["began", "ended"].repeat(count), "{}: {:?}", subject, shop.told);
        }
    }
}

#[test]
fn a_warm_freezer_is_told_although_every_other_cycle_fails() {
    for lost in [Cycle::Silent, Cycle::Refused] {
        assert_eq!(Shop::new("for = '30s'").play([WARM, lost].repeat(4)), ["began warm"]);
    }
}
