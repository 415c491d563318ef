//! `sniff`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::fleet::one_bus;
use crate::cli::session::{Purpose, Session, known_layouts};
use crate::device::{Device, Overrides};
use crate::error::{Error, Result};
use crate::frame::LineSettings;
use crate::output::view::frames;
use crate::output::{Stream, Style};
use crate::site::SiteBus;
use crate::sniff::capture::{Recorder, Replay};
use crate::sniff::{self, Conversation, Namer, Observation};
use crate::text::Kind;
use crate::text::duration::Period;
use crate::text::file;
use crate::transport::{Deadline, Port, PortName};

/// How long a request waits for its reply before it is shown as unanswered.
const PATIENCE: Duration = Duration::from_secs(1);
/// Bytes of nothing but noise, after which the line settings are called into doubt.
const NOISE_BEFORE_ADVICE: usize = 200;

#[derive(clap::Args)]
pub struct Args {
    /// Name values by the devices of a site file
    #[arg(long, value_name = "FILE")]
    site: Option<PathBuf>,
    /// Also save what is heard, for --replay
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long, requires = "save")]
    force: bool,
    /// Read a saved capture in place of a port
    #[arg(long, value_name = "FILE", conflicts_with_all = ["save", "duration"])]
    replay: Option<PathBuf>,
    /// Stop after N valid frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "DURATION")]
    duration: Option<Period>,
}

struct Printer {
    stream: Stream,
    style: Style,
    began: Timestamp,
    limit: Option<u64>,
    frames: u64,
    unanswered: u64,
    noise: usize,
}

impl Printer {
    /// False once there is no point in going on.
    fn show(&mut self, observations: Vec<Observation>) -> Result<bool> {
        for seen in observations {
            if Some(self.frames) == self.limit
                || !console::print(&frames::overheard(
                    &seen,
                    self.began,
                    &mut self.stream,
                    self.style,
                ))?
            {
                return Ok(false);
            }
            self.frames += u64::from(seen.order.is_some());
            self.unanswered += u64::from(seen.answered == Some(false));
            let before = self.noise;
            self.noise =
                before.saturating_add(if seen.order.is_none() { seen.bytes.len() } else { 0 });
            if self.frames == 0 && (before..self.noise).contains(&NOISE_BEFORE_ADVICE) {
                console::note(
                    "no valid frame yet: try another --baud or --parity, or swap A and B",
                );
            }
        }
        Ok(Some(self.frames) != self.limit)
    }
}

/// The bus of the site that is being listened to. Line flags pick among its devices, so they do
/// not override the file here.
fn site_bus(path: &Path, session: &Session) -> Result<SiteBus> {
    let overrides = Overrides { options: session.flags.option.clone(), ..Overrides::default() };
    one_bus(path, session, overrides)
}

/// The settings to listen at: the first device's that the flags allow. Devices with other
/// settings cannot be heard, and must not lend their names to those that can.
fn tune(devices: &mut Vec<Device>, flags: &Overrides) -> LineSettings {
    let allowed = |line: &LineSettings| {
        flags.baud.is_none_or(|baud| baud == line.baud)
            && flags.parity.is_none_or(|parity| parity == line.parity)
    };
    let Some(line) = devices.iter().map(|device| device.target.line).find(allowed) else {
        return flags.line(devices.first().map(|device| &*device.profile));
    };
    let before = devices.len();
    devices.retain(|device| device.target.line.baud_and_parity() == line.baud_and_parity());
    if devices.len() < before {
        console::note(&format!(
            "listening at {line}; --baud and --parity pick the site's other devices"
        ));
    }
    line
}

