//! The settings for talking to one device. What is learned about it is kept apart from them.

use std::time::Duration;

use super::timing::FAST_LINE_SILENCE;
use crate::frame::{Address, CrcOrder, LineSettings, Quirks, Request, Span, Table};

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
    /// Whether the user gave that figure, so that it holds for a gateway too.
    pub timeout_is_stated: bool,
    /// After how long its gateway retries a request, if the user has said.
    pub gateway_timeout: Option<Duration>,
    pub retries: u8,
    pub quirks: Quirks,
    /// Whether exception 6 means "busy", as the standard has it.
    pub may_be_busy: bool,
    /// Short reads that do no harm, to serve as fences. The first is the likeliest to be answered.
    pub harmless: Vec<Span>,
}

impl Target {
    pub fn new(address: Address, line: LineSettings, timeout: Duration) -> Self {
        Self {
            address,
            line,
            crc: Crc::Known(CrcOrder::Little),
            silence: Duration::ZERO,
            silence_after: Duration::ZERO,
            gap: None,
            timeout,
            timeout_is_stated: false,
            gateway_timeout: None,
            retries: 2,
            quirks: Quirks::default(),
            may_be_busy: true,
            harmless: Vec::new(),
        }
    }

    pub fn read_request(&self, span: Span) -> Request {
        Request::read_from(span, self.quirks)
    }

    /// The shortest read that it should answer.
    pub fn ping_request(&self) -> Request {
        let first_register = Span::single(self.quirks.table(Table::Holding), 0);
        self.read_request(self.harmless.first().copied().unwrap_or(first_register))
    }

    /// How long the user allows for connecting, beyond the usual.
    pub(super) fn connect_patience(&self) -> Duration {
        if self.timeout_is_stated { self.timeout } else { Duration::ZERO }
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
