//! `status`.

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::resolve::Wants;
use crate::cli::round::Round;
use crate::cli::session::Session;
use crate::device::{Device, Record};
use crate::error::Result;
use crate::listen::Wanted;
use crate::output::Format;
use crate::output::view::records::RecordWriter;
use crate::output::view::{faults, overview, readings};
use crate::profile::PointId;
use crate::site::Job;

pub async fn run(session: &Session) -> Result<Exit> {
    let round = Round::new(session, &Wants::default())?;
    let is_overview = session.format() == Format::Table
        && session.flags.site.is_some()
        && round.jobs().count() > 1;
    let (format, style, several) = (session.format(), console::style(), round.several);
    let profiles = round.devices().map(|device| &*device.profile);
    let columns = profiles.map(|profile| {
        let mut points = profile.with_fault_points(profile.summary());
        points.retain(|&id| !profile[id].summary_extra || profile[id].reports_faults());
        (profile, points)
    });
    let columns: Vec<_> = columns.collect();
    let mut writer = RecordWriter::new(
        format,
        style,
        columns.iter().map(|(profile, points)| (*profile, &points[..])),
    );
    let (mut gap, mut rows) = ("", Vec::new());
    let show = |Job { device, points, .. }: &Job, record: &Record| {
        let table = match format {
            _ if is_overview => {
                rows.push(overview::Row::of(record, points));
                return String::new();
            }
            Format::Table if several && record.readings.is_err() => {
                faults::failure_table(record, style)
            }
            Format::Table => faults::status_table(record, device.profile.summary().len(), style),
            _ => return writer.render(record),
        };
        let hint = readings::unit_hint(device, record, style).unwrap_or_default();
        format!("{}{table}{hint}", std::mem::replace(&mut gap, "\n"))
    };
    // A row shows the points that the site file names, if those are few.
    let shown = |device: &Device, points: &[PointId]| {
        let mut shown = device.profile.summary();
        let named = points.iter().filter(|_| is_overview && points.len() <= overview::MOST_NAMED);
        shown.extend(Vec::from_iter(named.filter(|id| !shown.contains(id))));
        shown
    };
    let read = async |device: &mut Device, bus: &mut _, points: &[_]| {
        device.examine(bus, shown(device, points)).await
    };
    let wanted = |job: &Job| Wanted::with_faults(&job.device, shown(&job.device, &job.points));
    let exit = round.make(session, wanted, read, show).await?;
    console::print(&if is_overview { overview::table(&rows, style) } else { writer.finish()? })?;
    Ok(exit)
}
