//! Finding an expected reply in a stream of bytes, however it is cut into chunks.

use std::collections::VecDeque;
use std::ops::Range;

use super::address::Address;
use super::crc::CrcOrder;
use super::envelope::{ENVELOPE, EXCEPTION_BIT, MAX_FRAME};
use super::request::Shape;

/// A reply that may yet come.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Expected {
    #[serde(deserialize_with = "Address::deserialize_any")]
    pub address: Address,
    pub shape: Shape,
    /// `None` if either order will do.
    pub order: Option<CrcOrder>,
}

/// How the start of some bytes compares with an expected reply; better matches sort later.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Match {
    No,
    /// All there, with a bad CRC.
    Damaged,
    /// Right so far.
    Partial,
    /// A valid frame of this length.
    Whole(usize),
}

impl Expected {
    pub fn compare(&self, bytes: &[u8]) -> Match {
        let Some((&address, pdu)) = bytes.split_first() else { return Match::Partial };
        if address != self.address.0 {
            return Match::No;
        }
        let length = if pdu.first() == Some(&(self.shape.function() | EXCEPTION_BIT)) {
            Some(2)
        } else if !agree(pdu, &self.shape.prefix) || self.shape.is_open_ended() && !pdu.is_empty() {
            return Match::No;
        } else {
            self.shape.length.of(pdu)
        };
        match length.and_then(|length| bytes.get(..length + ENVELOPE)) {
            None => Match::Partial,
            Some(frame) if self.crc_holds(frame) => Match::Whole(frame.len()),
            Some(_) => Match::Damaged,
        }
    }

    fn crc_holds(&self, frame: &[u8]) -> bool {
        self.order.map_or_else(|| CrcOrder::of(frame).is_some(), |order| order.holds_for(frame))
    }

    /// Where a reply of unknown length is among `bytes`, which the line's silence has ended.
    pub fn open_ended_in(&self, bytes: &[u8]) -> Option<Range<usize>> {
        let opening = [self.address.0, self.shape.function()];
        frame_in(bytes, |start| start.starts_with(&opening), |frame| self.crc_holds(frame))
    }
}

/// A frame with a valid CRC that has the address or the function of the reply that was `expected`,
/// or that is all of `bytes`.
pub fn valid_frame_in<'a>(bytes: &'a [u8], expected: &Expected) -> Option<&'a [u8]> {
    let valid = |frame: &[u8]| CrcOrder::of(frame).is_some();
    let function = expected.shape.function();
    let same_function =
        |start: &[u8]| start.get(1).is_some_and(|code| code & !EXCEPTION_BIT == function);
    frame_in(bytes, |start| start[0] == expected.address.0, valid)
        .or_else(|| frame_in(bytes, same_function, valid))
        .map(|at| &bytes[at])
        .or_else(|| Some(bytes).filter(|all| (4..=MAX_FRAME).contains(&all.len()) && valid(all)))
}

/// A valid frame followed by `00` is valid too. A line that put a stray byte before the frame has
/// probably put one after it, so there the shortest frame wins, and elsewhere the longest.
fn frame_in(
    bytes: &[u8],
    opens: impl Fn(&[u8]) -> bool,
    valid: impl Fn(&[u8]) -> bool,
) -> Option<Range<usize>> {
    // In a flood, some stretch of bytes would pass for a frame by chance.
    (0..bytes.len()).filter(|&at| opens(&bytes[at..])).take(8).find_map(|at| {
        let ends = at + 4..=bytes.len().min(at + MAX_FRAME);
        let mut frames = ends.map(|end| at..end).filter(|frame| valid(&bytes[frame.clone()]));
        if at > 0 { frames.next() } else { frames.next_back() }
    })
}

fn agree(one: &[u8], other: &[u8]) -> bool {
    one.iter().zip(other).all(|(a, b)| a == b)
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Found {
    Echo(Vec<u8>),
    Reply(Vec<u8>),
    Damaged,
}

/// Takes frames from the front of a stream, leftmost first, so data inside a reply that is still
/// arriving is never mistaken for a frame.
#[derive(Debug, Default)]
pub struct Finder {
    waiting: VecDeque<u8>,
    skipped: Vec<u8>,
    echo: Option<Vec<u8>>,
}

impl Finder {
    /// Forgets all bytes. The first copy of `echo` to come is not a reply, whatever it looks like.
    pub fn restart(&mut self, echo: Option<&[u8]>) {
        self.waiting.clear();
        self.skipped.clear();
        self.echo = echo.map(<[u8]>::to_vec);
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.waiting.extend(bytes);
    }

    /// The next thing found, or `None` until more bytes come.
    pub fn next(&mut self, compare: impl Fn(&[u8]) -> Match) -> Option<Found> {
        while !self.waiting.is_empty() {
            let bytes = self.waiting.make_contiguous();
            if let Some(echo) = self.echo.as_ref().filter(|echo| agree(bytes, echo)) {
                if bytes.len() < echo.len() {
                    return None;
                }
                self.waiting.drain(..echo.len());
                return self.echo.take().map(Found::Echo);
            }
            let verdict = compare(bytes);
            match verdict {
                Match::Partial => return None,
                Match::Whole(length) => {
                    return Some(Found::Reply(self.waiting.drain(..length).collect()));
                }
                Match::No | Match::Damaged => self.skipped.extend(self.waiting.pop_front()),
            }
            if verdict == Match::Damaged {
                return Some(Found::Damaged);
            }
        }
        None
    }

    /// How many bytes have been neither taken nor passed over.
    pub fn held(&self) -> usize {
        self.waiting.len()
    }

    /// Whether what may be a reply has begun and not ended.
    pub fn is_midway(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// How many bytes are missing from `expected`, once it has clearly begun.
    pub fn missing_from(&mut self, expected: &Expected) -> Option<usize> {
        let bytes = self.waiting.make_contiguous();
        let (address, pdu) = bytes.split_first()?;
        let is_echo = self.echo.as_ref().is_some_and(|echo| agree(bytes, echo));
        let begun =
            *address == expected.address.0 && pdu.starts_with(&expected.shape.prefix) && !is_echo;
        (expected.shape.length.of(pdu).filter(|_| begun)? + ENVELOPE).checked_sub(bytes.len())
    }

    /// The bytes that were passed over.
    pub fn skipped(&self) -> &[u8] {
        &self.skipped
    }

    pub fn take_skipped(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.skipped)
    }

    /// Passes over a frame that has begun and will not end.
    pub fn skip_all(&mut self) {
        self.skipped.extend(self.waiting.drain(..));
    }
}
