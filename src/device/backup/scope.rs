//! What a backup holds.

use crate::profile::{Point, PointId, Profile};

pub const NEWEST_FORMAT: i64 = 3;

pub fn is_saved(point: &Point) -> bool {
    point.setting && point.is_knowable()
}

pub fn is_restored(profile: &Profile, id: PointId) -> bool {
    is_saved(&profile[id]) && profile[id].is_writable() && !profile.comms.holds(id)
}

/// The bits of a setting that belong to a field which is no setting, such as a run command.
pub fn kept_bits(profile: &Profile, id: PointId) -> u64 {
    let word = &profile[id];
    if word.codec.storage.bits.is_some() || !word.codec.storage.data_type.is_integer() {
        return 0;
    }
    let witness = word.confirmed_by.map_or(word, |witness| &profile[witness]);
    let is_kept = |field: &PointId| !profile[*field].setting || profile.comms.holds(*field);
    let fields = profile.ids_where(|field| {
        field.codec.storage.bits.is_some() && [word.span, witness.span].contains(&field.span)
    });
    fields
        .into_iter()
        .filter(is_kept)
        .fold(0, |bits, field| bits | profile[field].codec.storage.mask())
}
