use super::view::records::{ChangeFilter, RecordWriter};
use super::view::screen::{Panel, Screen};
use super::view::{readings, report};
use super::*;
use crate::device::{Device, FaultReport, Record};
use crate::error::{Error, ErrorKind};
use crate::profile::{Raw, Snapshot};
use crate::testing::{device, ms};

fn record_of(device: &Device, raws: &[(&str, Raw)]) -> Record {
    let (profile, mut snapshot) = (&device.profile, Snapshot::default());
    let ids: Vec<_> = raws.iter().map(|(name, _)| profile.point(name).unwrap()).collect();
    ids.iter().zip(raws).for_each(|(id, (_, raw))| snapshot.set(*id, raw.clone()));
    profile.measure_points().into_iter().for_each(|id| snapshot.set(id, Raw::Int(2)));
    let readings = ids.iter().map(|&id| profile.reading(id, &snapshot, &device.options)).collect();
    Record { time: "2026-03-01T09:30:00.125Z".parse().unwrap(), ..device.record(Ok(readings)) }
}

fn freezer_device() -> Device {
    let mut device = device("ascon-y39", 3);
    device.name = "freezer".into();
    device
}

fn freezer(probe: i128, high_alarm: i128) -> Record {
    let device = freezer_device();
    let raws = [
        ("Pr1", probe),
        ("Pr2", 10000),
        ("state", 1),
        ("alarms", 0x4100),
        ("Fn", 1),
        ("A.HA", high_alarm),
    ];
    record_of(&device, &raws.map(|(name, raw)| (name, Raw::Int(raw))))
}

fn failed(record: Record) -> Record {
    Record { readings: Err(Error::new(ErrorKind::Timeout, "no reply")), ..record }
}

fn render(format: Format, records: &[Record]) -> String {
    let points: Vec<Vec<_>> = records
        .iter()
        .map(|record| record.readings.iter().flatten().map(|reading| reading.point).collect())
        .collect();
    let sources =
        records.iter().zip(&points).map(|(record, points)| (&*record.profile, &points[..]));
    let mut writer = RecordWriter::new(format, Style::PLAIN, sources);
    records.iter().map(|record| writer.render(record)).collect()
}

#[test]
fn a_record_has_the_promised_json_shape() {
    let expected = concat!(
        r#"{"time":"2026-03-01T09:30:00.125Z","device":"freezer","profile":"ascon-y39","address":3,"#,
        r#""values":{"probe_1":-18.0,"probe_2":null,"state":"control","alarms":["high_temperature","bit_14"],"fan_output":true,"high_alarm":"off"},"#,
        r#""units":{"probe_1":"°C","probe_2":"°C","high_alarm":"°C"},"errors":{"probe_2":"probe open circuit"}}"#,
    );
    assert_eq!(render(Format::Json, &[freezer(-180, -1000)]).trim(), expected);
    assert!(render(Format::Json, &[failed(freezer(0, 0))]).contains(
        r#""values":{},"units":{},"errors":{},"error":{"kind":"timeout","message":"no reply""#
    ));
}

#[test]
fn csv_has_one_header_and_goes_long_for_mixed_profiles() {
    let lead = "2026-03-01T09:30:00.125Z,freezer,ascon-y39,3";
    assert_eq!(
        render(Format::Csv, &[failed(freezer(0, 0)), freezer(-185, -1000)]),
        format!(
            "time,device,profile,address,probe_1,probe_2,state,alarms,fan_output,high_alarm,error\n{lead},,,,,,,no reply\n\
             {lead},-18.5,,control,high_temperature|bit_14,true,off,probe_2: probe open circuit\n"
        )
    );
    let mixed = render(
        Format::Csv,
        &[freezer(-185, 0), record_of(&device("pump-inverter", 170), &[("power", Raw::Int(5))])],
    );
    assert!(
        mixed.starts_with(&format!(
            "time,device,profile,address,point,value,unit,error\n{lead},probe_1,-18.5,°C,\n"
        )),
        "{mixed}"
    );
}

#[test]
fn an_influx_field_keeps_its_type_when_a_setting_is_off() {
    let fields = |high_alarm| render(Format::Influx, &[freezer(40, high_alarm)]);
    assert_eq!(
        fields(-1000),
        "ascon-y39,address=3,device=freezer probe_1=4.0,state=\"control\",alarms=\"high_temperature|bit_14\",fan_output=true,\
         high_alarm.off=true,error=\"probe_2: probe open circuit\" 1772357400125000000\n"
    );
    assert!(fields(80).contains("high_alarm=8.0,high_alarm.off=false"));
}

