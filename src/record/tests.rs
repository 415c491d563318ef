use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use proptest::collection::vec;
use proptest::prelude::*;
use rusqlite::Connection;

use super::clock::Tick;
use super::prune::Pruner;
use super::sighting::Sighting;
use super::store::Store;
use super::*;
use crate::device::{Device, Log, Record};
use crate::error::{Error, ErrorKind};
use crate::monitor::Observation;
use crate::profile::{Raw, Snapshot, Value};
use crate::testing::{own_profile, seeded};

/// 2026-03-01 00:00 UTC.
const START: Millis = 1_772_323_200_000;
const SECOND: Millis = 1000;
const HOUR: Millis = 3600 * SECOND;

const PROFILE: &str = "[lists.bits]; 0 = 'door'; 1 = 'heat'; [lists.unit]; 0 = 'c'; 1 = 'f'; \
    [lists.log]; 0 = { label = 'none', fault = false }; 1 = 'stall'; 2 = 'trip'; \
    [units]; t = [{ unit = '°C', when = { unit = 'c' } }, { unit = '°F', when = { unit = 'f' } }]; \
    [[point]]; name = 'alarms'; address = 0; flags = 'bits'; faults = true; \
    [[point]]; name = 'level'; address = 1; type = 'i16'; scale = 0.1; unit_from = 't'; \
    [[point]]; name = 'unit'; address = 2; choices = 'unit'; \
    [[point]]; name = 'pin'; address = 3; secret = true; \
    [history]; address = 9; slots = 3; size = 1; newest = 'first'; \
    [[history.field]]; name = 'fault'; address = 0; choices = 'log'; faults = true";

/// A recorder with a clock of its own, that looks every second.
struct Bench {
    store: Store,
    device: Device,
    at: Tick,
    log: Option<[u8; 3]>,
}

impl Bench {
    fn new() -> Self {
        let connection = Connection::open_in_memory().unwrap();
        file::create_tables(&connection).unwrap();
        let at = Tick { wall: START - SECOND, steady: 0, stalled: 0, just_booted: false };
        Self {
            store: Store::load(connection).unwrap(),
            device: own_profile(PROFILE),
            at,
            log: None,
        }
    }

    fn wait(&mut self, time: Millis) {
        (self.at.wall, self.at.steady) = (self.at.wall + time, self.at.steady + time);
    }

    /// `None` is no reply; an alarm word of -1 is one that was refused.
    fn look(&mut self, words: Option<[i128; 3]>) -> Millis {
        self.wait(SECOND);
        let (profile, mut snapshot) = (Arc::clone(&self.device.profile), Snapshot::default());
        let held = profile.ids().zip(words.into_iter().flatten().chain([4711]));
        held.skip_while(|(_, word)| *word < 0)
            .for_each(|(id, word)| snapshot.set(id, Raw::Int(word)));
        self.device.assume(snapshot);
        let readings: Vec<_> = profile.ids().map(|id| self.device.reading(id)).collect();
        let record = match words {
            Some(_) => Record {
                faults: Some(self.device.faults_among(&readings).into()),
                ..self.device.record(Ok(readings))
            },
            None => self.device.record(Err(Error::new(ErrorKind::Timeout, "no reply"))),
        };
        self.see(record)
    }

    fn see(&mut self, record: Record) -> Millis {
        let log = self.log.map(|codes| {
            Arc::new(Log { next: None, records: codes.map(|code| vec![0, code]).into() })
        });
        let seen = Observation { log, ..Observation::of(record, Duration::from_secs(1)) };
        self.store.see(&Sighting { seen, at: self.at, dropped: 0 });
        self.at.wall
    }

    fn restart(mut self, pause: Millis) -> Self {
        self.store.flush().unwrap();
        self.wait(pause);
        Self { store: Store::load(self.store.connection).unwrap(), ..self }
    }

    fn archive(mut self) -> Archive {
        self.store.flush().unwrap();
        let mut archive = Archive::on(self.store.connection, Path::new("test")).unwrap();
        archive.now = self.at.wall;
        archive
    }
}

/// What it is, when it began and ended, and when it was first and last seen.
type Outline = (String, Option<Millis>, Option<Millis>, Millis, Millis);

fn outlines(archive: &Archive) -> Vec<Outline> {
    let mut all = Vec::new();
    let take = |_: &Source, episode: Episode| {
        let what = episode.fault.unwrap_or(episode.kind.to_string());
        all.push((what, episode.began, episode.ended, episode.first_seen, episode.last_seen));
        Ok(true)
    };
    archive.episodes(true, take).unwrap();
    all.sort();
    all
}

