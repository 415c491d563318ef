use crate::support::Desk;

/// The files under tests/format-1 are never edited: every release must open them.
#[test]
fn files_of_format_1_open_whole() {
    let desk = Desk::new();
    desk.fetch("tests/format-1");
    desk.run("profiles check tests/format-1/profile.toml").exits(0).says("13 points, 1 action");
    assert_eq!(
        desk.run("poll --site tests/format-1/site.toml --count 1 -f json").exits(0).json().len(),
        4
    );
    for backup in ["ascon-y39", "kiltech"] {
        desk.run(&format!("-p demo diff tests/format-1/{backup}-backup.toml"))
            .exits(0)
            .says("No differences in");
    }
    desk.run("-d ascon-y39 sniff --replay tests/format-1/capture.txt")
        .exits(0)
        .says("probe_1=-17.6 °C");
}

/// Nor are these.
#[test]
fn backups_of_format_2_and_recordings_of_format_1_open_whole() {
    let desk = Desk::new();
    desk.fetch("tests/backup-format-2");
    for (backup, count) in [("ascon-y39", 62), ("kiltech", 5), ("eastron-sdm630", 2)] {
        desk.run(&format!("-p demo diff tests/backup-format-2/{backup}.toml"))
            .exits(0)
            .says(&format!("No differences in {count} settings"));
    }
    desk.fetch("tests/recording-format-1");
    let file = "tests/recording-format-1/plant.db";
    let faults = || {
        let episodes = desk.run(&format!("history {file} -f json")).exits(0).json();
        episodes.iter().filter(|episode| episode["kind"] == "fault").count()
    };
    let first = desk.run(&format!("trend {file} Pr1 -f json")).exits(0).json().remove(0);
    assert!(first["time"] == "2026-12-21T03:13:20.540Z" && first["values"]["probe_1"] == -17.6);
    assert_eq!(faults(), 5);
    desk.run(&format!("-p demo -d ascon-y39 poll Pr1 --count 1 --record {file}")).exits(0);
    assert_eq!(faults(), 6);
}

/// Nor these. They fail if a built-in profile, or the wording of an encoding, changes.
#[test]
fn backups_of_format_3_open_whole() {
    let desk = Desk::new();
    desk.fetch("tests/backup-format-3");
    for (backup, count) in [("ascon-y39", 62), ("kiltech", 5), ("eastron-sdm630", 2)] {
        desk.run(&format!("-p demo diff tests/backup-format-3/{backup}.toml"))
            .exits(0)
            .says(&format!("No differences in {count} settings"));
    }
}

#[test]
fn a_backup_with_holes_replaces_no_fuller_one_and_nothing_is_no_success() {
    let desk = Desk::new();
    let profile = |addresses: &[u8]| {
        let point = |address| {
            format!(
                "[[point]]\nname = 'p{address}'\naddress = {address}\naccess = 'rw'\nsetting = true\n"
            )
        };
        format!("format = 1\nname = 'box'\n{}", addresses.iter().map(point).collect::<String>())
    };
    for (name, addresses) in [("whole", &[0, 1][..]), ("half", &[0]), ("other", &[9])] {
        desk.put(&format!("{name}.toml"), profile(addresses));
    }
    desk.run("-p demo -d ./whole.toml backup b.toml").exits(0);
    let whole = desk.get("b.toml");
    for (device, said) in [("half", "b-partial.toml"), ("other", "address")] {
        let (_simulator, port) = desk.simulate(&format!("-d ./{device}.toml"));
        desk.run(&format!("-p {port} -d ./whole.toml backup b.toml --force")).exits(5).says(said);
        assert_eq!(desk.get("b.toml"), whole);
    }
    desk.put("empty.toml", "format = 3\nprofile = 'box'\n[settings]");
    desk.run("-p demo -d ./whole.toml diff empty.toml").exits(2).says("no setting to compare");
}

