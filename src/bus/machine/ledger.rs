//! The requests that may still be answered.
//!
//! A reply does not say which request it answers. But a device answers in order, and each request
//! once at most. So a reply settles the oldest request that it fits, and all before that. A gateway
//! may have sent a request several times, so there the request itself stays open.

use std::collections::{HashMap, VecDeque};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::bus::timing::{MEMORY, QUIET};
use crate::bus::wall_clock;
use crate::frame::{Address, BaudAndParity, Expected, Match, Shape};

/// The address that replies come from. On a serial port one address can be two devices, if their
/// line settings differ; a gateway has one setting.
pub type Station = (Option<BaudAndParity>, Address);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Asker {
    /// Tries of one read share a number, since any of their replies will do.
    Us(u64),
    #[default]
    EarlierProcess,
    OtherMaster,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Need {
    /// A working device is sure to answer it.
    Wanted,
    /// We do not want its data, and the device may well ignore it.
    Spare,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    Waiting,
    /// The time of quiet has followed it, or a reply that was probably its own. It still counts,
    /// but needs no further quiet to be written off.
    Lapsed,
    /// It has had its reply. Replies to a gateway's retries of it should be over when it is due.
    Answered,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Owed {
    #[serde(deserialize_with = "Address::deserialize_any")]
    pub asked: Address,
    pub reply: Expected,
    #[serde(skip)]
    pub asker: Asker,
    /// When the wait for it ends.
    #[serde(with = "wall_clock")]
    pub due: Instant,
    pub need: Need,
    pub status: Status,
    /// How many replies have been booked to it.
    pub replies: u32,
}

impl Owed {
    fn is_open(&self, now: Instant) -> bool {
        now < self.due + if self.status == Status::Answered { QUIET } else { MEMORY }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Account {
    open: VecDeque<Owed>,
    /// When a wanted request last went out, or a frame came.
    #[serde(with = "wall_clock")]
    active_at: Instant,
    /// Nothing has come since the last wanted request.
    is_silent: bool,
}

impl Account {
    /// A reply came that was probably for the oldest waiting request that `fits`.
    fn lapse_oldest(&mut self, fits: impl Fn(&Owed) -> bool) {
        let oldest = self.open.iter_mut().find(|owed| owed.status == Status::Waiting && fits(owed));
        oldest.into_iter().for_each(|owed| owed.status = Status::Lapsed);
    }
}

/// The accounts with open requests, as one process leaves them to the next.
pub type Debts = Vec<(Option<BaudAndParity>, u8, Account)>;

#[derive(Debug, Default)]
pub struct Ledger(HashMap<Station, Account>);

impl Ledger {
    pub fn from_debts(debts: Debts) -> Self {
        Self(debts.into_iter().map(|(line, at, account)| ((line, Address(at)), account)).collect())
    }

    pub fn debts(&self, now: Instant) -> Debts {
        let in_debt = self.0.iter().filter(|(station, _)| self.open(now, **station).count() > 0);
        in_debt.map(|(station, account)| (station.0, station.1.0, account.clone())).collect()
    }

    pub fn enter(&mut self, now: Instant, station: Station, owed: Owed) {
        let empty = Account { open: VecDeque::new(), active_at: now, is_silent: false };
        let account = self.0.entry(station).or_insert(empty);
        account.open.retain(|old| old.is_open(now));
        if owed.need == Need::Wanted {
            let had_quiet = now >= account.active_at + QUIET;
            for old in account
                .open
                .iter_mut()
                .filter(|old| had_quiet && old.due <= now && old.status == Status::Waiting)
            {
                old.status = Status::Lapsed;
            }
            (account.active_at, account.is_silent) = (now, true);
        }
        account.open.push_back(owed);
    }

    pub fn open(&self, now: Instant, station: Station) -> impl DoubleEndedIterator<Item = &Owed> {
        let all = self.0.get(&station).into_iter().flat_map(|account| &account.open);
        all.filter(move |owed| owed.is_open(now))
    }

    /// Whether it has said nothing since it was last sent a wanted request. `None` if it never was.
    pub fn is_silent(&self, station: Station) -> Option<bool> {
        self.0.get(&station).map(|account| account.is_silent)
    }

    /// How many requests a reply of this shape would settle.
    pub fn reach(&self, now: Instant, station: Station, shape: &Shape) -> usize {
        self.open(now, station).position(|owed| owed.reply.shape == *shape).unwrap_or(usize::MAX)
    }

    /// The best match of the start of `bytes` with any reply that is owed.
    pub fn compare(&self, now: Instant, line: Option<BaudAndParity>, bytes: &[u8]) -> Match {
        let Some(&address) = bytes.first() else { return Match::Partial };
        let open = self.open(now, (line, Address(address)));
        open.map(|owed| owed.reply.compare(bytes)).max().unwrap_or(Match::No)
    }

    /// Books a reply to the oldest request that it fits, and returns that as it was. The request
    /// stays open until it has had `most_replies`.
    pub fn settle(
        &mut self,
        now: Instant,
        station: Station,
        most_replies: u32,
        fits: impl Fn(&Expected) -> bool,
    ) -> Option<Owed> {
        let account = self.0.get_mut(&station)?;
        let oldest = account.open.iter().position(|owed| owed.is_open(now) && fits(&owed.reply))?;
        account.open.drain(..oldest);
        let owed = account.open.pop_front()?;
        if owed.status == Status::Lapsed {
            account.lapse_oldest(|later| fits(&later.reply));
        }
        if owed.replies < most_replies - 1 {
            account.open.push_front(Owed { replies: owed.replies + 1, ..owed.clone() });
        }
        (account.active_at, account.is_silent) = (now, false);
        Some(owed)
    }

    /// Behind a gateway: `asker` has its reply, and any retries of its request are over at `until`.
    /// If we tried several times, the reply does not show which try it answers, so all stay open.
    pub fn close(&mut self, station: Station, asker: Asker, until: Option<Instant>) {
        let Some(account) = self.0.get_mut(&station) else { return };
        let is_try = |owed: &Owed| owed.asker == asker && owed.status != Status::Answered;
        if account.open.iter().filter(|owed| is_try(owed)).count() == 1 {
            account.open.retain(|owed| until.is_some() || !is_try(owed));
            for (only, until) in account.open.iter_mut().filter(|owed| is_try(owed)).zip(until) {
                (only.status, only.due) = (Status::Answered, until);
            }
        }
    }

    /// What looked like a reply came with a bad CRC, so at least the oldest request is over.
    pub fn note_damaged(&mut self, now: Instant, station: Station) {
        let Some(account) = self.0.get_mut(&station) else { return };
        account.lapse_oldest(|_| true);
        (account.active_at, account.is_silent) = (now, false);
    }

    /// When `owed` will have had the quiet after which it counts as lost.
    pub fn quiet_ends(&self, station: Station, owed: &Owed) -> Instant {
        let active_at = self.0.get(&station).map_or(owed.due, |account| account.active_at);
        match (owed.status, owed.need) {
            (Status::Waiting, Need::Wanted) => owed.due.max(active_at + QUIET),
            (Status::Waiting, Need::Spare) => owed.due.max(active_at) + QUIET,
            _ => owed.due,
        }
    }

    pub fn write_off(&mut self, station: Station, lost: impl Fn(&Owed) -> bool) {
        self.0.entry(station).and_modify(|account| account.open.retain(|owed| !lost(owed)));
    }
}
