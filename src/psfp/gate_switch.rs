//! GateSwitch: compares an arrival stamp with the Stream-wise GCL.

use std::hint::select_unpredictable;

use super::gcl::{GateHandle, GateTables};
use super::position::Position;
use crate::time::{Instant, Nanos};

/// A reader of the gate tables, for the length of a batch.
#[derive(Debug)]
pub struct GateSwitch<'a> {
    tables: &'a GateTables,
    /// Lookups that the Stream-wise GCL did not cover.
    pub stale_lookups: u64,
    /// Every gate is held open, or closed, whatever the time.
    pub(super) forced: Option<bool>,
    /// In a replay: offloaded gates were closed. A live bridge never sees such frames.
    pub(super) dropped_by_card: bool,
}

impl<'a> GateSwitch<'a> {
    pub fn new(tables: &'a GateTables, forced: Option<bool>, dropped_by_card: bool) -> Self {
        Self { tables, stale_lookups: 0, forced, dropped_by_card }
    }

    #[inline(always)]
    pub(super) fn is_overruled(&self) -> bool {
        self.forced.is_some() | self.dropped_by_card
    }

    /// The gate is open iff the result [`is_inside`](Position::is_inside).
    #[inline(always)]
    pub fn locate(&mut self, gate: &GateHandle, arrival: Instant) -> Position {
        let entry = self.tables.stream_gcl.load(gate.gate as usize);
        let cycle = entry.cycle_length(gate.floor).0 as u64;
        // Before the covered time this wraps, so one comparison tests both ends.
        let covered = (arrival - entry.opening() + gate.lead).0 as u64;
        let offset = if covered < cycle + gate.floor.0 as u64 {
            let in_cycle = select_unpredictable(covered < cycle, covered, covered.wrapping_sub(cycle));
            Nanos(in_cycle as i64) - gate.lead
        } else {
            self.stale_lookups += 1;
            offset_from_period_gcl(self.tables, gate, arrival)
        };
        Position { offset, width: gate.width }
    }
}

#[cold]
fn offset_from_period_gcl(tables: &GateTables, gate: &GateHandle, arrival: Instant) -> Nanos {
    let openings = tables.window(gate).openings;
    arrival - openings.nth(openings.cycle_at(arrival + gate.lead))
}