#[test]
fn hostile_text_stays_text_in_every_format() {
    let mut meter = device("examples/energy-meter.toml", 1);
    meter.name = "=a b,c\\".into();
    let record = record_of(&meter, &[("model", Raw::text("@\"x\"\n\x1b[2J\u{9b}<b>".into()))]);
    let bare = view::records::bare(&crate::profile::Value::Text("a\n\x1b[2J".into()));
    assert!(!bare.contains('\x1b') && bare.lines().count() == 1, "{bare}");
    let metrics = format::prometheus::metrics(std::slice::from_ref(&record));
    assert!(
        metrics.contains("rtuctl_up{device=\"=a b,c\\\\\",") && !metrics.contains('\x1b'),
        "{metrics}"
    );
    for format in
        Format::ALL.iter().filter(|format| !matches!(format, Format::Prometheus | Format::Value))
    {
        let text = render(*format, std::slice::from_ref(&record));
        assert!(
            !text.contains(['\x1b', '\u{9b}'])
                && text.lines().count() == 1 + usize::from(*format == Format::Csv),
            "{text}"
        );
    }
    assert!(
        render(Format::Csv, std::slice::from_ref(&record))
            .contains(r#","'=a b,c\",energy-meter,1,"'@""x"""#)
    );
    assert!(
        render(Format::Influx, std::slice::from_ref(&record))
            .contains(r#"device=\=a\ b\,c/ model="@\"x\"\\n"#)
    );
}

#[test]
fn changes_are_what_differs_and_everything_after_a_failure() {
    let mut filter = ChangeFilter::default();
    let mut news = |record| {
        filter.news(record).map(|record| record.readings.map_or(0, |readings| readings.len()))
    };
    let cycles = [
        freezer(1, 5),
        freezer(1, 5),
        freezer(2, 5),
        failed(freezer(2, 5)),
        failed(freezer(2, 5)),
        freezer(2, 5),
    ];
    assert_eq!(cycles.map(&mut news), [Some(6), None, Some(1), Some(0), None, Some(6)]);
}

#[test]
fn a_chiller_with_everything_wrong_fits_80_columns() {
    let mut chiller = device("kiltech", 1);
    chiller.options.insert("units".into(), "imperial".into());
    let worst = |name: &str| Raw::Int(if name.starts_with("state_") { 12 } else { 0xFFFF });
    let raws: Vec<_> =
        chiller.profile.points.iter().map(|point| (&point.name[..], worst(&point.name))).collect();
    let table = readings::table(&record_of(&chiller, &raws), Style::PLAIN);
    assert!(table.lines().all(|line| line.chars().count() <= 80), "{table}");
    assert!(table.lines().any(|line| line.matches("6553.5").count() == 6), "{table}");
}

#[test]
fn a_report_escapes_what_it_is_given_and_leaves_secrets_out() {
    let ascon = device("ascon-y39", 1);
    let record = record_of(&ascon, &[("SP", Raw::Int(-185)), ("t.PP", Raw::Int(987))]);
    let (readings, faults) = (record.readings.unwrap(), FaultReport::default());
    let (title, note) = (Some("<script>x</script>"), Some("a & \"b\" {{ 7*7 }}"));
    let visit = report::Visit { device: ascon, simulated: false, readings, faults, curve: None };
    let page = report::html(&report::Report {
        failure: None,
        title,
        note,
        time: record.time,
        visit: Some(visit),
        recording: None,
    })
    .unwrap();
    assert!(page.contains("-18.5 °C") && page.contains("a &amp; &quot;b&quot; {{ 7*7 }}"));
    assert!(!page.contains("<script") && !page.contains("987") && !page.contains("t.PP"));
}

fn drawn(screen: &mut Screen, width: u16, height: u16) -> String {
    let mut terminal =
        ratatui::Terminal::new(ratatui::backend::TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| screen.draw(frame)).unwrap();
    terminal.backend().buffer().content.iter().map(|cell| cell.symbol()).collect()
}

#[tokio::test(start_paused = true)]
async fn the_screen_marks_stale_values_and_draws_at_any_size() {
    let (mut record, device) = (freezer(-185, 0), freezer_device());
    record.faults = Some(device.faults_among(record.readings.as_ref().unwrap()).into());
    let mut screen = Screen::new(vec![Panel::new(device, "demo".into(), ms(1000))], false);
    screen.update(record.clone());
    let live = drawn(&mut screen, 80, 24);
    assert!(
        live.contains("-18.5 °C") && live.contains("High temperature") && !live.contains("stale"),
        "{live}"
    );
    tokio::time::sleep(ms(6000)).await;
    let stale = drawn(&mut screen, 80, 24);
    assert!(
        stale.contains("-18.5 °C (stale)") && stale.contains("bit_14 (0x4100) (stale)"),
        "{stale}"
    );
    assert!(drawn(&mut screen, 40, 24).contains("… (stale)"));
    screen.update(record.clone());
    screen.update(failed(record));
    screen.scroll(isize::MAX);
    for (width, height) in [(0, 0), (1, 1), (20, 3), (300, 100)] {
        assert_eq!(drawn(&mut screen, width, height).contains("STALE"), width == 300);
    }
}

#[test]
fn text_stays_text_in_toml_xml_and_a_spreadsheet_that_splits_at_semicolons() {
    let quoted = crate::text::toml_string("a\u{9b}2J\u{7f}");
    assert_eq!(quoted, r#""a\u009B2J\u007F""#);
    let svg =
        format::template::fill("<text>{{ t }}</text>", &serde_json::json!({ "t": "a\u{ffff}" }))
            .unwrap();
    assert!(svg.is_ascii(), "{svg}");
    assert_eq!(
        format::rows::Rows::single([("a", "x;=1+1; @y;z".into())]).body(),
        "x;'=1+1;' @y;z\n"
    );
}
