//! Each stream's histograms: residence time, and arrival relative to its window.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::histogram::{Buckets, Layout};
use crate::cache::{FETCH_AHEAD_FROM, prefetch};
use crate::config::{Config, Stream};
use crate::counter::Writers;
use crate::engine::Decision;
use crate::ids::{PortId, StreamId};
use crate::psfp::{Position, Zone};
use crate::time::Nanos;

/// The bridge takes the finest layout whose histograms fit in this.
const BUDGET_OCTETS: usize = 80 << 20;
/// Longer residence times count as this.
const MAX_RESIDENCE: Nanos = Nanos::millis(10_000);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Measure {
    /// From the arrival stamp until the frame is put in a TX ring, once for each egress port.
    Residence,
    Arrival(Zone),
}

impl Measure {
    pub const ALL: [Self; 4] =
        [Self::Residence, Self::Arrival(Zone::Early), Self::Arrival(Zone::Inside), Self::Arrival(Zone::Late)];

    pub fn name(self) -> &'static str {
        ["residence", "early", "in-window", "late"][self.index()]
    }

    #[inline(always)]
    fn index(self) -> usize {
        match self {
            Self::Residence => 0,
            Self::Arrival(zone) => 1 + zone as usize,
        }
    }
}

/// The largest value of each [`Measure`] that a stream can have, or `None` if it has none.
type Ranges = [Option<Nanos>; 4];

const UNGATED: Ranges = [Some(MAX_RESIDENCE), None, None, None];

fn ranges(config: &Config, stream: &Stream) -> Ranges {
    let (outside, inside) = match (stream.window(), config.window_of(stream)) {
        (Some(own), _) => (own.lead() + Nanos(2), own.width),
        (None, Some(cycle)) => (cycle.width + Nanos(1), cycle.width + Nanos(1)),
        (None, None) => return UNGATED,
    };
    [MAX_RESIDENCE, outside, inside, outside].map(Some)
}

/// Where each measure's buckets start, and where the last ends.
fn bounds(layout: Layout, ranges: Ranges) -> [u32; 5] {
    let mut bounds = [0; 5];
    for (index, range) in ranges.into_iter().enumerate() {
        bounds[index + 1] = bounds[index] + range.map_or(0, |highest| layout.bucket(highest) as u32 + 1);
    }
    bounds
}

/// One count of one histogram.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Bucket<'a>(&'a AtomicU32);

impl Bucket<'_> {
    #[inline(always)]
    pub fn raise(self, writers: Writers) {
        match writers {
            Writers::One => self.0.store(self.0.load(Relaxed).wrapping_add(1), Relaxed),
            Writers::Many => drop(self.0.fetch_add(1, Relaxed)),
        }
    }
}

/// Raises buckets a batch at a time. Their cache and TLB misses overlap only in a loop that does nothing else.
#[inline(always)]
pub fn raise_all<'a>(buckets: impl Iterator<Item = Bucket<'a>>, writers: Writers) {
    const BATCH: usize = 64;
    static FILLER: AtomicU32 = AtomicU32::new(0);
    let raise = |batch: &[Bucket]| {
        batch.iter().for_each(|bucket| prefetch(bucket.0));
        batch.iter().for_each(|bucket| bucket.raise(writers));
    };
    let (mut batch, mut count) = ([Bucket(&FILLER); BATCH], 0);
    for bucket in buckets {
        if count == BATCH {
            raise(&batch);
            count = 0;
        }
        batch[count] = bucket;
        count += 1;
    }
    raise(&batch[..count]);
}

pub type Identity = Weak<Mutex<HashMap<usize, u64>>>;

/// One stream's histograms. A clone counts in the same ones.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub struct StreamLatency {
    layout: Layout,
    bounds: [u32; 5],
    counts: Arc<[AtomicU32]>,
    /// For readers alone: how often each bucket's top bit has flipped. A reader that looks at least
    /// once in 2^31 frames so gets 64-bit counts, at no cost to the frame path.
    flips: Arc<Mutex<HashMap<usize, u64>>>,
}

impl StreamLatency {
    fn new(layout: Layout, ranges: Ranges) -> Self {
        let bounds = bounds(layout, ranges);
        Self {
            layout,
            bounds,
            counts: (0..bounds[4]).map(|_| AtomicU32::new(0)).collect(),
            flips: Arc::default(),
        }
    }

    #[inline(always)]
    pub fn residence(&self, time: Nanos) -> Bucket<'_> {
        Bucket(&self.counts[self.layout.bucket(time.min(MAX_RESIDENCE))])
    }

    /// A frame that comes long before its gate's first window is near no window, and has no bucket.
    #[inline(always)]
    pub fn arrival(&self, position: Position) -> Option<Bucket<'_>> {
        let (zone, distance) = position.zone()?;
        let measure = Measure::Arrival(zone).index();
        let bucket = self.bounds[measure] as usize + self.layout.bucket(distance);
        (bucket < self.bounds[measure + 1] as usize).then(|| Bucket(&self.counts[bucket]))
    }

    /// The same for clones. While it is held, no other histograms can have the same address.
    pub fn identity(&self) -> Identity {
        Arc::downgrade(&self.flips)
    }

    pub fn read(&self, measure: Measure) -> Buckets {
        const LINE: usize = 16;
        let (start, end) = (self.bounds[measure.index()] as usize, self.bounds[measure.index() + 1] as usize);
        let mut flips = self.flips.lock().unwrap_or_else(PoisonError::into_inner);
        let mut counts = Vec::new();
        // Most buckets are empty, and are passed over a cache line at a time.
        for (first, line) in (start..).step_by(LINE).zip(self.counts[start..end].chunks(LINE)) {
            if flips.is_empty() && line.iter().fold(0, |any, count| any | count.load(Relaxed)) == 0 {
                continue;
            }
            for (index, count) in (first..).zip(line) {
                let low = u64::from(count.load(Relaxed));
                let mut flipped = if flips.is_empty() { 0 } else { flips.get(&index).copied().unwrap_or(0) };
                if low >> 31 != flipped % 2 {
                    flipped += 1;
                    flips.insert(index, flipped);
                }
                if low | flipped != 0 {
                    counts.push((index - start, (flipped / 2) << 32 | low));
                }
            }
        }
        Buckets { layout: self.layout, counts }
    }
}

