//! Stream gates with a control list (IEEE 802.1Q, 8.6.5.4), which streams can share.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use portable_atomic::AtomicU128;

use super::gcl::Window;
use super::position::Position;
use super::verdict::Verdict;
use super::{Latch, REORDER_HORIZON, SimpleGate};
use crate::ids::Queue;
use crate::time::{Instant, Nanos, Period, Recurrence};

/// Cycles whose octet counts an entry keeps at once, for workers that are not level.
const BUDGET_CYCLES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GateEntry {
    pub open: bool,
    pub duration: Nanos,
    /// The internal priority value.
    pub queue: Option<Queue>,
    /// SDU octets that may pass each time that the entry runs.
    pub max_octets: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GateSpec {
    /// The base time and the cycle time.
    pub cycles: Recurrence,
    pub extension: Nanos,
    /// Not empty. The cycle cuts a longer list short, and the last entry of a shorter one holds.
    pub entries: Vec<GateEntry>,
    /// The state before the base time.
    pub initially_open: bool,
    pub initial_queue: Option<Queue>,
    pub block_on_invalid_rx: bool,
    pub block_on_octets_exceeded: bool,
}

impl GateSpec {
    /// A gate that stays as it starts.
    pub fn constant(open: bool, queue: Option<Queue>) -> Self {
        Self {
            cycles: Recurrence { first: Instant(0), period: Period::SECOND },
            extension: Nanos::ZERO,
            entries: vec![GateEntry { open, duration: Nanos::SECOND, queue, max_octets: None }],
            initially_open: open,
            initial_queue: queue,
            block_on_invalid_rx: false,
            block_on_octets_exceeded: false,
        }
    }

    pub fn is_constant(&self) -> bool {
        let constant = Self::constant(self.initially_open, self.initial_queue);
        (self.cycles, self.extension, &self.entries)
            == (constant.cycles, constant.extension, &constant.entries)
    }

    /// What the Period-wise GCL holds for this gate: its cycle.
    pub fn window(&self) -> Window {
        Window { openings: self.cycles, width: self.cycles.period.floor() }
    }
}

/// An entry at its place in the cycle.
#[derive(Debug)]
struct Step {
    start: Nanos,
    entry: GateEntry,
    /// Each holds the start of a cycle and, in the low half, the octets that passed in it.
    budget: Option<Box<[AtomicU128; BUDGET_CYCLES]>>,
}

#[derive(Debug)]
pub struct GateList {
    pub spec: GateSpec,
    steps: Box<[Step]>,
    /// The start and end of each stretch of open entries, with the last of the cycle before and the
    /// first of the cycle after. Stretches that meet at the wrap are one.
    runs: Box<[(Nanos, Nanos)]>,
    /// The start of a cycle that is not to start, because the one before is being extended.
    held_from: AtomicI64,
    pub invalid_rx: Latch,
    pub octets_exceeded: Latch,
}

impl GateList {
    pub fn new(spec: GateSpec) -> Self {
        let cycle = spec.cycles.period.ceil();
        let mut steps = Vec::new();
        let mut start = Nanos::ZERO;
        for &entry in &spec.entries {
            if start >= cycle {
                break;
            }
            steps.push(Step { start, entry, budget: entry.max_octets.map(|_| Box::default()) });
            start = start + entry.duration;
        }
        Self {
            runs: open_runs(&steps, cycle),
            steps: steps.into(),
            held_from: AtomicI64::new(i64::MAX),
            invalid_rx: Latch::new(spec.block_on_invalid_rx),
            octets_exceeded: Latch::new(spec.block_on_octets_exceeded),
            spec,
        }
    }

    /// The internal priority of the first open entry.
    pub(super) fn open_queue(&self) -> Option<Queue> {
        self.steps.iter().find(|step| step.entry.open)?.entry.queue
    }

    /// The list as one window, or why it is more than that.
    pub(super) fn simple(&self) -> Result<SimpleGate, &'static str> {
        let (cycles, queue) = (self.spec.cycles, self.open_queue());
        let open = || self.steps.iter().map(|step| step.entry).filter(|entry| entry.open);
        let mut runs =
            self.runs.iter().filter(|(start, _)| (Nanos::ZERO..cycles.period.ceil()).contains(start));
        let (start, end) = runs.next().copied().unwrap_or_default();
        if runs.next().is_some() || open().any(|entry| entry.queue != queue) {
            Err("its gate opens more than once a cycle, or for more than one queue")
        } else if open().any(|entry| entry.max_octets.is_some()) {
            Err("its gate has max-octets")
        } else if self.spec.block_on_invalid_rx {
            Err("block-on-invalid-rx has to see every frame")
        } else if self.spec.extension > Nanos::ZERO {
            Err("its gate has a cycle-time-extension")
        } else {
            let openings = Recurrence { first: cycles.first + start, ..cycles };
            Ok(SimpleGate { window: Window { openings, width: end - start }, from: cycles.first, queue })
        }
    }

    /// Applies the cycle extension for a change of list, or takes that back with `None`.
    pub fn prepare_for_change(&self, change: Option<Instant>, now: Instant) {
        let held = change.and_then(|change| self.spec.cycles.cycle_to_skip(self.spec.extension, change, now));
        self.held_from.store(held.map_or(i64::MAX, |held| held.0), Relaxed);
    }

    /// The `offset` of an arrival into its cycle, allowing for an extended one.
    pub(super) fn extended(&self, arrival: Instant, offset: Nanos) -> Nanos {
        let (cycles, held_from) = (self.spec.cycles, Instant(self.held_from.load(Relaxed)));
        if arrival < held_from { offset } else { arrival - cycles.nth(cycles.cycle_at(held_from - Nanos(1))) }
    }

    /// The verdict and internal priority for an SDU that arrives `offset` into a cycle. Before the
    /// base time the offset is negative.
    pub(super) fn admit(&self, arrival: Instant, offset: Nanos, sdu: u32) -> (Verdict, Option<Queue>) {
        let step = self.steps.partition_point(|step| step.start <= offset).checked_sub(1);
        let step = step.map(|index| &self.steps[index]);
        let initial = (self.spec.initially_open, self.spec.initial_queue);
        let (open, queue) = step.map_or(initial, |step| (step.entry.open, step.entry.queue));
        let verdict = if self.invalid_rx.is_tripped() || self.octets_exceeded.is_tripped() {
            Verdict::Blocked
        } else if !open {
            self.invalid_rx.trip();
            Verdict::GateClosed
        } else if step.is_some_and(|step| !self.charge(step, arrival - offset, sdu)) {
            self.octets_exceeded.trip();
            Verdict::OctetsExceeded
        } else {
            Verdict::Pass
        };
        (verdict, queue)
    }

    /// Takes `sdu` octets from the entry's budget for the cycle that began at `cycle_start`.
    fn charge(&self, step: &Step, cycle_start: Instant, sdu: u32) -> bool {
        let (Some(budget), Some(limit)) = (&step.budget, step.entry.max_octets) else { return true };
        let slot = &budget[self.spec.cycles.cycle_at(cycle_start) as usize % BUDGET_CYCLES];
        let charged = slot.fetch_update(Relaxed, Relaxed, |state| {
            let held = Instant((state >> 64) as i64);
            // Where a later cycle has taken the slot, that cycle pays: the total still holds.
            let current = (Nanos::ZERO..=REORDER_HORIZON).contains(&(held - cycle_start));
            let (cycle, used) = if current { (held, state as u64) } else { (cycle_start, 0) };
            let used = used + u64::from(sdu);
            (used <= limit.into()).then_some((cycle.0 as u128) << 64 | u128::from(used))
        });
        charged.is_ok()
    }

    /// Forgets the octets that have passed, after a clock step.
    pub fn restart(&self) {
        let budgets = self.steps.iter().filter_map(|step| step.budget.as_deref());
        budgets.flatten().for_each(|slot| slot.store(0, Relaxed));
    }

    /// Where `offset` into a cycle lies relative to the nearest stretch of open entries.
    pub(super) fn position(&self, offset: Nanos) -> Position {
        let next = self.runs.partition_point(|&(_, end)| end <= offset);
        let nearest = match (next.checked_sub(1).map(|last| self.runs[last]), self.runs.get(next)) {
            _ if offset < Nanos::ZERO => None,
            (Some(last), Some(&next)) if offset - last.1 < next.0 - offset => Some(last),
            (_, next) => next.copied(),
        };
        nearest.map_or(Position::NONE, |(start, end)| Position { offset: offset - start, width: end - start })
    }
}

fn open_runs(steps: &[Step], cycle: Nanos) -> Box<[(Nanos, Nanos)]> {
    if steps.iter().all(|step| step.entry.open) {
        return Box::new([(Nanos::ZERO, cycle)]);
    }
    let mut runs: Vec<(Nanos, Nanos)> = Vec::new();
    for shift in [Nanos::ZERO - cycle, Nanos::ZERO, cycle] {
        let ends = steps.iter().skip(1).map(|step| step.start).chain([cycle]);
        for (step, end) in steps.iter().zip(ends).filter(|(step, _)| step.entry.open) {
            match runs.last_mut() {
                Some(run) if run.1 == step.start + shift => run.1 = end + shift,
                _ => runs.push((step.start + shift, end + shift)),
            }
        }
    }
    runs.into()
}
