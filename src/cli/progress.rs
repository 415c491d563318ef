//! Signs of life on a terminal, for work that takes a while.

use std::convert::Infallible;
use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle, TermLike};

use super::console;
use crate::bus::Monitor;
use crate::text::printable;

/// Quicker work shows nothing.
const DELAY: Duration = Duration::from_millis(600);
const TICK: Duration = Duration::from_millis(100);

/// The one line that a bar is drawn on, by way of the console so that it cannot stall.
#[derive(Debug, Default)]
struct BarLine {
    unsent: Mutex<String>,
}

impl TermLike for BarLine {
    fn width(&self) -> u16 {
        // Leaves room for the `^C` that the terminal echoes, which would begin a new line.
        console::columns().unwrap_or(80).saturating_sub(3).max(1)
    }

    fn write_str(&self, text: &str) -> io::Result<()> {
        self.unsent.lock().unwrap_or_else(PoisonError::into_inner).push_str(text);
        Ok(())
    }

    fn write_line(&self, text: &str) -> io::Result<()> {
        self.write_str(&format!("{text}\n"))
    }

    fn clear_line(&self) -> io::Result<()> {
        self.write_str(&format!("\r{}\r", " ".repeat(self.width().into())))
    }

    fn flush(&self) -> io::Result<()> {
        console::tell(&std::mem::take(
            &mut *self.unsent.lock().unwrap_or_else(PoisonError::into_inner),
        ));
        Ok(())
    }

    // The message is cut to the width, so there is no other line to move to.
    fn move_cursor_up(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_down(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_right(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_left(&self, _: usize) -> io::Result<()> {
        Ok(())
    }
}

/// A bar on standard error, hidden where that is no terminal or `wanted` is false.
pub fn bar(wanted: bool, template: &str) -> ProgressBar {
    if !wanted || !io::stderr().is_terminal() || console::is_dumb() {
        return ProgressBar::hidden();
    }
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    ProgressBar::with_draw_target(
        Some(0),
        ProgressDrawTarget::term_like_with_hz(Box::<BarLine>::default(), 20),
    )
    .with_style(style.tick_chars("-\\|/ "))
    .with_finish(indicatif::ProgressFinish::AndClear)
}

/// Runs `work`, with a spinner that counts requests once it has taken a while.
pub async fn spin<T>(
    wanted: bool,
    doing: &str,
    monitor: &Arc<Monitor>,
    work: impl Future<Output = T>,
) -> T {
    let spinner = async {
        tokio::time::sleep(DELAY).await;
        let spinner = bar(wanted, "{spinner} {wide_msg}");
        while !spinner.is_hidden() {
            spinner.set_message(
                waiting(monitor).unwrap_or_else(|| format!("{doing}: {}", monitor.counts())),
            );
            spinner.tick();
            tokio::time::sleep(TICK).await;
        }
        match tell_of_waits(std::slice::from_ref(monitor), console::note).await {}
    };
    tokio::select! {
        biased;
        done = work => done,
        never = spinner => never,
    }
}

pub fn waiting(monitor: &Monitor) -> Option<String> {
    monitor
        .waiting_for()
        .map(|holder| format!("waiting for {}, which has the line", printable(&holder)))
}

/// On a terminal, tells once of each wait in which nothing is sent for a while.
pub async fn tell_of_waits(monitors: &[Arc<Monitor>], tell: impl Fn(&str)) -> Infallible {
    let (mut before, mut told) = (None, None);
    while io::stderr().is_terminal() {
        let now = monitors.iter().find_map(|monitor| Some((waiting(monitor)?, monitor.counts())));
        if let Some((text, _)) = now.as_ref().filter(|_| now == before && now != told) {
            tell(text);
            told.clone_from(&now);
        }
        before = now;
        tokio::time::sleep(DELAY).await;
    }
    std::future::pending().await
}
