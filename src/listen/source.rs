//! The port of a line that is only listened to, and its settings.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::bus::Monitor;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Baud, Layouts, LineSettings, Parity};
use crate::sniff::tuning::{Outcome, Search};
use crate::sniff::{Conversation, Ear, Namer, Overheard};
use crate::transport::{Port, PortName, Tap};

/// How the line settings are known.
#[derive(Debug, Clone)]
pub enum Tuning {
    Stated,
    /// They are found by listening: with the rates to try besides the common ones, and the parity if that is stated.
    Auto(Vec<Baud>, Option<Parity>),
}

pub struct Source {
    pub port: Port,
    /// With `Tuning::Auto`, the first to try.
    pub settings: LineSettings,
    pub tuning: Tuning,
    pub layouts: Layouts,
    /// How long a request waits for its reply.
    pub patience: Duration,
    pub monitor: Arc<Monitor>,
}

impl Source {
    /// How long to listen for what may never come.
    pub fn wait(&self) -> Duration {
        self.port.turn_request.wait
    }

    pub fn conversation(&self, namer: Namer) -> Conversation {
        Conversation::new(self.layouts.clone(), namer, self.patience)
    }

    /// Finds the settings if they are not known yet.
    pub async fn open(&mut self) -> Result<Tap> {
        let name = &self.port.name;
        if let PortName::ModbusTcp(_) = name {
            return Err(Error::invalid("a Modbus TCP gateway passes on no other master's traffic")
                .with_help("listen on a serial port, or on a converter with rtu-tcp://."));
        }
        let opened = Tap::open(&self.port, self.settings, |holder| {
            self.monitor.set_waiting_for(Some(holder))
        })
        .await;
        self.monitor.set_waiting_for(None);
        let mut tap = opened?;
        // A converter's settings cannot be changed from here.
        let (Tuning::Auto(rates, parity), false) = (&self.tuning, name.is_gateway()) else {
            return Ok(tap);
        };
        let search = Search {
            layouts: &self.layouts,
            rates: rates.clone(),
            parity: *parity,
            until: Instant::now() + self.wait(),
            longest_silence: [self.wait(); 2],
            most_tries: u32::MAX,
        };
        let (kind, message, help) = match search.run(&mut tap).await? {
            Outcome::Found(settings) => {
                (self.settings, self.tuning) = (settings, Tuning::Stated);
                return Ok(tap);
            }
            Outcome::Silence => (
                ErrorKind::Timeout,
                format!("no master was heard on {name}, so its baud rate is unknown"),
                "check the wiring, or raise --wait for a master that seldom asks. If the line has no master, use `rtuctl scan`.",
            ),
            Outcome::Noise => (
                ErrorKind::BadFrame,
                format!(
                    "bytes come on {name}, but no baud rate and parity makes a master's request of them"
                ),
                "swap A and B, or raise --wait. The line may also carry another protocol, such as Modbus ASCII or BACnet.",
            ),
        };
        Err(Error::new(kind, message).with_help(help))
    }

    /// Passes each frame to `take` until that returns true or the wait runs out. Gives the time that it took.
    pub async fn listen(
        &self,
        tap: Tap,
        mut take: impl FnMut(&Overheard) -> bool,
    ) -> Result<Duration> {
        let (origin, mut conversation) = (Instant::now(), self.conversation(Namer::default()));
        let (mut ear, until, mut is_done) = (Ear::new(tap, origin), origin + self.wait(), false);
        while !is_done && Instant::now() < until {
            for frame in ear.hear(&mut conversation, Some(until)).await? {
                is_done |= take(&frame);
            }
        }
        Ok(origin.elapsed())
    }
}
