//! A histogram as reports show it.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use super::histogram::Layout;
use crate::time::Nanos;

/// Each figure is exact to the width of a bucket. All are zero if `count` is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Distribution {
    pub count: u64,
    pub min_ns: u64,
    pub mean_ns: u64,
    pub p50_ns: u64,
    pub p90_ns: u64,
    pub p99_ns: u64,
    pub p99_9_ns: u64,
    pub max_ns: u64,
    /// The highest value and the count of each bucket that is not empty, where asked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub buckets: Vec<(u64, u64)>,
}

impl Distribution {
    pub fn new(histogram: &Histogram<u64>, with_buckets: bool) -> Self {
        if histogram.is_empty() {
            return Self::default();
        }
        let buckets =
            histogram.iter_recorded().map(|bucket| (bucket.value_iterated_to(), bucket.count_at_value()));
        Self {
            count: histogram.len(),
            min_ns: histogram.min(),
            mean_ns: histogram.mean().round() as u64,
            p50_ns: histogram.value_at_quantile(0.5),
            p90_ns: histogram.value_at_quantile(0.9),
            p99_ns: histogram.value_at_quantile(0.99),
            p99_9_ns: histogram.value_at_quantile(0.999),
            max_ns: histogram.highest_equivalent(histogram.max()),
            buckets: if with_buckets { buckets.collect() } else { Vec::new() },
        }
    }
}

/// A histogram for one thread away from the frame path, which takes memory as values need it.
#[derive(Clone, Debug)]
pub struct Tally(pub Histogram<u64>);

impl Tally {
    /// One of a set of `peers`. Many get a coarser layout, to bound their memory.
    pub fn among(peers: usize) -> Self {
        Self(Layout::CHOICES[if peers <= 2048 { 0 } else { 2 }].histogram())
    }

    /// A negative value counts as zero.
    pub fn record(&mut self, value: Nanos) {
        self.0.record(value.clamp(Nanos::ZERO, Nanos::MAX).0 as u64).expect("the histogram grows as needed");
    }

    pub fn add(&mut self, other: &Histogram<u64>) {
        for bucket in other.iter_recorded() {
            self.0
                .record_n(bucket.value_iterated_to(), bucket.count_at_value())
                .expect("the histogram grows as needed");
        }
    }
}
