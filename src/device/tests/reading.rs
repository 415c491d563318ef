use super::*;

fn described(records: &[HistoryRecord]) -> Vec<String> {
    records
        .iter()
        .map(|record| crate::text::list(record.fields.iter().map(|(_, value, _)| value)))
        .collect()
}

#[tokio::test(start_paused = true)]
async fn the_history_is_newest_first_across_the_end_of_the_ring() {
    for logged in [32, 34] {
        let plant = Plant::new([Machine::new(Kind::EasyStart, 1).with(|starter| {
            (1..=logged).for_each(|number| {
                starter.log_fault(if number == 31 { 0x38 } else { 0x91 }, 50, 300 + number)
            });
        })]);
        let history = device("easystart", 1)
            .history(&mut plant.line.bus(), usize::MAX, false)
            .await
            .unwrap()
            .unwrap();
        let expected: Vec<String> = (logged - 31..=logged)
            .rev()
            .filter(|n| *n != 31)
            .map(|n| format!("high_compressor_current, 50, {}", 300 + n))
            .collect();
        assert_eq!(described(&history), expected);
        assert_eq!(plant.line.requests().len(), 34);
    }
}

#[tokio::test(start_paused = true)]
async fn a_fault_logged_during_the_reading_starts_it_over() {
    let plant = Plant::new([
        Machine::new(Kind::EasyStart, 1).with(|starter| starter.log_fault(0x30, 60, 0))
    ]);
    let mut numbers = 0..;
    plant.room().after_request = Some(Box::new(move |machines, _| {
        if numbers.next() == Some(10) {
            machines[0].log_fault(0x08, 59, 3);
        }
    }));
    let history = device("easystart", 1)
        .history(&mut plant.line.bus(), usize::MAX, false)
        .await
        .unwrap()
        .unwrap();
    assert_eq!(described(&history), ["open_overload_protector, 59, 3", "power_interrupted, 60, 0"]);
}

#[tokio::test(start_paused = true)]
async fn a_pointer_outside_the_ring_gives_no_history() {
    let plant =
        Plant::new([Machine::new(Kind::EasyStart, 1)
            .with(|starter| _ = starter.bytes.insert(0x8004, vec![32]))]);
    assert!(
        device("easystart", 1)
            .history(&mut plant.line.bus(), 5, false)
            .await
            .unwrap_err()
            .to_string()
            .contains("pointer is 32")
    );
}

#[tokio::test(start_paused = true)]
async fn an_unavailable_point_is_the_only_one_missing() {
    let plant = Plant::new([
        Machine::new(Kind::Ascon, 1).with(|ascon| ascon.unavailable = vec![0x2809, 0x201])
    ]);
    let mut device = device("ascon-y39", 1);
    let points = device.profile.select(&[""; 0], true).unwrap();
    let readings = device.read(&mut plant.line.bus(), &points).await.unwrap();
    let missing = readings.iter().filter(|reading| reading.value.problem().is_some());
    assert_eq!(
        missing.map(|reading| &device.profile[reading.point].aliases[0]).collect::<Vec<_>>(),
        ["Pr2", "i.C2"]
    );
    assert_eq!(readings[0].with_unit(), "3.7 °C");
}

#[tokio::test(start_paused = true)]
async fn a_refused_long_read_is_split_and_stays_split() {
    let plant = Plant::new([Machine::new(Kind::Kiltech, 1).with(|chiller| chiller.max_read = 60)]);
    let (mut device, mut bus) = (device("kiltech", 1), plant.line.bus());
    let mut reader = Reader::new(&device.profile, device.profile.ids().collect());
    for requests in [3, 5] {
        assert_eq!(
            reader.read(&mut device, &mut bus, Default::default()).await.unwrap()[4].with_unit(),
            "100 %"
        );
        assert_eq!(plant.line.requests().len(), requests);
    }
}

