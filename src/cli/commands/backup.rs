//! `backup`.

use std::path::{Path, PathBuf};

use crate::catalog;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::link::Link;
use crate::cli::resolve::{Destination, Wants};
use crate::cli::session::{Purpose, Session};
use crate::device::{Backup, Device};
use crate::error::{Error, ErrorKind, Result};
use crate::output::Stream;
use crate::output::view::backups;
use crate::output::view::route::Subject;
use crate::site::Roster;
use crate::text::file::{self, Existing};
use crate::text::{Kind, counted, list};

#[derive(clap::Args)]
pub struct Args {
    /// The TOML file to save; for several devices, a folder that gets a file for each
    file: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

/// The text of a backup, and how many settings a restore would take from it.
pub async fn take(link: &mut Link, device: &mut Device) -> Result<(String, usize)> {
    let (address, line) = device.place();
    let command = link.route().command(device.named_profile(), address, line);
    link.on(device, "reading the settings", async |device, bus| device.back_up(bus, &command).await)
        .await
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let (all, existing) =
        (session.destinations(Purpose::Read, &Wants::default())?, Existing::replace_if(args.force));
    let mut stream = Stream::new(session.format());
    if let [to] = &all[..] {
        let in_folder = session.flags.site.is_some() && is_folder(&args.file);
        let path = if in_folder { file_for(&args.file, &to.device.name)? } else { args.file };
        return save(session, to, &path, existing, &mut stream).await;
    }
    let (roster, mut paths, mut exit) =
        (Roster::of(all.iter().map(|to| &to.device)), Vec::new(), Exit::Done);
    for to in &all {
        let path = file_for(&args.file, roster.label(&to.device))?;
        file::check_writable(&path, Kind::Backup, existing)?;
        paths.push(path);
    }
    for (to, path) in all.iter().zip(paths) {
        let label = roster.label(&to.device);
        if to.device.saved_points().is_err() {
            console::note(&format!("{label} has no settings to save"));
        } else if let Err(error) = save(session, to, &path, existing, &mut stream).await {
            exit = console::report(&error.within(label));
        }
    }
    Ok(exit)
}

fn is_folder(path: &Path) -> bool {
    path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator)
}

/// `FOLDER/fish.toml`, or `shop-fish.toml` for `shop.toml`.
fn file_for(given: &Path, label: &str) -> Result<PathBuf> {
    let is_plain = !label.starts_with('.')
        && label.chars().all(|c| c.is_alphanumeric() || "-_@. ".contains(c));
    let name = if is_plain { label.to_owned() } else { file::name_for(label) };
    if let Some(stem) =
        given.file_stem().filter(|_| given.extension().is_some() && !is_folder(given))
    {
        return Ok(given.with_file_name(format!("{}-{name}.toml", stem.display())));
    }
    std::fs::create_dir_all(given).map_err(|cause| file::cannot("create", given, &cause))?;
    Ok(given.join(format!("{name}.toml")))
}

async fn save(
    session: &Session,
    to: &Destination,
    path: &Path,
    existing: Existing,
    stream: &mut Stream,
) -> Result<Exit> {
    let mut device = to.device.clone();
    let total = device.saved_points()?.len();
    file::check_writable(path, Kind::Backup, existing)?;
    let mut link = session.open(Purpose::Read, to).await?;
    let (text, count) = take(&mut link, &mut device).await?;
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
    refuse_holes(path, &device, &text)?;
    file::write(path, &text, existing)?;
    if total > count {
        let others = counted(total - count, "setting is", "settings are");
        console::note(&format!(
            "{others} saved as a comment in the file. A restore never changes the address or line settings, or what it cannot both read and write"
        ));
    }
    let subject =
        Subject { device: &device, port: Some(link.bus.port()), address: device.target.address };
    let settings = counted(count, "setting", "settings");
    console::print(
        &stream.render(&subject.head(backups::saved(&settings, path), console::style())),
    )?;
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
pub fn load(path: &Path, session: &Session, purpose: Purpose) -> Result<(Destination, Backup)> {
    let source = Backup::read(path)?;
    let is_named = session.flags.site.is_some() || session.profile_if_named()?.is_some();
    let fallback = (!is_named)
        .then(|| catalog::find(&Backup::profile_name(&source)?, Path::new("")))
        .transpose()?;
    let mut to = session.destination(purpose, &Wants { fallback, ..Wants::default() })?;
    let (profile, options) = (&to.device.profile, &mut to.device.options);
    let is_stated = |(name, choice): &(String, String)| {
        profile.option(name).is_ok_and(|spec| spec.default.as_ref() != Some(choice))
    };
    let mut stated = Vec::from_iter(options.clone().into_iter().filter(is_stated));
    stated.extend(
        session.flags.option.iter().filter(|(name, _)| profile.option(name).is_ok()).cloned(),
    );
    let backup = Backup::parse(&source, profile, &stated)?;
    *options = profile.resolve_options(&[stated, backup.options.clone()].concat())?;
    if !backup.options.is_empty() {
        let options = list(backup.options.iter().map(|(name, choice)| format!("{name}={choice}")));
        console::note(&format!(
            "the backup was made with {options}, so the device is assumed to have the same options"
        ));
    }
    if !backup.left_alone.is_empty() {
        console::note(&format!(
            "communication settings and commands are left alone: {}",
            list(&backup.left_alone)
        ));
    }
    Ok((to, backup))
}
