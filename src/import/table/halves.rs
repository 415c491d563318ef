//! Values of 32 bits that a list gives as two rows.

use super::columns::Role;
use super::half_names;
use super::ranges::UNLIMITED;
use super::reader::Reader;
use super::section::Entry;
use crate::frame::Span;
use crate::import::draft::{Coding, Draft, Reason};
use crate::profile::{Access, ByteOrder, DataType};

const HALF: &str = "it is half of a value: describe the two as one of 32 bits";
const MAY_BE_HALF: &str = "its name may mean half of a 32-bit value";
const JOINED: &str = "two rows are joined, since their names call them the high and the low half";

/// What has become of a row.
pub struct Fate<'a> {
    pub entry: &'a Entry<'a>,
    /// `None` once it is part of another row's.
    pub draft: Option<Reason<Draft>>,
    pub notes: Vec<&'static str>,
}

impl Fate<'_> {
    fn kept(&self) -> Option<&Draft> {
        self.draft.as_ref()?.as_ref().ok()
    }

    fn may_be_half(&self) -> bool {
        self.kept()
            .is_none_or(|draft| draft.span.count() == 1 && draft.span.table().holds_registers())
    }

    fn leave_out(&mut self) {
        if self.kept().is_some() {
            self.draft = Some(Err(HALF.into()));
        }
    }
}

/// Flags and codes are as good in two words as in one.
fn is_amount(draft: &Draft) -> bool {
    draft.coding.is_scaled() || !draft.unit.is_empty()
}

impl Reader<'_> {
    /// `None` where the two rows do not show how their words make a number.
    fn type_of_pair(&self, [high, low]: [&Fate; 2]) -> Option<DataType> {
        let [is_signed, low_is_signed] =
            [high.kept()?, low.kept()?].map(|draft| draft.coding.data_type.is_signed());
        // A low word that never fills its register counts in tens.
        let is_short = self.range(low.entry.row).is_some_and(|range| range.ends_in_nines());
        let is_binary = !is_short && (is_signed || !low_is_signed);
        is_binary.then_some(if is_signed { DataType::I32 } else { DataType::U32 })
    }

    /// `None` unless both rows say the same of it, or one says nothing.
    fn joined(&self, pair: [&Fate; 2], title: &str) -> Option<Draft> {
        let (high, low) = (pair[0].kept()?, pair[1].kept()?);
        let said = |draft: &Draft| (draft.coding.scale, draft.coding.offset, draft.unit.clone());
        let lead = if is_amount(high) { high } else { low };
        let is_word = |draft: &Draft| {
            matches!(draft.coding.data_type, DataType::U16 | DataType::I16)
                && draft.coding.bits.is_none()
                && draft.coding.exponent_from.is_none()
                && (!is_amount(draft) || said(draft) == said(lead))
        };
        let high_first = high.span.start() < low.span.start();
        let coding = Coding {
            data_type: self.type_of_pair(pair)?,
            order: Some(if high_first { ByteOrder::Abcd } else { ByteOrder::Cdab }),
            sentinels: Vec::new(),
            ..lead.coding.clone()
        };
        let span = Span::new(high.span.table(), high.span.start().min(low.span.start()), 2)?;
        // A range that one register could hold may be that register's own.
        let is_of_whole = |[_, most]: &[_; 2]| !low.coding.can_reach(*most, *most);
        let mut limits = [high, low].into_iter().filter_map(|draft| draft.limits);
        let limits =
            limits.next().filter(|one| is_of_whole(one) && limits.all(|other| other == *one));
        (is_word(high) && is_word(low) && !title.is_empty()).then(|| Draft {
            title: title.to_owned(),
            remark: format!("{}, {}", high.title, low.title),
            span,
            coding,
            access: if high.access == low.access { high.access } else { Access::Read },
            limits,
            meanings: Vec::new(),
            unchecked: Some(JOINED.into()),
            ..lead.clone()
        })
    }

    fn settle_pair(&self, [high, low]: [&mut Fate; 2], title: &str) {
        if [&high, &low].iter().all(|fate| fate.kept().is_some_and(|draft| !is_amount(draft))) {
            return;
        }
        let Some(whole) = self.joined([high, low], title) else {
            return [high, low].into_iter().for_each(Fate::leave_out);
        };
        let is_unlimited =
            [&high, &low].iter().any(|fate| self.loses_range(fate.entry.row, &whole));
        high.notes.extend(is_unlimited.then_some(UNLIMITED));
        (high.draft, low.draft) = (Some(Ok(whole)), None);
    }

    /// Joins those that are named as words of one number. Any other half is left out or marked.
    pub(super) fn join_or_leave_out(&self, fates: &mut [Fate]) {
        let placed = |fate: &Fate| {
            let row = fate.entry.row;
            let table = self.stated_table(fate.entry).ok().flatten();
            let place = (self.cell(row, Role::Slave).map(str::to_owned), table);
            Some((
                (place, self.addresses.written(row).ok()?.number),
                half_names::in_name(self.section.name(row))?,
            ))
        };
        let candidates = fates.iter_mut().filter(|fate| fate.may_be_half());
        let mut halves: Vec<_> =
            candidates.filter_map(|fate| Some((placed(fate)?, fate))).collect();
        for (_, fate) in &mut halves {
            if let Some(Ok(draft)) = &mut fate.draft
                && draft.coding.bits.is_none()
                && draft.coding.switch.is_none()
            {
                draft.unchecked.get_or_insert(MAY_BE_HALF.into());
            }
        }
        halves.sort_by(|((one, _), _), ((other, _), _)| one.cmp(other));
        let mut halves = halves.into_iter().peekable();
        while let Some((((place, number), half), fate)) = halves.next() {
            let next = halves.next_if(|(((its_place, its_number), other), _)| {
                *its_place == place && its_number - number == 1 && half.completes(other)
            });
            match next {
                Some((_, low)) if half.is_high => self.settle_pair([fate, low], &half.title),
                Some(((_, other), high)) => self.settle_pair([high, fate], &other.title),
                None if half.is_outright && fate.kept().is_some_and(is_amount) => fate.leave_out(),
                None => {}
            }
        }
    }
}
