//! What one process tells the next on the same port: the open requests, and the silence owed.
//!
//! A command that gives up, or is killed, may be followed at once by another, which would take the
//! late reply for its own.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::ledger::{Account, INHERITED, Ledger, MEMORY, Owed};
use crate::frame::{Address, Dialect, Expected};

/// No note holds the next process up for longer, whatever it says.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// Milliseconds on the wall clock, which is the only one that processes share.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Moment(i64);

impl Moment {
    fn now() -> i64 {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64
    }

    fn of(instant: Instant) -> Self {
        let ahead = instant.saturating_duration_since(Instant::now()).as_millis() as i64;
        Self(Self::now() + ahead - instant.elapsed().as_millis() as i64)
    }

    fn instant(self) -> Instant {
        let ahead = self.0.saturating_sub(Self::now());
        let distance = Duration::from_millis(ahead.unsigned_abs());
        let now = Instant::now();
        if ahead > 0 {
            now + distance.min(LONGEST_WAIT)
        } else {
            now.checked_sub(distance.min(MEMORY)).unwrap_or(now)
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Request {
    asked: u8,
    reply: Expected,
    due: Moment,
    is_fence: bool,
    lapsed: bool,
    answered: bool,
}

#[derive(Serialize, Deserialize)]
struct Device {
    dialect: Option<Dialect>,
    address: u8,
    active_at: Moment,
    silent: bool,
    unplaced: u16,
    open: Vec<Request>,
}

#[derive(Serialize, Deserialize)]
pub struct Handover {
    /// Tells the port from an earlier one of its name.
    pub birth: Option<i64>,
    /// The pause that the last device to be asked needs after its reply.
    pause_ms: u32,
    /// Until when a reply may be under way.
    awaited_until: Option<Moment>,
    /// When the port was last known to be open, in any process.
    #[serde(default)]
    connected_at: Option<Moment>,
    devices: Vec<Device>,
}

impl Handover {
    pub fn new(
        ledger: &Ledger,
        covers: impl Fn(Address) -> bool,
        birth: Option<i64>,
        pause: Duration,
        awaited_until: Option<Instant>,
    ) -> Self {
        let request = |owed: &Owed| Request {
            asked: owed.asked.0,
            reply: owed.reply.clone(),
            due: Moment::of(owed.due),
            is_fence: owed.is_fence,
            lapsed: owed.lapsed,
            answered: owed.answered,
        };
        let in_debt = ledger
            .accounts
            .iter()
            .filter(|(station, _)| covers(station.1) && ledger.open(**station).next().is_some());
        let devices = in_debt.map(|(&station, account)| Device {
            dialect: station.0,
            address: station.1.0,
            active_at: Moment::of(account.active_at),
            silent: account.silent,
            unplaced: account.unplaced as u16,
            open: ledger.open(station).map(request).collect(),
        });
        Self {
            birth,
            pause_ms: pause.as_millis() as u32,
            awaited_until: awaited_until.map(Moment::of),
            connected_at: None,
            devices: devices.collect(),
        }
    }

    pub fn last_connected(self, at: Option<Instant>) -> Self {
        Self { connected_at: at.map(Moment::of), ..self }
    }

    pub fn connected_at(&self) -> Option<Instant> {
        self.connected_at.map(Moment::instant)
    }

    pub fn pause(&self) -> Duration {
        Duration::from_millis(self.pause_ms.into()).min(LONGEST_WAIT)
    }

    pub fn awaited_until(&self) -> Option<Instant> {
        self.awaited_until.map(Moment::instant)
    }

    /// Every holder has kept the note up, so it replaces what this process knew of the addresses that it `covers`.
    pub fn pass_to(self, ledger: &mut Ledger, covers: impl Fn(Address) -> bool) {
        let owed = |request: Request| Owed {
            asked: Address(request.asked),
            reply: request.reply,
            transaction: INHERITED,
            due: request.due.instant(),
            is_fence: request.is_fence,
            lapsed: request.lapsed,
            answered: request.answered,
        };
        let account = |device: Device| {
            let account = Account {
                open: device.open.into_iter().map(owed).collect(),
                active_at: device.active_at.instant().min(Instant::now()),
                silent: device.silent,
                unplaced: device.unplaced.into(),
            };
            ((device.dialect, Address(device.address)), account)
        };
        ledger.accounts.retain(|station, _| !covers(station.1));
        ledger.accounts.extend(self.devices.into_iter().map(account));
    }
}
