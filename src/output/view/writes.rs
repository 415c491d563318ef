//! What was written, what was not, and what is unknown.

use serde_json::json;

use super::readings::in_full;
use super::route::Subject;
use crate::device::change::{Intent, Outcome, Report, Set, Step};
use crate::output::format::json::{self, Json};
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::profile::{Point, Reading};
use crate::text::hex;

/// The outcome's name for scripts, its tone, and its words.
pub(super) fn verdict(outcome: Outcome) -> (&'static str, Tone, &'static str) {
    match outcome {
        Outcome::Planned => ("planned", Tone::Quiet, "to be written"),
        Outcome::NotWritten => ("not_written", Tone::Warning, "not written"),
        Outcome::Confirmed => ("confirmed", Tone::Good, "confirmed"),
        Outcome::Acknowledged => ("acknowledged", Tone::Good, "acknowledged"),
        Outcome::Differs => ("differs", Tone::Bad, "device holds something else"),
        Outcome::Unknown => ("unknown", Tone::Bad, "unknown: sent, unconfirmed"),
    }
}

/// Adds what every command that writes has: the device, and a dry run's frames or the failure.
pub(super) fn conclude<'a>(
    subject: Subject<'a>,
    report: &Report,
    style: Style,
    body: Document<'a>,
) -> Document<'a> {
    let mut document =
        subject.head(body, style).with_key("dry_run", json!(report.frames.is_some()));
    if let Some(frames) = &report.frames {
        let frames: Vec<String> = frames.iter().map(|frame| hex::spaced(frame)).collect();
        document = document.with_key("frames", json!(frames)).map_table(move |mut table| {
            table += if frames.is_empty() {
                "Dry run: there is nothing to send.\n"
            } else {
                "Dry run: nothing was written. It would send:\n"
            };
            table.extend(frames.iter().map(|frame| format!("  {frame}\n")));
            table
        });
    }
    let unlock = report.unlock.map(|outcome| ("unlock", json!(verdict(outcome).0)));
    let error = report.failure.as_ref().map(|failure| ("error", json::error(failure)));
    unlock
        .into_iter()
        .chain(error)
        .fold(document, |document, (key, value)| document.with_key(key, value))
}

pub(super) fn frame_field(frame: Option<&Vec<u8>>) -> Field {
    Field::maybe(frame.map(|frame| Field::trusted(hex::spaced(frame))))
}

pub(super) fn value(reading: Option<&Reading>) -> serde_json::Value {
    json!(reading.map(|reading| Json(&reading.value)))
}

pub(super) fn cell(reading: Option<&Reading>) -> Field {
    Field::maybe(reading.map(|reading| &reading.value))
}

pub(super) fn unit(reading: Option<&Reading>) -> Option<&str> {
    reading?.unit.as_deref()
}

/// Two values of a point, each with its raw content where that is all that differs.
pub(super) fn told_apart(point: &Point, old: Option<&Reading>, new: &Reading) -> [String; 2] {
    let shown = [old.map_or("-".into(), |old| in_full(point, old)), in_full(point, new)];
    match (old.and_then(|old| old.raw.as_ref()), &new.raw) {
        (Some(old), Some(new)) if shown[0] == shown[1] && !old.is_identical(new) => {
            [old, new].map(|raw| format!("{} (raw {})", shown[0], point.codec.spell_raw(raw)))
        }
        _ => shown,
    }
}

/// Each setting that was to be written, with what the device holds if that is something else.
fn settings<'a>(
    subject: Subject<'a>,
    report: &'a Report,
) -> impl Iterator<Item = (&'a Step, &'a Set, &'a Point, Option<&'a Reading>)> {
    report.steps.iter().filter_map(move |step| {
        let (set, holds) = (step.intent.as_set()?, step.held.as_ref());
        Some((
            step,
            set,
            &subject.device.profile[set.point],
            holds.filter(|_| step.outcome == Outcome::Differs),
        ))
    })
}