fn steps(archive: &Archive, name: &str) -> Vec<Step> {
    let mut all = Vec::new();
    let take = |step| {
        all.push(step);
        Ok(true)
    };
    archive.steps(&archive.points(&[name.into()]).unwrap()[0], take).unwrap();
    all
}

fn levels(archive: &Archive) -> Vec<f64> {
    steps(archive, "level").iter().filter_map(Step::level).collect()
}

#[derive(Debug, Clone, Copy)]
enum Event {
    Reading(i128, i128),
    Silence,
    Restart,
    Suspension,
}

/// One look: its time, whether it followed the last at once, and the alarm word if there was a reply.
type Look = (Millis, bool, Option<i128>);

/// The runs of looks at which `holds` is true, where looks that cannot tell neither begin nor end one.
fn runs(what: &str, looks: &[Look], holds: impl Fn(&Look) -> Option<bool>) -> Vec<Outline> {
    let telling: Vec<usize> = (0..looks.len()).filter(|&at| holds(&looks[at]).is_some()).collect();
    let witnessed =
        |at: usize| (looks[at].1 && holds(&looks[at - 1]).is_some()).then_some(looks[at].0);
    let groups = telling.chunk_by(|&one, &other| holds(&looks[one]) == holds(&looks[other]));
    let outline = |group: &[usize]| {
        let (first, last) = (group[0], group[group.len() - 1]);
        let ended = telling.iter().find(|&&at| at > last).and_then(|&at| witnessed(at));
        (what.to_owned(), witnessed(first), ended, looks[first].0, looks[last].0)
    };
    groups.filter(|group| holds(&looks[group[0]]) == Some(true)).map(outline).collect()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_readings_outages_and_restarts_give_back_exactly_their_episodes(events in vec(prop_oneof![
        8 => (-1..4i128, 0..3i128).prop_map(|(alarms, level)| Event::Reading(alarms, level)),
        2 => Just(Event::Silence),
        1 => Just(Event::Restart),
        1 => Just(Event::Suspension),
    ], 1..40)) {
        let (mut bench, mut looks, mut follows) = (Bench::new(), Vec::<Look>::new(), false);
        let mut values = Vec::new();
        for event in events {
            match event {
                Event::Restart => (bench, follows) = (bench.restart(5 * SECOND), false),
                Event::Suspension => {
                    bench.wait(9 * SECOND);
                    (bench.at.stalled, follows) = (bench.at.stalled + 9 * SECOND, false);
                }
                Event::Silence => looks.push((bench.look(None), std::mem::replace(&mut follows, true), None)),
                Event::Reading(alarms, level) => {
                    looks.push((bench.look(Some([alarms, level, 0])), std::mem::replace(&mut follows, true), Some(alarms)));
                    values.push((bench.at.wall, level as f64 / 10.0));
                }
            }
        }
        let bit = |bit: i128| move |look: &Look| look.2.filter(|word| *word >= 0).map(|word| word >> bit & 1 == 1);
        let mut expected = [runs("door", &looks, bit(0)), runs("heat", &looks, bit(1)), runs("no_reply", &looks, |look| Some(look.2.is_none())), runs("no_reply", &looks, |look| Some(look.2 == Some(-1)))].concat();
        let gaps = looks.windows(2).filter(|pair| !pair[1].1);
        expected.extend(gaps.map(|pair| ("not_recorded".into(), Some(pair[0].0), Some(pair[1].0), pair[0].0, pair[1].0)));
        expected.sort();
        let mut archive = bench.archive();
        archive.now = looks.last().map_or(0, |look| look.0);
        prop_assert_eq!(outlines(&archive), expected);
        if !values.is_empty() {
            let steps = steps(&archive, "level");
            let held_at = |time| steps.iter().rfind(|step| (step.from..=step.to).contains(&time)).and_then(Step::level);
            prop_assert!(values.iter().all(|(time, level)| held_at(*time) == Some(*level)));
            prop_assert!(looks.iter().filter(|look| look.2.is_none()).all(|look| held_at(look.0).is_none()));
        }
    }
}

