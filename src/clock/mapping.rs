//! Straight-line mappings from one clock to another.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI64, AtomicUsize, fence};

use crate::time::Instant;

/// The fraction bits of [`Mapping::skew`].
pub(super) const SKEW_BITS: u32 = 40;

/// `from` on one clock is `to` on the other, which runs `1 + skew / 2^40` times as fast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mapping {
    pub from: i64,
    pub to: i64,
    pub skew: i64,
}

impl Mapping {
    pub const IDENTITY: Self = Self { from: 0, to: 0, skew: 0 };

    /// Clamped to the range of an [`Instant`], so that a NIC's wild stamp overflows nothing.
    #[inline]
    pub fn apply(&self, nanos: i64) -> Instant {
        let elapsed = nanos.saturating_sub(self.from);
        let gained = ((i128::from(elapsed) * i128::from(self.skew)) >> SKEW_BITS) as i64;
        Instant(self.to.saturating_add(elapsed).saturating_add(gained).clamp(0, Instant::MAX.0))
    }

    /// Given two mappings from one clock, the mapping from this one's target to `other`'s.
    pub fn towards(&self, other: &Self) -> Self {
        let skew =
            (i128::from(other.skew - self.skew) << SKEW_BITS) / ((1 << SKEW_BITS) + i128::from(self.skew));
        Self { from: self.to, to: other.apply(self.from).0, skew: skew as i64 }
    }
}

/// A mapping that one thread replaces and many read.
///
/// The writer fills the copy that readers are not using and then switches them over, so a writer
/// that is preempted halfway holds nobody up, as it would under a plain sequence lock.
#[derive(Debug, Default)]
pub(super) struct SharedMapping {
    version: AtomicUsize,
    copies: [[AtomicI64; 3]; 2],
}

impl SharedMapping {
    pub fn store(&self, mapping: Mapping) {
        let next = self.version.load(Relaxed).wrapping_add(1);
        // A reader that sees any of the stores below also sees that the version has left this copy.
        fence(Release);
        for (word, value) in self.copies[next % 2].iter().zip([mapping.from, mapping.to, mapping.skew]) {
            word.store(value, Relaxed);
        }
        self.version.store(next, Release);
    }

    #[inline]
    pub fn load(&self) -> Mapping {
        loop {
            let version = self.version.load(Acquire);
            let [from, to, skew] = self.copies[version % 2].each_ref().map(|word| word.load(Relaxed));
            fence(Acquire);
            if self.version.load(Relaxed) == version {
                return Mapping { from, to, skew };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_never_sees_half_of_an_update() {
        let shared = SharedMapping::default();
        std::thread::scope(|scope| {
            let writer = scope
                .spawn(|| (0..2_000_000).for_each(|n| shared.store(Mapping { from: n, to: n, skew: n })));
            while !writer.is_finished() {
                let mapping = shared.load();
                assert_eq!((mapping.to, mapping.skew), (mapping.from, mapping.from));
            }
        });
        assert_eq!(shared.load().to, 1_999_999);
    }

    #[test]
    fn a_wild_stamp_is_clamped() {
        let mapping = Mapping { from: -5, to: 1 << 61, skew: 1 << 30 };
        assert_eq!((mapping.apply(i64::MAX), mapping.apply(i64::MIN)), (Instant::MAX, Instant(0)));
    }
}
