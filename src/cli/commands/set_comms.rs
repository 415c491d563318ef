//! `set-comms`.

use crate::cli::change::{Change, Consent};
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::options::words;
use crate::cli::session::{Purpose, Session};
use crate::device::change::{Goal, NewComms};
use crate::error::Result;
use crate::frame::{Address, Baud, Parity, StopBits};
use crate::output::Format;
use crate::output::view::{directions, writes};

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
    let device = session.device()?;
    let to = NewComms {
        address: args.new_address,
        baud: args.new_baud,
        parity: args.new_parity,
        stop_bits: args.new_stop_bits,
    };
    to.assignments(&device.profile, device.target.line)?;
    let mode = args.consent.mode()?;
    let link = session.open_for(Purpose::Write, &device).await?;
    let mut change = Change::new(session, link, device, Goal::Move { to, force: args.force }, mode);
    let report = change.make().await?;
    let document = writes::changes(change.subject(), &report, console::style());
    if report.frames.is_some() {
        return change.conclude(&document, &report);
    }
    // Scripts find the device by this key.
    let document = document.with_key("address", change.device.target.address.0.into());
    let route = session.route(&change.link);
    let (document, words) =
        directions::add_to(document, &change.device, &report.whereabouts, route);
    if session.format() != Format::Table {
        console::tell(&words);
    }
    change.conclude(&document, &report)
}
