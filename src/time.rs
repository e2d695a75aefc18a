//! Instants, durations and exact rational periods, in nanoseconds on the configured clock.

use std::fmt;
use std::ops::{Add, Sub};

use num_integer::Integer;

pub const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// A signed length of time.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct Nanos(pub i64);

impl Nanos {
    pub const ZERO: Self = Self(0);
    pub const SECOND: Self = Self(NANOS_PER_SECOND);
    /// The longest configurable duration, 30 days. With [`Instant::MAX`] it keeps sums in range.
    pub const MAX: Self = Self(30 * 86_400 * NANOS_PER_SECOND);

    pub const fn micros(micros: i64) -> Self {
        Self(micros * 1_000)
    }

    pub const fn millis(millis: i64) -> Self {
        Self(millis * 1_000_000)
    }

    /// The same length as a `std` duration, or zero if it is negative.
    pub fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_nanos(self.0.max(0) as u64)
    }
}

impl Add for Nanos {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Nanos {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

/// Exact, in the largest unit that leaves a whole part: `2.3ms`. The configuration reads it back.
impl fmt::Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let nanos = self.0.unsigned_abs();
        let (digits, unit) = match nanos {
            0..1_000 => (0, "ns"),
            1_000..1_000_000 => (3, "us"),
            1_000_000..1_000_000_000 => (6, "ms"),
            _ => (9, "s"),
        };
        let (whole, part) = nanos.div_rem(&10u64.pow(digits as u32));
        let fraction = format!(".{part:0digits$}");
        let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
        write!(f, "{sign}{whole}{fraction}{unit}")
    }
}

/// A reading of the clock: nanoseconds since its epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(pub i64);

impl Instant {
    /// The latest instant that foodog accepts from outside, in the year 2116 on TAI.
    pub const MAX: Self = Self(1 << 62);

    /// `None` before the epoch or after [`Instant::MAX`].
    pub fn checked(nanos: i128) -> Option<Self> {
        (0..=i128::from(Self::MAX.0)).contains(&nanos).then_some(Self(nanos as i64))
    }

    pub fn since_epoch(self) -> std::time::Duration {
        Nanos(self.0).to_std()
    }
}

impl Add<Nanos> for Instant {
    type Output = Self;

    fn add(self, span: Nanos) -> Self {
        Self(self.0 + span.0)
    }
}

impl Sub<Nanos> for Instant {
    type Output = Self;

    fn sub(self, span: Nanos) -> Self {
        Self(self.0 - span.0)
    }
}

impl Sub for Instant {
    type Output = Nanos;

    fn sub(self, earlier: Self) -> Nanos {
        Nanos(self.0 - earlier.0)
    }
}

/// Seconds with nine decimals, as `base-time` is written.
impl fmt::Display for Instant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (seconds, nanos) = self.0.div_mod_floor(&NANOS_PER_SECOND);
        write!(f, "{seconds}.{nanos:09}")
    }
}

/// A period of `numerator / denominator` nanoseconds, in lowest terms.
///
/// IEEE 802.1Q gives cycle times as ratios. Rounding 1/4800 s to a whole nanosecond would move a
/// window by 1.6 us every second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Period {
    numerator: u64,
    denominator: u32,
}

impl Period {
    pub const SECOND: Self = Self { numerator: NANOS_PER_SECOND as u64, denominator: 1 };

    /// `None` unless the ratio lies between 1 ns and [`Nanos::MAX`] and reduces to a numerator of
    /// 63 bits and a denominator of 32.
    pub fn from_ratio(nanos: u128, divisor: u128) -> Option<Self> {
        if divisor == 0 || nanos < divisor || nanos.div_ceil(divisor) > Nanos::MAX.0 as u128 {
            return None;
        }
        let common = nanos.gcd(&divisor);
        Some(Self {
            numerator: i64::try_from(nanos / common).ok()? as u64,
            denominator: u32::try_from(divisor / common).ok()?,
        })
    }

    pub fn from_nanos(nanos: Nanos) -> Option<Self> {
        Self::from_ratio(u128::try_from(nanos.0).ok()?, 1)
    }

    pub fn numerator(self) -> u64 {
        self.numerator
    }

    pub fn denominator(self) -> u32 {
        self.denominator
    }

    pub fn is_whole(self) -> bool {
        self.denominator == 1
    }

    /// In nanoseconds.
    pub fn as_f64(self) -> f64 {
        self.numerator as f64 / f64::from(self.denominator)
    }

    pub fn floor(self) -> Nanos {
        Nanos((self.numerator / u64::from(self.denominator)) as i64)
    }

    pub fn ceil(self) -> Nanos {
        self.times(1)
    }

