//! The user's program, run for one event with no shell.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use super::event::Event;
use crate::error::{Error, ErrorKind, Result};

/// A program that has not ended by then hangs.
const LONGEST_RUN: Duration = Duration::from_secs(30);
const CHECK_EVERY: Duration = Duration::from_millis(20);

pub struct Program(PathBuf);

impl Program {
    /// Refuses at the start what could not be run in the night.
    pub fn find(name: &Path) -> Result<Self> {
        let found = which::which(name).or_else(|_| which::which(Path::new(".").join(name)));
        found.map(Self).map_err(|_| {
            let help = if name.is_file() {
                "make it executable, with chmod +x."
            } else {
                "give the path of one program, with no arguments. Put a command with arguments into a script."
            };
            Error::invalid(format!("--notify cannot run {}", name.display())).with_help(help)
        })
    }

    /// `go_on` is called while the program runs, and false ends it.
    pub fn run(&self, event: &Event, go_on: impl FnMut() -> bool) -> Result<()> {
        self.try_run(event, go_on).map_err(|cause| {
            Error::new(ErrorKind::Other, format!("{} failed: {cause}", self.0.display()))
        })
    }

    fn try_run(&self, event: &Event, mut go_on: impl FnMut() -> bool) -> io::Result<()> {
        let mut command = Command::new(&self.0);
        // Our standard output is for records.
        command
            .stdin(Stdio::piped())
            .stdout(io::stderr())
            .env("RTUCTL_MESSAGE", &event.text)
            .env_remove("RTUCTL_MQTT_PASSWORD");
        // In a group of its own, so that it can be ended with all that it started.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let (mut child, started) = (command.spawn()?, Instant::now());
        let (stdin, line) = (child.stdin.take(), event.json() + "\n");
        // A program need not read its input, and a long line would then block.
        std::thread::spawn(move || stdin.map(|mut stdin| stdin.write_all(line.as_bytes())));
        loop {
            match child.try_wait()? {
                Some(status) if status.success() => return Ok(()),
                Some(status) => return Err(io::Error::other(status.to_string())),
                None if started.elapsed() < LONGEST_RUN && go_on() => {
                    std::thread::sleep(CHECK_EVERY)
                }
                None => {
                    end(child)?;
                    return Err(io::Error::other(format!(
                        "it was still running after {} s, and was ended",
                        started.elapsed().as_secs()
                    )));
                }
            }
        }
    }
}

fn end(mut child: Child) -> io::Result<()> {
    #[cfg(unix)]
    let _ = rustix::process::kill_process_group(
        rustix::process::Pid::from_child(&child),
        rustix::process::Signal::KILL,
    );
    child.kill().and_then(|()| child.wait()).map(drop)
}
