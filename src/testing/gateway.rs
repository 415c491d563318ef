//! Gateways with a serial line behind them, and their own queue and retries.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::{ms, sealed};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gateway {
    /// Passes RTU bytes as they come.
    Transparent,
    /// Repeats a request that goes unanswered, takes the next valid frame for the reply, and drops
    /// those that come while it is idle.
    ModbusTcp { wait: Duration, tries: u32, hangs_up: bool },
}

impl Gateway {
    /// As mbusd is set by default.
    pub const MBUSD: Self =
        Self::ModbusTcp { wait: Duration::from_millis(500), tries: 4, hangs_up: false };
    /// No gateway, and both kinds with no retries of their own.
    pub const PLAIN: [Option<Self>; 3] = [
        None,
        Some(Self::Transparent),
        Some(Self::ModbusTcp { wait: Duration::from_millis(400), tries: 1, hangs_up: false }),
    ];

    pub fn port(self) -> &'static str {
        if self == Self::Transparent { "rtu-tcp://gateway:4001" } else { "tcp://gateway" }
    }

    /// The stream that the serial line is on.
    pub fn stand_before(self, mut client: DuplexStream, queueing: Vec<Duration>) -> DuplexStream {
        let Self::ModbusTcp { wait, tries, hangs_up } = self else { return client };
        let (near, far) = tokio::io::duplex(4096);
        let ((from, mut to), (heard, mut frames)) =
            (tokio::io::split(near), mpsc::unbounded_channel());
        let forwarding = async move {
            let (mut header, mut queueing) = ([0; 6], queueing.into_iter());
            while client.read_exact(&mut header).await.is_ok() {
                let mut body = vec![0; header[5].into()];
                client.read_exact(&mut body).await.unwrap();
                if let Some(time) = queueing.next() {
                    tokio::time::sleep(time).await;
                }
                while frames.try_recv().is_ok() {}
                let mut reply = vec![body[0], body[1] | 0x80, 11];
                for _ in 0..tries {
                    to.write_all(&sealed(&body)).await.unwrap();
                    if let Ok(Some(frame)) = timeout(wait, frames.recv()).await {
                        reply = frame;
                        break;
                    }
                }
                header[5] = reply.len() as u8;
                if client.write_all(&[&header[..], &reply].concat()).await.is_err() || hangs_up {
                    return;
                }
            }
        };
        tokio::spawn(async {
            tokio::select! { () = forwarding => {}, () = hear(from, heard) => {} }
        });
        far
    }
}

/// Yields each valid frame without its CRC. A pause ends one.
async fn hear(mut from: impl AsyncReadExt + Unpin, heard: mpsc::UnboundedSender<Vec<u8>>) {
    while let Ok(first) = from.read_u8().await {
        let mut frame = vec![first];
        while let Ok(Ok(byte)) = timeout(ms(3), from.read_u8()).await {
            frame.push(byte);
        }
        let body = &frame[..frame.len().saturating_sub(2)];
        if body.len() > 2 && sealed(body) == frame {
            let _ = heard.send(body.to_vec());
        }
    }
}
