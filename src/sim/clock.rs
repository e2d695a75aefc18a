//! A node's clock, which wanders about true time.

use fastrand::Rng;

use crate::time::{Instant, Nanos};

/// Its error is a triangle wave, as a clock's is that drifts and is steered back.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    amplitude: i64,
    cycle: i64,
    phase: i64,
}

impl Clock {
    /// Any two of these differ by less than `precision`, rounding included. None is off in rate by more than 50 ppm.
    pub fn random(rng: &mut Rng, precision: Nanos) -> Self {
        let amplitude = (precision.0 / 2 - 1).max(0);
        let shortest = (amplitude * 80_000).max(Nanos::millis(10).0);
        let cycle = rng.i64(shortest..4 * shortest);
        Self { amplitude, cycle, phase: rng.i64(0..cycle) }
    }

    pub fn read(self, time: Instant) -> Instant {
        let from_middle = (2 * (time.0 + self.phase).rem_euclid(self.cycle) - self.cycle).abs();
        time + Nanos(
            (2 * i128::from(self.amplitude) * i128::from(from_middle) / i128::from(self.cycle)) as i64
                - self.amplitude,
        )
    }

    /// The true time at which it comes to read `local`.
    pub fn when(self, local: Instant) -> Instant {
        let near = (0..3).fold(local, |time, _| time + (local - self.read(time)));
        (-2..).map(|nudge| near + Nanos(nudge)).find(|&time| self.read(time) >= local).unwrap_or(near)
    }
}
