use proptest::prelude::*;

use super::*;
use crate::frame::{Span, Table};
use crate::testing::{paused, seeded};

async fn write(plant: &Plant, words: &str) -> Result<Report> {
    write_to(plant, &device("ascon-y39", 1), words).await
}

fn blank() -> Device {
    Device::new(Arc::new(Profile::blank().unwrap()), None, &Overrides::default()).unwrap()
}

async fn raw_write(plant: &Plant, address: u16, value: u8) -> Result<Report> {
    let (span, data) = (Span::single(Table::Holding, address), vec![0, value]);
    let request = blank().write_request(span, &data, None)?;
    change(plant, blank(), &Goal::Raw { span, data, request, peek: true }).await
}

const CONTROL_WORD: &str = "[protocol]; broadcast = true; commit = { address = 4, value = 1 }; \
    [[point]]; name = 'run'; address = 0; bits = [0]; kind = 'switch'; access = 'rw'; \
    [[point]]; name = 'light'; address = 0; bits = [4]; kind = 'switch'; access = 'rw'; \
    [[point]]; name = 'level'; address = 0; bits = [8, 11]; access = 'rw'; setting = true; \
    [[point]]; name = 'mode'; address = 1; access = 'rw'; setting = true; \
    [[point]]; name = 'speed'; address = 2; access = 'w'; \
    [[point]]; name = 'ramp'; address = 3; access = 'w'";

#[tokio::test(start_paused = true)]
async fn values_are_written_once_each_and_then_the_checksum() {
    for echo in [false, true] {
        let plant = ascon();
        plant.line.clone().echoing(echo);
        let report = write(&plant, "SP=-18,5 d.di=6:30 d.dt=In").await.unwrap();
        assert_eq!(
            plant.machine().writes,
            [(0x2803, -185), (0x2817, 630), (0x2816, 1), (0x500, 1)]
        );
        assert_eq!(
            outcomes(&report),
            [Outcome::Confirmed, Outcome::Confirmed, Outcome::Confirmed, Outcome::Acknowledged]
        );
    }
}

#[tokio::test(start_paused = true)]
async fn one_bad_value_means_that_nothing_is_written() {
    let plant =
        Plant::new([Machine::new(Kind::Ascon, 1).with(|ascon| ascon.unavailable = vec![0x2809])]);
    for bad in
        ["SP=5", "SP=-20.05", "Pr1=3", "r.d=3", "t.AS=2", "i.C2=1", "S.LS=-5", "i.C1=1°F", "d.dt=9"]
    {
        assert_eq!(
            write(&plant, &format!("r.d=2 {bad}")).await.unwrap_err().kind(),
            ErrorKind::Invalid,
            "{bad}"
        );
    }
    assert_eq!(plant.machine().writes, []);
}

#[tokio::test(start_paused = true)]
async fn an_old_value_out_of_range_needs_force() {
    let plant = Plant::new([
        Machine::new(Kind::Ascon, 1).with(|ascon| _ = ascon.words.insert(0x2811, 4000))
    ]);
    assert!(write(&plant, "r.d=2").await.unwrap_err().help().unwrap().contains("--force"));
    let ascon = device("ascon-y39", 1);
    change(&plant, ascon.clone(), &writing(&ascon, "r.d=2", true).unwrap()).await.unwrap();
    assert_eq!(plant.machine().writes, [(0x2811, 20), (0x500, 1)]);
}

#[tokio::test(start_paused = true)]
async fn the_mode_changes_only_while_the_chiller_is_stopped() {
    let plant = Plant::new([Machine::new(Kind::Kiltech, 1)]);
    let attempt = async |words| write_to(&plant, &device("kiltech", 1), words).await;
    assert!(attempt("enable=off mode=heat").await.is_err());
    plant.room().machines[0].words.extend([(0, 0), (2, 0)]);
    attempt("enable=on mode=heat").await.unwrap();
    assert_eq!(plant.machine().writes, [(6, 0), (0, 1)]);
}

