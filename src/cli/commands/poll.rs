//! `poll`.

use std::path::PathBuf;
use std::time::Duration;

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::fleet::Targets;
use crate::cli::polling::print_records;
use crate::cli::session::Session;
use crate::error::{Error, ErrorKind, Result};
use crate::monitor::Subscribers;
use crate::output::view::records::{ChangeFilter, RecordWriter};
use crate::poll::Depth;
use crate::record::{Policy, Recorder, demo};
use crate::site::SiteBus;
use crate::text::duration::{Age, Period};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
    /// Stop after N records of each device
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// After a device's first record, print only the values that changed
    #[arg(long)]
    changes: bool,
    /// Also keep the values and the faults in this file, for `history` and `trend`
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Drop from the recording what is older than this, such as 400d [default: keep everything]
    #[arg(long, value_name = "DURATION", requires = "record")]
    keep: Option<Age>,
    /// How long values may wait for the disk; 5m spares an SD card. Faults never wait [default: 5s]
    #[arg(long, value_name = "DURATION", requires = "record")]
    flush: Option<Period>,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let buses = args.targets.buses(session)?;
    let Some(path) = &args.record else { return poll(&args, buses, Depth::Values, session).await };
    if path.as_os_str() == demo::NAME {
        return Err(Error::invalid(
            "`history demo` plays a simulated night, so it could not read this recording",
        )
        .with_help("choose another name, such as demo.db."));
    }
    session.signals.survive_file_size_limit();
    let flush = args.flush.map_or(Duration::from_secs(5), |flush| flush.0);
    let recorder = Recorder::start(path, Policy { flush, keep: args.keep.map(|keep| keep.0) })?;
    let mut subscribers = Subscribers::default();
    recorder.subscribe(&mut subscribers);
    let polled = poll(&args, buses, Depth::Everything(subscribers), session).await;
    let recorded = recorder.finish().await;
    polled.and_then(|exit| recorded.map(|()| exit))
}

async fn poll(args: &Args, buses: Vec<SiteBus>, depth: Depth, session: &Session) -> Result<Exit> {
    let sources =
        buses.iter().flat_map(|bus| &bus.jobs).map(|job| (&*job.device.profile, &job.points[..]));
    let mut writer = RecordWriter::new(session.format(), console::style(), sources);
    writer.sparse = args.changes;
    let mut filter = args.changes.then(ChangeFilter::default);
    let render = move |record: &mut crate::device::Record, _: &[u8]| match &mut filter {
        Some(filter) => {
            filter.news(record.clone()).map(|news| writer.render(&news)).unwrap_or_default()
        }
        None => writer.render(record),
    };
    let failure = print_records(session, (buses, args.count, depth), render).await?;
    Ok(failure.map_or(Exit::Done, |_| Exit::Failed(ErrorKind::Timeout)))
}
