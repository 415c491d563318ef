//! Claiming a port, and opening it.

use std::net::SocketAddr;
use std::sync::Once;
use std::time::Duration;

use super::error::PortError;
use super::line::Line;
use super::port::{Endpoint, Port};
use super::turn::Turn;
use super::{serial, socket};
use crate::frame::LineSettings;

/// Dropping it lets the next process in.
pub struct Claim {
    /// `None` for a port within this process, or where processes cannot share files.
    turn: Option<Turn>,
    /// Starts each note, so that one about an earlier port of this name is not believed.
    stamp: String,
    /// A gateway's, as they were when it was claimed.
    addresses: Vec<SocketAddr>,
}

impl Claim {
    /// Whether other processes can ask for the line.
    pub fn is_shared(&self) -> bool {
        self.turn.is_some()
    }

    pub fn is_wanted(&self) -> bool {
        self.turn.as_ref().is_some_and(|turn| turn.is_wanted() || !turn.is_in_place())
    }

    /// What the last holder left.
    pub fn note(&self) -> Option<String> {
        self.turn.as_ref()?.note()?.strip_prefix(&self.stamp).map(Into::into)
    }

    /// `note` gives one line.
    pub fn leave_note(&self, note: impl FnOnce() -> String) {
        if let Some(turn) = &self.turn {
            turn.leave_note(&format!("{}{}", self.stamp, note()));
        }
    }
}

impl Port {
    /// The same for every name of the line, and for every user.
    fn key(&self, addresses: &[SocketAddr]) -> Option<String> {
        match &self.endpoint {
            #[cfg(unix)]
            Endpoint::Serial(path, _) => {
                use std::os::unix::fs::{FileTypeExt, MetadataExt};
                let node = std::fs::metadata(path).ok()?;
                node.file_type().is_char_device().then(|| format!("device-{:x}", node.rdev()))
            }
            #[cfg(not(unix))]
            Endpoint::Serial(..) => Some(crate::text::file::name_for(&self.name.canonical())),
            Endpoint::Socket(_) => {
                let first = addresses.first()?;
                let plain = SocketAddr::new(first.ip().to_canonical(), first.port());
                Some(crate::text::file::name_for(&plain.to_string()))
            }
            Endpoint::Local(_) => None,
        }
    }

    /// Waits for this process's turn.
    pub async fn claim(
        &self,
        patience: Duration,
        on_wait: impl Fn(&str),
    ) -> Result<Claim, PortError> {
        static WARNED: Once = Once::new();
        let name = self.name.to_string();
        let addresses = match &self.endpoint {
            Endpoint::Socket(at) => socket::look_up(at, &name, patience).await?,
            _ => Vec::new(),
        };
        let turn = self.key(&addresses).map(|key| Turn::new(&key, &self.turn_request)).transpose();
        let mut turn = turn
            .inspect_err(|cause| WARNED.call_once(|| tracing::warn!("{name} is not shared with other rtuctl commands, so run no other on it: {cause}. RTUCTL_LOCK_DIR names another folder for the locks.")))
            .unwrap_or_default();
        if let Some(turn) = &mut turn {
            if !turn.take(self.turn_request.wait, on_wait).await {
                return Err(PortError::Held(name, turn.holder()));
            }
            turn.leave_note(&turn.note().unwrap_or_default());
        }
        Ok(Claim { turn, stamp: format!("{} ", self.created_at().unwrap_or_default()), addresses })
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
            Endpoint::Serial(path, direction) => {
                let mut opened = serial::open(path, settings, *direction);
                // A holder that was killed loses its turn a moment before its port.
                for _ in 0..10 {
                    if let Err(PortError::Busy(_)) = opened {
                        tokio::time::sleep(Duration::from_millis(20)).await;
                        opened = serial::open(path, settings, *direction);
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
}