    /// `count` periods, rounded up to a nanosecond.
    ///
    /// For a whole `t`, `t >= x` iff `t >= ceil(x)`, and likewise `t < x` iff `t < ceil(x)`. So
    /// edges rounded up give the same verdicts as the exact ones.
    pub fn times(self, count: u64) -> Nanos {
        if self.is_whole() {
            return Nanos((count * self.numerator) as i64);
        }
        let scaled = u128::from(count) * u128::from(self.numerator);
        Nanos(scaled.div_ceil(self.denominator.into()) as i64)
    }

    /// How many whole periods fit in `span`. None fit in a negative one.
    pub fn count_in(self, span: Nanos) -> u64 {
        let span = span.0.max(0) as u64;
        if self.is_whole() {
            return span / self.numerator;
        }
        (u128::from(span) * u128::from(self.denominator) / u128::from(self.numerator)) as u64
    }

    /// Where `time` falls in a cycle that starts at the epoch, in units of `1 / denominator` ns.
    pub fn phase(self, time: Instant) -> u64 {
        (i128::from(time.0) * i128::from(self.denominator)).rem_euclid(self.numerator.into()) as u64
    }
}

/// Exact: `1ms`, or a ratio such as `1/4800s`.
impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_whole() {
            return self.floor().fmt(f);
        }
        let per_second = u64::from(self.denominator) * NANOS_PER_SECOND as u64;
        let common = self.numerator.gcd(&per_second);
        match per_second / common {
            divisor if divisor <= u32::MAX.into() => write!(f, "{}/{divisor}s", self.numerator / common),
            // In seconds it could have more digits than a configuration may.
            _ => write!(f, "{}/{}ns", self.numerator, self.denominator),
        }
    }
}

/// The instants `first + k * period`, for whole `k >= 0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recurrence {
    pub first: Instant,
    pub period: Period,
}

impl Recurrence {
    pub fn nth(self, cycle: u64) -> Instant {
        self.first + self.period.times(cycle)
    }

    /// The last cycle to start at or before `time`, or 0 if none has.
    pub fn cycle_at(self, time: Instant) -> u64 {
        self.period.count_in(time - self.first)
    }

    /// The first cycle to start at or after `time`.
    pub fn cycle_from(self, time: Instant) -> u64 {
        let cycle = self.cycle_at(time);
        cycle + u64::from(self.nth(cycle) < time)
    }

    /// The standard's cycle time extension (8.6.9.1.1). If the last cycle to start before a `change`
    /// of list would run for no more than `extension`, it does not start, and the one before runs
    /// on. Returns when it would have started, unless that is already past.
    pub fn cycle_to_skip(self, extension: Nanos, change: Instant, now: Instant) -> Option<Instant> {
        let start = self.nth(self.cycle_at(change));
        (start > self.first && start > now && start < change && change - start <= extension).then_some(start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sampled_values_are_still_in_phase_after_fifty_years() {
        let period = Period::from_ratio(1_000_000_000, 4800).unwrap();
        let samples = Recurrence { first: Instant(7), period };
        let seconds = 50 * 365 * 86_400;
        let then = Instant(seconds * NANOS_PER_SECOND + 7);
        assert_eq!(samples.nth(seconds as u64 * 4800), then);
        assert_eq!(samples.cycle_at(then), seconds as u64 * 4800);
        assert_eq!(samples.cycle_at(then - Nanos(1)), seconds as u64 * 4800 - 1);
        assert_eq!(samples.cycle_from(then + Nanos(1)), seconds as u64 * 4800 + 1);
    }

    #[test]
    fn a_cycle_of_two_to_the_32_nanoseconds_is_not_truncated() {
        let period = Period::from_nanos(Nanos(1 << 32)).unwrap();
        assert_eq!(period.count_in(Nanos((3 << 32) + 1)), 3);
    }

    #[test]
    fn periods_out_of_range_are_refused() {
        assert_eq!(Period::from_ratio(0, 1), None);
        assert_eq!(Period::from_ratio(1, 0), None);
        assert_eq!(Period::from_ratio(1, 2), None);
        assert_eq!(Period::from_nanos(Nanos::MAX + Nanos(1)), None);
        assert_eq!(Period::from_ratio((1 << 40) + 1, 1 << 33), None);
    }

    #[test]
    fn times_print_exactly() {
        assert_eq!(Nanos(2_300_000).to_string(), "2.3ms");
        assert_eq!(Nanos(-1_001).to_string(), "-1.001us");
        assert_eq!(Nanos(0).to_string(), "0ns");
        assert_eq!(Nanos(600_000_000_000).to_string(), "600s");
        assert_eq!(Instant(1_000_250_000).to_string(), "1.000250000");
        assert_eq!(Period::from_ratio(1_000_000_000, 4800).unwrap().to_string(), "1/4800s");
    }
}
