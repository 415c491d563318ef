//! What the user says about a connection, over the profile's defaults.

use std::time::Duration;

use crate::bus::{Crc, Target};
use crate::frame::{Address, Baud, CrcOrder, Exception, LineSettings, Parity, StopBits};
use crate::profile::{CrcChoice, Profile};

#[derive(Debug, Clone, Default)]
pub struct Overrides {
    pub baud: Option<Baud>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<StopBits>,
    pub timeout: Option<Duration>,
    pub gateway_timeout: Option<Duration>,
    pub gap: Option<Duration>,
    pub retries: Option<u8>,
    pub crc_order: Option<CrcChoice>,
    /// Of two with one name, the later counts.
    pub options: Vec<(String, String)>,
}

impl Overrides {
    /// These, and `weaker` where these are silent.
    pub fn over(&self, weaker: &Self) -> Self {
        Self {
            baud: self.baud.or(weaker.baud),
            parity: self.parity.or(weaker.parity),
            stop_bits: self.stop_bits.or(weaker.stop_bits),
            timeout: self.timeout.or(weaker.timeout),
            gateway_timeout: self.gateway_timeout.or(weaker.gateway_timeout),
            gap: self.gap.or(weaker.gap),
            retries: self.retries.or(weaker.retries),
            crc_order: self.crc_order.or(weaker.crc_order),
            options: [&weaker.options[..], &self.options].concat(),
        }
    }

    pub fn line(&self, profile: Option<&Profile>) -> LineSettings {
        let usual = profile.map(|profile| profile.line.settings).unwrap_or_default();
        let (baud, parity) = (self.baud.unwrap_or(usual.baud), self.parity.unwrap_or(usual.parity));
        let usual = profile.map_or(usual, |profile| profile.line.settings_for(baud, parity));
        LineSettings { baud, parity, stop_bits: self.stop_bits.unwrap_or(usual.stop_bits) }
    }

    pub fn crc(&self, profile: Option<&Profile>) -> Crc {
        let line = profile.map(|profile| &profile.line);
        let manual = line.map_or(CrcOrder::Little, |line| line.crc_order);
        match self.crc_order {
            Some(CrcChoice::Little) => Crc::Known(CrcOrder::Little),
            Some(CrcChoice::Big) => Crc::Known(CrcOrder::Big),
            Some(CrcChoice::Auto) => Crc::Trying(manual),
            None if line.is_some_and(|line| line.crc_fallback) => Crc::Trying(manual),
            None => Crc::Known(manual),
        }
    }

    pub fn target(&self, profile: &Profile, address: Option<Address>) -> Target {
        let (line, protocol) = (&profile.line, &profile.protocol);
        let usual = Target::new(
            address.unwrap_or(line.address),
            self.line(Some(profile)),
            self.timeout.unwrap_or(line.timeout),
        );
        Target {
            crc: self.crc(Some(profile)),
            silence: line.silence,
            silence_after: line.silence_after,
            gap: self.gap,
            gateway_timeout: self.gateway_timeout,
            timeout_is_stated: self.timeout.is_some(),
            retries: self.retries.unwrap_or(usual.retries),
            quirks: protocol.quirks,
            may_be_busy: protocol.is_standard(Exception::BUSY),
            harmless: profile.sample_reads().to_vec(),
            ..usual
        }
    }
}
