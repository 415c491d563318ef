//! How each saved setting lay in the device, so that a changed profile cannot turn it into other bits.

use std::collections::HashSet;

use rust_decimal::Decimal;
use toml::Spanned;

use crate::error::Result;
use crate::profile::{ByteOrder, Form, PointId, Profile, Raw};
use crate::text::{self, Source};

/// Where the point is, and all that decides which bits a value has. Backups hold these words, so
/// they must never change.
fn layout(profile: &Profile, id: PointId) -> String {
    let (point, codec) = (&profile[id], &profile[id].codec);
    let (span, storage) = (point.span, codec.storage);
    let divided =
        (codec.divisor != Decimal::ONE).then(|| format!("/{}", codec.divisor.normalize()));
    let scale = (codec.scale != codec.divisor)
        .then(|| format!("scale {}{}", codec.scale.normalize(), divided.unwrap_or_default()));
    let form = match codec.form {
        Form::Number => None,
        Form::Switch => Some("switch".into()),
        Form::Choice(_) => Some("choice".into()),
        Form::Flags(_) => Some("flags".into()),
        Form::Clock => Some("time".into()),
        Form::LetterNumber => Some("letter and number".into()),
        Form::Text => Some(format!("{} characters", storage.room())),
    };
    // The order of the words means nothing for one word.
    let order = match (storage.order, storage.size) {
        (ByteOrder::Abcd, _) | (ByteOrder::Cdab, ..=2) => None,
        (ByteOrder::Dcba, ..=2) => Some(ByteOrder::Badc),
        (order, _) => Some(order),
    };
    let facts = [
        Some(format!("{} {}", span.table().name(), span.start())),
        Some(storage.data_type.name().into()),
        order.map(|order| order.name().into()),
        storage.bits.map(|(low, high)| format!("bits {low} to {high}")),
        form,
        scale,
        (!codec.offset.is_zero()).then(|| format!("offset {}", codec.offset.normalize())),
        point.exponent.map(|exponent| {
            let what = if exponent.divides { "decimals" } else { "exponent" };
            format!("{what} from {}", profile[exponent.point].span.start())
        }),
        point.confirmed_by.map(|witness| format!("read from [{}]", layout(profile, witness))),
    ];
    text::list(facts.into_iter().flatten())
}

/// `defrost_type: holding 10262, i16, choice; hot_gas = 1`. Of a list only the saved label counts,
/// so the profile may gain others.
pub fn line_for(profile: &Profile, id: PointId, raw: &Raw) -> String {
    let codec = &profile[id].codec;
    let is_label =
        codec.is_off(raw) || matches!(codec.form, Form::Switch | Form::Choice(_) | Form::Flags(_));
    let label = codec.lossless(raw).filter(|_| is_label);
    let code =
        label.map(|label| format!("; {label} = {}", codec.spell_raw(raw))).unwrap_or_default();
    format!("{}: {}{code}", profile[id].name, layout(profile, id))
}

/// What is different now, if anything is.
fn change(profile: &Profile, id: PointId, saved: &str) -> Option<String> {
    let (was, code) = saved.split_once("; ").unwrap_or((saved, ""));
    let (now, codec) = (layout(profile, id), &profile[id].codec);
    if was != now {
        return Some(format!("was {was}; is now {now}"));
    }
    let (label, was) = code.rsplit_once(" = ")?;
    // A label that is gone is an error of its own, if the file still uses it.
    let now = codec.spell_raw(&codec.parse(label).ok()?.raw);
    (was != now).then(|| format!("{label} was code {was}, and is now {now}"))
}

/// Refuses a backup in which one of `settings` had another encoding than it has in `profile`.
pub fn check(
    source: &Source,
    profile: &Profile,
    lines: &[Spanned<String>],
    settings: &HashSet<PointId>,
) -> Result<()> {
    let mut changed = Vec::new();
    for line in lines {
        let (name, saved) = line.get_ref().split_once(": ").ok_or_else(|| {
            source
                .error(line, "an encoding begins with a point's name and a colon")
                .with_help("undo the edit, or delete this line.")
        })?;
        if let Some(id) = profile.point_or_number(name).ok().filter(|id| settings.contains(id)) {
            changed.extend(
                change(profile, id, saved)
                    .map(|how| (line, format!("{} ({how})", profile[id].name))),
            );
        }
    }
    let Some((first, _)) = changed.first() else { return Ok(()) };
    let message = format!(
        "the profile {} has changed since this backup, or is another of the same name: {}",
        profile.handle,
        text::list(changed.iter().map(|(_, how)| how))
    );
    Err(source.error(first, message).with_help(
        "give the profile that it was made with in -d. Or correct these values in the file, and delete their lines in `encodings`.",
    ))
}
