//! `poll`, and who subscribes to it.

use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::fleet::{Targets, WithoutPort};
use crate::cli::polling::print_records;
use crate::cli::session::Session;
use crate::device::{RawData, Record};
use crate::error::{Error, ErrorKind, Result};
use crate::monitor::Subscribers;
use crate::notify::{self, Event, Notifier, Outlet, Program};
use crate::output::view::events;
use crate::output::view::records::{ChangeFilter, RecordWriter};
use crate::output::{Format, Stream};
use crate::poll::Depth;
use crate::record::{Archive, Policy, Recorder, demo};
use crate::site::{Roster, SiteBus};
use crate::text::duration::{Age, Period};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
    /// Stop after N records of each device
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// After a device's first record, print only the values that changed
    #[arg(long)]
    changes: bool,
    /// Also keep the values and the faults in this file, for `history` and `trend`
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Drop from the recording what is older than this, such as 400d [default: keep everything]
    #[arg(long, value_name = "DURATION", requires = "record")]
    keep: Option<Age>,
    /// How long values may wait for the disk; 5m spares an SD card. Faults never wait [default: 5s]
    #[arg(long, value_name = "DURATION", requires = "record")]
    flush: Option<Period>,
    /// Run this when a fault, an alarm or a silence begins or ends. It gets the event as JSON on stdin, and in words in RTUCTL_MESSAGE
    #[arg(long, value_name = "PROGRAM")]
    notify: Option<PathBuf>,
    /// Print those events in place of records
    #[arg(long, conflicts_with = "changes")]
    events: bool,
    /// How long a device is silent before that is an event [default: 1m]
    #[arg(long, value_name = "DURATION")]
    no_reply_after: Option<Period>,
    /// Repeat this often what is still active, such as 4h [default: never]
    #[arg(long, value_name = "DURATION")]
    remind: Option<Period>,
    /// Send one test event to the --notify program, and end
    #[arg(long, requires = "notify")]
    test_notify: bool,
    #[cfg(feature = "mqtt")]
    #[command(flatten)]
    mqtt: crate::cli::publishing::Args,
}

impl Args {
    fn publishes(&self) -> bool {
        #[cfg(feature = "mqtt")]
        return self.mqtt.is_wanted();
        #[cfg(not(feature = "mqtt"))]
        false
    }

    /// `None` if nobody takes events.
    fn event_policy(&self) -> Result<Option<notify::Policy>> {
        if self.notify.is_none() && !self.events && !self.publishes() {
            let error =
                Error::invalid("--no-reply-after and --remind have no effect without events")
                    .with_help("add --notify PROGRAM, --events or --mqtt.");
            return self.no_reply_after.or(self.remind).map_or(Ok(None), |_| Err(error));
        }
        Ok(Some(notify::Policy {
            no_reply_after: self.no_reply_after.map_or(Duration::from_secs(60), |period| period.0),
            remind: self.remind.map(|period| period.0).filter(|every| !every.is_zero()),
        }))
    }