#[tokio::test(start_paused = true)]
async fn a_device_that_holds_something_else_fails_the_write_and_still_gets_its_checksum() {
    let plant = ascon();
    plant.room().after_request = Some(Box::new(|machines, _| {
        _ = machines[0].words.entry(0x2811).and_modify(|word| *word -= *word % 10)
    }));
    let report = write(&plant, "r.d=2.5 i.C1=1").await.unwrap();
    assert_eq!(failure_kind(&report), Some(ErrorKind::Unconfirmed));
    assert_eq!(outcomes(&report), [Outcome::Differs, Outcome::NotWritten, Outcome::Acknowledged]);
    assert_eq!(report.steps[0].held.as_ref().unwrap().with_unit(), "2.0 °C");
}

#[tokio::test(start_paused = true)]
async fn an_interruption_ends_with_the_checksum_write() {
    let (plant, stop) = (ascon(), Stop::default());
    let pressed = stop.clone();
    plant.room().after_request =
        Some(Box::new(move |_, request| _ = (request[1] == 6).then(|| pressed.request())));
    let goal = writing(&device("ascon-y39", 1), "r.d=2 i.C1=1", false).unwrap();
    let report =
        change_with(&plant, device("ascon-y39", 1), &goal, Mode::Unattended, &stop).await.unwrap();
    assert_eq!(outcomes(&report), [Outcome::Confirmed, Outcome::NotWritten, Outcome::Acknowledged]);
    assert_eq!(plant.machine().writes, [(0x2811, 20), (0x500, 1)]);
}

