//! From the common flags and the environment to devices and an open bus.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use super::link::Link;
use super::options::{BaudChoice, Common, environment};
use super::resolve::Destination;
use super::signals::Signals;
use super::trace::Tracer;
use super::{console, progress};
use crate::bus::{Bus, Monitor, SecondMaster};
use crate::catalog;
use crate::device::{Device, Overrides};
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Address, Layouts, LineSettings};
use crate::output::{Document, Format};
use crate::profile::{Profile, layouts_of};
use crate::sim::{self, Demo};
use crate::text::list;
use crate::transport::{self, Access, Claim, Direction, Line, Port, PortName};

/// A guessed port is good enough to read from, and never to write to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Read,
    Write,
}

pub struct Session {
    pub flags: Common,
    pub signals: Signals,
    /// Such as `poll`.
    pub command: String,
    tracer: Tracer,
    /// No port was named, and the only adapter was taken.
    port_is_picked: Cell<bool>,
}

impl Session {
    pub fn new(flags: Common, command: String) -> Self {
        let tracer = Tracer::install(flags.trace, command != "watch");
        Self { flags, signals: Signals::new(), command, tracer, port_is_picked: Cell::new(false) }
    }

    pub fn format(&self) -> Format {
        self.flags.format.unwrap_or(Format::Table)
    }

    pub fn direction(&self) -> Direction {
        self.direction_over(None)
    }

    /// The flag beats what a site file says.
    pub fn direction_over(&self, in_site: Option<Direction>) -> Direction {
        self.flags.rs485.or(in_site).unwrap_or(Direction::Off)
    }

    pub fn access(&self) -> Access {
        if self.flags.listen_only { Access::Listen } else { Access::Ask }
    }

    pub fn show(&self, document: &Document) -> Result<()> {
        console::print(&document.render(self.format())).map(drop)
    }

    /// For the result of a change, which the user must learn even if the output is lost.
    pub fn show_or_tell(&self, document: &Document) -> Result<()> {
        let printed = console::print(&document.render(self.format()));
        if printed != Ok(true) {
            console::tell(&document.render(Format::Table));
        }
        printed.map(drop)
    }

    pub fn overrides(&self) -> Overrides {
        let flags = &self.flags;
        Overrides {
            baud: flags.baud.and_then(BaudChoice::stated),
            parity: flags.parity,
            stop_bits: flags.stop_bits,
            timeout: flags.timeout.map(|period| period.0),
            gateway_timeout: flags.gateway_timeout.map(|period| period.0),
            gap: flags.gap.map(|period| period.0),
            retries: flags.retries,
            crc_order: flags.crc_order,
            options: flags.option.clone(),
        }
    }

    pub fn profile_if_named(&self) -> Result<Option<Arc<Profile>>> {
        let name = self.flags.device.clone().or_else(|| environment("RTUCTL_DEVICE"));
        name.map(|name| catalog::find(&name, Path::new(""))).transpose()
    }

    pub fn profile(&self) -> Result<Arc<Profile>> {
        self.profile_if_named()?.ok_or_else(|| {
            let names = list(catalog::listings().into_iter().map(|listing| listing.name));
            Error::invalid("no device is named").with_help(format!(
                "add -d with one of: {names}; or --site with a site file. `rtuctl scan` finds out what is on the line. For any other device, `rtuctl explore` maps it, `rtuctl raw` reads and writes registers, and `rtuctl profiles import` makes a profile from a register list."
            ))
        })
    }

    /// The one address given, if any. Only a command that writes may name the broadcast one.
    pub fn address(&self, broadcast_allowed: bool) -> Result<Option<Address>> {
        match self.flags.address.as_ref().map(|list| &list.0[..]) {
            None => Ok(None),
            Some([Address::BROADCAST]) if !broadcast_allowed && !self.zero_is_a_device() => {
                Err(no_broadcast())
            }
            Some(&[address]) => Ok(Some(address)),
            Some(_) => Err(Error::invalid("this command takes one address")
                .with_help("read, status, faults, poll, watch, write, run, backup, diff and raw read take lists.")),
        }
    }

    /// One for each address given, or one at the profile's.
    pub fn devices(&self, profile: &Arc<Profile>) -> Result<Vec<Device>> {
        let listed =
            self.flags.address.as_ref().map_or(vec![profile.line.address], |list| list.0.clone());
        if listed.contains(&Address::BROADCAST) && !self.zero_is_a_device() {
            return Err(no_broadcast());
        }
        listed
            .into_iter()
            .map(|address| Device::new(Arc::clone(profile), Some(address), &self.overrides()))
            .collect()
    }

