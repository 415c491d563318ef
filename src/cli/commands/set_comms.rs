//! `set-comms`.

use std::path::Path;

use crate::cli::change::{Change, Consent};
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::options::words;
use crate::cli::resolve::Wants;
use crate::cli::session::{Purpose, Session};
use crate::device::Device;
use crate::device::change::{Goal, NewComms, Whereabouts};
use crate::error::Result;
use crate::frame::{Address, Baud, LineSettings, Parity, StopBits};
use crate::output::Format;
use crate::output::view::{directions, writes};
use crate::site;
use crate::text::Kind;
use crate::text::file::{self, Existing};
use crate::transport::PortName;

#[derive(clap::Args)]
pub struct Args {
    /// The address to move to; nothing may answer there yet
    #[arg(long, value_name = "N")]
    new_address: Option<Address>,
    /// The baud rate to move to; most devices take it up at their next power cycle
    #[arg(long, value_name = "N")]
    new_baud: Option<Baud>,
    /// The parity to move to
    #[arg(long, value_name = "P", value_parser = words!(Parity))]
    new_parity: Option<Parity>,
    /// The stop bits that go with it, where the device sets both as one
    #[arg(long, value_name = "N", value_parser = words!(StopBits))]
    new_stop_bits: Option<StopBits>,
    /// Write even where the old value suggests another register map
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    consent: Consent,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let destination = session.destination(Purpose::Write, &Wants::default())?;
    let device = destination.device.clone();
    let to = NewComms {
        address: args.new_address,
        baud: args.new_baud,
        parity: args.new_parity,
        stop_bits: args.new_stop_bits,
    };
    to.assignments(&device.profile, device.target.line)?;
    let mode = args.consent.mode()?;
    // A rehearsal on the demo moves no real device.
    let site = session.flags.site.as_ref().filter(|_| session.flags.port != Some(PortName::Demo));
    if let Some(path) = site {
        let (address, line) = device.place();
        let line = LineSettings {
            baud: to.baud.unwrap_or(line.baud),
            parity: to.parity.unwrap_or(line.parity),
            ..line
        };
        site::moved(path, &device.name, (to.address.unwrap_or(address), line))
            .and_then(|_| {
                file::check_writable(path, Kind::Site, Existing::Replace)
                    .map_err(|error| error.with_help("run this as a user who may change that file, or use -p, -d and -a and edit it yourself."))
            })
            .map_err(|error| error.within("the site file could not be updated for this move"))?;
    }
    let link = session.open(Purpose::Write, &destination).await?;
    let mut change = Change::new(session, link, device, Goal::Move { to, force: args.force }, mode);
    let report = change.make().await?;
    let document = writes::changes(change.subject(), &report, console::style());
    if report.frames.is_some() {
        return change.conclude(&document, &report);
    }
    // Scripts find the device by this key.
    let document = document.with_key("address", change.device.target.address.0.into());
    site.iter().for_each(|path| follow(path, &destination.device, &report.whereabouts));
    let route = change.link.route();
    let (document, words) =
        directions::add_to(document, &change.device, &report.whereabouts, route);
    if session.format() != Format::Table {
        console::tell(&words);
    }
    change.conclude(&document, &report)
}

/// Gives the device its lasting place in the site file, if that place is certain.
fn follow(
    path: &Path,
    device: &Device,
    Whereabouts { now, after_power_cycle, clash }: &Whereabouts,
) {
    let (name, site) = (&device.name, path.display());
    let place = match if after_power_cycle.is_empty() { &now[..] } else { &after_power_cycle[..] } {
        [] => return,
        [place] if !clash => *place,
        _ => {
            return console::warn(&format!(
                "{site} is unchanged, since it is not certain where {name} will be. Correct it once you have found the device"
            ));
        }
    };
    let update = || {
        let text = site::moved(path, name, place)?;
        let is_new = text.replace('\r', "") != file::read(path)?;
        if is_new { file::write(path, &text, Existing::Replace).map(|()| true) } else { Ok(false) }
    };
    let when = if now.contains(&place) { "" } else { ", which holds after the power cycle" };
    match update() {
        Ok(false) => {}
        Ok(true) => console::note(&format!(
            "{site} now has {name} at address {}, {}{when}. Restart any poll that uses it",
            place.0, place.1
        )),
        Err(error) => console::warn(&format!(
            "{error}. Give {name} address {} and {} there yourself",
            place.0, place.1
        )),
    }
}
