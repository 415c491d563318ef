//! Publishing a poll to an MQTT broker. No message can change a device.

mod broker;
mod discovery;
mod outbox;
mod publisher;
#[cfg(test)]
mod tests;

pub use broker::Broker;
pub use outbox::Announce;
pub use publisher::Publisher;
