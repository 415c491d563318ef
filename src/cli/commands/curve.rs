//! `curve`.

use std::path::PathBuf;

use crate::cli::console;
use crate::cli::exit::Exit;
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
    let mut device = session.device()?;
    let profile = std::sync::Arc::clone(&device.profile);
    let series = profile.series.as_ref().ok_or_else(|| {
        Error::invalid(format!("{} records no curve", profile.name))
            .with_help("`rtuctl watch` shows trends of its live values.")
    })?;
    args.svg
        .iter()
        .try_for_each(|path| file::check_writable(path, Kind::Plot, Existing::Replace))?;
    let mut link = session.open_for(Purpose::Read, &device).await?;
    let curve = link
        .on(&mut device, "reading the curve", async |device, bus| device.curve(bus, series).await)
        .await?;
    drop(link);
    session.show(&curve::document(&curve, console::style()))?;
    series.empty_hint.iter().filter(|_| curve.is_blank()).for_each(|hint| console::note(hint));
    if let Some(path) = &args.svg {
        file::write(path, &svg::plot(&curve)?, Existing::Replace)?;
        console::note(&format!("saved the plot to {}", path.display()));
    }
    Ok(Exit::Done)
}
