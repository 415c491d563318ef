//! Why a port cannot be used, and what to do about it.

use super::adapters::{adapters, other_users};
use crate::error::{Error, ErrorKind, Reason};
use crate::text::{did_you_mean, list};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PortError {
    #[error("port {0} does not exist")]
    Missing(String),
    #[error("port {0} is busy: another program has it open")]
    Busy(String),
    /// With the other's command and process.
    #[error("port {0} is held by {1}, and the wait for it ran out")]
    Held(String, String),
    #[error("permission denied for port {0}")]
    Forbidden(String),
    #[error("cannot use {0} as a serial port: {1}")]
    Unusable(String, String),
    #[error("port {0} cannot switch RS485 direction that way: {1}")]
    NoDirection(String, String),
    #[error("cannot connect to {0}: {1}")]
    Unreachable(String, String),
    #[error("lost port {0}: {1}")]
    Lost(String, String),
    #[error("lost port {0}: it hangs up without a reply")]
    TurnedAway(String),
    #[error("port {0} cannot take these line settings: {1}")]
    Unsupported(String, String),
    /// With what was heard of it.
    #[error("another master is on {0}: {1}")]
    OtherMaster(String, String),
    /// The same, where the user has said to send anyway.
    #[error("another master is on {0}, and every reply may have been for it: {1}")]
    Crowded(String, String),
}

impl PortError {
    /// For a failure to change the line settings.
    pub(super) fn of_settings(name: &str, cause: &std::io::Error) -> Self {
        let is_unsupported = cause.kind() == std::io::ErrorKind::Unsupported;
        (if is_unsupported { Self::Unsupported } else { Self::Lost })(
            name.into(),
            cause.to_string(),
        )
    }

    fn help(&self) -> String {
        match self {
            Self::Missing(name) => {
                let guess = did_you_mean(name, likely_meant(name));
                let advice = "plug the adapter in; `rtuctl ports` lists what is there.";
                guess.map_or(advice.into(), |guess| format!("{guess} Otherwise {advice}"))
            }
            Self::Busy(_) if cfg!(windows) => "close the other program, and try again.".into(),
            Self::Busy(name) => match &other_users(name)[..] {
                [] => format!("stop the other program; `sudo lsof {name}` names it."),
                users => format!("it is open in {}. Stop the program that locks it.", list(users)),
            },
            Self::Held(..) => "raise --wait, or end that command. `sniff` keeps the line, and so does a command that is suspended.".into(),
            Self::Forbidden(name) => format!(
                "join the group that `ls -lL {name}` shows, usually with \
                 `sudo usermod -aG dialout $USER`, then log in again."
            ),
            Self::Unusable(..) => "`rtuctl ports` lists the serial ports.".into(),
            Self::NoDirection(..) => {
                "leave --rs485 out: most adapters switch by themselves.".into()
            }
            Self::Unreachable(..) => {
                "check the gateway's address and port, and that it accepts another connection. --timeout gives it longer.".into()
            }
            Self::Unsupported(..) => "use a USB adapter, or on a Raspberry Pi /dev/ttyAMA0.".into(),
            Self::OtherMaster(name, _) => format!(
                "a line takes one master, so rtuctl sends nothing while it hears another. To read what it asks for, add --listen-only to read, status, faults, watch, poll or report. `rtuctl sniff -p {}` shows its traffic. To send, disconnect it, or add --second-master. Two devices on one address can look like this too, and so can a converter that retries: then add --gateway-timeout with its timeout.",
                crate::text::shell_word(name)
            ),
            Self::Crowded(..) => "try again, or raise --retries. If it recurs, use --listen-only, or disconnect the other master.".into(),
            Self::Lost(..) => "check the adapter's cable, or the gateway's network.".into(),
            Self::TurnedAway(_) => "it may be at its connection limit, so close its other clients. Also check its kind: tcp:// is Modbus TCP, and rtu-tcp:// a plain converter.".into(),
        }
    }
}

/// USB adapters, and other ports only if one slip away: `/dev/ttyS0` looks much like an unplugged
/// `/dev/ttyUSB0`, and is no substitute for it.
fn likely_meant(name: &str) -> Vec<String> {
    let is_a_slip =
        |other: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase()) <= 1;
    let listed = adapters()
        .into_iter()
        .filter(|port| port.usb || is_a_slip(&port.name))
        .map(|port| port.name);
    let beside = std::path::Path::new(name)
        .parent()
        .and_then(|folder| folder.read_dir().ok())
        .into_iter()
        .flatten()
        .flatten();
    let is_device = |path: &std::path::PathBuf| path.exists() && !path.is_file() && !path.is_dir();
    let beside =
        beside.map(|entry| entry.path()).filter(is_device).map(|path| path.display().to_string());
    listed.chain(beside.filter(|other| is_a_slip(other))).chain(["demo".to_owned()]).collect()
}

impl From<PortError> for Error {
    fn from(error: PortError) -> Self {
        let reason = match error {
            PortError::Held(..) | PortError::Busy(_) => Reason::LineHeld,
            PortError::OtherMaster(..) | PortError::Crowded(..) => Reason::OtherMaster,
            _ => Reason::PortDown,
        };
        Self::new(ErrorKind::Port, error.to_string()).with_help(error.help()).because(reason)
    }
}
