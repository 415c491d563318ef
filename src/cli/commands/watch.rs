//! `watch`.

use std::io::{self, IsTerminal};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::Duration;

use ratatui::crossterm::event::{self, Event as Input, KeyCode, KeyEventKind, KeyModifiers};
use tokio::sync::{mpsc, oneshot};

use crate::bus::Monitor;
use crate::cli::exit::Exit;
use crate::cli::fleet::{Fleet, LAST_CALL, Targets, WithoutPort};
use crate::cli::session::Session;
use crate::cli::{console, progress};
use crate::device::change::Stop;
use crate::error::{Error, ErrorKind, Result};
use crate::output::view::screen::{Panel, Screen};
use crate::poll::{Depth, Event};
use crate::transport::Access;

/// Between two looks at the keyboard, and two frames.
const FRAME: Duration = Duration::from_millis(80);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
}

/// Gives the terminal back however the screen ends. Ratatui's own hook does so on a panic.
struct Restore;

impl Drop for Restore {
    fn drop(&mut self) {
        let _ = ratatui::try_restore();
        let _ = ratatui::crossterm::execute!(io::stdout(), ratatui::crossterm::cursor::Show);
    }
}

pub async fn run(args: Args, session: &Session) -> Result<Exit> {
    let mut buses = args.targets.buses(session)?;
    if !io::stdout().is_terminal() || session.flags.trace {
        return Err(Error::invalid("watch needs a terminal to itself")
            .with_help("for a pipe, a file or --trace, use `rtuctl poll`."));
    }
    let (mut panels, mut bus_of_panel) = (Vec::new(), Vec::new());
    for (index, bus) in buses.iter_mut().enumerate() {
        for job in &mut bus.jobs {
            let (device, mut points) = (&job.device, std::mem::take(&mut job.points));
            if args.targets.points.is_empty() {
                points.sort_by_key(|&id| !device.profile[id].summary);
            }
            job.points = points;
            let line = if bus.access == Access::Listen {
                format!("{}, listening", bus.port)
            } else if bus.port.is_gateway() {
                bus.port.to_string()
            } else {
                format!("{}, {}", bus.port, device.target.line)
            };
            let mut panel = Panel::new(device.clone(), line, job.interval);
            panel.named.clone_from(&job.points);
            panels.push(panel);
            bus_of_panel.push(index);
        }
    }
    let (mut fleet, events) =
        Fleet::start(buses, None, Depth::Faults, WithoutPort::Fail, session).await?;
    let stop = session.signals.take_over()?;
    let of_buses = fleet.monitors();
    let monitors = bus_of_panel.iter().map(|&bus| Arc::clone(&of_buses[bus])).collect();
    let mut screen = Screen::new(panels, console::colour_allowed());
    screen.shows_overview = session.flags.site.is_some() && screen.panels.len() > 1;
    // On a thread of its own, a terminal that stalls cannot keep the line from other commands.
    let ((done, mut shown), own_stop) = (oneshot::channel(), stop.clone());
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
        done.send(
            runtime.and_then(|runtime| runtime.block_on(show(screen, events, monitors, own_stop))),
        )
    });
    let shown = tokio::select! {
        shown = &mut shown => shown,
        () = stop.requested() => {
            fleet.stop().await;
            tokio::time::timeout(LAST_CALL, shown).await.unwrap_or(Ok(Ok(())))
        }
    };
    fleet.tell_counts();
    shown
        .map_err(io::Error::other)
        .flatten()
        .or_else(|cause| if terminal_has_closed() { Ok(()) } else { Err(cause) })
        .map(|()| Exit::Done)
        .map_err(|cause| Error::new(ErrorKind::Other, format!("cannot use the terminal: {cause}")))
}

fn terminal_has_closed() -> bool {
    !io::stdout().is_terminal()
}

/// `monitors` has one for each panel.
async fn show(
    mut screen: Screen,
    mut events: mpsc::Receiver<Event>,
    monitors: Vec<Arc<Monitor>>,
    stop: Stop,
) -> io::Result<()> {
    let _restore = Restore;
    // Dropping it would panic if the terminal has closed.
    let mut terminal = ManuallyDrop::new(ratatui::try_init()?);
    let mut frames = tokio::time::interval(FRAME);
    frames.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
    loop {
        tokio::select! {
            biased;
            () = stop.requested() => return Ok(()),
            _ = frames.tick() => {
                // Asking a closed terminal for keys would never return.
                if terminal_has_closed() || !take_keys(&mut screen)? {
                    return Ok(());
                }
                for (panel, monitor) in screen.panels.iter_mut().zip(&monitors) {
                    (panel.counts, panel.waiting) = (monitor.counts(), progress::waiting(monitor));
                }
                terminal.draw(|frame| screen.draw(frame))?;
            }
            Some(event) = events.recv() => {
                if let Event::Record(record, _) = event {
                    screen.update(*record);
                }
            }
        }
    }
}

/// False once the user wants to leave.
fn take_keys(screen: &mut Screen) -> io::Result<bool> {
    while event::poll(Duration::ZERO)? {
        let Input::Key(key) = event::read()? else { continue };
        match key.code {
            _ if key.kind == KeyEventKind::Release => {}
            KeyCode::Char('q' | 'Q') | KeyCode::Esc => return Ok(false),
            KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => {
                return Ok(false);
            }
            KeyCode::Enter | KeyCode::Backspace => screen.shows_overview ^= screen.panels.len() > 1,
            KeyCode::Right | KeyCode::Tab if screen.shows_overview => screen.shows_overview = false,
            KeyCode::Right | KeyCode::Tab => screen.turn(1),
            KeyCode::Left | KeyCode::BackTab => screen.turn(-1),
            KeyCode::Down => screen.scroll(1),
            KeyCode::Up => screen.scroll(-1),
            KeyCode::PageDown | KeyCode::Char(' ') => screen.scroll(10),
            KeyCode::PageUp => screen.scroll(-10),
            KeyCode::End => screen.scroll(isize::MAX),
            KeyCode::Home => screen.scroll(isize::MIN),
            _ => {}
        }
    }
    Ok(true)
}
