//! An open port: bytes out, and bytes in until a deadline.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::Instant;

use super::alarm::Alarm;
use super::error::PortError;
use crate::frame::LineSettings;

/// A port that takes no bytes for this long is as good as gone.
const STUCK: Duration = Duration::from_secs(2);

/// The end of a reply is awaited awake. An adapter hands over all that it holds, so the bytes still
/// missing take their wire time; this covers the way from the adapter, and a late timer.
const ALERT_FOR: Duration = Duration::from_millis(2);

pub trait Bytes: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Bytes for T {}

/// What becomes of a byte that has a parity or framing error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BadBytes {
    /// It is passed on as it is, so frames are heard at the right baud rate whatever the parity.
    Kept,
    /// It reads as 0, so frames are heard only at the right parity.
    Zeroed,
}

/// A byte stream, with the controls that a serial port adds to one.
pub trait Stream: Send {
    fn bytes(&mut self) -> &mut dyn Bytes;

    fn configure(&mut self, _settings: LineSettings) -> io::Result<()> {
        Ok(())
    }

    /// It holds until the next `configure`.
    fn treat(&mut self, _bad: BadBytes) -> io::Result<()> {
        Ok(())
    }

    /// Sets the port again if another program has changed its settings.
    fn reassert(&mut self, _settings: LineSettings) -> io::Result<()> {
        Ok(())
    }

    fn spare_handle(&self) -> Option<SpareHandle> {
        None
    }

    /// Stops arriving bytes from waking the process until the next read, if it can.
    fn doze(&mut self) -> bool {
        false
    }

    /// Turns the RS485 driver on or off, and says whether that is this program's job.
    fn drive(&mut self, _on: bool) -> io::Result<bool> {
        Ok(false)
    }
}

impl<T: Bytes> Stream for T {
    fn bytes(&mut self) -> &mut dyn Bytes {
        self
    }
}

/// Keeps a Unix port open and unused, since its last close drops DTR, which powers some converters.
pub struct SpareHandle(#[cfg(unix)] pub(super) std::sync::Arc<std::os::fd::OwnedFd>);

impl SpareHandle {
    pub fn is_gone(&self) -> bool {
        #[cfg(unix)]
        return rustix::termios::tcgetattr(&self.0).is_err();
        #[cfg(not(unix))]
        true
    }
}

/// Neither kind ever ends a wait early.
#[derive(Debug, Clone, Copy)]
pub enum Deadline {
    Loose(Instant),
    /// Worth a little processor time to meet exactly, as the end of a silence is.
    Sharp(Instant),
}

impl Deadline {
    pub fn at(self) -> Instant {
        let (Self::Loose(at) | Self::Sharp(at)) = self;
        at
    }
}

pub struct Line {
    stream: Box<dyn Stream>,
    name: String,
    settings: LineSettings,
    alarm: Alarm,
}

impl Line {
    /// A line to something outside this process.
    pub fn real(stream: impl Stream + 'static, name: &str, settings: LineSettings) -> Self {
        Self { alarm: Alarm::precise(), ..Self::local(Box::new(stream), name, settings) }
    }

    /// A line within this process, which follows Tokio's clock when a test pauses it.
    pub fn local(stream: Box<dyn Stream>, name: &str, settings: LineSettings) -> Self {
        Self { stream, name: name.to_owned(), settings, alarm: Alarm::default() }
    }

    pub fn settings(&self) -> LineSettings {
        self.settings
    }

    pub fn spare_handle(&self) -> Option<SpareHandle> {
        self.stream.spare_handle()
    }

    pub fn configure(&mut self, settings: LineSettings) -> Result<(), PortError> {
        self.settings = settings;
        self.stream.configure(settings).map_err(|cause| PortError::of_settings(&self.name, &cause))
    }

    pub fn treat(&mut self, bad: BadBytes) -> Result<(), PortError> {
        self.stream.treat(bad).map_err(|cause| self.lost(cause))
    }

    pub async fn send(&mut self, bytes: &[u8]) -> Result<(), PortError> {
        self.stream.reassert(self.settings).map_err(|cause| self.lost(cause))?;
        let switched = self.stream.drive(true).map_err(|cause| self.lost(cause))?;
        let done_at = Instant::now() + self.settings.time_for(bytes.len());
        let written = tokio::time::timeout(STUCK, self.stream.bytes().write_all(bytes)).await;
        if switched {
            self.alarm.wait_punctually(done_at).await;
            self.stream.drive(false).map_err(|cause| self.lost(cause))?;
        }
        written.map_err(io::Error::from).and_then(|done| done).map_err(|cause| self.lost(cause))
    }

    /// Reads what has come, or returns 0 at the deadline. Safe to cancel.
    pub async fn receive(
        &mut self,
        into: &mut [u8],
        deadline: Deadline,
    ) -> Result<usize, PortError> {
        let at = deadline.at();
        let Self { stream, alarm, .. } = self;
        let expiry = async {
            if at <= Instant::now() {
                // Lets the event loop notice bytes that came while nobody was reading.
                tokio::task::yield_now().await;
            }
            match deadline {
                Deadline::Loose(_) => alarm.wait_until(at).await,
                Deadline::Sharp(_) => alarm.wait_punctually(at).await,
            }
        };
        let read = tokio::select! {
            biased;
            read = stream.bytes().read(into) => read,
            () = expiry => return Ok(0),
        };
        match read {
            Ok(0) => Err(self.lost("the other end closed it")),
            Ok(count) => Ok(count),
            Err(cause) => Err(self.lost(cause)),
        }
    }

    /// Sleeps through most of the `count` bytes that are known to be on their way. Each wake-up
    /// costs processor time, and a reply would otherwise cause one for every byte.
    pub async fn doze_through(&mut self, count: usize) {
        let nap = self.settings.time_for(count).saturating_sub(ALERT_FOR);
        if nap > ALERT_FOR && self.stream.doze() {
            self.alarm.wait_until(Instant::now() + nap).await;
        }
    }

    pub async fn wait_until(&mut self, deadline: Instant) {
        self.alarm.wait_until(deadline).await;
    }

    fn lost(&self, cause: impl ToString) -> PortError {
        PortError::Lost(self.name.clone(), cause.to_string())
    }
}
