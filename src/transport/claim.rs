//! Claiming a port, or some of the units behind it, and opening it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Once;
use std::time::Duration;

use tokio::time::Instant;

use super::error::PortError;
use super::line::Line;
use super::port::{Endpoint, Port, PortName};
use super::turn::Turn;
use super::{serial, socket};
use crate::frame::{Address, LineSettings};

/// Enough that neighbours do not share one, and few enough that a scan keeps few files open.
const MODBUS_TCP_LANES: u8 = 16;

/// The addresses that have one turn between them. A serial line is a single lane. A Modbus TCP
/// server keeps its clients apart, but may pass a unit's reply to the next one that asks that unit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lane(u8);

/// Dropping it lets the next process in.
pub struct Claim {
    /// `None` for a port within this process, or where processes cannot share files.
    turns: BTreeMap<Lane, Option<Turn>>,
    /// A gateway's, as they were when it was claimed.
    addresses: Vec<SocketAddr>,
}

impl Claim {
    pub fn has(&self, lane: Lane) -> bool {
        self.turns.contains_key(&lane)
    }

    pub fn turn(&self, lane: Lane) -> Option<&Turn> {
        self.turns.get(&lane)?.as_ref()
    }

    pub fn turns(&self) -> impl Iterator<Item = (Lane, &Turn)> {
        self.turns.iter().filter_map(|(lane, turn)| Some((*lane, turn.as_ref()?)))
    }
}

impl Port {
    fn lane_count(&self) -> u8 {
        if matches!(self.name, PortName::ModbusTcp(_)) { MODBUS_TCP_LANES } else { 1 }
    }

    pub fn lane_of(&self, address: Address) -> Lane {
        Lane(address.0 % self.lane_count())
    }

    pub fn lanes(&self) -> Vec<Lane> {
        (0..self.lane_count()).map(Lane).collect()
    }

    /// The same for every name of the line, and for every user.
    fn key(&self, addresses: &[SocketAddr], lane: Lane) -> Option<String> {
        match &self.endpoint {
            #[cfg(unix)]
            Endpoint::Serial(_) => {
                use std::os::unix::fs::{FileTypeExt, MetadataExt};
                let node = std::fs::metadata(self.name.to_string()).ok()?;
                node.file_type().is_char_device().then(|| format!("device-{:x}", node.rdev()))
            }
            #[cfg(not(unix))]
            Endpoint::Serial(_) => Some(crate::text::file::name_for(&self.name.canonical())),
            Endpoint::Socket(_) => {
                let first = addresses.first()?;
                let plain = SocketAddr::new(first.ip().to_canonical(), first.port());
                let name = crate::text::file::name_for(&plain.to_string());
                Some(if self.lane_count() > 1 { format!("{name}-{}", lane.0) } else { name })
            }
            Endpoint::Local(_) => None,
        }
    }

    /// Waits for this process's turn in `lanes`, which are one or all. Those who want all begin
    /// with the first, so that no two processes wait for each other.
    pub async fn claim(
        &self,
        lanes: &[Lane],
        patience: Duration,
        on_wait: impl Fn(&str),
    ) -> Result<Claim, PortError> {
        let addresses = match &self.endpoint {
            Endpoint::Socket(at) => socket::look_up(at, &self.name.to_string(), patience).await?,
            _ => Vec::new(),
        };
        let take_all = async || {
            let mut claim = Claim { turns: BTreeMap::new(), addresses: addresses.clone() };
            let give_up = Instant::now() + self.turn_request.wait;
            while let Some(&lane) = lanes.iter().find(|&&lane| !claim.has(lane)) {
                let wait = give_up.saturating_duration_since(Instant::now());
                self.take(&mut claim, lane, wait, &on_wait).await?;
                // Or a scan would stay one lane ahead, and be waited for in each.
                for &lane in lanes {
                    self.widen(&mut claim, lane).await;
                }
            }
            Ok(claim)
        };
        let gate = &self.turn_request.gate;
        loop {
            tokio::select! {
                biased;
                claimed = take_all() => return claimed,
                // The lanes taken so far are given up, and not carried into a suspension.
                () = gate.closing() => gate.reopened().await,
            }
        }
    }

    /// Adds `lane` if it is free at once. True if the claim has it then.
    pub async fn widen(&self, claim: &mut Claim, lane: Lane) -> bool {
        claim.has(lane) || self.take(claim, lane, Duration::ZERO, |_| {}).await.is_ok()
    }

    /// `patience` can raise the time that a gateway gets to connect.
    pub async fn open(
        &self,
        claim: &Claim,
        settings: LineSettings,
        patience: Duration,
    ) -> Result<Line, PortError> {
        let name = self.name.to_string();
        tracing::debug!(port = name, %settings, "opening");
        Ok(match &self.endpoint {
            Endpoint::Serial(direction) => {
                let mut opened = serial::open(&name, settings, *direction);
                // A holder that was killed loses its turn a moment before its port.
                for _ in 0..10 {
                    if let Err(PortError::Busy(_)) = opened {
                        tokio::time::sleep(Duration::from_millis(20)).await;
                        opened = serial::open(&name, settings, *direction);
                    }
                }
                Line::real(opened?, &name, settings)
            }
            Endpoint::Socket(_) => Line::real(
                socket::connect(&claim.addresses, &name, patience).await?,
                &name,
                settings,
            ),
            Endpoint::Local(local) => Line::local(local.connect(settings)?, &name, settings),
        })
    }

    async fn take(
        &self,
        claim: &mut Claim,
        lane: Lane,
        wait: Duration,
        on_wait: impl Fn(&str),
    ) -> Result<(), PortError> {
        static WARNED: Once = Once::new();
        let (name, key) = (&self.name, self.key(&claim.addresses, lane));
        let turn = key.map(|key| Turn::new(&key, &self.turn_request)).transpose();
        let mut turn = turn
            .inspect_err(|cause| WARNED.call_once(|| tracing::warn!("{name} is not shared with other rtuctl commands, so run no other on it: {cause}. RTUCTL_LOCK_DIR names another folder for the locks.")))
            .ok()
            .flatten();
        if let Some(turn) = &mut turn {
            if !turn.take(wait, on_wait).await {
                return Err(PortError::Held(name.to_string(), turn.holder()));
            }
            turn.leave_note(&turn.note().unwrap_or_default());
        }
        claim.turns.insert(lane, turn);
        Ok(())
    }
}
