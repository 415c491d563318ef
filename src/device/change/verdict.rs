//! From what came back after a write, and what was read back, to its outcome.

use super::report::Outcome;
use crate::error::{Error, ErrorKind};

/// What came back after a write that was sent.
#[derive(Debug, Clone)]
pub enum Answer {
    Acknowledged,
    /// Exception 5: the device is still working on it.
    Accepted,
    /// `up_front` is for the refusals that a device gives before it acts.
    Refused {
        cause: Error,
        up_front: bool,
        /// It may answer a gateway's repeat, after a first copy that acted and has cleared itself.
        may_be_second: bool,
    },
    Missing(Error),
    Broadcast,
    /// It was not sent after all, since this is a dry run.
    Rehearsed(Vec<u8>),
}

/// What the device held afterwards.
#[derive(Debug, Clone)]
pub enum Evidence {
    /// There is nothing to read back, or it proves nothing.
    None,
    Unreadable(Error),
    New,
    /// The new value, which was the old one too.
    Same,
    /// `conclusive` if the write can no longer land, and would have left a trace if it had.
    Old {
        mismatch: String,
        conclusive: bool,
    },
    Other {
        mismatch: String,
    },
}

pub fn unconfirmed(what: &str, cause: Error) -> Error {
    cause
        .within(format!("{what} was sent, but its outcome is unknown"))
        .with_kind(ErrorKind::Unconfirmed)
}

pub fn broadcast_unconfirmed() -> Error {
    Error::new(ErrorKind::Unconfirmed, "a broadcast gets no reply, so it stays unconfirmed")
        .with_help("read each device to see whether it took the value.")
}

/// The outcome, and why the change fails if it does. `what` names the write.
pub fn judge(what: &str, answer: Answer, evidence: Evidence) -> (Outcome, Option<Error>) {
    use {Answer as A, Evidence as E};
    let mismatch = |message, help| Error::new(ErrorKind::Unconfirmed, message).with_help(help);
    let unknown = |cause| (Outcome::Unknown, Some(unconfirmed(what, cause)));
    match (answer, evidence) {
        (A::Rehearsed(_), _) => (Outcome::Planned, None),
        (A::Broadcast, _) => (Outcome::Unknown, Some(broadcast_unconfirmed())),
        (A::Refused { cause, up_front: false, .. }, E::Same)
        | (A::Refused { cause, .. }, E::New) => {
            let help = "it holds the new value all the same, but may not keep it: read it again after a power cycle.";
            (Outcome::Confirmed, Some(cause.with_help(help)))
        }
        (A::Refused { cause, .. }, E::Other { .. }) => (Outcome::Differs, Some(cause)),
        (
            A::Refused { cause, up_front: false, may_be_second: false },
            E::Old { conclusive: false, .. },
        ) => {
            let help = "it holds the old value. If this is a command that clears itself, look at the device before you repeat it.";
            (Outcome::NotWritten, Some(cause.with_help(help)))
        }
        (A::Refused { cause, up_front: true, .. }, _)
        | (A::Refused { cause, .. }, E::Old { conclusive: true, .. }) => {
            (Outcome::NotWritten, Some(cause))
        }
        (A::Refused { cause, .. }, _) => {
            unknown(cause.with_help("it may have acted before it refused: look at the device."))
        }
        (_, E::New | E::Same) => (Outcome::Confirmed, None),
        (A::Acknowledged | A::Accepted, E::None) => (Outcome::Acknowledged, None),
        (A::Missing(cause), E::None) | (_, E::Unreadable(cause)) => unknown(cause),
        (A::Accepted, E::Old { mismatch: message, .. } | E::Other { mismatch: message }) => {
            unknown(mismatch(
                message,
                "it accepted the write and may still be working on it. Read it again.",
            ))
        }
        (A::Missing(_), E::Old { mismatch: message, conclusive: true }) => {
            let help =
                "the write was lost on the way, and was not repeated. Run the command again.";
            (Outcome::NotWritten, Some(mismatch(message, help)))
        }
        (A::Missing(_), E::Old { mismatch: message, .. }) => unknown(mismatch(
            message,
            "no acknowledgement came, so the write may or may not take effect. Read the value before you write again.",
        )),
        (_, E::Old { mismatch: message, .. } | E::Other { mismatch: message }) => {
            let help = "the device changed or ignored the value. It may be locked, or have limits of its own.";
            (Outcome::Differs, Some(mismatch(message, help)))
        }
    }
}
