//! Giving overheard data the names that a profile has for it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::device::{Device, HistoryRecord, NamedValue};
use crate::frame::{Address, Message, Span};
use crate::profile::{Action, History, PointId, Snapshot};

#[derive(Debug, Clone, PartialEq)]
pub struct Named {
    pub device: Arc<str>,
    /// What a frame with no data is about: points, or an action.
    pub subjects: Vec<String>,
    pub values: Vec<NamedValue>,
    /// What a refusal means on this device.
    pub refusal: Option<String>,
}

#[derive(Default)]
pub struct Namer {
    devices: HashMap<Address, Device>,
    /// For any other address.
    fallback: Option<Device>,
    /// Kept, because a unit may have been overheard long before its value.
    overheard: HashMap<Address, Snapshot>,
    /// Scales that change, or that the master reads after their values. They hold in their own frame only.
    fleeting: HashSet<(Address, PointId)>,
}

impl Namer {
    pub fn for_devices(devices: impl IntoIterator<Item = Device>) -> Self {
        Self {
            devices: devices.into_iter().map(|device| (device.target.address, device)).collect(),
            ..Self::default()
        }
    }

    pub fn for_every_address(device: Device) -> Self {
        Self { fallback: Some(device), ..Self::default() }
    }

    pub fn name(&mut self, address: Address, message: &Message, pdu: &[u8]) -> Option<Named> {
        let device = self.devices.get(&address).or(self.fallback.as_ref())?;
        let profile = &device.profile;
        let snapshot = self.overheard.entry(address).or_default();
        let mut named = Named {
            device: Arc::clone(&device.name),
            subjects: Vec::new(),
            values: Vec::new(),
            refusal: None,
        };
        if let Message::Refusal(exception) = message {
            named.refusal = Some(profile.protocol.meaning_of(*exception));
        }
        let is_its = |action: &&Action| match message {
            Message::Written(span, None) => action.span == Some(*span),
            Message::Write(span, data) | Message::Written(span, Some(data)) if action.is_echoed => {
                action.request == profile.protocol.write(*span, data)
            }
            _ => action.request.pdu() == pdu,
        };
        named
            .subjects
            .extend(profile.actions.iter().filter(is_its).map(|action| action.name.clone()));
        let (span, data): (Span, Option<&Vec<u8>>) = match message {
            Message::Read(span) => (*span, None),
            Message::Written(span, data) => (*span, data.as_ref()),
            Message::Write(span, data) | Message::Data(Some(span), data) => (*span, Some(data)),
            _ => return Some(named),
        };
        let is_write = matches!(message, Message::Write(..) | Message::Written(..));
        let mut points: Vec<PointId> = profile.ids_where(|point| {
            if is_write { span.contains(point.span) } else { profile.finds_in(span, point.span) }
        });
        // Of a register that is written in another form than it is read, only one form applies.
        let applies = |id: &PointId| {
            if is_write { profile[*id].is_writable() } else { profile[*id].is_readable() }
        };
        let applying: Vec<Span> =
            points.iter().filter(|id| applies(id)).map(|&id| profile[id].span).collect();
        points.retain(|id| {
            applies(id) || !applying.iter().any(|span| span.overlaps(profile[*id].span))
        });
        let history = profile
            .history
            .as_ref()
            .filter(|history| history.slots.iter().any(|&slot| span.contains(slot)));
        if let Some(data) = data {
            let before: Vec<_> = points.iter().map(|&id| snapshot.get(id).cloned()).collect();
            profile.absorb(snapshot, &points, span, data);
            let changed = points
                .iter()
                .zip(before)
                .filter(|(id, before)| before.is_some() && before.as_ref() != snapshot.get(**id));
            self.fleeting.extend(changed.map(|(id, _)| (address, *id)));
            for scale in points.iter().filter_map(|&id| Some(profile[id].exponent?.point)) {
                let key = (address, scale);
                self.fleeting.extend(snapshot.get(scale).is_none().then_some(key));
                if self.fleeting.contains(&key)
                    && !profile[scale].setting
                    && !points.contains(&scale)
                {
                    snapshot.forget(scale);
                }
            }
            let readings = points.iter().map(|&id| profile.reading(id, snapshot, &device.options));
            named.values.extend(
                readings.map(|reading| {
                    (profile[reading.point].name.clone(), reading.value, reading.unit)
                }),
            );
            named
                .values
                .extend(history.map(|history| records_in(history, span, data)).unwrap_or_default());
        } else {
            named.subjects.extend(points.iter().map(|&id| profile[id].name.clone()));
        }
        if let Message::Write(..) = message {
            // The device may yet refuse it.
            points.iter().for_each(|&id| {
                snapshot.set_lacking(id, crate::error::Reason::NotInConfiguration, None)
            });
        }
        for (name, fixed) in
            [("unlock", profile.protocol.unlock), ("commit", profile.protocol.commit)]
        {
            named.subjects.extend(fixed.filter(|(fixed, _)| *fixed == span).map(|_| name.into()));
        }
        named.subjects.extend(history.map(|_| "history".into()));
        named.subjects.extend(
            profile
                .series
                .as_ref()
                .filter(|series| series.span.contains(span))
                .map(|_| "curve".into()),
        );
        Some(named)
    }
}

/// The fields of the records in `data`. Where there are several, each name has its slot's number.
fn records_in(history: &History, span: Span, data: &[u8]) -> Vec<NamedValue> {
    let records = (1usize..)
        .zip(&history.slots)
        .filter_map(|(number, &slot)| Some((number, span.slice(data, slot)?)));
    let several = records.clone().count() > 1;
    let fields = records.flat_map(|(number, data)| {
        HistoryRecord::decode(history, data).fields.into_iter().map(move |(name, value, unit)| {
            (if several { format!("{name}_{number}") } else { name }, value, unit)
        })
    });
    fields.collect()
}
