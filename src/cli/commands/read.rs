//! `read`.

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::round::Round;
use crate::cli::session::Session;
use crate::device::{Device, Record};
use crate::error::Result;
use crate::listen::Wanted;
use crate::output::Format;
use crate::output::view::readings;
use crate::output::view::records::RecordWriter;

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
    let round = Round::of_flags(session)?;
    let Some(profile) = round.devices().next().map(|device| device.profile.clone()) else {
        return Ok(Exit::Done);
    };
    let points = profile.select(&args.points, args.all)?;
    let (format, style) = (session.format(), console::style());
    let mut writer = RecordWriter::new(format, style, [(&*profile, &points[..])]);
    let (mut is_first, mut hint) = (true, None);
    let show = |device: &Device, record: &Record| {
        hint = hint.take().or_else(|| readings::unit_hint(device, record, style));
        match (format, std::mem::take(&mut is_first)) {
            (Format::Table, false) if record.readings.is_ok() => {
                format!("\n{}", readings::table(record, style))
            }
            (Format::Table, _) => readings::table(record, style),
            _ => writer.render(record),
        }
    };
    let read = async |device: &mut Device, bus: &mut _| {
        let readings = device.read(bus, &points).await;
        device.record(readings)
    };
    let exit = round.make(session, |_| Wanted::values(points.clone()), read, show).await?;
    console::print(&hint.filter(|_| format == Format::Table).unwrap_or_default())?;
    Ok(exit)
}
