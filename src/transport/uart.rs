//! What is done to a serial port besides moving bytes, over a seam that tests can fake.

use std::io;
use std::time::{Duration, Instant};

use crate::frame::LineSettings;
use crate::text;

/// How long after its wire time the last byte may still be in the UART before the driver is asked.
const EMPTY_WITHIN: Duration = Duration::from_millis(5);

text::keywords! {
    /// Who turns the RS485 driver on while a request is sent.
    pub enum Direction {
        /// The adapter, by itself.
        Off = "off",
        Kernel = "kernel",
        Rts = "rts",
        RtsInverted = "rts-inverted",
    }
}

/// `struct serial_rs485` of linux/serial.h: flags, two delays, and padding.
pub type Rs485 = [u32; 8];
const RS485_ENABLED: u32 = 1 << 0;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;

/// The system's calls. One that a driver does not offer gives an error.
pub trait Driver: Send {
    fn apply(&mut self, settings: LineSettings) -> io::Result<()>;
    /// The settings that the driver really uses. `None` where that means nothing.
    fn applied(&mut self) -> Option<LineSettings>;
    fn set_rts(&mut self, level: bool) -> io::Result<()>;
    fn raise_dtr(&mut self) -> io::Result<()>;
    /// Whether the last bit has left, where that can be told on the spot.
    fn is_empty(&mut self) -> io::Result<bool> {
        Err(only_linux())
    }
    /// Waits for the same, and may oversleep by a scheduler tick.
    fn drain(&mut self) -> io::Result<()>;
    /// Returns what it was.
    fn swap_low_latency(&mut self, _on: bool) -> io::Result<bool> {
        Err(only_linux())
    }
    fn rs485(&mut self) -> io::Result<Rs485> {
        Err(only_linux())
    }
    fn set_rs485(&mut self, _mode: Rs485) -> io::Result<()> {
        Err(only_linux())
    }
}

/// The rate that a UART really runs at when asked for `rate`, if it divides a clock of `base` baud.
#[cfg(any(target_os = "linux", test))]
pub fn divided(base: u32, rate: u32) -> u32 {
    if (1..=base).contains(&rate) { base / ((base + rate / 2) / rate) } else { rate }
}

fn only_linux() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "only Linux offers this")
}

/// Puts back what it changed when it is dropped.
pub struct Uart<D: Driver> {
    pub driver: D,
    /// The RTS level that turns the RS485 driver on, where this program switches it.
    rts_to_send: Option<bool>,
    lowered_latency: bool,
    old_rs485: Option<Rs485>,
}

impl<D: Driver> Uart<D> {
    /// An error means that `direction` cannot be had.
    pub fn new(driver: D, direction: Direction) -> io::Result<Self> {
        let rts_to_send = match direction {
            Direction::Rts => Some(true),
            Direction::RtsInverted => Some(false),
            Direction::Off | Direction::Kernel => None,
        };
        let mut uart = Self { driver, rts_to_send, lowered_latency: false, old_rs485: None };
        rts_to_send.map_or(Ok(()), |level| uart.driver.set_rts(!level))?;
        if direction == Direction::Kernel {
            // Any polarity and delays that the board set are kept.
            let old = uart.driver.rs485()?;
            let mut mode = old;
            mode[0] |= RS485_ENABLED | if old[0] & RTS_AFTER_SEND == 0 { RTS_ON_SEND } else { 0 };
            uart.driver.set_rs485(mode)?;
            uart.old_rs485 = Some(old).filter(|old| *old != mode);
        }
        // Some converters draw their power from DTR. A port that has none does without.
        let _ = uart.driver.raise_dtr();
        uart.lowered_latency = uart.driver.swap_low_latency(true).is_ok_and(|was_low| !was_low);
        Ok(uart)
    }

    pub fn configure(&mut self, settings: LineSettings) -> io::Result<()> {
        self.driver.apply(settings).and_then(|()| self.check(settings))
    }

    /// A driver drops what its hardware lacks without a word, as the Raspberry Pi's mini UART does.
    /// A request would then reach whichever device has the settings that it fell back on.
    pub fn check(&mut self, wanted: LineSettings) -> io::Result<()> {
        // A divisor seldom gives a rate exactly, and a receiver forgives 2 %.
        let differs = |got: &LineSettings| {
            got.parity != wanted.parity
                || got.baud.get().abs_diff(wanted.baud.get()) * 50 > wanted.baud.get()
        };
        let Some(got) = self.driver.applied().filter(differs) else { return Ok(()) };
        let what = if got.parity == wanted.parity { "baud rate" } else { "parity" };
        let cause = format!("its driver ignored the {what}, and would run at {got}, not {wanted}");
        Err(io::Error::new(io::ErrorKind::Unsupported, cause))
    }

    /// Turns the RS485 driver on or off, and says whether that is this program's job. It is turned
    /// off once the request's wire time has passed.
    pub fn drive(&mut self, on: bool) -> io::Result<bool> {
        let Some(level) = self.rts_to_send else { return Ok(false) };
        let give_up = Instant::now() + EMPTY_WITHIN;
        if !on {
            let empty = loop {
                match self.driver.is_empty() {
                    Ok(false) if Instant::now() < give_up => std::hint::spin_loop(),
                    told => break told.unwrap_or(false),
                }
            };
            if !empty {
                self.driver.drain()?;
            }
        }
        self.driver.set_rts(level == on).map(|()| true)
    }
}

/// A port that is gone needs nothing put back, so failures are ignored.
impl<D: Driver> Drop for Uart<D> {
    fn drop(&mut self) {
        let _ = self.drive(false);
        let _ = self.old_rs485.map(|old| self.driver.set_rs485(old));
        let _ = self.lowered_latency.then(|| self.driver.swap_low_latency(false));
    }
}
