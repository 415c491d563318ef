//! One change on one device or on several. With several, all are checked before any is written.

use super::change::{Change, Consent, insist_on_yes, without_asking};
use super::console;
use super::exit::Exit;
use super::resolve::Destination;
use super::session::{Purpose, Session};
use crate::device::Device;
use crate::device::change::{Goal, Mode, Outcome, Plan, Report, check_broadcast};
use crate::error::{Error, ErrorKind, Result};
use crate::output::view::route::Subject;
use crate::output::{Document, Format, Stream, Style};
use crate::site::Roster;
use crate::text::list;

type View = for<'a> fn(Subject<'a>, &'a Report, Style) -> Document<'a>;

async fn open<'a>(
    session: &'a Session,
    to: &Destination,
    goal: &Goal,
    consent: &Consent,
) -> Result<Change<'a>> {
    let link = session.open(Purpose::Write, to).await?;
    check_broadcast(&to.device, &link.bus, true)?;
    Ok(Change::new(session, link, to.device.clone(), goal.clone(), without_asking(consent.dry_run)))
}

pub async fn change(
    session: &Session,
    all: Vec<Destination>,
    goal_of: impl Fn(&Device) -> Result<Goal>,
    consent: &Consent,
    view: View,
) -> Result<Exit> {
    if let [to] = &all[..] {
        let mut change = open(session, to, &goal_of(&to.device)?, consent).await?;
        let report = change.make().await?;
        return change.conclude(&view(change.subject(), &report, console::style()), &report);
    }
    let roster = Roster::of(all.iter().map(|to| &to.device));
    let goals = all
        .iter()
        .map(|to| goal_of(&to.device).map_err(|error| error.within(roster.label(&to.device))));
    let (goals, mode) = (goals.collect::<Result<Vec<_>>>()?, consent.mode()?);
    let batch =
        Batch { session, all: all.iter().zip(&goals).collect(), roster: &roster, consent, view };
    let plans = batch.check().await?;
    if mode == Mode::AsShown {
        let mut question = String::new();
        for ((to, _), plan) in batch.all.iter().zip(&plans) {
            let (port, preview) =
                (to.way.port(session, Purpose::Write)?, Report::preview(plan, &to.device.profile));
            let subject = Subject {
                device: &to.device,
                port: Some(&port),
                address: to.device.target.address,
            };
            question += &view(subject, &preview, console::stderr_style()).render(Format::Table);
        }
        insist_on_yes(session, &format!("{question}Write this to these {} devices?", all.len()))
            .await?;
    }
    batch.carry_out(plans, mode).await
}

struct Batch<'a> {
    session: &'a Session,
    all: Vec<(&'a Destination, &'a Goal)>,
    roster: &'a Roster,
    consent: &'a Consent,
    view: View,
}

impl Batch<'_> {
    /// Only reads. Every device that cannot take the change is reported.
    async fn check(&self) -> Result<Vec<Plan>> {
        let (mut plans, mut failed, mut kind) = (Vec::new(), Vec::new(), None);
        for (to, goal) in &self.all {
            let planning = async {
                let mut change = open(self.session, to, goal, self.consent).await?;
                let plan = change.plan().await?;
                change.tell_of(&plan);
                plan.shortfall.clone().map_or(Ok(plan), Err)
            };
            match planning.await {
                Ok(plan) => plans.push(plan),
                Err(error) => {
                    let label = self.roster.label(&to.device);
                    kind.get_or_insert(error.kind());
                    console::report(&error.within(label));
                    failed.push(label);
                }
            }
        }
        kind.map_or(Ok(plans), |kind| {
            Err(Error::new(
                kind,
                format!("nothing was written to any device, because of {}", list(failed)),
            )
            .with_help("fix that, or leave those devices out."))
        })
    }

    /// Stops at the first failure, and shows the devices after it as not written.
    async fn carry_out(&self, plans: Vec<Plan>, mode: Mode) -> Result<Exit> {
        let (session, mut stream, stop) =
            (self.session, Stream::new(self.session.format()), self.session.signals.defer());
        let (mut done, mut untouched, mut failure) = (Vec::new(), Vec::new(), None::<Error>);
        for ((to, goal), agreed) in self.all.iter().zip(plans) {
            let label = self.roster.label(&to.device);
            let making = async {
                let mut change = open(session, to, goal, self.consent).await?;
                let plan = change.plan().await?;
                if mode == Mode::AsShown
                    && matches!(goal, Goal::Write { .. })
                    && !plan.looks_like(&agreed)
                {
                    return Err(Error::new(
                        ErrorKind::Other,
                        "the device changed while you were asked",
                    ));
                }
                let report = change.carry_out(plan).await;
                change.tell_notes(&report);
                Ok(report)
            };
            failure = failure.or_else(|| stop.check().err());
            let made = match failure {
                None => making.await,
                Some(_) => {
                    Err(Error::new(ErrorKind::Other, "not tried, since the command had stopped"))
                }
            };
            let report = made.unwrap_or_else(|error| {
                let mut steps = Report::preview(&agreed, &to.device.profile).steps;
                steps.iter_mut().for_each(|step| step.outcome = Outcome::NotWritten);
                Report { steps, failure: Some(error), ..Report::default() }
            });
            match &report.failure {
                None => done.push(label),
                Some(error) if failure.is_none() => failure = Some(error.clone().within(label)),
                Some(_) => untouched.push(label),
            }
            let port = to.way.port(session, Purpose::Write)?;
            let subject = Subject {
                device: &to.device,
                port: Some(&port),
                address: to.device.target.address,
            };
            let document =
                (self.view)(subject, &report, console::style()).with_column("device", label);
            // The user must learn the result even if the output is lost.
            if console::print(&stream.render(&document)) != Ok(true) {
                console::tell(&document.render(Format::Table));
            }
        }
        Exit::unless(failure.map(|error| {
            let names =
                |labels: Vec<&str>| if labels.is_empty() { "none".into() } else { list(labels) };
            let help = format!(
                "{} Done: {}. Not tried: {}.",
                error.help().unwrap_or_default(),
                names(done),
                names(untouched)
            );
            error.with_help(help.trim_start())
        }))
    }
}
