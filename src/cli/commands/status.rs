//! `status`.

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::round::{Round, Site};
use crate::cli::session::Session;
use crate::device::{Device, Record};
use crate::error::Result;
use crate::listen::Wanted;
use crate::output::Format;
use crate::output::view::records::RecordWriter;
use crate::output::view::{faults, readings};

pub async fn run(site: Site, session: &Session) -> Result<Exit> {
    let round = Round::new(&site, session)?;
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
    let mut gap = "";
    let show = |device: &Device, record: &Record| {
        let table = match format {
            Format::Table if several && record.readings.is_err() => {
                faults::failure_table(record, style)
            }
            Format::Table => faults::status_table(record, device.profile.summary().len(), style),
            _ => return writer.render(record),
        };
        let hint = readings::unit_hint(device, record, style).unwrap_or_default();
        format!("{}{table}{hint}", std::mem::replace(&mut gap, "\n"))
    };
    let read = async |device: &mut Device, bus: &mut _| {
        device.examine(bus, device.profile.summary()).await
    };
    let wanted = |device: &Device| Wanted::with_faults(&device.profile, device.profile.summary());
    round.make(session, wanted, read, show).await
}
