//! A timer finer than a millisecond.
//!
//! Tokio rounds every sleep up to the next millisecond, which is over half of the silence at
//! 38400 baud. On Linux a `timerfd` wakes the same event loop on time.

use tokio::time::Instant;

#[derive(Debug, Default)]
pub struct Alarm {
    #[cfg(target_os = "linux")]
    timer: Option<tokio::io::unix::AsyncFd<std::os::fd::OwnedFd>>,
}

#[cfg(target_os = "linux")]
impl Alarm {
    /// For real ports only: it cannot follow the paused clock of a test.
    pub fn precise() -> Self {
        use rustix::time::{TimerfdClockId, TimerfdFlags, timerfd_create};
        let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
        let timer = timerfd_create(TimerfdClockId::Monotonic, flags).ok();
        Self { timer: timer.and_then(|timer| super::register(timer).ok()) }
    }

    async fn wait_precisely(&self, deadline: Instant) -> Option<()> {
        use rustix::time::{Itimerspec, TimerfdTimerFlags, Timespec, timerfd_settime};
        let timer = self.timer.as_ref()?;
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Some(());
            }
            let once =
                Itimerspec { it_interval: Timespec::default(), it_value: left.try_into().ok()? };
            timerfd_settime(timer, TimerfdTimerFlags::empty(), &once).ok()?;
            timer.readable().await.ok()?.clear_ready();
        }
    }
}

#[cfg(not(target_os = "linux"))]
impl Alarm {
    pub fn precise() -> Self {
        Self::default()
    }

    async fn wait_precisely(&self, deadline: Instant) -> Option<()> {
        (deadline <= Instant::now()).then_some(())
    }
}

impl Alarm {
    /// Never returns early.
    pub async fn wait_until(&self, deadline: Instant) {
        if self.wait_precisely(deadline).await.is_none() && deadline > Instant::now() {
            tokio::time::sleep_until(deadline).await;
        }
    }
}
