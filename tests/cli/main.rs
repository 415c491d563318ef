//! The real binary, as a user runs it.

mod commands;
mod documented;
mod files;
mod gateways;
#[cfg(target_os = "linux")]
mod serial;
mod support;
