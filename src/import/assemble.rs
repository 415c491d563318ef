//! From the rows of any list to the points of one device, which fit together.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::draft::{Choices, Draft, Listing};
use super::names::name_all;
use crate::error::{Error, Result};
use crate::profile::{Access, ByteOrder, DataType};
use crate::text::{self, counted};

const MOST_POINTS: usize = 100_000;

pub fn assemble(listing: &mut Listing, choices: &Choices) -> Result<()> {
    if listing.drafts.len() > MOST_POINTS {
        return Err(Error::invalid("the list is over the limit of 100,000 points"));
    }
    keep_one_device(listing, choices)?;
    listing.sift(|_, draft| misfit(draft, choices));
    let clashes = clashes(listing);
    listing.sift(|index, _| clashes.get(&index).cloned());
    name_all(&mut listing.drafts);
    link_exponents(listing);
    for draft in
        listing.drafts.iter_mut().filter(|draft| !choices.writable || !can_be_written(draft))
    {
        (draft.access, draft.limits) = (Access::Read, None);
    }
    settle_order(listing, choices);
    listing
        .drafts
        .iter_mut()
        .filter(|_| choices.is_checked)
        .for_each(|draft| draft.unchecked = None);
    if listing.is_at_unit_zero() {
        listing.note("the device is at unit 0, which only Modbus TCP has and a profile cannot hold. Always give -a 0 with it");
    }
    listing.left_out.sort_by(|one, other| one.place.cmp(&other.place));
    if !listing.drafts.is_empty() {
        return Ok(());
    }
    let reasons = listing
        .left_out
        .iter()
        .take(5)
        .map(|row| format!("{} ({}): {}.", row.place, row.name, row.reason));
    let help = Some(reasons.collect::<Vec<_>>().join(" ")).filter(|help| !help.is_empty());
    Err(Error::invalid(format!("no row could be imported; {} left out", listing.left_out.len()))
        .with_any_help(help))
}

/// A profile is one kind of device: the one that is asked for, or else the one with the most rows.
fn keep_one_device(listing: &mut Listing, choices: &Choices) -> Result<()> {
    // A row that names no unit is for the usual one.
    let owner = |draft: &Draft| (draft.owner.0.clone(), draft.owner.1.map_or(1, |unit| unit.0));
    let mut counts: HashMap<(String, u8), (usize, Reverse<usize>)> = HashMap::new();
    for (index, draft) in listing.drafts.iter().enumerate() {
        counts.entry(owner(draft)).or_insert((0, Reverse(index))).0 += 1;
    }
    if counts.len() < 2 {
        listing.drafts.iter_mut().for_each(|draft| draft.owner.1 = choices.unit.or(draft.owner.1));
        return Ok(());
    }
    let several_hubs = counts.keys().any(|(hub, _)| *hub != listing.drafts[0].owner.0);
    let flags = |(hub, unit): &(String, u8)| {
        if several_hubs {
            format!("--sheet {} -a {unit}", text::shell_word(hub))
        } else {
            format!("-a {unit}")
        }
    };
    let is_asked = |(hub, unit): &(String, u8)| {
        choices.unit.is_none_or(|asked| asked.0 == *unit)
            && choices
                .sheet
                .as_ref()
                .filter(|_| several_hubs)
                .is_none_or(|asked| asked.eq_ignore_ascii_case(hub))
    };
    let Some((kept, _)) =
        counts.iter().filter(|(owner, _)| is_asked(owner)).max_by_key(|(_, count)| **count)
    else {
        let all: std::collections::BTreeSet<String> = counts.keys().map(flags).collect();
        return Err(Error::invalid("the list has no such device")
            .with_help(format!("choose from: {}.", text::list(all))));
    };
    listing.note(format!(
        "the list has {} devices, and this is the one that `{}` picks",
        counts.len(),
        flags(kept)
    ));
    listing.sift(|_, draft| {
        (owner(draft) != *kept)
            .then(|| format!("it is another device's: import that with {}", flags(&owner(draft))))
    });
    Ok(())
}

