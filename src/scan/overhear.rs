//! The scan of a line that already has a master: nothing is sent.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::event::Find;
use super::plan::Scope;
use crate::error::Result;
use crate::frame::{LineSettings, Role, Span};
use crate::listen::Source;
use crate::profile::{Profile, Rule, Snapshot};
use crate::sniff::tuning::{Outcome, Search};
use crate::sniff::{Ear, Namer, Rounds, Summary, UnitSummary};
use crate::transport::{PortError, Tap};

/// A little more than the cycle of a master that asks once a second.
const FIRST_LISTEN: Duration = Duration::from_millis(1100);
/// Bytes that make no request at any rate, or in this time, are noise.
const LONGEST_SEARCH: Duration = Duration::from_secs(60);
/// After stray bytes, a line that stays quiet for this long has no master.
const LONGEST_SILENCE: Duration = Duration::from_secs(6);
/// How much of what the master reads a profile must document, to be a guess.
const LEAST_FIT: f64 = 0.7;

/// The port, tuned to the master. `None` if no master is heard.
pub async fn find_master(source: &mut Source, scope: &Scope) -> Result<Option<Tap>> {
    let mut tap = source.open().await?;
    if source.port.name.is_gateway() {
        return Ok(hears_request(source, tap).await?);
    }
    let search = Search {
        layouts: &source.layouts,
        rates: scope
            .profiles
            .iter()
            .flat_map(|profile| profile.line.bauds.iter().copied())
            .collect(),
        parity: None,
        until: Instant::now() + LONGEST_SEARCH,
        longest_silence: [FIRST_LISTEN, LONGEST_SILENCE],
        most_tries: 1,
    };
    match search.run(&mut tap).await? {
        Outcome::Found(settings) => source.settings = settings,
        Outcome::Silence => return Ok(None),
        Outcome::Noise => {
            tracing::warn!(
                "bytes come on the line that make no request at any baud rate, so the scan takes them for noise. If a controller is connected, stop the scan"
            );
            return Ok(None);
        }
    }
    Ok(Some(tap))
}

/// For a converter, whose settings cannot be changed from here.
async fn hears_request(source: &Source, tap: Tap) -> Result<Option<Tap>, PortError> {
    let began = Instant::now();
    let (mut ear, mut conversation) = (Ear::new(tap, began), source.conversation(Namer::default()));
    let mut until = began + FIRST_LISTEN;
    while Instant::now() < until {
        let frames = ear.hear(&mut conversation, Some(until)).await?;
        if frames.iter().any(|frame| frame.order.is_some() && frame.role == Role::Request) {
            return Ok(Some(ear.tap));
        }
        if ear.last_chunk().is_some() {
            until = began + FIRST_LISTEN + LONGEST_SILENCE;
        }
    }
    Ok(None)
}

/// Listens until the master's cycle has come round twice.
pub async fn summarize(source: &Source, tap: Tap, summary: &mut Summary) -> Result<()> {
    let mut rounds = Rounds::default();
    let listening = source.listen(tap, |frame| {
        summary.hear(frame);
        rounds.hear(frame);
        rounds.are_over()
    });
    listening.await.map(drop)
}

/// The devices that have answered.
pub fn finds(summary: &Summary, line: LineSettings, scope: &Scope) -> Vec<Find> {
    let units = summary.units.iter().filter(|(address, _)| scope.covers(**address));
    let finds = units.filter_map(|(&address, unit)| {
        let profile = guess(unit, scope);
        Some(Find {
            address,
            line,
            order: unit.order?,
            profile,
            crowded: false,
            timeout: None,
            is_heard: true,
            identity: None,
        })
    });
    finds.collect()
}

/// The profile that fits clearly best, or the one that the user named if it fits at all.
fn guess(unit: &UnitSummary, scope: &Scope) -> Option<Arc<Profile>> {
    if let Some(wanted) = scope.wanted.as_ref().filter(|wanted| fit(wanted, unit) >= LEAST_FIT) {
        return Some(Arc::clone(wanted));
    }
    let mut fitting = scope
        .profiles
        .iter()
        .chain(&scope.companions)
        .filter(|profile| fit(profile, unit) >= LEAST_FIT);
    fitting.next().filter(|_| fitting.next().is_none()).cloned()
}

/// The share of the answered reads that `profile` documents. It is 0 if the data breaks its rules.
fn fit(profile: &Profile, unit: &UnitSummary) -> f64 {
    let (mut snapshot, mut documented, mut all) = (Snapshot::default(), 0, 0);
    for (&read, data) in &unit.data {
        let points =
            profile.ids_where(|point| point.is_readable() && profile.finds_in(read, point.span));
        profile.absorb(&mut snapshot, &points, read, data);
        let cells = (0..read.count())
            .map(|offset| Span::single(read.table(), read.start() + offset as u16));
        documented +=
            cells.filter(|&cell| points.iter().any(|&id| profile[id].span.contains(cell))).count();
        all += read.count();
    }
    let is_broken = |rule: &Rule| match rule {
        Rule::Holds(id, wanted) => snapshot.get(*id).is_some_and(|raw| {
            !profile.permits(*id, raw, None) || wanted.as_ref().is_some_and(|wanted| wanted != raw)
        }),
        Rule::Refuses(span) => unit.data.keys().any(|read| read.contains(*span)),
    };
    if all == 0 || profile.recognition.iter().any(is_broken) {
        0.0
    } else {
        documented as f64 / all as f64
    }
}
