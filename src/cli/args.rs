//! The command line's grammar. Each subcommand's own arguments are in its file.

use clap::{Args, Parser, Subcommand};

use super::{
    backup, curve, decode, faults, manual, poll, profiles, raw, read, report, restore, scan,
    set_comms, simulate, sniff, watch, write,
};
use crate::frame::AddressList;
use crate::output::Format;
use crate::profile::CrcChoice;
use crate::text::duration::Period;
use crate::transport::{Baud, Direction, Parity, PortName, StopBits};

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

/// A parser for a `keywords!` enum that tells help and completions its words.
macro_rules! words {
    ($type:ty) => {
        $crate::cli::args::Words::<$type>(
            <$type>::ALL.iter().map(|word| word.name()).collect(),
            std::marker::PhantomData,
        )
    };
}
pub(super) use words;

#[derive(Clone)]
pub struct Words<T>(pub Vec<&'static str>, pub std::marker::PhantomData<T>);

impl<T: std::str::FromStr<Err = crate::Error> + Clone + Send + Sync + 'static>
    clap::builder::TypedValueParser for Words<T>
{
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<T, clap::Error> {
        str::parse::<T>.parse_ref(command, arg, value)
    }

    fn possible_values(
        &self,
    ) -> Option<Box<dyn Iterator<Item = clap::builder::PossibleValue> + '_>> {
        Some(Box::new(self.0.iter().map(|word| clap::builder::PossibleValue::new(*word))))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Connection and output")]
pub struct Common {
    /// /dev/ttyUSB0, COM12, rtu-tcp://host:port, tcp://host:port or demo [env: RTUCTL_PORT]
    #[arg(short, long, global = true, value_hint = clap::ValueHint::FilePath)]
    pub port: Option<PortName>,
    /// A profile's name or path; `rtuctl profiles` lists them [env: RTUCTL_DEVICE]
    #[arg(short, long, global = true, value_name = "PROFILE")]
    pub device: Option<String>,
    /// 1 to 255, decimal or 0x hex. read, poll and watch take lists such as 1,3,7-9
    #[arg(short, long, global = true)]
    pub address: Option<AddressList>,
    /// Baud rate [default: the profile's, or 9600]
    #[arg(short, long, global = true)]
    pub baud: Option<Baud>,
    /// [default: the profile's, or none]
    #[arg(long, global = true, value_parser = words!(Parity))]
    pub parity: Option<Parity>,
    /// [default: the profile's, or 1]
    #[arg(long, global = true, value_parser = words!(StopBits))]
    pub stop_bits: Option<StopBits>,
    /// How long a reply may take to begin, such as 300ms [default: the profile's, or 1s]
    #[arg(long, global = true, value_name = "DURATION")]
    pub timeout: Option<Period>,
    /// Silence before each request [default: the profile's, or 3.5 characters]
    #[arg(long, global = true, value_name = "DURATION")]
    pub gap: Option<Period>,
    /// Further tries of a read; a write is never repeated [default: 2]
    #[arg(long, global = true, value_name = "N")]
    pub retries: Option<u8>,
    /// Byte order of the CRC; auto tries both with a read [default: the profile's, or little]
    #[arg(long, global = true, value_name = "ORDER", value_parser = words!(CrcChoice))]
    pub crc_order: Option<CrcChoice>,
    /// Direction control, for an adapter that does not switch by itself [default: off]
    #[arg(long, global = true, value_name = "MODE", value_parser = words!(Direction))]
    pub rs485: Option<Direction>,
    /// One of the profile's own choices, such as units=imperial
    #[arg(long, global = true, value_name = "KEY=VALUE", value_parser = key_value)]
    pub option: Vec<(String, String)>,
    /// [default: table]
    #[arg(short, long, global = true, value_parser = words!(Format))]
    pub format: Option<Format>,
    /// Show every frame on stderr, timed, in hex and decoded
    #[arg(long, global = true)]
    pub trace: bool,
}

pub fn key_value(word: &str) -> Result<(String, String), &'static str> {
    let (key, value) = word.split_once('=').ok_or("it needs the form KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}

macro_rules! examples {
    ($($line:literal),+) => {
        concat!("Examples:", $("\n  rtuctl ", $line),+)
    };
}
pub(super) use examples;

#[derive(Subcommand)]
pub enum Command {
    /// Read live values, or named points
    #[command(after_help = examples!("-p demo -d ascon-y39 read Pr1 SP defrost", "-p demo -d kiltech --option units=imperial read --all"))]
    Read(read::Args),
    /// Show state, main readings and active faults on one screen
    #[command(after_help = examples!("-p demo -d pump-inverter status"))]
    Status,
    /// Show active faults in words, and the stored history
    #[command(after_help = examples!("-p demo -d easystart faults --last 3"))]
    Faults(faults::Args),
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
    /// Compare the settings with a backup
    #[command(after_help = examples!("-p demo -d ascon-y39 diff freezer.toml"))]
    Diff(backup::DiffArgs),
    /// Write the settings that differ from a backup
    #[command(after_help = examples!("-p demo -d ascon-y39 restore freezer.toml --dry-run"))]
    Restore(restore::Args),
    /// Read, write or send anything, with no profile
    #[command(subcommand, after_help = examples!("-p demo raw read holding 0 4"))]
    Raw(raw::Command),
    /// Print a record per device per cycle
    #[command(after_help = examples!("-p demo -d ascon-y39 -a 1,2 poll Pr1 alarms --interval 200ms --count 2 -f csv"))]
    Poll(poll::Args),
    /// Find the devices on a line; only ever reads
    #[command(after_help = examples!("-p demo scan -b 9600 --parity none --addresses 1-8,170"))]
    Scan(scan::Args),
    /// Listen to a line that another master runs; never transmits
    #[command(after_help = examples!("-p demo -d ascon-y39 sniff --count 6"))]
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
    /// List, show or check device profiles
    #[command(after_help = examples!("profiles", "profiles show ascon-y39"))]
    Profiles(profiles::Args),
    /// Print a completion script for a shell
    #[command(after_help = examples!("completions bash"))]
    Completions(manual::CompletionArgs),
    /// Print the man page, or save one for each subcommand
    #[command(after_help = examples!("man --dir man1"))]
    Man(manual::ManArgs),
}
