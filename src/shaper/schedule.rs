//! A port's gate control list (IEEE 802.1Q, 8.6.9), as the stretches in which each queue is open.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use crate::ids::Queue;
use crate::time::{Instant, Nanos, Recurrence};

/// Stand for "always" in a [`Stretch`], and are small enough to subtract from each other.
const FOREVER_AGO: Instant = Instant(-(1 << 61));
pub(super) const NEVER: Instant = Instant(Instant::MAX.0 + (1 << 60));

/// A set of queues, with a bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Queues(pub u8);

impl Queues {
    pub const ALL: Self = Self(0xff);

    pub fn contains(self, queue: Queue) -> bool {
        self.0 >> queue.index() & 1 == 1
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScheduleSpec {
    pub cycles: Recurrence,
    pub extension: Nanos,
    /// The open queues and for how long. Not empty. The cycle cuts a longer list short, and the last
    /// entry of a shorter one holds.
    pub entries: Vec<(Queues, Nanos)>,
    /// The queues that are open before the base time.
    pub initially_open: Queues,
}

/// A time during which a gate stays open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stretch {
    pub open: Instant,
    pub close: Instant,
}

impl Stretch {
    pub const ALWAYS: Self = Self { open: FOREVER_AGO, close: NEVER };
}

/// Consecutive open entries within a cycle.
#[derive(Clone, Copy, Debug)]
struct Run {
    start: Nanos,
    end: Nanos,
    /// The open time in the cycle before this.
    earlier: Nanos,
}

#[derive(Debug)]
pub struct GateSchedule {
    pub spec: ScheduleSpec,
    floor: Nanos,
    /// By queue.
    runs: [Box<[Run]>; Queue::COUNT],
    longest: [Nanos; Queue::COUNT],
    /// The start of a cycle that is not to start, because the one before is being extended.
    held_from: AtomicI64,
}

impl GateSchedule {
    pub fn new(spec: ScheduleSpec) -> Self {
        let floor = spec.cycles.period.floor();
        let runs = Queue::ALL.map(|queue| {
            let (mut runs, mut start) = (Vec::<Run>::new(), Nanos::ZERO);
            for (index, &(open, duration)) in spec.entries.iter().enumerate() {
                let end = if index + 1 == spec.entries.len() { floor } else { floor.min(start + duration) };
                match runs.last_mut() {
                    _ if !open.contains(queue) || start == floor => {}
                    Some(run) if run.end == start => run.end = end,
                    last => {
                        let earlier = last.map_or(Nanos::ZERO, |run| run.earlier + run.end - run.start);
                        runs.push(Run { start, end, earlier });
                    }
                }
                start = end;
            }
            runs.into_boxed_slice()
        });
        let longest = runs.each_ref().map(|runs| match runs[..] {
            [only] if only.end - only.start == floor => NEVER - FOREVER_AGO,
            _ => {
                let head =
                    runs.first().filter(|run| run.start == Nanos::ZERO).map_or(Nanos::ZERO, |run| run.end);
                let tail = head + spec.cycles.period.ceil() - floor;
                runs.iter()
                    .map(|run| run.end - run.start + if run.end == floor { tail } else { Nanos::ZERO })
                    .max()
                    .unwrap_or_default()
            }
        });
        Self { spec, floor, runs, longest, held_from: AtomicI64::new(NEVER.0) }
    }

    /// Applies the cycle extension for a change of schedule, or takes that back with `None`.
    pub fn prepare_for_change(&self, change: Option<Instant>, now: Instant) {
        let held = change.and_then(|change| self.spec.cycles.cycle_to_skip(self.spec.extension, change, now));
        self.held_from.store(held.unwrap_or(NEVER).0, Relaxed);
    }

    fn ends_open(&self, queue: Queue) -> bool {
        self.runs[queue.index()].last().is_some_and(|run| run.end == self.floor)
    }

    /// The longest that a queue's gate is ever open after the base time.
    pub fn longest_open(&self, queue: Queue) -> Nanos {
        self.longest[queue.index()]
    }

    /// How long a queue's gate is open in a cycle of the period rounded down.
    pub fn open_per_cycle(&self, queue: Queue) -> Nanos {
        self.runs[queue.index()].last().map_or(Nanos::ZERO, |run| run.earlier + run.end - run.start)
    }

    /// The stretch that `time` is in, or else the next. One that runs over the end of a cycle is one
    /// stretch, so that no frame is held back there; its `open` may be later than the true one.
    pub(super) fn stretch_from(&self, queue: Queue, time: Instant) -> Option<Stretch> {
        let held_from = Instant(self.held_from.load(Relaxed));
        let stretch =
            self.cyclic_stretch_from(queue, time).filter(|stretch| stretch.open.max(time) < held_from);
        match stretch {
            Some(stretch) if stretch.close >= held_from => Some(Stretch { close: NEVER, ..stretch }),
            None if time >= held_from && self.ends_open(queue) => {
                Some(Stretch { open: held_from - Nanos(1), close: NEVER })
            }
            other => other,
        }
    }

    fn cyclic_stretch_from(&self, queue: Queue, time: Instant) -> Option<Stretch> {
        let (cycles, runs) = (self.spec.cycles, &self.runs[queue.index()]);
        let always = self.longest_open(queue) > Nanos::MAX + Nanos::MAX;
        // When the gate closes, if it is open up to `boundary`, where a cycle starts.
        let carried_past = |boundary: Instant| match runs.first() {
            _ if always => NEVER,
            Some(first) if first.start == Nanos::ZERO => boundary + first.end,
            _ => boundary,
        };
        if time < cycles.first && self.spec.initially_open.contains(queue) {
            return Some(Stretch { open: FOREVER_AGO, close: carried_past(cycles.first) });
        }
        if always {
            return Some(Stretch { open: cycles.first, close: NEVER });
        }
        let mut cycle = cycles.cycle_at(time);
        let offset = (time - cycles.nth(cycle)).min(self.floor - Nanos(1));
        let run = runs.get(runs.partition_point(|run| run.end <= offset)).or_else(|| {
            cycle += 1;
            runs.first()
        })?;
        let start = cycles.nth(cycle);
        let close = if run.end == self.floor { carried_past(cycles.nth(cycle + 1)) } else { start + run.end };
        Some(Stretch { open: start + run.start, close })
    }

    /// A clock that runs only while a queue's gate is open.
    pub(super) fn open_time(&self, queue: Queue, time: Instant) -> Nanos {
        let (cycles, runs) = (self.spec.cycles, &self.runs[queue.index()]);
        let only_if = |open: bool, span: Nanos| if open { span } else { Nanos::ZERO };
        if time < cycles.first {
            return only_if(self.spec.initially_open.contains(queue), time - cycles.first);
        }
        let cyclic = time.min(Instant(self.held_from.load(Relaxed)));
        let cycle = cycles.cycle_at(cyclic);
        let offset = (cyclic - cycles.nth(cycle)).min(self.floor);
        let in_cycle = runs[..runs.partition_point(|run| run.start < offset)].last();
        let in_cycle = in_cycle.map_or(Nanos::ZERO, |run| run.earlier + run.end.min(offset) - run.start);
        // The last entry also has the odd nanoseconds of a rational cycle, and any extension.
        let overtime = time - cycles.first - Nanos(self.floor.0 * cycle as i64) - offset;
        Nanos(self.open_per_cycle(queue).0 * cycle as i64)
            + in_cycle
            + only_if(self.ends_open(queue), overtime)
    }
}
