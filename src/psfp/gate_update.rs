//! GateUpdate: walks Period-wise GCLs and rolls the Stream-wise GCL forward.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::gcl::{GateTables, PeriodGcl, StreamEntry};
use crate::time::{Instant, Nanos};

/// The shortest time between two walks of one GCL. Gates with periods under twice this are partly
/// served by stale lookups, which cost less than waking a thread more often.
const MIN_TICK: Nanos = Nanos::micros(100);

/// One updater's place in its share of the Period-wise GCLs.
///
/// Its work is a function of absolute time, so it recovers from any stall or clock step in one call.
#[derive(Debug)]
pub struct GateUpdate {
    /// When each GCL is next due, its index, and when it was last walked.
    schedule: BinaryHeap<Reverse<(Instant, usize, Option<Instant>)>>,
    latest: Instant,
}

impl GateUpdate {
    /// Updater number `index` of `count`. It serves every `count`th Period-wise GCL.
    pub fn new(tables: &GateTables, index: usize, count: usize) -> Self {
        let share = (index..tables.period_gcls.len()).step_by(count);
        Self { schedule: share.map(Self::unwalked).collect(), latest: Instant(0) }
    }

    fn unwalked(gcl: usize) -> Reverse<(Instant, usize, Option<Instant>)> {
        Reverse((Instant(i64::MIN), gcl, None))
    }

    /// Applies every row whose update time has come, and returns when to call again.
    pub fn advance(&mut self, tables: &GateTables, now: Instant) -> Option<Instant> {
        if now < self.latest {
            self.schedule = self.schedule.iter().map(|walk| Self::unwalked(walk.0.1)).collect();
        }
        self.latest = now;
        loop {
            let mut next = self.schedule.peek_mut()?;
            let Reverse((due, index, walked)) = *next;
            if due > now {
                return Some(due);
            }
            let gcl = &tables.period_gcls[index];
            walk(tables, gcl, walked, now);
            // An entry stays good for half a period past its update time. Ticks fall on multiples
            // of their length so that harmonic periods share wake-ups.
            let tick = (gcl.period.floor().0 / 2).max(MIN_TICK.0);
            *next = Reverse((Instant((now.0.div_euclid(tick) + 1) * tick), index, Some(now)));
        }
    }
}

/// Applies the rows that came due after `walked`, up to `now`.
fn walk(tables: &GateTables, gcl: &PeriodGcl, walked: Option<Instant>, now: Instant) {
    let Some(walked) = walked.filter(|&walked| now - walked < gcl.period.floor()) else {
        return apply(tables, gcl, 0..gcl.rows.len(), now);
    };
    let (from, to) = (gcl.period.phase(walked), gcl.period.phase(now));
    let first_after = |phase| gcl.rows.partition_point(|row| row.update_phase <= phase);
    if from <= to {
        apply(tables, gcl, first_after(from)..first_after(to), now);
    } else {
        apply(tables, gcl, first_after(from)..gcl.rows.len(), now);
        apply(tables, gcl, 0..first_after(to), now);
    }
}

fn apply(tables: &GateTables, gcl: &PeriodGcl, rows: Range<usize>, now: Instant) {
    let floor = gcl.period.floor();
    for (gate, row) in (gcl.first_gate + rows.start..).zip(&gcl.rows[rows]) {
        let horizon = now - row.window.update_delay();
        let following = tables.stream_gcl.load(gate).opening() + floor;
        // The usual case, one whole period on, needs no division.
        let entry = if gcl.period.is_whole() && (Nanos::ZERO..floor).contains(&(horizon - following)) {
            StreamEntry::new(following, false)
        } else {
            StreamEntry::of_cycle(row.window.openings, row.window.openings.cycle_at(horizon))
        };
        tables.stream_gcl.store(gate, entry);
    }
}
