//! A device as the bus sees it.

use std::time::Duration;

use crate::frame::{self, Address, CrcOrder, Request, Span, Table};
use crate::transport::LineSettings;

/// Above 19200 baud the silence is fixed (Modbus over Serial Line 1.02, 2.5.1.1).
const FAST_LINE_SILENCE: Duration = Duration::from_micros(1750);
const MOST_FENCES: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Crc {
    Known(CrcOrder),
    /// Reads alternate, starting with this order, until one is answered.
    Trying(CrcOrder),
}

impl Crc {
    pub fn order(self) -> CrcOrder {
        let (Self::Known(order) | Self::Trying(order)) = self;
        order
    }

    pub fn is_open(self) -> bool {
        self.guess().is_some()
    }

    /// The order that is tried first, while it is not known.
    pub fn guess(self) -> Option<CrcOrder> {
        if let Self::Trying(order) = self { Some(order) } else { None }
    }

    /// The order for each try of a read.
    pub(super) fn schedule(self, retries: u8) -> impl Iterator<Item = CrcOrder> {
        let other = self.guess().map(CrcOrder::reversed);
        (0..=retries).flat_map(move |_| std::iter::once(self.order()).chain(other))
    }
}

#[derive(Debug, Clone)]
pub struct Target {
    pub address: Address,
    pub line: LineSettings,
    pub crc: Crc,
    /// What the device needs before a request, where that is more than the standard's.
    pub silence: Duration,
    /// What it needs after its reply, whoever is asked next.
    pub silence_after: Duration,
    /// The user's own figure, which replaces both.
    pub gap: Option<Duration>,
    /// From the request's last byte to the reply's first.
    pub timeout: Duration,
    pub retries: u8,
    /// Harmless reads whose replies differ in shape. See `fences_from`.
    pub fences: Vec<Request>,
    /// The longest that it has taken to begin a reply.
    pub slowest: Duration,
}

impl Target {
    pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
    pub const DEFAULT_RETRIES: u8 = 2;
    /// Enough for the most demanding device known, for when it is unclear what is listening.
    pub const CAUTIOUS_SILENCE: Duration = Duration::from_millis(50);

    pub fn new(address: Address, line: LineSettings) -> Self {
        Self {
            address,
            line,
            crc: Crc::Known(CrcOrder::Little),
            silence: Duration::ZERO,
            silence_after: Duration::ZERO,
            gap: None,
            timeout: Self::DEFAULT_TIMEOUT,
            retries: Self::DEFAULT_RETRIES,
            fences: fences_from([Span::single(Table::Holding, 0)]),
            slowest: Duration::ZERO,
        }
    }

    /// The frame that carries `pdu` to or from it, in the CRC order that it is taken to have.
    pub fn seal(&self, pdu: &[u8]) -> Vec<u8> {
        frame::seal(self.address, pdu, self.crc.order())
    }

    pub fn quiet_before(&self) -> Duration {
        let fast = self.line.baud.get() > 19200;
        let standard = if fast { FAST_LINE_SILENCE } else { self.line.time_for(7) / 2 };
        self.gap.unwrap_or(self.silence.max(standard))
    }

    pub(super) fn quiet_after(&self) -> Duration {
        self.gap.map_or(self.silence_after, |gap| gap.min(self.silence_after))
    }
}

/// The first few of `reads` whose replies can be told apart, and last a read by another function,
/// which serves when the device refuses them all: even its refusal is unlike any other reply.
pub fn fences_from(reads: impl IntoIterator<Item = Span>) -> Vec<Request> {
    let mut fences: Vec<Request> = Vec::new();
    for request in reads.into_iter().map(Request::read) {
        if fences.len() == MOST_FENCES {
            break;
        }
        if fences.iter().all(|fence| fence.shape() != request.shape()) {
            fences.push(request);
        }
    }
    let holding = fences.first().is_some_and(|fence| fence.shape().function() == 3);
    fences
        .push(Request::read(Span::single(if holding { Table::Input } else { Table::Holding }, 0)));
    fences
}
