//! Every time constant of the bus, with its reason or source.

use std::time::Duration;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

// The wire.

/// The silence between frames above 19200 baud (Modbus over Serial Line 1.02, 2.5.1.1).
pub const FAST_LINE_SILENCE: Duration = Duration::from_micros(1750);
/// Enough silence for the most demanding device known, for when it is unclear what is listening.
pub const CAUTIOUS_SILENCE: Duration = ms(50);
/// A pause that outlasts the 16 ms for which a USB adapter holds bytes back.
pub const BURST_PAUSE: Duration = ms(25);
/// Time for every device to act on a broadcast (Modbus over Serial Line 1.02, 2.4.1).
pub const TURNAROUND: Duration = ms(100);

// Devices.

/// Most devices reply within this time, so listening for as long lets a reply in flight arrive.
pub const USUAL_REPLY: Duration = ms(250);
/// The longest wait for a fence, unless the device is known to be slower.
pub const FENCE_TIMEOUT: Duration = USUAL_REPLY.saturating_mul(4);
/// The timeout of a retry or a fence while others wait, unless the device is known to be slower.
pub const QUICK_RETRY: Duration = ms(100);
/// A device that has said nothing for this long is assumed to have dropped its open requests.
/// Half of the 10 s within which values must be back.
pub const QUIET: Duration = ms(5000);
/// How long an unanswered request is remembered, which bounds the memory for a dead device.
pub const MEMORY: Duration = ms(60_000);
/// How much older than one exchange a read may be, for a write that rests on it.
pub const FRESH_FOR: Duration = ms(150);
/// How often to check on something that gives no signal: a busy device, a server that refuses the
/// connection, or the queue of other processes.
pub const CHECK_EVERY: Duration = ms(100);

// Gateways.

/// No Modbus TCP gateway is assumed to retry a request sooner. `--gateway-timeout` replaces it.
pub const SHORTEST_GATEWAY_TIMEOUT: Duration = ms(80);
/// A reply that is this much slower than the last may have waited behind a gateway's retry.
pub const SUDDEN_DELAY: Duration = ms(120);
/// How often a gateway retries a request. This is mbusd's default.
pub const GATEWAY_RETRIES: u32 = 3;
/// The least timeout on Modbus TCP. It outlasts mbusd's four tries of 500 ms.
pub const GATEWAY_WAIT: Duration = ms(3000);
/// How long a server takes to close a connection that it is done with, or has no room for.
pub const HANG_UP_TIME: Duration = ms(50);
/// How long a server that takes one client may go on counting the last one.
pub const SLOW_TO_FREE: Duration = ms(3000);
/// A connection that has ignored every request for this long is replaced.
pub const DEAF_AFTER: Duration = ms(30_000);

// Others on the line.

/// Listening for this long reveals a master that asks once a second.
pub const MASTER_CYCLE: Duration = ms(1000).saturating_add(USUAL_REPLY);
/// Another master or process that has not been noticed for this long is taken to be gone.
pub const GONE_AFTER: Duration = ms(10_000);
