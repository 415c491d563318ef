//! One visit to each device that the flags or a site file name.

use std::path::PathBuf;

use super::exit::Exit;
use super::fleet::read_site;
use super::session::{Purpose, Session};
use super::{console, overhear};
use crate::bus::Bus;
use crate::device::{Device, Record};
use crate::error::{Error, Result};
use crate::listen::Wanted;
use crate::profile::layouts_of;
use crate::site::Flags;
use crate::transport::{Access, Direction, PortName};

#[derive(clap::Args)]
pub struct Site {
    /// Look at every device in a TOML file of buses and devices
    #[arg(long, value_name = "FILE")]
    site: Option<PathBuf>,
}

pub struct Round {
    /// A port that is not named yet is looked for only once all else has been checked.
    buses: Vec<(Option<PortName>, Direction, Access, Vec<Device>)>,
    /// Whether each result must say which device it is about.
    pub several: bool,
}

impl Round {
    /// Opens nothing.
    pub fn new(site: &Site, session: &Session) -> Result<Self> {
        let Some(path) = &site.site else { return Self::of_flags(session) };
        let flags = Flags {
            overrides: session.overrides(),
            port: session.flags.port.clone(),
            ..Flags::default()
        };
        let buses = read_site(path, session, flags)?.into_iter();
        let buses = buses.map(|bus| {
            (
                Some(bus.port.clone()),
                session.direction_over(bus.direction),
                bus.access,
                bus.devices(),
            )
        });
        Ok(Self { buses: buses.collect(), several: true })
    }

    pub fn of_flags(session: &Session) -> Result<Self> {
        let devices = session.devices(&session.profile()?)?;
        Ok(Self {
            several: devices.len() > 1,
            buses: vec![(None, session.direction(), session.access(), devices)],
        })
    }

    pub fn devices(&self) -> impl Iterator<Item = &Device> + Clone {
        self.buses.iter().flat_map(|(.., devices)| devices)
    }

    /// The devices that are only listened to.
    pub fn overheard(&self) -> impl Iterator<Item = &Device> {
        self.buses
            .iter()
            .filter(|(_, _, access, _)| *access == Access::Listen)
            .flat_map(|(.., devices)| devices)
    }

    /// Prints what `show` makes of each device's record, which comes from `read`, or from listening
    /// for what is `wanted`. A device that fails, or a port of a site that does, is reported and hides no other.
    pub async fn make(
        self,
        session: &Session,
        wanted: impl Fn(&Device) -> Wanted,
        read: impl AsyncFn(&mut Device, &mut Bus) -> Record,
        mut show: impl FnMut(&Device, &Record) -> String,
    ) -> Result<Exit> {
        let mut exit = Exit::Done;
        for (named, direction, access, mut devices) in self.buses {
            let name = named.clone().map_or_else(|| session.port_name(Purpose::Read), Ok)?;
            if access == Access::Listen {
                let source = overhear::source_of(session, name, direction, &devices)?;
                let members =
                    devices.iter().map(|device| (device.clone(), wanted(device))).collect();
                let records = match overhear::records(source, members).await {
                    Err(error) if named.is_some() => {
                        let failed =
                            |device: Device| (device.clone(), device.record(Err(error.clone())));
                        devices.into_iter().map(failed).collect()
                    }
                    records => records?,
                };
                for (device, record) in &records {
                    console::print(&show(device, record))?;
                    exit = record.readings.as_ref().err().map_or(exit, console::report);
                }
                continue;
            }
            let layouts = layouts_of(devices.iter().map(|device| &*device.profile));
            let mut link = session.link(session.port(name, direction, &devices, access)?, layouts);
            session.signals.listen()?;
            let mut lost: Option<Error> = None;
            for (index, device) in devices.iter_mut().enumerate() {
                let reported = lost.is_some();
                if index == 0 {
                    lost = link
                        .with("connecting", async |bus| bus.open(&device.target).await)
                        .await
                        .err()
                        .map(Into::into);
                }
                let record = match &lost {
                    Some(error) if named.is_none() && index == 0 => return Err(error.clone()),
                    Some(_) if named.is_none() => break,
                    Some(error) => device.record(Err(error.clone())),
                    None => link.on(device, "reading", &read).await,
                };
                let failure = record.readings.as_ref().err().or(record.failure.as_ref());
                lost = failure.filter(|error| error.kind() == crate::ErrorKind::Port).cloned();
                let reader_is_there = link.print(&show(device, &record)).await?;
                if let Some(error) = failure.filter(|_| !reported) {
                    exit = console::report(error);
                }
                if !reader_is_there {
                    return Ok(exit);
                }
            }
        }
        Ok(exit)
    }
}
