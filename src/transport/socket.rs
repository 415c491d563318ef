//! TCP connections to gateways.

use std::fmt;
use std::io;
use std::time::Duration;

use tokio::net::TcpStream;

use super::PortError;
use crate::error::{Error, Result};

/// Room for one repeated SYN, and short enough to see a gateway return within two seconds.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1700);
/// How long a gateway may leave our packets unacknowledged before the connection counts as lost.
const DEAD_AFTER: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HostPort {
    pub host: String,
    pub port: u16,
}

impl HostPort {
    /// `host:port`, `[v6]:port`, or `:port` for this machine's loopback.
    pub fn parse(typed: &str, default_port: Option<u16>) -> Result<Self> {
        let typed = typed.trim_end_matches('/');
        let (host, port) = match typed.rsplit_once(':').filter(|_| !typed.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok()),
            None => (typed, default_port.filter(|_| !typed.is_empty())),
        };
        let port = port.filter(|_| !host.contains('/')).ok_or_else(|| {
            Error::invalid(format!("`{typed}` is not a host and a port, such as gateway:502"))
        })?;
        let host = if host.is_empty() { "127.0.0.1" } else { host.trim_matches(['[', ']']) };
        Ok(Self { host: host.to_owned(), port })
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

pub async fn connect(at: &HostPort, name: &str) -> Result<TcpStream, PortError> {
    let attempt = async {
        let connecting = TcpStream::connect((at.host.as_str(), at.port));
        let stream = tokio::time::timeout(CONNECT_TIMEOUT, connecting)
            .await
            .map_err(|_| io::Error::from(io::ErrorKind::TimedOut))??;
        stream.set_nodelay(true)?;
        let socket = socket2::SockRef::from(&stream);
        socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(DEAD_AFTER))?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(DEAD_AFTER))?;
        Ok(stream)
    };
    attempt.await.map_err(|cause: io::Error| PortError::Unreachable(name.into(), cause.to_string()))
}
