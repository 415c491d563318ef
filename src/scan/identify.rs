//! Naming a device by the recognition rules of the profiles.

use std::sync::Arc;
use std::time::Duration;

use super::event::Find;
use super::plan::{Scope, first_inputs};
use crate::bus::{Bus, BusError, Crc, Patience, Target};
use crate::device::{Device, Overrides};
use crate::error::{ErrorKind, Result};
use crate::frame::{Address, Request, Table};
use crate::profile::{PointId, Profile, Rule};

/// A stranger that ignores what it does not know must not hold the scan up.
const HURRIED: Patience = Patience::HURRIED;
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
    let is_vendor = |profile: &Profile| {
        profile.points.iter().any(|point| matches!(point.span.table(), Table::Bytes(_)))
    };
    let possible = |profile: &&Arc<Profile>| could_be(profile, find, scope.port.is_gateway());
    let (vendors, standard): (Vec<_>, Vec<_>) =
        scope.profiles.iter().filter(possible).partition(|profile| is_vendor(profile));
    let companions = Vec::from_iter(scope.companions.iter().filter(possible));
    let adapted = |target: Target| Target {
        crc: Crc::Known(find.order),
        silence: target.silence.max(scope.silence()),
        retries: 1,
        timeout_is_stated: scope.overrides.timeout.is_some(),
        ..target
    };
    let blank = Profile::blank()?;
    let stranger = adapted(overrides.target(&blank, Some(find.address)));
    // Another maker's function comes last, and only if no standard read gives data.
    for tier in [standard, companions, vendors] {
        for profile in tier {
            if is_vendor(profile) && gives_standard_data(bus, &stranger).await? {
                continue;
            }
            let mut device = Device::new(Arc::clone(profile), Some(find.address), &overrides)?;
            device.target = adapted(device.target);
            if follows_rules(bus, &mut device).await? {
                fitting.push(device);
            }
        }
        if !fitting.is_empty() {
            break;
        }
    }
    let needed = bus.slowest(&stranger).unwrap_or_default() * 2;
    if let [device] = &fitting[..] {
        find.profile = Some(Arc::clone(&device.profile));
        find.line.stop_bits = device.target.line.stop_bits;
    }
    find.timeout =
        (needed > find.profile.as_deref().unwrap_or(&blank).line.timeout).then_some(needed);
    Ok(())
}

async fn gives_standard_data(bus: &mut Bus, target: &Target) -> Result<bool> {
    if !bus.gave_standard_data(target)
        && let Err(BusError::Port(lost)) =
            bus.read(&Target { retries: 0, ..target.clone() }, first_inputs(), HURRIED).await
    {
        return Err(lost.into());
    }
    Ok(bus.gave_standard_data(target))
}

/// The address that the device has stored. Some answer at a general one too.
pub async fn stored_address(
    bus: &mut Bus,
    target: &Target,
    profile: &Arc<Profile>,
) -> Result<Option<Address>> {
    let Some(point) = profile.comms.address else { return Ok(None) };
    let mut device = Device::new(Arc::clone(profile), Some(target.address), &Overrides::default())?;
    device.target = Target { retries: 1, ..target.clone() };
    match device.refresh_with(bus, &[point], HURRIED).await {
        Err(error) if error.kind() == ErrorKind::Port => Err(error),
        _ => Ok(device.reading(point).value.to_string().parse().ok()),
    }
}

/// Whether `later`, at the same address and baud rate as `earlier`, is that device ignoring parity.
/// Both are asked the same: what tells them apart must hold still while it is asked twice.
pub async fn is_same_device(
    bus: &mut Bus,
    target: &Target,
    question: &Request,
    [earlier, later]: [&Find; 2],
) -> Result<bool> {
    let name = |find: &Find| find.profile.as_ref().map(|profile| profile.name.clone());
    // At a parity that its profile cannot be set to, a device is found but not named.
    if name(later).is_some() && name(earlier) != name(later) {
        return Ok(false);
    }
    let stored_parity =
        later.profile.as_ref().and_then(|profile| Some(profile[profile.comms.parity?].span));
    let question = stored_parity.map_or(question.clone(), |span| target.read_request(span));
    let mut answers = Vec::new();
    for line in [earlier.line, later.line, earlier.line] {
        match bus.ask(&Target { line, retries: 1, ..target.clone() }, &question, HURRIED).await {
            Err(BusError::Port(lost)) => return Err(lost.into()),
            answer => answers.push(answer),
        }
    }
    Ok(answers[0] == answers[1] || answers[0] != answers[2] && answers.iter().all(Result::is_ok))
}

fn could_be(profile: &Profile, find: &Find, gateway: bool) -> bool {
    let line = &profile.line;
    !profile.recognition.is_empty()
        && (gateway || line.can_be(find.line))
        && (line.crc_fallback || line.crc_order == find.order)
}

async fn follows_rules(bus: &mut Bus, device: &mut Device) -> Result<bool> {
    let profile = Arc::clone(&device.profile);
    let point_of = |rule: &Rule| if let Rule::Holds(id, _) = rule { Some(*id) } else { None };
    let points: Vec<PointId> = profile.recognition.iter().filter_map(point_of).collect();
    // One short read rules most profiles out, and spares a stranger the rest.
    for points in [&points[..points.len().min(1)], &points] {
        match device.refresh_with(bus, points, HURRIED).await {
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
            Rule::Refuses(span) => match bus.read(&device.target, *span, HURRIED).await {
                Err(BusError::Port(lost)) => return Err(lost.into()),
                Err(BusError::Refused(..)) => true,
                Err(BusError::NoReply { reply_error, .. }) => reply_error.is_absence(),
                Ok(_) => false,
            },
        };
        if !follows {
            return Ok(false);
        }
    }
    Ok(true)
}
