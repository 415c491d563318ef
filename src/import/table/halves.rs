//! Values of 32 bits that a list gives as two rows.

use std::collections::HashMap;

use super::columns::words_of;
use super::words::squeezed;
use crate::frame::Span;
use crate::import::draft::{Coding, Draft, Listing};
use crate::profile::{ByteOrder, DataType};

const HALF: &str = "it is half of a value: describe the two as one of 32 bits";

#[derive(Debug, PartialEq, Eq, Hash)]
struct Half {
    /// The name without its word for a half.
    stem: Vec<String>,
    is_high: bool,
}

/// With whether the name says outright that it is a word of a larger number.
fn half_of(name: &str) -> Option<(Half, bool)> {
    let mut words = words_of(&name.replace("高位", " h").replace("低位", " l"));
    // As in `Pac1H`.
    if let Some(last) = words.last_mut().filter(|last| {
        last.strip_suffix(['h', 'l'])
            .is_some_and(|stem| stem.ends_with(|c: char| c.is_ascii_digit()))
            && last.starts_with(char::is_alphabetic)
    }) {
        let letter = last.split_off(last.len() - 1);
        words.push(letter);
    }
    let count = words.len();
    let mut is_outright = false;
    while let Some(word) = words.pop_if(|word| {
        ["16", "bit", "bits", "16bit", "16bits", "word", "part"].contains(&&word[..])
    }) {
        is_outright |= word == "word" || word.starts_with("16");
    }
    let is_marked = words.len() < count || name.ends_with(')');
    let last = words.pop()?;
    is_outright |= last.ends_with("sw") || last.ends_with("word");
    let has = |any: &[&str]| words.iter().any(|word| any.contains(&&word[..]));
    // "Alarm high" and "Alarm low" are two values.
    let is_limit =
        has(&["alarm", "limit", "lim", "threshold", "set", "setpoint", "warning", "trip"]);
    let is_wide = is_marked || has(&["energy", "total", "counter", "hours", "power"]);
    let is_high = match last.trim_end_matches("word") {
        _ if is_limit && !is_outright => return None,
        "h" | "hi" | "msb" | "msw" => true,
        "l" | "lo" | "lsb" | "lsw" => false,
        "high" | "upper" if is_wide || is_outright => true,
        "low" | "lower" if is_wide || is_outright => false,
        _ => return None,
    };
    Some((Half { stem: words, is_high }, is_outright))
}

/// Flags and codes are as good in two words as in one.
fn is_amount(draft: &Draft) -> bool {
    draft.coding.registers() == 1 && (draft.coding.is_scaled() || !draft.unit.is_empty())
}

/// `None` unless both rows say the same of it, or one says nothing.
fn joined(high: &Draft, low: &Draft, stem: &[String]) -> Option<Draft> {
    let said = |draft: &Draft| (draft.coding.scale, draft.coding.offset, draft.unit.clone());
    let lead = if is_amount(high) { high } else { low };
    let is_word = |draft: &Draft| {
        matches!(draft.coding.data_type, DataType::U16 | DataType::I16)
            && draft.coding.bits.is_none()
            && draft.coding.exponent_from.is_none()
            && (!is_amount(draft) || said(draft) == said(lead))
    };
    let is_signed = high.coding.data_type.is_signed();
    let is_clear =
        is_word(high) && is_word(low) && (is_signed || !low.coding.data_type.is_signed());
    let high_first = high.span.start() < low.span.start();
    let coding = Coding {
        data_type: if is_signed { DataType::I32 } else { DataType::U32 },
        order: Some(if high_first { ByteOrder::Abcd } else { ByteOrder::Cdab }),
        sentinels: Vec::new(),
        ..lead.coding.clone()
    };
    let span = Span::new(high.span.table(), high.span.start().min(low.span.start()), 2)?;
    // The name as it was spelt, up to its word for a half.
    let mut ends = lead.title.char_indices().map(|(at, c)| at + c.len_utf8());
    let end = ends.find(|&end| squeezed(&lead.title[..end]) == stem.concat())?;
    let (title, remark) = (lead.title[..end].to_owned(), format!("{}, {}", high.title, low.title));
    let access = if high.access == low.access { high.access } else { crate::profile::Access::Read };
    is_clear.then(|| Draft {
        title,
        remark,
        span,
        coding,
        access,
        limits: None,
        meanings: Vec::new(),
        ..lead.clone()
    })
}

/// Joins those that are named as words of one number. Any other half would show a wrong amount.
pub fn join_or_leave_out(listing: &mut Listing) {
    let drafts = &listing.drafts;
    let halves: Vec<_> = drafts
        .iter()
        .enumerate()
        .filter(|(_, draft)| draft.span.count() == 1 && draft.span.table().holds_registers())
        .filter_map(|(index, draft)| Some((index, half_of(&draft.title)?)))
        .collect();
    let place = |index: usize, shift: i32| {
        (drafts[index].span.table(), i32::from(drafts[index].span.start()) + shift)
    };
    let by_place: HashMap<_, _> = halves.iter().map(|entry| (place(entry.0, 0), entry)).collect();
    let (mut wholes, mut broken) = (HashMap::new(), std::collections::HashSet::new());
    for (index, (half, is_outright)) in &halves {
        let mut beside = [-1, 1].iter().filter_map(|&shift| by_place.get(&place(*index, shift)));
        let other = beside
            .find(|(_, (other, _))| other.stem == half.stem && other.is_high != half.is_high)
            .map(|entry| entry.0);
        if !is_amount(&drafts[*index]) && other.is_none_or(|other| !is_amount(&drafts[other])) {
            continue;
        }
        let pair = other.map(|other| if half.is_high { (*index, other) } else { (other, *index) });
        match pair
            .filter(|_| *is_outright)
            .and_then(|(high, low)| joined(&drafts[high], &drafts[low], &half.stem))
        {
            Some(whole) => _ = wholes.insert(*index, half.is_high.then_some(whole)),
            None if *is_outright || other.is_some() => _ = broken.insert(*index),
            None => {}
        }
    }
    for (index, draft) in std::mem::take(&mut listing.drafts).into_iter().enumerate() {
        let (place, title) = (draft.place.clone(), draft.title.clone());
        let kept = wholes.remove(&index).unwrap_or(Some(draft));
        listing.add(
            place,
            &title,
            if broken.contains(&index) { Err(HALF.into()) } else { Ok(Vec::from_iter(kept)) },
        );
    }
}
