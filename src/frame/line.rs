//! Baud rate, parity and stop bits, and the time that bytes take under them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::text;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Baud(u32);

impl Baud {
    /// The usual rates, likeliest first.
    pub const COMMON: [Self; 9] = [
        Self(9600),
        Self(19200),
        Self(38400),
        Self(4800),
        Self(2400),
        Self(1200),
        Self(115_200),
        Self(57600),
        Self(14400),
    ];

    pub fn get(self) -> u32 {
        self.0
    }
}

impl FromStr for Baud {
    type Err = Error;

    fn from_str(typed: &str) -> Result<Self> {
        match typed.trim().parse() {
            Ok(rate @ 50..=12_000_000) => Ok(Self(rate)),
            _ => {
                Err(Error::invalid(format!("`{typed}` is not a baud rate, such as 9600 or 19200")))
            }
        }
    }
}

impl fmt::Display for Baud {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

text::keywords! {
    pub enum Parity { None = "none" | "n", Even = "even" | "e", Odd = "odd" | "o" }
}

text::keywords! {
    pub enum StopBits { One = "1", Two = "2" }
}

text::deserialize_from_str!(Baud);

/// What a receiver must agree on. It checks one stop bit, however many are sent.
pub type BaudAndParity = (Baud, Parity);

/// Always 8 data bits, as RTU demands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LineSettings {
    pub baud: Baud,
    pub parity: Parity,
    pub stop_bits: StopBits,
}

impl Default for LineSettings {
    fn default() -> Self {
        Self { baud: Baud(9600), parity: Parity::None, stop_bits: StopBits::One }
    }
}

impl LineSettings {
    pub fn time_for(self, bytes: usize) -> Duration {
        let extra =
            u64::from(self.parity != Parity::None) + u64::from(self.stop_bits == StopBits::Two);
        let bits = bytes as u64 * (10 + extra);
        Duration::from_nanos((bits * 1_000_000_000).div_ceil(self.baud.0.into()))
    }

    pub fn baud_and_parity(self) -> BaudAndParity {
        (self.baud, self.parity)
    }
}

impl fmt::Display for LineSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = self.parity.name()[..1].to_uppercase();
        write!(f, "{} 8{parity}{}", self.baud, self.stop_bits)
    }
}