    pub fn port_name(&self, purpose: Purpose) -> Result<PortName> {
        if let Some(name) = &self.flags.port {
            return Ok(name.clone());
        }
        if let Some(name) = environment("RTUCTL_PORT") {
            return name.parse().map_err(|error: Error| error.within("RTUCTL_PORT"));
        }
        let usb: Vec<String> = transport::adapters()
            .into_iter()
            .filter(|port| port.usb)
            .map(|port| port.name)
            .collect();
        let choice = || {
            format!("add -p with one of: {}.", list(usb.iter().map(String::as_str).chain(["demo"])))
        };
        match (&usb[..], purpose) {
            (_, Purpose::Write) => {
                Err(Error::invalid("a command that writes needs its port named")
                    .with_help(choice()))
            }
            ([], _) => Err(Error::new(
                ErrorKind::Port,
                "no port is named, and no USB serial adapter is present",
            )
            .with_help("plug one in, or add -p PORT. `-p demo` needs no hardware.")),
            ([only], _) => {
                console::note(&format!("using {only}, the only USB serial adapter"));
                self.port_is_picked.set(true);
                Ok(PortName::Serial(only.clone()))
            }
            _ => Err(Error::invalid("there are several USB serial adapters").with_help(choice())),
        }
    }

    /// The demo port holds `devices`, or all the machines if those have no profile.
    pub fn port(
        &self,
        name: PortName,
        direction: Direction,
        devices: &[Device],
        access: Access,
    ) -> Result<Port> {
        self.tracer.meet(devices);
        let mut port =
            Port::new(name, direction, || match devices.first().and_then(Device::named_profile) {
                None => Ok(Demo::port(&sim::residents()?, access)),
                Some(_) => Ok(Demo::port(devices, access)),
            })?;
        if self.port_is_picked.get() {
            port.follow_adapter();
        }
        port.turn_request.wait = self.flags.wait.map_or(port.turn_request.wait, |wait| wait.0);
        port.turn_request.command = format!("rtuctl {}", self.command);
        Ok(port)
    }

    /// The port itself, for a command that is no master and keeps its turn until it ends.
    pub async fn hold(&self, port: &Port, settings: LineSettings) -> Result<(Line, Claim)> {
        let (patience, monitor) = (
            self.flags.timeout.map(|period| period.0).unwrap_or_default(),
            Arc::<Monitor>::default(),
        );
        let claiming = port.claim(patience, |holder| monitor.set_waiting_for(Some(holder)));
        let claim = progress::spin(true, "connecting", &monitor, claiming).await?;
        let line = port.open(&claim, settings, patience).await?;
        Ok((line, claim))
    }

    /// A bus that is not open yet.
    pub fn link(&self, mut port: Port, layouts: Layouts) -> Link {
        port.turn_request.gate = self.signals.gate.clone();
        self.tracer.learn(layouts);
        let monitor = Arc::default();
        let second_master =
            if self.flags.second_master { SecondMaster::SendAnyway } else { SecondMaster::GiveWay };
        Link {
            bus: Bus::new(port, second_master, Arc::clone(&monitor)),
            monitor,
            spinner: !self.flags.trace,
            direction: self.direction(),
        }
    }

    pub async fn open(&self, purpose: Purpose, to: &Destination) -> Result<Link> {
        self.open_with(purpose, to, layouts_of([&*to.device.profile])).await
    }

    pub async fn open_with(
        &self,
        purpose: Purpose,
        Destination { way, device }: &Destination,
        layouts: Layouts,
    ) -> Result<Link> {
        let name = way.port(self, purpose)?;
        if way.access == Access::Listen {
            return Err(Error::invalid(format!(
                "{} must send, and the site file has `listen_only = true` for {name}",
                self.command
            )));
        }
        let mut link = self.link(
            self.port(name, way.direction, std::slice::from_ref(device), Access::Ask)?,
            layouts,
        );
        link.direction = way.direction;
        self.signals.listen()?;
        link.with("connecting", async |bus| bus.open(&device.target).await).await?;
        if purpose == Purpose::Write {
            link.with("checking", async |bus| device.look_for_unit_zero(bus).await).await?;
        }
        Ok(link)
    }

    /// Behind Modbus TCP, unit 0 can be a device.
    fn zero_is_a_device(&self) -> bool {
        let named = self.flags.port.clone().or_else(|| environment("RTUCTL_PORT")?.parse().ok());
        matches!(named, Some(PortName::ModbusTcp(_)))
    }
}

/// The functions of the built-in profiles, and of `others` first.
pub fn known_layouts<'a>(others: impl IntoIterator<Item = &'a Profile>) -> Result<Layouts> {
    let built_in = catalog::machines()?;
    let mut layouts = layouts_of(others);
    layouts.vendors.extend(layouts_of(built_in.iter().map(Arc::as_ref)).vendors);
    Ok(layouts)
}

fn no_broadcast() -> Error {
    Error::invalid("address 0 is the broadcast address, which no device answers").with_help(
        "give an address from 1 to 255. Only write, raw write and raw send can broadcast.",
    )
}
