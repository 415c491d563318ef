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

/// The commands that can take `--listen-only`.
pub const LISTENERS: [&str; 7] = ["read", "status", "faults", "watch", "poll", "report", "sniff"];

fn applies(option: &str, command: &str) -> bool {
    let among = |options: &str| options.split(' ').any(|one| one == option);
    match command {
        "completions" | "man" => false,
        "ports" | "profiles" | "profiles list" | "profiles show" | "profiles check" => {
            among("format")
        }
        "profiles import" => among("address format"),
        "history" | "trend" => among("device name address format"),
        "decode" => among("device option format"),
        "simulate" => among("port device address baud parity stop_bits crc_order rs485 option"),
        "sniff" => among(
            "port device site name address baud parity stop_bits timeout wait option format quiet",
        ),
        "scan" => !among("site name listen_only retries option"),
        "watch" => !among("format quiet trace"),
        "explore" | "raw" | "raw read" | "raw write" | "raw send" | "serve" => {
            !among("listen_only option")
        }
        _ => option != "listen_only" || LISTENERS.contains(&command),
    }
}

/// The same grammar, with the global options hidden where they do nothing. They are still accepted there.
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
    fn the_help_lists_every_command() {
        let listed: Vec<&str> = JOBS.iter().flat_map(|(_, names)| *names).copied().collect();
        let command = Cli::command();
        assert!(command.get_subcommands().all(|command| listed.contains(&command.get_name())));
        assert_eq!(listed.len(), command.get_subcommands().count());
    }
}
