//! Restores and changes of communication settings, with the line cut after every possible frame.

use super::*;
use crate::frame::Parity;

/// Its set points and limits lie wholly above those of the fake controller.
const BACKUP: &str = "format = 1\nprofile = \"ascon-z31\"\n[settings]\n\
    min_set_point = 20\nmax_set_point = 50\nSP = 36.5\nSP2 = 40\n\"i.uP\" = \"F1\"\n\"d.di\" = 6.30\n\"t.AS\" = 9\n";
const RESTORED: [(u16, i16); 7] = [
    (0x2800, 200),
    (0x2801, 500),
    (0x2803, 365),
    (0x2804, 400),
    (0x2806, 3),
    (0x2817, 630),
    (0x283E, 1),
];

async fn restore(plant: &Plant, text: &str) -> Result<Report> {
    restore_to(plant, &device("ascon-y39", 1), text).await
}

#[tokio::test(start_paused = true)]
async fn a_restore_writes_the_unit_first_and_never_strands_a_set_point() {
    let plant = ascon();
    assert_eq!(restore(&plant, BACKUP).await.unwrap().failure, None);
    let order: Vec<u16> = plant.machine().writes.iter().map(|(address, _)| *address).collect();
    assert_eq!(order, [0x2806, 0x2801, 0x2803, 0x2804, 0x2800, 0x2817, 0x500]);
    assert_eq!(restore(&plant, BACKUP).await.unwrap().steps, []);
}

#[tokio::test(start_paused = true)]
async fn a_restore_mends_what_a_change_of_unit_converted() {
    let plant =
        Plant::new([Machine::new(Kind::Ascon, 1).with(|ascon| _ = ascon.words.insert(0x2811, 20))]);
    plant.room().after_request = Some(Box::new(|machines, request| {
        if request[1..4] == [6, 0x28, 0x06] {
            machines[0].words.insert(0x2811, 36);
        }
    }));
    assert_eq!(
        restore(&plant, &format!("{BACKUP}differential = 2.0")).await.unwrap().failure,
        None
    );
    assert_eq!(plant.machine().words[&0x2811], 20);
}

#[tokio::test(start_paused = true)]
async fn a_bad_backup_is_refused_whole_with_its_line() {
    let plant = ascon();
    for (text, said) in [
        (format!("{BACKUP}differential = 31"), "backup.toml:11"),
        (format!("{BACKUP}diferential = 3"), "backup.toml:11"),
        (format!("{BACKUP}set_point = 30"), "given twice"),
        (format!("{BACKUP}probe_1 = 30"), "read-only"),
        (BACKUP.replace("36.5", "51"), "backup.toml:6"),
        (BACKUP.replace("ascon-z31", "kiltech"), "a backup of kiltech"),
    ] {
        let error = restore(&plant, &text).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Invalid && error.to_string().contains(said), "{error}");
    }
    assert_eq!(plant.machine().writes, []);
}

#[tokio::test(start_paused = true)]
async fn a_backup_carries_every_setting_to_a_replacement() {
    let original = Plant::new([Machine::new(Kind::Ascon, 1).with(|ascon| {
        ascon.words.extend([
            (0x2800, 10),
            (0x2801, 80),
            (0x2803, 45),
            (0x2804, 60),
            (0x280E, -6),
            (0x282C, -1000),
            (0x2819, 9959),
            (0x2825, 1),
            (0x283D, 123),
        ]);
    })]);
    let (text, count) =
        device("ascon-y39", 1).back_up(&mut original.line.bus(), "rtuctl").await.unwrap();
    let replacement = ascon();
    assert_eq!((restore(&replacement, &text).await.unwrap().failure, count), (None, 62));
    assert_eq!(replacement.machine().words, original.machine().words);
}

#[tokio::test(start_paused = true)]
async fn a_restore_cut_after_any_frame_is_finished_by_a_second_run() {
    let ascon = |gateway| restless(Machine::new(Kind::Ascon, 1), gateway);
    let mut cuts = Vec::new();
    for gateway in Gateway::PLAIN {
        let whole = ascon(gateway);
        restore(&whole, BACKUP).await.unwrap();
        cuts.extend((0..whole.room().frames).map(|cut| (gateway, cut)));
    }
    for (gateway, cut) in cuts {
        let plant = ascon(gateway);
        plant.room().lost = Some(cut..usize::MAX);
        let first = restore(&plant, BACKUP).await;
        assert!(first.as_ref().map_or(true, |report| report.failure.is_some()), "cut at {cut}");
        plant.room().lost = None;
        assert_eq!(restore(&plant, BACKUP).await.unwrap().failure, None, "cut at {cut}");
        let machine = plant.machine();
        assert!(
            RESTORED.iter().all(|(address, word)| machine.words[address] == *word)
                && !machine.checksum_due,
            "cut at {cut}"
        );
    }
}