#[test]
fn a_clock_that_is_set_back_loses_no_value_and_no_length() {
    let mut bench = Bench::new();
    [[0, 10, 0], [1, 20, 0], [1, 30, 0]].into_iter().for_each(|words| _ = bench.look(Some(words)));
    bench.at.wall -= 3 * SECOND;
    [[1, 40, 0], [0, 50, 0]].into_iter().for_each(|words| _ = bench.look(Some(words)));
    let archive = bench.archive();
    let [(_, Some(began), Some(ended), ..)] = outlines(&archive)[..] else {
        panic!("{:?}", outlines(&archive))
    };
    let mut levels = levels(&archive);
    levels.sort_by(f64::total_cmp);
    assert_eq!((ended - began, levels), (3 * SECOND, vec![1.0, 2.0, 3.0, 4.0, 5.0]));
}

#[test]
fn a_clock_that_is_set_after_a_boot_dates_what_came_before() {
    let mut bench = Bench::new();
    let before_the_cut = bench.look(Some([0, 10, 0]));
    let mut bench = bench.restart(0);
    bench.at.just_booted = true;
    let booted = bench.look(Some([0, 20, 0]));
    bench.look(Some([1, 20, 0]));
    bench.at.wall += 8 * HOUR;
    let ended = bench.look(Some([0, 20, 0]));
    let (archive, booted) = (bench.archive(), booted + 8 * HOUR);
    let door = ("door".into(), Some(ended - SECOND), Some(ended), ended - SECOND, ended - SECOND);
    assert_eq!(
        outlines(&archive),
        [door, ("not_recorded".into(), Some(before_the_cut), Some(booted), before_the_cut, booted)]
    );
    assert_eq!(
        Vec::from_iter(steps(&archive, "level").iter().map(|step| step.from)),
        [before_the_cut, booted]
    );
}

#[test]
fn a_fault_that_spans_a_restart_keeps_its_start_whatever_the_new_clock_says() {
    for (just_booted, behind) in [(true, 4 * HOUR), (true, 5 * HOUR), (false, 30 * HOUR)] {
        let mut bench = Bench::new();
        bench.look(Some([0, 0, 0]));
        let began = bench.look(Some([1, 0, 0]));
        let mut bench = bench.restart(4 * HOUR);
        (bench.at.just_booted, bench.at.wall) = (just_booted, bench.at.wall - behind);
        let [back, ended] = [1, 0].map(|alarms| bench.look(Some([alarms, 0, 0])) + behind);
        bench.at.wall += behind;
        bench.look(Some([0, 0, 0]));
        let archive = bench.archive();
        let gap = ("not_recorded".into(), Some(began), Some(back), began, back);
        assert_eq!(
            outlines(&archive),
            [("door".into(), Some(began), Some(ended), began, back), gap]
        );
    }
}

#[test]
fn a_clock_that_is_years_ahead_at_the_start_ages_nothing() {
    let mut bench = Bench::new();
    [1, 0].into_iter().for_each(|alarms| _ = bench.look(Some([alarms, 0, 0])));
    let mut bench = bench.restart(90_000 * HOUR);
    bench.look(Some([0, 0, 0]));
    bench.store.flush().unwrap();
    Pruner::new(9600 * HOUR).prune(&mut bench.store, bench.at).unwrap();
    assert_eq!(outlines(&bench.archive())[0].0, "door");
}

#[test]
fn a_pointer_that_leaps_over_unchanged_slots_has_logged_nothing() {
    let device = own_profile(PROFILE);
    let history = device.profile.history.as_ref().unwrap();
    let ring = |next: usize| Log {
        next: Some(next),
        records: (1..=6).map(|age| vec![0, [1, 2, 2, 1, 1, 1][(next + 6 - age) % 6]]).collect(),
    };
    let known = known_log::KnownLog::news(history, &ring(1), None).0;
    let news = |next| known_log::KnownLog::news(history, &ring(next), Some(&known)).1.len();
    assert_eq!((news(5), news(2), ring(2).may_be_unwritten(&ring(1))), (0, 1, true));
}

#[test]
fn a_claim_is_taken_again_when_its_lock_has_gone_and_deletes_no_other_file() {
    let folder = tempfile::tempdir().unwrap();
    let (path, lock) = (folder.path().join("plant.db"), folder.path().join("plant.db-lock"));
    let mut claim = claim::Claim::take(&path).unwrap();
    if cfg!(unix) {
        std::fs::remove_file(&lock).unwrap();
    }
    claim.renew().unwrap();
    assert!(claim::Claim::take(&path).is_err() && claim::Claim::may_be_held(&path));
    drop(claim);
    std::fs::write(&lock, "mine").unwrap();
    drop(claim::Claim::take(&path).unwrap());
    assert!(lock.exists() && !claim::Claim::may_be_held(&path));
}

