//! The command line: `commands/` has the commands, and the rest is what they share.

mod batch;
mod buffered;
mod change;
mod commands;
mod console;
mod exit;
mod fleet;
mod help;
mod link;
mod listen;
mod mbpoll;
mod options;
mod overhear;
mod polling;
mod progress;
#[cfg(feature = "mqtt")]
mod publishing;
mod recording;
mod resolve;
mod round;
mod session;
mod signals;
mod slips;
mod spool;
#[cfg(unix)]
mod suspend;
mod trace;
mod unknown_flag;

use std::process::ExitCode;

use clap::FromArgMatches;

use crate::error::{Error, ErrorKind, Result};
use commands::{Cli, dispatch};
use exit::Exit;
use session::Session;

/// The whole `rtuctl` command. It is public for the binary's sake, and is no part of the library.
#[doc(hidden)]
pub fn run_command_line() -> ExitCode {
    let exit = run().unwrap_or_else(|error| console::report(&error));
    if console::is_stalled() {
        signals::act_as_usual();
    }
    console::finish(exit).code().into()
}

fn run() -> Result<Exit> {
    let matches = slips::parse_arguments()?;
    let Cli { mut common, command } =
        Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|cause| Error::new(ErrorKind::Other, format!("cannot start: {cause}")))?;
    let name = matches.subcommand_name().unwrap_or_default();
    common.take_environment(name)?;
    console::set_quiet(common.quiet);
    let session = Session::new(common, name.to_owned());
    let ended = runtime.block_on(async {
        tokio::select! {
            biased;
            signal = session.signals.fatal() => Err(signal),
            // Boxed, since Windows gives the main thread a small stack.
            ended = Box::pin(dispatch(command, &session)) => Ok(ended),
        }
    });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    if session.signals.ended_it() {
        console::limit_last_wait(fleet::LAST_CALL);
    }
    ended.unwrap_or_else(|signal| signals::die_of(signal))
}
