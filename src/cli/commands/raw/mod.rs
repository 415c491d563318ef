//! `raw read`, `raw write` and `raw send`.

mod place;
mod read;

use std::sync::Arc;

use crate::cli::change::{Change, without_asking};
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::link::Link;
use crate::cli::options::examples;
use crate::cli::resolve::{Destination, Wants, Way};
use crate::cli::session::{Purpose, Session, known_layouts};
use crate::device::Device;
use crate::device::change::{Goal, check_broadcast};
use crate::error::{Error, Result};
use crate::frame::{Layouts, Pasted, Request};
use crate::output::view::raw;
use crate::output::view::route::Subject;
use crate::profile::{Profile, layouts_of};
use crate::text::hex;
use crate::transport::{Access, PortName};
use place::Place;
pub use place::TableName;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Read registers, coils or discrete inputs
    #[command(after_help = examples!("-p demo raw read holding 40011 2 --modicon --type i16", "-p demo -a 2 raw read holding 0x200 --type i16 --interval 200ms --count 2 -f csv"))]
    Read(read::Args),
    /// Write holding registers or coils
    #[command(after_help = examples!("-p demo raw write holding 4 80 --function 16"))]
    Write(WriteArgs),
    /// Send any function, and show the reply
    #[command(after_help = examples!("-p demo raw send 08 00 00 12 34"))]
    Send(SendArgs),
}

#[derive(clap::Args)]
pub struct WriteArgs {
    #[command(flatten)]
    place: Place,
    /// Numbers, decimal or 0x hex; on or off for coils
    #[arg(value_name = "VALUE", required = true, allow_negative_numbers = true)]
    values: Vec<String>,
    /// 6 or 16 for registers, 5 or 15 for coils [default: 6 or 5 for a single one]
    #[arg(long, value_name = "CODE")]
    function: Option<u8>,
    /// Print the frame that would be sent, and write nothing
    #[arg(long)]
    dry_run: bool,
}

#[derive(clap::Args)]
pub struct SendArgs {
    /// The function code and its data. A whole frame with a valid CRC is taken as it is
    #[arg(required = true)]
    hex: Vec<String>,
    /// Print the frame that would be sent, and send nothing
    #[arg(long)]
    dry_run: bool,
}

pub async fn run(command: Command, session: &Session) -> Result<Exit> {
    let wants = Wants { fallback: Some(Arc::new(Profile::blank()?)), ..Wants::default() };
    let one = || {
        session.destination(
            Purpose::Write,
            &Wants { may_broadcast: true, fallback: wants.fallback.clone(), ..Wants::default() },
        )
    };
    match command {
        Command::Read(args) => read::run(args, session.groups(&wants)?, session).await,
        Command::Write(args) => write(args, one()?, session).await,
        Command::Send(args) => send(args, one()?, session).await,
    }
}

/// A dry run opens the port only to find out the CRC order. Also says whether a port is named.
async fn link_to_write(
    session: &Session,
    way: &Way,
    device: &mut Device,
    layouts: Layouts,
    dry_run: bool,
) -> Result<(Link, bool)> {
    if dry_run && !device.target.crc.is_open() {
        let named = way.port(session, Purpose::Write).ok();
        let port = session.port(
            named.clone().unwrap_or(PortName::Demo),
            way.direction,
            &[],
            Access::Ask,
        )?;
        return Ok((session.link(port, layouts), named.is_some()));
    }
    let mut link = session
        .open_with(
            Purpose::Write,
            &Destination { way: way.clone(), device: device.clone() },
            layouts,
        )
        .await?;
    check_broadcast(device, &link.bus, false)?;
    if dry_run {
        link.on(device, "reading", async |device, bus| device.ping(bus).await).await?;
    }
    Ok((link, true))
}

async fn write(
    args: WriteArgs,
    Destination { way, mut device }: Destination,
    session: &Session,
) -> Result<Exit> {
    let (view, data) = args.place.encode(&args.values, device.target.quirks)?;
    let request = device.write_request(view.span, &data, args.function)?;
    let layouts = layouts_of(device.named_profile());
    let (link, port_named) =
        link_to_write(session, &way, &mut device, layouts, args.dry_run).await?;
    let peek = !args.dry_run && !link.bus.is_broadcast(&device.target);
    let goal = Goal::Raw { span: view.span, data, request, peek };
    let mut change = Change::new(session, link, device, goal, without_asking(args.dry_run));
    let mut report = change.make().await.map_err(|error| args.place.advise(error))?;
    report.failure = report.failure.map(|error| args.place.advise(error));
    let subject =
        Subject { port: change.subject().port.filter(|_| port_named), ..change.subject() };
    change.conclude(&raw::written(subject, &view, &report, console::style()), &report)
}

async fn send(
    args: SendArgs,
    Destination { way, mut device }: Destination,
    session: &Session,
) -> Result<Exit> {
    let layouts = known_layouts(device.named_profile())?;
    let pasted =
        Pasted::recognise(&hex::parse(&args.hex.join(" "))?, device.target.address, &layouts)?;
    if let Some(address) = pasted.address {
        if session.names_address() && address != device.target.address {
            return Err(Error::invalid(format!(
                "the frame is for address {address}, and the device is at {}",
                device.target.address
            )));
        }
        let with_crc = if pasted.order.is_some() { ", and the last two for the CRC" } else { "" };
        console::note(&format!("taking the first byte for the address{with_crc}"));
        let mut overrides = session.overrides();
        overrides.crc_order = overrides.crc_order.or(pasted.order.map(Into::into));
        device.target.crc = overrides.crc_order.map_or(device.target.crc, |_| overrides.crc(None));
        device.target.address = address;
    }
    let request = Request::verbatim(pasted.pdu, &layouts);
    let (mut link, port_named) =
        link_to_write(session, &way, &mut device, layouts.clone(), args.dry_run).await?;
    let reply = if args.dry_run {
        None
    } else {
        // It may be a write, whose fate the user must learn.
        session.signals.defer();
        Some(
            link.on(&mut device, "sending", async |device, bus| {
                device.send(bus, &request, &layouts).await
            })
            .await?,
        )
    };
    link.bus.release();
    let port = Some(link.bus.port()).filter(|_| port_named);
    let subject = Subject { device: &device, port, address: device.target.address };
    let frame = link.bus.seal(&device.target, request.pdu());
    let document = raw::exchange(subject, &frame, reply.as_deref(), console::style());
    session.show_or_tell(&document).map(|()| Exit::Done)
}
