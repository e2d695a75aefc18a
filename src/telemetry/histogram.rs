//! HdrHistogram's bucket layout, for counting in memory that is set aside in advance.
//!
//! The `hdrhistogram` crate's own type needs exclusive access and a 64-bit count for every bucket
//! of one range. Workers count in shared 32-bit buckets of the same layout instead, and readers
//! turn those into the crate's type with no loss.

use hdrhistogram::Histogram;

use crate::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// Significant decimal digits.
    digits: u8,
    /// Each doubling of the value has `2^octave_bits` buckets, as `digits` implies.
    octave_bits: u8,
    /// The narrowest bucket is `2^unit_bits` ns.
    unit_bits: u8,
}

impl Layout {
    /// From finest to coarsest. Buckets are 0.8% wide in the first, and 6% in the rest.
    pub const CHOICES: [Self; 4] = [
        Self { digits: 2, octave_bits: 7, unit_bits: 0 },
        Self { digits: 1, octave_bits: 4, unit_bits: 0 },
        Self { digits: 1, octave_bits: 4, unit_bits: 4 },
        Self { digits: 1, octave_bits: 4, unit_bits: 7 },
    ];

    /// A negative value, which a clock step can cause, counts as zero.
    #[inline(always)]
    pub fn bucket(self, value: Nanos) -> usize {
        let units = value.0.max(0) as u64 >> self.unit_bits;
        let shift = (units | 1 << self.octave_bits).ilog2() - u32::from(self.octave_bits);
        ((u64::from(shift) << self.octave_bits) + (units >> shift)) as usize
    }

    fn lowest_in(self, bucket: usize) -> u64 {
        let shift = (bucket >> self.octave_bits).saturating_sub(1);
        ((bucket - (shift << self.octave_bits)) as u64) << shift << self.unit_bits
    }

    /// An empty histogram of this layout that grows as needed.
    pub fn histogram(self) -> Histogram<u64> {
        let lowest = 1 << self.unit_bits;
        let mut histogram = Histogram::new_with_bounds(lowest, 2 * lowest, self.digits)
            .expect("every layout has valid bounds");
        histogram.auto(true);
        histogram
    }
}

/// The buckets of one histogram that are not empty, in rising order, with their counts.
#[derive(Clone, Debug)]
pub struct Buckets {
    pub layout: Layout,
    pub counts: Vec<(usize, u64)>,
}

impl Buckets {
    pub fn to_histogram(&self) -> Histogram<u64> {
        let mut histogram = self.layout.histogram();
        // The highest first, so that it grows once.
        for &(bucket, count) in self.counts.iter().rev() {
            histogram.record_n(self.layout.lowest_in(bucket), count).expect("the histogram grows as needed");
        }
        histogram
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn every_layout_gives_the_histogram_that_the_crate_would_have_recorded() {
        let mut random = fastrand::Rng::with_seed(7);
        for layout in Layout::CHOICES {
            let (mut direct, mut counts) = (layout.histogram(), BTreeMap::new());
            for _ in 0..50_000 {
                let value = random.u64(..) >> random.u32(12..64);
                direct.record(value).unwrap();
                *counts.entry(layout.bucket(Nanos(value as i64))).or_default() += 1;
                assert_eq!(
                    layout.lowest_in(layout.bucket(Nanos(value as i64))),
                    direct.lowest_equivalent(value)
                );
            }
            let rebuilt = Buckets { layout, counts: counts.into_iter().collect() }.to_histogram();
            assert!(rebuilt.iter_recorded().eq(direct.iter_recorded()));
        }
    }
}
