//! `sniff`.

use std::path::PathBuf;

use jiff::Timestamp;
use tokio::time::Instant;

use crate::cli::exit::Exit;
use crate::cli::session::{Purpose, Session, known_layouts};
use crate::cli::{console, overhear};
use crate::device::{Device, Overrides};
use crate::error::{Error, Result};
use crate::frame::LineSettings;
use crate::listen::Source;
use crate::output::view::{frames, summary};
use crate::output::{Stream, Style};
use crate::site::SiteBus;
use crate::sniff::capture::{Recorder, Replay};
use crate::sniff::pcap::{self, Pcap};
use crate::sniff::{Conversation, Ear, Namer, Overheard, PATIENCE, Summary};
use crate::text::Kind;
use crate::text::duration::Period;
use crate::text::file;
use crate::transport::{Access, Port};

/// Bytes of nothing but noise, after which the line settings are called into doubt.
const NOISE_BEFORE_ADVICE: usize = 200;
const WRONG_SETTINGS: &str =
    "no valid frame yet: add -b auto to find the baud rate and parity, or swap A and B";

#[derive(clap::Args)]
pub struct Args {
    /// In place of frames, show what the master asks of each device, and how each answers
    #[arg(long)]
    summary: bool,
    /// Also save what is heard: as FILE.pcap for Wireshark, or under any other name for --replay
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long, requires = "save")]
    force: bool,
    /// Read a saved capture in place of a port
    #[arg(long, value_name = "FILE", conflicts_with = "duration")]
    replay: Option<PathBuf>,
    /// Stop after N valid frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "DURATION")]
    duration: Option<Period>,
}

struct Printer<'a> {
    args: &'a Args,
    summary: Option<Summary>,
    pcap: Option<Pcap<'a>>,
    recorder: Option<Recorder<'a>>,
    stream: Stream,
    style: Style,
    began: Timestamp,
    frames: u64,
    unanswered: u64,
    noise: usize,
}

impl Printer<'_> {
    /// Creates the file to save to, now that the time and the settings are known.
    fn begin(&mut self, began: Timestamp, settings: LineSettings) -> Result<()> {
        self.began = began;
        match self.args.save.as_deref() {
            Some(path) if pcap::is_named(path) => self.pcap = Some(Pcap::create(path, began)?),
            Some(path) => self.recorder = Some(Recorder::create(path, began, settings)?),
            None => {}
        }
        Ok(())
    }

    /// False once there is no point in going on.
    fn show(&mut self, heard: Vec<Overheard>) -> Result<bool> {
        for seen in heard {
            if Some(self.frames) == self.args.count {
                return Ok(false);
            }
            self.pcap.iter_mut().try_for_each(|pcap| pcap.add(&seen))?;
            if let Some(summary) = &mut self.summary {
                summary.hear(&seen);
            } else if !console::print(&frames::overheard(
                &seen,
                self.began,
                &mut self.stream,
                self.style,
            ))? {
                return Ok(false);
            }
            self.frames += u64::from(seen.order.is_some());
            self.unanswered += u64::from(seen.answered == Some(false));
            let before = self.noise;
            self.noise =
                before.saturating_add(if seen.order.is_none() { seen.bytes.len() } else { 0 });
            if self.frames == 0 && (before..self.noise).contains(&NOISE_BEFORE_ADVICE) {
                console::note(WRONG_SETTINGS);
            }
        }
        Ok(Some(self.frames) != self.args.count)
    }
}

/// The bus of the site that is being listened to. Line flags pick among its devices, so they do
/// not override the file here.
fn site_bus(session: &Session) -> Result<Option<SiteBus>> {
    session.one_bus(Overrides { options: session.flags.option.clone(), ..Overrides::default() })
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
    let bus = site_bus(session)?;
    if let Some(path) = &args.save {
        if args.replay.is_some() && !pcap::is_named(path) {
            return Err(Error::invalid("with --replay, --save only converts to FILE.pcap"));
        }
        let kind = if pcap::is_named(path) { Kind::Pcap } else { Kind::Capture };
        file::check_writable(path, kind, file::Existing::replace_if(args.force))?;
    }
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
                "every address is decoded as this kind of device. Use -a or --site to say which ones are",
            );
        }
        let settings = flags.line(devices.first().map(|device| &*device.profile));
        (namer, devices, settings)
    };
    let layouts = known_layouts(devices.iter().map(|device| &*device.profile))?;
    let mut conversation = Conversation::new(layouts, namer, flags.timeout.unwrap_or(PATIENCE));
    let (stream, style) = (Stream::new(session.format()), console::style());
    let mut printer = Printer {
        args: &args,
        summary: args.summary.then(Summary::default),
        pcap: None,
        recorder: None,
        stream,
        style,
        began: Timestamp::now(),
        frames: 0,
        unanswered: 0,
        noise: 0,
    };
    let heard = match capture {
        Some(capture) => replay(capture, &mut conversation, &mut printer),
        None => {
            let source =
                overhear::source(session, port(session, bus, &devices)?, settings, &devices)?;
            listen(session, source, &mut conversation, &mut printer).await
        }
    };
    printer.show(conversation.finish())?;
    if let Some(summary) = &printer.summary {
        session.show(&summary::document(summary, style))?;
    }
    heard?;
    console::remark(&format!(
        "{} frames, {} unanswered requests, {} bytes of noise\n",
        printer.frames, printer.unanswered, printer.noise
    ));
    if printer.frames == 0 && (1..=NOISE_BEFORE_ADVICE).contains(&printer.noise) {
        console::note(WRONG_SETTINGS);
    }
    Ok(Exit::Done)
}

fn port(session: &Session, bus: Option<SiteBus>, devices: &[Device]) -> Result<Port> {
    let direction = session.direction_over(bus.as_ref().and_then(|bus| bus.direction));
    let named = session.flags.port.clone().or(bus.map(|bus| bus.port));
    let name = named.map_or_else(|| session.port_name(Purpose::Read), Ok)?;
    session.port(name, direction, devices, Access::Listen)
}

async fn listen(
    session: &Session,
    mut source: Source,
    conversation: &mut Conversation,
    printer: &mut Printer<'_>,
) -> Result<()> {
    let (tap, stop) = (overhear::open(&mut source, true).await?, session.signals.take_over()?);
    let (started, args) = (Instant::now(), printer.args);
    printer.begin(Timestamp::now(), source.settings)?;
    if args.summary && args.duration.is_none() && args.count.is_none() {
        console::note("listening; Ctrl-C shows the summary");
    }
    let mut ear = Ear::new(tap, started);
    while args.duration.is_none_or(|limit| started.elapsed() < limit.0) {
        let heard = tokio::select! {
            biased;
            () = stop.requested() => break,
            heard = ear.hear(conversation, None) => heard?,
        };
        if let Some((recorder, (at, bytes))) = printer.recorder.as_mut().zip(ear.last_chunk()) {
            recorder.add(at, bytes)?;
        }
        if !printer.show(heard)? {
            break;
        }
    }
    Ok(())
}

fn replay(capture: Replay, conversation: &mut Conversation, printer: &mut Printer) -> Result<()> {
    printer.begin(capture.began, capture.line)?;
    for chunk in capture.chunks() {
        let (at, bytes) = chunk?;
        if !printer.show(conversation.hear(&bytes, at))? {
            break;
        }
    }
    Ok(())
}
