//! What every command that writes does: plan, ask, carry out, and show the result.

use std::io::{self, IsTerminal};

use super::console;
use super::exit::Exit;
use super::link::Link;
use super::session::Session;
use crate::device::Device;
use crate::device::change::{Commit, Goal, Journal, Mode, Outcome, Plan, Report, Set};
use crate::error::{Error, ErrorKind, Result};
use crate::output::view::route::Subject;
use crate::output::view::writes;
use crate::output::{Document, Format};

/// The flags of a command that asks before it writes.
#[derive(clap::Args)]
pub struct Consent {
    /// Go ahead without asking; needed where there is no terminal
    #[arg(short, long)]
    yes: bool,
    /// Read and check, print the frames that would be sent, and write nothing
    #[arg(long)]
    pub dry_run: bool,
}

impl Consent {
    pub fn mode(&self) -> Result<Mode> {
        if self.yes || self.dry_run {
            return Ok(without_asking(self.dry_run));
        }
        if !io::stdin().is_terminal() {
            return Err(Error::invalid(
                "this change must be confirmed, and there is no terminal to ask on",
            )
            .with_help("see the changes with --dry-run, then add --yes."));
        }
        Ok(Mode::AsShown)
    }
}

pub fn without_asking(dry_run: bool) -> Mode {
    if dry_run { Mode::DryRun } else { Mode::Unattended }
}

pub async fn insist_on_yes(session: &Session, question: &str) -> Result<()> {
    let agreed = tokio::select! {
        agreed = console::ask(question) => agreed,
        () = session.signals.stop.requested() => false,
    };
    agreed
        .then_some(())
        .ok_or_else(|| Error::new(ErrorKind::Other, "cancelled; none of that was written"))
}

pub struct Change<'a> {
    session: &'a Session,
    pub link: Link,
    pub device: Device,
    pub journal: Journal,
    goal: Goal,
    mode: Mode,
    /// The device as the user named it, which a move leaves behind.
    named: Device,
}

impl<'a> Change<'a> {
    pub fn new(session: &'a Session, link: Link, device: Device, goal: Goal, mode: Mode) -> Self {
        let (journal, named) = (Journal::of(link.bus.port()), device.clone());
        Self { session, link, device, journal, goal, mode, named }
    }

    pub fn subject(&self) -> Subject<'_> {
        Subject {
            device: &self.device,
            port: Some(self.link.bus.port()),
            address: self.named.target.address,
        }
    }

    pub async fn plan(&mut self) -> Result<Plan> {
        if let Goal::Move { .. } = self.goal {
            self.device = self.named.clone();
        }
        let Self { link, device, goal, journal, .. } = self;
        link.on(device, "checking", async |device, bus| device.plan(bus, goal, journal).await).await
    }

    /// A plan that the user has seen, where they are asked, and that still fits the device.
    pub async fn agreed_plan(&mut self) -> Result<Plan> {
        let mut plan = self.plan().await?;
        loop {
            self.tell_of(&plan);
            if self.mode != Mode::AsShown || plan.is_empty() {
                return Ok(plan);
            }
            let (preview, place) =
                (Report::preview(&plan, &self.device.profile), self.device.place());
            let table = writes::changes(self.subject(), &preview, console::stderr_style())
                .render(Format::Table);
            let question = table + "Write this to the device?";
            self.link.bus.release();
            insist_on_yes(self.session, &question).await?;
            // The answer may have taken a while, and the panel is within anyone's reach.
            let shown = std::mem::replace(&mut plan, self.plan().await?);
            if plan.looks_like(&shown) && self.device.place() == place {
                return Ok(plan);
            }
            console::discard_typed_ahead();
            console::note("the device changed while you were asked, so nothing was written yet");
        }
    }

    pub fn tell_of(&self, plan: &Plan) {
        let ((asked, asked_line), (found, line)) = (self.named.place(), self.device.place());
        if (asked, asked_line) != (found, line) {
            console::note(&format!(
                "finishing an interrupted move: the device has gone from address {asked} ({asked_line}) to {found} ({line})"
            ));
        } else if plan.commit == Commit::Owed {
            console::note(
                "an earlier change was interrupted before the device was told to keep it, so that is done now",
            );
        }
        plan.warnings.iter().for_each(|warning| console::warn(warning));
    }

    /// From here on a signal ends the command only between two writes, and after the commit.
    pub async fn carry_out(&mut self, mut plan: Plan) -> Report {
        let (stop, mut earlier) = (self.session.signals.defer(), Report::default());
        loop {
            let Self { link, device, goal, journal, mode, .. } = self;
            let round = link.on(device, "writing", async |device, bus| {
                device.carry_out(bus, (goal, &plan), *mode, journal, &stop).await
            });
            let report = round.await.after(earlier);
            // What is left is printing or asking, and either may take a while.
            self.link.bus.release();
            report.warnings.iter().for_each(|warning| console::warn(warning));
            if !report.needs_consent || report.failure.is_some() {
                return report;
            }
            console::discard_typed_ahead();
            console::note("what has been written so far changed other settings");
            match self.agreed_plan().await {
                Ok(next) => (plan, earlier) = (next, report),
                Err(error) => {
                    let kind = if error.kind() == ErrorKind::Invalid {
                        ErrorKind::Other
                    } else {
                        error.kind()
                    };
                    return Report { failure: Some(error.with_kind(kind)), ..report };
                }
            }
        }
    }

    pub async fn make(&mut self) -> Result<Report> {
        let plan = self.agreed_plan().await?;
        Ok(self.carry_out(plan).await)
    }

    /// Shows `document`, then what the profile has to say about the points that were written.
    pub fn conclude(&self, document: &Document, report: &Report) -> Result<Exit> {
        let shown = self.session.show_or_tell(document);
        self.tell_notes(report);
        // The device's failure outranks one of the output.
        Exit::unless(report.failure.clone().or(shown.err()))
    }

    pub fn tell_notes(&self, report: &Report) {
        let written = report
            .steps
            .iter()
            .filter(|step| !matches!(step.outcome, Outcome::NotWritten | Outcome::Planned));
        let note = |set: &Set| {
            let point = &self.device.profile[set.point];
            point.note.as_ref().filter(|_| point.note_unless.as_ref() != Some(&set.raw))
        };
        let mut notes: Vec<&String> =
            written.filter_map(|step| note(step.intent.as_set()?)).collect();
        notes.dedup();
        notes.into_iter().for_each(|note| console::note(note));
    }
}
