//! Backups that lose nothing.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::testing::{paused, seeded};

/// The keys of each kind of point, and how many registers it takes.
const KINDS: &[(&str, usize)] = &[
    ("type = 'u16'; min = 10; max = 20", 1),
    ("type = 'i16'; scale = 0.1; offset = -40; unit = '°C'; off = -1; sentinels = 'codes'", 1),
    ("type = 'u32'; order = 'cdab'; scale = 0.001; unit = 'm3/h'", 2),
    ("type = 'i32'; order = 'dcba'; scale = -2.5; unit = '1/min'", 2),
    ("type = 'u64'", 4),
    ("type = 'i64'; scale = 100", 4),
    ("type = 'f32'; decimals = 2", 2),
    ("type = 'f32'; order = 'badc'; scale = 0.3; offset = 1; unit = 'x10 V'", 2),
    ("type = 'f64'; unit = 'e'", 4),
    ("type = 'f64'; decimals = 1; scale = 1000", 4),
    ("type = 'string'; length = 3", 3),
    ("type = 'string'; length = 2; order = 'badc'; unit = 'code'", 2),
    ("kind = 'switch'", 1),
    ("kind = 'minutes_seconds'; off = 0", 1),
    ("kind = 'hours_minutes'; type = 'i16'", 1),
    ("kind = 'letter_number'", 1),
    ("choices = 'codes'", 1),
    ("flags = 'bits'", 1),
    ("type = 'f16'", 1),
    ("type = 'bcd16'; kind = 'hours_minutes'", 1),
    ("type = 'bcd32'; scale = 0.1", 2),
    ("type = 'sm16'", 1),
    ("type = 'string'; length = 2; chars_per_register = 1", 2),
    ("type = 'i16'; scale = '100/16384'; decimals = 1", 1),
    ("type = 'f32'; scale = '1/3'", 2),
    ("type = 'f32'; choices = 'codes'", 2),
    ("kind = 'switch'; on = 0xFFFF", 1),
    ("write_together = 'pair'", 1),
    ("write_together = 'pair'; type = 'u32'", 2),
];

fn every_kind() -> (Device, usize) {
    let mut text = "[lists.codes]; 0 = { label = 'none', fault = false }; 1 = '2'; 2 = 'off'; 3 = { label = 'none', fault = false }; \
        [lists.bits]; 0 = 'none'; 1 = 'second'; ".to_owned();
    let fields = [
        "bits = [0, 1]; kind = 'switch'",
        "bits = [2, 4]; choices = 'codes'",
        "bits = [5, 15]; type = 'i16'",
    ];
    let (mut address, kinds) = (0, KINDS.iter().copied().chain(fields.map(|keys| (keys, 0))));
    for (index, (keys, size)) in kinds.enumerate() {
        text += &format!(
            "[[point]]; name = 'p{index}'; address = {address}; access = 'rw'; setting = true; {keys}; "
        );
        address += size;
    }
    (own_profile(&text), address + 1)
}

