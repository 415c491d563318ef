//! `--listen-only`: from the flags to a port that cannot write, and one record of each device on it.

use std::sync::Arc;

use super::options::BaudChoice;
use super::session::{Session, known_layouts};
use super::{console, progress};
use crate::device::{Device, Record};
use crate::error::{Error, Result};
use crate::frame::LineSettings;
use crate::listen::{Audience, Source, Tuning, Wanted};
use crate::sniff::PATIENCE;
use crate::transport::{Access, Direction, Port, PortName, Tap};

/// A line that is listened to at `settings`, unless `-b auto` finds others.
pub fn source(
    session: &Session,
    port: Port,
    settings: LineSettings,
    devices: &[Device],
) -> Result<Source> {
    let profiles = || devices.iter().map(|device| &*device.profile);
    let rates = profiles().flat_map(|profile| profile.line.bauds.iter().copied()).collect();
    let is_auto = session.flags.baud == Some(BaudChoice::Auto);
    Ok(Source {
        port,
        settings,
        tuning: if is_auto { Tuning::Auto(rates, session.flags.parity) } else { Tuning::Stated },
        layouts: known_layouts(profiles())?,
        patience: session.flags.timeout.map_or(PATIENCE, |period| period.0),
        monitor: Arc::default(),
    })
}

/// The line that all of `devices` are on.
pub fn source_of(
    session: &Session,
    name: PortName,
    direction: Direction,
    devices: &[Device],
) -> Result<Source> {
    let first = devices.first().ok_or_else(|| Error::invalid("no device is named"))?;
    let (line, is_found) =
        (first.target.line, session.flags.baud == Some(BaudChoice::Auto) || name.is_gateway());
    let is_other = |other: &&Device| other.target.line.baud_and_parity() != line.baud_and_parity();
    if let Some(other) = devices.iter().find(is_other).filter(|_| !is_found) {
        return Err(Error::invalid(format!(
            "a port can listen at one setting only, and {} is at {line} while {} is at {}",
            first.name, other.name, other.target.line
        ))
        .with_help("give the master's baud and parity under [[bus]], or add -b auto."));
    }
    source(session, session.port(name, direction, devices, Access::Listen)?, line, devices)
}

/// Opens the port, and says which settings `-b auto` has found.
pub async fn open(source: &mut Source, spinner: bool) -> Result<Tap> {
    let (monitor, was_auto) =
        (Arc::clone(&source.monitor), matches!(source.tuning, Tuning::Auto(..)));
    let doing = if was_auto { "listening for the baud rate" } else { "connecting" };
    let tap = progress::spin(spinner, doing, &monitor, source.open()).await?;
    if was_auto && !source.port.name.is_gateway() {
        let LineSettings { baud, parity, .. } = source.settings;
        console::note(&format!(
            "heard a master on {} at -b {baud} --parity {parity}",
            source.port.name
        ));
    }
    Ok(tap)
}

/// Listens until nothing more can be learned, and says what the master would have to ask for.
pub async fn records(
    mut source: Source,
    devices: Vec<(Device, Wanted)>,
) -> Result<Vec<(Device, Record)>> {
    let (tap, count) = (open(&mut source, true).await?, devices.len());
    let mut audience =
        Audience::new(source.port.name.clone(), devices, Arc::clone(&source.monitor));
    let listening = source.listen(tap, |frame| {
        audience.hear(frame);
        audience.are_all_complete()
    });
    let listened = progress::spin(true, "listening", &source.monitor, listening).await?;
    let conclude = |index| {
        let record = audience.record_so_far(index, listened);
        audience
            .shortfall(index)
            .filter(|_| record.readings.is_ok())
            .iter()
            .for_each(|text| console::note(text));
        (audience.device(index).clone(), record)
    };
    Ok((0..count).map(conclude).collect())
}
