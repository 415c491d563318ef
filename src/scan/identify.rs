//! Naming a device by the recognition rules of the profiles.

use std::sync::Arc;
use std::time::Duration;

use super::{Find, Scope};
use crate::bus::{Bus, BusError, Crc, Trouble};
use crate::device::{Device, Overrides};
use crate::error::{ErrorKind, Result};
use crate::profile::{PointId, Profile, Rule};

const MARGIN: Duration = Duration::from_millis(100);

/// Gives `find` a profile if exactly one fits. A probe of it took as long as `slowest`.
pub async fn name(bus: &mut Bus, scope: &Scope, find: &mut Find, slowest: Duration) -> Result<()> {
    let overrides = Overrides {
        baud: Some(find.line.baud),
        parity: Some(find.line.parity),
        stop_bits: scope.overrides.stop_bits,
        timeout: Some((slowest + MARGIN).max(scope.overrides.timeout.unwrap_or_default())),
        gap: scope.overrides.gap,
        ..Overrides::default()
    };
    let mut fitting = Vec::new();
    for profile in scope.profiles.iter().filter(|profile| could_be(profile, find, scope.gateway)) {
        let mut device = Device::new(Arc::clone(profile), Some(find.address), &overrides)?;
        device.target.crc = Crc::Known(find.order);
        device.target.silence = device.target.silence.max(scope.silence());
        device.target.retries = 1;
        if follows_rules(bus, &mut device).await? {
            fitting.push(device);
        }
    }
    if let [device] = &fitting[..] {
        find.profile = Some(Arc::clone(&device.profile));
        find.line.stop_bits = device.target.line.stop_bits;
        let needed = device.target.slowest * 2;
        find.timeout = (needed > device.profile.line.timeout).then_some(needed);
    }
    Ok(())
}

fn could_be(profile: &Profile, find: &Find, gateway: bool) -> bool {
    let line = &profile.line;
    let can_be_set =
        line.bauds.contains(&find.line.baud) && line.parities.contains(&find.line.parity);
    let line_fits = gateway || can_be_set || line.settings.dialect() == find.line.dialect();
    !profile.recognition.is_empty()
        && line_fits
        && (line.crc_fallback || line.crc_order == find.order)
}

async fn follows_rules(bus: &mut Bus, device: &mut Device) -> Result<bool> {
    let profile = Arc::clone(&device.profile);
    let point_of = |rule: &Rule| if let Rule::Holds(id, _) = rule { Some(*id) } else { None };
    let points: Vec<PointId> = profile.recognition.iter().filter_map(point_of).collect();
    // One short read rules most profiles out, and spares a stranger the rest.
    for points in [&points[..points.len().min(1)], &points] {
        match device.refresh(bus, points).await {
            Err(error) if error.kind() == ErrorKind::Port => return Err(error),
            Err(_) => return Ok(false),
            Ok(()) => {}
        }
    }
    for rule in &profile.recognition {
        let follows = match rule {
            Rule::Holds(id, wanted) => device.reading(*id).raw.is_some_and(|raw| {
                profile.permits(*id, &raw, None)
                    && wanted.as_ref().is_none_or(|wanted| *wanted == raw)
            }),
            Rule::Refuses(span) => match bus.read(&mut device.target, *span).await {
                Err(BusError::Port(lost)) => return Err(lost.into()),
                Err(BusError::Refused(..)) => true,
                Err(BusError::NoReply { trouble, .. }) => trouble <= Trouble::GatewayGaveUp,
                Ok(_) => false,
            },
        };
        if !follows {
            return Ok(false);
        }
    }
    Ok(true)
}
