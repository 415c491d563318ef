//! The Linux terminal ioctls that no maintained crate offers.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use super::uart::Rs485;

/// Room for `struct serial_struct` of linux/serial.h, which takes 72 bytes at most. Its first
/// eight fields are `int`s on every architecture.
#[repr(C, align(8))]
#[derive(Default)]
struct SerialStruct([libc::c_int; 32]);
const TYPE: usize = 0;
const FLAGS: usize = 4;
const BAUD_BASE: usize = 7;
/// `PORT_8250` to `PORT_16550A`. Later chips may have finer divisors.
const PLAIN_UARTS: std::ops::RangeInclusive<libc::c_int> = 1..=4;
const ASYNC_LOW_LATENCY: libc::c_int = 1 << 13;
const TIOCSER_TEMT: libc::c_int = 1;

fn checked(status: libc::c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub fn rs485(port: &impl AsRawFd) -> io::Result<Rs485> {
    let mut mode = Rs485::default();
    // SAFETY: the kernel writes one `serial_rs485`, and `mode` has its size and alignment.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, &raw mut mode) })?;
    Ok(mode)
}

pub fn set_rs485(port: &impl AsRawFd, mut mode: Rs485) -> io::Result<()> {
    // SAFETY: as above; the kernel reads it, and writes back what it applied.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, &raw mut mode) })
}

fn serial(port: &impl AsRawFd) -> io::Result<SerialStruct> {
    let mut serial = SerialStruct::default();
    // SAFETY: the kernel writes one `serial_struct`, and `serial` has room and alignment for it.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGSERIAL, &raw mut serial) })?;
    Ok(serial)
}

/// The clock of a UART that can only divide it by whole numbers, in baud.
pub fn baud_base(port: &impl AsRawFd) -> Option<u32> {
    let serial = serial(port).ok().filter(|serial| PLAIN_UARTS.contains(&serial.0[TYPE]))?;
    serial.0[BAUD_BASE].try_into().ok()
}

/// Returns what it was. With it, `ftdi_sio` hands bytes over after 1 ms in place of 16.
pub fn swap_low_latency(port: &impl AsRawFd, on: bool) -> io::Result<bool> {
    let mut serial = serial(port)?;
    let was_on = serial.0[FLAGS] & ASYNC_LOW_LATENCY != 0;
    if was_on != on {
        serial.0[FLAGS] ^= ASYNC_LOW_LATENCY;
        // SAFETY: the kernel reads back what it wrote.
        checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSSERIAL, &raw mut serial) })?;
    }
    Ok(was_on)
}

/// Whether the queue, the FIFO and the shift register are all empty.
pub fn is_empty(port: &impl AsRawFd) -> io::Result<bool> {
    let mut status: libc::c_int = 0;
    // SAFETY: the kernel writes one `int`.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSERGETLSR, &raw mut status) })?;
    Ok(status & TIOCSER_TEMT != 0)
}

/// Whether another program has claimed the terminal. The kernel lets root open it regardless.
pub fn is_claimed(port: &impl AsRawFd) -> bool {
    let mut claimed: libc::c_int = 0;
    // SAFETY: the kernel writes one `int`.
    let status = unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGEXCL, &raw mut claimed) };
    status == 0 && claimed != 0
}
