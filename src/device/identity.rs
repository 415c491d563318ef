//! Asking a device who it is.

use crate::bus::{Bus, BusError, Patience, Target};
use crate::frame::Identity;
use crate::transport::PortError;

/// Each of the three basic objects may fill a reply.
const MOST_REPLIES: usize = 3;

/// By function 43, or else 17. Most devices have neither, and some ignore both, so each is tried once.
pub async fn ask_identity(bus: &mut Bus, target: &Target) -> Result<Option<Identity>, PortError> {
    let target = Target { retries: 0, ..target.clone() };
    let mut ask = async |request| match bus.ask(&target, &request, Patience::HURRIED).await {
        Err(BusError::Port(lost)) => Err(lost),
        reply => Ok(reply.unwrap_or_default()),
    };
    let (mut identity, mut next) = (Identity::default(), Some(0));
    for _ in 0..MOST_REPLIES {
        let Some(first_object) = next else { break };
        let reply = ask(Identity::request(first_object)).await?;
        identity.0.extend(Identity::in_reply(&reply).unwrap_or_default().0);
        next = Identity::continues_at(&reply);
    }
    if identity.0.is_empty() {
        Ok(Identity::in_reply(&ask(Identity::server_id_request()).await?))
    } else {
        Ok(Some(identity))
    }
}
