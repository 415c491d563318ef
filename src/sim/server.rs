//! The simulator as a gateway.

use std::io;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::Bench;
use crate::frame::{Address, Exception};
use crate::transport::{Line, LineSettings};

/// Serves Modbus TCP, or else RTU frames, to every client that connects.
pub async fn serve_socket(
    bench: Arc<Bench>,
    listener: TcpListener,
    modbus_tcp: bool,
) -> io::Result<()> {
    loop {
        let stream = match listener.accept().await {
            Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => continue,
            accepted => accepted?.0,
        };
        let bench = Arc::clone(&bench);
        // A client's failure ends its own connection only.
        tokio::spawn(async move {
            let _ = stream.set_nodelay(true);
            if modbus_tcp {
                let _ = serve_modbus_tcp(&bench, stream).await;
            } else {
                let _ = bench
                    .serve(Line::real(stream, "client", LineSettings::default()), |_| true)
                    .await;
            }
        });
    }
}

/// The header is a transaction, a protocol of 0, a length and a unit (Modbus Messaging on TCP/IP
/// 1.0b, 3.1.3). The library's server is not used, since its decoder panics on some requests.
async fn serve_modbus_tcp(bench: &Bench, mut stream: TcpStream) -> io::Result<()> {
    let mut header = [0; 7];
    loop {
        stream.read_exact(&mut header).await?;
        let [_, _, 0, 0, 0, length @ 2..=254, unit] = header else { return Ok(()) };
        let mut pdu = vec![0; usize::from(length) - 1];
        stream.read_exact(&mut pdu).await?;
        let reply = match bench.answer(Address(unit), &pdu, |_| true) {
            Some((reply, ..)) => reply,
            None if Address(unit) == Address::BROADCAST => continue,
            None => Exception::NO_TARGET.reply_to(pdu[0]),
        };
        header[5] = reply.len() as u8 + 1;
        stream.write_all(&[&header[..], &reply].concat()).await?;
    }
}
