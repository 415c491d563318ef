//! What `--port` names.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::adapters::lasting_name;
use super::error::PortError;
use super::line::Stream;
use super::socket::{self, HostPort};
use super::turn::TurnRequest;
use super::uart::Direction;
use crate::error::{Error, Result};
use crate::frame::LineSettings;
use crate::text;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PortName {
    Serial(String),
    RtuOverTcp(HostPort),
    ModbusTcp(HostPort),
    Demo,
}

impl PortName {
    pub fn is_gateway(&self) -> bool {
        matches!(self, Self::RtuOverTcp(_) | Self::ModbusTcp(_))
    }

    /// Whether both are names of one gateway.
    pub fn is_same_gateway(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::RtuOverTcp(one), Self::RtuOverTcp(other))
            | (Self::ModbusTcp(one), Self::ModbusTcp(other)) => socket::is_same_gateway(one, other),
            _ => false,
        }
    }

    /// The same for every name of one line, and where the system allows, after a replug too.
    pub fn canonical(&self) -> String {
        match self {
            Self::Serial(path) => lasting_name(path),
            _ => self.to_string().to_lowercase().replace("://localhost:", "://127.0.0.1:"),
        }
    }
}

impl FromStr for PortName {
    type Err = Error;

    fn from_str(typed: &str) -> Result<Self> {
        let typed = typed.trim();
        match typed.split_once("://") {
            Some((scheme, rest)) => match scheme.to_lowercase().as_str() {
                "rtu-tcp" => Ok(Self::RtuOverTcp(HostPort::parse(rest, None)?)),
                "tcp" => Ok(Self::ModbusTcp(HostPort::parse(rest, Some(502))?)),
                _ => Err(Error::invalid(format!(
                    "`{scheme}://` is not a kind of port: use rtu-tcp:// or tcp://"
                ))),
            },
            None if typed.is_empty() => Err(Error::invalid("the port's name is empty")),
            None if typed.eq_ignore_ascii_case("demo") => Ok(Self::Demo),
            None => Ok(Self::Serial(typed.to_owned())),
        }
    }
}

impl fmt::Display for PortName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => f.write_str(path),
            Self::RtuOverTcp(at) => write!(f, "rtu-tcp://{at}"),
            Self::ModbusTcp(at) => write!(f, "tcp://{at}"),
            Self::Demo => f.write_str("demo"),
        }
    }
}

text::deserialize_from_str!(PortName);

/// Something in this process that stands in for a port.
pub trait LocalPort: Send + Sync {
    fn connect(&self, settings: LineSettings) -> Result<Box<dyn Stream>, PortError>;
}

#[derive(Clone)]
pub enum Endpoint {
    /// With the path to open.
    Serial(String, Direction),
    Socket(HostPort),
    Local(Arc<dyn LocalPort>),
}

/// All that it takes to open a port, and to open it again.
#[derive(Clone)]
pub struct Port {
    pub name: PortName,
    pub endpoint: Endpoint,
    pub turn_request: TurnRequest,
}

impl Port {
    /// `demo` is called only for the port of that name.
    pub fn new(
        name: PortName,
        direction: Direction,
        demo: impl FnOnce() -> Result<Arc<dyn LocalPort>>,
    ) -> Result<Self> {
        let endpoint = match &name {
            PortName::Serial(path) => Endpoint::Serial(path.clone(), direction),
            PortName::RtuOverTcp(at) | PortName::ModbusTcp(at) => Endpoint::Socket(at.clone()),
            PortName::Demo => Endpoint::Local(demo()?),
        };
        Ok(Self { name, endpoint, turn_request: TurnRequest::default() })
    }

    /// From now on, finds the adapter again even if it comes back under another name.
    pub fn follow_adapter(&mut self) {
        if let Endpoint::Serial(path, _) = &mut self.endpoint {
            *path = lasting_name(path);
        }
    }

    /// Tells a pseudo-terminal from an earlier one of its number. An adapter has no such mark: its
    /// node differs from one container to the next, and after a replug it may be on the same line.
    pub(super) fn created_at(&self) -> Option<i64> {
        #[cfg(unix)]
        if let Endpoint::Serial(name, _) = &self.endpoint
            && super::node::is_pseudo_terminal(name)
        {
            use std::os::unix::fs::MetadataExt;
            let node = std::fs::metadata(name).ok()?;
            return Some(node.ctime().wrapping_mul(1_000_000_000).wrapping_add(node.ctime_nsec()));
        }
        None
    }
}

/// How a line is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// As its master.
    Ask,
    /// Another master runs it, and nothing is sent.
    Listen,
}
