//! The commands: a file for each, with its own arguments.

mod backup;
mod curve;
mod decode;
mod diff;
mod explore;
mod faults;
mod history;
mod import;
mod manual;
mod poll;
mod profiles;
mod raw;
mod read;
mod report;
mod restore;
mod scan;
mod serve;
mod set_comms;
mod simulate;
mod sniff;
mod status;
mod trend;
mod watch;
mod write;

use clap::{CommandFactory, Parser, Subcommand};

use crate::cli::exit::Exit;
use crate::cli::help;
use crate::cli::options::{BaudChoice, Common, examples};
use crate::cli::session::Session;
use crate::error::{Error, Result};
use crate::output::Format;

const AFTER_HELP: &str = "\
Examples:
  rtuctl -p demo -d easystart faults
  rtuctl -p demo -d ascon-y39 poll Pr1 alarms --count 2 -f json

The port `demo` is a simulator, so every example runs with no hardware.

Exit codes:
  0  done
  1  any other failure
  2  bad usage, profile, file or value; nothing was written
  3  the port is missing, busy, not permitted or lost
  4  no valid reply
  5  the device refused with an exception
  6  a write was sent and could not be confirmed
  7  `faults --check` found a fault, or `diff` a difference";

/// Read, change, poll and find Modbus RTU devices on an RS485 line.
#[derive(Parser)]
#[command(name = "rtuctl", version, after_help = AFTER_HELP, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub enum Command {
    /// Read live values, or named points
    #[command(after_help = examples!("-p demo -d ascon-y39 read Pr1 SP defrost", "-p demo -d kiltech --option units=imperial read --all"))]
    Read(read::Args),
    /// Show state, main readings and active faults on one screen
    #[command(after_help = examples!("-p demo -d pump-inverter status", "--site examples/site.toml status", "-p demo -d kiltech --listen-only status"))]
    Status,
    /// Show active faults in words, and the stored history
    #[command(after_help = examples!("-p demo -d easystart faults --last 3"))]
    #[command(alias = "alarms")]
    Faults(faults::Args),
    /// Show each fault in a recording: when, and for how long
    #[command(after_help = examples!("history demo", "history demo --since 2d --name freezer -f json"))]
    History(history::Args),
    /// Plot recorded values, or give their lowest, mean and highest
    #[command(after_help = examples!("trend demo Pr1", "trend demo Pr1 --every 1h -f csv"))]
    Trend(trend::Args),
    /// Plot the start current, with its peak and time to settle
    #[command(after_help = examples!("-p demo -d easystart --option mains=50 curve --svg start.svg"))]
    Curve(curve::Args),
    /// Show a live screen of values, trends and faults
    #[command(after_help = examples!("-p demo -d ascon-y39 watch"))]
    Watch(watch::Args),
    /// Save a service report as one HTML page
    #[command(after_help = examples!("-p demo -d easystart report visit.html --title \"Galley freezer\""))]
    Report(report::Args),
    /// Set values, in engineering units or by label, and read them back
    #[command(after_help = examples!("-p demo -d ascon-y39 write SP=-18.5 d.di=6:30 A.HA=off"))]
    #[command(alias = "set")]
    Write(write::Args),
    /// Run one of the device's actions
    #[command(after_help = examples!("-p demo -d ascon-y39 run defrost_start"))]
    Run(write::ActionArgs),
    /// Change the device's address, baud rate or parity
    #[command(after_help = examples!("-p demo -d easystart set-comms --new-baud 9600 --new-address 7 --yes"))]
    SetComms(set_comms::Args),
    /// Save the settings to a TOML file
    #[command(after_help = examples!("-p demo -d ascon-y39 backup freezer.toml"))]
    Backup(backup::Args),
    /// Compare the settings with a backup, or several devices with each other
    #[command(after_help = examples!("-p demo -d ascon-y39 diff freezer.toml", "-p demo -d ascon-y39 -a 1-3 diff"))]
    Diff(diff::Args),
    /// Write the settings that differ from a backup
    #[command(after_help = examples!("-p demo -d ascon-y39 restore freezer.toml --dry-run"))]
    Restore(restore::Args),
    /// Read, write or send anything, with no profile
    #[command(subcommand, after_help = examples!("-p demo raw read holding 0 4"))]
    Raw(raw::Command),
    /// Print a record per device per cycle
    #[command(after_help = examples!("-p demo -d ascon-y39 -a 1,2 poll Pr1 alarms --interval 200ms --count 2 -f csv"))]
    Poll(poll::Args),
    /// Let other programs use the line, as a Modbus TCP gateway
    #[command(after_help = examples!("-p demo -d pump-inverter serve --listen tcp://:5020"))]
    Serve(serve::Args),
    /// Find the devices on a line, at every baud rate and parity that you leave open; only reads
    #[command(after_help = examples!("-p demo scan -b 9600 --parity none --addresses 1-8,170"))]
    Scan(scan::Args),
    /// Map the registers of a device with no manual; only ever reads
    #[command(after_help = examples!("-p demo -a 170 explore --table holding --range 2000-2010 --out draft.toml"))]
    Explore(explore::Args),
    /// Listen to a line that another master runs; never transmits
    #[command(after_help = examples!("-p demo -d ascon-y39 sniff --count 6", "-p demo sniff -b auto --summary --duration 3s"))]
    Sniff(sniff::Args),
    /// Explain frames field by field
    #[command(after_help = examples!("-d easystart decode 01 42 80 00 02 00 67 E5 16"))]
    Decode(decode::Args),
    /// Play a device on a pseudo-terminal, a serial port or a socket
    #[command(after_help = examples!("-d kiltech simulate --listen tcp://:5020", "-d ascon-y39 simulate --fault echo"))]
    Simulate(simulate::Args),
    /// List the serial ports
    #[command(after_help = examples!("ports"))]
    Ports,
    /// List, show, check or import device profiles
    #[command(after_help = examples!("profiles", "profiles show ascon-y39"))]
    Profiles(profiles::Args),
    /// Print a completion script for a shell
    #[command(after_help = examples!("completions bash"))]
    Completions(manual::CompletionArgs),
    /// Print the man page, or save one for each subcommand
    #[command(after_help = examples!("man --dir man1"))]
    Man(manual::ManArgs),
}