fn can_be_written(draft: &Draft) -> bool {
    draft.span.count() <= draft.span.table().max_write().into()
        && (draft.access != Access::Write || draft.coding.bits.is_none())
}

fn misfit(draft: &Draft, choices: &Choices) -> Option<String> {
    let coding = &draft.coding;
    if draft.access == Access::Write && !(choices.writable && can_be_written(draft)) {
        Some(format!(
            "it can only be written{}",
            if choices.writable {
                ", and not in this form"
            } else {
                ", and --writable is not given"
            }
        ))
    } else if coding.is_scaled() && (coding.switch.is_some() || coding.data_type == DataType::Text)
    {
        Some("it has a scale, and is no number".into())
    } else if coding.sentinels.iter().any(|(bits, _)| {
        coding.data_type == DataType::Text || bits.checked_shr(coding.width()).unwrap_or(0) != 0
    }) {
        Some("its code for no value does not fit its type".into())
    } else {
        None
    }
}

/// Why each of the rows that claim the same bits is left out, by its index.
fn clashes(listing: &Listing) -> HashMap<usize, String> {
    let (drafts, mut reasons) = (&listing.drafts, HashMap::new());
    let mut order: Vec<usize> = (0..drafts.len()).collect();
    order.sort_by_key(|&index| (drafts[index].span.table(), drafts[index].span.start(), index));
    let mut kept: Vec<usize> = Vec::new();
    for index in order {
        let draft = &drafts[index];
        kept.retain(|&other| drafts[other].span.overlaps(draft.span));
        let Some(&other) = kept.iter().find(|&&other| collide(&drafts[other], draft)) else {
            kept.push(index);
            continue;
        };
        let agree = (drafts[other].span, &drafts[other].coding) == (draft.span, &draft.coding);
        if agree || listing.is_proven {
            reasons.insert(index, format!("{} has its registers already", drafts[other].place));
        } else {
            reasons.insert(
                index,
                format!("it overlaps {}, so one of them is wrong", drafts[other].place),
            );
            reasons
                .entry(other)
                .or_insert(format!("it overlaps {}, so one of them is wrong", draft.place));
        }
    }
    reasons
}

/// Fields of one word may stand beside each other, and beside the word.
fn collide(one: &Draft, other: &Draft) -> bool {
    match (one.coding.bits, other.coding.bits) {
        _ if one.span != other.span => true,
        (Some(own), Some(its)) => own.0 <= its.1 && its.0 <= own.1,
        (None, None) => true,
        _ => [one, other].iter().any(|draft| !draft.coding.data_type.is_integer()),
    }
}

fn link_exponents(listing: &mut Listing) {
    let mut names: HashMap<String, Option<String>> = HashMap::new();
    for draft in listing
        .drafts
        .iter()
        .filter(|draft| !draft.coding.is_scaled() && draft.coding.data_type.is_signed())
    {
        let is_sound =
            draft.access != Access::Write && !names.contains_key(&draft.title.to_lowercase());
        names.insert(draft.title.to_lowercase(), is_sound.then(|| draft.name.clone()));
    }
    let point = |title: &String| names.get(&title.to_lowercase()).cloned().flatten();
    listing.sift(|_, draft| {
        let title = draft.coding.exponent_from.as_ref().filter(|title| point(title).is_none())?;
        Some(format!("its scale `{title}` is no single row with a signed power of ten"))
    });
    listing.drafts.iter_mut().for_each(|draft| {
        draft.coding.exponent_from = draft.coding.exponent_from.as_ref().and_then(point)
    });
}

fn settle_order(listing: &mut Listing, choices: &Choices) {
    let mut open = 0;
    for coding in listing.drafts.iter_mut().map(|draft| &mut draft.coding) {
        if coding.order.is_none() && coding.data_type.size() > Some(2) {
            coding.order = Some(choices.order.unwrap_or(ByteOrder::Abcd));
            open += 1;
        }
    }
    if open > 0 && choices.order.is_none() {
        listing.note(format!(
            "the word order of {} is assumed to be abcd, the high word first. If those read as nonsense, import again with --order cdab --force",
            counted(open, "point", "points")
        ));
    }
}
