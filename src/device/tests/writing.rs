use super::raw::RawDevice;
use super::*;
use crate::frame::{Span, Table};

async fn write_with(
    plant: &Plant,
    mut device: Device,
    words: &str,
    force: bool,
    stop: &Stop,
) -> Result<WriteReport> {
    let words: Vec<String> = words.split(' ').map(Into::into).collect();
    let (wishes, mut bus) = (Wish::from_words(&device.profile, &words)?, plant.line.bus());
    let plan = device.plan_changes(&mut bus, &wishes, Policy { force, restoring: false }).await?;
    Ok(device.apply(&mut bus, plan, stop).await)
}

async fn write(plant: &Plant, words: &str) -> Result<WriteReport> {
    write_with(plant, device("ascon-y39", 1), words, false, &Stop::default()).await
}

fn outcomes(report: &WriteReport) -> Vec<Outcome> {
    report
        .changes
        .iter()
        .map(|change| change.outcome.clone())
        .chain(report.commit.clone())
        .collect()
}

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
    write_with(&plant, device("ascon-y39", 1), "r.d=2", true, &Stop::default()).await.unwrap();
    assert_eq!(plant.machine().writes, [(0x2811, 20), (0x500, 1)]);
}

#[tokio::test(start_paused = true)]
async fn the_mode_changes_only_while_the_chiller_is_stopped() {
    let plant = Plant::new([Machine::new(Kind::Kiltech, 1)]);
    let attempt = async |words| {
        write_with(&plant, device("kiltech", 1), words, false, &Stop::default()).await
    };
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
    assert!(
        matches!(&outcomes(&report)[..], [Outcome::Differs(held), Outcome::NotWritten, Outcome::Acknowledged] if held.with_unit() == "2.0 °C")
    );
}

#[tokio::test(start_paused = true)]
async fn an_interruption_ends_with_the_checksum_write() {
    let (plant, stop) = (ascon(), Stop::default());
    let pressed = stop.clone();
    plant.room().after_request =
        Some(Box::new(move |_, request| _ = (request[1] == 6).then(|| pressed.request())));
    let report =
        write_with(&plant, device("ascon-y39", 1), "r.d=2 i.C1=1", false, &stop).await.unwrap();
    assert_eq!(outcomes(&report), [Outcome::Confirmed, Outcome::NotWritten, Outcome::Acknowledged]);
    assert_eq!(plant.machine().writes, [(0x2811, 20), (0x500, 1)]);
}

/// Whatever is lost, nothing is sent twice and no outcome is a lie.
#[tokio::test(start_paused = true)]
async fn every_lost_frame_leaves_a_true_report() {
    for first in 0..16 {
        for lost in [first..first + 1, first..usize::MAX] {
            let plant = ascon();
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
        let (plant, mut device) = (ascon(), device("ascon-y39", 1));
        plant.room().lost = Some(lost);
        let (action, mut bus) = (
            device.profile.action("auxiliary_toggle").unwrap().clone(),
            plant.line.clone().echoing(true).bus(),
        );
        let plan = device.plan_action(&mut bus, &action).await.unwrap();
        assert_eq!(device.run(&mut bus, &action, plan, &Stop::default()).await.outcome, outcome);
        assert_eq!(plant.machine().writes, vec![(0x283, 1); toggles]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_write_to_nobody_fails_on_an_echoing_line() {
    let plant = Plant::new([]);
    let (mut device, span) = (
        RawDevice::new(None, None, &Overrides::default()).unwrap(),
        Span::single(Table::Holding, 7),
    );
    let request = device.write_request(span, &[0, 1], None).unwrap();
    let written = device
        .write(
            &mut plant.line.clone().echoing(true).bus(),
            span,
            &[0, 1],
            &request,
            &Stop::default(),
        )
        .await;
    assert_eq!(written.unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn a_long_raw_read_is_split_between_values() {
    let plant = Plant::new([Machine::new(Kind::Constant(7), 1)]);
    let mut device = RawDevice::new(None, None, &Overrides::default()).unwrap();
    let data = device
        .read(&mut plant.line.bus(), Span::new(Table::Holding, 0, 300).unwrap(), 4, None)
        .await
        .unwrap();
    assert_eq!(data, [0, 7].repeat(300));
    assert_eq!(
        plant.line.requests().iter().map(|request| request[5]).collect::<Vec<_>>(),
        [124, 124, 52]
    );
}
