//! The paper's two tables: Period-wise GCLs, which never change, and the Stream-wise GCL.
//!
//! The paper's Stream-wise entry is a bit that hardware flips at each edge. A thread cannot be on
//! time for an edge, so here an entry says *when* the gate opens. Every value that an entry ever
//! holds is a true window of its gate, so no reader can be misled by a late or early writer.

use std::sync::atomic::Ordering::Relaxed;

// From the parent, so that tests/model can put loom's in its place.
use super::AtomicU64;
use crate::cache::prefetch;
use crate::time::{Instant, Nanos, Period, Recurrence};

/// A gate that is open for `width` from each of `openings`.
///
/// A gate with a list of entries has a window as wide as its cycle, and looks up the entry itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub openings: Recurrence,
    /// At most the period.
    pub width: Nanos,
}

impl Window {
    /// Half of the closed time. An arrival at most this far before an opening counts as early for
    /// it, and any other as late for the window before.
    pub fn lead(&self) -> Nanos {
        Nanos((self.openings.period.floor() - self.width).0 / 2)
    }

    /// How long after an opening GateUpdate is due to publish it. The middle of the window is half
    /// a period after the previous entry starts to cover it and half a period before that stops,
    /// which leaves the same room for a late updater as for a late worker.
    pub(super) fn update_delay(&self) -> Nanos {
        Nanos(self.width.0 / 2)
    }
}

/// One gate's row in a Period-wise GCL: the paper's opening and closing entries, as one.
#[derive(Clone, Copy, Debug)]
pub struct PeriodRow {
    /// The paper's updateTime, as a [`Period::phase`].
    pub(super) update_phase: u64,
    pub window: Window,
}

/// The windows of all gates that share a period, in order of their update times.
#[derive(Debug)]
pub struct PeriodGcl {
    pub period: Period,
    pub rows: Box<[PeriodRow]>,
    /// The gateID of the first row. The rest follow, so that a walk writes memory in order.
    pub(super) first_gate: usize,
}

/// A Stream-wise GCL entry: an opening, and whether the next one is the period rounded up rather
/// than down later. That fixes two windows exactly, even for a rational period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct StreamEntry(u64);

impl StreamEntry {
    pub fn new(opening: Instant, rounds_up: bool) -> Self {
        Self((opening.0 as u64) << 1 | u64::from(rounds_up))
    }

    pub fn of_cycle(openings: Recurrence, cycle: u64) -> Self {
        let opening = openings.nth(cycle);
        Self::new(opening, openings.nth(cycle + 1) - opening > openings.period.floor())
    }

    #[inline(always)]
    pub fn opening(self) -> Instant {
        Instant((self.0 >> 1) as i64)
    }

    /// The time to the next opening, given the period rounded down.
    #[inline(always)]
    pub fn cycle_length(self, floor: Nanos) -> Nanos {
        floor + Nanos((self.0 & 1) as i64)
    }
}

/// Each gate's current window, in one atomic word.
///
/// The width and the queue never change, so they are kept with the stream's filter: GateUpdate then
/// dirties one cache line for eight gates. An entry publishes no other memory, so `Relaxed` is enough.
#[derive(Debug)]
pub struct StreamGcl(Box<[AtomicU64]>);

impl StreamGcl {
    #[inline(always)]
    pub(super) fn load(&self, gate: usize) -> StreamEntry {
        StreamEntry(self.0[gate].load(Relaxed))
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, gate: usize) {
        prefetch(&self.0[gate]);
    }

    pub(super) fn store(&self, gate: usize, entry: StreamEntry) {
        self.0[gate].store(entry.0, Relaxed);
    }
}

/// What GateSwitch needs to know of a gate besides its Stream-wise entry.
#[derive(Clone, Copy, Debug)]
pub struct GateHandle {
    pub(super) gate: u32,
    pub(super) gcl: u32,
    pub(super) floor: Nanos,
    pub(super) lead: Nanos,
    pub(super) width: Nanos,
}

#[derive(Debug)]
pub struct GateTables {
    pub period_gcls: Box<[PeriodGcl]>,
    pub(super) stream_gcl: StreamGcl,
}

impl GateTables {
    /// Builds the tables, and returns a handle for each of `windows` in turn.
    pub fn new(windows: &[Window]) -> (Self, Vec<GateHandle>) {
        let row = |window: &Window| {
            let Recurrence { first, period } = window.openings;
            PeriodRow { update_phase: period.phase(first + window.update_delay()), window: *window }
        };
        let period_of = |row: &PeriodRow| row.window.openings.period;
        let mut rows: Vec<_> = windows.iter().map(row).zip(0usize..).collect();
        rows.sort_by_key(|(row, _)| (period_of(row), row.update_phase));

        let mut period_gcls = Vec::new();
        let mut handles = Vec::with_capacity(rows.len());
        for group in rows.chunk_by(|a, b| period_of(&a.0) == period_of(&b.0)) {
            let (period, first_gate) = (period_of(&group[0].0), handles.len());
            for (PeriodRow { window, .. }, origin) in group {
                let handle = GateHandle {
                    gate: handles.len() as u32,
                    gcl: period_gcls.len() as u32,
                    floor: period.floor(),
                    lead: window.lead(),
                    width: window.width,
                };
                handles.push((*origin, handle));
            }
            let rows = group.iter().map(|(row, _)| *row).collect();
            period_gcls.push(PeriodGcl { period, rows, first_gate });
        }
        handles.sort_by_key(|(origin, _)| *origin);

        let first_windows = rows.iter().map(|(row, _)| StreamEntry::of_cycle(row.window.openings, 0));
        let stream_gcl = StreamGcl(first_windows.map(|entry| AtomicU64::new(entry.0)).collect());
        let tables = Self { period_gcls: period_gcls.into(), stream_gcl };
        (tables, handles.into_iter().map(|(_, handle)| handle).collect())
    }

    pub(super) fn window(&self, handle: &GateHandle) -> &Window {
        let gcl = &self.period_gcls[handle.gcl as usize];
        &gcl.rows[handle.gate as usize - gcl.first_gate].window
    }
}