fn changes_table(subject: Subject, report: &Report, style: Style) -> String {
    match (report.is_empty(), &report.failure) {
        (false, None)
            if report.steps.is_empty() && report.commit == Some(Outcome::Acknowledged) =>
        {
            return "Nothing to write: the device already holds these values. The commit write was sent, and acknowledged.\n".into();
        }
        (false, _) => {}
        (true, None) if !report.warnings.is_empty() => return "Nothing to write.\n".into(),
        (true, None) => return "Nothing to write: the device already holds these values.\n".into(),
        (true, Some(_)) => return "Nothing was written.\n".into(),
    }
    let fixed = |name: &str, outcome: Option<Outcome>| {
        let ((_, tone, words), blank) = (verdict(outcome?), || (Tone::Plain, String::new()));
        Some([(Tone::Quiet, format!("({name} write)")), blank(), blank(), (tone, words.into())])
    };
    let rows = settings(subject, report).map(|(step, set, point, holds)| {
        let (_, tone, words) = verdict(step.outcome);
        let words = holds.map_or(words.into(), |held| format!("device holds {}", held.with_unit()));
        let [before, after] = told_apart(point, set.old.as_ref(), &set.new);
        [(Tone::Plain, point.title()), (Tone::Plain, before), (Tone::Heading, after), (tone, words)]
    });
    let mut table = Table::with_header(["point", "old", "new", "result"]);
    let rows = fixed("unlock", report.unlock)
        .into_iter()
        .chain(rows)
        .chain(fixed("commit", report.commit));
    rows.for_each(|row| table.push(row));
    table.render(style)
}

fn changes_csv(subject: Subject, report: &Report) -> Rows {
    let frames = report.frames.as_deref().unwrap_or_default();
    let fixed = |name: &str, outcome: Option<Outcome>, frame| {
        let (outcome, blank) = (verdict(outcome?).0, Field::default);
        Some(vec![name.into(), blank(), blank(), blank(), outcome.into(), frame_field(frame)])
    };
    let rows = settings(subject, report).map(|(step, set, point, _)| {
        let (old, new) = (set.old.as_ref(), Some(&set.new));
        vec![
            (&point.name).into(),
            cell(old),
            cell(new),
            Field::maybe(unit(new)),
            verdict(step.outcome).0.into(),
            frame_field(step.frame.as_ref()),
            Field::maybe(unit(old)),
        ]
    });
    let (unlock, commit) = (
        fixed("(unlock)", report.unlock, frames.first()),
        fixed("(commit)", report.commit, frames.last()),
    );
    let mut csv = Rows::new(["point", "old", "new", "unit", "outcome", "frame", "old_unit"]);
    unlock.into_iter().chain(rows).chain(commit).for_each(|row| csv.push(row));
    csv
}

/// The result of `write`, `restore` or `set-comms`.
pub fn changes<'a>(subject: Subject<'a>, report: &'a Report, style: Style) -> Document<'a> {
    let object = move || {
        let changes = settings(subject, report).map(|(step, set, point, holds)| {
            let (old, new, outcome) = (set.old.as_ref(), Some(&set.new), verdict(step.outcome).0);
            let mut object = json!({ "point": point.name, "old": value(old), "new": value(new), "unit": unit(new), "old_unit": unit(old), "outcome": outcome });
            holds.into_iter().for_each(|held| object["holds"] = value(Some(held)));
            object
        });
        json!({ "changes": Vec::from_iter(changes), "commit": report.commit.map(|outcome| verdict(outcome).0) })
    };
    let table = move || changes_table(subject, report, style);
    conclude(
        subject,
        report,
        style,
        Document::new(table, object, move || changes_csv(subject, report)),
    )
}

/// The result of `run`.
pub fn action<'a>(subject: Subject<'a>, report: &'a Report, style: Style) -> Document<'a> {
    let Some(step @ Step { intent: Intent::Act { action, before }, .. }) = report.steps.first()
    else {
        return changes(subject, report, style);
    };
    let (outcome, tone, words) = verdict(step.outcome);
    let (before, after) = (before.as_ref(), step.held.as_ref());
    let witness = before.map(|before| &subject.device.profile[before.point]);
    let table = move || {
        let table = style.paragraph(tone, "", &format!("{}: {words}", action.name));
        let (Some(point), Some(before)) = (witness, before) else { return table };
        let now = match after {
            None => String::new(),
            Some(after) if after == before => ", and still is".into(),
            Some(after) => format!(", and is now {}", in_full(point, after)),
        };
        let effect = format!("{} was {}{now}", point.name, in_full(point, before));
        table + &style.paragraph(Tone::Plain, "  ", &effect)
    };
    let witness = witness.map(|point| &point.name);
    let object = move || json!({ "action": action.name, "outcome": outcome, "point": witness, "old": value(before), "new": value(after) });
    let csv = move || {
        Rows::single([
            ("action", (&action.name).into()),
            ("point", Field::maybe(witness)),
            ("old", cell(before)),
            ("new", cell(after)),
            ("outcome", outcome.into()),
            ("frame", frame_field(step.frame.as_ref())),
        ])
    };
    conclude(subject, report, style, Document::new(table, object, csv))
}
