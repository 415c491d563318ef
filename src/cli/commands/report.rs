//! `report`.

use std::path::{Path, PathBuf};

use crate::cli::exit::Exit;
use crate::cli::recording::Part;
use crate::cli::resolve::{Destination, Wants};
use crate::cli::session::{Purpose, Session};
use crate::cli::{console, overhear};
use crate::error::{Error, Result};
use crate::listen::Wanted;
use crate::output::view::chart::{Chart, SVG_COLUMNS};
use crate::output::view::report::{self, Recorded, Report, Visit};
use crate::output::view::timeline::Timeline;
use crate::output::view::{backups, limits};
use crate::record::Point;
use crate::text::Kind;
use crate::text::file::{self, Existing};
use crate::transport::{Access, PortName};

/// More would bury the rest of the page.
const MOST_PLOTS_OF_A_DEVICE: usize = 6;

#[derive(clap::Args)]
#[command(mut_group("part", |part| part.requires("history")))]
pub struct Args {
    /// The page to save; an existing one is replaced
    #[arg(value_name = "FILE.html")]
    file: PathBuf,
    /// The heading, such as the customer or the machine
    #[arg(long)]
    title: Option<String>,
    /// A remark under the heading
    #[arg(long)]
    note: Option<String>,
    /// Add the timeline and the trends of a recording; with no -d, no device is needed
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,
    /// A point to plot [default: the main readings that changed]
    #[arg(long, value_name = "POINT", requires = "history")]
    trend: Vec<String>,
    #[command(flatten)]
    part: Part,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    Kind::Page.check_name(&args.file)?;
    let needs_device = args.history.is_none()
        || session.flags.site.is_none() && session.profile_if_named()?.is_some();
    let device =
        needs_device.then(|| session.destination(Purpose::Read, &Wants::default())).transpose()?;
    file::check_writable(&args.file, Kind::Page, Existing::Replace)?;
    let recording =
        args.history.as_ref().map(|path| recording(&args, path, session)).transpose()?;
    let visit = match device {
        Some(device) => Some(visit(device, session).await),
        None => None,
    };
    // The history of a device that has stopped answering is wanted most of all.
    let (visit, failure) = match visit.transpose() {
        Err(error) if recording.is_some() => (None, Some(error)),
        visit => (visit?, None),
    };
    let (title, note) = (args.title.as_deref(), args.note.as_deref());
    let report = Report {
        title,
        note,
        time: jiff::Timestamp::now(),
        visit,
        failure: failure.as_ref().map(Error::to_string),
        recording,
    };
    file::write(&args.file, &report::html(&report)?, Existing::Replace)?;
    if let Some(Visit { device, readings, .. }) = &report.visit {
        device
            .profile
            .unit_hint(readings, &device.options)
            .iter()
            .for_each(|hint| console::note(hint));
    }
    session.show(&backups::saved("the report", &args.file))?;
    Exit::unless(failure.or(report.visit.and_then(|visit| visit.device.failure())))
}

fn recording(args: &Args, path: &Path, session: &Session) -> Result<Recorded> {
    let mut archive = args.part.open(path, session)?;
    if archive.extent()?.is_none() {
        console::warn(&format!("{} has nothing from that time", path.display()));
    }
    let (limits, mut points) = (limits::sections(&mut archive)?, archive.points(&args.trend)?);
    // A device with alarms has the plots of those, and a counter has its table.
    points.retain(|point| {
        !args.trend.is_empty()
            || !point.counter && limits.iter().all(|limit| limit.device_id != point.device)
    });
    let mut charts = Chart::all(&archive, &points, SVG_COLUMNS, Point::words)?;
    if args.trend.is_empty() {
        let varied: Vec<i64> =
            charts.iter().filter(|chart| chart.varies()).map(|chart| chart.device).collect();
        charts.retain(|chart| {
            chart.has_numbers() && (chart.varies() || !varied.contains(&chart.device))
        });
        let mut kept = Vec::new();
        charts.retain(|chart| {
            kept.push(chart.device);
            kept.iter().filter(|device| **device == chart.device).count() <= MOST_PLOTS_OF_A_DEVICE
        });
    }
    Ok(Recorded {
        timeline: Timeline::of(&archive)?,
        limits,
        usage: limits::usage(&archive)?,
        charts,
    })
}

async fn visit(to: Destination, session: &Session) -> Result<Visit> {
    let mut device = to.device.clone();
    let profile = std::sync::Arc::clone(&device.profile);
    let points = profile.ids_where(|point| point.is_readable() && !point.secret);
    if to.way.access == Access::Listen {
        let name = to.way.port(session, Purpose::Read)?;
        let simulated = name == PortName::Demo;
        let source =
            overhear::source_of(session, name, to.way.direction, std::slice::from_ref(&device))?;
        let heard =
            overhear::records(source, vec![(device, Wanted::with_faults(&to.device, points))])
                .await?;
        let (device, record) =
            heard.into_iter().next().ok_or_else(|| Error::invalid("no device is named"))?;
        let readings = record.readings?;
        let mut faults = device.faults_among(&readings);
        faults.unread.extend(
            profile
                .history
                .as_ref()
                .map(|_| ("history".into(), "not read while only listening".into())),
        );
        return Ok(Visit { simulated, device, readings, faults, curve: None });
    }
    let mut link = session.open(Purpose::Read, &to).await?;
    let gathered = link.on(&mut device, "reading everything", async |device, bus| {
        let readings = device.read(bus, &points).await?;
        let mut faults = device.faults_among(&readings);
        faults.history = device.history(bus, usize::MAX, false).await?;
        let curve = match &profile.series {
            Some(series) => Some(device.curve(bus, series).await?),
            None => None,
        };
        Ok::<_, Error>((readings, faults, curve))
    });
    let (readings, faults, curve) = gathered.await?;
    Ok(Visit { simulated: *link.bus.port() == PortName::Demo, device, readings, faults, curve })
}
