//! Polling until a count is reached or a signal comes, and printing each record.

use std::collections::HashMap;

use tokio::sync::{mpsc, oneshot};

use super::fleet::{Fleet, LAST_CALL, WithoutPort};
use super::session::Session;
use super::{console, progress};
use crate::device::{RawData, Record};
use crate::error::{Error, ErrorKind, Result};
use crate::poll::{Depth, Event};
use crate::site::SiteBus;

/// How the printing ended.
enum Printed {
    /// With the kind of the last failure.
    Everything(Option<ErrorKind>),
    ReaderLeft,
}

/// If it ran to its count, gives the kind of the last failure.
pub async fn print_records(
    session: &Session,
    (buses, count, depth): (Vec<SiteBus>, Option<u64>, Depth),
    without_port: WithoutPort,
    render: impl FnMut(&mut Record, &RawData) -> String + Send + 'static,
) -> Result<Option<ErrorKind>> {
    let is_recording = matches!(depth, Depth::Everything(_));
    let stop = session.signals.take_over()?;
    let (mut fleet, events) = tokio::select! {
        started = Fleet::start(buses, count, depth, without_port, session) => started?,
        () = stop.requested() => return Ok(None),
    };
    // On a thread of its own, a blocked write holds up neither an exchange nor a signal.
    let (done, mut printed) = oneshot::channel();
    std::thread::spawn(move || done.send(print_all(events, render)));

    let monitors = fleet.monitors();
    let failure = tokio::select! {
        printed = &mut printed => match printed.map_err(|_| Error::new(ErrorKind::Other, "the output stopped"))?? {
            Printed::ReaderLeft => {
                if is_recording {
                    console::warn("the output was closed, so the recording stops here, and so do the alarms. To poll without printing, add --quiet");
                }
                return Ok(None);
            }
            Printed::Everything(failure) => failure,
        },
        never = progress::tell_of_waits(&monitors, console::note) => match never {},
        () = stop.requested() => {
            fleet.stop().await;
            let _ = tokio::time::timeout(LAST_CALL, printed).await;
            None
        }
    };
    fleet.tell_counts();
    Ok(failure)
}

fn print_all(
    mut events: mpsc::Receiver<Event>,
    mut render: impl FnMut(&mut Record, &RawData) -> String,
) -> Result<Printed> {
    let (mut failure, mut failing) = (None, HashMap::new());
    while let Some(event) = events.blocking_recv() {
        let (mut record, data) = match event {
            Event::Record(record, data) => (*record, data),
            Event::Notice(notice) => {
                console::note(&notice);
                continue;
            }
        };
        let text = render(&mut record, &data);
        // People hear of a failure when it begins and when it ends; the records have each one.
        let station = (record.device.clone(), record.address);
        match &record.readings {
            Err(error) if failing.insert(station.clone(), error.kind()) != Some(error.kind()) => {
                console::warn(&format!(
                    "{}: {error}; {}",
                    record.device,
                    error.help().unwrap_or("polling goes on.")
                ));
            }
            Ok(_) if failing.remove(&station).is_some() => {
                console::note(&format!("{} at address {} answers again", station.0, station.1))
            }
            _ => {}
        }
        failure =
            record.readings.as_ref().err().or(record.failure.as_ref()).map(Error::kind).or(failure);
        if !console::print(&text)? {
            return Ok(Printed::ReaderLeft);
        }
    }
    Ok(Printed::Everything(failure))
}