/// The histograms of a whole bridge.
#[derive(Debug)]
pub struct Latencies {
    pub streams: Box<[StreamLatency]>,
    /// By ingress port: those of the frames that match no stream.
    pub best_effort: Box<[StreamLatency]>,
}

impl Latencies {
    /// How many frames may pass between two calls of [`Latencies::note_overflows`].
    pub const FRAMES_BETWEEN_LOOKS: u64 = 1 << 29;

    /// `kept` gives the histograms that a stream carries over from the `earlier` ones, if any.
    pub fn new(
        config: &Config,
        kept: impl Fn(usize) -> Option<StreamLatency>,
        earlier: Option<&Self>,
    ) -> Self {
        let ranges = || config.streams.iter().map(|stream| ranges(config, stream));
        let fits = |layout: &Layout| {
            ranges().map(|ranges| bounds(*layout, ranges)[4] as usize * size_of::<u32>()).sum::<usize>()
                <= BUDGET_OCTETS
        };
        let [finest, .., coarsest] = Layout::CHOICES;
        let layout = Layout::CHOICES.into_iter().find(fits).unwrap_or(coarsest);
        Self {
            streams: ranges()
                .enumerate()
                .map(|(index, ranges)| kept(index).unwrap_or_else(|| StreamLatency::new(layout, ranges)))
                .collect(),
            best_effort: earlier.map_or_else(
                || config.ports.iter().map(|_| StreamLatency::new(finest, UNGATED)).collect(),
                |earlier| earlier.best_effort.clone(),
            ),
        }
    }

    #[inline(always)]
    pub fn of(&self, stream: Option<StreamId>, ingress: PortId) -> &StreamLatency {
        stream.map_or_else(|| &self.best_effort[ingress.index()], |stream| &self.streams[stream.index()])
    }

    /// Records where each frame of a batch fell against its window.
    #[inline]
    pub fn record_arrivals(&self, decisions: &[Decision], writers: Writers) {
        let of_stream = |decision: &Decision| Some((decision.stream?, decision.ruling.position));
        self.record_positions(decisions.iter().filter_map(of_stream), writers);
    }

    #[inline]
    pub fn record_positions(&self, positions: impl Iterator<Item = (StreamId, Position)>, writers: Writers) {
        raise_all(positions.filter_map(|(stream, at)| self.streams[stream.index()].arrival(at)), writers);
    }

    /// Asks for the cache lines that say where the buckets of these frames' streams are.
    #[inline]
    pub fn prefetch(&self, decisions: &[Decision]) {
        if self.streams.len() >= FETCH_AHEAD_FROM {
            decisions
                .iter()
                .filter_map(|decision| decision.stream)
                .for_each(|stream| prefetch(&self.streams[stream.index()]));
        }
    }

    /// Reads every bucket, so that none overflows unseen.
    pub fn note_overflows(&self) {
        for latency in self.streams.iter().chain(&self.best_effort) {
            Measure::ALL.into_iter().for_each(|measure| drop(latency.read(measure)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_carry_on_past_32_bits() {
        let latency = StreamLatency::new(Layout::CHOICES[0], UNGATED);
        let mut total = 0u64;
        for _ in 0..12 {
            latency.counts[9].fetch_add((1 << 30) - 1, Relaxed);
            latency.residence(Nanos(9)).raise(Writers::One);
            total += 1 << 30;
            assert_eq!(latency.read(Measure::Residence).counts, [(9, total)]);
        }
    }

    #[test]
    fn any_number_of_buckets_is_raised_once_each() {
        for frames in [0, 1, 63, 64, 65, 128, 200] {
            let latency = StreamLatency::new(Layout::CHOICES[0], UNGATED);
            raise_all((0..frames).map(|time| latency.residence(Nanos(time as i64))), Writers::One);
            assert_eq!(
                latency.read(Measure::Residence).counts,
                Vec::from_iter((0..frames).map(|time| (time, 1)))
            );
        }
    }

    #[test]
    fn residence_beyond_the_range_is_counted_at_its_ends() {
        let latency = StreamLatency::new(Layout::CHOICES[1], UNGATED);
        latency.residence(Nanos(-5)).raise(Writers::Many);
        latency.residence(Nanos::MAX).raise(Writers::Many);
        let histogram = latency.read(Measure::Residence).to_histogram();
        assert_eq!((histogram.len(), histogram.min()), (2, 0));
        assert!(histogram.equivalent(histogram.max(), MAX_RESIDENCE.0 as u64));
    }
}
