//! `restore`, and the old settings that it saves first.

use std::path::{Path, PathBuf};

use super::backup;
use crate::cli::change::{Change, Consent};
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::link::Link;
use crate::cli::session::{Purpose, Session};
use crate::device::Device;
use crate::device::change::{Goal, Mode, Outcome};
use crate::error::{Error, Result};
use crate::frame::{Address, BaudAndParity};
use crate::output::view::writes;
use crate::text::file::{self, Existing};

#[derive(clap::Args)]
pub struct Args {
    /// A file from `rtuctl backup`
    file: PathBuf,
    /// Write even where a value is out of range, which suggests another register map
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    consent: Consent,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let (to, backup) = backup::load(&args.file, session, Purpose::Write)?;
    let device = to.device.clone();
    let (mode, address) = (args.consent.mode()?, device.target.address);
    let mut link = session.open(Purpose::Write, &to).await?;
    if let Some(origin) = backup.address.filter(|_| !session.names_address()) {
        check_origin_is_gone(&mut link, &device, origin, backup.dialect).await?;
    }
    let beside = Beside::of(&args.file, address);
    let marker = beside.marker();
    let goal = Goal::Restore { assignments: backup.assignments, force: args.force };
    let mut change = Change::new(session, link, device, goal, mode);
    let oldest = marker.or(change.journal.entry(&change.device.profile, address).old_settings);
    if let Some(oldest) = &oldest {
        console::note(&format!(
            "an earlier restore did not finish; the settings from before it are in {}",
            oldest.trim()
        ));
    }

    let (plan, mut saved) = (change.agreed_plan().await?, None);
    if !plan.intents.is_empty() && mode != Mode::DryRun {
        let (old_settings, _) = backup::take(&mut change.link, &mut change.device).await?;
        let path = beside.save(&old_settings)?;
        console::note(&format!("the old settings are saved in {}", path.display()));
        let first = oldest.or_else(|| Some(std::path::absolute(&path).ok()?.display().to_string()));
        // This only serves the note above; the executor warns of a journal that cannot be kept.
        let _ = change
            .journal
            .update(&change.device.profile, address, |entry| entry.old_settings = first);
        saved = Some(path.display().to_string());
    }
    let mut report = change.carry_out(plan).await;
    if mode != Mode::DryRun
        && (report.commit == Some(Outcome::Acknowledged) || report.failure.is_none())
    {
        beside.remove_markers();
    }
    if report.steps.iter().any(|step| step.outcome == Outcome::NotWritten) {
        report.failure = report.failure.map(|error| {
            let help = error.help().map_or(String::new(), |help| format!("{help} "));
            error.with_help(format!("{help}Running this restore again writes what is left."))
        });
    }
    let document = writes::changes(change.subject(), &report, console::style());
    change.conclude(&document.with_key("old_settings", serde_json::json!(saved)), &report)
}

/// With no address given, the device meant is the backup's own or its replacement, and only the
/// first's absence tells them apart.
async fn check_origin_is_gone(
    link: &mut Link,
    device: &Device,
    origin: Address,
    dialect: Option<BaudAndParity>,
) -> Result<()> {
    let (usual, line) = device.place();
    let other = dialect
        .filter(|dialect| *dialect != line.baud_and_parity() && !link.bus.port().is_gateway());
    let other = other.map(|(baud, parity)| device.profile.line.settings_for(baud, parity));
    for place in other
        .into_iter()
        .chain([line])
        .map(|line| (origin, line))
        .filter(|place| *place != (usual, line))
    {
        let there = device.at(place);
        if link.with("checking", async |bus| there.anything_answers(bus).await).await? {
            let flags = if place.1 == line {
                String::new()
            } else {
                format!(" -b {} --parity {}", place.1.baud, place.1.parity)
            };
            return Err(Error::invalid(format!("the backup came from address {origin}, where a device still answers, and no address is given"))
                .with_help(format!("add -a {origin}{flags} to restore that device, or -a {usual} to copy its settings to the one at address {usual}.")));
        }
    }
    Ok(())
}

/// The files beside a backup, or else in the current folder. Each stem lacks its ending.
struct Beside([PathBuf; 2]);

impl Beside {
    fn of(backup: &Path, address: Address) -> Self {
        let name = format!(
            "{}-address-{address}",
            backup.file_stem().unwrap_or_default().to_string_lossy()
        );
        let has_folder = backup.is_file() && !backup.starts_with("/dev");
        Self([
            if has_folder { backup.with_file_name(&name) } else { name.clone().into() },
            name.into(),
        ])
    }

    fn paths(&self, ending: &str) -> [PathBuf; 2] {
        self.0.clone().map(|mut stem| {
            stem.as_mut_os_string().push(ending);
            stem
        })
    }

    /// Release 0.1 marks a restore that lacks its commit with a file that names the old settings.
    fn marker(&self) -> Option<String> {
        self.paths(".unfinished").iter().find_map(|path| file::read(path).ok())
    }

    /// One that stays behind only costs the next run a spare note.
    fn remove_markers(&self) {
        self.paths(".unfinished").iter().for_each(|path| drop(std::fs::remove_file(path)));
    }

    fn save(&self, old_settings: &str) -> Result<PathBuf> {
        let time = jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%3fZ");
        let [first, second] = self.paths(&format!("-before-{time}.toml"));
        let save = |path: PathBuf| file::write(&path, old_settings, Existing::Keep).map(|()| path);
        save(first).or_else(|_| save(second)).map_err(|error| {
            error
                .within("the old settings cannot be saved")
                .with_help("run this from a folder that you can write to.")
        })
    }
}