#[test]
fn a_second_visit_is_marked_in_every_format_and_shown_in_the_report() {
    let desk = Desk::new();
    let visit = |flags: &str| {
        desk.run(&format!("-p demo -d easystart faults --record boat.db {flags}")).exits(0)
    };
    assert_eq!(visit("-f json").json()[0]["history"][0]["new"], true);
    assert_eq!(visit("-a 7 --last 1 -f json").json()[0]["history"][0]["new"], false);
    visit("-f csv").says("severity,new").says("fault,false");
    visit("").says("Nothing new since");
    desk.run("report r.html --history boat.db").exits(0);
    let page = desk.get("r.html");
    assert_eq!(
        (page.matches("first visit").count(), page.matches("nothing new in its log").count()),
        (1, 3)
    );
}

#[test]
fn a_users_profile_is_found_by_name_in_any_saved_form() {
    let desk = Desk::new();
    let text = "format = 1\r\nname = \"probe\"\r\n[[point]]\r\nname = \"t\"\r\naddress = 0\r\nunit = \"°C\"\r\ndemo = 21\r\n";
    let utf16: Vec<u8> =
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
    let windows_1252: Vec<u8> = text.chars().map(|c| c as u8).collect();
    for bytes in [utf16, windows_1252, format!("\u{feff}{text}").into()] {
        desk.put("profiles/probe.toml", bytes);
        desk.run("-p demo -d probe read").exits(0).says("21 °C");
    }
}

#[test]
fn a_broken_or_huge_profile_is_refused_with_its_place() {
    let desk = Desk::new();
    desk.put("broken.toml", "format = 1\nname = \"x\"\n\n[[point]]\nnmae = \"t\"\n");
    desk.run("profiles check broken.toml")
        .exits(2)
        .says("broken.toml:5:1")
        .says("did you mean `name`");
    desk.put("huge.toml", vec![b'#'; 4 * 1024 * 1024 + 1]);
    desk.run("-p demo -d huge.toml read").exits(2).says("4 MiB");
}

#[test]
fn a_value_keeps_its_own_unit_when_device_and_file_differ_in_theirs() {
    let desk = Desk::new();
    let settings = "temperature_unit = \"fahrenheit_tenths\"\nset_point = -4.0\n";
    desk.put("f.toml", format!("format = 1\nprofile = \"ascon-y39\"\n[settings]\n{settings}"));
    for (line, code, list, key) in [
        ("diff f.toml", 7, "differences", "device_unit"),
        ("restore f.toml --yes", 0, "changes", "old_unit"),
        ("write i.uP=F1 SP=-4", 0, "changes", "old_unit"),
    ] {
        let run =
            |format| desk.run(&format!("-p demo -d ascon-y39 {line} -f {format}")).exits(code);
        let output = run("json").json();
        let mut entries = output[0][list].as_array().unwrap().iter();
        let entry = entries.find(|entry| entry["point"] == "set_point").unwrap();
        assert_eq!([&entry[key], &entry["unit"]], ["°C", "°F"], "{line}");
        run("csv").says(key).says("°C");
        run("table").says("-20.0 °C").says("-4.0 °F");
    }
}

#[test]
fn a_restore_saves_the_old_settings_and_they_undo_it() {
    let desk = Desk::new();
    let (_simulator, port) = desk.simulate("-d ascon-y39 --instant --listen rtu-tcp://:0");
    let run = |line: &str| desk.run(&format!("-p {port} --gap 0s {line}"));
    run("-d ascon-y39 backup a.toml").exits(0);
    run("-d ascon-y39 backup a.toml").exits(2).says("--force");
    desk.put("a.toml", desk.get("a.toml").replace("set_point = \"-20.0 °C\"", "set_point = -22.5"));
    run("-d kiltech restore a.toml --yes").exits(2).says("a backup of ascon-y39");
    run("diff a.toml").exits(7).says("-22.5 °C");
    let old = run("restore a.toml --yes -f json").exits(0).json()[0]["old_settings"]
        .as_str()
        .unwrap()
        .to_owned();
    run("diff a.toml").exits(0);
    run(&format!("restore {old} --yes")).exits(0);
    run("-d ascon-y39 read SP").says("-20.0 °C");
}