#[tokio::test(start_paused = true)]
async fn the_unit_is_not_read_every_cycle_but_a_change_is_noticed() {
    let (plant, mut device) = (ascon(), device("ascon-y39", 1));
    let (mut reader, mut bus) =
        (Reader::new(&device.profile, device.profile.matching("Pr1").unwrap()), plant.line.bus());
    for _ in 0..5 {
        assert_eq!(
            reader.read(&mut device, &mut bus, Default::default()).await.unwrap()[0].with_unit(),
            "3.7 °C"
        );
    }
    assert_eq!(plant.line.requests().len(), 6);
    plant.room().machines[0].words.insert(0x2806, 3);
    tokio::time::sleep(ms(30_000)).await;
    assert_eq!(
        reader.read(&mut device, &mut bus, Default::default()).await.unwrap()[0].with_unit(),
        "3.7 °F"
    );
    plant.room().machines[0].words.extend([(0x2806, 2), (0x200, -157)]);
    assert_eq!(
        reader.read(&mut device, &mut bus, Default::default()).await.unwrap()[0].with_unit(),
        "-15.7 °C"
    );
}

#[tokio::test(start_paused = true)]
async fn the_pump_is_read_in_either_crc_order_and_only_the_other_is_mentioned() {
    for high_first in [true, false] {
        let plant = Plant::new([
            Machine::new(Kind::Pump, 0xAA).with(|pump| pump.high_crc_first = high_first)
        ]);
        let mut pump = device("pump-inverter", 0xAA);
        let mut bus = plant.line.bus();
        pump.ping(&mut bus).await.unwrap();
        assert_eq!(pump.take_notice(&bus).is_none(), high_first);
        assert_eq!(pump.take_notice(&bus), None);
    }
}

#[test]
fn a_curve_settles_once_it_stays_near_its_final_level() {
    let curve = |samples: &[i64]| Curve {
        title: String::new(),
        unit: "A".into(),
        interval_ms: 10.into(),
        samples: samples
            .iter()
            .map(|&sample| crate::profile::Value::Number(sample.into()))
            .collect(),
        assumes: None,
        step: 1.0,
    };
    let start = curve(&[0, 30, 50, 50, 20, 12, 11, 10, 9, 10]);
    assert_eq!((start.peak(), start.settled()), (2, Some(6)));
    assert_eq!(curve(&[0; 10]).settled(), None);
}

#[tokio::test(start_paused = true)]
async fn a_refused_register_costs_only_its_own_value() {
    for refused in [0, 50, 98] {
        let plant = Plant::new([
            Machine::new(Kind::Kiltech, 1).with(|chiller| _ = chiller.words.remove(&refused))
        ]);
        let mut chiller = device("kiltech", 1);
        let points: Vec<_> = chiller.profile.ids().collect();
        let readings = chiller.read(&mut plant.line.bus(), &points).await.unwrap();
        let missing = readings.iter().filter(|reading| reading.raw.is_none());
        assert_eq!(
            missing.map(|reading| chiller.profile[reading.point].span.start()).collect::<Vec<_>>(),
            [refused]
        );
        assert_eq!(chiller.failure().unwrap().kind(), ErrorKind::Exception);
    }
    let (stranger, mut chiller) = (Plant::new([Machine::plain(1, &[])]), device("kiltech", 1));
    let points: Vec<_> = chiller.profile.ids().collect();
    assert_eq!(
        chiller.read(&mut stranger.line.bus(), &points).await.unwrap_err().kind(),
        ErrorKind::Exception
    );
    assert!(stranger.line.requests().len() < 40);
}

#[tokio::test(start_paused = true)]
async fn a_device_that_bends_the_standard_is_told_the_key_that_reads_it() {
    use crate::testing::{FakeLine, hex, promptly, sealed};
    for (reply, key) in [
        ("01 03 00 02 23 2C", "count_bytes = 2"),
        ("01 03 04 00 00 23 2C", "register_bytes = 4"),
        ("00 03 02 23 2C", "reply_address = 0"),
    ] {
        let line = FakeLine::new(move |_, _| promptly(sealed(&hex(reply))));
        let read = async |keys: &str| {
            let mut device =
                own_profile(&format!("[protocol]; {keys}; [[point]]; name = 'level'; address = 2"));
            device.read(&mut line.bus(), &[device.profile.point("level").unwrap()]).await
        };
        let help = read("").await.unwrap_err().help().unwrap().to_owned();
        assert!(help.contains(key) && help.contains(reply) && !help.contains("swap"), "{help}");
        assert_eq!(read(key).await.unwrap()[0].with_unit(), "9004");
    }
}
