//! Identification, gate and counters on frames in memory, against the standard's way of doing it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Instant;

use foodog::Config;
use foodog::internals::{InMemory, Updater};

use crate::rounds::{heading, interleave, rounds, row};
use crate::workload::{self, HYPERPERIOD, Stream};

const FRAMES_A_ROUND: usize = 600_000;
const START: i64 = 1_800_000_000_000_000_000;
/// Frames that are timed together.
const RING: usize = 256;
const WINDOW: i64 = 2_000;
/// GateUpdate's tick for 1 ms streams.
const TICK: i64 = 500_000;

/// A `HashMap` for identification, and for each stream a list that covers the hyperperiod.
struct Standard {
    streams: HashMap<([u8; 6], u16), usize>,
    /// The end of each entry, and its queue if it is open.
    lists: Vec<Vec<(u32, Option<u8>)>>,
    /// Frames passed, octets passed, frames dropped.
    counters: Vec<[u64; 3]>,
}

impl Standard {
    fn new(streams: &[Stream]) -> Self {
        let list = |stream: &Stream| {
            let cycles = (-1..HYPERPERIOD / stream.period).map(|cycle| cycle * stream.period);
            let entries = cycles.flat_map(|start| {
                [(start + stream.open, None), (start + stream.close, Some(stream.queue as u8))]
            });
            entries
                .filter(|&(end, _)| end > 0)
                .map(|(end, state)| (end as u32, state))
                .chain([(u32::MAX, None)])
                .collect()
        };
        Self {
            streams: streams
                .iter()
                .enumerate()
                .map(|(index, stream)| ((stream.dst, workload::VLAN), index))
                .collect(),
            lists: streams.iter().map(list).collect(),
            counters: vec![[0; 3]; streams.len()],
        }
    }

    #[inline(never)]
    fn police(&mut self, frames: &[(i64, &[u8])]) -> usize {
        let mut queues = 0;
        for &(arrival, data) in frames {
            let Some(header) = data.first_chunk::<16>().filter(|header| header[12..14] == [0x81, 0x00])
            else {
                continue;
            };
            let key = (
                std::array::from_fn(|index| header[index]),
                u16::from_be_bytes([header[14], header[15]]) & 0xfff,
            );
            let Some(&stream) = self.streams.get(&key) else { continue };
            let (list, phase) = (&self.lists[stream], (arrival as u64 % HYPERPERIOD as u64) as u32);
            if let Some(queue) = list[list.partition_point(|&(end, _)| end <= phase)].1 {
                self.counters[stream][0] += 1;
                self.counters[stream][1] += data.len() as u64;
                queues += usize::from(queue);
            } else {
                self.counters[stream][2] += 1;
            }
        }
        queues
    }
}

/// Every stream's frame for every period of up to one hyperperiod, in order. One in twenty misses its window.
fn traffic<'a>(streams: &[Stream], frames: &'a [[u8; 60]]) -> Vec<(i64, &'a [u8])> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut traffic = Vec::new();
    for (stream, frame) in streams.iter().zip(frames) {
        for start in (0..HYPERPERIOD).step_by(stream.period as usize) {
            let miss = if random.u8(..20) == 0 { WINDOW } else { 0 };
            traffic.push((
                START + (start + stream.open + miss + random.i64(0..WINDOW)) % HYPERPERIOD,
                &frame[..],
            ));
        }
    }
    traffic.sort_by_key(|&(arrival, _)| arrival);
    traffic.truncate(FRAMES_A_ROUND);
    traffic
}

