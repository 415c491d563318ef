//! A recording's episodes for people: newest first, with what chatters summed up.

mod runs;
mod unseen;
mod words;

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

use self::runs::{Run, arranged};
use self::unseen::Unseen;
use self::words::{Row, Total, row, total_of, visit};
use super::episodes::period;
use crate::error::Result;
use crate::output::{Style, Tone};
use crate::record::{Archive, EpisodeKind, Millis, Source};
use crate::text::{counted, list};

/// A fault that is back within this time continues its run.
const CALM: Millis = 30 * 60_000;
const MOST_ROWS: usize = 200;

#[derive(Serialize)]
pub struct Timeline {
    /// `None` if nothing was recorded in the time that is asked for.
    pub period: Option<String>,
    /// What the whole file covers.
    pub covers: Option<String>,
    pub simulated: bool,
    /// For a time, a device or a fault point was not read.
    pub blind: bool,
    /// About the devices on which no fault could have been seen.
    pub unwatched: Option<String>,
    pub watched_any: bool,
    /// When, which device, and what was new.
    pub visits: Vec<[String; 3]>,
    pub rows: Vec<Row>,
    /// Episodes that are too old to have got a row.
    pub omitted: usize,
    pub totals: Vec<Total>,
}

fn was_never_watched(source: &Source) -> bool {
    source
        .unwatched
        .is_some_and(|[since, until]| since <= source.first_seen && until >= source.last_seen)
}

fn unwatched(archive: &Archive) -> Option<String> {
    let [from, to] = archive.window.bounds();
    let described = |source: &Source| match source.unwatched? {
        _ if was_never_watched(source) => Some(source.name.to_string()),
        [since, until] if until < from || since >= to => None,
        time => Some(format!("{} from {}", source.name, period(time))),
    };
    let names = list(archive.sources.iter().filter_map(described).collect::<BTreeSet<_>>());
    (!names.is_empty()).then(|| {
        format!("No faults were watched for on {names}: the profile marked nothing as a fault.")
    })
}

impl Timeline {
    pub fn of(archive: &Archive) -> Result<Self> {
        let (mut runs, mut totals, mut omitted) = (Vec::<Run>::new(), Vec::<Run>::new(), 0);
        let mut places: HashMap<_, [Option<usize>; 2]> = HashMap::new();
        let (mut unseen, mut blind) = (Unseen::default(), false);
        archive.episodes(false, |source, mut episode| {
            // The file lags, but an end would have been written at once.
            if !episode.is_gap() && archive.is_ongoing(&episode) {
                let until = archive.unwritten().map(|[_, until]| until);
                episode.last_seen = until.unwrap_or(Millis::MIN).max(episode.last_seen);
            }
            let unseen = unseen.within(&episode);
            blind |= episode.is_blind() && !archive.is_outside(&episode);
            let is_undated = episode.logged && episode.began.is_none();
            let key = (episode.device, episode.kind, episode.point.clone(), episode.fault.clone());
            let [run, total] = places.entry(key).or_default();
            match total {
                Some(total) => totals[*total].add_older(&episode, unseen),
                None if episode.kind == EpisodeKind::Fault => {
                    *total = Some(totals.len());
                    totals.push(Run::of(episode.clone(), unseen));
                }
                None => {}
            }
            let continues = |run: &Run| {
                run.oldest.first_seen - episode.until() < CALM
                    && is_undated == (run.oldest.logged && run.oldest.began.is_none())
                    // The log's old records are summed up. A later one has a row, for its readings.
                    && (!is_undated || run.oldest.first_seen <= source.first_seen)
            };
            match run.filter(|&run| continues(&runs[run])) {
                Some(run) => runs[run].add_older(&episode, unseen),
                None if runs.len() == MOST_ROWS => omitted += 1,
                None => {
                    *run = Some(runs.len());
                    runs.push(Run::of(episode, unseen));
                }
            }
            Ok(true)
        })?;
        totals.sort_by_key(|total| total.newest.severity);
        Ok(Self {
            period: archive.extent()?.or(archive.unwritten()).map(period),
            covers: archive
                .sources
                .iter()
                .map(|source| [source.first_seen, source.last_seen])
                .reduce(|one, other| [one[0].min(other[0]), one[1].max(other[1])])
                .map(period),
            simulated: archive.simulated,
            blind,
            watched_any: !archive.sources.iter().all(was_never_watched),
            unwatched: unwatched(archive),
            visits: archive.visits()?.iter().map(|past| visit(archive, past)).collect(),
            rows: arranged(runs).iter().map(|run| row(archive, run)).collect(),
            omitted,
            totals: totals.iter().map(|total| total_of(archive, total)).collect(),
        })
    }

    pub fn table(&self, style: Style) -> String {
        let mut text = match &self.period {
            Some(period) => style.heading(&format!(
                "{} {period}",
                if self.simulated { "Simulated," } else { "Recorded" }
            )),
            None => {
                style.heading("Nothing was recorded in that time.")
                    + &self
                        .covers
                        .as_ref()
                        .map(|covers| {
                            style.paragraph(
                                Tone::Plain,
                                "",
                                &format!("The recording covers {covers}."),
                            )
                        })
                        .unwrap_or_default()
            }
        };
        let width =
            self.rows.iter().map(|row| row.device.chars().count()).max().unwrap_or(0).min(24);
        let mut date = "";
        for row in &self.rows {
            if std::mem::replace(&mut date, &row.date) != row.date {
                text += &format!("\n{}", style.heading(date));
            }
            let lead = format!("  {}  {:width$}  ", row.time, crate::text::printable(&row.device));
            let severity = row.severity.map(|severity| format!("{severity}: ")).unwrap_or_default();
            text += &style.paragraph(
                row.severity.map_or(Tone::Plain, Tone::of),
                &lead,
                &format!("{severity}{}, {}", row.what, row.extent),
            );
            if !row.readings.is_empty() {
                text += &style.paragraph(Tone::Quiet, &" ".repeat(width + 16), &row.readings);
            }
        }
        if self.omitted > 0 {
            let older = counted(self.omitted, "older episode is", "older episodes are");
            text += &format!(
                "\n{}",
                style.paragraph(
                    Tone::Warning,
                    "",
                    &format!(
                        "{older} not listed. --until goes further back, and -f csv gives them all."
                    )
                )
            );
        }
        text.extend(self.visits.first().map(|_| format!("\n{}", style.heading("Visits"))));
        for [when, device, found] in &self.visits {
            text += &style.paragraph(Tone::Plain, "  ", &format!("{when}  {device}: {found}"));
        }
        if let Some(unwatched) = &self.unwatched {
            text += &format!("\n{}", style.paragraph(Tone::Warning, "", unwatched));
        }
        if self.totals.is_empty() && self.period.is_some() && self.watched_any {
            let (tone, but) = if self.blind {
                (Tone::Warning, ", but one could have been missed in the times above")
            } else {
                (Tone::Good, "")
            };
            return format!(
                "{text}\n{}",
                style.paragraph(tone, "", &format!("No fault was seen{but}."))
            );
        }
        text.extend(self.totals.first().map(|_| format!("\n{}", style.heading("What to check"))));
        for total in &self.totals {
            text += &style.paragraph(Tone::Plain, "  ", &total.what);
            text.extend(
                total.urgent.iter().map(|urgent| style.paragraph(Tone::Bad, "    ", urgent)),
            );
            text.extend(total.hint.iter().map(|hint| style.paragraph(Tone::Quiet, "    ", hint)));
        }
        text
    }
}
