//! `raw read`, once or as a poll.

use super::place::Place;
use crate::bus::Patience;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::fleet::WithoutPort;
use crate::cli::polling::print_records;
use crate::cli::resolve::{Destination, Group};
use crate::cli::session::{Purpose, Session};
use crate::device::{RawData, RawRead};
use crate::error::{Error, Result};
use crate::output::view::registers::RegisterWriter;
use crate::poll::Depth;
use crate::text::duration::Period;
use crate::transport::Access;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    place: Place,
    /// How many values, each of one or more registers; for a string, its registers
    #[arg(default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=65536))]
    count: u32,
    /// The most addresses in one request [default: the protocol's limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    max_read: Option<u16>,
    /// Read again and again, this far apart [default with --count: 1s]
    #[arg(long, value_name = "DURATION")]
    interval: Option<Period>,
    /// Stop after N reads of each device
    #[arg(long = "count", value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    cycles: Option<u64>,
}

pub async fn run(args: Args, mut groups: Vec<Group>, session: &Session) -> Result<Exit> {
    let mut devices =
        Vec::from_iter(groups.iter().flat_map(|group| &group.jobs).map(|job| job.device.clone()));
    if groups.iter().any(|group| group.way.access == Access::Listen) {
        return Err(Error::invalid(
            "raw read must send, and the site file has `listen_only = true` for that bus",
        ));
    }
    let Some(first) = devices.first() else { return Ok(Exit::Done) };
    let view = args.place.view(args.count as usize, first.target.quirks)?;
    let read = RawRead {
        span: view.span,
        step: (view.span.count() / args.count as usize) as u16,
        limit: args.max_read,
    };
    let is_poll = args.interval.is_some() || args.cycles.is_some();
    let mut writer =
        RegisterWriter::new(view, session.format(), console::style(), is_poll || devices.len() > 1);
    if let ([device], false) = (&mut devices[..], is_poll) {
        let mut link = session
            .open(
                Purpose::Read,
                &Destination { way: groups[0].way.clone(), device: device.clone() },
            )
            .await?;
        let data = link
            .on(device, "reading", async |device, bus| {
                device.read_raw_parts(bus, read, Patience::default()).await
            })
            .await;
        let data = data.map_err(|error| args.place.advise(error))?;
        writer.missing(&data).map_or(Ok(()), Err)?;
        link.print(&writer.render(&device.record(Ok(Vec::new())), &data)).await?;
        return Exit::unless(
            data.missing.first().map(|(_, error)| args.place.advise(error.clone())),
        );
    }
    for job in groups.iter_mut().flat_map(|group| &mut group.jobs) {
        job.interval = args.interval.map_or(job.interval, |period| period.0);
    }
    let buses = groups.into_iter().map(|group| group.into_bus(session)).collect::<Result<_>>()?;
    let count = if is_poll { args.cycles } else { Some(1) };
    let render = move |record: &mut crate::device::Record, data: &RawData| {
        if let Err(error) = &mut record.readings {
            *error = args.place.advise(error.clone());
        }
        record.failure = data.missing.first().map(|(_, error)| error.clone());
        if let Some(missing) = writer.missing(data) {
            record.readings = Err(missing);
        }
        writer.render(record, data)
    };
    let failure =
        print_records(session, (buses, count, Depth::Registers(read)), WithoutPort::Fail, render)
            .await?;
    Ok(failure.map_or(Exit::Done, Exit::Failed))
}
