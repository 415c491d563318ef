//! Every byte on the line as a `tracing` event, with what it was taken for.

use crate::text;

/// The target of those events. Each has the fields `kind` and `bytes`.
pub const TRAFFIC: &str = "rtuctl::bus::traffic";

text::keywords! {
    pub enum Traffic {
        Request = "request",
        Reply = "reply",
        Echo = "echo",
        /// A reply to an earlier request.
        Late = "late",
        Rejected = "rejected",
        OtherRequest = "other_request",
        OtherReply = "other_reply",
        /// Modbus TCP, with its header.
        TcpRequest = "tcp_request",
        TcpReply = "tcp_reply",
    }
}

pub fn show(traffic: Traffic, bytes: &[u8]) {
    if !bytes.is_empty() {
        tracing::trace!(target: TRAFFIC, kind = traffic.name(), bytes);
    }
}