#[test]
fn a_log_record_is_found_once_across_restarts_and_dated_only_if_it_was_seen_to_come() {
    let mut bench = Bench::new();
    let mut times = Vec::new();
    for (log, restart) in [
        ([1, 0, 0], false),
        ([1, 1, 0], false),
        ([1, 1, 0], true),
        ([2, 1, 1], true),
        ([0, 0, 0], false),
    ] {
        bench = if restart { bench.restart(HOUR) } else { bench };
        bench.log = Some(log);
        times.push(bench.look(Some([0, 0, 0])));
    }
    let found =
        outlines(&bench.archive()).into_iter().filter(|outline| outline.0 != "not_recorded");
    let found: Vec<_> = found.map(|(what, began, _, seen, _)| (what, began, seen)).collect();
    assert_eq!(
        found,
        [
            ("stall".into(), None, times[0]),
            ("stall".into(), Some(times[1]), times[1]),
            ("trip".into(), None, times[3])
        ]
    );
}

#[test]
fn undated_log_records_that_two_looks_found_keep_the_time_of_each() {
    let mut bench = Bench::new();
    for log in [[1, 1, 0], [1, 1, 1]] {
        bench = bench.restart(600 * SECOND);
        bench.log = Some(log);
        bench.look(Some([0, 0, 0]));
    }
    let timeline = crate::output::view::timeline::Timeline::of(&bench.archive()).unwrap();
    let found =
        timeline.rows.iter().filter_map(|row| row.extent.split_once(" in the device's own log"));
    let mut counts = Vec::from_iter(found.map(|(count, _)| count));
    counts.sort();
    assert_eq!(counts, ["1", "2"]);
}

#[test]
fn keeping_a_while_drops_the_rest_and_no_clock_that_jumps_ages_anything() {
    let (mut bench, mut pruner) = (Bench::new(), Pruner::new(10 * SECOND));
    for second in 0..60 {
        bench.at.wall += if second == 57 { 9000 * HOUR } else { 0 };
        bench.look(Some([i128::from(second == 3), second / 20, 0]));
        bench.store.flush().unwrap();
        pruner.prune(&mut bench.store, bench.at).unwrap();
    }
    let archive = bench.archive();
    let first = steps(&archive, "level").remove(0);
    assert_eq!(
        (first.from, first.level(), outlines(&archive)),
        (START + 49 * SECOND, Some(0.2), Vec::new())
    );
}

#[test]
fn a_mean_is_weighted_by_time_and_units_stay_apart() {
    let mut bench = Bench::new();
    for words in [[0, 100, 0], [0, 100, 0], [0, 100, 0], [0, 500, 0], [0, 900, 1], [0, 900, 1]] {
        bench.look(Some(words));
    }
    let mut buckets = Buckets::new(Every::Fixed(HOUR), TimeZone::UTC);
    steps(&bench.archive(), "level").iter().for_each(|step| buckets.add(step));
    let figures = buckets.take_until(Millis::MAX).map(|bucket| {
        format!(
            "{} {} {}",
            bucket.min.1,
            bucket.mean(),
            bucket.max.1.with_unit(bucket.unit.as_deref())
        )
    });
    assert_eq!(Vec::from_iter(figures), ["10.0 20 50.0 °C", "90.0 90 90.0 °F"]);
}

#[test]
fn a_day_is_the_local_one_also_where_the_clocks_change() {
    let berlin = Buckets::new(
        Every::Fixed(24 * HOUR),
        TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap(),
    );
    let sunday = START + 28 * 24 * HOUR;
    assert_eq!(berlin.period_at(sunday + 12 * HOUR), [sunday - HOUR, sunday + 22 * HOUR]);
}

#[test]
fn the_views_give_values_and_no_secret_is_anywhere() {
    let mut bench = Bench::new();
    [[0, -185, 0], [1, -185, 0], [1, -185, 0]]
        .into_iter()
        .for_each(|words| _ = bench.look(Some(words)));
    let archive = bench.archive();
    let text =
        |sql: &str| archive.connection.query_row(sql, [], |row| row.get::<_, String>(0)).unwrap();
    assert_eq!(
        text(
            "SELECT group_concat(utc || ' ' || value || unit) FROM readings WHERE point = 'level'"
        ),
        "2026-03-01T00:00:00.000Z -18.5°C"
    );
    assert_eq!(
        text("SELECT readings FROM episodes WHERE fault = 'door'"),
        r#"{"alarms":["door"],"level":-18.5,"unit":"c"}"#
    );
    assert_eq!(
        text("SELECT group_concat(name) FROM (SELECT name FROM point ORDER BY 1)"),
        "alarms,level,unit"
    );
}