#[test]
fn a_restore_with_nothing_to_write_still_commits_and_clears_an_old_marker() {
    let desk = Desk::new();
    desk.run("-p demo --gap 0s -d ascon-y39 backup a.toml").exits(0);
    desk.put("a-address-1.unfinished", "older.toml");
    let restored = desk.run("-p demo --gap 0s restore a.toml --yes -f json").exits(0);
    assert_eq!(restored.says("older.toml").json()[0]["commit"], "acknowledged");
    assert!(!desk.path().join("a-address-1.unfinished").exists());
}

#[test]
fn what_scan_and_sniff_save_is_read_back() {
    let desk = Desk::new();
    desk.run("-p demo scan -b 9600 --parity none --addresses 2,170 --save site.toml").exits(0);
    assert_eq!(desk.run("poll --site site.toml --count 1 -f json").exits(0).json().len(), 2);
    let live = desk.run("sniff --site site.toml --count 4 --save heard.txt -f json").exits(0);
    assert_eq!(
        desk.run("sniff --site site.toml --count 4 --replay heard.txt -f json")
            .exits(0)
            .says("celsius_tenths")
            .stdout,
        live.stdout
    );
}

#[test]
fn a_report_is_one_page_with_a_plot_and_replaces_no_other_file() {
    let desk = Desk::new();
    desk.run("-p demo --gap 0s -d easystart report visit.html").exits(0);
    let page = desk.get("visit.html");
    assert!(
        page.contains("<polyline")
            && page.contains("Time (ms)")
            && page.contains("Power interrupted")
    );
    assert!(!page.contains("<script") && !page.contains("src=") && !page.contains("href="));
    desk.put("backup.toml", "precious");
    desk.run("-p demo -d easystart report backup.toml").exits(2);
    assert_eq!(desk.get("backup.toml"), "precious");
}

#[test]
fn no_command_replaces_a_file_of_another_kind() {
    let desk = Desk::new();
    let savers = [
        "-d kiltech backup {} --force",
        "-d easystart curve --svg {}",
        "-d pump-inverter report {}",
        "scan --addresses 170 --first --save {} --force",
        "sniff --count 1 --save {} --force",
    ];
    let run = |saver: &str, name: &str| desk.run(&format!("-p demo {}", saver.replace("{}", name)));
    desk.put("notes.txt", "precious");
    desk.put("other.toml", "[package]\nname = 'precious'");
    for (index, saver) in savers.iter().enumerate() {
        let name = format!("file-{index}");
        run(saver, &name).exits(0);
        run(saver, &name).exits(0);
        let before = desk.get(&name);
        savers
            .iter()
            .filter(|other| *other != saver)
            .for_each(|other| _ = run(other, &name).exits(2));
        assert_eq!(desk.get(&name), before);
        for name in ["notes.txt", "other.toml"] {
            run(saver, name).exits(2).says("another kind");
        }
    }
}

/// Nor is this, which has one fault that was told, and its event that the program never took.
#[cfg(unix)]
#[test]
fn what_was_told_in_format_1_is_not_told_again() {
    let desk = Desk::new();
    desk.fetch("examples");
    desk.fetch("tests/told-format-1");
    let poll = "--site examples/shop.toml -n fish poll --events --count 1 --notify cat --record tests/told-format-1/plant.db";
    let ran = desk.run(poll).exits(0);
    assert!(
        ran.stdout.is_empty() && ran.stderr.contains(r#""fault":"door_open""#),
        "{}{}",
        ran.stdout,
        ran.stderr
    );
}
