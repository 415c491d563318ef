//! A Unix terminal as a byte stream that can be taken off the event loop for a while.

use std::io;
use std::os::fd::OwnedFd;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub struct Terminal {
    /// `None` while it is off the event loop.
    watched: Option<AsyncFd<Arc<OwnedFd>>>,
    fd: Arc<OwnedFd>,
    /// As on a wire, bytes that nobody reads are gone, and do not hold up the writer.
    lossy: bool,
}

impl Terminal {
    /// `fd` must be non-blocking.
    pub fn new(fd: OwnedFd, lossy: bool) -> Self {
        Self { watched: None, fd: Arc::new(fd), lossy }
    }

    pub fn fd(&self) -> &Arc<OwnedFd> {
        &self.fd
    }

    /// Until the next read, arriving bytes queue up without waking the process.
    pub fn unwatch(&mut self) {
        self.watched = None;
    }

    fn watch(&mut self) -> io::Result<&AsyncFd<Arc<OwnedFd>>> {
        let watched =
            self.watched.take().map_or_else(|| super::watch::register(Arc::clone(&self.fd)), Ok)?;
        Ok(self.watched.insert(watched))
    }
}

impl AsyncRead for Terminal {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let watched = self.watch()?;
        loop {
            let mut ready = ready!(watched.poll_read_ready(context))?;
            if let Ok(read) =
                ready.try_io(|fd| Ok(rustix::io::read(fd, into.initialize_unfilled())?))
            {
                return Poll::Ready(read.map(|count| into.advance(count)));
            }
        }
    }
}

impl AsyncWrite for Terminal {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            match rustix::io::write(&self.fd, bytes) {
                Err(rustix::io::Errno::AGAIN) if self.lossy => return Poll::Ready(Ok(bytes.len())),
                Err(rustix::io::Errno::AGAIN) => {
                    ready!(self.watch()?.poll_write_ready(context))?.clear_ready()
                }
                written => return Poll::Ready(written.map_err(Into::into)),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
