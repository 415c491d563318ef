//! RTU frames in a stream of bytes.
//!
//! An expected reply is found as its last byte arrives. All other bytes are set aside, and sorted
//! into frames and noise when the line pauses, or before the next expected reply counts.

use std::collections::VecDeque;

use super::{Arrival, FEW_BYTES, Frame};
use crate::bus::error::ReplyError;
use crate::frame::{
    self, CrcOrder, Expected, Finder, Found, Layouts, MAX_FRAME, Match, Message, Piece, Role, Span,
    Splitter, Table,
};

/// An echo can lag by this many requests, behind a converter that stalls.
const ECHOES_AWAITED: usize = 4;

/// Whether the adapter hears its own transmissions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Echo {
    #[default]
    Unknown,
    Present,
    Absent,
}

#[derive(Default)]
pub struct Rtu {
    pub echo: Echo,
    finder: Finder,
    layouts: Layouts,
    /// The requests since the last reply whose echo has not come, the newest last.
    unechoed: VecDeque<Vec<u8>>,
    /// The noise since the last frame. It may be a frame whose rest is still to come.
    noise: Vec<u8>,
    /// The last frame since our request that was not expected.
    last_frame: Vec<u8>,
    told_coming: bool,
}

impl Rtu {
    /// `reads` tell of the vendor functions that another master may use too.
    pub fn send(&mut self, frame: &[u8], reads: &[Span]) {
        if let Some(Table::Bytes(vendor)) = reads.first().map(|span| span.table())
            && !self.layouts.vendors.contains(&vendor)
        {
            self.layouts.vendors.push(vendor);
        }
        self.finder.restart(Some(frame).filter(|_| self.echo != Echo::Absent));
        self.unechoed.drain(..self.unechoed.len().saturating_sub(ECHOES_AWAITED));
        self.unechoed.push_back(frame.to_vec());
        self.noise.clear();
        self.last_frame.clear();
        self.told_coming = false;
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.finder.push(bytes);
    }

    /// What has arrived up to the next expected reply. Empty until more bytes come.
    pub fn next(&mut self, compare: impl Fn(&[u8]) -> Match) -> Vec<Arrival> {
        let found = match self.finder.next(compare) {
            None if self.finder.skipped().len() > MAX_FRAME => return self.sort(None),
            None => return Vec::new(),
            Some(Found::Damaged) => return vec![Arrival::Damaged],
            Some(Found::Echo(echo)) => {
                self.unechoed.pop_back();
                Arrival::Echo(echo)
            }
            Some(Found::Reply(reply)) => Arrival::Reply(Frame::rtu(&reply)),
        };
        let mut arrivals = self.sort(None);
        self.noise.clear();
        arrivals.push(found);
        arrivals
    }

    /// Whether what may be an expected reply has begun and not ended.
    pub fn is_midway(&self) -> bool {
        self.finder.is_midway()
    }

    pub fn is_cut_short(&self) -> bool {
        self.finder.held() >= FEW_BYTES - 1
    }

    /// How many bytes of the reply are still to come. It is told once for each request, since
    /// later the count would include bytes that only wait in the adapter.
    pub fn take_coming(&mut self, expected: &Expected) -> usize {
        let missing = self.finder.missing_from(expected);
        missing.filter(|_| !std::mem::replace(&mut self.told_coming, true)).unwrap_or_default()
    }

    pub fn noise(&self) -> &[u8] {
        &self.noise
    }

    /// Whether the bytes set aside may be a frame that goes on after the adapter's next burst. A
    /// driver that turns off leaves a byte or two, which start none.
    pub fn needs_pause(&self) -> bool {
        let stray = self.finder.skipped();
        self.is_midway() || stray.len() > 2 || stray.iter().any(|byte| !matches!(byte, 0x00 | 0xFF))
    }

    /// Stops waiting for the rest of a frame, and sorts all that is held.
    pub fn flush(&mut self, awaited: Option<&Expected>) -> Vec<Arrival> {
        self.finder.skip_all();
        self.sort(awaited)
    }

