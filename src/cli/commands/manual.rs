//! `completions` and `man`.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;

use crate::catalog;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::error::{Error, ErrorKind, Result};
use crate::text::file;

#[derive(clap::Args)]
pub struct CompletionArgs {
    /// The script holds the profile names of the moment; make it again after adding one
    shell: clap_complete::Shell,
}

#[derive(clap::Args)]
pub struct ManArgs {
    /// Save rtuctl.1, and a page for each subcommand, in this folder
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
}

fn profile_names() -> Vec<String> {
    let mut names = Vec::new();
    for listing in catalog::listings() {
        names.extend(listing.load().iter().flat_map(|profile| profile.aliases.clone()));
        names.push(listing.name);
    }
    // They go into a script, so a file's name must not bring shell syntax along.
    names.retain(|name| name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)));
    names.sort();
    names
}

pub fn completions(args: &CompletionArgs, grammar: clap::Command) -> Result<Exit> {
    let names = profile_names();
    let offer = |arg: clap::Arg| arg.value_parser(PossibleValuesParser::new(names.clone()));
    let mut command = grammar.mut_arg("device", offer).mut_subcommand("profiles", |profiles| {
        profiles.mut_subcommand("show", |show| show.mut_arg("name", offer))
    });
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "rtuctl", &mut script);
    let mut script = String::from_utf8_lossy(&script).into_owned();
    match args.shell {
        clap_complete::Shell::PowerShell => script = with_powershell_profiles(&script, &names),
        clap_complete::Shell::Elvish => {
            console::note("the Elvish script completes commands and flags, but no profile names")
        }
        _ => {}
    }
    console::print(&script).map(|_| Exit::Done)
}

/// The library's PowerShell script completes no values at all.
fn with_powershell_profiles(script: &str, names: &[String]) -> String {
    const OPENING: &str = "param($wordToComplete, $commandAst, $cursorPosition)\n";
    let names = crate::text::list(names.iter().map(|name| format!("'{name}'")));
    let addition = format!(
        "\n    $previous = $commandAst.CommandElements | Where-Object {{ $_.Extent.EndOffset -lt $cursorPosition }} | Select-Object -Last 1\n    \
         if (\"$previous\" -cin '-d', '--device', 'show') {{\n        \
         return @({names}) | Where-Object {{ $_ -like \"$wordToComplete*\" }}\n    }}\n"
    );
    script.replacen(OPENING, &format!("{OPENING}{addition}"), 1)
}

pub fn man(args: &ManArgs, command: clap::Command) -> Result<Exit> {
    if let Some(folder) = &args.dir {
        let saved = std::fs::create_dir_all(folder)
            .and_then(|()| clap_mangen::generate_to(command, folder));
        return saved
            .map(|()| Exit::Done)
            .map_err(|cause| file::cannot("write to", folder, &cause));
    }
    let mut page = Vec::new();
    clap_mangen::Man::new(command)
        .render(&mut page)
        .map_err(|cause| Error::new(ErrorKind::Other, cause.to_string()))?;
    console::print(&String::from_utf8_lossy(&page)).map(|_| Exit::Done)
}
