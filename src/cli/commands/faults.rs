//! `faults`.

use crate::bus::Bus;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::round::{Round, Site};
use crate::cli::session::Session;
use crate::device::{Device, Record};
use crate::error::{Error, ErrorKind, Result};
use crate::output::view::fault_list::FaultWriter;
use crate::output::{Format, Stream, Tone};
use crate::profile::Severity;

#[derive(clap::Args)]
pub struct Args {
    /// Show only the newest N records of the history
    #[arg(long, value_name = "N")]
    last: Option<usize>,
    /// Show history slots that hold no fault too
    #[arg(long)]
    all: bool,
    /// Exit with 7 if a fault of any severity is active
    #[arg(long)]
    check: bool,
    /// Let --check pass while only warnings and notices are active
    #[arg(long, requires = "check")]
    ignore_warnings: bool,
    #[command(flatten)]
    site: Site,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let round = Round::new(&args.site, session)?;
    let (format, style, several) = (session.format(), console::style(), round.several);
    let profiles = round.devices().map(|device| &*device.profile);
    if !profiles.clone().any(|profile| profile.knows_faults()) {
        profiles.clone().try_for_each(|profile| profile.check_knows_faults())?;
    }
    let (writer, mut stream) = (FaultWriter::new(profiles, several, style), Stream::new(format));
    let (mut found, mut doubt, mut keeps_none, mut gap) = (false, None, false, "");
    let show = |device: &Device, record: &Record| {
        if let Some(report) = &record.faults {
            found |= report
                .gravest()
                .is_some_and(|gravest| gravest == Severity::Fault || !args.ignore_warnings);
            doubt = doubt.take().or(report.unread.first().cloned());
            keeps_none |= device.profile.history.is_none();
        } else if !several {
            return String::new();
        }
        let gap = if format == Format::Table { std::mem::replace(&mut gap, "\n") } else { "" };
        format!("{gap}{}", stream.render(&writer.document(record)))
    };
    let exit =
        round.make(session, async |device, bus| examine(device, bus, &args).await, show).await?;
    if keeps_none && format == Format::Table {
        let who = if several { "Where none is shown, the device" } else { "This device" };
        let advice = format!(
            "{who} keeps no fault history. To get one, with times, leave `rtuctl poll --record FILE` running, and read it with `rtuctl history FILE`."
        );
        console::print(&format!("\n{}", style.paragraph(Tone::Quiet, "", &advice)))?;
    }
    match (exit, doubt) {
        _ if args.check && found && (several || exit == Exit::Done) => Ok(Exit::Found),
        (Exit::Done, Some((point, reason))) if args.check => Err(Error::new(
            ErrorKind::Exception,
            format!("cannot tell whether a fault is active: {point} is {reason}"),
        )),
        _ => Ok(exit),
    }
}

async fn examine(device: &mut Device, bus: &mut Bus, args: &Args) -> Record {
    if !device.profile.knows_faults() {
        let answers = device.ping(bus).await;
        return Record {
            faults: answers.is_ok().then(Default::default),
            ..device.record(answers.map(|()| Vec::new()))
        };
    }
    let mut record = device
        .examine(bus, device.profile.ids_where(|point| point.with_faults && point.is_readable()))
        .await;
    // An empty history that was not asked for must not read as "no faults in the history".
    if let Some(report) = record.faults.as_mut().filter(|_| args.last != Some(0)) {
        match device.history(bus, args.last.unwrap_or(usize::MAX), args.all).await {
            Ok(history) => report.history = history,
            // What is active has been seen, and is shown.
            Err(error) => {
                report.unread.push(("history".into(), error.to_string()));
                record.failure = Some(error);
            }
        }
    }
    record
}
