//! `scan`.

use std::path::PathBuf;
use std::sync::Arc;

use crate::catalog;
use crate::cli::exit::Exit;
use crate::cli::session::{Purpose, Session};
use crate::cli::{console, overhear as cli_overhear, progress};
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Address, AddressList, LineSettings};
use crate::listen::{Source, Tuning};
use crate::output::Stream;
use crate::output::view::{finds, route::Route, site_file};
use crate::profile::{Profile, layouts_of};
use crate::scan::{Event, Find, Flow, Scanner, Scope, overhear};
use crate::sim;
use crate::sniff::Summary;
use crate::text::Kind;
use crate::text::file::{self, Existing};
use crate::text::{counted, duration::rough, list};
use crate::transport::{Access, PortName};

#[derive(clap::Args)]
pub struct Args {
    /// The addresses to try, such as 1-32; -a does the same [default: 1-255]
    #[arg(long, value_name = "LIST")]
    addresses: Option<AddressList>,
    /// Stop at the first device
    #[arg(long)]
    first: bool,
    /// Save the finds as a site file for `poll`
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long, requires = "save")]
    force: bool,
}

/// Every profile that loads, with `wanted` in place of its namesake.
fn known_profiles(wanted: Option<&Arc<Profile>>, companions: bool) -> Vec<Arc<Profile>> {
    let loaded = catalog::listings()
        .into_iter()
        .filter(|listing| listing.is_companion() == companions)
        .filter_map(|listing| {
            listing.load().inspect_err(|error| console::warn(&error.to_string())).ok()
        });
    let others = loaded.filter(|profile| wanted.is_none_or(|wanted| wanted.name != profile.name));
    wanted.cloned().into_iter().filter(|_| !companions).chain(others).collect()
}

/// The built-in devices, and `wanted` too if it is none of them.
fn demo_devices(wanted: Option<&Arc<Profile>>) -> Result<Vec<Device>> {
    let mut devices = sim::residents()?;
    if let Some(wanted) =
        wanted.filter(|wanted| devices.iter().all(|device| device.profile.name != wanted.name))
    {
        let extra = Device::new(Arc::clone(wanted), None, &Default::default())?;
        devices.retain(|device| {
            (device.target.address, device.target.line) != (extra.target.address, extra.target.line)
        });
        devices.push(extra);
    }
    Ok(devices)
}

