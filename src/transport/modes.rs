//! A Unix terminal's modes: making them safe on a shared line, keeping them, and putting them back.

use std::io;
use std::os::fd::OwnedFd;

use rustix::termios::{
    ControlModes, InputModes, LocalModes, OptionalActions, Termios, tcgetattr, tcsetattr,
};

use super::line::BadBytes;
use super::uart::Direction;

pub struct Modes {
    /// What the port is left with.
    found: Termios,
    /// What rtuctl has set, as the driver has it.
    own: Termios,
}

impl Modes {
    /// Call it as soon as the port is open. Echo and flow control stay off for good: while the port
    /// opens or closes, they would make the kernel send what it hears, or wait for an XON.
    pub fn take_over(fd: &OwnedFd, direction: Direction) -> io::Result<Self> {
        let mut found = tcgetattr(fd)?;
        found.local_modes -= LocalModes::ECHO | LocalModes::ECHONL;
        found.input_modes -= InputModes::IXON | InputModes::IXOFF;
        if direction == Direction::RtsInverted {
            // Closing would lower RTS, which here turns the transmitter on.
            found.control_modes -= ControlModes::HUPCL;
        }
        tcsetattr(fd, OptionalActions::Now, &found)?;
        Ok(Self { own: found.clone(), found })
    }

    pub fn remember(&mut self, fd: &OwnedFd) -> io::Result<()> {
        self.own = tcgetattr(fd)?;
        Ok(())
    }

    /// With IGNPAR, a port at the wrong baud rate would drop most bytes, and seem silent.
    pub fn treat(&mut self, fd: &OwnedFd, bad: BadBytes) -> io::Result<()> {
        self.own.input_modes -= InputModes::IGNPAR | InputModes::IGNBRK;
        self.own.input_modes.set(InputModes::INPCK, bad == BadBytes::Zeroed);
        Ok(tcsetattr(fd, OptionalActions::Now, &self.own)?)
    }

    /// True if another program had changed them.
    pub fn reassert(&self, fd: &OwnedFd) -> io::Result<bool> {
        let facts = |modes: &Termios| {
            let flags =
                (modes.input_modes, modes.output_modes, modes.control_modes, modes.local_modes);
            (flags, modes.output_speed())
        };
        let were_changed = facts(&tcgetattr(fd)?) != facts(&self.own);
        if were_changed {
            tcsetattr(fd, OptionalActions::Now, &self.own)?;
        }
        Ok(were_changed)
    }

    /// A port that is gone needs nothing put back, so a failure is ignored.
    pub fn put_back(&self, fd: &OwnedFd) {
        let _ = tcsetattr(fd, OptionalActions::Drain, &self.found);
    }
}
