//! `trend`.

use std::path::PathBuf;

use crate::cli::buffered::Buffered;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::recording::Part;
use crate::cli::session::Session;
use crate::error::{Error, Result};
use crate::output::Format;
use crate::output::view::chart::{self, Chart, SVG_COLUMNS};
use crate::output::view::{episodes, figures, periods};
use crate::record::{Archive, Every, Point};
use crate::text::Kind;
use crate::text::file::{self, Existing};

const NOTHING: &str = "No values were recorded in that time.";

#[derive(clap::Args)]
pub struct Args {
    /// What `poll --record` wrote, or `demo` for a simulated night
    file: PathBuf,
    /// Names, the manual's names or globs [default: the main readings]
    #[arg(value_name = "POINT")]
    points: Vec<String>,
    /// Give the lowest, mean and highest of each such period, such as 1h, 1d, 1w or 1mo
    #[arg(long, value_name = "DURATION")]
    every: Option<Every>,
    /// Also save the plots as an image; an existing one is replaced
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    part: Part,
}

pub fn run(args: &Args, session: &Session) -> Result<Exit> {
    args.svg
        .iter()
        .try_for_each(|path| file::check_writable(path, Kind::Plot, Existing::Replace))?;
    let archive = args.part.open(&args.file, session)?;
    let (points, format, style) =
        (archive.points(&args.points)?, session.format(), console::style());
    if let Some(path) = &args.svg {
        let charts = Chart::all(&archive, &points, SVG_COLUMNS, |point| point.name.clone())?;
        if !charts.iter().any(Chart::has_numbers) {
            return Err(Error::invalid("there are no numbers to plot in that time")
                .with_help("leave out --svg to see what there is."));
        }
        file::write(path, &chart::svg(&charts)?, Existing::Replace)?;
    }
    let (mut out, mut is_empty) = (Buffered::default(), true);
    let mut emit = |text: &str| {
        is_empty = false;
        out.print(text)
    };
    match (args.every, format) {
        (Some(every), _) => periods::periods(&archive, &points, every, (format, style), &mut emit)?,
        (None, Format::Table) => _ = emit(&plots(&archive, &points)?)?,
        (None, _) => figures::records(&archive, &points, format, &mut emit)?,
    }
    if is_empty {
        console::note(if args.every.is_some() {
            "no numbers were recorded in that time"
        } else {
            "no values were recorded in that time"
        });
    }
    drop(archive);
    out.finish()
}

fn plots(archive: &Archive, points: &[Point]) -> Result<String> {
    let style = console::style();
    let charts =
        Chart::all(archive, points, chart::terminal_columns(style), |point| point.name.clone())?;
    let Some(extent) = archive.extent()?.filter(|_| !charts.is_empty()) else {
        return Ok(format!("{NOTHING}\n"));
    };
    let plots: Vec<String> = charts.iter().map(|chart| chart.for_terminal(style)).collect();
    Ok(format!("{}\n\n{}", episodes::period(extent), plots.join("\n")))
}
