//! No two things may claim the same bits, but for a word that is shown beside its fields.
//! Reads and writes are checked apart, since a register may be written in another form than it is read.

use toml::Spanned;

use super::loader::Loader;
use super::points::Origin;
use crate::error::Result;
use crate::frame::Span;
use crate::profile::Profile;

#[derive(Clone, Copy)]
struct Claim<'a> {
    span: Span,
    /// The bits that it takes, of a value that it may share with other fields. The one above
    /// them stands for the value as a whole.
    mask: u128,
    name: &'a str,
    at: &'a Spanned<i64>,
}

impl Loader<'_> {
    pub(super) fn check_overlaps(&self, profile: &Profile, origins: &[Origin]) -> Result<()> {
        let whole = |span, name, at| Claim { span, mask: u128::MAX, name, at };
        let (mut reads, mut writes) = (Vec::new(), Vec::new());
        for (point, (written, _)) in profile.points.iter().zip(origins) {
            let storage = point.codec.storage;
            let mask = match storage.bits {
                Some((low, high)) => (u64::MAX >> (63 - high) >> low << low).into(),
                None if storage.data_type.is_integer() => 1 << u64::BITS,
                None => u128::MAX,
            };
            let claim = Claim { span: point.span, mask, name: &point.name, at: &written.address };
            reads.extend(point.is_readable().then_some(claim));
            writes.extend(point.is_writable().then_some(claim));
        }
        if let (Some(history), Some(written)) = (&profile.history, &self.file.history) {
            reads.extend(
                history.slots.iter().map(|&slot| whole(slot, "the history", &written.address)),
            );
        }
        if let (Some(series), Some(written)) = (&profile.series, &self.file.series) {
            reads.push(whole(series.span, "the series", &written.address));
        }
        self.check_claims(reads)?;
        self.check_claims(writes)
    }

    fn check_claims(&self, mut claims: Vec<Claim>) -> Result<()> {
        claims.sort_by_key(|claim| (claim.span, claim.at.span().start));

        let mut taken = 0;
        for pair in claims.windows(2) {
            let [earlier, later] = pair else { continue };
            taken |= earlier.mask;
            if !earlier.span.overlaps(later.span) {
                taken = 0;
            } else if earlier.span != later.span || taken & later.mask != 0 {
                let line = self.source.line_of(earlier.at.span().start);
                let message = format!(
                    "{} overlaps {} (line {line}) at {}",
                    later.name, earlier.name, later.span
                );
                let help = "delete one of them, or correct its address or type: a 32-bit value takes two registers. Points may share a register only as separate `bits` of it, or if one is read-only and the other write-only.";
                return Err(self.source.error(later.at, message).with_help(help));
            }
        }
        Ok(())
    }
}