#[test]
fn every_kind_of_value_comes_back_as_it_was() {
    let number = |text: &str| Value::Number(text.parse().unwrap());
    let floats = [0.1, -2.5e-300, f64::MAX, 230.0].map(Value::Float);
    let others = [
        number("-18.50"),
        number("18446744073709551.615"),
        Value::Off,
        Value::Switch(true),
        Value::Text("12".into()),
    ];
    let lists = [
        Value::Flags(Vec::new()),
        Value::Flags(vec!["a".into(), "b".into()]),
        Value::Missing("open".into()),
    ];
    for value in floats.into_iter().chain(others).chain(lists) {
        let back = match encoding::encode(&value) {
            (kind, exponent, encoding::Stored::Digits(digits)) => {
                encoding::decode(kind, exponent, digits, None)
            }
            (kind, exponent, encoding::Stored::Label(text)) => {
                encoding::decode(kind, exponent, 1, Some(text))
            }
        };
        assert_eq!((back.to_string(), &back), (value.to_string(), &value));
    }
}

#[test]
fn what_a_full_disk_refuses_is_written_once_there_is_room() {
    let mut bench = Bench::new();
    let limit = |bench: &Bench, pages: i64| {
        bench.store.connection.pragma_update(None, "max_page_count", pages).unwrap()
    };
    limit(&bench, 1);
    (0..2000).for_each(|level| _ = bench.look(Some([i128::from(level == 7), level, 0])));
    assert!(bench.store.flush().is_err());
    limit(&bench, 10_000);
    let archive = bench.archive();
    assert_eq!((levels(&archive).len(), outlines(&archive).len()), (2000, 1));
}

#[test]
fn a_time_without_readings_is_not_recorded_and_a_device_that_was_not_asked_is_not_silent() {
    let mut bench = Bench::new();
    let before = bench.look(Some([0, 10, 0]));
    let held = crate::transport::PortError::Held("port".into(), "`rtuctl sniff`".into());
    bench.wait(20 * SECOND);
    bench.see(bench.device.record(Err(held.into())));
    let after = bench.look(Some([0, 10, 0]));
    let archive = bench.archive();
    assert_eq!(
        outlines(&archive),
        [("not_recorded".into(), Some(before), Some(after), before, after)]
    );
    assert!(steps(&archive, "level").iter().all(|step| step.from == step.to));
}

#[test]
fn the_fault_of_a_silent_device_is_not_said_to_go_on() {
    let mut bench = Bench::new();
    [Some([1, 0, 0]), None].into_iter().for_each(|words| _ = bench.look(words));
    let (archive, mut ongoing) = (bench.archive(), Vec::new());
    let take = |_: &Source, episode: Episode| {
        ongoing.push((episode.kind, archive.is_ongoing(&episode)));
        Ok(true)
    };
    archive.episodes(false, take).unwrap();
    assert_eq!(ongoing, [(EpisodeKind::NoReply, true), (EpisodeKind::Fault, false)]);
}

#[test]
fn a_window_shows_how_much_of_an_earlier_fault_was_not_seen() {
    let mut bench = Bench::new();
    [0, 1].into_iter().for_each(|alarms| _ = bench.look(Some([alarms, 0, 0])));
    let mut bench = bench.restart(HOUR - SECOND);
    let times = [1, 1, 1, 0].map(|alarms| bench.look(Some([alarms, 0, 0])));
    let mut archive = bench.archive();
    archive.window.since = Some(times[2]);
    let timeline = crate::output::view::timeline::Timeline::of(&archive).unwrap();
    let door = timeline.rows.iter().find(|row| row.severity.is_some()).unwrap();
    assert!(door.extent.contains("1h 00m of it not recorded"), "{}", door.extent);
}

#[test]
fn naming_a_code_in_the_profile_logs_no_old_fault_again() {
    let log = Log { next: None, records: [7, 1, 7].map(|code| vec![0, code]).into() };
    let news = |profile: &str, before| {
        known_log::KnownLog::news(
            own_profile(profile).profile.history.as_ref().unwrap(),
            &log,
            before,
        )
    };
    let (known, found) = news(PROFILE, None);
    let named = PROFILE.replace("2 = 'trip'", "2 = 'trip'; 7 = 'overload'");
    assert_eq!((found.len(), news(&named, Some(&known)).1.len()), (3, 0));
}