/// Whatever is lost, nothing is sent twice and no outcome is a lie.
#[tokio::test(start_paused = true)]
async fn every_lost_frame_leaves_a_true_report() {
    for (gateway, first) in
        Gateway::PLAIN.into_iter().flat_map(|gateway| (0..24).map(move |first| (gateway, first)))
    {
        for lost in [first..first + 1, first..usize::MAX] {
            let plant = restless(Machine::new(Kind::Ascon, 1), gateway);
            plant.room().lost = Some(lost.clone());
            let Ok(report) = write(&plant, "r.d=2 i.C1=1").await else { continue };
            let sent: Vec<Vec<u8>> =
                plant.line.requests().into_iter().filter(|request| request[1] == 6).collect();
            assert!(
                sent.iter().all(|one| sent.iter().filter(|other| *other == one).count() == 1),
                "{lost:?}"
            );
            for (outcome, address) in outcomes(&report).into_iter().zip([0x2811, 0x2808, 0x500]) {
                let arrived = plant.machine().writes.iter().any(|(written, _)| *written == address);
                assert!(
                    outcome == Outcome::Unknown || arrived == (outcome != Outcome::NotWritten),
                    "{lost:?}: {outcome:?}"
                );
            }
            assert!(
                !plant.machine().checksum_due || report.commit == Some(Outcome::Unknown),
                "{lost:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_toggle_is_sent_once_and_a_lost_acknowledgement_is_read_back() {
    // Frames 0 and 1 read the output, 2 is the toggle and 3 its acknowledgement.
    for (lost, outcome, toggles) in
        [(3..4, Outcome::Confirmed, 1), (2..3, Outcome::Unknown, 0), (3..99, Outcome::Unknown, 1)]
    {
        let (plant, device) = (ascon(), device("ascon-y39", 1));
        plant.room().lost = Some(lost);
        plant.line.clone().echoing(true);
        let goal = Goal::Run(device.profile.action("auxiliary_toggle").unwrap().clone());
        assert_eq!(outcomes(&change(&plant, device, &goal).await.unwrap()), [outcome]);
        assert_eq!(plant.machine().writes, vec![(0x283, 1); toggles]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_write_to_nobody_fails_on_an_echoing_line() {
    let plant = Plant::new([]);
    plant.line.clone().echoing(true);
    assert_eq!(raw_write(&plant, 7, 1).await.unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn a_long_raw_read_is_split_between_values() {
    let plant = Plant::new([Machine::new(Kind::Constant(7), 1)]);
    let data = blank()
        .read_raw(
            &mut plant.line.bus(),
            RawRead { span: Span::new(Table::Holding, 0, 300).unwrap(), step: 4, limit: None },
            Default::default(),
        )
        .await
        .unwrap();
    assert_eq!(data, [0, 7].repeat(300));
    assert_eq!(
        plant.line.requests().iter().map(|request| request[5]).collect::<Vec<_>>(),
        [124, 124, 52]
    );
}

#[tokio::test(start_paused = true)]
async fn a_bit_that_the_machine_clears_between_two_writes_stays_clear() {
    let plant = Plant::new([Machine::plain(1, &[1, 0, 0, 0, 0])]);
    plant.room().after_request = Some(Box::new(|machines, request| {
        if request[1..4] == [6, 0, 1] {
            machines[0].words.insert(0, 0);
        }
    }));
    write_to(&plant, &own_profile(CONTROL_WORD), "mode=2 light=on level=3").await.unwrap();
    assert_eq!(plant.machine().writes, [(1, 2), (0, 0x10), (0, 0x310), (4, 1)]);
}

#[tokio::test(start_paused = true)]
async fn a_machine_that_starts_after_the_checks_keeps_its_mode() {
    let plant = Plant::new([
        Machine::new(Kind::Kiltech, 1).with(|chiller| chiller.words.extend([(0, 0), (2, 0)]))
    ]);
    plant.room().after_request = Some(Box::new(|machines, _| _ = machines[0].words.insert(2, 1)));
    let report = write_to(&plant, &device("kiltech", 1), "mode=heat").await.unwrap();
    assert_eq!((failure_kind(&report), plant.machine().writes), (Some(ErrorKind::Invalid), vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_broadcast_sends_every_value() {
    let (plant, device) = (Plant::new([Machine::plain(1, &[0; 5])]), own_profile(CONTROL_WORD));
    let everyone = device.at((Address::BROADCAST, device.target.line));
    let report = write_to(&plant, &everyone, "speed=5 ramp=7").await.unwrap();
    assert_eq!(
        (outcomes(&report), plant.machine().writes),
        (vec![Outcome::Unknown; 2], vec![(2, 5), (3, 7)])
    );
}

#[tokio::test(start_paused = true)]
async fn a_refusal_that_came_after_the_effect_is_not_called_unwritten() {
    use Outcome::*;
    let own_meaning = CONTROL_WORD.replace("broadcast = true", "exceptions = { 5 = 'not stored' }");
    for (profile, words, refusal, expected, failure) in [
        (CONTROL_WORD, "mode=3", (1, 5), &[Confirmed, Acknowledged][..], None),
        (CONTROL_WORD, "mode=3", (4, 5), &[Confirmed, Acknowledged], None),
        (CONTROL_WORD, "speed=3", (2, 5), &[Acknowledged], None),
        (CONTROL_WORD, "mode=3", (1, 4), &[Confirmed, Acknowledged], Some(ErrorKind::Exception)),
        (CONTROL_WORD, "speed=3", (2, 4), &[Unknown], Some(ErrorKind::Unconfirmed)),
        (&own_meaning, "mode=3", (1, 5), &[Confirmed, Acknowledged], Some(ErrorKind::Exception)),
    ] {
        let plant = Plant::new([
            Machine::plain(1, &[0; 5]).with(|plain| plain.stores_and_refuses = Some(refusal))
        ]);
        let report = write_to(&plant, &own_profile(profile), words).await.unwrap();
        assert_eq!(
            (&outcomes(&report)[..], failure_kind(&report)),
            (expected, failure),
            "{words} {refusal:?}"
        );
    }
    let plant =
        Plant::new([Machine::plain(1, &[0]).with(|plain| plain.stores_and_refuses = Some((0, 5)))]);
    assert_eq!(outcomes(&raw_write(&plant, 0, 2).await.unwrap()), [Confirmed]);
    assert_eq!(outcomes(&raw_write(&plant, 9, 2).await.unwrap()), [NotWritten]);
}

#[tokio::test(start_paused = true)]
async fn an_accepted_write_is_watched_for_a_while_and_is_then_unknown() {
    for (shows_after, outcome) in [(5, Outcome::Confirmed), (usize::MAX, Outcome::Unknown)] {
        let plant = Plant::new([
            Machine::plain(1, &[0; 5]).with(|plain| plain.stores_and_refuses = Some((1, 5)))
        ]);
        let mut requests = 0..;
        plant.room().after_request = Some(Box::new(move |machines, _| {
            machines[0].words.insert(1, if requests.next() >= Some(shows_after) { 3 } else { 0 });
        }));
        let report = write_to(&plant, &own_profile(CONTROL_WORD), "mode=3").await.unwrap();
        assert_eq!(outcomes(&report), [outcome, Outcome::Acknowledged]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_commit_that_one_command_missed_is_sent_by_the_next() {
    let (plant, device) = (ascon(), device("ascon-y39", 1));
    plant.room().lost = Some(7..usize::MAX);
    write(&plant, "r.d=2").await.unwrap();
    assert!(plant.machine().checksum_due);
    plant.room().lost = None;
    let nothing = "format = 2\nprofile = 'ascon-y39'\n[settings]\n'r.d' = 2";
    assert_eq!(
        outcomes(&restore_to(&plant, &device, nothing).await.unwrap()),
        [Outcome::Acknowledged]
    );
    assert!(!plant.machine().checksum_due);
}

fn any_goal() -> impl Strategy<Value = (Machine, Device, Goal)> {
    let words = (any::<bool>(), 0..16u8, any::<u16>()).prop_flat_map(|(on, level, word)| {
        let all = [
            format!("run={on}"),
            format!("light={}", !on),
            format!("level={level}"),
            format!("mode={word}"),
            format!("speed={word}"),
        ];
        proptest::sample::subsequence(all.to_vec(), 1..=5).prop_shuffle()
    });
    let write = (words, any::<u16>()).prop_map(|(words, held)| {
        let device = own_profile(CONTROL_WORD);
        let goal = writing(&device, &words.join(" "), false).unwrap();
        (Machine::plain(1, &[held, 0, 0, 0, 0]), device, goal)
    });
    let restore = (-400..0i32, 1..300i32).prop_map(|(low, width)| {
        let [low, high] = [low, low + width].map(|tenths| f64::from(tenths) / 10.0);
        let text = format!("format = 2\nprofile = 'ascon-y39'\n[settings]\n'S.LS' = {low:.1}\n'S.HS' = {high:.1}\nSP = {low:.1}\nSP2 = {high:.1}");
        let device = device("ascon-y39", 1);
        let goal = restoring(&device, &text).unwrap();
        (Machine::new(Kind::Ascon, 1), device, goal)
    });
    let moving = (2..200u8, 0..3usize).prop_map(|(address, kind)| {
        let to = NewComms { address: Some(Address(address)), baud: "9600".parse().ok().filter(|_| kind == 0), parity: None, stop_bits: None };
        let stays = "[protocol]; commit = { address = 1, value = 1 }; [comms]; address = 'id'; address_applies = 'after_power_cycle'; \
            [[point]]; name = 'id'; address = 0; access = 'rw'";
        let (machine, device) = match kind {
            0 => (Machine::new(Kind::EasyStart, 1), device("easystart", 1)),
            1 => (Machine::new(Kind::Ascon, 1), device("ascon-y39", 1)),
            _ => (Machine::plain(1, &[1, 0]), own_profile(stays)),
        };
        (machine, device, Goal::Move { to, force: false })
    });
    prop_oneof![write, restore, moving]
}

proptest! {
    #![proptest_config(seeded(90))]

    #[test]
    fn a_dry_run_shows_exactly_the_frames_that_are_then_sent((machine, device, goal) in any_goal()) {
        paused(async {
            let plant = Plant::new([machine]);
            let dry = change_with(&plant, device.clone(), &goal, Mode::DryRun, &Stop::default()).await.unwrap();
            prop_assert!(writes_sent(&plant).is_empty());
            prop_assert_eq!(change(&plant, device, &goal).await.unwrap().failure, None);
            prop_assert_eq!(dry.frames, Some(writes_sent(&plant)));
            Ok(())
        })?;
    }
}