/// With no address, a profile names the values of every device.
pub fn namer(session: &Session) -> Result<(Namer, Vec<Device>)> {
    let devices = session
        .profile_if_named()?
        .map(|profile| session.devices(&profile))
        .transpose()?
        .unwrap_or_default();
    let namer = match (&devices[..], &session.flags.address) {
        ([device], None) => Namer::for_every_address(device.clone()),
        _ => Namer::for_devices(devices.clone()),
    };
    Ok((namer, devices))
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let bus = args.site.as_deref().map(|path| site_bus(path, session)).transpose()?;
    let capture = args.replay.as_deref().map(Replay::open).transpose()?;
    let mut flags = session.overrides();
    if let Some(capture) = &capture {
        (flags.baud, flags.parity) = (Some(capture.line.baud), Some(capture.line.parity));
    }
    let (namer, devices, settings) = if let Some(bus) = &bus {
        let mut devices = bus.devices();
        let settings =
            if bus.port.is_gateway() { flags.line(None) } else { tune(&mut devices, &flags) };
        (Namer::for_devices(devices.clone()), devices, settings)
    } else {
        let (namer, devices) = namer(session)?;
        if !devices.is_empty() && session.flags.address.is_none() {
            console::note(
                "every address is taken for this kind of device; -a or --site says which are",
            );
        }
        let settings = flags.line(devices.first().map(|device| &*device.profile));
        (namer, devices, settings)
    };
    let layouts = known_layouts(devices.iter().map(|device| &*device.profile))?;
    let mut conversation = Conversation::new(layouts, namer, flags.timeout.unwrap_or(PATIENCE));
    let (stream, style) = (Stream::new(session.format()), console::style());
    let mut printer = Printer {
        stream,
        style,
        began: Timestamp::now(),
        limit: args.count,
        frames: 0,
        unanswered: 0,
        noise: 0,
    };
    let heard = match capture {
        Some(capture) => replay(capture, &mut conversation, &mut printer),
        None => {
            listen(
                &args,
                session,
                port(session, bus, &devices)?,
                settings,
                &mut conversation,
                &mut printer,
            )
            .await
        }
    };
    printer.show(conversation.finish())?;
    heard?;
    console::tell(&format!(
        "{} frames, {} unanswered requests, {} bytes of noise\n",
        printer.frames, printer.unanswered, printer.noise
    ));
    Ok(Exit::Done)
}

fn port(session: &Session, bus: Option<SiteBus>, devices: &[Device]) -> Result<Port> {
    let direction = session.direction_over(bus.as_ref().and_then(|bus| bus.direction));
    let named = session.flags.port.clone().or(bus.map(|bus| bus.port));
    let name = named.map_or_else(|| session.port_name(Purpose::Read), Ok)?;
    if let PortName::ModbusTcp(_) = name {
        return Err(Error::invalid("a Modbus TCP gateway passes on no other master's traffic")
            .with_help("use a serial port or rtu-tcp://."));
    }
    session.port(name, direction, devices, true)
}

async fn listen(
    args: &Args,
    session: &Session,
    port: Port,
    settings: LineSettings,
    conversation: &mut Conversation,
    printer: &mut Printer,
) -> Result<()> {
    if let Some(path) = &args.save {
        file::check_writable(path, Kind::Capture, file::Existing::replace_if(args.force))?;
    }
    let mut held = session.hold(&port, settings).await?;
    let (line, stop) = (&mut held.0, session.signals.take_over()?);
    let started = Instant::now();
    printer.began = Timestamp::now();
    let mut recorder = args
        .save
        .as_deref()
        .map(|path| Recorder::create(path, printer.began, settings))
        .transpose()?;
    let mut chunk = [0; 1024];
    while args.duration.is_none_or(|limit| started.elapsed() < limit.0) {
        let count = tokio::select! {
            biased;
            () = stop.requested() => break,
            count = line.receive(&mut chunk, Deadline::Loose(Instant::now() + sniff::QUIET)) => count?,
        };
        // As fine as a capture keeps it, so that a replay says the same.
        let now = Duration::from_micros(started.elapsed().as_micros() as u64);
        let seen = if count == 0 {
            conversation.tick(now)
        } else {
            recorder.iter_mut().try_for_each(|recorder| recorder.add(now, &chunk[..count]))?;
            conversation.hear(&chunk[..count], now)
        };
        if !printer.show(seen)? {
            break;
        }
    }
    Ok(())
}

fn replay(capture: Replay, conversation: &mut Conversation, printer: &mut Printer) -> Result<()> {
    printer.began = capture.began;
    for chunk in capture.chunks() {
        let (at, bytes) = chunk?;
        if !printer.show(conversation.hear(&bytes, at))? {
            break;
        }
    }
    Ok(())
}