async fn saved(plant: &Plant, device: &Device) -> String {
    device.clone().back_up(&mut plant.line.bus(), "rtuctl").await.unwrap().0
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn a_backup_gives_a_blank_device_the_same_bits(words in vec(prop_oneof![
        3 => any::<u16>(),
        1 => 0..20u16,
        2 => proptest::sample::select(vec![0, 0x8000, 0xFFFF, 0x7F80, 0x7FC0, 0x7FF0, 0x2020, 0x4120, 0x0041, 0x225C, 0x0D0A, 0x15AE, 0x43FD]),
    ], every_kind().1)) {
        paused(async {
            let (mut device, original) = (every_kind().0, Plant::new([Machine::plain(1, &words)]));
            let text = saved(&original, &device).await;
            let differences = device.differences(&mut original.line.bus(), &backup_of(&device, &text).unwrap()).await;
            prop_assert_eq!(differences, Ok(Vec::new()));
            let blank = Plant::new([Machine::plain(1, &vec![0; words.len()])]);
            prop_assert_eq!(restore_to(&blank, &device, &text).await.unwrap().failure, None, "{}", text);
            prop_assert_eq!(blank.machine().words, original.machine().words, "{}", text);
            Ok(())
        })?;
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    /// The profile is edited between the backup and the restore.
    #[test]
    fn a_restore_gives_the_same_bits_or_names_the_point_that_changed(
        words in vec(prop_oneof![any::<u16>(), 0..4u16], 5),
        before in proptest::sample::select(KINDS),
        after in proptest::sample::select(KINDS),
        (moved, relabelled) in (0..2u16, any::<bool>()),
    ) {
        let profile = |keys: &str, address, [one, two]: [u8; 2]| own_profile(&format!(
            "[lists.codes]; {one} = 'low'; {two} = 'high'; [lists.bits]; {one} = 'low'; {two} = 'high'; \
             [[point]]; name = 'edited'; address = {address}; access = 'rw'; setting = true; {keys}"
        ));
        prop_assume!(![before.0, after.0].iter().any(|keys| keys.contains("together")));
        let old = profile(before.0, 0, [0, 1]);
        let new = profile(after.0, moved, if relabelled { [1, 0] } else { [0, 1] });
        paused(async {
            let text = saved(&Plant::new([Machine::plain(1, &words)]), &old).await;
            let (expected, blank) = (Plant::new([Machine::plain(1, &[0; 5])]), Plant::new([Machine::plain(1, &[0; 5])]));
            restore_to(&expected, &old, &text).await.unwrap();
            match restore_to(&blank, &new, &text).await {
                Ok(_) => prop_assert_eq!(blank.machine().words, expected.machine().words, "{}", text),
                Err(error) => {
                    prop_assert!(error.to_string().contains("edited") && blank.machine().writes.is_empty(), "{}", error);
                    prop_assert!(before != after || moved > 0 || relabelled, "{}", error);
                }
            }
            Ok(())
        })?;
    }
}

#[tokio::test(start_paused = true)]
async fn a_profile_may_gain_choices_and_words_but_not_change_a_saved_code() {
    let profile = |list: &str, more: &str| {
        own_profile(&format!(
            "[lists.modes]; {list}; [[point]]; name = 'mode'; address = 0; access = 'rw'; setting = true; choices = 'modes'{more}"
        ))
    };
    let text =
        saved(&Plant::new([Machine::plain(1, &[1])]), &profile("0 = 'cool'; 1 = 'heat'", "")).await;
    backup_of(&profile("0 = 'cool'; 1 = 'heat'; 2 = 'auto'", "; description = 'Mode'"), &text)
        .unwrap();
    let said = backup_of(&profile("1 = 'cool'; 0 = 'heat'", ""), &text).unwrap_err().to_string();
    assert!(said.contains("mode (heat was code 1, and is now 0)"), "{said}");
}

#[tokio::test(start_paused = true)]
async fn a_restore_leaves_the_run_bit_of_a_word_as_the_device_has_it() {
    let mut device = own_profile(
        "[[point]]; name = 'control'; address = 0; access = 'rw'; setting = true; \
         [[point]]; name = 'run'; address = 0; bits = [0]; kind = 'switch'; access = 'rw'",
    );
    let text = saved(&Plant::new([Machine::plain(1, &[0x11])]), &device).await;
    let stopped = Plant::new([Machine::plain(1, &[0x21])]);
    // Someone stops it between the checks and the write.
    stopped.room().after_request = Some(Box::new(|machines, _| {
        machines[0].words.entry(0).and_modify(|word| *word &= !1);
    }));
    assert_eq!(restore_to(&stopped, &device, &text).await.unwrap().failure, None);
    assert_eq!(stopped.machine().writes, [(0, 0x10)]);
    let backup = backup_of(&device, &text).unwrap();
    assert_eq!(device.differences(&mut stopped.line.bus(), &backup).await, Ok(Vec::new()));
}

#[tokio::test(start_paused = true)]
async fn what_has_no_scale_or_is_implausible_is_not_saved_and_a_twin_keeps_its_witness() {
    let profile = |scale| {
        own_profile(&format!(
            "[[point]]; name = 'shown'; address = 0; scale = {scale}; plausible = [0, 800]; \
         [[point]]; name = 'limit'; address = 0; access = 'w'; confirmed_by = 'shown'; setting = true; \
         [[point]]; name = 'level'; address = 1; access = 'rw'; setting = true; exponent_from = 'power'; \
         [[point]]; name = 'power'; address = 2; \
         [[point]]; name = 'band'; address = 3; access = 'rw'; setting = true; plausible = [0, 800]"
        ))
    };
    let text = saved(&Plant::new([Machine::plain(1, &[10, 300, 99, 32766])]), &profile(1)).await;
    assert_eq!(backup_of(&profile(1), &text).unwrap().assignments.len(), 1, "{text}");
    assert!(backup_of(&profile(10), &text).unwrap_err().to_string().contains("limit (was"));
}

#[test]
fn the_one_float_that_rounds_twice_keeps_its_bits() {
    let device = own_profile("[[point]]; name = 'x'; address = 0; type = 'f32'");
    let (storage, bytes) = (device.profile.points[0].codec.storage, [0x15, 0xAE, 0x43, 0xFD]);
    assert_eq!(storage.pack(&storage.unpack(&bytes), &[]), bytes);
}

#[tokio::test(start_paused = true)]
async fn a_trimmed_file_of_either_format_keeps_its_unit() {
    let (plant, mut device) = (ascon(), device("ascon-y39", 1));
    // The device holds -20.0 °C, so the number alone would pass for equal.
    for line in [
        "format = 2\n[settings]\nSP = '-20.0 °F'",
        "format = 1\n[settings]\nSP = -20.0 # SP, °F, Set point 1",
    ] {
        let text = format!("profile = 'ascon-y39'\n{line}");
        let said = restore_to(&plant, &device, &text).await.unwrap_err().to_string();
        assert!(said.contains("°C, not °F"), "{said}");
        let found = device
            .differences(&mut plant.line.bus(), &backup_of(&device, &text).unwrap())
            .await
            .unwrap();
        assert_eq!(
            [found[0].held.with_unit(), found[0].saved.with_unit()],
            ["-20.0 °C", "-20.0 °F"]
        );
    }
    assert_eq!(plant.machine().writes, []);
}

#[tokio::test(start_paused = true)]
async fn an_undocumented_code_blocks_no_other_setting() {
    let device = device("ascon-y39", 1);
    let original = Plant::new([Machine::new(Kind::Ascon, 1)
        .with(|ascon| ascon.words.extend([(0x2816, 4), (0x2803, -250)]))]);
    let first_format =
        "format = 1\nprofile = 'ascon-y39'\n[settings]\nSP = -25.0\n'd.dt' = 'unknown_4'";
    for text in [&saved(&original, &device).await[..], first_format] {
        let plant = ascon();
        let report = restore_to(&plant, &device, text).await.unwrap();
        assert!(report.failure.unwrap().to_string().contains("d.dt"));
        assert_eq!(plant.machine().writes, [(0x2803, -250), (0x500, 1)]);
    }
}

#[test]
fn both_formats_know_their_address() {
    let device = device("ascon-y39", 1);
    for start in [
        "format = 2\naddress = 3",
        "# Settings of ascon-y39 at address 3, read 2026-01-01T00:00:00Z.\nformat = 1",
    ] {
        let backup =
            backup_of(&device, &format!("{start}\nprofile = 'ascon-y39'\n[settings]")).unwrap();
        assert_eq!(backup.address, Some(Address(3)));
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_written_in_a_unit_that_is_unknown_or_has_just_changed() {
    let text = "format = 2\nprofile = 'ascon-y39'\n[settings]\n'i.uP' = 'C1'\nSP = '-24.0 °C'";
    let hidden =
        Plant::new([Machine::new(Kind::Ascon, 1).with(|ascon| ascon.unavailable = vec![0x2806])]);
    let changed = ascon();
    changed.room().after_request = Some(Box::new(|machines, request| {
        if (0x2803..=0x2806)
            .contains(&(u16::from_be_bytes([request[2], request[3]]) + u16::from(request[5]) - 1))
            && request[3] > 2
        {
            machines[0].words.insert(0x2806, 3);
        }
    }));
    for plant in [hidden, changed] {
        assert!(restore_to(&plant, &device("ascon-y39", 1), text).await.unwrap().failure.is_some());
        assert!(plant.machine().writes.iter().all(|write| *write == (0x500, 1)), "only a commit");
    }
}

#[tokio::test(start_paused = true)]
async fn settings_that_others_rest_on_are_restored_first() {
    let device = own_profile(
        "[[point]]; name = 'level'; address = 0; access = 'rw'; setting = true; max = 'limit'; requires = { point = 'enable', is = true }; \
         [[point]]; name = 'limit'; address = 1; access = 'rw'; setting = true; max = 10; \
         [[point]]; name = 'enable'; address = 2; access = 'rw'; setting = true; kind = 'switch'",
    );
    let (text, blank) = (
        saved(&Plant::new([Machine::plain(1, &[15, 20, 1])]), &device).await,
        Plant::new([Machine::plain(1, &[0; 3])]),
    );
    assert_eq!(restore_to(&blank, &device, &text).await.unwrap().failure, None);
    assert_eq!(blank.machine().writes, [(2, 1), (1, 20), (0, 15)]);
}
