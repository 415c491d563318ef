//! `backup` and `diff`.

use std::path::{Path, PathBuf};

use crate::catalog;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::link::Link;
use crate::cli::session::{Purpose, Session};
use crate::device::{Backup, Device};
use crate::error::{Error, ErrorKind, Result};
use crate::output::view::backups;
use crate::output::view::route::Subject;
use crate::text::file::{self, Existing};
use crate::text::{Kind, counted, list};

#[derive(clap::Args)]
pub struct Args {
    /// The TOML file to save
    file: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args)]
pub struct DiffArgs {
    /// A file from `rtuctl backup`
    file: PathBuf,
}

/// The text of a backup, and how many settings a restore would take from it.
pub async fn take(
    session: &Session,
    link: &mut Link,
    device: &mut Device,
) -> Result<(String, usize)> {
    let (address, line) = device.place();
    let command = session.route(link).command(device.named_profile(), address, line);
    link.on(device, "reading the settings", async |device, bus| device.back_up(bus, &command).await)
        .await
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let (mut device, existing) = (session.device()?, Existing::replace_if(args.force));
    let total = device.saved_points()?.len();
    file::check_writable(&args.file, Kind::Backup, existing)?;
    let mut link = session.open_for(Purpose::Read, &device).await?;
    let (text, count) = take(session, &mut link, &mut device).await?;
    link.bus.release();
    if count == 0 {
        let error = device.failure().unwrap_or_else(|| {
            Error::new(
                ErrorKind::Exception,
                "the device gave no setting that a restore could write",
            )
            .with_help("`rtuctl read --all` shows what it has.")
        });
        return Err(error.within("no backup was saved"));
    }
    refuse_holes(&args.file, &device, &text)?;
    file::write(&args.file, &text, existing)?;
    if total > count {
        let others = counted(total - count, "setting is", "settings are");
        console::note(&format!(
            "{others} saved as a comment only: a restore leaves communication settings, and those that it cannot read or write, alone"
        ));
    }
    let subject =
        Subject { device: &device, port: Some(link.bus.port()), address: device.target.address };
    let settings = counted(count, "setting", "settings");
    session.show(&subject.head(backups::saved(&settings, &args.file), console::style()))?;
    Exit::unless(device.failure())
}

/// Keeps a backup at `path` that has settings which the device has just failed to give.
fn refuse_holes(path: &Path, device: &Device, text: &str) -> Result<()> {
    let old = Some(path).filter(|path| path.is_file()).and_then(|path| Backup::read(path).ok());
    let saved = old.map(|old| Backup::points_in(&old, &device.profile)).unwrap_or_default();
    let mut holes = device.saved_points()?;
    holes.retain(|id| saved.contains(id) && !device.has_savable(*id));
    let Some(&first) = holes.first() else { return Ok(()) };
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let partial = path.with_file_name(format!("{stem}-partial.toml"));
    file::write(&partial, text, Existing::Replace)?;
    let message = format!(
        "{} was not replaced, since it has {} that the device did not give now. The first is {}: {}",
        path.display(),
        counted(holes.len(), "setting", "settings"),
        device.profile[first].title(),
        device.reading(first).value,
    );
    let kind = device.failure().map_or(ErrorKind::Exception, |failure| failure.kind());
    Err(Error::new(kind, message).with_help(format!(
        "what could be read is in {}. Try again, or rename that file if the device no longer has these settings.",
        partial.display()
    )))
}

/// The device is the file's own kind, unless the user names one, and has the file's options.
pub fn load(path: &Path, session: &Session) -> Result<(Device, Backup)> {
    let source = Backup::read(path)?;
    let profile = match session.profile_if_named()? {
        Some(profile) => profile,
        None => catalog::find(&Backup::profile_name(&source)?, Path::new(""))?,
    };
    let mut overrides = session.overrides();
    let backup = Backup::parse(&source, &profile, &overrides.options)?;
    overrides.options.extend(backup.options.iter().cloned());
    let device = Device::new(profile, session.address(false)?, &overrides)?;
    if !backup.options.is_empty() {
        let options = list(backup.options.iter().map(|(name, choice)| format!("{name}={choice}")));
        console::note(&format!(
            "the backup was made with {options}, and the device is taken to be set so too"
        ));
    }
    if !backup.left_alone.is_empty() {
        console::note(&format!(
            "communication settings and commands are left alone: {}",
            list(&backup.left_alone)
        ));
    }
    Ok((device, backup))
}

pub async fn diff(args: DiffArgs, session: &Session) -> Result<Exit> {
    let (mut device, backup) = load(&args.file, session)?;
    if backup.assignments.is_empty() {
        return Err(Error::invalid(format!("{} has no setting to compare", args.file.display()))
            .with_help("make a new one with `rtuctl backup`."));
    }
    let address = device.target.address;
    if let Some(origin) =
        backup.address.filter(|origin| *origin != address && session.flags.address.is_none())
    {
        console::note(&format!(
            "the backup came from address {origin}; add -a {origin} to compare that device"
        ));
    }
    let mut link = session.open_for(Purpose::Read, &device).await?;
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
