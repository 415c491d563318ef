//! `profiles` and `ports`.

use std::path::{Path, PathBuf};

use super::import;
use crate::catalog;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::options::examples;
use crate::cli::session::Session;
use crate::error::Result;
use crate::output::Format;
use crate::output::view::profiles;
use crate::profile::Profile;
use crate::text::Source;
use crate::transport;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the built-in profiles and your own
    #[command(after_help = examples!("profiles list -f json"))]
    List,
    /// Show a profile's points, actions and options
    #[command(after_help = examples!("profiles show pump-inverter"))]
    Show {
        /// A name or a path [default: the one in --device]
        name: Option<String>,
    },
    /// Make a profile from a register list that you already have
    #[command(after_help = examples!("profiles import examples/meter-registers.csv --addresses modicon --scale multiply"))]
    Import(import::Args),
    /// Check a profile that you wrote
    #[command(after_help = examples!("profiles check examples/energy-meter.toml"))]
    Check {
        /// The TOML file
        file: PathBuf,
    },
}

pub fn run(args: Args, session: &Session) -> Result<Exit> {
    let style = console::style();
    match args.command.unwrap_or(Command::List) {
        Command::List => {
            let entry = |listing: catalog::Listing| {
                let source = listing
                    .path
                    .as_ref()
                    .map_or("built in".into(), |path| path.display().to_string());
                (listing.name.clone(), source, listing.load())
            };
            session.show(&profiles::list(
                &catalog::listings().into_iter().map(entry).collect::<Vec<_>>(),
                style,
            ))?;
            if let Some(folder) =
                catalog::user_folder().filter(|_| session.format() == Format::Table)
            {
                console::note(&format!("your own profiles go in {}", folder.display()));
            }
        }
        Command::Show { name } => {
            let profile =
                name.map_or_else(|| session.profile(), |name| catalog::find(&name, Path::new("")))?;
            session.show(&profiles::show(&profile, style))?;
        }
        Command::Import(args) => return import::run(args, session),
        Command::Check { file } => {
            session.show(&profiles::checked(&Profile::check(&Source::read(&file)?)?, style))?
        }
    }
    Ok(Exit::Done)
}

pub fn ports(session: &Session) -> Result<Exit> {
    let adapters = transport::adapters();
    session.show(&profiles::ports(&adapters, console::style()))?;
    if !adapters.iter().any(|adapter| adapter.usb) {
        console::note("no USB serial adapter is present. Plug one in, or try `-p demo`.");
    }
    Ok(Exit::Done)
}
