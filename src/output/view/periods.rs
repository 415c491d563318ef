//! The lowest, mean and highest of recorded values in each period.

use serde::Serialize;

use super::episodes::{length, local, utc};
use super::figures::Emit;
use crate::error::Result;
use crate::output::format::json::{self, Json};
use crate::output::format::rows::{Field, Rows};
use crate::output::{Format, Style, Tone};
use crate::profile::Value;
use crate::record::{Archive, Bucket, Buckets, Every, Millis, Point};
use crate::text;

/// Periods of length `every`. Those with no value are left out, which the table says.
pub fn periods(
    archive: &Archive,
    points: &[Point],
    every: Every,
    (format, style): (Format, Style),
    emit: Emit,
) -> Result<()> {
    let mut csv = Rows::new([
        "time",
        "device",
        "address",
        "point",
        "min",
        "mean",
        "max",
        "unit",
        "covered_s",
        "local",
        "gained",
    ]);
    if format == Format::Csv && !emit(&csv.header_line())? {
        return Ok(());
    }
    let pattern =
        if every.roughly() % 60_000 == 0 { "%Y-%m-%d %H:%M" } else { "%Y-%m-%d %H:%M:%S" };
    let mut gap = "";
    for (point, source) in
        points.iter().filter_map(|point| Some((point, archive.source(point.device)?)))
    {
        let mut reached = None;
        let mut render = |bucket: Bucket| {
            let (figures, covered) =
                ([&bucket.min.1, &bucket.mean(), &bucket.max.1], bucket.covered as f64 / 1000.0);
            let (unit, gained) = (bucket.unit.as_deref(), bucket.gained.map(Value::Number));
            let local_start = || local(bucket.start, "%Y-%m-%dT%H:%M:%S%:z");
            if format == Format::Json {
                let [min, mean, max] = figures.map(Json);
                return json::line(&PeriodJson {
                    time: utc(bucket.start),
                    device: &source.name,
                    address: source.address.0,
                    point: &point.name,
                    min,
                    mean,
                    max,
                    unit,
                    covered_s: covered,
                    local: local_start(),
                    gained: gained.as_ref().map(Json),
                });
            }
            if format == Format::Csv {
                let leading = [
                    Field::trusted(utc(bucket.start)),
                    (*source.name).into(),
                    Field::trusted(source.address),
                    (&point.name).into(),
                ];
                csv.push(leading.into_iter().chain(figures.map(Field::from)).chain([
                    Field::maybe(unit),
                    Field::trusted(covered),
                    Field::trusted(local_start()),
                    Field::maybe(gained.as_ref()),
                ]));
                return csv.take_body();
            }
            let start = local(bucket.start, pattern);
            let lead = match reached.replace(bucket.end) {
                None => {
                    let heading =
                        style.heading(&format!("{}: {}", archive.title(source), point.name));
                    let names = format!(
                        "  {:1$}{2:>14}{3:>14}{4:>14}",
                        local(bucket.start, "from (UTC%:z)"),
                        start.len(),
                        "lowest",
                        if point.counter { "gained" } else { "mean" },
                        "highest"
                    );
                    format!(
                        "{}{heading}{}\n",
                        std::mem::replace(&mut gap, "\n"),
                        style.paint(Tone::Quiet, &names)
                    )
                }
                Some(reached) if reached < bucket.start => format!(
                    "  {}  no values for {}\n",
                    local(reached, pattern),
                    length(bucket.start - reached)
                ),
                Some(_) => String::new(),
            };
            let middle = gained.unwrap_or_else(|| bucket.shown_mean());
            let [min, mean, max] = [figures[0], &middle, figures[2]]
                .map(|value| text::printable(&value.with_unit(unit)).into_owned());
            let is_partial = bucket.covered * 100 < (bucket.end - bucket.start) * 99;
            let part = if is_partial {
                format!("  only {}", length(bucket.covered))
            } else {
                String::new()
            };
            format!("{lead}  {start} {min:>13} {mean:>13} {max:>13}{part}\n")
        };
        let mut buckets = Buckets::of(point, every);
        let mut pour = |buckets: &mut Buckets, until| {
            buckets.take_until(until).try_fold(true, |wants_more, bucket| {
                Ok::<_, crate::Error>(wants_more && emit(&render(bucket))?)
            })
        };
        let wants_more = archive.steps(point, |step| {
            // A long step is cut up, so that its periods need not all be held at once.
            let mut piece = step.clone();
            loop {
                piece.to =
                    step.to.min(piece.from.saturating_add(every.roughly().saturating_mul(1000)));
                buckets.add(&piece);
                let wants_more = pour(&mut buckets, piece.from)?;
                if piece.to == step.to || !wants_more {
                    return Ok(wants_more);
                }
                piece.from = piece.to;
            }
        })?;
        if !wants_more || !pour(&mut buckets, Millis::MAX)? {
            break;
        }
    }
    Ok(())
}

#[derive(Serialize)]
struct PeriodJson<'a> {
    time: String,
    device: &'a str,
    address: u8,
    point: &'a str,
    min: Json<'a>,
    mean: Json<'a>,
    max: Json<'a>,
    unit: Option<&'a str>,
    covered_s: f64,
    local: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    gained: Option<Json<'a>>,
}
