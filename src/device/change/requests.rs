//! The request that sets some points. Whatever it rests on is read now, since a machine changes
//! its own registers.

use std::sync::Arc;

use super::plan::Set;
use super::steps::Writer;
use crate::error::{Error, Result};
use crate::frame::{Request, Span};
use crate::profile::{Point, PointId};

/// Copies what `from` and `to` have in common.
fn overlay((to, data): (Span, &mut [u8]), (from, source): (Span, &[u8])) {
    for (cell, bytes) in to.pieces(1).zip(data.chunks_mut(to.table().cell_size())) {
        from.slice(source, cell).into_iter().for_each(|fresh| bytes.copy_from_slice(fresh));
    }
}

impl Writer<'_> {
    /// `sets` are one point, or some of those that are written together.
    pub(super) async fn request_for(&mut self, sets: &[&Set]) -> Result<Request> {
        let profile = Arc::clone(&self.device.profile);
        self.check_again(sets).await?;
        let first = sets.first().ok_or_else(|| Error::invalid("there is nothing to write"))?.point;
        let span = profile[first].together.unwrap_or(profile[first].span);
        let members = match profile[first].together {
            Some(_) => profile.ids_where(|point| point.together == Some(span)),
            None => vec![first],
        };
        let replaces = |set: &&Set, other: &Point| {
            let point = &profile[set.point];
            point.span == other.span && point.codec.storage.bits.is_none() && set.kept_bits == 0
        };
        let kept =
            members.into_iter().filter(|&id| !sets.iter().any(|set| replaces(set, &profile[id])));
        let mut data = self.present_content(span, kept.collect()).await?;
        for set in sets {
            let point = &profile[set.point];
            let (storage, old) =
                (point.codec.storage, span.slice(&data, point.span).unwrap_or_default());
            let word =
                storage.pack(&storage.blend(&set.raw, &storage.unpack(old), set.kept_bits), old);
            overlay((span, &mut data), (point.span, &word));
        }
        if let Some(rehearsal) = &mut self.rehearsal {
            rehearsal.cells.extend(
                span.pieces(1).zip(data.chunks(span.table().cell_size()).map(<[u8]>::to_vec)),
            );
        }
        Ok(profile.protocol.write(span, &data))
    }

    /// The data of `span`, as far as `kept` cover it.
    async fn present_content(&mut self, span: Span, kept: Vec<PointId>) -> Result<Vec<u8>> {
        let (profile, mut data) = (Arc::clone(&self.device.profile), vec![0; span.data_len()]);
        let (readable, mirrored): (Vec<_>, Vec<_>) =
            kept.into_iter().partition(|&id| profile[id].is_readable());
        self.device.refresh(self.bus, &mirrored).await?;
        for block in profile.plan(&readable) {
            overlay(
                (span, &mut data),
                (block.span, &self.device.read_span(self.bus, block.span).await?),
            );
        }
        for id in mirrored {
            let raw =
                self.device.snapshot.content(id).map_err(|reason| {
                    Error::invalid(format!("{} is {reason}", profile[id].title()))
                })?;
            overlay(
                (span, &mut data),
                (profile[id].span, &profile[id].codec.storage.pack(raw, &[])),
            );
        }
        for (cell, bytes) in self.rehearsal.iter().flat_map(|rehearsal| {
            span.pieces(1).filter_map(|cell| rehearsal.cells.get_key_value(&cell))
        }) {
            overlay((span, &mut data), (*cell, bytes));
        }
        Ok(data)
    }

    /// The preconditions must still hold, and the units and scales be those of the plan.
    async fn check_again(&mut self, sets: &[&Set]) -> Result<()> {
        let profile = Arc::clone(&self.device.profile);
        let is_rehearsed = |id: PointId| {
            let first = Span::single(profile[id].span.table(), profile[id].span.start());
            self.rehearsal.as_ref().is_some_and(|rehearsal| rehearsal.cells.contains_key(&first))
        };
        let needs = sets
            .iter()
            .flat_map(|set| profile[set.point].requires.iter().map(|needed| (set.point, needed)));
        let needs: Vec<_> = needs.filter(|(_, needed)| !is_rehearsed(needed.point)).collect();
        let measured: Vec<_> = sets
            .iter()
            .filter(|set| {
                !self.rehearses()
                    && (set.new.unit.is_some() || profile[set.point].exponent.is_some())
            })
            .collect();
        let mut points: Vec<PointId> =
            measured.iter().flat_map(|set| profile[set.point].measure_sources()).collect();
        let rests_on_others = !points.is_empty();
        points.extend(needs.iter().map(|(_, needed)| needed.point));
        self.device.refresh(self.bus, &points).await?;
        needs
            .into_iter()
            .try_for_each(|(id, needed)| self.device.check_precondition(id, needed))?;
        if !rests_on_others {
            return Ok(());
        }
        let mut state = self.device.snapshot.clone();
        sets.iter().for_each(|set| state.set(set.point, set.raw.clone()));
        for set in measured {
            let now = profile.exact_reading(set.point, &state, &self.device.options);
            if (&now.value, &now.unit) != (&set.new.value, &set.new.unit) {
                let (title, meant) = (profile[set.point].title(), set.new.with_unit());
                return Err(Error::invalid(format!(
                    "{title}: its unit or scale has changed, so it would hold {}, not {meant}",
                    now.with_unit()
                ))
                .with_help("the device changed after the checks. Look at it, and try again."));
            }
        }
        Ok(())
    }
}