async fn set_comms(plant: &Plant, name: &str, new: NewComms) -> Result<(Report, Whereabouts)> {
    let report = change(plant, device(name, 1), &Goal::Move { to: new, force: false }).await?;
    Ok((report.clone(), report.whereabouts))
}

fn is_among(machine: &Machine, places: &[(Address, crate::frame::LineSettings)]) -> bool {
    places.iter().any(|(address, line)| {
        address.0 == machine.address && line.to_string().starts_with(&machine.line)
    })
}

#[tokio::test(start_paused = true)]
async fn set_comms_cut_after_any_frame_says_where_the_device_is_and_can_be_finished() {
    let address = NewComms { address: Some(Address(7)), ..NewComms::default() };
    let everything = NewComms { baud: "9600".parse().ok(), parity: Some(Parity::None), ..address };
    let cases = [
        ("easystart", Machine::new(Kind::EasyStart, 1), everything),
        ("ascon-y39", Machine::new(Kind::Ascon, 1), address),
        (
            "ascon-y39",
            Machine::new(Kind::Ascon, 1).with(|ascon| ascon.address_waits = true),
            address,
        ),
    ];
    for (gateway, (name, machine, new)) in
        Gateway::PLAIN.into_iter().flat_map(|gateway| cases.clone().map(|case| (gateway, case)))
    {
        let whole = restless(machine.clone(), gateway);
        assert_eq!(set_comms(&whole, name, new).await.unwrap().0.failure, None);
        let frames = whole.room().frames;
        for lost in (0..frames).flat_map(|cut| [cut..usize::MAX, cut..cut + 1]) {
            let plant = restless(machine.clone(), gateway);
            plant.room().lost = Some(lost.clone());
            let first = set_comms(&plant, name, new).await;
            let finished = first.as_ref().is_ok_and(|(report, _)| report.failure.is_none());
            let first_again = first.clone();
            match first {
                Ok((_, whereabouts)) => {
                    assert!(
                        is_among(&plant.machine(), &whereabouts.now),
                        "{name} {lost:?}: {whereabouts:?}"
                    );
                    let cycled = plant.machine().with(Machine::power_cycle);
                    assert!(
                        name != "easystart" || is_among(&cycled, &whereabouts.after_power_cycle),
                        "{lost:?}"
                    );
                }
                Err(_) => assert_eq!(plant.machine().writes, [], "{name} {lost:?}"),
            }
            plant.room().lost = None;
            let (second, whereabouts) =
                if finished { first_again } else { set_comms(&plant, name, new).await }.unwrap();
            let end = plant.machine();
            assert_eq!(
                (second.failure, end.address, end.checksum_due),
                (None, 7, false),
                "{name} {lost:?}"
            );
            assert_eq!(
                whereabouts.after_power_cycle[0].1.to_string(),
                if name == "easystart" { "9600 8N2" } else { "9600 8N1" }
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_address_that_any_kind_of_device_holds_is_refused() {
    for kind in [Kind::Ascon, Kind::Kiltech, Kind::Pump] {
        let plant = Plant::new([Machine::new(Kind::Ascon, 1), Machine::new(kind, 7)]);
        let error = set_comms(
            &plant,
            "ascon-y39",
            NewComms { address: Some(Address(7)), ..NewComms::default() },
        )
        .await
        .unwrap_err();
        assert_eq!((error.kind(), plant.machine().writes), (ErrorKind::Invalid, vec![]));
    }
}

#[test]
fn a_rate_with_no_code_is_refused_even_if_it_equals_one() {
    for rate in ["1200", "103"] {
        assert!(
            NewComms { baud: rate.parse().ok(), ..NewComms::default() }
                .assignments(&device("easystart", 1).profile, Default::default())
                .is_err()
        );
    }
}

fn to_address(address: u8) -> NewComms {
    NewComms { address: Some(Address(address)), ..NewComms::default() }
}

#[tokio::test(start_paused = true)]
async fn a_device_at_the_new_address_is_a_neighbour_unless_the_journal_shows_a_move() {
    let plant = Plant::new([Machine::new(Kind::Ascon, 9)]);
    let error = set_comms(&plant, "ascon-y39", to_address(9)).await.unwrap_err();
    assert_eq!((error.kind(), plant.machine().writes), (ErrorKind::Timeout, vec![]));
}

#[tokio::test(start_paused = true)]
async fn the_place_after_the_power_cycle_must_be_free_too() {
    let slower =
        NewComms { baud: "9600".parse().ok(), parity: Some(Parity::None), ..NewComms::default() };
    let pending = Machine::new(Kind::EasyStart, 1)
        .with(|starter| starter.bytes.extend([(0x8000, vec![0, 0x67]), (0x8002, vec![8])]));
    for (starter, chiller_at, new) in
        [(Machine::new(Kind::EasyStart, 1), 1, slower), (pending, 7, to_address(7))]
    {
        let plant = Plant::new([starter, Machine::new(Kind::Kiltech, chiller_at)]);
        let error = set_comms(&plant, "easystart", new).await.unwrap_err();
        assert!(
            error.to_string().contains("9600 8N2") && plant.machine().writes.is_empty(),
            "{error}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_ignores_parity_is_not_its_own_neighbour() {
    let plant =
        Plant::new(
            [Machine::new(Kind::EasyStart, 1).with(|starter| starter.line = "19200".into())],
        );
    let odd = NewComms { parity: Some(Parity::Odd), ..NewComms::default() };
    assert_eq!(set_comms(&plant, "easystart", odd).await.unwrap().0.failure, None);
}

#[tokio::test(start_paused = true)]
async fn a_refused_address_is_looked_for_and_committed() {
    let plant = Plant::new([
        Machine::new(Kind::Ascon, 1).with(|ascon| ascon.stores_and_refuses = Some((0x283E, 4)))
    ]);
    let (report, whereabouts) = set_comms(&plant, "ascon-y39", to_address(9)).await.unwrap();
    assert_eq!(
        (failure_kind(&report), whereabouts.now[0].0),
        (Some(ErrorKind::Exception), Address(9))
    );
    assert!(!plant.machine().checksum_due);
}

#[tokio::test(start_paused = true)]
async fn a_restore_that_was_asked_about_writes_only_what_was_shown() {
    let plant =
        Plant::new([Machine::new(Kind::Ascon, 1).with(|ascon| _ = ascon.words.insert(0x2811, 20))]);
    plant.room().after_request = Some(Box::new(|machines, request| {
        if request[1..4] == [6, 0x28, 0x06] {
            machines[0].words.insert(0x2811, 36);
        }
    }));
    let device = device("ascon-y39", 1);
    let goal = restoring(&device, &format!("{BACKUP}differential = 2.0")).unwrap();
    let report = change_with(&plant, device, &goal, Mode::AsShown, &Stop::default()).await.unwrap();
    assert_eq!(
        (report.needs_consent, plant.machine().writes),
        (true, vec![(0x2806, 3), (0x500, 1)])
    );
}

#[tokio::test(start_paused = true)]
async fn half_a_move_is_found_after_a_power_cut_and_warns_of_a_clash() {
    let new = NewComms { baud: "9600".parse().ok(), parity: Some(Parity::None), ..to_address(5) };
    for chiller_at in [1, 2] {
        let plant =
            Plant::new([Machine::new(Kind::EasyStart, 1), Machine::new(Kind::Kiltech, chiller_at)]);
        let stop = Stop::default();
        let pressed = stop.clone();
        plant.room().after_request = Some(Box::new(move |_, request| {
            _ = (request[1..4] == [0x42, 0x80, 2]).then(|| pressed.request())
        }));
        let goal = Goal::Move { to: new, force: false };
        let first = change_with(&plant, device("easystart", 1), &goal, Mode::Unattended, &stop)
            .await
            .unwrap();
        assert_eq!(first.whereabouts.clash, chiller_at == 1);
        if chiller_at == 2 {
            plant.room().machines[0].power_cycle();
            assert_eq!(
                (
                    set_comms(&plant, "easystart", new).await.unwrap().0.failure,
                    plant.machine().address
                ),
                (None, 5)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_move_that_never_landed_does_not_adopt_a_later_neighbour() {
    let plant = ascon();
    plant.room().after_request = Some(Box::new(|machines, request| {
        if request[1..4] == [6, 0x28, 0x3E] {
            machines[0] = Machine::new(Kind::Ascon, 99);
        }
    }));
    assert!(set_comms(&plant, "ascon-y39", to_address(9)).await.unwrap().0.failure.is_some());
    plant.room().machines = vec![Machine::new(Kind::Ascon, 1), Machine::new(Kind::Ascon, 9)];
    assert_eq!(
        set_comms(&plant, "ascon-y39", to_address(9)).await.unwrap_err().kind(),
        ErrorKind::Invalid
    );
    plant.room().machines.remove(0);
    assert_eq!(
        set_comms(&plant, "ascon-y39", to_address(9)).await.unwrap_err().kind(),
        ErrorKind::Timeout
    );
}

#[tokio::test(start_paused = true)]
async fn a_move_that_never_landed_does_not_adopt_a_device_that_was_moved_there_since() {
    let plant = Plant::new([Machine::new(Kind::Ascon, 1), Machine::new(Kind::Ascon, 2)]);
    plant.room().after_request = Some(Box::new(|machines, request| {
        if request[..4] == [1, 6, 0x28, 0x3E] {
            machines[0] = Machine::new(Kind::Ascon, 99);
        }
    }));
    assert!(set_comms(&plant, "ascon-y39", to_address(9)).await.unwrap().0.failure.is_some());
    let goal = Goal::Move { to: to_address(9), force: false };
    assert_eq!(change(&plant, device("ascon-y39", 2), &goal).await.unwrap().failure, None);
    let again = set_comms(&plant, "ascon-y39", to_address(9)).await;
    assert_eq!(again.unwrap_err().kind(), ErrorKind::Timeout);
}
