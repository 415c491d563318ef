//! The fewest reads that cover some points, touching only addresses that the profile allows.

use super::model::Profile;
use super::point::PointId;
use super::snapshot::Snapshot;
use crate::frame::{Request, Span, Table};

/// One read, and the wanted points within it, in address order.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Block {
    pub span: Span,
    pub points: Vec<PointId>,
}

impl Profile {
    pub fn plan(&self, points: &[PointId]) -> Vec<Block> {
        self.plan_within(points, &self.reaches)
    }

    fn plan_within(&self, points: &[PointId], runs: &[Span]) -> Vec<Block> {
        let mut points: Vec<PointId> =
            points.iter().map(|&id| self[id].confirmed_by.unwrap_or(id)).collect();
        points.sort_unstable_by_key(|&id| (self[id].span, id));
        points.dedup();
        let tied = self.ties(&points, runs);
        let (mut blocks, mut start) = (Vec::new(), 0);
        while let Some(&first) = points.get(start) {
            let fitting = points[start + 1..]
                .iter()
                .take_while(|&&id| self.can_merge(self[first].reach(), self[id].reach(), runs));
            let most = start + 1 + fitting.count();
            let end = (start + 1..=most).rev().find(|&end| !tied[end]).unwrap_or(most);
            let span = self[first].reach().reaching(self[points[end - 1]].reach());
            blocks.push(Block { span, points: points[start..end].to_vec() });
            start = end;
        }
        blocks
    }

    /// For each place between the sorted `points`, whether a cut there would part a value from a
    /// scale that one read could bring with it.
    fn ties(&self, points: &[PointId], runs: &[Span]) -> Vec<bool> {
        let mut tied = vec![false; points.len() + 1];
        for (at, &id) in points.iter().enumerate() {
            let Some(scale) = self[id].exponent.map(|exponent| exponent.point) else { continue };
            if let Ok(other) =
                points.binary_search_by_key(&(self[scale].span, scale), |&id| (self[id].span, id))
                && self.can_merge(self[id].span, self[scale].span, runs)
            {
                tied[at.min(other) + 1..=at.max(other)].fill(true);
            }
        }
        tied
    }

    fn can_merge(&self, one: Span, other: Span, runs: &[Span]) -> bool {
        if one.table() != other.table() || matches!(other.table(), Table::Bytes(_)) {
            // Byte-addressed values are read one at a time, each with its exact size.
            return one == other;
        }
        let merged = one.reaching(other);
        merged.count() <= self.protocol.max_read(merged.table()).into() && lies_in(runs, merged)
    }

    /// `block` without the places where `snapshot` shows that its shifting points are not.
    pub fn narrowed(&self, block: &Block, snapshot: &Snapshot) -> Span {
        let place = |&id: &PointId| match &self[id].shift {
            Some(shift) => match snapshot.meets(&shift.when) {
                Some(true) => shift.to,
                Some(false) => self[id].span,
                None => self[id].reach(),
            },
            None => self[id].span,
        };
        block.points.iter().map(place).reduce(Span::reaching).unwrap_or(block.span)
    }

    /// Whether the device is known to let `span` be read.
    pub fn documents(&self, span: Span) -> bool {
        lies_in(&self.reaches, span)
    }

    /// Whether the reply to somebody else's `read` has the registers of `inner` where they belong.
    pub fn finds_in(&self, read: Span, inner: Span) -> bool {
        let up_to_it = inner.reaching(Span::single(read.table(), read.start()));
        read.contains(inner) && (!self.protocol.skips_gaps || self.documents(up_to_it))
    }

    /// Smaller blocks for one that was refused, or `None` if it holds a single value.
    pub fn halve(&self, block: &Block) -> Option<Vec<Block>> {
        if !lies_in(&self.runs, block.span) {
            return Some(self.plan_within(&block.points, &self.runs));
        }
        let (points, tied) = (&block.points, self.ties(&block.points, &self.runs));
        let cuts: Vec<usize> = (1..points.len())
            .filter(|&at| self[points[at - 1]].span != self[points[at]].span)
            .collect();
        // The cut nearest the middle that keeps each value with its scale, if there is one.
        let (_, &cut) = cuts
            .iter()
            .enumerate()
            .min_by_key(|&(index, &at)| (tied[at], index.abs_diff((cuts.len() - 1) / 2)))?;
        Some([self.plan(&points[..cut]), self.plan(&points[cut..])].concat())
    }

    /// A few short documented reads whose replies differ, the first of a single value.
    pub fn sample_reads(&self) -> &[Span] {
        self.samples.get_or_init(|| {
            let mut readable = self.ids_where(|point| point.is_readable());
            // A setting may be missing in some configurations; a main reading hardly is.
            readable.sort_by_key(|&id| self[id].setting);
            readable.truncate(8);
            let mut spans: Vec<Span> = Vec::new();
            for Block { span, .. } in (1..=readable.len())
                .flat_map(|count| self.plan_within(&readable[..count], &self.runs))
            {
                let is_new = spans
                    .iter()
                    .all(|&known| Request::read(known).shape() != Request::read(span).shape());
                spans.extend((is_new && spans.len() < 4).then_some(span));
            }
            spans
        })
    }
}

fn lies_in(runs: &[Span], span: Span) -> bool {
    let run = runs.partition_point(|run| (run.table(), run.last()) < (span.table(), span.start()));
    runs.get(run).is_some_and(|run| run.contains(span))
}

/// Joins spans that have at most `gap` addresses between them.
pub(super) fn runs_of(mut spans: Vec<Span>, gap: u16) -> Vec<Span> {
    spans.sort_unstable();
    spans.dedup_by(|next, run| {
        let joins = run.table() == next.table()
            && next.start().saturating_sub(1).saturating_sub(gap) <= run.last();
        if joins {
            *run = run.reaching(*next);
        }
        joins
    });
    spans
}
