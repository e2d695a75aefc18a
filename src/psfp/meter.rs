//! The two-rate three-colour flow meter (IEEE 802.1Q, 8.6.5.5, after MEF 10.3).
//!
//! Tokens are nanobits, so a rate in bit/s earns a whole number of them every nanosecond and nothing
//! is rounded. A bucket is one atomic, a *mark*: at time `t` it holds `t * rate - mark` tokens, up to
//! its size. Workers share a meter without a lock, and no token is ever spent twice.

use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use portable_atomic::AtomicI128;

use super::{Latch, REORDER_HORIZON};
use crate::time::{Instant, NANOS_PER_SECOND};
use crate::wire::{Frame, padded_octets};

/// A mark from which any bucket is full.
const FULL: i128 = i128::MIN / 4;

/// Bits a second.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct Rate(pub u64);

impl Rate {
    /// 10 Tbit/s.
    pub const MAX: Self = Self(10_000_000_000_000);
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(1_000_000_000, "G"), (1_000_000, "M"), (1_000, "k")];
        let (scale, prefix) = units.into_iter().find(|&(scale, _)| self.0 >= scale).unwrap_or((1, ""));
        write!(f, "{}{prefix}bit", self.0 as f64 / scale as f64)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum YellowAction {
    #[default]
    MarkDei,
    Drop,
}

/// Which octets of a frame a meter charges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MeteredLength {
    /// Destination address to FCS, with padding, as MEF 10.3 counts.
    #[default]
    Frame,
    Sdu,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MeterSpec {
    pub cir: Rate,
    pub cbs: u32,
    pub eir: Rate,
    pub ebs: u32,
    /// Whether tokens that overflow the committed bucket go to the excess bucket.
    pub coupling: bool,
    /// Whether a frame whose DEI is set can be yellow at best.
    pub color_aware: bool,
    pub yellow: YellowAction,
    pub length: MeteredLength,
    pub block_on_red: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Color {
    Green,
    Yellow,
    Red,
}

fn tokens(octets: u32) -> i128 {
    i128::from(octets) * 8 * i128::from(NANOS_PER_SECOND)
}

#[derive(Debug)]
struct Bucket {
    rate: i128,
    size: i128,
    mark: AtomicI128,
}

impl Bucket {
    fn new(rate: Rate, octets: u32) -> Self {
        Self { rate: rate.0.into(), size: tokens(octets), mark: AtomicI128::new(FULL) }
    }

    /// Takes `cost` tokens if they are there. Also returns the tokens that overflowed since the
    /// last call; those of a bucket that was never used do not count.
    fn take(&self, now: Instant, cost: Option<i128>) -> (bool, i128) {
        let earned = i128::from(now.0) * self.rate;
        let mut outcome = (false, 0);
        // The closure always returns `Some`, so the update cannot fail.
        let _ = self.mark.fetch_update(Relaxed, Relaxed, |mark| {
            let capped = mark.max(earned - self.size);
            let paid = cost.filter(|&cost| cost <= earned - capped);
            outcome = (paid.is_some(), if mark <= FULL { 0 } else { capped - mark });
            Some(capped + paid.unwrap_or(0))
        });
        outcome
    }
}

#[derive(Debug)]
pub struct Meter {
    pub spec: MeterSpec,
    committed: Bucket,
    excess: Bucket,
    /// The latest arrival so far. The meter's time never runs back for a stamp that comes late.
    latest: AtomicI64,
    pub all_red: Latch,
}

impl Meter {
    /// Both buckets start full.
    pub fn new(spec: MeterSpec) -> Self {
        Self {
            spec,
            committed: Bucket::new(spec.cir, spec.cbs),
            excess: Bucket::new(spec.eir, spec.ebs),
            latest: AtomicI64::new(0),
            all_red: Latch::new(spec.block_on_red),
        }
    }

    /// Fills both buckets and forgets the time, after a clock step.
    pub fn restart(&self) {
        self.latest.store(0, Relaxed);
        self.committed.mark.store(FULL, Relaxed);
        self.excess.mark.store(FULL, Relaxed);
    }

    pub(super) fn color(&self, arrival: Instant, frame: &Frame) -> Color {
        let mut now = Instant(self.latest.fetch_max(arrival.0, Relaxed)).max(arrival);
        if now - arrival > REORDER_HORIZON {
            self.restart();
            self.latest.store(arrival.0, Relaxed);
            now = arrival;
        }
        let cost = tokens(match self.spec.length {
            MeteredLength::Frame => padded_octets(frame.length),
            MeteredLength::Sdu => frame.sdu(),
        });
        let can_be_green = !(self.spec.color_aware && frame.drop_eligible());
        let (green, overflow) = self.committed.take(now, can_be_green.then_some(cost));
        if self.spec.coupling && overflow > 0 {
            self.excess.mark.fetch_sub(overflow, Relaxed);
        }
        if green {
            Color::Green
        } else if self.excess.take(now, Some(cost)).0 {
            Color::Yellow
        } else {
            Color::Red
        }
    }
}
