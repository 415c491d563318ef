//! What the machine knows, for itself and for its driver.

use std::time::Duration;

use std::sync::LazyLock;

use tokio::time::Instant;

use super::Machine;
use super::job::{Exchange, Heard};
use super::learned::Learned;
use super::ledger::Station;
use crate::bus::link::Link;
use crate::bus::target::{Crc, Target};
use crate::bus::timing::BURST_PAUSE;
use crate::bus::wire::{Echo, Wire};
use crate::frame::BaudAndParity;

impl Machine {
    pub fn slowest_of_all(&self) -> Duration {
        self.units.values().map(|learned| learned.slowest).max().unwrap_or_default()
    }

    pub fn link(&self) -> Link {
        self.link
    }

    pub(super) fn station(&self, target: &Target) -> Station {
        let line = Some(target.line.baud_and_parity()).filter(|_| !self.link.is_network);
        (line, target.quirks.sender(target.address))
    }

    /// The settings of the bytes that arrive now.
    pub(super) fn present_line(&self) -> Option<BaudAndParity> {
        let open = self.connection.open.filter(|_| !self.link.is_network);
        open.map(|(settings, _)| settings.baud_and_parity())
    }

    pub fn learned(&self, target: &Target) -> &Learned {
        static NOTHING: LazyLock<Learned> = LazyLock::new(Learned::default);
        self.units.get(&(self.station(target).0, target.address)).unwrap_or(&NOTHING)
    }

    pub(super) fn crc(&self, target: &Target) -> Crc {
        let found = self.learned(target).crc(target.crc);
        if self.link.carries_rtu { found } else { Crc::Known(found.order()) }
    }

    pub(super) fn crc_orders(&self, target: &Target) -> u32 {
        1 + u32::from(self.crc(target).is_open())
    }

    pub(super) fn all_tries(&self, target: &Target) -> u32 {
        (1 + u32::from(target.retries)) * self.crc_orders(target)
    }

    /// Whether it has said anything, however late, since it was last asked.
    pub fn has_spoken(&self, target: &Target) -> bool {
        self.ledger.is_silent(self.station(target)) == Some(false)
    }

    pub fn other_master(&self, now: Instant) -> Option<&str> {
        self.company.unwelcome(now)
    }

    pub fn echo_is_unknown(&self) -> bool {
        matches!(&self.wire, Wire::Rtu(rtu) if rtu.echo == Echo::Unknown)
    }

    pub fn heard(&self) -> Heard {
        self.heard.clone()
    }

    /// When the bytes that came last can no longer be the start of a longer frame.
    pub(super) fn pause_ends(&self) -> Instant {
        let two_bytes = self.connection.open.map(|(settings, _)| settings.time_for(2));
        self.busy_until + BURST_PAUSE + two_bytes.unwrap_or_default()
    }

    /// When the bytes that are held are to be sorted into frames and noise, if there are any.
    pub(super) fn sorts_at(&self) -> Option<Instant> {
        let Wire::Rtu(rtu) = &self.wire else { return None };
        let reply_has_begun = matches!(&self.exchange, Some(Exchange { awaited: Some(awaited), .. })
            if rtu.is_midway() && !awaited.expected.shape.may_end_anywhere());
        (rtu.needs_pause() && !reply_has_begun).then(|| self.pause_ends())
    }
}
