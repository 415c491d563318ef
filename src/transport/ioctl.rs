//! The two Linux terminal ioctls that no maintained crate offers.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

/// `struct serial_rs485` of linux/serial.h: flags, two delays, and padding.
type SerialRs485 = [u32; 8];
const ENABLED: u32 = 1 << 0;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;

fn checked(status: libc::c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Has the driver switch direction, keeping any polarity and delays that the board set.
pub fn enable_rs485(port: &impl AsRawFd) -> io::Result<()> {
    let mut config = SerialRs485::default();
    // SAFETY: the kernel writes one `serial_rs485`, and `config` has its size and alignment.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, &raw mut config) })?;
    config[0] |= ENABLED;
    if config[0] & RTS_AFTER_SEND == 0 {
        config[0] |= RTS_ON_SEND;
    }
    // SAFETY: as above; the kernel reads it, and writes back what it applied.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, &raw mut config) })
}

/// Whether another program has claimed the terminal. The kernel lets root open it regardless.
pub fn is_claimed(port: &impl AsRawFd) -> bool {
    let mut claimed: libc::c_int = 0;
    // SAFETY: the kernel writes one `int`.
    let status = unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGEXCL, &raw mut claimed) };
    status == 0 && claimed != 0
}
