//! A run of episodes in words.

use serde::Serialize;

use super::runs::Run;
use crate::output::view::episodes::{length, local};
use crate::profile::Severity;
use crate::record::{Archive, EpisodeKind, PastVisit};
use crate::text::counted;

#[derive(Serialize)]
pub struct Row {
    pub date: String,
    pub time: String,
    pub device: String,
    pub severity: Option<Severity>,
    pub what: String,
    /// How long, or how often.
    pub extent: String,
    pub readings: String,
}

/// One fault of one device over the whole time.
#[derive(Serialize)]
pub struct Total {
    pub what: String,
    /// Only if it was still active when last seen.
    pub urgent: Option<String>,
    pub hint: Option<String>,
}

fn device_of(archive: &Archive, run: &Run) -> String {
    match run.also.len() + 1 {
        1 => archive
            .source(run.oldest.device)
            .map(|source| archive.title(source))
            .unwrap_or_default(),
        count if count == archive.sources.len() => "all".into(),
        count => format!("{count} devices"),
    }
}

pub fn row(archive: &Archive, run: &Run) -> Row {
    let first = &run.oldest;
    let is_silence = first.kind == EpisodeKind::NoReply && first.point.is_none();
    Row {
        date: local(first.first_seen, "%a %Y-%m-%d"),
        time: local(first.first_seen, "%H:%M:%S"),
        device: device_of(archive, run),
        severity: first.severity,
        what: match run.more_points {
            _ if is_silence => "No reply".into(),
            0 => first.message.clone(),
            more => format!("The faults of {} points were not overheard", more + 1),
        },
        extent: extent(archive, run),
        readings: if is_silence && !first.message.starts_with("no reply") {
            first.message.clone()
        } else {
            first.summary.clone()
        },
    }
}

fn time_of(run: &Run) -> String {
    match run.unseen {
        ..1000 => length(run.total),
        unseen => format!("{} ({} of it not recorded)", length(run.total), length(unseen)),
    }
}

fn extent(archive: &Archive, run: &Run) -> String {
    let (first, last, total) = (&run.oldest, &run.newest, time_of(run));
    let is_live = !last.is_gap() && archive.is_ongoing(last);
    let same_day = local(first.first_seen, "%F") == local(last.until(), "%F");
    let until = local(last.until(), if same_day { "%H:%M" } else { "%a %Y-%m-%d %H:%M" });
    let times = counted(run.count, "time", "times");
    let start = if first.began.is_none() { " (its start was not seen)" } else { "" };
    match (first.kind, run.count) {
        (EpisodeKind::Write, 1) => "acknowledged".into(),
        (EpisodeKind::Write, count) => {
            format!("the first of {count} writes until {until}. The last: {}", last.message)
        }
        (_, count) if first.logged && first.began.is_none() => {
            format!("{count} in the device's own log, time unknown")
        }
        (_, 1) if first.logged => "from the device's own log".into(),
        _ if first.logged => format!("{times} in the device's own log, until {until}"),
        (_, 2..) if is_live => format!("{times}, {total} in all, and still active"),
        (_, 2..) if last.open && first.is_gap() => {
            let stopped =
                local(last.first_seen, if same_day { "%H:%M" } else { "%a %Y-%m-%d %H:%M" });
            format!(
                "recording stopped at {stopped}, after {}",
                counted(run.count - 1, "gap", "gaps")
            )
        }
        (_, 2..) if last.open => {
            format!("{times}, {total} in all, and still active when last read")
        }
        (_, 2..) if last.ended.is_none() => {
            format!("{times}, at least {total} in all; the last end was not seen")
        }
        (_, 2..) => format!("{times} until {until}, {total} in all"),
        _ if first.is_gap() && last.ended.is_none() => "from then on".into(),
        _ if first.is_gap() && first.began.is_none() => format!("until {until}"),
        _ if is_live => format!("for {total}{start}, and still active"),
        _ if last.open && run.total < 1000 => "active when last read".into(),
        _ if last.open => format!("for at least {total}{start}, and until the last reading"),
        _ if last.ended.is_none() => format!("for at least {total}{start}; its end was not seen"),
        _ if first.began.is_none() => format!("for at least {total}{start}"),
        _ => format!("for {total}"),
    }
}

pub fn total_of(archive: &Archive, run: &Run) -> Total {
    let extent = match (run.count, run.newest.logged) {
        (1, true) => "once in the device's own log".into(),
        (count, true) => format!("{count} times in the device's own log"),
        (1, false) if run.newest.began.and(run.newest.ended).is_none() => {
            format!("once, for at least {}", time_of(run))
        }
        (1, false) => format!("once, for {}", time_of(run)),
        (count, false) => format!("{count} times, {} in all", time_of(run)),
    };
    Total {
        what: format!("{}: {}, {extent}", device_of(archive, run), run.newest.message),
        urgent: run.newest.urgent.clone().filter(|_| run.newest.open),
        hint: run.newest.hint.clone(),
    }
}

pub fn visit(archive: &Archive, visit: &PastVisit) -> [String; 3] {
    let source = archive.source(visit.device);
    let found = match visit.new.map(|new| usize::try_from(new).unwrap_or(0)) {
        Some(0) => "nothing new in its log".into(),
        Some(new) => format!("{} in its log", counted(new, "new fault", "new faults")),
        None if source.is_some_and(|source| source.first_seen == visit.time) => {
            "first visit".into()
        }
        None => "it keeps no fault log".into(),
    };
    let device = source.map(|source| archive.title(source)).unwrap_or_default();
    [local(visit.time, "%a %Y-%m-%d %H:%M"), device, found]
}
