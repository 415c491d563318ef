//! The library's `tracing` events on standard error: as `RUST_LOG` asks, and as `--trace` shows them.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::console;
use crate::bus::{TRAFFIC, Traffic};
use crate::device::Device;
use crate::frame::{Address, Exception, Layouts};
use crate::output::view::frames::trace_line;
use crate::profile::Profile;

type Profiles = Vec<(Address, Arc<Profile>)>;

/// Shows traffic decoded, and warnings in the command's own form.
#[derive(Clone)]
pub struct Tracer {
    started: Instant,
    layouts: Arc<Mutex<Layouts>>,
    profiles: Arc<Mutex<Profiles>>,
}

impl Tracer {
    pub fn install(traffic: bool, warnings: bool) -> Self {
        let tracer =
            Self { started: Instant::now(), layouts: Arc::default(), profiles: Arc::default() };
        let level = |wanted, level| if wanted { level } else { LevelFilter::OFF };
        let own = Targets::new()
            .with_target("rtuctl", level(warnings, LevelFilter::WARN))
            .with_target(TRAFFIC, level(traffic, LevelFilter::TRACE));
        let asked = std::env::var("RUST_LOG").ok().filter(|asked| !asked.trim().is_empty());
        let asked = asked.and_then(|asked| {
            asked
                .parse::<Targets>()
                .inspect_err(|cause| console::warn(&format!("RUST_LOG: {cause}")))
                .ok()
        });
        let log = asked.map(|asked| {
            tracing_subscriber::fmt::layer()
                .with_writer(|| console::Teller)
                .log_internal_errors(false)
                .with_filter(asked)
        });
        let subscriber =
            tracing_subscriber::registry().with(tracer.clone().with_filter(own)).with(log);
        // Only a program that embeds the command line can have set one already.
        let _ = tracing::subscriber::set_global_default(subscriber);
        tracer
    }

    pub fn meet(&self, devices: &[Device]) {
        let mut profiles = self.profiles.lock().unwrap_or_else(PoisonError::into_inner);
        profiles.extend(
            devices.iter().map(|device| (device.target.address, Arc::clone(&device.profile))),
        );
    }

    /// By the profiles at that address, on whichever bus. A device that has moved has any of them.
    fn meaning(&self, address: Address, exception: Exception) -> String {
        let profiles = self.profiles.lock().unwrap_or_else(PoisonError::into_inner);
        let is_known = profiles.iter().any(|(own, _)| *own == address);
        let possible = profiles.iter().filter(|(own, _)| *own == address || !is_known);
        let meanings: BTreeSet<String> =
            possible.map(|(_, profile)| profile.protocol.meaning_of(exception)).collect();
        if meanings.is_empty() {
            exception.meaning()
        } else {
            Vec::from_iter(meanings).join(", or ")
        }
    }

    /// Adds the functions of one more bus.
    pub fn learn(&self, more: Layouts) {
        let mut layouts = self.layouts.lock().unwrap_or_else(PoisonError::into_inner);
        layouts.vendors.extend(more.vendors);
        layouts.quirks = more.quirks;
    }
}

#[derive(Default)]
struct Fields {
    traffic: Option<Traffic>,
    bytes: Vec<u8>,
    message: String,
}

impl Visit for Fields {
    fn record_str(&mut self, _: &Field, kind: &str) {
        self.traffic = kind.parse().ok();
    }

    fn record_bytes(&mut self, _: &Field, bytes: &[u8]) {
        self.bytes = bytes.to_vec();
    }

    fn record_debug(&mut self, _: &Field, message: &dyn std::fmt::Debug) {
        self.message = format!("{message:?}");
    }
}

impl<S: Subscriber> Layer<S> for Tracer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = Fields::default();
        event.record(&mut fields);
        if *event.metadata().level() <= Level::WARN {
            console::warn(&fields.message);
        } else if let Some(traffic) = fields.traffic {
            let layouts = self.layouts.lock().unwrap_or_else(PoisonError::into_inner);
            console::tell(
                &(trace_line(
                    self.started.elapsed(),
                    traffic,
                    &fields.bytes,
                    &layouts,
                    |address, exception| self.meaning(address, exception),
                ) + "\n"),
            );
        }
    }
}