    /// Also tells each job which of its alarms the recording has as active.
    fn recorder(&self, buses: &mut [SiteBus], session: &Session) -> Result<Option<Recorder>> {
        let Some(path) = &self.record else { return Ok(None) };
        if path.as_os_str() == demo::NAME {
            return Err(Error::invalid(
                "`history demo` plays a simulated night, so it could not read this recording",
            )
            .with_help("choose another name, such as demo.db."));
        }
        let mut jobs = buses
            .iter_mut()
            .flat_map(|bus| &mut bus.jobs)
            .filter(|job| !job.device.alarms.is_empty())
            .peekable();
        if let Some(archive) = jobs.peek().and_then(|_| Archive::open(path).ok()) {
            jobs.for_each(|job| {
                job.active_alarms = archive.open_faults(&job.device.name, job.device.target.address)
            });
        }
        session.signals.survive_file_size_limit();
        let flush = self.flush.map_or(Duration::from_secs(5), |flush| flush.0);
        Recorder::start(path, Policy { flush, keep: self.keep.map(|keep| keep.0) }).map(Some)
    }
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let (policy, program) =
        (args.event_policy()?, args.notify.as_deref().map(Program::find).transpose()?);
    if let Some(program) = program.as_ref().filter(|_| args.test_notify) {
        program.run(&Event::test(), || true)?;
        console::note("the program ran without an error. Check that the test message has arrived");
        return Ok(Exit::Done);
    }
    if args.events && session.format() == Format::Influx {
        return Err(
            Error::invalid("--events has no --format influx").with_help("use table, json or csv.")
        );
    }
    let mut buses = args.targets.buses(session)?;
    let roster = Roster::of(buses.iter().flat_map(|bus| &bus.jobs).map(|job| &job.device));
    let (mut subscribers, (to_print, events)) = (Subscribers::default(), mpsc::channel());
    #[cfg(feature = "mqtt")]
    let broker = args.mqtt.broker()?;
    let recorder = args.recorder(&mut buses, session)?;
    recorder.iter().for_each(|recorder| recorder.subscribe(&mut subscribers));
    let mut outlets: Vec<Outlet> = Vec::new();
    if args.events {
        outlets.push(Box::new(move |event| drop(to_print.send(event.clone()))));
    }
    #[cfg(feature = "mqtt")]
    let publisher = broker.map(|broker| {
        let publisher = args.mqtt.start(broker, &buses, &roster);
        publisher.subscribe(&mut subscribers);
        outlets.push(Box::new(publisher.event_inlet()));
        publisher
    });
    let notifier = policy.map(|policy| Notifier::start(policy, program, args.record.as_deref()));
    if let Some(notifier) = &notifier {
        for job in buses.iter_mut().flat_map(|bus| &mut bus.jobs) {
            job.active_alarms.extend(notifier.active_faults(roster.label(&job.device)));
        }
        notifier.subscribe(&mut subscribers, roster, outlets);
    }
    let depth = if recorder.is_some() || notifier.is_some() {
        Depth::Everything(subscribers)
    } else {
        Depth::Values
    };
    if !depth.has_faults()
        && buses.iter().flat_map(|bus| &bus.jobs).any(|job| !job.device.alarms.is_empty())
    {
        console::note(
            "nobody is told of the site's alarms: add --notify PROGRAM, --events, --mqtt or --record",
        );
    }
    let render = renderer(&args, &buses, events, session);
    let without_port = if notifier.is_some() && args.count.is_none() {
        WithoutPort::GoOn
    } else {
        WithoutPort::Fail
    };
    let polled = print_records(session, (buses, args.count, depth), without_port, render).await;
    let (recorded, (), ()) = tokio::join!(
        async { if let Some(recorder) = recorder { recorder.finish().await } else { Ok(()) } },
        async {
            if let Some(notifier) = notifier {
                notifier.finish().await;
            }
        },
        async {
            #[cfg(feature = "mqtt")]
            if let Some(publisher) = publisher {
                publisher.finish().await;
            }
        },
    );
    let failure = polled?;
    recorded.map(|()| failure.map_or(Exit::Done, |_| Exit::Failed(ErrorKind::Timeout)))
}

/// What to print for each record. With `--events`, that is the events which have come since the last.
fn renderer(
    args: &Args,
    buses: &[SiteBus],
    events: mpsc::Receiver<Event>,
    session: &Session,
) -> impl FnMut(&mut Record, &RawData) -> String + use<> {
    let sources =
        buses.iter().flat_map(|bus| &bus.jobs).map(|job| (&*job.device.profile, &job.points[..]));
    let (mut stream, style, prints_events) =
        (Stream::new(session.format()), console::style(), args.events);
    let mut writer = RecordWriter::new(session.format(), style, sources);
    writer.sparse = args.changes;
    let mut filter = args.changes.then(ChangeFilter::default);
    move |record, _| match &mut filter {
        _ if prints_events => {
            events.try_iter().map(|event| stream.render(&events::document(&event, style))).collect()
        }
        _ if console::is_quiet() => String::new(),
        Some(filter) => {
            filter.news(record.clone()).map(|news| writer.render(&news)).unwrap_or_default()
        }
        None => writer.render(record),
    }
}
