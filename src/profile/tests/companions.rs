//! The meters and sensors, against replies that their owners have published. Each device's page
//! names the sources.

use super::*;
use crate::frame::{Span, Table};
use crate::testing::{hex, profile};

/// What `names` show once each block of data has been read.
fn read(name: &str, table: Table, blocks: &[(u16, &str)], names: &str) -> String {
    let (profile, mut snapshot) = (profile(name), Snapshot::default());
    for (start, data) in blocks {
        let span = Span::new(table, *start, hex(data).len() / 2).unwrap();
        profile.absorb(
            &mut snapshot,
            &profile.ids_where(|point| span.contains(point.span)),
            span,
            &hex(data),
        );
    }
    let shown = |name| {
        profile.reading(profile.point(name).unwrap(), &snapshot, &Options::new()).with_unit()
    };
    crate::text::list(names.split(' ').map(shown))
}

#[test]
fn the_meters_and_the_sensor_decode_published_replies() {
    let sdm120 = read(
        "eastron-sdm120",
        Table::Input,
        &[(0, "43620000"), (0x46, "42480000")],
        "voltage frequency",
    );
    assert_eq!(sdm120, "226.0 V, 50.00 Hz");
    assert_eq!(read("eastron-sdm630", Table::Input, &[(0, "43663334")], "voltage_1"), "230.2 V");
    assert_eq!(
        read("xy-md02", Table::Input, &[(1, "FF33 0222")], "temperature humidity"),
        "-20.5 °C, 54.6 %"
    );
    let reply = "08D1 006C 0000 00F4 0000 0026 0000 01F4 0064 0000";
    let pzem = read(
        "pzem-016",
        Table::Input,
        &[(0, reply)],
        "voltage current power energy frequency power_factor power_alarm",
    );
    assert_eq!(pzem, "225.7 V, 0.108 A, 24.4 W, 0.038 kWh, 50.0 Hz, 1.00, off");
}

#[test]
fn the_three_phase_meter_s_readings_take_four_requests_of_at_most_80_registers() {
    let meter = profile("eastron-sdm630");
    let plan = meter.plan(&meter.ids_where(Point::is_live));
    assert!(
        plan.len() == 4
            && plan.iter().all(|block| block.span.count() <= 80 && block.span.count() % 2 == 0)
    );
}

#[test]
fn an_inverter_with_another_layout_shows_no_values() {
    let power = |header, model| {
        read(
            "sunspec-inverter",
            Table::Holding,
            &[(40000, header), (40069, model), (40083, "53A5 FFFF")],
            "power",
        )
    };
    assert_eq!(power("5375 6E53 0001 0041", "0065 0032"), "2141.3 W");
    for (header, model) in [
        ("5375 6E53 0001 0043", "0065 0032"),
        ("5375 6E53 0001 0041", "0071 003C"),
        ("0000 0000 0001 0041", "0065 0032"),
    ] {
        assert!(power(header, model).starts_with("not valid while"), "{}", power(header, model));
    }
}

#[test]
fn every_built_in_profile_passes_the_check() {
    for file in
        std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("profiles").read_dir().unwrap()
    {
        Profile::check(&Source::read(&file.unwrap().path()).unwrap()).unwrap();
    }
}

#[test]
fn the_check_refuses_what_loads_and_could_only_fail() {
    for keys in [
        "access = 'rw'\nmin = 70000",
        "access = 'w'\nsummary = true",
        "access = 'rw'\nusual_step = 0",
    ] {
        let source = Source::new(
            "",
            format!("format = 1\nname = 't'\n[[point]]\nname = 'p'\naddress = 0\n{keys}"),
        );
        assert!(Profile::load(&source).is_ok() && Profile::check(&source).is_err(), "{keys}");
    }
}

#[test]
fn a_point_answers_to_its_number_in_the_manual_and_to_no_other() {
    for (device, typed, name) in [
        ("kiltech", "40011", Some("leaving_chilled_water")),
        ("kiltech", "11", None),
        ("ascon-y39", "0x2803", Some("set_point")),
        ("ascon-y39", "515", None),
        ("pump-inverter", "2004", Some("power")),
        ("easystart", "0x80C0", None),
    ] {
        let profile = profile(device);
        assert_eq!(profile.point_or_number(typed).ok().map(|id| &profile[id].name[..]), name);
    }
}
