//! Parsing the arguments, with a second look at what the parser refuses.

use clap::{ArgMatches, CommandFactory};

use super::commands::Cli;
use super::help::{parser, trimmed};
use super::{mbpoll, unknown_flag};
use crate::error::Result;

/// It exits for `--help`, and for a mistake of which it knows no more than the parser does.
pub fn parse_arguments() -> Result<ArgMatches> {
    let error = match parser().try_get_matches() {
        Ok(matches) => return Ok(matches),
        Err(error) if error.use_stderr() => error,
        Err(help) => trimmed(parser()).try_get_matches().err().unwrap_or(help).exit(),
    };
    let words: Vec<String> =
        std::env::args_os().map(|word| word.to_string_lossy().into_owned()).collect();
    if let Ok(matches) = parser().try_get_matches_from(with_values_joined(&words))
        && matches.subcommand_name() == Some("write")
    {
        return Ok(matches);
    }
    let words = words.get(1..).unwrap_or_default();
    let names_a_command = words.iter().any(|word| Cli::command().find_subcommand(word).is_some());
    let advice = mbpoll::pointer(words).filter(|_| !names_a_command);
    Err(advice.or_else(|| unknown_flag::explain(&error, words)).unwrap_or_else(|| error.exit()))
}

/// The parser takes `-18,5` and `-18°C` for flags, so each is joined to the point before it.
fn with_values_joined(words: &[String]) -> Vec<String> {
    let mut joined: Vec<String> = Vec::new();
    for word in words {
        let is_negative = word
            .strip_prefix('-')
            .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit() || c == '.'));
        match joined.last_mut().filter(|last| is_negative && !last.starts_with('-')) {
            Some(last) if last.ends_with('=') => last.push_str(word),
            Some(_) => joined.push(format!("={word}")),
            None => joined.push(word.clone()),
        }
    }
    joined
}
