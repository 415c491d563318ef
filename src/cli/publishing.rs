//! The flags of `poll --mqtt`.

use std::path::PathBuf;

use super::options::environment;
use crate::error::Result;
use crate::mqtt::{Announce, Broker, Publisher};
use crate::site::{Roster, SiteBus};

#[derive(clap::Args)]
#[group(id = "publishing")]
pub struct Args {
    /// Also publish to mqtt://HOST[:PORT][/PREFIX], or mqtts:// for TLS [env: RTUCTL_MQTT_USERNAME, RTUCTL_MQTT_PASSWORD]
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// The certificate of a private authority, for mqtts://
    #[arg(long, value_name = "FILE", requires = "mqtt")]
    mqtt_ca: Option<PathBuf>,
    /// Announce each device to Home Assistant
    #[arg(long, requires = "mqtt")]
    discovery: bool,
}

impl Args {
    pub fn is_wanted(&self) -> bool {
        self.mqtt.is_some()
    }

    pub fn broker(&self) -> Result<Option<Broker>> {
        let [user, password] = ["RTUCTL_MQTT_USERNAME", "RTUCTL_MQTT_PASSWORD"].map(environment);
        self.mqtt
            .as_ref()
            .map(|url| Broker::new(url, self.mqtt_ca.as_deref(), user, password))
            .transpose()
    }

    pub fn start(&self, broker: Broker, buses: &[SiteBus], roster: &Roster) -> Publisher {
        let announce = if self.discovery { Announce::ToHomeAssistant } else { Announce::No };
        Publisher::start(broker, buses.iter().flat_map(|bus| &bus.jobs), roster.clone(), announce)
    }
}
