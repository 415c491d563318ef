//! Opening a serial port, and the system's calls on it.

use std::io;

use tokio_serial::SerialPort;

use super::adapters::adapters;
use super::error::PortError;
use super::node;
#[cfg(target_os = "linux")]
use super::uart::Rs485;
use super::uart::{Direction, Driver};
use crate::frame::{LineSettings, Parity, StopBits};

pub struct System {
    /// On Unix the library's handle only sets the port up, since it cannot leave the event loop.
    #[cfg(unix)]
    port: Box<dyn SerialPort>,
    #[cfg(unix)]
    pub data: super::terminal::Terminal,
    #[cfg(unix)]
    pub modes: super::modes::Modes,
    #[cfg(not(unix))]
    pub port: tokio_serial::SerialStream,
    /// A pseudo-terminal. Linux drops its parity, and macOS refuses to set its rate.
    pub pseudo: bool,
    /// A USB driver tells of its UART only as of its last status packet.
    #[cfg(target_os = "linux")]
    usb: bool,
}

impl System {
    #[cfg_attr(not(unix), allow(unused_variables))]
    pub fn open(
        name: &str,
        settings: LineSettings,
        direction: Direction,
    ) -> Result<Self, PortError> {
        #[cfg(unix)]
        let fd = open_plainly(name)?;
        #[cfg(unix)]
        let unusable = |cause: io::Error| PortError::Unusable(name.into(), cause.to_string());
        #[cfg(unix)]
        let mut modes = super::modes::Modes::take_over(&fd, direction).map_err(unusable)?;
        let pseudo = node::is_pseudo_terminal(name);
        // The async wrapper adds the `\\.\` itself.
        let path = if cfg!(windows) { name.trim_start_matches(r"\\.\") } else { name };
        let baud = if cfg!(target_os = "macos") && pseudo { 0 } else { settings.baud.get() };
        let builder = tokio_serial::new(path, baud).stop_bits(stop_bits(settings));
        // TIOCEXCL would outlive a killed process, if anything else has the port open. Without it
        // the library takes a shared lock, which still keeps out programs that want the port alone.
        #[cfg(unix)]
        let port = builder.parity(parity(settings)).exclusive(false).open();
        // The wrapper reopens the port with the settings that it reads back, and some virtual ports
        // do not report their parity. So that is set afterwards, and last.
        #[cfg(not(unix))]
        let port = tokio_serial::SerialStream::open(&builder)
            .and_then(|mut port| port.set_parity(parity(settings)).map(|()| port));
        let port = port.map_err(|cause| refusal(name, &cause))?;
        #[cfg(unix)]
        modes.remember(&fd).map_err(unusable)?;
        Ok(Self {
            port,
            #[cfg(unix)]
            data: super::terminal::Terminal::new(fd, false),
            #[cfg(unix)]
            modes,
            pseudo,
            #[cfg(target_os = "linux")]
            usb: node::is_usb(name),
        })
    }
}

#[cfg(unix)]
impl Drop for System {
    fn drop(&mut self) {
        self.modes.put_back(self.data.fd());
    }
}

impl Driver for System {
    fn apply(&mut self, settings: LineSettings) -> io::Result<()> {
        if !(cfg!(target_os = "macos") && self.pseudo) {
            self.port.set_baud_rate(settings.baud.get())?;
            self.port.set_stop_bits(stop_bits(settings))?;
            self.port.set_parity(parity(settings))?;
        }
        #[cfg(unix)]
        self.modes.remember(self.data.fd())?;
        Ok(())
    }

    /// Windows refuses settings that it cannot apply, and its virtual ports misreport their parity.
    fn applied(&mut self) -> Option<LineSettings> {
        if self.pseudo || cfg!(windows) {
            return None;
        }
        let baud = self.port.baud_rate().ok()?;
        // Linux reports the rate that was asked for, even where the nearest divisor is far off.
        #[cfg(target_os = "linux")]
        let baud = super::ioctl::baud_base(self.data.fd())
            .filter(|_| !self.usb)
            .map_or(baud, |base| super::uart::divided(base, baud));
        Some(LineSettings {
            baud: baud.to_string().parse().ok()?,
            parity: self.port.parity().ok()?.to_string().parse().ok()?,
            stop_bits: u8::from(self.port.stop_bits().ok()?).to_string().parse().ok()?,
        })
    }

    fn set_rts(&mut self, level: bool) -> io::Result<()> {
        Ok(self.port.write_request_to_send(level)?)
    }

    /// Unix raises it on opening; on Windows the library lowers it.
    fn raise_dtr(&mut self) -> io::Result<()> {
        if cfg!(windows) { Ok(self.port.write_data_terminal_ready(true)?) } else { Ok(()) }
    }

    fn drain(&mut self) -> io::Result<()> {
        io::Write::flush(&mut self.port)
    }

    #[cfg(target_os = "linux")]
    fn is_empty(&mut self) -> io::Result<bool> {
        if self.usb {
            Err(io::ErrorKind::Unsupported.into())
        } else {
            super::ioctl::is_empty(self.data.fd())
        }
    }

    #[cfg(target_os = "linux")]
    fn swap_low_latency(&mut self, on: bool) -> io::Result<bool> {
        super::ioctl::swap_low_latency(self.data.fd(), on)
    }

    #[cfg(target_os = "linux")]
    fn rs485(&mut self) -> io::Result<Rs485> {
        super::ioctl::rs485(self.data.fd())
    }

    #[cfg(target_os = "linux")]
    fn set_rs485(&mut self, mode: Rs485) -> io::Result<()> {
        super::ioctl::set_rs485(self.data.fd(), mode)
    }
}

/// A plain handle, which tells why a port cannot be had before any setting is touched.
#[cfg(unix)]
fn open_plainly(name: &str) -> Result<std::os::fd::OwnedFd, PortError> {
    use rustix::fs::{FlockOperation, Mode, OFlags, flock};
    use rustix::io::Errno;
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let fd = rustix::fs::open(name, flags, Mode::empty()).map_err(|cause| match cause {
        Errno::NOENT | Errno::NODEV | Errno::NXIO => PortError::Missing(name.into()),
        Errno::ACCESS | Errno::PERM => PortError::Forbidden(name.into()),
        Errno::BUSY => PortError::Busy(name.into()),
        _ => PortError::Unusable(name.into(), cause.to_string()),
    })?;
    if !rustix::termios::isatty(&fd) {
        return Err(PortError::Unusable(name.into(), "it is not a terminal device".into()));
    }
    #[cfg(target_os = "linux")]
    if super::ioctl::is_claimed(&fd) {
        return Err(PortError::Busy(name.into()));
    }
    if flock(&fd, FlockOperation::NonBlockingLockExclusive) == Err(Errno::WOULDBLOCK) {
        return Err(PortError::Busy(name.into()));
    }
    let _ = flock(&fd, FlockOperation::Unlock);
    Ok(fd)
}

fn refusal(name: &str, cause: &tokio_serial::Error) -> PortError {
    let listed = || adapters().iter().any(|adapter| adapter.name.eq_ignore_ascii_case(name));
    match cause.kind() {
        // Windows gives this one kind for a missing port and a busy one, in the user's language.
        tokio_serial::ErrorKind::NoDevice if cfg!(windows) && !listed() => {
            PortError::Missing(name.into())
        }
        tokio_serial::ErrorKind::NoDevice => PortError::Busy(name.into()),
        _ => PortError::Unusable(name.into(), cause.to_string()),
    }
}

fn parity(settings: LineSettings) -> tokio_serial::Parity {
    match settings.parity {
        Parity::None => tokio_serial::Parity::None,
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
    }
}

fn stop_bits(settings: LineSettings) -> tokio_serial::StopBits {
    match settings.stop_bits {
        StopBits::One => tokio_serial::StopBits::One,
        StopBits::Two => tokio_serial::StopBits::Two,
    }
}
