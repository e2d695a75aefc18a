//! Finds the period of a series of arrivals, despite losses, bursts and jitter. Times are in ns.

use std::f64::consts::TAU;

use crate::time::{NANOS_PER_SECOND, Period};

const MIN_CYCLES: usize = 5;
/// Cycles of up to this many frames are looked for one by one. Longer bursts show by their gaps.
const MAX_BURST: usize = 8;
/// This share of a periodic stream's frames lies within at most that share of its period.
const CORE_SHARE: f64 = 0.95;
const MAX_CORE_WIDTH: f64 = 0.4;
/// The most that random arrivals may be taken for periodic.
const MAX_CHANCE: f64 = 1e-4;
/// Two crystals of 100 ppm.
const MAX_DRIFT: f64 = 200e-6;
/// Candidates are tried on at most this many frames from the middle.
const SAMPLE: usize = 20_000;

#[derive(Clone, Copy, Debug)]
pub struct Rhythm {
    pub period: f64,
    /// The standard error of the period, as a share of it.
    pub error: f64,
    /// The cycles that have a frame, and all from the first of those to the last.
    pub cycles_seen: usize,
    pub cycles: usize,
    width: f64,
}

fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let index = ((values.len().checked_sub(1)?) as f64 * share) as usize;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1)
}