/// The devices that answer another master. `None` if the line has none.
async fn listen_first(
    session: &Session,
    scope: &Scope,
    line: LineSettings,
) -> Result<Option<Vec<Find>>> {
    if session.flags.second_master || matches!(scope.port, PortName::Demo | PortName::ModbusTcp(_))
    {
        return Ok(None);
    }
    let port = session.port(scope.port.clone(), session.direction(), &[], Access::Listen)?;
    let mut source =
        Source { tuning: Tuning::Stated, ..cli_overhear::source(session, port, line, &[])? };
    let monitor = Arc::clone(&source.monitor);
    let finding = overhear::find_master(&mut source, scope);
    let Some(tap) = progress::spin(true, "listening for another master", &monitor, finding).await?
    else {
        return Ok(None);
    };
    console::note(
        "another master runs this line, so nothing is sent. Only the devices that it asks can be found.",
    );
    let (mut summary, stop) = (Summary::default(), session.signals.take_over()?);
    tokio::select! {
        listened = progress::spin(true, "listening", &monitor, overhear::summarize(&source, tap, &mut summary)) => listened?,
        () = stop.requested() => {}
    }
    let silent =
        summary.units.iter().filter(|(_, unit)| unit.order.is_none() && unit.unanswered > 0);
    let silent = list(silent.map(|(address, _)| address));
    if !silent.is_empty() {
        console::warn(&format!("the master gets no reply from address {silent}"));
    }
    let finds = overhear::finds(&summary, source.settings, scope);
    if finds.is_empty() {
        return Err(Error::new(ErrorKind::Timeout, "no device was heard to answer the other master")
            .with_help("`rtuctl sniff -b auto` shows its traffic. To scan with requests, stop that master first."));
    }
    Ok(Some(finds))
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let (wanted, existing) = (session.profile_if_named()?, Existing::replace_if(args.force));
    args.save.iter().try_for_each(|path| file::check_writable(path, Kind::Site, existing))?;
    let mut addresses = args.addresses.or_else(|| session.flags.address.clone()).map(|list| list.0);
    if addresses.as_ref().is_some_and(|addresses| addresses.contains(&Address::BROADCAST)) {
        return Err(Error::invalid("no device answers at address 0")
            .with_help("give addresses from 1 to 255."));
    }
    let name = session.port_name(Purpose::Read)?;
    let played = if name == PortName::Demo { demo_devices(wanted.as_ref())? } else { Vec::new() };
    if addresses.is_none() && !played.is_empty() {
        let taken: std::collections::BTreeSet<Address> =
            played.iter().map(|device| device.target.address).collect();
        console::note(&format!(
            "a whole scan takes minutes, so the demo tries addresses {} only; --addresses 1-255 tries all",
            list(&taken)
        ));
        addresses = Some(taken.into_iter().collect());
    }
    let scope = Scope {
        profiles: known_profiles(wanted.as_ref(), false),
        companions: known_profiles(wanted.as_ref(), true),
        wanted,
        addresses,
        overrides: session.overrides(),
        port: name.clone(),
    };
    let first = scope
        .overrides
        .target(&*scope.wanted.clone().map_or_else(|| Profile::blank().map(Arc::new), Ok)?, None);
    let route = Route { port: &name, direction: session.direction() };
    let save = |finds: &[Find]| {
        if let Some(path) = args.save.as_ref().filter(|_| !finds.is_empty()) {
            file::write(path, &site_file::text(finds, route), existing)?;
            console::note(&format!(
                "saved a site file. Give the devices your own names in it, then run `rtuctl --site {} status`",
                crate::text::shell_word(&path.display().to_string())
            ));
        }
        Ok::<_, Error>(())
    };
    if let Some(finds) = listen_first(session, &scope, first.line).await? {
        let mut stream = Stream::new(session.format());
        for find in &finds {
            console::print(&stream.render(&finds::document(find, route, console::style())))?;
        }
        save(&finds)?;
        console::remark(&format!("{} overheard\n", counted(finds.len(), "device", "devices")));
        return Ok(Exit::Done);
    }
    let port = session.port(name.clone(), session.direction(), &played, Access::Ask)?;
    let mut link = session.link(port, layouts_of(scope.profiles.iter().map(Arc::as_ref)));
    link.with("connecting", async |bus| bus.open(&first).await).await?;

    let stop = session.signals.take_over()?;
    let bar = progress::bar(!session.flags.trace, "[{bar:10}] {wide_msg}");
    let (mut finds, mut stream, style) =
        (Vec::new(), Stream::new(session.format()), console::style());
    let mut has_valid_reply = false;
    let on_event = |event| {
        match event {
            Event::Progress { address, line, done, total, left } => {
                bar.set_length(total as u64);
                bar.set_position(done as u64);
                bar.set_message(format!("address {address} at {line}, {} left; Ctrl-C keeps the finds", rough(left)));
            }
            Event::Found(find) => {
                let reader_is_there = bar.suspend(|| console::print_ahead(&stream.render(&finds::document(&find, route, style))))?;
                if let Some(wanted) = scope.wanted.as_deref().filter(|wanted| find.profile.is_none() && wanted.recognition.is_empty()) {
                    let command = route.command(Some(wanted), find.address, find.line);
                    bar.suspend(|| console::note(&format!("{} has no rule to recognise it by. If this is it: {command} read", wanted.name)));
                }
                finds.push(find);
                return Ok(if reader_is_there && !args.first { Flow::Continue } else { Flow::Stop });
            }
            Event::Collision(address, line) => bar.suspend(|| {
                console::warn(&format!("every reply from address {address} ({line}) was garbled: two devices may share it. Connect one at a time."));
            }),
            Event::UnexpectedReply(error) => {
                bar.suspend(|| console::warn(&format!("{error}: {}", error.help().unwrap_or_default())));
                has_valid_reply = true;
            }
            Event::IgnoresParity(address, line) => bar.suspend(|| {
                console::note(&format!("the device at address {address} answers at {line} too, so it seems to ignore parity"));
            }),
            Event::SecondAddress(own, general) => bar.suspend(|| {
                console::note(&format!("the device at address {own} answers at {general} too, so it is listed once"));
            }),
            Event::Noisy(line) => bar.suspend(|| {
                console::warn(&format!("only garbage comes at {line}, so it is skipped. If another master runs this line, use `rtuctl sniff -b auto`."));
            }),
        }
        Ok(Flow::Continue)
    };
    let mut scanner = Scanner::new(&mut link.bus, &scope, on_event);
    let ended = tokio::select! {
        ended = scanner.run() => ended,
        () = stop.requested() => Ok(()),
        never = progress::tell_of_waits(std::slice::from_ref(&link.monitor), |text| bar.suspend(|| console::note(text))) => match never {},
    };
    bar.finish_and_clear();
    let is_complete = scanner.is_complete();
    if !is_complete && !args.first {
        console::remark(&finds::covered(&scanner.covered(), route, console::stderr_style()));
    }
    drop(scanner);

    save(&finds)?;
    ended?;
    if finds.is_empty() && has_valid_reply {
        return Err(Error::new(ErrorKind::Timeout, "replies came, but none matched its request")
            .with_help("the wiring is right: see the warnings above."));
    }
    if finds.is_empty() && !is_complete {
        return Err(Error::new(ErrorKind::Timeout, "no device found so far")
            .with_help("let the scan run on, or check power and swap A and B."));
    }
    if finds.is_empty() {
        let first = if name.is_gateway() {
            "check the gateway's line settings and wiring."
        } else {
            "check power and swap A and B."
        };
        let patient = if link.bus.is_modbus_tcp() { "10s" } else { "300ms" };
        let more = format!(
            "Scan without -d, -b, --parity and --addresses, and for a slow device add --timeout {patient}. \
             rtuctl does not speak Modbus ASCII: set such a device to RTU."
        );
        let help = Vec::from_iter(
            [first.to_owned(), more].into_iter().chain(crate::device::other_programs(&name)),
        )
        .join(" ");
        return Err(Error::new(ErrorKind::Timeout, "no device found").with_help(help));
    }
    console::remark(&format!("{} found\n", counted(finds.len(), "device", "devices")));
    Ok(Exit::Done)
}
