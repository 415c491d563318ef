//! What to say about a flag that a command lacks. The parser's own guess is often another flag altogether.

use clap::CommandFactory;
use clap::error::{ContextKind, ErrorKind};

use super::commands::Cli;
use crate::error::Error;
use crate::text::list;

/// Other programs' names for things, without their dashes.
const ELSEWHERE: [(&str, &str); 12] = [
    ("slave unit id slaveid unitid station addr", "the device's address is -a."),
    ("json", "use -f json."),
    ("csv", "use -f csv."),
    ("v verbose debug", "--trace shows every frame."),
    (
        "host ip tcp",
        "use -p tcp://HOST:PORT for Modbus TCP, or -p rtu-tcp://HOST:PORT for a plain converter.",
    ),
    ("speed rate", "the baud rate is -b."),
    ("profile model", "the kind of device is -d."),
    ("com tty serial", "the port is -p."),
    ("config", "a site file is --site FILE."),
    ("o output", "-f picks the format. To save the output, add > FILE."),
    ("rtu mode", "rtuctl speaks RTU on any serial port, so leave it out."),
    (
        "databits bytesize bits ascii",
        "Modbus RTU always has 8 data bits. A device that is set to 7 speaks Modbus ASCII, which rtuctl does not: set the device to RTU.",
    ),
];

fn bare(flag: &str) -> String {
    flag.to_lowercase().replace(['-', '_'], "")
}

fn long_flags(command: &clap::Command) -> impl Iterator<Item = &str> {
    command.get_arguments().filter_map(clap::Arg::get_long)
}

/// `None` unless `error` is about an unknown flag. `words` are the arguments.
pub fn explain(error: &clap::Error, words: &[String]) -> Option<Error> {
    let flag = error
        .get(ContextKind::InvalidArg)
        .filter(|_| error.kind() == ErrorKind::UnknownArgument)?
        .to_string();
    let typed = Some(bare(flag.split('=').next()?))
        .filter(|typed| flag.starts_with('-') && typed.starts_with(char::is_alphabetic))?;
    let root = Cli::command();
    let (mut command, mut path) = (&root, vec!["rtuctl"]);
    for word in words {
        if let Some(inner) = command.find_subcommand(word) {
            command = inner;
            path.push(inner.get_name());
        }
    }
    let path = path.join(" ");
    let is_own = command.get_arguments().any(|own| {
        own.get_long().is_some_and(|long| flag == format!("--{long}"))
            || own.get_short().is_some_and(|short| flag == format!("-{short}"))
    });
    if is_own {
        return Some(
            Error::invalid(format!("{flag} stands before its command"))
                .with_help(format!("put it after `{}`.", command.get_name())),
        );
    }
    let is_near = |own: &&str| {
        let own = bare(own);
        let is_start = typed.len() >= 3
            && (own.starts_with(&typed) || own.len() >= 4 && typed.starts_with(&own));
        is_start
            || typed.len() >= 4 && strsim::damerau_levenshtein(&own, &typed) <= 1 + typed.len() / 8
    };
    let owners = list(
        root.get_subcommands()
            .filter(|other| long_flags(other).any(|long| bare(long) == typed))
            .map(clap::Command::get_name),
    );
    let same = long_flags(command).chain(long_flags(&root)).find(|own| bare(own) == typed);
    let near =
        || long_flags(command).chain(long_flags(&root)).find(is_near).filter(|_| owners.is_empty());
    let known = ELSEWHERE
        .iter()
        .find(|(names, _)| same.is_none() && names.split(' ').any(|name| name == typed));
    let listed = format!("`{path} --help` lists its options.");
    let help = match (known, same.or_else(near)) {
        (Some((_, advice)), _) => (*advice).to_owned(),
        (None, Some(own)) => format!("did you mean --{own}?"),
        (None, None) if owners.is_empty() => listed,
        (None, None) => format!("that is an option of: {owners}. {listed}"),
    };
    Some(Error::invalid(format!("`{path}` has no option {flag}")).with_help(help))
}