    fn sort(&mut self, awaited: Option<&Expected>) -> Vec<Arrival> {
        let fresh = self.finder.take_skipped();
        if fresh.is_empty() {
            return Vec::new();
        }
        let (mut reported, mut bytes) = (self.noise.len(), std::mem::take(&mut self.noise));
        bytes.extend(fresh);
        let open_ended = awaited.filter(|expected| expected.shape.may_end_anywhere());
        let open_ended = open_ended.and_then(|expected| expected.open_ended_in(&bytes));
        let (before, after) = open_ended.clone().map_or((bytes.len(), 0), |at| (at.start, at.end));
        let mut splitter = Splitter::new(self.layouts.clone());
        let mut pieces = [splitter.push(&bytes[..before]), splitter.flush()].concat();
        if let Some(at) = open_ended {
            pieces.push(Piece::Frame(bytes[at].to_vec(), Role::Reply));
            pieces.push(Piece::Noise(bytes[after..].to_vec()));
        }
        let mut arrivals = Vec::new();
        for piece in pieces {
            let (Piece::Frame(bytes, _) | Piece::Noise(bytes)) = &piece;
            if let Piece::Frame(..) = piece {
                self.noise.clear();
                arrivals.push(self.classify(bytes));
            } else {
                self.noise.extend(bytes);
                arrivals.push(Arrival::Noise(bytes.get(reported..).unwrap_or_default().to_vec()));
            }
            reported = reported.saturating_sub(bytes.len());
        }
        self.noise.drain(..self.noise.len().saturating_sub(MAX_FRAME));
        arrivals
    }

    /// Only a frame that can be nothing else is called a request.
    fn classify(&mut self, bytes: &[u8]) -> Arrival {
        let awaits_echo = self.echo != Echo::Absent || self.layouts.is_read(frame::pdu_of(bytes));
        if let Some(at) = self.unechoed.iter().position(|sent| sent == bytes && awaits_echo) {
            self.unechoed.drain(..=at);
            return Arrival::Echo(bytes.to_vec());
        }
        let is_reply = |bytes: &[u8]| {
            CrcOrder::of(bytes).is_some()
                && !matches!(
                    self.layouts.explain(frame::pdu_of(bytes), Role::Reply),
                    Message::Other(_)
                )
        };
        // Any frame stays valid with a stray 00 after it.
        if let Some(reply) = bytes.strip_suffix(&[0]).filter(|reply| is_reply(reply)) {
            return Arrival::Reply(Frame::rtu(reply));
        }
        let is_request = match self.layouts.explain(frame::pdu_of(bytes), Role::Request) {
            Message::Read(span) => span.count() <= span.table().max_read().into(),
            other => matches!(other, Message::Write(..)),
        };
        // A write of one register equals its reply, so it takes both to show a master.
        let is_certain = !is_reply(bytes) || bytes[0] == 0 || self.last_frame == bytes;
        self.last_frame = bytes.to_vec();
        let kind = if is_request && is_certain { Arrival::Request } else { Arrival::Reply };
        kind(Frame::rtu(bytes))
    }

    pub fn expected_after(&self, request: &Frame) -> Expected {
        let parsed = frame::Request::verbatim(request.pdu.clone(), &self.layouts);
        Expected { address: request.address, shape: parsed.shape().clone(), order: None }
    }

    /// A frame within the noise whose CRC is valid, although its structure is not the standard's.
    pub fn odd_frame(&self, expected: &Expected) -> Option<Frame> {
        frame::valid_frame_in(&self.noise, expected).map(Frame::rtu)
    }

    /// Learns from a try that has ended whether the adapter echoes. `sent` is its request.
    pub fn learn_echo(&mut self, sent: &[u8], expected: &Expected, error: Option<&ReplyError>) {
        let was_echoed = self.unechoed.back().is_none_or(|last| last != sent);
        let with_stray_bytes = [sent, &self.noise].concat();
        let may_be_reply =
            error.is_some() && matches!(expected.compare(&with_stray_bytes), Match::Whole(_));
        let is_clear =
            error.is_none_or(|error| !error.doubts_line() && *error != ReplyError::HungUp);
        self.echo = match self.echo {
            Echo::Unknown if was_echoed && may_be_reply => Echo::Unknown,
            _ if was_echoed => Echo::Present,
            Echo::Unknown if is_clear && self.noise.len() < FEW_BYTES => Echo::Absent,
            known => known,
        };
        if error.is_none() {
            self.unechoed.clear();
        }
    }
}
