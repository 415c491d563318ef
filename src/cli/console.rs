//! Standard output for data, standard error for people.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::exit::Exit;
use super::spool::Spool;
use crate::error::{Error, ErrorKind, Result};
use crate::output::{Style, Tone};
use crate::text::printable;

static STDOUT: OnceLock<Spool> = OnceLock::new();
static LAST_WAIT: OnceLock<Duration> = OnceLock::new();
static STDERR: OnceLock<Spool> = OnceLock::new();

static IS_QUIET: AtomicBool = AtomicBool::new(false);

/// From now on only warnings, errors and questions are shown.
pub fn set_quiet(is_quiet: bool) {
    IS_QUIET.store(is_quiet, Ordering::Relaxed);
}

pub fn is_quiet() -> bool {
    IS_QUIET.load(Ordering::Relaxed)
}

pub fn is_dumb() -> bool {
    std::env::var_os("TERM").is_some_and(|name| name == "dumb")
}

pub fn colour_allowed() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()) && !is_dumb()
}

pub fn columns() -> Option<u16> {
    ratatui::crossterm::terminal::size()
        .ok()
        .map(|(columns, _)| columns)
        .filter(|&columns| columns > 0)
}

fn style_of(stream: &impl IsTerminal) -> Style {
    if !stream.is_terminal() {
        return Style::PLAIN;
    }
    #[cfg(windows)]
    let capable = ratatui::crossterm::ansi_support::supports_ansi();
    #[cfg(not(windows))]
    let capable = true;
    let width = columns()
        .map(usize::from)
        .filter(|&columns| columns >= 40)
        .map_or(Style::PLAIN.width, |columns| columns.min(120));
    Style { colour: capable && colour_allowed(), width }
}

pub fn style() -> Style {
    style_of(&io::stdout())
}

pub fn stderr_style() -> Style {
    style_of(&io::stderr())
}

fn write_out(text: &str) -> io::Result<()> {
    if is_quiet() {
        return Ok(());
    }
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush())
}

/// Writes `text` whole. False if the reader has gone, which is no error.
pub fn print(text: &str) -> Result<bool> {
    reader_is_there(write_out(text))
}

/// As `print`, for a command that prints little and must not stall. It cannot use both.
pub fn print_ahead(text: &str) -> Result<bool> {
    reader_is_there(STDOUT.get_or_init(|| Spool::start(write_out)).write(text))
}

fn reader_is_there(written: io::Result<()>) -> Result<bool> {
    match written {
        Ok(()) => Ok(true),
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(cause) => {
            Err(Error::new(ErrorKind::Other, format!("cannot write the output: {cause}")))
        }
    }
}

/// Text that is already safe for a terminal. Unlike `eprint!`, it survives a closed or a stalled stream.
pub fn tell(text: &str) {
    let start = || Spool::start(|text| io::stderr().write_all(text.as_bytes()));
    let _ = STDERR.get_or_init(start).write(text);
}

/// From now on, output that has stalled is given up after `limit`.
pub fn limit_last_wait(limit: Duration) {
    let _ = LAST_WAIT.set(limit);
}

fn drain(spool: &Spool) -> io::Result<()> {
    spool.drain(LAST_WAIT.get().copied().unwrap_or(Duration::MAX))
}

fn drain_stderr() {
    let _ = STDERR.get().map(drain);
}

pub fn is_stalled() -> bool {
    [&STDOUT, &STDERR].into_iter().filter_map(OnceLock::get).any(Spool::is_busy)
}

/// Waits for output that has stalled. The line must be free by now.
pub fn finish(exit: Exit) -> Exit {
    let printed = reader_is_there(STDOUT.get().map_or(Ok(()), drain));
    let exit = printed.map_or_else(|error| report(&error), |_| exit);
    drain_stderr();
    exit
}

/// Standard error for a library that wants a stream.
pub struct Teller;

impl Write for Teller {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        tell(&String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn labelled(tone: Tone, label: &str, text: &str) -> String {
    format!("{} {}\n", stderr_style().paint(tone, label), printable(text))
}

/// As `tell`, for what `--quiet` leaves out.
pub fn remark(text: &str) {
    if !is_quiet() {
        tell(text);
    }
}

pub fn note(text: &str) {
    remark(&labelled(Tone::Heading, "note:", text));
}

pub fn warn(text: &str) {
    tell(&labelled(Tone::Warning, "warning:", text));
}

pub fn report(error: &Error) -> Exit {
    let mut text = labelled(Tone::Bad, "error:", &error.to_string());
    text.extend(error.excerpt().map(|excerpt| format!("{excerpt}\n")));
    text.extend(error.help().map(|help| labelled(Tone::Heading, "  help:", help)));
    tell(&text);
    Exit::Failed(error.kind())
}

/// What was typed before a question was shown cannot answer it.
pub fn discard_typed_ahead() {
    #[cfg(unix)]
    let _ = rustix::termios::tcflush(io::stdin(), rustix::termios::QueueSelector::IFlush);
}

/// Whether the user says yes. The answer is awaited on a thread, so that signals are still heard.
pub async fn ask(question: &str) -> bool {
    tell(&format!("{question} [y/N] "));
    let (sender, answer) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || {
        drain_stderr();
        let mut line = String::new();
        sender.send(io::stdin().read_line(&mut line).map(|_| line.trim().to_lowercase()))
    });
    matches!(answer.await, Ok(Ok(answer)) if ["y", "yes"].contains(&&*answer))
}
