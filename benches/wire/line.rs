//! A pseudo-terminal on which bytes take wire time.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{ControlModes, InputModes, OptionalActions, tcgetattr, tcsetattr};

use crate::conditions::Condition;
use crate::devices::Device;

#[derive(Clone)]
struct Exchange {
    came: Instant,
    /// The least that it could take.
    floor: Duration,
    /// Whether it broke the silence.
    early: bool,
    request: Vec<u8>,
    reply_size: usize,
    silence: Duration,
}

pub struct Line {
    pub port: String,
    log: Arc<Mutex<Vec<Exchange>>>,
    /// The addresses of the devices that have lost their power.
    off: Arc<Mutex<Vec<u8>>>,
    /// Closing it ends the serving thread.
    far: OwnedFd,
}

/// The device's end, and the name and a handle of the program's.
pub fn pseudo_terminal() -> io::Result<(OwnedFd, String, OwnedFd)> {
    let near = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
    grantpt(&near)?;
    unlockpt(&near)?;
    let port = ptsname(&near, Vec::new())?.to_string_lossy().into_owned();
    let far =
        rustix::fs::open(&port, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
    let mut modes = tcgetattr(&far)?;
    modes.make_raw();
    tcsetattr(&far, OptionalActions::Now, &modes)?;
    Ok((near, port, far))
}

impl Line {
    /// Without `paced`, replies are instant and nothing is logged.
    pub fn new(devices: Vec<Device>, paced: bool) -> io::Result<Self> {
        Self::under(devices, paced.then_some(Condition::Clean))
    }

    pub fn under(devices: Vec<Device>, condition: Option<Condition>) -> io::Result<Self> {
        let (near, port, far) = pseudo_terminal()?;
        let (log, off) = (Arc::default(), Arc::default());
        let shared = (Arc::clone(&log), Arc::clone(&off));
        std::thread::spawn(move || serve(near.into(), &devices, condition, &shared.0, &shared.1));
        Ok(Self { port, log, off, far })
    }

    pub fn switch_off(&self, addresses: &[u8]) {
        self.off.lock().unwrap_or_else(PoisonError::into_inner).extend(addresses);
    }

    /// Between two answered requests to `address`, or since its last.
    pub fn longest_unread(&self, address: u8) -> Duration {
        let log = self.log.lock().unwrap_or_else(PoisonError::into_inner);
        let own = log.iter().filter(|exchange| exchange.request[0] == address);
        let times = Vec::from_iter(own.map(|exchange| exchange.came).chain([Instant::now()]));
        times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(Duration::MAX)
    }

    /// The time from the first request to the last over its floor, the requests, and how many of
    /// them came too early.
    pub fn over_floor(&self) -> (f64, usize, usize) {
        let log = self.log.lock().unwrap_or_else(PoisonError::into_inner);
        let [first, .., last] = &log[..] else { return (f64::NAN, log.len(), 0) };
        let floor: Duration = log[..log.len() - 1].iter().map(|exchange| exchange.floor).sum();
        (
            (last.came - first.came).div_duration_f64(floor),
            log.len(),
            log.iter().filter(|exchange| exchange.early).count(),
        )
    }

    /// Sends the requests that `earlier` got with nothing but system calls, and a busy wait for
    /// each silence. What that loses against the floor is the host's doing.
    pub fn replay(&self, earlier: &Self, device: Device) -> io::Result<()> {
        let mut modes = tcgetattr(&self.far)?;
        modes.set_speed(device.baud)?;
        modes.input_modes.set(InputModes::INPCK, device.parity != 'N');
        tcsetattr(&self.far, OptionalActions::Now, &modes)?;
        let mut port = File::from(self.far.try_clone()?);
        for exchange in earlier.log.lock().unwrap_or_else(PoisonError::into_inner).iter() {
            port.write_all(&exchange.request)?;
            port.read_exact(&mut vec![0; exchange.reply_size])?;
            let ended = Instant::now();
            while ended.elapsed() < exchange.silence {
                std::hint::spin_loop();
            }
        }
        Ok(())
    }
}

fn serve(
    mut near: File,
    devices: &[Device],
    condition: Option<Condition>,
    log: &Mutex<Vec<Exchange>>,
    off: &Mutex<Vec<u8>>,
) -> io::Result<()> {
    let (mut request, mut last_byte) = ([0; 256], None::<Instant>);
    loop {
        // Requests that came while a late reply was held are taken one by one.
        let size = near.read(
            &mut request[..if condition.is_some_and(Condition::is_late) { 8 } else { 256 }],
        )?;
        let (came, modes) = (Instant::now(), tcgetattr(&near)?);
        if off.lock().unwrap_or_else(PoisonError::into_inner).contains(&request[0]) {
            continue;
        }
        let odd = modes.control_modes.contains(ControlModes::PARODD);
        let parity = if !modes.input_modes.contains(InputModes::INPCK) {
            'N'
        } else if odd {
            'O'
        } else {
            'E'
        };
        let mut tuned = devices
            .iter()
            .filter(|device| (device.baud, device.parity) == (modes.output_speed(), parity));
        let Some((device, reply)) =
            tuned.find_map(|device| Some((device, device.reply(&request[..size])?)))
        else {
            continue;
        };
        let Some(condition) = condition else {
            near.write_all(&reply)?;
            continue;
        };
        let (character, (latency, silence)) = (device.character(), device.timing());
        let early = last_byte.is_some_and(|last| came - last < silence);
        let mut due = came + character * size as u32 + latency;
        let floor = due - came + character * reply.len() as u32 + silence;
        let exchange = Exchange {
            came,
            floor,
            early,
            request: request[..size].to_vec(),
            reply_size: reply.len(),
            silence,
        };
        let number = {
            let mut log = log.lock().unwrap_or_else(PoisonError::into_inner);
            log.push(exchange);
            log.len()
        };
        // About a millisecond's worth at a time, as a quick adapter hands it over.
        let step = if condition.comes_in_bursts() {
            usize::MAX
        } else {
            (device.baud as usize / 9600).max(1)
        };
        for (pause, bytes) in condition.deliver(number, *device, &request[..size], reply) {
            due += pause;
            for piece in bytes.chunks(step) {
                due += character * piece.len() as u32;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                last_byte = Some(Instant::now());
                near.write_all(piece)?;
            }
        }
    }
}
