//! How far from its true time the card can apply an edge.
//!
//! A period's entries are EDGE_CYCLES apart at least, and GateUpdateControl serves one period a
//! cycle, the lowest first. The waits are bounded as in response-time analysis, for any phase of the
//! periods against each other.

use super::Capacity;
use crate::offload::registers::{COUNT_CYCLES, EDGE_CYCLES, TICK_SHIFT};
use crate::time::Nanos;

/// In ns.
pub const TICK: i64 = 1 << TICK_SHIFT;

fn ticks_for(cycles: u32, capacity: &Capacity) -> i64 {
    (i64::from(cycles) * capacity.clock.0 + TICK - 1) / TICK
}

/// The fewest ticks between two entries of a list.
pub fn spacing(capacity: &Capacity) -> i64 {
    ticks_for(EDGE_CYCLES, capacity)
}

/// The ticks that TimeCount may take to work out when a cycle ends.
pub fn count_time(capacity: &Capacity) -> i64 {
    ticks_for(COUNT_CYCLES * (capacity.periods as u32 + 2), capacity)
}

pub fn min_period(capacity: &Capacity) -> Nanos {
    Nanos(3 * count_time(capacity) * TICK)
}

/// The times of a list's entries in a cycle, in ns.
#[derive(Debug)]
pub struct Timetable {
    pub times: Vec<i64>,
    /// The shortest that a cycle is.
    pub cycle: i64,
}

impl Timetable {
    fn time(&self, index: usize) -> i64 {
        self.times[index % self.times.len()] + (index / self.times.len()) as i64 * self.cycle
    }
}

/// What a list can take from those after it.
struct Demand<'a> {
    list: &'a Timetable,
    /// The shortest time from an entry to the nth after it, as far as it has been needed.
    spans: Vec<i64>,
    longest_wait: i64,
}

impl Demand<'_> {
    /// The most entries that can be served within `cycles`.
    fn within(&mut self, cycles: i64, clock: i64) -> i64 {
        // One cycle more, since an entry is noticed on the clock.
        let window = cycles * clock + self.longest_wait;
        while self.spans.last().is_none_or(|&span| span < window) {
            let (list, count) = (self.list, self.spans.len());
            let spans = (0..list.times.len()).map(|first| list.time(first + count) - list.time(first));
            self.spans.push(spans.min().unwrap_or(i64::MAX));
        }
        (self.spans.partition_point(|&span| span < window) as i64)
            .min((cycles - 1) / i64::from(EDGE_CYCLES) + 1)
    }
}

/// For each entry of each list, the longest that it can wait, in ns.
pub fn waits(lists: &[Timetable], capacity: &Capacity) -> Vec<Vec<i64>> {
    let (clock, edge_cycles) = (capacity.clock.0, i64::from(EDGE_CYCLES));
    let mut before: Vec<Demand> = Vec::new();
    let mut all = Vec::new();
    for list in lists {
        // The cycles from when an entry is due until the nth after it is served, with no pause between.
        let mut served: Vec<i64> = Vec::new();
        let mut waits = vec![0; list.times.len()];
        for first in 0..list.times.len() {
            for count in 0.. {
                if count == served.len() {
                    let mut cycles = served.last().map_or(0, |cycles| cycles + edge_cycles);
                    loop {
                        let others: i64 =
                            before.iter_mut().map(|other| other.within(cycles + 1, clock)).sum();
                        let needed = count as i64 * edge_cycles + others;
                        if needed <= cycles {
                            break served.push(cycles);
                        }
                        cycles = needed;
                    }
                }
                let time = list.time(first) + served[count] * clock;
                let wait = &mut waits[(first + count) % list.times.len()];
                *wait = (*wait).max(time - list.time(first + count));
                if time + edge_cycles * clock <= list.time(first + count + 1) {
                    break;
                }
            }
        }
        before.push(Demand {
            list,
            spans: Vec::new(),
            longest_wait: waits.iter().copied().max().unwrap_or(0),
        });
        all.push(waits);
    }
    all
}
