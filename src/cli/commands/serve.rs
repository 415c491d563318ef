//! `serve`.

use std::collections::HashMap;
use std::sync::Arc;

use crate::bus::Target;
use crate::cli::exit::Exit;
use crate::cli::session::{Purpose, Session};
use crate::cli::{console, listen};
use crate::device::{Device, Overrides};
use crate::error::{Error, Result};
use crate::output::view::traffic::{self, DeviceCounts};
use crate::profile::{Profile, layouts_of};
use crate::serve::{self, Relay, Units};
use crate::transport::{Access, Direction, PortName};

#[derive(clap::Args)]
pub struct Args {
    /// Where clients connect; with no host, on loopback only. Port 0 picks a free one
    #[arg(long, value_name = "tcp://HOST:PORT", default_value = "tcp://:5020")]
    listen: PortName,
    /// Pass on every function, and not only reads. Modbus has no authentication
    #[arg(long)]
    allow_writes: bool,
}

/// The flags' line settings are for the units that the site does not list.
fn from_site(session: &Session) -> Result<Option<(PortName, Direction, Vec<Device>)>> {
    let overrides = Overrides {
        baud: None,
        parity: None,
        stop_bits: None,
        crc_order: None,
        ..session.overrides()
    };
    let Some(bus) = session.one_bus(overrides)? else { return Ok(None) };
    if bus.access == Access::Listen {
        return Err(Error::invalid(format!(
            "serve must send, and the site file has `listen_only = true` for {}",
            bus.port
        )));
    }
    let (direction, devices) = (session.direction_over(bus.direction), bus.devices());
    Ok(Some((session.flags.port.clone().unwrap_or(bus.port), direction, devices)))
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let PortName::ModbusTcp(at) = &args.listen else {
        return Err(Error::invalid("--listen takes tcp://HOST:PORT")
            .with_help("tcp://:5020 is port 5020 on loopback."));
    };
    let (name, direction, devices) = match from_site(session)? {
        Some(line) => line,
        None => {
            let devices =
                session.profile_if_named()?.map(|profile| session.devices(&profile)).transpose()?;
            let purpose = if args.allow_writes { Purpose::Write } else { Purpose::Read };
            (session.port_name(purpose)?, session.direction(), devices.unwrap_or_default())
        }
    };
    let other = match devices.first().filter(|_| !session.names_address()) {
        Some(every) => every.clone(),
        None => Device::new(
            Arc::new(Profile::blank()?),
            None,
            &Overrides { options: Vec::new(), ..session.overrides() },
        )?,
    };
    let mut listed = HashMap::new();
    for device in &devices {
        let earlier: Option<Device> = listed.insert(device.target.address, device.clone());
        if let Some(earlier) = earlier
            .filter(|earlier| earlier.target.line != device.target.line && !name.is_gateway())
        {
            return Err(Error::invalid(format!(
                "{} and {} both have address {}, and a client cannot say which it means",
                earlier.name, device.name, device.target.address
            ))
            .with_help("give one of them another address, or leave it out of this site file."));
        }
    }
    if name.is_same_gateway(&args.listen) {
        return Err(Error::invalid("--listen is the same address as --port")
            .with_help("give --listen another port."));
    }

    let (listener, bound) = listen::bind(at).await?;
    let layouts = layouts_of(devices.iter().map(|device| &*device.profile));
    let mut link = session.link(session.port(name, direction, &devices, Access::Ask)?, layouts);
    session.signals.listen()?;
    link.with("connecting", async |bus| bus.open(&devices.first().unwrap_or(&other).target).await)
        .await?;
    if listener.local_addr().is_ok_and(|address| !address.ip().is_loopback()) {
        let may = if args.allow_writes { "read and write" } else { "read" };
        console::warn(&format!(
            "Modbus has no authentication: whoever can reach {bound} may {may} every device on the line"
        ));
    }
    let stop = session.signals.take_over()?;
    console::print_ahead(&format!("{}\n", PortName::ModbusTcp(bound)))?;

    let (sender, jobs) = tokio::sync::mpsc::unbounded_channel();
    let mut relay = Relay::new(link.bus, Units { listed, other }, args.allow_writes);
    tokio::select! {
        () = relay.run(jobs, stop.requested()) => {}
        () = serve::accept(listener, sender) => {}
        // A request that waits for the line must not hold up the end.
        () = async { stop.requested().await; tokio::time::sleep(std::time::Duration::from_secs(1)).await } => {}
    }
    let units = relay.units();
    let counted = |address| {
        let Device { name, target, .. } = units.listed.get(&address).unwrap_or(&units.other);
        let name = if units.listed.contains_key(&address) { name.to_string() } else { "-".into() };
        DeviceCounts {
            name,
            address,
            counts: link.monitor.counts_of(&Target { address, ..target.clone() }),
        }
    };
    let counts = Vec::from_iter(link.monitor.addresses().into_iter().map(counted));
    console::remark(&traffic::table(&counts, console::stderr_style()));
    Ok(Exit::Done)
}
