//! `simulate`.

use std::path::PathBuf;
use std::sync::Arc;

use crate::cli::listen;

use crate::cli::console;
use crate::cli::exit::Exit;
use crate::cli::options::{key_value, words};
use crate::cli::session::Session;
use crate::device::change::Assignment;
use crate::error::{Error, ErrorKind, Result};
use crate::frame::LineSettings;
use crate::sim::{self, Bench, LineFault, SimDevice};
use crate::transport::socket::HostPort;
use crate::transport::{Access, PortName};

#[derive(clap::Args)]
pub struct Args {
    /// Serve tcp://HOST:PORT or rtu-tcp://HOST:PORT; with no host, on loopback only
    #[arg(long, value_name = "URL")]
    listen: Option<PortName>,
    /// Make a symbolic link to the pseudo-terminal
    #[arg(long, value_name = "PATH", conflicts_with = "listen")]
    link: Option<PathBuf>,
    /// A fault of the line; may be repeated
    #[arg(long, value_parser = words!(LineFault))]
    fault: Vec<LineFault>,
    /// Give any point a value, read-only ones too
    #[arg(long, value_name = "POINT=VALUE", value_parser = key_value)]
    set: Vec<(String, String)>,
    /// Answer at once, not at the pace of a wire
    #[arg(long)]
    instant: bool,
    /// Keep readings still, where they would wander a little
    #[arg(long)]
    steady: bool,
}

fn devices(args: &Args, session: &Session) -> Result<Vec<SimDevice>> {
    let clients = match session.profile_if_named()? {
        Some(profile) => session.devices(&profile)?,
        None if args.set.is_empty() && session.flags.address.is_none() => sim::residents()?,
        None => return Err(Error::invalid("--set and --address need --device")),
    };
    let mut devices = SimDevice::cast(&clients);
    for device in &mut devices {
        if args.steady {
            device.hold_still();
        }
        for (name, value) in &args.set {
            let assignment =
                Assignment::parse(&device.profile, device.profile.point_or_number(name)?, value)?
                    .scaled(&device.profile, &device.snapshot())?;
            device.set(assignment.point, &assignment.typed.raw);
        }
    }
    Ok(devices)
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let mut bench = Bench::new(devices(&args, session)?);
    (bench.faults, bench.paced) = (args.fault.clone(), !args.instant);
    let settings = bench.devices().first().map(|device| device.line).unwrap_or_default();
    let stop = session.signals.take_over()?;
    let serving = async {
        // RTUCTL_PORT is not heeded: it names a line with real devices on it.
        match args.listen.clone().or(session.flags.port.clone()) {
            None => on_pseudo_terminal(&bench, settings, args.link.as_deref()).await,
            Some(PortName::Demo) => Err(Error::invalid("the demo port is a simulator already")
                .with_help("leave out --port.")),
            Some(PortName::RtuOverTcp(at)) => on_socket(bench, at, PortName::RtuOverTcp).await,
            Some(PortName::ModbusTcp(_)) if !args.fault.is_empty() => {
                Err(Error::invalid("Modbus TCP has no line faults")
                    .with_help("use rtu-tcp://, or leave out --fault."))
            }
            Some(PortName::ModbusTcp(at)) => on_socket(bench, at, PortName::ModbusTcp).await,
            Some(name) => {
                // A real UART keeps its own pace.
                bench.paced = false;
                let port = session.port(name.clone(), session.direction(), &[], Access::Ask)?;
                let (line, _claim) = session.hold(&port, settings).await?;
                bench
                    .devices()
                    .retain(|device| device.line.baud_and_parity() == settings.baud_and_parity());
                announce(&bench, &name.to_string())?;
                Ok(bench.serve(line, |_| true).await?)
            }
        }
    };
    tokio::select! {
        served = serving => served.map(|()| Exit::Done),
        () = stop.requested() => Ok(Exit::Done),
    }
}

/// The port alone goes to standard output, for a script to read.
fn announce(bench: &Bench, port: &str) -> Result<()> {
    for device in bench.devices().iter() {
        console::note(&format!(
            "playing {} at address {}, {}",
            device.profile.name, device.address, device.line
        ));
    }
    console::print(&format!("{port}\n")).map(drop)
}

fn port_failure(doing: impl std::fmt::Display, cause: std::io::Error) -> Error {
    Error::new(ErrorKind::Port, format!("cannot {doing}: {cause}"))
}

async fn on_socket(bench: Bench, at: HostPort, kind: fn(HostPort) -> PortName) -> Result<()> {
    let failed = |cause| port_failure(format!("listen on {at}"), cause);
    let (listener, bound) = listen::bind(&at).await?;
    let name = kind(bound);
    announce(&bench, &name.to_string())?;
    sim::serve_socket(Arc::new(bench), listener, matches!(name, PortName::ModbusTcp(_)))
        .await
        .map_err(failed)
}

#[cfg(unix)]
async fn on_pseudo_terminal(
    bench: &Bench,
    settings: LineSettings,
    link: Option<&std::path::Path>,
) -> Result<()> {
    use crate::transport::{Line, Pty};

    struct Symlink<'a>(&'a std::path::Path);
    impl Drop for Symlink<'_> {
        fn drop(&mut self) {
            let _ = std::fs::remove_file(self.0);
        }
    }

    let make_link = |link, target: &str| {
        // A killed run leaves its link behind. Anything else at that path is not ours to replace.
        if std::fs::read_link(link).is_ok_and(|old| {
            old.starts_with("/dev/pts") || old.to_string_lossy().starts_with("/dev/ttys")
        }) {
            drop(Symlink(link));
        }
        std::os::unix::fs::symlink(target, link)
            .map_err(|cause| crate::text::file::cannot("create", link, &cause))?;
        Ok::<_, Error>(Symlink(link))
    };
    let pty =
        Pty::open(settings).map_err(|cause| port_failure("create a pseudo-terminal", cause))?;
    let _link = link.map(|link| make_link(link, &pty.path)).transpose()?;
    announce(bench, &pty.path)?;
    let (tuned, path) = (pty.tuning(), pty.path.clone());
    Ok(bench.serve(Line::real(pty, &path, settings), tuned).await?)
}

#[cfg(not(unix))]
async fn on_pseudo_terminal(_: &Bench, _: LineSettings, _: Option<&std::path::Path>) -> Result<()> {
    Err(Error::invalid("this system has no pseudo-terminals")
        .with_help("add --listen tcp://:5020, or -p with a COM port."))
}
