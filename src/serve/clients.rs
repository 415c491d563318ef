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

use super::requests::{ClientState, Job};
use crate::frame::{Address, EXCEPTION_BIT, Header, MAX_FRAME};
use crate::transport::socket;

const MOST_CLIENTS: usize = 64;
/// For the rest of a request that has begun.
const STALLED_AFTER: Duration = Duration::from_secs(10);
/// Any user-defined function would do. It never reaches the line.
const WRAPPER: u8 = 100;

struct Client {
    jobs: mpsc::UnboundedSender<Job>,
    standing: Arc<ClientState>,
    reader: tokio::task::AbortHandle,
    _seat: OwnedSemaphorePermit,
}

impl Drop for Client {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

/// The server asks for one reply of a client at a time, which is what gives each its turn.
impl Service for Client {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Option<Response>, ExceptionCode>> + Send>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        let (reply, answer) = oneshot::channel();
        if let Request::Custom(WRAPPER, pdu) = request.request {
            let (unit, client) = (Address(request.slave), Arc::clone(&self.standing));
            let _ = self.jobs.send(Job {
                unit,
                pdu: pdu.into_owned(),
                came: self.standing.take_arrival(),
                client,
                tries: 0,
                reply,
            });
        }
        Box::pin(async move {
            let pdu: Vec<u8> = answer.await.unwrap_or_default();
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
    client: &ClientState,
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
        client.note_arrival();
        to.write_all(&Header::wrap(header.transaction, header.unit, &wrapped)).await?;
    }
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
            let standing = Arc::<ClientState>::default();
            let own = Arc::clone(&standing);
            let reader = tokio::spawn(async move {
                let ended = read_requests(from, near, &own).await;
                tracing::debug!(%peer, ?ended, "a client left");
                own.left.store(true, Ordering::Relaxed);
            });
            (
                Client { jobs: jobs.clone(), standing, reader: reader.abort_handle(), _seat: seat },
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
