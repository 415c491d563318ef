//! When a write counts as taken, and a value as true.

use tokio::time::Instant;

use super::*;

const TWO: &str = "[[point]]; name = 'target'; address = 0; access = 'rw'; \
    [[point]]; name = 'sensor'; address = 1; access = 'rw'";

/// A device whose registers are changed by `change` after each request.
fn acting(words: &[u16], mut change: impl FnMut(&mut Machine, &[u8]) + Send + 'static) -> Plant {
    let plant = Plant::new([Machine::plain(1, words)]);
    plant.room().after_request =
        Some(Box::new(move |machines, request| change(&mut machines[0], request)));
    plant
}

#[tokio::test(start_paused = true)]
async fn a_value_has_three_seconds_to_show() {
    for (lag, outcome) in
        [(200, Outcome::Confirmed), (2500, Outcome::Confirmed), (4000, Outcome::Differs)]
    {
        let mut written = None;
        let plant = acting(&[10, 0], move |machine, request| {
            written = written.or((request[1] == 6).then(Instant::now));
            let shows = written.is_some_and(|at| at.elapsed() > ms(lag));
            machine.words.insert(0, if shows { 15 } else { 10 });
        });
        let report = write_to(&plant, &own_profile(TWO), "target=15").await.unwrap();
        assert_eq!((outcomes(&report), plant.machine().writes.len()), (vec![outcome], 1));
        assert!(
            report
                .failure
                .iter()
                .all(|failure| failure.help().unwrap().contains("write_function = 16"))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_a_later_one_undoes_is_not_confirmed() {
    let plant = acting(&[20, 1], |machine, request| {
        machine.words.extend((request[1] == 6 && request[3] == 1).then_some((0, 0)));
    });
    let report = write_to(&plant, &own_profile(TWO), "target=60 sensor=2").await.unwrap();
    assert_eq!(outcomes(&report), [Outcome::Differs, Outcome::Confirmed]);
    assert_eq!(failure_kind(&report), Some(ErrorKind::Unconfirmed));
    // From 0 back to 0 is how a command register clears itself.
    assert_eq!(
        write_to(&plant, &own_profile(TWO), "target=1 sensor=3").await.unwrap().failure,
        None
    );
}

#[tokio::test(start_paused = true)]
async fn a_clock_is_read_back_in_one_request() {
    let clock = own_profile(&TWO.replace("'rw'", "'rw'; write_together = 'clock'"));
    let plant = acting(&[0, 0], |machine, request| {
        machine.words.entry(1).and_modify(|second| *second += i16::from(request[1] == 3));
    });
    let report = write_to(&plant, &clock, "target=40 sensor=10").await.unwrap();
    assert_eq!(outcomes(&report), [Outcome::Confirmed; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_register_may_be_written_in_another_form_than_it_is_read() {
    let device = own_profile(
        "[[point]]; name = 'room'; address = 0; scale = 0.1; \
         [[point]]; name = 'set_room'; address = 0; access = 'w'; confirmed_by = 'room'",
    );
    let plant = acting(&[200], |machine, request| {
        machine.words.extend((request[1] == 6).then_some((0, 210)))
    });
    assert_eq!(
        outcomes(&write_to(&plant, &device, "set_room=21").await.unwrap()),
        [Outcome::Confirmed]
    );
    assert_eq!(plant.machine().writes, [(0, 21)]);
}

#[tokio::test(start_paused = true)]
async fn an_implausible_number_is_neither_shown_nor_written() {
    let mut device = own_profile(
        "[[point]]; name = 'power'; address = 0; scale = 0.001; access = 'rw'; plausible = [0, 0.8]",
    );
    let points = device.profile.ids_where(|_| true);
    for (word, shown) in [(800, "0.800"), (32766, "reads 32.766, outside its plausible 0 to 0.8")] {
        let plant = Plant::new([Machine::plain(1, &[word])]);
        assert_eq!(
            device.read(&mut plant.line.bus(), &points).await.unwrap()[0].with_unit(),
            shown
        );
    }
    for (words, reason) in
        [("power=0.9", "0.900 is out of range"), ("power=1,000", "could be 1.000 or 1000")]
    {
        assert!(writing(&device, words, false).unwrap_err().to_string().contains(reason));
    }
}

/// The machine gives 500 throughout, in a form that changes now and then.
#[tokio::test(start_paused = true)]
async fn a_value_stays_with_what_it_rests_on_when_its_read_is_split() {
    let kinds = [
        ("exponent_from = 'form'", [(5000, -1), (500, 0)]),
        ("valid_if = { point = 'form', is = 1 }", [(500, 1), (7, 2)]),
    ];
    for (keys, forms) in kinds {
        for (value_at, period) in
            [0, 1].into_iter().flat_map(|at| (4..9).map(move |period| (at, period)))
        {
            let mut device = own_profile(&format!(
                "[[point]]; name = 'power'; address = {value_at}; {keys}; \
                 [[point]]; name = 'form'; address = {}; type = 'i16'",
                1 - value_at
            ));
            let mut requests = 0;
            let plant = acting(&[0, 0], move |machine, _| {
                requests += 1;
                let (value, form) = forms[requests / period % 2];
                machine.words.extend([(value_at, value), (1 - value_at, form)]);
            });
            plant.room().machines[0].max_read = 1;
            let power = device.profile.point("power").unwrap();
            let (mut reader, mut bus, mut shown) =
                (Reader::new(&device.profile, vec![power]), plant.line.bus(), Vec::new());
            for _ in 0..20 {
                shown.extend(
                    reader.read(&mut device, &mut bus, Default::default()).await.unwrap()[0]
                        .value
                        .as_f64(),
                );
            }
            assert!(
                shown.len() > 3 && shown.iter().all(|value| *value == 500.0),
                "{keys}, {period}: {shown:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_inverter_of_either_length_may_lack_its_event_word() {
    for (pad, state, doubts) in [(0, 4, 0), (1, 4, 0), (0, -1, 1)] {
        let plant = Plant::new([Machine::plain(1, &[]).with(|inverter| {
            inverter.words.extend((40000..=40110 + pad).map(|address| (address, 0)));
            inverter.words.extend([
                (40000, 0x5375),
                (40001, 0x6E53),
                (40002, 1),
                (40003, 65 + pad as i16),
            ]);
            let model = [
                (40069, 101),
                (40070, 50),
                (40083, 5000),
                (40084, -1),
                (40107, state),
                (40109, -1),
                (40110, -1),
            ];
            inverter.words.extend(model.map(|(address, word)| (address + pad, word)));
        })]);
        let mut inverter = device("sunspec-inverter", 1);
        let power = inverter.profile.point("power").unwrap();
        let record = inverter.examine(&mut plant.line.bus(), vec![power]).await;
        assert_eq!(record.readings.unwrap()[0].with_unit(), "500.0 W");
        let report = record.faults.unwrap();
        assert_eq!((report.active.len(), report.unread.len().min(1)), (0, doubts));
    }
}
