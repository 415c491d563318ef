//! The options that all commands share, and helpers for declaring arguments.

use clap::Args;

use crate::frame::{AddressList, Baud, Parity, StopBits};
use crate::output::Format;
use crate::profile::CrcChoice;
use crate::text::duration::Period;
use crate::transport::{Direction, PortName};

/// A parser for a `keywords!` enum that tells help and completions its words.
macro_rules! words {
    ($type:ty) => {
        $crate::cli::options::Words::<$type>(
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
#[command(next_help_heading = "Shared options")]
pub struct Common {
    /// /dev/ttyUSB0, COM12, rtu-tcp://host:port, tcp://host:port or demo [env: RTUCTL_PORT]
    #[arg(short, long, global = true, value_hint = clap::ValueHint::FilePath)]
    pub port: Option<PortName>,
    /// A profile's name or path; `rtuctl profiles` lists them [env: RTUCTL_DEVICE]
    #[arg(short, long, global = true, value_name = "PROFILE")]
    pub device: Option<String>,
    /// A TOML file of buses, named devices and alarms [env: RTUCTL_SITE]
    #[arg(long, global = true, value_name = "FILE")]
    pub site: Option<std::path::PathBuf>,
    /// Devices of the site or of a recording: a name, a glob, or a list with commas
    #[arg(short, long, global = true, value_name = "DEVICE")]
    pub name: Vec<String>,
    /// 1 to 255, decimal or 0x hex, or a list such as 1,3,7-9 [env: RTUCTL_ADDRESS]
    #[arg(short, long, global = true)]
    pub address: Option<AddressList>,
    /// Baud rate; auto finds it and the parity by listening [default: the profile's, or 9600] [env: RTUCTL_BAUD]
    #[arg(short, long, global = true)]
    pub baud: Option<BaudChoice>,
    /// The parity bit [default: the profile's, or none] [env: RTUCTL_PARITY]
    #[arg(long, global = true, value_parser = words!(Parity))]
    pub parity: Option<Parity>,
    /// Stop bits; there are always 8 data bits [default: the profile's, or 1]
    #[arg(long, global = true, value_parser = words!(StopBits))]
    pub stop_bits: Option<StopBits>,
    /// How long a reply may take to begin, such as 300ms [default: the profile's, or 1s; at least 3s on tcp://]
    #[arg(long, global = true, value_name = "DURATION")]
    pub timeout: Option<Period>,
    /// The reply timeout that is set in a gateway, after which it retries [default: 80ms on tcp://]
    #[arg(long, global = true, value_name = "DURATION")]
    pub gateway_timeout: Option<Period>,
    /// Send nothing, and use what another master on the line asks for
    #[arg(long, global = true, conflicts_with = "second_master")]
    pub listen_only: bool,
    /// Send even while another master is heard. A reply that may be for that master is still never used
    #[arg(long, global = true)]
    pub second_master: bool,
    /// How long to wait for a line that another rtuctl holds, or to overhear a point [default: 30s]
    #[arg(long, global = true, value_name = "DURATION")]
    pub wait: Option<Period>,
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
    /// influx, value and prometheus are for readings only [default: table]
    #[arg(short, long, global = true, value_parser = words!(Format))]
    pub format: Option<Format>,
    /// Print no records, tables or notes. Warnings, errors and the exit code stay
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// Show every frame on stderr, timed, in hex and decoded
    #[arg(long, global = true)]
    pub trace: bool,
}

pub fn environment(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.trim().is_empty())
}

fn fill<T: std::str::FromStr<Err = crate::Error>>(
    flag: &mut Option<T>,
    variable: &str,
) -> Result<(), crate::Error> {
    if flag.is_none() {
        *flag = environment(variable)
            .map(|value| value.trim().parse())
            .transpose()
            .map_err(|error: crate::Error| error.within(variable))?;
    }
    Ok(())
}

impl Common {
    /// Fills in what the variables say of the device, as far as `command` talks to one.
    pub fn take_environment(&mut self, command: &str) -> Result<(), crate::Error> {
        if [
            "scan",
            "simulate",
            "decode",
            "history",
            "trend",
            "ports",
            "profiles",
            "completions",
            "man",
        ]
        .contains(&command)
        {
            return Ok(());
        }
        // These need no profile, so a port alone says which line is meant.
        let needs_only_port =
            ["raw", "sniff", "serve", "explore"].contains(&command) && self.name.is_empty();
        if self.site.is_none()
            && self.device.is_none()
            && self.address.is_none()
            && !(needs_only_port && self.port.is_some())
        {
            self.site = environment("RTUCTL_SITE").map(Into::into);
        }
        if self.site.is_none() {
            fill(&mut self.address, "RTUCTL_ADDRESS")?;
            fill(&mut self.baud, "RTUCTL_BAUD")?;
            fill(&mut self.parity, "RTUCTL_PARITY")?;
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BaudChoice {
    Stated(Baud),
    Auto,
}

impl BaudChoice {
    pub fn stated(self) -> Option<Baud> {
        if let Self::Stated(baud) = self { Some(baud) } else { None }
    }
}

impl std::str::FromStr for BaudChoice {
    type Err = crate::Error;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        if word.eq_ignore_ascii_case("auto") {
            Ok(Self::Auto)
        } else {
            word.parse().map(Self::Stated)
        }
    }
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
