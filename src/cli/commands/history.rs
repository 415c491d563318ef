//! `history`.

use std::path::PathBuf;

use crate::cli::buffered::Buffered;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::recording::Part;
use crate::cli::session::Session;
use crate::error::Result;
use crate::output::Format;
use crate::output::view::episodes;
use crate::output::view::timeline::Timeline;

#[derive(clap::Args)]
pub struct Args {
    /// What `poll --record` wrote, or `demo` for a simulated night
    file: PathBuf,
    #[command(flatten)]
    part: Part,
}

pub fn run(args: &Args, session: &Session) -> Result<Exit> {
    let (archive, mut out) = (args.part.open(&args.file, session)?, Buffered::default());
    match session.format() {
        Format::Json => archive.episodes(true, |source, episode| {
            out.print(&episodes::json_line(source, &episode, archive.is_ongoing(&episode)))
        })?,
        Format::Csv => {
            let mut csv = episodes::csv();
            out.print(&csv.header_line())?;
            archive.episodes(false, |source, episode| {
                csv.push(episodes::csv_row(source, &episode));
                out.print(&csv.take_body())
            })?;
        }
        _ => _ = out.print(&Timeline::of(&archive)?.table(console::style()))?,
    }
    drop(archive);
    out.finish()
}
