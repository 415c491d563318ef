//! The real binary, as a user runs it.

#[cfg(target_os = "linux")]
mod changes;
mod commands;
mod documented;
mod files;
mod gateways;
mod listening;
mod recording;
#[cfg(target_os = "linux")]
mod serial;
#[cfg(target_os = "linux")]
mod sharing;
mod site;
mod snapshots;
mod support;