/// Refuses `--listen-only` and `-b auto` where they cannot be kept.
fn check_listening(command: &Command, session: &Session) -> Result<()> {
    use Command::*;
    let can_listen = help::LISTENERS.contains(&&session.command[..]);
    let has_no_line = matches!(
        command,
        History(_) | Trend(_) | Decode(_) | Ports | Profiles(_) | Completions(_) | Man(_)
    );
    if session.flags.listen_only && !can_listen && !has_no_line {
        return Err(Error::invalid(format!("{} must send, so it cannot take --listen-only", session.command))
            .with_help("read, status, faults, watch, poll and report can listen, and `rtuctl sniff -b auto --summary` lists the devices that a master asks."));
    }
    let is_listening = session.flags.listen_only || matches!(command, Sniff(_) | Scan(_));
    if session.flags.baud == Some(BaudChoice::Auto) && !is_listening {
        return Err(Error::invalid(
            "-b auto finds the baud rate of another master, so it needs --listen-only or sniff",
        )
        .with_help("on a line with no master, `rtuctl scan` finds each device's baud rate."));
    }
    Ok(())
}

fn check_format(command: &Command, format: Format) -> Result<()> {
    let name = match command {
        Command::Read(_) => "read",
        Command::Status => "status",
        Command::Poll(_) => "poll",
        Command::Raw(raw::Command::Read(_)) => "raw read",
        _ => "",
    };
    let takers: &[&str] = match format {
        Format::Influx => &["read", "status", "poll", "raw read"],
        Format::Value => &["read", "raw read"],
        Format::Prometheus => &["read", "status"],
        _ => return Ok(()),
    };
    let error = || {
        Error::invalid(format!("--format {format} is only for {}", crate::text::list(takers)))
            .with_help("use table, json or csv.")
    };
    takers.contains(&name).then_some(()).ok_or_else(error)
}

pub async fn dispatch(command: Command, session: &Session) -> Result<Exit> {
    check_listening(&command, session)?;
    check_format(&command, session.format())?;
    let has_no_site =
        matches!(command, Command::Scan(_) | Command::Simulate(_) | Command::Decode(_));
    if has_no_site && (session.flags.site.is_some() || !session.flags.name.is_empty()) {
        return Err(Error::invalid(format!("{} takes no --site or --name", session.command))
            .with_help("use -p, -d and -a."));
    }
    match command {
        Command::Read(args) => read::run(args, session).await,
        Command::Status => status::run(session).await,
        Command::Faults(args) => faults::run(args, session).await,
        Command::History(args) => history::run(&args, session),
        Command::Trend(args) => trend::run(&args, session),
        Command::Curve(args) => curve::run(args, session).await,
        Command::Watch(args) => watch::run(args, session).await,
        Command::Report(args) => report::run(args, session).await,
        Command::Write(args) => write::run(args, session).await,
        Command::Run(args) => write::run_action(args, session).await,
        Command::SetComms(args) => set_comms::run(args, session).await,
        Command::Backup(args) => backup::run(args, session).await,
        Command::Diff(args) => diff::run(args, session).await,
        Command::Restore(args) => restore::run(args, session).await,
        Command::Raw(command) => raw::run(command, session).await,
        Command::Poll(args) => poll::run(args, session).await,
        Command::Serve(args) => serve::run(args, session).await,
        Command::Scan(args) => scan::run(args, session).await,
        Command::Explore(args) => explore::run(args, session).await,
        Command::Sniff(args) => sniff::run(args, session).await,
        Command::Decode(args) => decode::run(args, session),
        Command::Simulate(args) => simulate::run(args, session).await,
        Command::Ports => profiles::ports(session),
        Command::Profiles(args) => profiles::run(args, session),
        Command::Completions(args) => manual::completions(&args, Cli::command()),
        Command::Man(args) => {
            manual::man(&args, help::trimmed(Cli::command().disable_help_subcommand(true)))
        }
    }
}
