//! `poll --record`, `history`, `trend` and `report --history`; and faults across a site.

use crate::support::Desk;

const RECORD: &str =
    "-p demo -d ascon-y39 poll Pr1 --interval 0s --count 2 --record night.db -f json";

#[test]
fn a_poll_prints_what_was_named_and_records_the_faults_too() {
    let desk = Desk::new();
    assert_eq!(desk.run(RECORD).exits(0).json()[1]["values"].to_string(), r#"{"probe_1":-17.6}"#);
    desk.run(RECORD).exits(0);
    let episodes = desk.run("history night.db -f json").exits(0).json();
    let kinds: Vec<_> = episodes.iter().map(|episode| episode["kind"].as_str().unwrap()).collect();
    assert_eq!(kinds, ["not_recorded", "not_recorded", "fault"]);
    let door = &episodes[2];
    assert!(
        door["fault"] == "door_open"
            && door["began"].is_null()
            && door["values"]["set_point"] == -20.0
    );
    desk.run("history night.db").exits(0).says("for at least");
    assert_eq!(desk.run("trend night.db Pr1 --every 1d -f json").exits(0).json()[0]["max"], -17.6);
    desk.run("trend night.db Pr9").exits(2).says("no point `Pr9` was recorded");
    desk.run("history night.db --name cellar").exits(2).says("ascon-y39");
}

#[test]
fn a_killed_recorder_leaves_its_fault_and_a_second_one_is_refused_meanwhile() {
    let desk = Desk::new();
    let mut poll = desk.start(&RECORD.replace("--interval 0s --count 2", "--interval 100ms"));
    let mut looks = (0..200).map(|_| (poll.line(), desk.run("history night.db").stdout));
    assert!(looks.any(|(_, history)| history.contains("and still active")));
    desk.run(RECORD).exits(2).says("another rtuctl is recording");
    poll.child.kill().unwrap();
    poll.child.wait().unwrap();
    desk.run("history night.db").exits(0).says("Door open").says("Not recorded");
    desk.run(RECORD).exits(0);
}

#[test]
fn no_other_file_is_touched() {
    let desk = Desk::new();
    rusqlite::Connection::open(desk.path().join("other.db"))
        .unwrap()
        .execute_batch("CREATE TABLE device (id)")
        .unwrap();
    let other = std::fs::read(desk.path().join("other.db")).unwrap();
    for content in [&other[..], b"time,probe_1\n"] {
        desk.put("night.db", content);
        desk.run(RECORD).exits(2).says("not a recording");
        desk.run("history night.db").exits(2).says("not a recording");
        assert_eq!(std::fs::read(desk.path().join("night.db")).unwrap(), content);
    }
    desk.run("history none.db").exits(2).says("--record");
    assert!(!desk.path().join("none.db").exists());
}

#[test]
fn a_report_needs_no_device_for_a_recording_and_no_false_name() {
    let desk = Desk::new();
    desk.run("report night.html --history demo --title <b>").exits(0);
    let page = desk.get("night.html");
    assert!(
        page.contains("Door open")
            && page.contains("<svg")
            && page.contains("&lt;b&gt;")
            && !page.contains("Active faults")
    );
    desk.run("trend demo Pr1 --svg night.html").exits(2).says("HTML page");
    desk.run("report night.pdf --history demo").exits(2).says("Print");
}

#[test]
fn one_silent_device_hides_no_other_and_warnings_can_be_ignored() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d ascon-y39 -a 2 --instant --listen rtu-tcp://:0");
    let flags = format!("-p {port} -d ascon-y39 --timeout 100ms --retries 0");
    let lines = desk.run(&format!("{flags} -a 1,2 faults --check -f json")).exits(7).json();
    assert!(
        lines[0]["error"]["kind"] == "timeout"
            && lines[1]["address"] == 2
            && lines[1]["active"][0]["severity"] == "warning"
    );
    desk.run(&format!("{flags} -a 1,2 faults --check --ignore-warnings"))
        .exits(4)
        .says("Door open");
    desk.run(&format!("{flags} -a 2 faults --check --ignore-warnings"))
        .exits(0)
        .says("keeps no fault history");
    desk.run(&format!("{flags} -a 1,2 status")).exits(4).says("set_point");
}

#[test]
fn a_report_keeps_the_history_of_a_device_that_is_gone() {
    let desk = Desk::new();
    desk.run("-p no-such-port -d ascon-y39 report night.html --history demo").exits(3);
    let page = desk.get("night.html");
    assert!(page.contains("could not be read") && page.contains("Door open"));
}

#[test]
fn the_columns_of_status_stay_where_scripts_have_them() {
    let released = "probe_1,probe_2,probe_3,state,alarms,control_output,defrost_output,fan_output,door_open,set_point,error";
    Desk::new().run("-p demo -d ascon-y39 status -f csv").exits(0).says(released);
}

