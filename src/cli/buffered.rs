//! Standard output for what is read from a recording.
//!
//! A reader that stalls, as a pager does, must not keep the recording open: its log would grow for
//! as long. So what the reader does not take in time goes to a temporary file, and is printed last.

use std::fs::File;
use std::io::{BufRead, BufReader, Seek, Write};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use super::console;
use super::exit::Exit;
use crate::error::{Error, ErrorKind, Result};

const CHUNK: usize = 32 * 1024;
/// How long the reader may keep the recording open, in all.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Buffered {
    text: String,
    waited: Duration,
    /// The result of the chunk that the reader stalled on, and all that came after it.
    stalled: Option<(Receiver<Result<bool>>, File)>,
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Other, format!("cannot keep the output for a slow reader: {cause}"))
        .with_help("send it to a file, or set TMPDIR to a folder that has room.")
}

impl Buffered {
    /// False if the reader has gone.
    pub fn print(&mut self, text: &str) -> Result<bool> {
        self.text.push_str(text);
        if self.text.len() < CHUNK {
            return Ok(true);
        }
        let chunk = std::mem::take(&mut self.text);
        if let Some((_, rest)) = &mut self.stalled {
            return rest.write_all(chunk.as_bytes()).map(|()| true).map_err(failed);
        }
        let ((done, printed), started) = (mpsc::channel(), Instant::now());
        std::thread::spawn(move || done.send(console::print(&chunk)));
        let result = printed.recv_timeout(PATIENCE.saturating_sub(self.waited));
        self.waited += started.elapsed();
        result.unwrap_or_else(|_| match tempfile::tempfile() {
            Ok(rest) => {
                self.stalled = Some((printed, rest));
                Ok(true)
            }
            Err(_) => printed.recv().map_err(failed)?,
        })
    }

    /// Call it once the recording is closed.
    pub fn finish(self) -> Result<Exit> {
        if let Some((printed, mut rest)) = self.stalled {
            rest.rewind().map_err(failed)?;
            let (mut rest, mut chunk, mut reader_is_there) =
                (BufReader::new(rest), String::new(), printed.recv().map_err(failed)??);
            while reader_is_there && rest.read_line(&mut chunk).map_err(failed)? > 0 {
                if chunk.len() >= CHUNK {
                    reader_is_there = console::print(&std::mem::take(&mut chunk))?;
                }
            }
            console::print(&chunk)?;
        }
        console::print(&self.text).map(|_| Exit::Done)
    }
}
