//! The help: commands grouped by job, and for each command only the global options that apply to it.

use std::fmt::Write;

use clap::CommandFactory;

use super::commands::Cli;

const JOBS: [(&str, &[&str]); 6] = [
    ("Look at a device", &["status", "faults", "read", "watch", "curve", "report"]),
    ("Poll and record", &["poll", "history", "trend", "serve"]),
    ("Change a device", &["write", "run", "set-comms", "backup", "diff", "restore"]),
    ("Look at a line", &["ports", "scan", "sniff", "decode"]),
    ("Use any other device", &["explore", "profiles", "raw"]),
    ("Try out and set up", &["simulate", "completions", "man"]),
];

/// The parser, with the commands grouped by job in its help.
pub fn parser() -> clap::Command {
    let (command, mut listing) = (Cli::command(), String::new());
    let (heading, literal) =
        (*command.get_styles().get_header(), *command.get_styles().get_literal());
    for (job, names) in JOBS {
        let _ = writeln!(listing, "{heading}{job}:{heading:#}");
        for (name, about) in names
            .iter()
            .filter_map(|name| Some((name, command.find_subcommand(name)?.get_about()?)))
        {
            let _ = writeln!(listing, "  {literal}{name:12}{literal:#} {about}");
        }
        listing.push('\n');
    }
    command.help_template(format!("{{about}}\n\n{{usage-heading}} {{usage}}\n\n{listing}{heading}Options:{heading:#}\n{{options}}{{after-help}}"))
}

/// The commands that accept `--listen-only`. `sniff` always listens, so its help leaves the flag out.
pub const LISTENERS: [&str; 7] = ["read", "status", "faults", "watch", "poll", "report", "sniff"];

/// The global options that do something for a command, by their ids.
enum Applying {
    Only(&'static str),
    AllBut(&'static str),
}

fn applying(command: &str) -> Applying {
    use Applying::{AllBut, Only};
    match command {
        "completions" | "man" => Only(""),
        "ports" | "profiles" | "profiles list" | "profiles show" | "profiles check" => {
            Only("format")
        }
        "profiles import" => Only("address format"),
        "history" | "trend" => Only("device name address format"),
        "decode" => Only("device option format"),
        "simulate" => Only("port device address baud parity stop_bits crc_order rs485 option"),
        "sniff" => Only(
            "port device site name address baud parity stop_bits timeout wait option format quiet",
        ),
        "scan" => AllBut("site name listen_only retries option"),
        "watch" => AllBut("format quiet trace"),
        "explore" | "raw" | "raw read" | "raw write" | "raw send" | "serve" => {
            AllBut("listen_only option")
        }
        _ if LISTENERS.contains(&command) => AllBut(""),
        _ => AllBut("listen_only"),
    }
}

fn applies(option: &str, command: &str) -> bool {
    match applying(command) {
        Applying::Only(ids) => ids.split(' ').any(|id| id == option),
        Applying::AllBut(ids) => ids.split(' ').all(|id| id != option),
    }
}

/// The same grammar, with the global options hidden where they do nothing. They are still accepted there.
/// It builds every subcommand, which takes time, so only help and errors use it.
pub fn trimmed(mut root: clap::Command) -> clap::Command {
    fn trim(command: clap::Command, parent: &str) -> clap::Command {
        let path = format!("{parent} {}", command.get_name()).trim().to_owned();
        let hide = |option: clap::Arg| {
            let is_idle = option.is_global_set() && !applies(option.get_id().as_str(), &path);
            if is_idle { option.hide(true) } else { option }
        };
        command.mut_args(hide).mut_subcommands(|inner| trim(inner, &path))
    }
    root.build();
    root.mut_subcommands(|command| trim(command, ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_id_is_that_of_a_global_option() {
        let root = Cli::command();
        for command in
            root.get_subcommands().map(clap::Command::get_name).chain(["profiles import"])
        {
            let (Applying::Only(ids) | Applying::AllBut(ids)) = applying(command);
            assert!(
                ids.split_whitespace()
                    .all(|id| root.get_arguments().any(|option| option.get_id() == id)),
                "{command}"
            );
        }
    }

    #[test]
    fn the_help_lists_every_command() {
        let listed: Vec<&str> = JOBS.iter().flat_map(|(_, names)| *names).copied().collect();
        let command = Cli::command();
        assert!(command.get_subcommands().all(|command| listed.contains(&command.get_name())));
        assert_eq!(listed.len(), command.get_subcommands().count());
    }
}