#[test]
fn history_does_not_call_a_device_sound_whose_faults_it_cannot_see() {
    let desk = Desk::new();
    desk.run("-p demo -d xy-md02 poll --count 1 --record plant.db").exits(0);
    desk.run("report plant.html --history plant.db").exits(0);
    for text in [desk.run("history plant.db").exits(0).stdout, desk.get("plant.html")] {
        assert!(text.contains("No faults were watched for on xy-md02"), "{text}");
        assert!(!text.contains("No fault was seen"));
    }
    let plain = "format = 1\nname = 'own'\n[[point]]\nname = 'trip'\naddress = 0\n";
    for more in ["", "choices = 'trip'\nfaults = true\n[lists.trip]\n1 = 'hot'"] {
        desk.put("own.toml", format!("{plain}{more}"));
        desk.run("-p demo -d ./own.toml poll --count 1 --record own.db").exits(0);
    }
    let text = desk.run("history own.db").exits(0).stdout;
    assert!(text.contains("No faults were watched for on own from "), "{text}");
}

#[test]
fn a_plot_is_not_saved_under_the_name_of_another_format_nor_over_a_backup_with_a_typo() {
    let desk = Desk::new();
    desk.run("trend demo Pr1 --svg night.png").exits(2).says("night.svg");
    desk.put("b.toml", "format = 2\nprofile = 'kiltech'\n[settings\n");
    desk.run("-p demo scan --first --save b.toml --force").exits(2).says("is a backup");
}

fn names_in(desk: &Desk) -> Vec<String> {
    let names = desk.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    let mut names = Vec::from_iter(names.filter_map(|name| name.into_string().ok()));
    names.retain(|name| name.contains(".db"));
    names.sort();
    names
}

#[test]
fn a_recording_at_rest_is_one_plain_file_and_a_reader_leaves_nothing_beside_it() {
    let desk = Desk::new();
    desk.run(RECORD).exits(0);
    // Bytes 18 and 19 of SQLite's header are 1 without a write-ahead log.
    assert_eq!(std::fs::read(desk.path().join("night.db")).unwrap()[18..20], [1, 1]);
    desk.run("history night.db").exits(0).says("Door open");
    assert_eq!(names_in(&desk), ["night.db"]);
}

/// A recorder that has written its first fault.
fn recorder(desk: &Desk) -> crate::support::Running {
    let mut poll =
        desk.start(&RECORD.replace("--interval 0s --count 2", "--interval 100ms --flush 0s"));
    while !desk.run("history night.db").stdout.contains("Door open") {
        poll.line();
    }
    poll
}

#[test]
fn the_files_of_a_dead_machine_are_read_without_being_changed() {
    let desk = Desk::new();
    drop(recorder(&desk));
    std::fs::remove_file(desk.path().join("night.db-shm")).unwrap();
    let before = names_in(&desk);
    desk.run("history night.db").exits(0).says("Door open");
    assert_eq!(names_in(&desk), before);
}

#[cfg(unix)]
#[test]
fn a_move_under_a_reader_harms_neither_file() {
    let desk = Desk::new();
    let mut poll = recorder(&desk);
    let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
    let reader =
        rusqlite::Connection::open_with_flags(desk.path().join("night.db"), flags).unwrap();
    reader.execute_batch("BEGIN; SELECT count(*) FROM device").unwrap();
    std::fs::rename(desk.path().join("night.db"), desk.path().join("old.db")).unwrap();
    while !desk.run("history night.db").stdout.contains("Door open") {
        poll.line();
    }
    drop(reader);
    for file in ["old.db", "night.db"] {
        desk.run(&format!("history {file}")).exits(0).says("Door open");
    }
}

#[test]
fn a_reader_that_stalls_does_not_keep_the_recording_open() {
    let desk = Desk::new();
    desk.run(RECORD).exits(0);
    let file = rusqlite::Connection::open(desk.path().join("night.db")).unwrap();
    let doubled = "INSERT INTO episode SELECT NULL, device, kind, point, fault, message, severity, hint, logged,
        began, ended, first_seen, last_seen, 0, summary, readings, units, urgent FROM episode;";
    file.execute_batch(&doubled.repeat(11)).unwrap();
    let mut history = desk.start("history night.db -f json");
    history.line();
    file.busy_timeout(std::time::Duration::from_secs(60)).unwrap();
    file.execute_batch("BEGIN EXCLUSIVE; COMMIT").unwrap();
    assert_eq!(std::io::BufRead::lines(history.lines.take().unwrap()).count(), 2048);
}

#[test]
fn a_damaged_recording_and_a_closed_output_are_told_of() {
    let desk = Desk::new();
    let mut poll = recorder(&desk);
    poll.lines = None;
    poll.wait().exits(0).says("the recording stops here");
    let whole = std::fs::read(desk.path().join("night.db")).unwrap();
    desk.put("night.db", &whole[..whole.len() / 3]);
    desk.run("history night.db").exits(1).says("mv night.db");
    desk.run(RECORD).exits(1).says("Move it away");
}
