//! What to say about a flag that a command lacks. The parser's own guess is often another flag altogether.

use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, Command};

use super::help::{parser, trimmed};
use crate::error::Error;
use crate::text::list;

/// Other programs' names for things, without their dashes, and ours that may be meant.
const SYNONYMS: [(&str, &[&str]); 11] = [
    ("slave id slaveid unitid station addr deviceaddress slaveaddress", &["address"]),
    ("unit units", &["address", "option"]),
    ("v verbose debug", &["trace"]),
    ("speed rate baudrate", &["interval", "baud"]),
    ("every period", &["interval"]),
    ("profile model", &["device"]),
    ("com tty serial", &["port"]),
    ("config", &["site"]),
    ("o output out file", &["out", "save", "record", "svg"]),
    ("from start", &["since"]),
    ("to end", &["until"]),
];

const ADVICE: [(&str, &str); 5] = [
    ("json", "use -f json."),
    ("csv", "use -f csv."),
    (
        "host ip tcp",
        "a gateway is -p tcp://HOST:PORT, and a plain converter -p rtu-tcp://HOST:PORT. `serve` and `simulate` take clients at --listen.",
    ),
    (
        "mqttuser mqttusername mqttpassword",
        "the login goes in RTUCTL_MQTT_USERNAME and RTUCTL_MQTT_PASSWORD.",
    ),
    (
        "databits bytesize bits ascii mode rtu",
        "rtuctl speaks Modbus RTU, which always has 8 data bits. A device that is set to 7 speaks Modbus ASCII: set the device to RTU.",
    ),
];

fn bare(flag: &str) -> String {
    flag.to_lowercase().replace(['-', '_'], "")
}

/// Those that its help shows.
fn long_flags(command: &Command) -> impl Iterator<Item = &str> {
    command.get_arguments().filter(|option| !option.is_hide_set()).filter_map(Arg::get_long)
}

/// The commands under `parent` that have the flag.
fn owners(parent: &Command, typed: &str) -> Vec<String> {
    let of = |command: &Command| {
        let own = long_flags(command)
            .any(|long| bare(long) == typed)
            .then(|| command.get_name().to_owned());
        let inner =
            owners(command, typed).into_iter().map(|name| format!("{} {name}", command.get_name()));
        Vec::from_iter(own.into_iter().chain(inner))
    };
    parent.get_subcommands().flat_map(of).collect()
}

fn named_command<'a>(root: &'a Command, words: &[String]) -> &'a Command {
    let takes_value = |word: &str| {
        let is_it = |option: &&Arg| {
            option.get_long().is_some_and(|long| word == format!("--{long}"))
                || option.get_short().is_some_and(|short| word == format!("-{short}"))
        };
        root.get_arguments().find(is_it).is_some_and(|option| option.get_action().takes_values())
    };
    let is_value = |at: usize| at > 0 && takes_value(&words[at - 1]);
    (0..words.len())
        .filter(|at| !is_value(*at))
        .fold(root, |command, at| command.find_subcommand(&words[at]).unwrap_or(command))
}

/// In this order: the same flag in another spelling, a known synonym, the start of a flag, another command's flag, a typo.
fn advice(root: &Command, command: &Command, typed: &str) -> Option<String> {
    let is_listed = |names: &str| names.split(' ').any(|name| name == typed);
    let meant = |fits: &dyn Fn(&str) -> bool| {
        let flags = Vec::from_iter(
            long_flags(command).filter(|own| fits(own)).map(|own| format!("--{own}")),
        );
        (!flags.is_empty()).then(|| format!("did you mean {}?", flags.join(" or ")))
    };
    let synonyms =
        SYNONYMS.iter().find(|(names, _)| is_listed(names)).map_or(&[][..], |(_, ours)| ours);
    let elsewhere = || {
        Some(list(owners(root, typed)))
            .filter(|owners| !owners.is_empty())
            .map(|owners| format!("that is an option of: {owners}."))
    };
    // Two letters begin too many flags, and three are one typo away from too many.
    let is_start = |own: &str| typed.len() > 2 && bare(own).starts_with(typed);
    let is_typo =
        |own: &str| typed.len() > 3 && strsim::damerau_levenshtein(&bare(own), typed) == 1;
    meant(&|own| bare(own) == typed)
        .or_else(|| {
            ADVICE.iter().find(|(names, _)| is_listed(names)).map(|(_, advice)| (*advice).into())
        })
        .or_else(|| meant(&|own| synonyms.contains(&own)))
        .or_else(|| meant(&is_start))
        .or_else(elsewhere)
        .or_else(|| meant(&is_typo))
}

/// `None` unless the parser's `error` comes from a mistyped flag. `words` are the arguments.
pub fn explain(error: &clap::Error, words: &[String]) -> Option<Error> {
    let root = trimmed(parser());
    let command = named_command(&root, words);
    // The parser takes `-port` for `-p ort`.
    if let Some(word) = words
        .iter()
        .find(|word| long_flags(command).any(|long| word.strip_prefix('-') == Some(long)))
    {
        return Some(
            Error::invalid(format!("{word} needs two dashes")).with_help(format!("write -{word}.")),
        );
    }
    let flag = error
        .get(ContextKind::InvalidArg)
        .filter(|_| error.kind() == ErrorKind::UnknownArgument)?
        .to_string();
    let typed = Some(bare(flag.split('=').next()?))
        .filter(|typed| flag.starts_with('-') && typed.starts_with(char::is_alphabetic))?;
    let path = command.get_bin_name().unwrap_or(command.get_name());
    let is_own = |own: &Arg| {
        own.get_long().is_some_and(|long| flag == format!("--{long}"))
            || own.get_short().is_some_and(|short| flag == format!("-{short}"))
    };
    if command.get_arguments().any(is_own) {
        return Some(
            Error::invalid(format!("{flag} stands before its command"))
                .with_help(format!("put it after `{}`.", command.get_name())),
        );
    }
    let help = advice(&root, command, &typed)
        .unwrap_or_else(|| format!("`{path} --help` lists its options."));
    Some(Error::invalid(format!("`{path}` has no option {flag}")).with_help(help))
}
