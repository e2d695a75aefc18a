//! Entry points for foodog's own benchmark. None of this is a stable interface.

use crate::config::Config;
use crate::counter::Writers;
use crate::engine::{Arrival, Decision, Engine, Tables, VerdictCounters};
use crate::ids::PortId;
use crate::psfp::GateUpdate;
use crate::time::Instant;
use crate::xdp::BATCH;

/// The engine on frames in memory, which arrive on the first port.
#[derive(Debug)]
pub struct InMemory {
    tables: Tables,
    verdicts: VerdictCounters,
    update: GateUpdate,
    decisions: [Decision; BATCH],
    /// Gate lookups so far that the Stream-wise GCL did not cover.
    pub stale_lookups: u64,
}

impl InMemory {
    /// Compiles the tables as a bridge with one worker would.
    pub fn new(config: &Config) -> Self {
        let tables = config.compile(Writers::One);
        let update = GateUpdate::new(&tables.gates, 0, 1);
        Self {
            tables,
            verdicts: VerdictCounters::default(),
            update,
            decisions: [Decision::default(); BATCH],
            stale_lookups: 0,
        }
    }

    /// Does what the GateUpdate thread would on waking at `now_ns`.
    pub fn update_gates(&mut self, now_ns: i64) {
        self.update.advance(&self.tables.gates, Instant(now_ns));
    }

    /// Identifies, gates and counts frames with their arrival times, a worker's batch at a time.
    /// Returns the sum of the queues of those that pass.
    #[inline(never)]
    pub fn police(&mut self, frames: &[(i64, &[u8])]) -> usize {
        let mut queues = 0;
        for batch in frames.chunks(BATCH) {
            let decisions = &mut self.decisions[..batch.len()];
            let frames = batch.iter().map(|&(arrival, data)| Arrival::whole(Instant(arrival), data));
            self.stale_lookups +=
                Engine::new(&self.tables, PortId(0), &self.verdicts).police(frames, decisions);
            let rulings = decisions.iter().map(|decision| decision.ruling);
            queues += rulings.map(|ruling| usize::from(ruling.forward) * ruling.queue.index()).sum::<usize>();
        }
        queues
    }
}
