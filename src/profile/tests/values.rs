use proptest::prelude::*;

use super::*;
use crate::testing::{hex, profile, seeded};

fn single(keys: &str) -> Profile {
    load(&format!("[[point]]\nname = \"x\"\naddress = 0\n{keys}")).unwrap()
}

fn parsed(keys: &str, typed: &str) -> Result<Raw, String> {
    single(keys).points[0]
        .codec
        .parse(typed)
        .map(|typed| typed.raw)
        .map_err(|error| error.to_string())
}

/// The bytes are those of Python's `struct.pack`, rearranged.
#[test]
fn every_type_is_read_and_written_in_all_four_byte_orders() {
    for (data_type, value, orders) in [
        ("f32", "123.456", ["42F6E979", "E97942F6", "F64279E9", "79E9F642"]),
        ("i32", "-123456789", ["F8A432EB", "32EBF8A4", "A4F8EB32", "EB32A4F8"]),
        (
            "u64",
            "18364758544493064720",
            ["FEDCBA9876543210", "32107654BA98FEDC", "DCFE98BA54761032", "1032547698BADCFE"],
        ),
        (
            "f64",
            "-0.1",
            ["BFB999999999999A", "999A99999999BFB9", "B9BF999999999A99", "9A9999999999B9BF"],
        ),
        ("i16", "-2", ["FFFE", "FFFE", "FEFF", "FEFF"]),
    ] {
        for (order, bytes) in ["abcd", "cdab", "badc", "dcba"].into_iter().zip(orders) {
            let profile = single(&format!("type = \"{data_type}\"\norder = \"{order}\""));
            let codec = &profile.points[0].codec;
            assert_eq!(shown(&profile, "x", &hex(bytes)), value, "{data_type} {order}");
            assert_eq!(codec.storage.pack(&codec.parse(value).unwrap().raw, &[]), hex(bytes));
        }
    }
}

#[test]
fn what_is_no_value_is_not_shown_as_one() {
    assert!(
        shown(&single("type = \"f32\""), "x", &hex("7FC00000")).contains("not a finite number")
    );
    assert!(shown_word(&single("kind = \"switch\""), "x", 2).contains("neither on nor off"));
    assert!(shown_word(&single("kind = \"hours_minutes\""), "x", 675).contains("not a valid time"));
    assert_eq!(shown(&single("type = \"string\"\nlength = 3"), "x", b"A\xff \0zz"), "A\\xFF");
}

#[test]
fn a_value_finer_than_the_resolution_is_refused_with_its_neighbours() {
    let tenths = "type = \"i16\"\nscale = 0.1";
    for (typed, raw) in [
        ("5.1", 51),
        ("5,1", 51),
        ("-0.1", -1),
        ("−18,5", -185),
        ("5.10", 51),
        ("+4", 40),
        ("1e1", 100),
    ] {
        assert_eq!(parsed(tenths, typed), Ok(Raw::Int(raw)), "{typed}");
    }
    assert!(parsed(tenths, "-5.15").unwrap_err().contains("-5.2 and -5.1"));
    assert!(parsed("", "5.1").unwrap_err().contains("5 and 6"));
    assert!(parsed("scale = 0.25", "1.3").unwrap_err().contains("1.25 and 1.50"));
    assert!(
        parsed("type = \"f32\"", "16777217").unwrap_err().contains("16777216.0 and 16777218.0")
    );
    for bad in [
        "1,000",
        "3276.8",
        "nan",
        "inf",
        "",
        "1.2.3",
        "1e99",
        "5.000000000000000000000000000000001",
    ] {
        assert!(parsed(tenths, bad).is_err(), "{bad}");
    }
}

#[test]
fn a_time_must_have_one_reading_and_an_off_code_is_no_threshold() {
    let time = "kind = \"minutes_seconds\"\noff = 0";
    assert_eq!(
        ["6:30", "6.30", "6,30", "OFF"].map(|typed| parsed(time, typed).unwrap()),
        [630, 630, 630, 0].map(Raw::Int)
    );
    for bad in ["6.3", "6", "6.75", "-1:00", "6:3x"] {
        assert!(parsed(time, bad).is_err(), "{bad}");
    }
    assert!(
        parsed("type = \"i16\"\nscale = 0.1\noff = -1000", "-100").unwrap_err().contains("`off`")
    );
}

#[test]
fn a_bit_field_keeps_its_neighbours() {
    let storage = single("bits = [4, 7]").points[0].codec.storage;
    assert_eq!(storage.pack(&Raw::Int(0x5), &hex("ABCD")), hex("AB5D"));
}

#[test]
fn points_answer_to_names_aliases_groups_and_globs_in_any_case() {
    let ascon = profile("ascon-y39");
    let names = |pattern| {
        ascon
            .select(&[pattern], false)
            .unwrap()
            .iter()
            .map(|&id| ascon[id].aliases[0].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(names("s.ls"), ["S.LS"]);
    assert_eq!(names("PR?"), ["Pr1", "Pr2", "Pr3"]);
    assert_eq!(names("Protection"), ["P.P1", "P.P2", "P.P3", "P.od"]);
    assert!(ascon.point("prob_1").unwrap_err().help().unwrap().contains("`probe_1`"));
}

#[test]
fn the_example_profile_reads_every_table() {
    let meter = profile("examples/energy-meter.toml");
    let tables: std::collections::BTreeSet<_> =
        meter.points.iter().map(|point| point.span.table().name()).collect();
    assert_eq!(Vec::from_iter(tables), ["coil", "discrete", "holding", "input"]);
}

#[test]
fn rounding_lets_only_the_step_nearest_to_a_limit_past_it() {
    for (scale, raws) in [("0.1", [99, 100, 200, 201]), ("'100/16384'", [1637, 1638, 3277, 3278])] {
        let profile =
            single(&format!("scale = {scale}\ndecimals = 0\naccess = 'rw'\nmin = 10\nmax = 20"));
        let permits = |raw| profile.permits(profile.point("x").unwrap(), &Raw::Int(raw), None);
        assert_eq!(raws.map(permits), [false, true, true, false], "{scale}");
    }
}

#[test]
fn a_live_limit_holds_as_the_device_has_it_and_not_as_it_is_shown() {
    let profile = single(
        "scale = 0.1\naccess = 'rw'\nmax = 'top'\n[[point]]\nname = 'top'\naddress = 9\nscale = 0.1\ndecimals = 0",
    );
    let (x, mut state) = (profile.point("x").unwrap(), Snapshot::default());
    state.set(profile.point("top").unwrap(), Raw::Int(196));
    assert_eq!(
        [196, 197].map(|raw| profile.permits(x, &Raw::Int(raw), Some(&state))),
        [true, false]
    );
    assert!(profile.permitted(x, Some(&state)).ends_with("19.6 (top)"));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_shown_value_parses_back_to_the_same_word(word in any::<i16>(), scale in prop_oneof![Just("0.1"), Just("0.01"), Just("0.25"), Just("10"), Just("-0.5")]) {
        let keys = format!("type = \"i16\"\nscale = {scale}\noffset = -40");
        prop_assert_eq!(parsed(&keys, &shown_word(&single(&keys), "x", word.into())), Ok(Raw::Int(word.into())));
    }
}
