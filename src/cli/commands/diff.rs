//! `diff`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::backup;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::resolve::Wants;
use crate::cli::session::{Purpose, Session};
use crate::error::{Error, Result};
use crate::output::view::route::Subject;
use crate::output::view::{backups, comparison};
use crate::site::Roster;

#[derive(clap::Args)]
pub struct Args {
    /// A file from `rtuctl backup` [default: compare the devices with each other]
    file: Option<PathBuf>,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    match &args.file {
        Some(path) => with_backup(path, session).await,
        None => with_each_other(session).await,
    }
}

async fn with_each_other(session: &Session) -> Result<Exit> {
    let all = session.destinations(Purpose::Read, &Wants::default())?;
    let [first, _, ..] = &all[..] else {
        return Err(Error::invalid("with no backup file, diff needs two devices or more")
            .with_help("give a file from `rtuctl backup`, or several devices with --name or -a."));
    };
    let profile = Arc::clone(&first.device.profile);
    if let Some(other) =
        all.iter().map(|to| &to.device).find(|other| other.profile.name != profile.name)
    {
        let message = format!(
            "{} is a {} and {} is a {}, so they cannot be compared",
            first.device.name, profile.name, other.name, other.profile.name
        );
        return Err(Error::invalid(message).with_help("pick devices of one kind with --name."));
    }
    let mut points = first.device.saved_points()?;
    points.retain(|&id| !profile.comms.holds(id));
    let (roster, mut columns, mut exit) =
        (Roster::of(all.iter().map(|to| &to.device)), Vec::new(), Exit::Done);
    for to in &all {
        let (mut device, label) = (to.device.clone(), roster.label(&to.device));
        let reading = async {
            let mut link = session.open(Purpose::Read, to).await?;
            link.on(&mut device, "reading the settings", async |device, bus| {
                device.read(bus, &points).await
            })
            .await
        };
        let read = reading.await;
        if read.is_ok() {
            columns
                .push((label, Vec::from_iter(points.iter().map(|&id| device.exact_reading(id)))));
        }
        exit = read
            .err()
            .or(device.failure())
            .map_or(exit, |error| console::report(&error.within(label)));
    }
    if columns.len() < 2 {
        return Ok(exit);
    }
    let comparison = comparison::Comparison { profile: &profile, columns };
    session.show(&comparison.document(console::style()))?;
    Ok(if exit == Exit::Done && comparison.differing().next().is_some() {
        Exit::Found
    } else {
        exit
    })
}

async fn with_backup(path: &Path, session: &Session) -> Result<Exit> {
    let (to, backup) = backup::load(path, session, Purpose::Read)?;
    let mut device = to.device.clone();
    if backup.assignments.is_empty() {
        return Err(Error::invalid(format!("{} has no setting to compare", path.display()))
            .with_help("make a new one with `rtuctl backup`."));
    }
    let address = device.target.address;
    if let Some(origin) =
        backup.address.filter(|origin| *origin != address && !session.names_address())
    {
        console::note(&format!(
            "the backup came from address {origin}; add -a {origin} to compare that device"
        ));
    }
    let mut link = session.open(Purpose::Read, &to).await?;
    let found = link
        .on(&mut device, "reading the settings", async |device, bus| {
            device.differences(bus, &backup).await
        })
        .await?;
    link.bus.release();
    let subject = Subject { device: &device, port: Some(link.bus.port()), address };
    session.show(&backups::differences(
        subject,
        &found,
        backup.assignments.len(),
        console::style(),
    ))?;
    device.failure().map_or(Ok(()), Err)?;
    Ok(if found.is_empty() { Exit::Done } else { Exit::Found })
}