/// A workload, and foodog's tables for it.
struct Bench {
    streams: Vec<Stream>,
    ticks: Vec<Vec<(i64, &'static [u8])>>,
    foodog: InMemory,
    updater: Updater,
}

impl Bench {
    fn new(count: usize) -> Self {
        let streams = workload::streams(count, WINDOW);
        let traffic = traffic(&streams, streams.iter().map(Stream::frame).collect::<Vec<_>>().leak());
        let ticks = traffic.chunk_by(|a, b| a.0 / TICK == b.0 / TICK).map(<[_]>::to_vec).collect();
        let foodog =
            InMemory::new(&Config::parse(&workload::config(&streams), "workload").expect("it is valid"));
        Self { streams, ticks, updater: foodog.updater(), foodog }
    }
}

/// The nanoseconds a frame that `work` takes, and the sum of its answers. `before` gets each tick's time, and is not timed.
fn round(
    ticks: &[Vec<(i64, &[u8])>],
    mut before: impl FnMut(i64),
    mut work: impl FnMut(&[(i64, &[u8])]) -> usize,
) -> [f64; 2] {
    let (mut nanos, mut frames, mut answer) = (0, 0, 0);
    for tick in ticks.iter().cycle() {
        before(tick[0].0);
        // As a ring's frames would be, these are in the cache already.
        for batch in tick.chunks(RING) {
            std::hint::black_box(
                batch.iter().map(|frame| usize::from(frame.1[0]) + usize::from(frame.1[17])).sum::<usize>(),
            );
            let start = Instant::now();
            answer += work(batch);
            nanos += start.elapsed().as_nanos();
        }
        frames += tick.len();
        if frames >= FRAMES_A_ROUND {
            break;
        }
    }
    [nanos as f64 / frames as f64, answer as f64]
}

pub fn engine() {
    heading(
        "Engine in memory",
        &["Streams", "foodog, ns a frame", "HashMap and lists, ns a frame", "Times as fast"],
    );
    for (count, target) in [(500, 4.0), (16_384, 12.0)] {
        let Bench { streams, ticks, mut foodog, mut updater } = Bench::new(count);
        let mut standard = Standard::new(&streams);
        let [[ours, our_answer], [theirs, their_answer]] =
            interleave(rounds(15), |contender| match contender {
                0 => round(&ticks, |now| updater.advance(now), |frames| foodog.police(frames)),
                _ => round(&ticks, |_| {}, |frames| standard.police(frames)),
            });
        assert_eq!(our_answer.0, their_answer.0, "the two disagree on verdicts or queues");
        assert!(
            std::hint::black_box(&standard.counters).iter().any(|counts| counts[2] > 0),
            "nothing was dropped"
        );
        row(&[&count.to_string(), &ours.show(1), &theirs.show(1), &theirs.over(&ours).at_least(target)]);
    }
}

/// GateUpdate runs on another core, and writes the entries while the engine reads them.
pub fn scaling() {
    let mut benches = [500, 16_384].map(Bench::new);
    let [[few, _], [many, _]] = interleave(rounds(61), |contender| {
        let (Bench { ticks, foodog, updater, .. }, clock) = (&mut benches[contender], AtomicI64::new(START));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::iter::repeat_with(|| clock.load(Relaxed))
                    .take_while(|&now| now > 0)
                    .for_each(|now| updater.advance(now))
            });
            let figures = round(ticks, |now| clock.store(now, Relaxed), |frames| foodog.police(frames));
            clock.store(0, Relaxed);
            figures
        })
    });
    heading(
        "Engine with GateUpdate running",
        &["500 streams, ns a frame", "16,384 streams, ns a frame", "Ratio"],
    );
    row(&[&few.show(1), &many.show(1), &many.over(&few).at_most(1.5)]);
}

pub fn pipeline() {
    let mut benches = [500, 16_384].map(Bench::new);
    let results: [_; 2] = interleave(rounds(41), |contender| {
        let Bench { ticks, foodog, updater, .. } = &mut benches[contender];
        let [nanos, sent] = round(ticks, |now| updater.advance(now), |frames| foodog.forward(frames));
        assert!(sent > 0.9 * FRAMES_A_ROUND as f64, "too few frames were forwarded");
        [1e3 / nanos]
    });
    heading("Whole pipeline in memory", &["Streams", "Mframes/s", "Of 25 GbE's 37.2"]);
    for (bench, [rate]) in benches.iter().zip(results) {
        row(&[
            &bench.streams.len().to_string(),
            &rate.at_least(14.88),
            &format!("{:.0}%", 100.0 * rate.quantile(0.5) / 37.2),
        ]);
    }
}
