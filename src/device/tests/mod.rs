mod backups;
mod interrupted;
mod judging;
mod keys;
mod reading;
mod remembering;
mod rough_lines;
mod technician;
mod unanswered;
mod writing;

use std::sync::Arc;

use super::change::*;
use super::*;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::Address;
use crate::profile::Profile;
use crate::testing::gateway::Gateway;
use crate::testing::machines::{Kind, Machine, Plant};
use crate::testing::{device, ms, own_profile};
use crate::text::Source;

fn ascon() -> Plant {
    Plant::new([Machine::new(Kind::Ascon, 1)])
}

/// Its readings change between any two frames.
fn restless(machine: Machine, gateway: Option<Gateway>) -> Plant {
    let plant = Plant::new([machine]);
    plant.line.clone().behind(gateway);
    plant.room().after_request = Some(Box::new(|machines, _| {
        machines[0].words.range_mut(0x200..=0x201).for_each(|(_, word)| *word = (*word + 7) % 300);
        machines[0].bytes.get_mut(&0x8005).unwrap()[0] ^= 1;
    }));
    plant
}

fn failure_kind(report: &Report) -> Option<ErrorKind> {
    report.failure.as_ref().map(Error::kind)
}

fn outcomes(report: &Report) -> Vec<Outcome> {
    report.steps.iter().map(|step| step.outcome).chain(report.commit).collect()
}

/// One command: a process of its own, which shares only the journal with earlier ones.
async fn change_with(
    plant: &Plant,
    mut device: Device,
    goal: &Goal,
    mode: Mode,
    stop: &Stop,
) -> Result<Report> {
    let mut bus = plant.line.bus();
    let journal = Journal::within(Some(plant.state_folder().into()), bus.port());
    let plan = device.plan(&mut bus, goal, &journal).await?;
    Ok(device.carry_out(&mut bus, (goal, &plan), mode, &journal, stop).await)
}

async fn change(plant: &Plant, device: Device, goal: &Goal) -> Result<Report> {
    change_with(plant, device, goal, Mode::Unattended, &Stop::default()).await
}

fn writing(device: &Device, words: &str, force: bool) -> Result<Goal> {
    let words: Vec<String> = words.split(' ').map(Into::into).collect();
    Ok(Goal::Write { assignments: Assignment::from_words(&device.profile, &words)?, force })
}

async fn write_to(plant: &Plant, device: &Device, words: &str) -> Result<Report> {
    change(plant, device.clone(), &writing(device, words, false)?).await
}

fn backup_of(device: &Device, text: &str) -> Result<Backup> {
    Backup::parse(
        &Source { newest_format: 3, ..Source::new("backup.toml", text) },
        &device.profile,
        &[],
    )
}

fn restoring(device: &Device, text: &str) -> Result<Goal> {
    Ok(Goal::Restore { assignments: backup_of(device, text)?.assignments, force: false })
}

async fn restore_to(plant: &Plant, device: &Device, text: &str) -> Result<Report> {
    change(plant, device.clone(), &restoring(device, text)?).await
}

fn writes_sent(plant: &Plant) -> Vec<Vec<u8>> {
    plant
        .line
        .requests()
        .into_iter()
        .filter(|frame| [5, 6, 15, 16, 0x42].contains(&frame[1]))
        .collect()
}
