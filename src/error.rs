//! The error that users see: what went wrong, and what to try next.

/// What sort of thing went wrong. The command line turns it into an exit code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Bad usage, profile, file or value. Nothing was written.
    Invalid,
    /// The port is missing, busy, not permitted or lost.
    Port,
    /// The device did not answer.
    Timeout,
    /// Bytes came back, but no valid reply.
    BadFrame,
    /// The device refused with a Modbus exception.
    Exception,
    /// A write was sent and could not be confirmed.
    Unconfirmed,
    /// Anything else.
    Other,
}

/// Why there is no value, from the bus to the screen. The advice and the history follow from it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Reason {
    #[error("not read")]
    NotAsked,
    #[error("the port is not available")]
    PortDown,
    #[error("another command had the line")]
    LineHeld,
    #[error("another master was on the line")]
    OtherMaster,
    /// While only listening: the master has stopped, or does not ask this device.
    #[error("the master did not ask")]
    MasterSilent,
    /// While only listening: why one point was not overheard.
    #[error("{0}")]
    NotOverheard(String),
    /// Nothing has come from the device since this process began.
    #[error("no reply")]
    NeverAnswered,
    #[error("no reply")]
    FellSilent,
    /// What came may have answered an earlier request.
    #[error("no reply")]
    RepliedLate,
    #[error("no valid reply")]
    Garbled,
    /// The device answers other reads, and not this one.
    #[error("ignored: the device does not answer a read of it")]
    Ignored,
    #[error("the device is busy")]
    Busy,
    /// With the exception's code and meaning.
    #[error("refused: exception {0} ({1})")]
    Refused(u8, String),
    #[error("not available in this configuration")]
    NotInConfiguration,
    #[error("it keeps changing")]
    Unsteady,
    /// It is worked out from another point, which has no value.
    #[error("{0}")]
    Derived(String),
}

impl Reason {
    /// Whether the device's other points can still be read.
    pub fn is_about_one_point(&self) -> bool {
        matches!(self, Self::Ignored | Self::Refused(..) | Self::NotInConfiguration)
    }
}

/// A failure, with advice where there is any.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    help: Option<String>,
    excerpt: Option<String>,
    exception: Option<u8>,
    reason: Option<Box<Reason>>,
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// What sort of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What to try next.
    pub fn help(&self) -> Option<&str> {
        self.help.as_deref()
    }

    /// The Modbus exception code, if the device refused.
    pub fn exception(&self) -> Option<u8> {
        self.exception
    }

    pub(crate) fn because(self, reason: Reason) -> Self {
        Self { reason: Some(reason.into()), ..self }
    }

    /// `None` for an error that is not about a missing value.
    pub(crate) fn reason(&self) -> Option<&Reason> {
        self.reason.as_deref()
    }

    pub(crate) fn with_exception(self, code: u8) -> Self {
        Self { exception: Some(code), ..self }
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            help: None,
            excerpt: None,
            exception: None,
            reason: None,
        }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn with_help(self, help: impl Into<String>) -> Self {
        self.with_any_help(Some(help.into()))
    }

    pub(crate) fn with_any_help(self, help: Option<String>) -> Self {
        Self { help: help.or(self.help), ..self }
    }

    pub(crate) fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    /// Puts `context` before the message.
    pub(crate) fn within(self, context: impl std::fmt::Display) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }

    pub(crate) fn with_excerpt(self, excerpt: String) -> Self {
        Self { excerpt: Some(excerpt), ..self }
    }

    /// The offending line of a file, with a marker under it.
    pub(crate) fn excerpt(&self) -> Option<&str> {
        self.excerpt.as_deref()
    }
}
