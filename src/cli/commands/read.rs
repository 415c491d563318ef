//! `read`.

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::resolve::Wants;
use crate::cli::round::Round;
use crate::cli::session::Session;
use crate::device::{Device, Record};
use crate::error::Result;
use crate::listen::Wanted;
use crate::output::Format;
use crate::output::view::readings;
use crate::output::view::records::RecordWriter;
use crate::site::Job;

#[derive(clap::Args)]
pub struct Args {
    /// Names, the manual's names or numbers, groups or globs [default: the live values]
    #[arg(value_name = "POINT")]
    points: Vec<String>,
    /// Read the settings too
    #[arg(long)]
    all: bool,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let round = Round::new(
        session,
        &Wants { points: Some(&args.points), all: args.all, ..Wants::default() },
    )?;
    let (format, style) = (session.format(), console::style());
    let mut writer = RecordWriter::new(
        format,
        style,
        round.jobs().map(|job| (&*job.device.profile, &job.points[..])),
    );
    let (mut is_first, mut hint) = (true, None);
    let show = |job: &Job, record: &Record| {
        hint = hint.take().or_else(|| readings::unit_hint(&job.device, record, style));
        match (format, std::mem::take(&mut is_first)) {
            (Format::Table, false) if record.readings.is_ok() => {
                format!("\n{}", readings::table(record, style))
            }
            (Format::Table, _) => readings::table(record, style),
            _ => writer.render(record),
        }
    };
    let read = async |device: &mut Device, bus: &mut _, points: &[_]| {
        let readings = device.read(bus, points).await;
        device.record(readings)
    };
    let exit = round.make(session, |job| Wanted::values(job.points.clone()), read, show).await?;
    console::print(&hint.filter(|_| format == Format::Table).unwrap_or_default())?;
    match writer.finish() {
        Ok(rest) => console::print(&rest).map(|_| exit),
        Err(_) if exit != Exit::Done => Ok(exit),
        Err(missing) => Err(missing),
    }
}
