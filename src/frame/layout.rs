//! How long each function's PDU is (Modbus Application Protocol 1.1b3, section 6).

use super::envelope::EXCEPTION_BIT;
use super::quirks::Quirks;
use super::span::ByteFunctions;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Request,
    Reply,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(super) enum Length {
    Fixed(usize),
    /// The byte at this offset counts the bytes after it.
    CountedAt(usize),
    /// A device's identification: a count of objects, each with an id and a length.
    Objects,
    Open,
}

impl Length {
    /// The length of the PDU that starts with `pdu`, once enough of it is there to tell.
    pub(super) fn of(self, pdu: &[u8]) -> Option<usize> {
        match self {
            Self::Fixed(length) => Some(length),
            Self::CountedAt(at) => pdu.get(at).map(|&count| at + 1 + usize::from(count)),
            Self::Objects => {
                // Past the longest frame, no more bytes can help.
                let after = |at: usize, _| {
                    if at > super::MAX_FRAME {
                        Some(at)
                    } else {
                        Some(at + 2 + usize::from(*pdu.get(at + 1)?))
                    }
                };
                pdu.get(1).filter(|kind| **kind != 14).map_or_else(
                    || (0..*pdu.get(6)?).try_fold(7, after),
                    |_| Some(super::MAX_FRAME),
                )
            }
            Self::Open => None,
        }
    }
}

/// The standard functions, and the vendor ones that are known.
#[derive(Debug, Clone, Default)]
pub struct Layouts {
    pub vendors: Vec<ByteFunctions>,
    pub quirks: Quirks,
}

impl Layouts {
    pub(super) fn vendor(&self, function: u8) -> Option<ByteFunctions> {
        self.vendors.iter().copied().find(|known| [known.read, known.write].contains(&function))
    }

    pub(super) fn length(&self, function: u8, role: Role) -> Length {
        use Length::{CountedAt, Fixed, Open};
        let (request, reply) = match (function, self.vendor(function)) {
            (_, Some(known)) if function == known.read => (Fixed(4), CountedAt(3)),
            (_, Some(_)) => (CountedAt(3), CountedAt(3)),
            (1..=4, _) => (Fixed(5), CountedAt(1 + usize::from(self.quirks.wide_count))),
            (6, _) if self.quirks.wide_registers => (Fixed(7), Fixed(7)),
            (5 | 6 | 8, _) => (Fixed(5), Fixed(5)),
            (7, _) => (Fixed(1), Fixed(2)),
            (11, _) => (Fixed(1), Fixed(5)),
            (12 | 17, _) => (Fixed(1), CountedAt(1)),
            (15 | 16, _) => (CountedAt(5), Fixed(5)),
            (20 | 21, _) => (CountedAt(1), CountedAt(1)),
            (22, _) => (Fixed(7), Fixed(7)),
            (23, _) => (CountedAt(9), CountedAt(1)),
            (24, _) => (Fixed(3), CountedAt(2)),
            (43, _) => (Fixed(4), Length::Objects),
            _ if function > EXCEPTION_BIT => (Open, Fixed(2)),
            _ => (Open, Open),
        };
        if role == Role::Request { request } else { reply }
    }

    /// Function 43 carries other protocols too, so it does not count.
    pub fn knows(&self, function: u8) -> bool {
        !matches!(self.length(function, Role::Reply), Length::Open | Length::Objects)
    }

    /// Whether `pdu` is known to change nothing. A request with more bytes than
    /// its function takes is no read: a device might find a second request in them.
    pub fn is_read(&self, pdu: &[u8]) -> bool {
        match *pdu {
            // Of the diagnostics: the query's echo, the register and the counters. The others clear,
            // restart or mute a device.
            [8, 0, 0 | 2 | 11..=18, _, _] | [43, 14, _, _] => true,
            [function, ..] => {
                let is_vendors =
                    self.vendor(function).is_some_and(|vendor| vendor.read == function);
                (matches!(function, 1..=4 | 7 | 11 | 12 | 17 | 20 | 24) || is_vendors)
                    && self.fits(pdu, Role::Request)
            }
            [] => false,
        }
    }

    /// Whether `pdu` has the length that its function has in this role.
    pub fn fits(&self, pdu: &[u8], role: Role) -> bool {
        pdu.first().is_some_and(|&function| self.length(function, role).of(pdu) == Some(pdu.len()))
    }
}
