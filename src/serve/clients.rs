//! The clients' connections, on `tokio-modbus`'s server.
//!
//! Its decoder drops or panics on some requests that devices take, such as a coil value of their
//! own. So each request reaches it inside a function that it leaves alone.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::timeout;
use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::Server;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use super::requests::{Client, Job, Next};
use crate::frame::{Address, EXCEPTION_BIT, Header, MAX_FRAME};
use crate::transport::socket;

const MOST_CLIENTS: usize = 64;
/// For the rest of a request that has begun.
const STALLED_AFTER: Duration = Duration::from_secs(10);
/// Any user-defined function would do. It never reaches the line.
const WRAPPER: u8 = 100;

struct Seat {
    jobs: mpsc::UnboundedSender<Job>,
    client: Client,
    reader: tokio::task::AbortHandle,
    _permit: OwnedSemaphorePermit,
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

/// The server asks for one reply of a client at a time, which is what gives each its turn.
impl Service for Seat {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Option<Response>, ExceptionCode>> + Send>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        let (reply, answer) = oneshot::channel();
        let (client, next) = (self.client.clone(), self.client.lock().next());
        match (request.request, next) {
            (Request::Custom(WRAPPER, pdu), Some(Next::Send(came))) => {
                let (unit, pdu) = (Address(request.slave), pdu.into_owned());
                let _ = self.jobs.send(Job { unit, pdu, came, client: client.clone(), reply });
            }
            (_, Some(Next::Repeat(first))) => drop(reply.send(first)),
            _ => drop(reply),
        }
        Box::pin(async move {
            let pdu: Vec<u8> = answer.await.unwrap_or_default();
            client.lock().note_reply(&pdu);
            Ok(pdu
                .split_first()
                .map(|(&function, data)| Response::Custom(function, data.to_vec().into())))
        })
    }
}

/// Passes whole requests on, until the client ends, stalls within one, or sends what is none.
async fn read_requests(
    mut from: impl AsyncRead + Unpin,
    mut to: DuplexStream,
    client: &Client,
) -> io::Result<()> {
    loop {
        let mut bytes = [0; Header::SIZE];
        from.read_exact(&mut bytes[..1]).await?;
        timeout(STALLED_AFTER, from.read_exact(&mut bytes[1..])).await??;
        let header = Header::of(&bytes).ok_or(io::ErrorKind::InvalidData)?;
        let mut wrapped = vec![WRAPPER; 1 + header.pdu_length().ok_or(io::ErrorKind::InvalidData)?];
        timeout(STALLED_AFTER, from.read_exact(&mut wrapped[1..])).await??;
        if !(1..EXCEPTION_BIT).contains(&wrapped[1]) {
            return Err(io::ErrorKind::InvalidData.into());
        }
        if client.lock().admit(header, &wrapped[1..]) {
            to.write_all(&Header::wrap(header.transaction, header.unit, &wrapped)).await?;
        }
    }
}

/// A fuzz target: whatever a client sends, only whole wrapped requests are passed on.
#[cfg(any(fuzzing, test))]
pub fn fuzz(input: &[u8]) {
    let Ok(runtime) = tokio::runtime::Builder::new_current_thread().enable_time().build() else {
        return;
    };
    let ((near, mut far), mut passed) = (tokio::io::duplex(2 * input.len() + 1), Vec::new());
    runtime.block_on(async {
        let _ = read_requests(input, near, &Client::default()).await;
        let _ = far.read_to_end(&mut passed).await;
    });
    let mut rest = &passed[..];
    while let [_, _, 0, 0, high, low, _, WRAPPER, function, ..] = *rest {
        assert!((1..EXCEPTION_BIT).contains(&function));
        let (frame, after) = rest.split_at(6 + usize::from(u16::from_be_bytes([high, low])));
        let layouts = crate::frame::Layouts::default();
        let _ = (
            layouts.is_read(&frame[8..]),
            crate::frame::Request::verbatim(frame[8..].to_vec(), &layouts),
        );
        rest = after;
    }
    assert!(rest.is_empty());
}

/// Serves every client that connects, for good.
pub async fn accept(listener: TcpListener, jobs: mpsc::UnboundedSender<Job>) {
    let (server, seats, full) =
        (Server::new(listener), Arc::new(Semaphore::new(MOST_CLIENTS)), AtomicBool::new(false));
    let greet = |stream: TcpStream, peer| {
        let seat = Arc::clone(&seats).try_acquire_owned().ok();
        if !full.swap(seat.is_none(), Ordering::Relaxed) && seat.is_none() {
            tracing::warn!("{peer} is refused: there are {MOST_CLIENTS} clients already");
        }
        let client = seat.filter(|_| socket::tune(&stream).is_ok()).map(|seat| {
            tracing::debug!(%peer, "a client connected");
            let ((from, to), (near, far)) = (stream.into_split(), tokio::io::duplex(4 * MAX_FRAME));
            let client = Client::default();
            let own = client.clone();
            let reader = tokio::spawn(async move {
                let ended = read_requests(from, near, &own).await;
                tracing::debug!(%peer, ?ended, "a client left");
                own.lock().has_left = true;
            });
            (
                Seat { jobs: jobs.clone(), client, reader: reader.abort_handle(), _permit: seat },
                tokio::io::join(far, to),
            )
        });
        std::future::ready(Ok(client))
    };
    loop {
        // A client's failure ends its own connection only. Accepting fails when files run out.
        if let Err(cause) = server.serve(&greet, drop).await {
            tracing::warn!("cannot accept a client: {cause}");
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}
