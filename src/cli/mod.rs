//! Arguments, a small file for each subcommand, and errors as messages and exit codes.

mod args;
mod backup;
mod console;
mod curve;
mod decode;
mod faults;
mod fleet;
mod manual;
mod poll;
mod profiles;
mod progress;
mod raw;
mod read;
mod report;
mod restore;
mod scan;
mod session;
mod set_comms;
mod signals;
mod simulate;
mod sniff;
mod watch;
mod write;

use std::process::ExitCode;

use clap::Parser;

use crate::error::{Error, ErrorKind, Result};
use crate::output::Format;
use args::{Cli, Command};
use session::Session;

/// How a command that did its job ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exit {
    Done,
    /// `faults --check` found a fault, or `diff` a difference.
    Found,
    /// A failure that has been reported already.
    Failed(ErrorKind),
}

impl Exit {
    fn code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::Failed(ErrorKind::Other) => 1,
            Self::Failed(ErrorKind::Invalid) => 2,
            Self::Failed(ErrorKind::Port) => 3,
            Self::Failed(ErrorKind::Timeout | ErrorKind::BadFrame) => 4,
            Self::Failed(ErrorKind::Exception) => 5,
            Self::Failed(ErrorKind::Unconfirmed) => 6,
            Self::Found => 7,
        }
    }

    fn unless(failure: Option<Error>) -> Result<Self> {
        failure.map_or(Ok(Self::Done), Err)
    }
}

/// The whole `rtuctl` command. It is public for the binary's sake, and is no part of the library.
#[doc(hidden)]
pub fn run_command_line() -> ExitCode {
    let Cli { common, command } = Cli::parse();
    let ended = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|cause| Error::new(ErrorKind::Other, format!("cannot start: {cause}")))
        .and_then(|runtime| {
            // Boxed, since Windows gives the main thread a small stack.
            let ended = runtime.block_on(Box::pin(dispatch(command, &Session::new(common))));
            // A name lookup that hangs must not hold up the exit.
            runtime.shutdown_background();
            ended
        });
    ExitCode::from(ended.unwrap_or_else(|error| console::report(&error)).code())
}

async fn dispatch(command: Command, session: &Session) -> Result<Exit> {
    if session.format() == Format::Influx
        && !matches!(command, Command::Read(_) | Command::Poll(_) | Command::Status)
    {
        return Err(Error::invalid("only read, status and poll have --format influx")
            .with_help("use table, json or csv."));
    }
    match command {
        Command::Read(args) => read::run(args, session).await,
        Command::Status => read::status(session).await,
        Command::Faults(args) => faults::run(args, session).await,
        Command::Curve(args) => curve::run(args, session).await,
        Command::Watch(args) => watch::run(args, session).await,
        Command::Report(args) => report::run(args, session).await,
        Command::Write(args) => write::run(args, session).await,
        Command::Run(args) => write::run_action(args, session).await,
        Command::SetComms(args) => set_comms::run(args, session).await,
        Command::Backup(args) => backup::run(args, session).await,
        Command::Diff(args) => backup::diff(args, session).await,
        Command::Restore(args) => restore::run(args, session).await,
        Command::Raw(command) => raw::run(command, session).await,
        Command::Poll(args) => poll::run(args, session).await,
        Command::Scan(args) => scan::run(args, session).await,
        Command::Sniff(args) => sniff::run(args, session).await,
        Command::Decode(args) => decode::run(args, session),
        Command::Simulate(args) => simulate::run(args, session).await,
        Command::Ports => profiles::ports(session),
        Command::Profiles(args) => profiles::run(args, session),
        Command::Completions(args) => manual::completions(&args),
        Command::Man(args) => manual::man(&args),
    }
}