/// The start and the length of the shortest stretch of a cycle that holds `share` of the sorted `phases`.
pub fn shortest_arc(phases: &[f64], cycle: f64, share: f64) -> (f64, f64) {
    let more = (phases.len() as f64 * share).ceil() as usize - 1;
    let arc = |first: usize| {
        let last = first + more;
        (
            phases[first],
            phases[last % phases.len()] + if last < phases.len() { 0.0 } else { cycle } - phases[first],
        )
    };
    (0..phases.len()).map(arc).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

fn candidates(times: &[f64]) -> Vec<f64> {
    let gaps = |times: &[f64], frames: usize| {
        times.windows(frames + 1).map(|run| run[frames] - run[0]).collect::<Vec<_>>()
    };
    let mut periods: Vec<_> =
        (1..=MAX_BURST).filter_map(|frames| quantile(gaps(times, frames), 0.5)).collect();
    for long in [0.9, 0.99, 0.999].into_iter().filter_map(|share| quantile(gaps(times, 1), share)) {
        // A long gap may itself span a lost cycle or two.
        let starts: Vec<_> =
            times.windows(2).filter(|pair| pair[1] - pair[0] > long / 4.0).map(|pair| pair[1]).collect();
        periods.extend(quantile(gaps(&starts, 1), 0.5));
    }
    // Where half of the cycles are lost, the median gap is two of them.
    periods.extend(quantile(gaps(times, 1), 0.2));
    periods.retain(|&period| period >= 100.0);
    periods.sort_by(f64::total_cmp);
    periods.dedup_by(|later, earlier| *later < *earlier * 1.005);
    periods
}

/// The mean phase, in cycles, and the mean time.
fn centre(times: &[f64], period: f64) -> (f64, f64) {
    let (sine, cosine) = times
        .iter()
        .map(|time| (TAU * (time / period).fract()).sin_cos())
        .fold((0.0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
    (sine.atan2(cosine) / TAU, times.iter().sum::<f64>() / times.len() as f64)
}

/// Follows the phase outwards from the middle, over spans that double, so that no cycle is miscounted.
fn lock_on(times: &[f64], mut period: f64) -> f64 {
    let (middle, mut reach) = (times[times.len() / 2], 2.0 * period);
    loop {
        let [from, split, to] =
            [middle - reach, middle, middle + reach].map(|time| times.partition_point(|&other| other < time));
        if from < split && split < to {
            let (before, after) = (centre(&times[from..split], period), centre(&times[split..to], period));
            let slip = after.0 - before.0;
            if after.1 - before.1 > period {
                period /= 1.0 - (slip - slip.round()) * period / (after.1 - before.1);
            }
        }
        if from == 0 && to == times.len() {
            return period;
        }
        reach *= 2.0;
    }
}

/// Fits a line to the frames in the core of the cycle, and judges the result.
fn fit(times: &[f64], period: f64) -> Option<Rhythm> {
    let mut phases: Vec<_> = times.iter().map(|time| (time / period).fract()).collect();
    phases.sort_by(f64::total_cmp);
    let (start, width) = shortest_arc(&phases, 1.0, CORE_SHARE);
    let offset = |time: f64| time / period - start - width / 2.0;
    let points: Vec<_> = times
        .iter()
        .filter(|&&time| (offset(time) - offset(time).round()).abs() <= width + 1e-9)
        .map(|&time| (offset(time).round(), time))
        .collect();
    let (cycles_seen, cycles) =
        (points.chunk_by(|a, b| a.0 == b.0).count(), (points.last()?.0 - points[0].0) as usize + 1);
    let chance = cycles_seen as f64 * width.powi(cycles_seen.min(1000) as i32 - 3);
    if width > MAX_CORE_WIDTH
        || cycles_seen < MIN_CYCLES
        || 5 * cycles_seen < 2 * cycles
        || chance > MAX_CHANCE
    {
        return None;
    }
    let count = points.len() as f64;
    let mean =
        points.iter().fold((0.0, 0.0), |sum, point| (sum.0 + point.0 / count, sum.1 + point.1 / count));
    let centred = || points.iter().map(|point| (point.0 - mean.0, point.1 - mean.1));
    let spread: f64 = centred().map(|(cycle, _)| cycle * cycle).sum();
    let period = centred().map(|(cycle, time)| cycle * time).sum::<f64>() / spread;
    let scatter = centred().map(|(cycle, time)| (time - cycle * period).powi(2)).sum::<f64>() / (count - 2.0);
    Some(Rhythm { period, error: (scatter / spread).sqrt() / period, cycles_seen, cycles, width })
}

impl Rhythm {
    /// `times` are in order, and not negative.
    pub fn of(times: &[f64]) -> Option<Self> {
        let sample = &times[times.len().saturating_sub(SAMPLE) / 2..][..times.len().min(SAMPLE)];
        let fits = candidates(sample).into_iter().filter_map(|period| fit(sample, lock_on(sample, period)));
        let best = fits.min_by(|a, b| a.width.total_cmp(&b.width))?;
        if sample.len() == times.len() { Some(best) } else { fit(times, lock_on(times, best.period)) }
    }

    /// This rhythm, with the period of its `later` part if that is far steadier. A line through a step in
    /// phase would pass the step off as drift.
    pub fn settled(self, later: Option<Self>) -> Self {
        let is_steadier = |later: &Self| {
            4.0 * later.width < self.width && (later.period / self.period - 1.0).abs() < MAX_DRIFT
        };
        later.filter(is_steadier).map_or(self, |later| Self {
            period: later.period,
            error: later.error,
            ..self
        })
    }

    /// To a thousandth of a nanosecond.
    pub fn measured(&self) -> Option<Period> {
        Period::from_ratio((self.period * 1e3).round() as u128, 1000)
    }

    /// The period or the rate with the fewest digits that a talker's clock could make look like this one.
    pub fn nominal(&self) -> Option<Period> {
        let second = NANOS_PER_SECOND as u128;
        // `value` to so many digits, as a ratio.
        let rounded = |value: f64, digits: i32| {
            let power = value.log10().floor() as i32 + 1 - digits;
            let mantissa = (value / 10f64.powi(power)).round() as u128;
            (mantissa * 10u128.pow(power.max(0) as u32), 10u128.pow((-power).max(0) as u32))
        };
        (1..=5).find_map(|digits| {
            let (time, rate) = (rounded(self.period, digits), rounded(second as f64 / self.period, digits));
            // Some value of many digits is always near, so that has to be as near as it was measured.
            let tolerance = (4.0 * self.error).min(2e-3) + if digits <= 3 { MAX_DRIFT } else { 1e-7 };
            let periods = [Period::from_ratio(time.0, time.1), Period::from_ratio(second * rate.1, rate.0)];
            periods
                .into_iter()
                .flatten()
                .filter(|&period| self.drift(period).abs() <= tolerance)
                .min_by(|&a, &b| self.drift(a).abs().total_cmp(&self.drift(b).abs()))
        })
    }

    /// The share of the time by which the frames fall behind `period`.
    pub fn drift(&self, period: Period) -> f64 {
        self.period / period.as_f64() - 1.0
    }
}
