//! `scan`.

use std::path::PathBuf;
use std::sync::Arc;

use crate::catalog;
use crate::cli::exit::Exit;
use crate::cli::session::{Purpose, Session};
use crate::cli::{console, progress};
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::{Address, AddressList};
use crate::output::Stream;
use crate::output::view::{finds, route::Route};
use crate::profile::{Profile, layouts_of};
use crate::scan::{Event, Flow, Scanner, Scope};
use crate::sim;
use crate::text::Kind;
use crate::text::file::{self, Existing};
use crate::text::{counted, duration::rough, list};
use crate::transport::PortName;

#[derive(clap::Args)]
pub struct Args {
    /// The addresses to try, such as 1-32 [default: 1-255]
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
    let port = session.port(name.clone(), session.direction(), &played, false)?;
    let mut link = session.link(port, layouts_of(scope.profiles.iter().map(Arc::as_ref)));
    let first = scope
        .overrides
        .target(&*scope.wanted.clone().map_or_else(|| Profile::blank().map(Arc::new), Ok)?, None);
    link.with("connecting", async |bus| bus.open(&first).await).await?;

    let stop = session.signals.take_over()?;
    let route = Route { port: &name, direction: session.direction() };
    let bar = progress::bar(!session.flags.trace, "[{bar:10}] {wide_msg}");
    let (mut finds, mut stream, style) =
        (Vec::new(), Stream::new(session.format()), console::style());
    let mut is_sound = false;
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
                is_sound = true;
            }
            Event::IgnoresParity(address, line) => bar.suspend(|| {
                console::note(&format!("the device at address {address} answers at {line} too, so it seems to ignore parity"));
            }),
            Event::Noisy(line) => bar.suspend(|| {
                console::warn(&format!("only garbage comes at {line}, so it is skipped. If another master runs this line, use `rtuctl sniff`."));
            }),
        }
        Ok(Flow::Continue)
    };
    let ended = tokio::select! {
        ended = Scanner::new(&mut link.bus, &scope, on_event).run() => ended,
        () = stop.requested() => Ok(()),
        never = progress::tell_of_waits(std::slice::from_ref(&link.monitor), |text| bar.suspend(|| console::note(text))) => match never {},
    };
    bar.finish_and_clear();

    if let Some(path) = args.save.filter(|_| !finds.is_empty()) {
        file::write(&path, &finds::site_file(&finds, route), existing)?;
        console::note(&format!("saved a site file: run `rtuctl poll --site {}`", path.display()));
    }
    ended?;
    if finds.is_empty() && is_sound {
        return Err(Error::new(ErrorKind::Timeout, "no device gave a reply that fits")
            .with_help("the wiring is right: see the warnings above."));
    }
    if finds.is_empty() {
        let first = if name.is_gateway() {
            "check the gateway's line settings and wiring."
        } else {
            "check power and swap A and B."
        };
        let patient = if link.bus.is_modbus_tcp() { "10s" } else { "300ms" };
        let more = format!(
            "Leave out what narrows the scan, and for a slow device add --timeout {patient}. \
             rtuctl does not speak Modbus ASCII: set such a device to RTU."
        );
        let help = Vec::from_iter(
            [first.to_owned(), more].into_iter().chain(crate::device::other_programs(&name)),
        )
        .join(" ");
        return Err(Error::new(ErrorKind::Timeout, "no device found").with_help(help));
    }
    console::tell(&format!("{} found\n", counted(finds.len(), "device", "devices")));
    Ok(Exit::Done)
}
