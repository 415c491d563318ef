//! The size of a recording, and the time that it takes to read a year of one.

use std::io;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use rusqlite::Connection;

use crate::devices::{Device, Kind};
use crate::line::Line;
use crate::measure::{RUNS, peak_resident_mib, show, spread, start, stop, timed};

/// Stretches a recording of one cycle to a year: three values of each device change every minute,
/// and each has 20 faults a day. The rows come in the order of their times, as a recorder's do.
const A_YEAR: &str = "
    CREATE TEMP TABLE changing AS SELECT point, stretch, form FROM sample JOIN point ON id = point WHERE name LIKE 'probe__';
    UPDATE stretch SET origin = origin - 525600 * 60000, first_seen = first_seen - 525600 * 60000;
    UPDATE device SET first_seen = first_seen - 525600 * 60000;
    DELETE FROM episode;
    WITH RECURSIVE minute(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM minute WHERE n < 525600)
    INSERT INTO sample SELECT point, stretch, n * 60000, form, n % 97 - 230 FROM minute CROSS JOIN changing;";
const ITS_FAULTS: &str = r#"
    WITH RECURSIVE alarm(at) AS (SELECT 0 UNION ALL SELECT at + 72 * 60000 FROM alarm WHERE at < 525500 * 60000)
    INSERT INTO episode SELECT NULL, id, 'fault', 'alarms', 'door_open', 'Door open (oP)', 'warning', 'Close the door.', 0,
        first_seen + at, first_seen + at + 180000, first_seen + at, first_seen + at + 120000, 0,
        'probe_1 -16.9 °C, probe_2 -24.4 °C', '{"probe_1":-16.9,"probe_2":-24.4}', '{"probe_1":"°C","probe_2":"°C"}', NULL
    FROM alarm CROSS JOIN device"#;

fn size_of(path: &Path) -> io::Result<u64> {
    path.metadata().map(|file| file.len())
}

fn samples_in(path: &Path) -> io::Result<f64> {
    Connection::open(path)
        .and_then(|file| file.query_row("SELECT count(*) FROM sample", [], |row| row.get(0)))
        .map_err(io::Error::other)
}

pub fn record() -> io::Result<()> {
    let folder = tempfile::tempdir()?;
    let command = |line: &Line, flags: &str, path: &Path| {
        format!(
            "rtuctl -p {} -d kiltech --gap 0s poll temperatures --interval 1ms {flags} -f json --record {}",
            line.port,
            path.display()
        )
    };
    for (name, kind) in [("steady", Kind::Kiltech), ("restless", Kind::Restless)] {
        let (line, mut figures) = (Line::new(vec![Device::new(kind, 1)], false)?, Vec::new());
        for cycles in [2000, 20_000] {
            let path = folder.path().join(format!("{name}-{cycles}.db"));
            timed(&command(&line, &format!("--count {cycles}"), &path))?;
            figures.push((size_of(&path)? as f64, samples_in(&path)?));
        }
        let (bytes, values) = (figures[1].0 - figures[0].0, figures[1].1 - figures[0].1);
        show(
            &format!("18,000 more cycles, {name}"),
            Ok(format!("{bytes} more bytes for {values} changed values")),
        );
    }
    let (line, path) =
        (Line::new(vec![Device::new(Kind::Restless, 1)], false)?, folder.path().join("kept.db"));
    let poll = start(&command(&line, "--keep 10s", &path), Stdio::null())?;
    for seconds in [30, 60, 90] {
        std::thread::sleep(Duration::from_secs(30));
        show(
            &format!("--keep 10s, after {seconds} s"),
            Ok(format!(
                "{} KiB on disk, {:.1} MiB in memory",
                size_of(&path)? / 1024,
                peak_resident_mib(&poll)?
            )),
        );
    }
    stop(poll)
}

/// Its seconds, and its peak memory when it was last looked at, which is every millisecond.
fn watched(command: &str) -> io::Result<(f64, f64)> {
    let (started, mut child, mut peak) = (Instant::now(), start(command, Stdio::null())?, 0f64);
    loop {
        peak = peak.max(peak_resident_mib(&child)?);
        match child.try_wait()? {
            Some(status) if status.success() => return Ok((started.elapsed().as_secs_f64(), peak)),
            Some(status) => return Err(io::Error::other(format!("{command}: {status}"))),
            None => std::thread::sleep(Duration::from_millis(1)),
        }
    }
}

