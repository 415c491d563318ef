//! `write` and `run`.

use crate::cli::batch;
use crate::cli::change::Consent;
use crate::cli::exit::Exit;
use crate::cli::resolve::Wants;
use crate::cli::session::{Purpose, Session};
use crate::device::Device;
use crate::device::change::{Assignment, Goal};
use crate::error::Result;
use crate::output::view::writes;

#[derive(clap::Args)]
pub struct Args {
    /// Such as SP=-18.5, d.dt=hot_gas, d.di=6:30 or A.HA=off
    #[arg(value_name = "POINT=VALUE", required = true, allow_negative_numbers = true)]
    values: Vec<String>,
    #[command(flatten)]
    consent: Consent,
    /// Write even where the old value is out of range, which suggests another register map
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args)]
pub struct ActionArgs {
    /// `rtuctl profiles show PROFILE` lists them
    action: String,
    #[command(flatten)]
    consent: Consent,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let all =
        session.destinations(Purpose::Write, &Wants { may_broadcast: true, ..Wants::default() })?;
    let goal = |device: &Device| {
        Ok(Goal::Write {
            assignments: Assignment::from_words(&device.profile, &args.values)?,
            force: args.force,
        })
    };
    batch::change(session, all, goal, &args.consent, writes::changes).await
}

pub async fn run_action(args: ActionArgs, session: &Session) -> Result<Exit> {
    let all = session.destinations(Purpose::Write, &Wants::default())?;
    let goal = |device: &Device| Ok(Goal::Run(device.profile.action(&args.action)?.clone()));
    batch::change(session, all, goal, &args.consent, writes::action).await
}
