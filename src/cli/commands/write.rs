//! `write` and `run`.

use crate::cli::change::{Change, without_asking};
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::session::{Purpose, Session};
use crate::device::Device;
use crate::device::change::{Assignment, Goal, check_broadcast};
use crate::error::Result;
use crate::output::view::writes;

#[derive(clap::Args)]
pub struct Args {
    /// Such as SP=-18.5, d.dt=hot_gas, d.di=6:30 or A.HA=off
    #[arg(value_name = "POINT=VALUE", required = true, allow_negative_numbers = true)]
    values: Vec<String>,
    /// Read and check, print the frames that would be sent, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Write even where the old value is out of range, which suggests another register map
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args)]
pub struct ActionArgs {
    /// `rtuctl profiles show PROFILE` lists them
    action: String,
    /// Print the frame that would be sent, and write nothing
    #[arg(long)]
    dry_run: bool,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let device = Device::new(session.profile()?, session.address(true)?, &session.overrides())?;
    let assignments = Assignment::from_words(&device.profile, &args.values)?;
    let link = session.open_for(Purpose::Write, &device).await?;
    check_broadcast(&device, &link.bus, true)?;
    let goal = Goal::Write { assignments, force: args.force };
    let mut change = Change::new(session, link, device, goal, without_asking(args.dry_run));
    let report = change.make().await?;
    change.conclude(&writes::changes(change.subject(), &report, console::style()), &report)
}

pub async fn run_action(args: ActionArgs, session: &Session) -> Result<Exit> {
    let device = session.device()?;
    let goal = Goal::Run(device.profile.action(&args.action)?.clone());
    let link = session.open_for(Purpose::Write, &device).await?;
    let mut change = Change::new(session, link, device, goal, without_asking(args.dry_run));
    let report = change.make().await?;
    change.conclude(&writes::action(change.subject(), &report, console::style()), &report)
}
