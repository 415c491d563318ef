//! Which overheard request a reply answers.
//!
//! A device answers in order. So when request A goes unanswered and B follows, the next reply may be
//! either's if they look alike, and if it was A's, the one after C may be B's. That doubt passes from
//! request to request until replies come at the device's usual latency again.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use crate::frame::{Address, Layouts, Request, Role};

/// How long a request that went unanswered may still be what a reply answers.
const LATE_WINDOW: Duration = Duration::from_secs(5);
/// How much a USB adapter can add to one latency and not to the next.
const JITTER: Duration = Duration::from_millis(20);
/// After this many replies in a row at the usual latency, the missing one counts as lost.
const REPLIES_TO_RECOVER: u8 = 2;
/// A request that has gone unanswered this many times, and was never answered, is one that the device ignores.
const IGNORED_AFTER: u8 = 3;
/// Longer than most devices take to answer, and shorter than nearly all masters wait.
const USUAL_PROMPTNESS: Duration = Duration::from_millis(80);
const LATENCIES_KEPT: usize = 16;
const MOST_REQUESTS: usize = 64;
const MOST_KNOWN_REQUESTS: usize = 1024;

struct Open {
    /// It rises with each request.
    number: u64,
    address: Address,
    request: Request,
    ended: Duration,
    /// A reply or the next request has come since.
    is_over: bool,
}

#[derive(Default)]
struct Unit {
    /// Of the latest replies that were certain.
    latencies: VecDeque<Duration>,
    last_latency: Option<Duration>,
    /// Doubtful replies in a row that came at the usual latency.
    on_time: u8,
    /// How often each request has gone unanswered. `None` once it has been answered.
    missed: HashMap<Vec<u8>, Option<u8>>,
}

impl Unit {
    fn misses_of(&mut self, request: &Request) -> &mut Option<u8> {
        if self.missed.len() > MOST_KNOWN_REQUESTS {
            self.missed.clear();
        }
        self.missed.entry(request.pdu().to_vec()).or_insert(Some(0))
    }

    /// One slow reply does not make its latency usual.
    fn is_usual(&self, latency: Duration) -> bool {
        let is_near = |known: &Duration| known.abs_diff(latency) <= JITTER;
        match self.latencies.len() {
            0 => self.last_latency.as_ref().is_some_and(is_near),
            count => self.latencies.iter().filter(|known| is_near(known)).count() * 4 > count,
        }
    }
}

/// The newest request that a reply fits.
pub struct Paired {
    pub address: Address,
    pub request: Request,
    pub latency: Duration,
    /// No request has gone out since.
    pub is_latest: bool,
    /// The reply can answer no other request.
    pub is_certain: bool,
}

pub struct Pairing {
    layouts: Layouts,
    open: VecDeque<Open>,
    units: HashMap<Address, Unit>,
    /// Bytes since the latest request that may have been another request, damaged.
    is_garbled: bool,
}

impl Pairing {
    pub fn new(layouts: Layouts) -> Self {
        Self { layouts, open: VecDeque::new(), units: HashMap::new(), is_garbled: false }
    }

    pub fn request(&mut self, address: Address, pdu: &[u8], ended: Duration) {
        if let Some(last) = self.open.back_mut().filter(|last| !last.is_over) {
            let count = self.units.entry(last.address).or_default().misses_of(&last.request);
            (*count, last.is_over) = (count.map(|count| count.saturating_add(1)), true);
        }
        self.open.retain(|open| ended.saturating_sub(open.ended) < LATE_WINDOW);
        if self.open.len() == MOST_REQUESTS {
            self.open.pop_front();
        }
        let request = Request::verbatim(pdu.to_vec(), &self.layouts);
        let number = self.open.back().map_or(0, |last| last.number + 1);
        self.open.push_back(Open { number, address, request, ended, is_over: false });
        self.is_garbled = false;
    }

    pub fn garbled(&mut self) {
        self.is_garbled = true;
    }

    /// For a frame that may be the latest request's reply or a new request, as the echo of a write
    /// may be its retry: how long after that request it began.
    pub fn delay_if_either(
        &self,
        sender: Address,
        pdu: &[u8],
        began: Duration,
    ) -> Option<Duration> {
        let last = self.open.back().filter(|last| !last.is_over)?;
        let is_either = self.layouts.quirks.sender(last.address) == sender
            && last.request.shape().fits(pdu)
            && (self.layouts.fits(pdu, Role::Request) || last.request.pdu() == pdu);
        is_either.then(|| began.saturating_sub(last.ended))
    }

    /// A frame that begins within this time of a request is too soon to be its retry.
    pub fn promptness(&self, address: Address) -> Duration {
        let known = self.units.get(&address).and_then(|unit| unit.latencies.iter().max());
        known.map_or(USUAL_PROMPTNESS, |slowest| (*slowest + JITTER) * 3 / 2)
    }

    pub fn reply(&mut self, sender: Address, pdu: &[u8], began: Duration) -> Option<Paired> {
        let quirks = self.layouts.quirks;
        let fits = |open: &Open| {
            quirks.sender(open.address) == sender && open.request.shape().is_answered_by(pdu)
        };
        let (oldest, newest) =
            (self.open.iter().position(fits)?, self.open.iter().rposition(fits)?);
        let Open { address, ref request, ended, .. } = self.open[newest];
        let (request, latency) = (request.clone(), began.saturating_sub(ended));
        let unit = self.units.entry(address).or_default();
        let is_usual = unit.is_usual(latency);
        let is_rival = |open: &&Open| {
            let is_ignored =
                matches!(unit.missed.get(open.request.pdu()), Some(Some(IGNORED_AFTER..)));
            let is_other_write =
                request.is_acknowledged_by(pdu) && !open.request.is_acknowledged_by(pdu);
            fits(open) && !(is_ignored && is_usual) && !is_other_write
        };
        let rivals = Vec::from_iter(self.open.range(..newest).filter(is_rival));
        let is_alone = rivals.is_empty();
        let is_certain = !self.is_garbled
            && rivals.iter().all(|open| (open.address, &open.request) == (address, &request));

        // A second reply has waited behind the first, and a copy of a write may be its retry.
        if is_alone && is_certain && !self.open[newest].is_over && request.pdu() != pdu {
            unit.latencies.truncate(LATENCIES_KEPT - 1);
            unit.latencies.push_front(latency);
        }
        unit.on_time = if is_usual && !is_alone { unit.on_time + 1 } else { 0 };
        unit.last_latency = Some(latency);
        *unit.misses_of(&request) = None;
        let is_settled = is_alone || unit.on_time >= REPLIES_TO_RECOVER;
        if is_settled {
            unit.on_time = 0;
        }
        let is_latest = newest + 1 == self.open.len();
        self.open[newest].is_over = true;
        // A device answers in order, so its requests up to this one can get no more replies.
        let settled_at = self.open[if is_settled { newest } else { oldest }].number;
        self.open.retain(|open| open.number > settled_at || open.address != address);
        Some(Paired { address, request, latency, is_latest, is_certain })
    }
}
