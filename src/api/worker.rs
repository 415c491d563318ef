//! The task that owns a line, and does one job after another on it.

use std::fmt;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::AbortHandle;
use tokio::time::Instant;

use crate::bus::{Bus, Target};
use crate::error::{Error, ErrorKind, Result};
use crate::transport::Port;

pub type Work<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;
type Job = Box<dyn for<'a> FnOnce(&'a mut Bus) -> Work<'a, ()> + Send>;

const LONG_REST: Duration = Duration::from_secs(3600);

/// What the task runs. It is kept here, so that the last handle can close the port at once,
/// although the runtime may not be running.
struct Routine {
    future: Mutex<Option<Work<'static, ()>>>,
}

impl Routine {
    fn future(&self) -> MutexGuard<'_, Option<Work<'static, ()>>> {
        self.future.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Handle {
    jobs: mpsc::UnboundedSender<Job>,
    routine: Arc<Routine>,
    is_working: Arc<AtomicBool>,
    task: AbortHandle,
}

impl Drop for Handle {
    fn drop(&mut self) {
        let mut future = self.routine.future();
        let is_idle = !self.is_working.load(Ordering::SeqCst);
        future.take_if(|_| is_idle);
        drop(future);
        if is_idle {
            self.task.abort();
        }
    }
}

/// The port is closed with the last copy of this, or else when the job that is under way ends.
#[derive(Clone)]
pub struct Worker(Arc<Handle>);

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Worker")
    }
}

async fn work(mut bus: Bus, mut jobs: mpsc::UnboundedReceiver<Job>, is_working: Arc<AtomicBool>) {
    loop {
        // While it rests, other processes get their turns. A lost port is opened by the next job.
        let rest = async { while bus.rest_until(Instant::now() + LONG_REST).await.is_ok() {} };
        let job = tokio::select! {
            biased;
            job = jobs.recv() => job,
            () = rest => jobs.recv().await,
        };
        let Some(job) = job else { return };
        is_working.store(true, Ordering::SeqCst);
        job(&mut bus).await;
        is_working.store(false, Ordering::SeqCst);
        bus.let_others_in();
    }
}

/// Ends the routine with its task, as when the runtime shuts down.
struct Running(Arc<Routine>);

impl Drop for Running {
    fn drop(&mut self) {
        *self.0.future() = None;
    }
}

impl Future for Running {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        self.0.future().as_mut().map_or(Poll::Ready(()), |future| future.as_mut().poll(context))
    }
}

impl Worker {
    /// Opens the port with the line settings of `first`.
    pub async fn start(port: Port, first: &Target) -> Result<Self> {
        let (mut bus, (jobs, queue)) =
            (Bus::new(port, Default::default(), Arc::default()), mpsc::unbounded_channel());
        bus.open(first).await?;
        let is_working = Arc::<AtomicBool>::default();
        let routine = Arc::new(Routine {
            future: Mutex::new(Some(Box::pin(work(bus, queue, Arc::clone(&is_working))))),
        });
        let task = tokio::spawn(Running(Arc::clone(&routine))).abort_handle();
        Ok(Self(Arc::new(Handle { jobs, routine, is_working, task })))
    }

    /// A job that has begun runs to its end, so a write is never parted from its commit. One whose
    /// caller has gone by then does not begin.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl for<'a> FnOnce(&'a mut Bus) -> Work<'a, Result<T>> + Send + 'static,
    ) -> Result<T> {
        let (sender, done) = oneshot::channel();
        let _ = self.0.jobs.send(Box::new(move |bus| {
            Box::pin(async move {
                if !sender.is_closed() {
                    let _ = sender.send(work(bus).await);
                }
            })
        }));
        done.await.map_err(|_| {
            Error::new(ErrorKind::Port, "the runtime on which the bus was opened has shut down")
        })?
    }
}