/// What the kernel has been given to write to the disk.
fn bytes_written(poll: &Child) -> io::Result<f64> {
    let figures = std::fs::read_to_string(format!("/proc/{}/io", poll.id()))?;
    let written = figures.lines().find_map(|line| line.strip_prefix("write_bytes: ")?.parse().ok());
    written.ok_or(io::ErrorKind::InvalidData.into())
}

/// Three polls of ten devices side by side, for ten minutes.
pub fn card() -> io::Result<()> {
    // The system's temporary folder may be in memory, where nothing counts as written.
    let (folder, mut polls) = (tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?, Vec::new());
    for (name, kind, flush) in [
        ("steady", Kind::Kiltech, "5s"),
        ("busy", Kind::Restless, "5s"),
        ("busy", Kind::Restless, "5m"),
    ] {
        let line = Line::new((1..=10).map(|address| Device::new(kind, address)).collect(), false)?;
        let path = folder.path().join(format!("{name}-{flush}.db"));
        let command = format!(
            "rtuctl -p {} -d kiltech -a 1-10 poll temperatures --flush {flush} --record {}",
            line.port,
            path.display()
        );
        polls.push((
            format!("10 devices, {name}, --flush {flush}"),
            start(&command, Stdio::null())?,
            path,
            line,
        ));
    }
    std::thread::sleep(Duration::from_secs(30));
    let before =
        polls.iter().map(|(_, poll, ..)| bytes_written(poll)).collect::<io::Result<Vec<_>>>()?;
    std::thread::sleep(Duration::from_secs(600));
    for ((name, poll, path, _line), before) in polls.into_iter().zip(before) {
        let megabytes = (bytes_written(&poll)? - before) * 6.0 / 1e6;
        stop(poll)?;
        show(
            &name,
            Ok(format!("{megabytes:.1} MB an hour written, {} values in all", samples_in(&path)?)),
        );
    }
    Ok(())
}

pub fn year() -> io::Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("year.db");
    let device =
        |n| format!("[[bus.device]]\nname = 'freezer-{n}'\nprofile = 'ascon-y39'\naddress = {n}\n");
    let alarm = "[[alarm]]\nname = 'warm'\npoint = 'Pr1'\nabove = -14\nfor = '3m'\nunless = { point = 'state', is = 'defrost' }";
    let site = folder.path().join("site.toml");
    std::fs::write(
        &site,
        format!("[[bus]]\nport = 'demo'\n{}{alarm}", String::from_iter((1..=10).map(device))),
    )?;
    timed(&format!(
        "rtuctl --site {} poll Pr1 Pr2 Pr3 --count 1 --record {}",
        site.display(),
        path.display()
    ))?;
    let run = |sql| {
        Connection::open(&path)
            .and_then(|file| {
                file.execute_batch(&format!(
                    "PRAGMA journal_mode = OFF; {sql}; PRAGMA journal_mode = WAL"
                ))
            })
            .map_err(io::Error::other)
    };
    run(A_YEAR)?;
    let (bytes, values) = (size_of(&path)? as f64, samples_in(&path)?);
    show(
        "10 devices, each minute",
        Ok(format!("{values} values in {:.0} MB, {:.1} bytes each", bytes / 1e6, bytes / values)),
    );
    run(ITS_FAULTS)?;
    for (command, flags) in [
        ("history", ""),
        ("history", "--since 1d"),
        ("trend", "Pr1 --since 1d"),
        ("trend", "Pr1 -a 1 --every 1d"),
        (
            &format!("report {} --history", folder.path().join("month.html").display()),
            "--since 31d",
        ),
    ] {
        let runs: io::Result<Vec<_>> = (0..RUNS)
            .map(|_| watched(&format!("rtuctl {command} {} {flags}", path.display())))
            .collect();
        let figures = |runs: Vec<(f64, f64)>| {
            let peak = runs.iter().map(|run| run.1).fold(0.0, f64::max);
            format!("{} s, {peak:.1} MiB", spread(runs.iter().map(|run| run.0).collect(), 3))
        };
        show(
            &format!("{} {flags}", command.split(' ').next().unwrap_or_default()),
            runs.map(figures),
        );
    }
    Ok(())
}
