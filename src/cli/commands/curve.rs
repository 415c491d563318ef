//! `curve`.

use std::path::PathBuf;

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::resolve::Wants;
use crate::cli::session::{Purpose, Session};
use crate::error::{Error, Result};
use crate::output::view::{curve, svg};
use crate::text::Kind;
use crate::text::file::{self, Existing};

#[derive(clap::Args)]
pub struct Args {
    /// Also save the plot as an SVG image
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let to = session.destination(Purpose::Read, &Wants::default())?;
    let mut device = to.device.clone();
    let profile = std::sync::Arc::clone(&device.profile);
    let series = profile.series.as_ref().ok_or_else(|| {
        Error::invalid(format!("{} records no curve", profile.name))
            .with_help("`rtuctl watch` shows trends of its live values.")
    })?;
    args.svg
        .iter()
        .try_for_each(|path| file::check_writable(path, Kind::Plot, Existing::Replace))?;
    let mut link = session.open(Purpose::Read, &to).await?;
    let curve = link
        .on(&mut device, "reading the curve", async |device, bus| device.curve(bus, series).await)
        .await?;
    drop(link);
    session.show(&curve::document(&curve, console::style()))?;
    let option = series.interval_option.as_ref().and_then(|name| profile.option(name).ok());
    let given = session.overrides().options;
    let unstated = option.filter(|option| {
        given.iter().all(|(name, _)| !name.trim().eq_ignore_ascii_case(&option.name))
    });
    if let Some((option, assumes)) = unstated.zip(curve.assumes.as_ref()) {
        console::note(&format!(
            "{assumes} is assumed. {}: choose it with {}",
            option.description,
            option.usage()
        ));
    }
    series.empty_hint.iter().filter(|_| curve.is_blank()).for_each(|hint| console::note(hint));
    if let Some(path) = &args.svg {
        file::write(path, &svg::plot(&curve)?, Existing::Replace)?;
        console::note(&format!("saved the plot to {}", path.display()));
    }
    Ok(Exit::Done)
}
