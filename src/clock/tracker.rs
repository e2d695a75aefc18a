//! Follows one clock through cross-timestamps: its offset, its rate, and its steps.

use std::collections::VecDeque;
use std::io;

use super::mapping::{Mapping, SKEW_BITS};
use crate::time::{Instant, Nanos};

/// The rate is measured over this many polls. Over a single one, the noise of a register read
/// would pass for a hundred parts per million.
const RATE_WINDOW: usize = 100;
/// A clock that misses the prediction by this, beyond what the readings' uncertainty and a change
/// of rate explain, has stepped. Smaller errors are followed just as fast, but not counted.
const STEP_THRESHOLD: Nanos = Nanos::micros(20);
/// A servo may change the rate by one part in this many between two polls.
const SLEW_DIVISOR: i64 = 500;

/// A clock and CLOCK_MONOTONIC, read at the same moment.
#[derive(Clone, Copy, Debug)]
pub(super) struct CrossStamp {
    pub monotonic: Nanos,
    pub time: Instant,
    pub uncertainty: Nanos,
}

impl CrossStamp {
    pub fn between(before: Nanos, time: Instant, after: Nanos) -> Self {
        let half = (after - before).0 / 2;
        Self { monotonic: before + Nanos(half), time, uncertainty: Nanos(half.abs()) }
    }

    pub fn tighter(self, other: Self) -> Self {
        if other.uncertainty < self.uncertainty { other } else { self }
    }
}

pub(super) trait ReferenceClock: Send {
    fn cross_stamp(&mut self) -> io::Result<CrossStamp>;

    /// Why the clock, which has just given `stamp`, may not be on the network's time.
    fn doubt(&self, stamp: CrossStamp) -> Option<String>;

    /// Whether it was synchronised and is no longer, where the clock can tell.
    fn has_lost_synchronisation(&mut self) -> bool {
        false
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change {
    None,
    Stepped,
    Stopped,
}

#[derive(Debug)]
pub(super) struct Tracker {
    pub latest: CrossStamp,
    /// Earlier readings since the last step, oldest first.
    history: VecDeque<CrossStamp>,
    skew: i64,
}

impl Tracker {
    pub fn new(first: CrossStamp) -> Self {
        Self { latest: first, history: VecDeque::with_capacity(RATE_WINDOW), skew: 0 }
    }

    /// From CLOCK_MONOTONIC to the clock.
    pub fn mapping(&self) -> Mapping {
        Mapping { from: self.latest.monotonic.0, to: self.latest.time.0, skew: self.skew }
    }

    /// A reading that shows the clock stopped leaves the mapping running on as it was.
    pub fn observe(&mut self, stamp: CrossStamp, previous_reading: Instant) -> Change {
        if stamp.time == previous_reading {
            return Change::Stopped;
        }
        let elapsed = stamp.monotonic - self.latest.monotonic;
        let error = stamp.time - self.mapping().apply(stamp.monotonic.0);
        let allowed =
            STEP_THRESHOLD + stamp.uncertainty + self.latest.uncertainty + Nanos(elapsed.0 / SLEW_DIVISOR);
        let previous = std::mem::replace(&mut self.latest, stamp);
        if error.0.abs() > allowed.0 {
            self.history.clear();
            return Change::Stepped;
        }
        if self.history.len() == RATE_WINDOW {
            self.history.pop_front();
        }
        self.history.push_back(previous);
        let oldest = self.history[0];
        let span = stamp.monotonic - oldest.monotonic;
        let gained = i128::from((stamp.time - oldest.time - span).0) << SKEW_BITS;
        let limit = 1 << (SKEW_BITS - 4);
        self.skew = (gained / i128::from(span.0.max(1))).clamp(-limit, limit) as i64;
        Change::None
    }
}
