//! What a worker does between its rings, on frames in memory that arrive on the first port.

use std::sync::Arc;

use crate::config::Config;
use crate::counter::Writers;
use crate::engine::{Arrival, Decision, Engine, Tables, VerdictCounters};
use crate::ids::{PortId, StreamId};
use crate::psfp::{GateUpdate, Rate};
use crate::relay::Fdb;
use crate::shaper::{Line, Shaper};
use crate::telemetry::{Latencies, raise_all};
use crate::time::{Instant, Nanos};
use crate::xdp::BATCH;

const INGRESS: PortId = PortId(0);

/// The tables of a bridge with one worker.
#[derive(Debug)]
pub struct InMemory {
    tables: Arc<Tables>,
    verdicts: VerdictCounters,
    decisions: [Decision; BATCH],
    latencies: Latencies,
    fdb: Fdb,
    /// By port. A frame is its stream and its arrival.
    shapers: Vec<Shaper<(Option<StreamId>, Instant)>>,
    /// Gate lookups so far that the Stream-wise GCL did not cover.
    pub stale_lookups: u64,
}

/// GateUpdate, for any thread to run.
#[derive(Debug)]
pub struct Updater(Arc<Tables>, GateUpdate);

impl Updater {
    /// Does what the GateUpdate thread would on waking at `now_ns`.
    pub fn advance(&mut self, now_ns: i64) {
        self.1.advance(&self.0.gates, Instant(now_ns));
    }
}

impl InMemory {
    /// Compiles the tables.
    pub fn new(config: &Config) -> Self {
        Self {
            tables: Arc::new(config.compile(Writers::One)),
            verdicts: VerdictCounters::default(),
            decisions: [Decision::default(); BATCH],
            latencies: Latencies::new(config, |_| None, None),
            fdb: config.fdb(),
            shapers: config.ports.iter().map(|port| Shaper::new(port.queue_depth)).collect(),
            stale_lookups: 0,
        }
    }

    /// One for these tables.
    pub fn updater(&self) -> Updater {
        Updater(self.tables.clone(), GateUpdate::new(&self.tables.gates, 0, 1))
    }

    #[inline(always)]
    fn police_batch(&mut self, batch: &[(i64, &[u8])]) {
        let frames = batch.iter().map(|&(arrival, data)| Arrival::whole(Instant(arrival), data));
        self.stale_lookups += Engine::new(&self.tables, INGRESS, &self.verdicts)
            .police(frames, &mut self.decisions[..batch.len()]);
    }

    /// Identifies, gates and counts frames with their arrival times. Returns the sum of the queues of those that pass.
    #[inline(never)]
    pub fn police(&mut self, frames: &[(i64, &[u8])]) -> usize {
        let mut queues = 0;
        for batch in frames.chunks(BATCH) {
            self.police_batch(batch);
            let rulings = self.decisions[..batch.len()].iter().map(|decision| decision.ruling);
            queues += rulings.map(|ruling| usize::from(ruling.forward) * ruling.queue.index()).sum::<usize>();
        }
        queues
    }

    /// Also relays them, takes them through the queues, and records both histograms. Returns how many leave.
    #[inline(never)]
    pub fn forward(&mut self, frames: &[(i64, &[u8])]) -> usize {
        let mut sent = 0;
        for batch in frames.chunks(BATCH) {
            self.police_batch(batch);
            let (decisions, engine) =
                (&self.decisions[..batch.len()], Engine::new(&self.tables, INGRESS, &self.verdicts));
            let now = decisions[batch.len() - 1].arrival + Nanos::micros(2);
            self.latencies.prefetch(decisions);
            for decision in decisions {
                for port in engine.relay(&self.fdb, decision) {
                    let line = Line {
                        table: &self.tables.ports[port.index()].egress,
                        speed: Rate::MAX,
                        forced: None,
                        lookahead: Nanos::ZERO,
                    };
                    let (frame, size) =
                        ((decision.stream, decision.arrival), [decision.frame.length, decision.frame.sdu()]);
                    let _ =
                        self.shapers[port.index()].enqueue(&line, decision.ruling.queue, frame, size, || now);
                }
            }
            for shaper in &mut self.shapers {
                let leaving = std::iter::from_fn(|| shaper.pop_highest()).inspect(|_| sent += 1);
                raise_all(
                    leaving
                        .map(|(stream, arrival)| self.latencies.of(stream, INGRESS).residence(now - arrival)),
                    Writers::One,
                );
            }
            self.latencies.record_arrivals(decisions, Writers::One);
        }
        sent
    }
}
