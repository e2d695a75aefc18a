//! Identification, gate and counters on frames in memory, against the standard's way of doing it.

use std::collections::HashMap;
use std::time::Instant;

use foodog::Config;
use foodog::internals::InMemory;

use crate::rounds::{heading, interleave, rounds, row};
use crate::workload::{self, HYPERPERIOD, Stream};

const FRAMES_A_ROUND: usize = 600_000;
const START: i64 = 1_800_000_000_000_000_000;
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

pub fn engine() {
    heading(
        "Engine in memory",
        &["Streams", "foodog, ns a frame", "HashMap and lists, ns a frame", "Times as fast"],
    );
    for (count, target) in [(500, 4.0), (16_384, 4.0)] {
        let streams = workload::streams(count, WINDOW);
        let frames: Vec<_> = streams.iter().map(Stream::frame).collect();
        let traffic = traffic(&streams, &frames);
        let ticks: Vec<_> = traffic.chunk_by(|a, b| a.0 / TICK == b.0 / TICK).collect();
        let mut foodog =
            InMemory::new(&Config::parse(&workload::config(&streams), "workload").expect("it is valid"));
        let mut standard = Standard::new(&streams);
        let (passes, mut answers) = (FRAMES_A_ROUND.div_ceil(traffic.len()), [0; 2]);

        let [[ours], [theirs]] = interleave(rounds(15), |contender| {
            let mut nanos = 0;
            for frames in std::iter::repeat_n(&ticks, passes).flatten() {
                if contender == 0 {
                    // Outside the timing, as it is outside the worker's thread.
                    foodog.update_gates(frames[0].0);
                }
                let start = Instant::now();
                answers[contender] +=
                    if contender == 0 { foodog.police(frames) } else { standard.police(frames) };
                nanos += start.elapsed().as_nanos();
            }
            [nanos as f64 / (passes * traffic.len()) as f64]
        });
        assert_eq!(answers[0], answers[1], "the two disagree on verdicts or queues");
        assert!(
            std::hint::black_box(&standard.counters).iter().any(|counts| counts[2] > 0),
            "nothing was dropped"
        );
        row(&[&count.to_string(), &ours.show(1), &theirs.show(1), &theirs.over(&ours).at_least(target)]);
    }
}
