//! `explore`.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::raw::TableName;
use crate::bus::Crc;
use crate::cli::exit::Exit;
use crate::cli::link::Link;
use crate::cli::options::words;
use crate::cli::resolve::Wants;
use crate::cli::session::{Purpose, Session};
use crate::cli::{console, progress};
use crate::error::{Error, ErrorKind, Result};
use crate::explore::{Explorer, Scope, TABLES, Watch};
use crate::frame::Span;
use crate::output::view::{draft, exploration};
use crate::output::{Format, Stream};
use crate::profile::Profile;
use crate::text::duration::{Period, rough};
use crate::text::file::{self, Existing};
use crate::text::{self, Kind, Source, counted, shell_word};

const USUAL_LEARNING: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Args {
    /// Try every address of this range, such as 0-9999 [default: the likely places]
    #[arg(long, value_name = "FIRST-LAST", value_parser = range)]
    range: Option<RangeInclusive<u16>>,
    /// Try only these tables [default: all four]
    #[arg(long, value_delimiter = ',', value_parser = words!(TableName))]
    table: Vec<TableName>,
    /// Save a read-only profile to start from
    #[arg(long, value_name = "DRAFT.toml")]
    out: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long, requires = "out")]
    force: bool,
    /// Then print each register that changes, until Ctrl-C
    #[arg(long)]
    watch: bool,
    /// First learn for this long what moves by itself, and leave that out [default: 10s]
    #[arg(long, value_name = "DURATION", requires = "watch")]
    learn: Option<Period>,
}

fn range(typed: &str) -> Result<RangeInclusive<u16>> {
    let (first, last) = typed.split_once('-').unwrap_or((typed, typed));
    let address = |typed| u16::try_from(text::integer(typed)?).ok();
    let range = address(first).zip(address(last)).map(|(first, last)| first..=last);
    range.filter(|range| !range.is_empty()).ok_or_else(|| {
        Error::invalid(
            "give the first and the last address, from 0 to 65535, such as 0-9999 or 0x2000-0x20FF",
        )
    })
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let existing = Existing::replace_if(args.force);
    args.out.iter().try_for_each(|path| file::check_writable(path, Kind::Profile, existing))?;
    let wants = Wants { fallback: Some(Arc::new(Profile::blank()?)), ..Wants::default() };
    let to = session.destination(Purpose::Read, &wants)?;
    let (mut link, mut device) = (session.open(Purpose::Read, &to).await?, to.device);
    if device.profile.is_blank() && session.flags.crc_order.is_none() {
        device.target.crc = Crc::Trying(device.target.crc.order());
    }
    let is_chosen =
        |table: &_| args.table.is_empty() || args.table.iter().any(|name| name.table() == *table);
    let scope = Scope { tables: TABLES.into_iter().filter(is_chosen).collect(), range: args.range };
    let (mut explorer, stop) = (Explorer::new(device, scope), session.signals.take_over()?);

    let bar = progress::bar(!session.flags.trace, "{spinner} {wide_msg}");
    let tell = |span: Span, left| {
        bar.set_message(format!("{span}, {left} addresses to go; Ctrl-C keeps the finds"));
        bar.tick();
    };
    let ended = tokio::select! {
        ended = explorer.run(&mut link.bus, tell) => ended,
        () = stop.requested() => Ok(()),
        never = progress::tell_of_waits(std::slice::from_ref(&link.monitor), |text| bar.suspend(|| console::note(text))) => match never {},
    };
    bar.finish_and_clear();
    let has_finds = explorer.maps.iter().any(|map| !map.blocks().is_empty());
    // One CSV cannot hold both the map and the changes.
    if (has_finds || ended.is_ok()) && !(args.watch && session.format() == Format::Csv) {
        link.print(&exploration::document(&explorer, console::style()).render(session.format()))
            .await?;
    }
    if let Some(path) = args.out.as_ref().filter(|_| has_finds) {
        save(&explorer, path, existing, &link)?;
    }
    ended?;
    if explorer.maps.iter().all(|map| map.is_absent) {
        console::warn(
            "the device refuses every read that was tried. It may have other tables, or only functions of its maker's own. `rtuctl scan` names it if it is a known one",
        );
    } else if !has_finds {
        console::warn(
            "no register was found. Try another --range, or look in the manual for where its addresses begin",
        );
    } else if args.watch && explorer.is_complete() {
        let learning = args.learn.map_or(USUAL_LEARNING, |period| period.0);
        tokio::select! {
            watched = watch(&explorer, learning, &mut link, session.format()) => watched?,
            () = stop.requested() => {}
        }
    }
    Ok(Exit::Done)
}

fn save(explorer: &Explorer, path: &Path, existing: Existing, link: &Link) -> Result<()> {
    let text = draft::profile(
        explorer,
        &crate::import::profile_name(&path.file_stem().unwrap_or_default().to_string_lossy()),
    );
    Profile::load(&Source::new(path.display().to_string(), &text)).map_err(|error| {
        error.within("the draft is not saved").with_help("give a smaller --range.")
    })?;
    file::write(path, &text, existing)?;
    let (port, file) =
        (link.bus.port().to_string(), Path::new(".").join(path).display().to_string());
    console::note(&format!(
        "saved a draft. To read with it: rtuctl -p {} -d {} read",
        shell_word(&port),
        shell_word(&file)
    ));
    Ok(())
}

async fn watch(
    explorer: &Explorer,
    learning: Duration,
    link: &mut Link,
    format: Format,
) -> Result<()> {
    console::note(&format!(
        "learning for {} what moves by itself. Leave the device alone",
        rough(learning)
    ));
    let (mut watch, mut stream, mut is_silent) = (Watch::of(explorer), Stream::new(format), false);
    watch.round(explorer, &mut link.bus).await?;
    let mut learns_until = Some(Instant::now() + learning);
    loop {
        link.bus.let_others_in();
        let changes = match watch.round(explorer, &mut link.bus).await {
            // A device may be deaf while its menu is open.
            Err(error) if error.kind() != ErrorKind::Port => {
                if !std::mem::replace(&mut is_silent, true) {
                    console::warn(&format!("{error}. Watching goes on"));
                }
                continue;
            }
            changes => changes?,
        };
        is_silent = false;
        if learns_until.is_some() {
            watch.leave_out(&changes);
        } else if !link
            .print(&String::from_iter(
                changes.iter().map(|change| stream.render(&exploration::change(change))),
            ))
            .await?
        {
            return Ok(());
        }
        if learns_until.take_if(|until| *until <= Instant::now()).is_some() {
            let restless = counted(
                watch.restless.len(),
                "register moves by itself, and is",
                "registers move by themselves, and are",
            );
            console::note(&format!(
                "ready: change one thing on the device's panel. {restless} left out. Ctrl-C ends"
            ));
        }
    }
}
