//! `faults`.

use std::cell::RefCell;
use std::path::PathBuf;

use crate::bus::Bus;
use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::resolve::Wants;
use crate::cli::round::Round;
use crate::cli::session::Session;
use crate::device::{Device, HistoryRecord, LastVisit, Record};
use crate::error::{Error, ErrorKind, Result};
use crate::listen::Wanted;
use crate::output::view::fault_list::FaultWriter;
use crate::output::{Format, Stream, Tone};
use crate::profile::{PointId, Severity};
use crate::record::Visit;
use crate::site::Job;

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
    /// Add this visit to a recording, and mark what is new since the last one
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let round = Round::new(session, &Wants::default())?;
    let (format, style, several) = (session.format(), console::style(), round.several);
    let profiles = round.devices().map(|device| &*device.profile);
    if !round.devices().any(Device::knows_faults) {
        profiles.clone().try_for_each(|profile| profile.check_knows_faults())?;
    }
    for device in round.overheard() {
        if args.record.is_some() {
            return Err(Error::invalid(format!(
                "faults --record must send, to read the log of {}",
                device.name
            ))
            .with_help("to record by listening, use `rtuctl poll --listen-only --record FILE`."));
        }
        if device.profile.history.is_some() && args.last != Some(0) {
            console::note(&format!(
                "{}: its own fault history cannot be read by listening",
                device.name
            ));
        }
    }
    let visit = args.record.as_deref().map(Visit::begin).transpose()?.map(RefCell::new);
    let (mut writer, mut stream) =
        (FaultWriter::new(profiles, several, style), Stream::new(format));
    writer.marks_new = visit.is_some();
    let (mut found, mut doubt, mut keeps_none, mut gap) = (false, None, false, "");
    let show = |Job { device, .. }: &Job, record: &Record| {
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
    let wanted = |job: &Job| Wanted::with_faults(&job.device, shown_with_faults(&job.device));
    let exit = round
        .make(
            session,
            wanted,
            async |device, bus, _| examine(device, bus, &args, visit.as_ref()).await,
            show,
        )
        .await?;
    if keeps_none && visit.is_none() && format == Format::Table {
        let who = if several { "Where none is shown, the device" } else { "This device" };
        let advice = format!(
            "{who} keeps no fault history. To get one, with times, leave `rtuctl poll --record FILE` running, and read it with `rtuctl history FILE`."
        );
        console::print(&format!("\n{}", style.paragraph(Tone::Quiet, "", &advice)))?;
    }
    match (exit, doubt) {
        _ if args.check && found => Ok(Exit::Found),
        (Exit::Done, Some((point, reason))) if args.check => Err(Error::new(
            ErrorKind::Exception,
            format!("cannot tell whether a fault is active: {point}: {reason}"),
        )),
        _ => Ok(exit),
    }
}

fn shown_with_faults(device: &Device) -> Vec<PointId> {
    device.profile.ids_where(|point| point.with_faults && point.is_readable())
}

async fn examine(
    device: &mut Device,
    bus: &mut Bus,
    args: &Args,
    visit: Option<&RefCell<Visit>>,
) -> Record {
    if !device.knows_faults() {
        let answers = device.ping(bus).await;
        return Record {
            faults: answers.is_ok().then(Default::default),
            ..device.record(answers.map(|()| Vec::new()))
        };
    }
    let mut record = device.examine(bus, shown_with_faults(device)).await;
    let limit = args.last.unwrap_or(usize::MAX);
    let (history, last_visit) = match visit {
        _ if record.faults.is_none() => return record,
        Some(visit) => record_visit(device, bus, &record, args.all, visit).await,
        None if limit == 0 => (Ok(None), None),
        None => (device.history(bus, limit, args.all).await, None),
    };
    let Some(report) = &mut record.faults else { return record };
    match history {
        // An empty history that was not asked for must not read as "no faults in the history".
        Ok(history) => {
            report.history = history.filter(|_| limit > 0);
            report.history.iter_mut().for_each(|history| history.truncate(limit));
        }
        // What is active has been seen, and is shown.
        Err(error) => {
            report.unread.push(("history".into(), error.to_string()));
            record.failure = Some(error);
        }
    }
    match last_visit.transpose() {
        Ok(last) => report.last_visit = last,
        Err(error) => record.failure = Some(error.within("this visit was not recorded")),
    }
    record
}

/// The whole log with its new records marked, and what the recording knew before.
async fn record_visit(
    device: &mut Device,
    bus: &mut Bus,
    record: &Record,
    all: bool,
    visit: &RefCell<Visit>,
) -> (Result<Option<Vec<HistoryRecord>>>, Option<Result<LastVisit>>) {
    let log = match device.follow_log(bus, None).await {
        Ok(log) => log,
        // Without its log the device cannot be told from another.
        Err(error) => return (Err(error.clone()), Some(Err(error))),
    };
    let saved = visit.borrow_mut().add(record, log.as_ref());
    let added = saved.as_ref().map_or(0, |(_, added)| *added);
    let records = device
        .profile
        .history
        .as_ref()
        .zip(log)
        .map(|(history, log)| log.decode(history, added, all));
    (Ok(records), Some(saved.map(|(last, _)| last)))
}
