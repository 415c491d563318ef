//! Any profile played as a device. It shares the profiles with the client, so agreement between
//! the two proves no profile right. Prints nothing.

mod demo;
mod device;
mod line;
mod memory;
mod server;

pub use demo::{Demo, residents};
pub use device::SimDevice;
pub use line::{Bench, LineFault};
pub use server::serve_socket;
