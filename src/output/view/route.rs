//! Naming a device, and the command that reaches it.

use std::fmt::Write;

use crate::device::{Device, Overrides};
use crate::frame::{Address, LineSettings};
use crate::output::{Document, Style};
use crate::profile::Profile;
use crate::text::{printable, shell_word};
use crate::transport::{Direction, PortName};

/// How a bus is reached.
#[derive(Clone, Copy)]
pub struct Route<'a> {
    pub port: &'a PortName,
    pub direction: Direction,
}

impl Route<'_> {
    /// `rtuctl` with the flags for one device, and no subcommand.
    pub fn command(
        self,
        profile: Option<&Profile>,
        address: Address,
        line: LineSettings,
    ) -> String {
        let mut command = format!("rtuctl -p {}", shell_word(&self.port.to_string()));
        command.extend(profile.map(|profile| format!(" -d {}", shell_word(&profile.handle))));
        let _ = write!(command, " -a {address}");
        if !self.port.is_gateway() {
            let _ = write!(command, " -b {} --parity {}", line.baud, line.parity);
            let implied = Overrides {
                baud: Some(line.baud),
                parity: Some(line.parity),
                ..Overrides::default()
            };
            command.extend(
                (implied.line(profile) != line).then(|| format!(" --stop-bits {}", line.stop_bits)),
            );
        }
        command.extend(
            (self.direction != Direction::Off).then(|| format!(" --rs485 {}", self.direction)),
        );
        printable(&command).into_owned()
    }
}

/// The device that a change or a comparison is about, where the user found it.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub device: &'a Device,
    /// Only a dry run can do without.
    pub port: Option<&'a PortName>,
    pub address: Address,
}

impl<'a> Subject<'a> {
    /// Says at the start of `document` which device it is about.
    pub fn head(self, document: Document<'a>, style: Style) -> Document<'a> {
        document
            .map_table(move |table| style.heading(&self.title()) + &table)
            .map_json(move |object| self.lead(object))
    }

    /// `ascon-y39 at address 3 on /dev/ttyUSB0`, with the options that say what its numbers mean.
    pub fn title(self) -> String {
        let Self { device, port, address } = self;
        let name = device.named_profile().map_or("The device", |profile| &profile.name);
        let mut title = match device.named_profile() {
            Some(_) if *device.name != *name => {
                format!("{} ({name}) at address {address}", device.name)
            }
            _ => format!("{name} at address {address}"),
        };
        title.extend(port.map(|port| format!(" on {port}")));
        for option in &device.profile.options {
            let stated = device
                .options
                .get(&option.name)
                .filter(|choice| Some(*choice) != option.default.as_ref());
            title.extend(stated.map(|choice| format!(", {}={choice}", option.name)));
        }
        title
    }

    /// The same as keys, which lead `object`.
    pub fn lead(self, object: serde_json::Value) -> serde_json::Value {
        let mut whole = serde_json::json!({
            "port": self.port.map(ToString::to_string),
            "profile": self.device.named_profile().map(|profile| &profile.name),
            "device": self.device.named_profile().map(|_| &*self.device.name),
            "address": self.address,
            "options": self.device.options,
        });
        object
            .as_object()
            .into_iter()
            .flatten()
            .for_each(|(key, value)| whole[key] = value.clone());
        whole
    }
}
