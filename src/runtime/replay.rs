//! Runs recorded or generated frames through the engine, with their stamps as the clock.

use super::generation::Generation;
use super::shared::port_counters;
use crate::config::Config;
use crate::counter::Writers;
use crate::engine::{Arrival, Decision, Engine, Tables};
use crate::error::Result;
use crate::ids::{PortId, StreamId};
use crate::psfp::{GateUpdate, Position, Ruling};
use crate::telemetry::report::{Report, Sources};
use crate::telemetry::{Latencies, LatencyIntervals, PortCounters, PortEvent};
use crate::time::Instant;

/// GateUpdate runs once in as many frames as there are gates, and at least this many, so that a
/// sparse capture does not pay for rolling every gate at every frame.
const MIN_FRAMES_BETWEEN_UPDATES: u64 = 16;
/// Arrivals enter their histograms this many at a time, so that the cache misses overlap.
const ARRIVALS_AT_ONCE: usize = 64;

#[derive(Debug)]
pub struct Replay {
    generation: Generation,
    counters: [Box<[PortCounters]>; 1],
    update: GateUpdate,
    frames: u64,
    next_update: u64,
    unrecorded: Vec<(StreamId, Position)>,
    /// The last frame's arrival.
    pub now: Instant,
}

impl Replay {
    pub fn new(config: Config) -> Self {
        let generation = Generation::first(config, Writers::One);
        let update = GateUpdate::new(&generation.tables.gates, 0, 1);
        let counters = [port_counters(generation.config.ports.len())];
        Self {
            generation,
            counters,
            update,
            frames: 0,
            next_update: 0,
            unrecorded: Vec::new(),
            now: Instant(0),
        }
    }

    pub fn config(&self) -> &Config {
        &self.generation.config
    }

    pub(super) fn tables(&self) -> &Tables {
        &self.generation.tables
    }

    pub fn warnings(&self) -> Vec<String> {
        self.generation.warnings.clone()
    }

    /// Judges a frame of `length` octets that starts with `data`.
    #[inline]
    pub fn judge(
        &mut self,
        port: PortId,
        arrival: Instant,
        data: &[u8],
        length: u32,
    ) -> (Option<StreamId>, Ruling) {
        self.judge_after(false, port, arrival, data, length)
    }

    #[inline]
    pub(super) fn judge_after(
        &mut self,
        dropped_by_card: bool,
        port: PortId,
        arrival: Instant,
        data: &[u8],
        length: u32,
    ) -> (Option<StreamId>, Ruling) {
        let Generation { tables, latencies, .. } = &self.generation;
        if self.frames == self.next_update {
            self.update.advance(&tables.gates, arrival);
            self.next_update += MIN_FRAMES_BETWEEN_UPDATES.max(tables.filters.len() as u64);
        }
        (self.frames, self.now) = (self.frames + 1, arrival);
        if self.frames.is_multiple_of(Latencies::FRAMES_BETWEEN_LOOKS) {
            latencies.note_overflows();
        }
        let counters = &self.counters[0][port.index()];
        let (frame, mut decisions) = (Arrival { time: arrival, data, length }, [Decision::default()]);
        let stale_lookups = Engine::new(tables, port, &counters.verdicts)
            .with_card_drop(dropped_by_card)
            .police([frame].into_iter(), &mut decisions);
        counters.add(PortEvent::StaleLookup, stale_lookups);
        let [Decision { stream, ruling, .. }] = decisions;
        self.unrecorded.extend(stream.map(|stream| (stream, ruling.position)));
        if self.unrecorded.len() == ARRIVALS_AT_ONCE {
            self.record_arrivals();
        }
        (stream, ruling)
    }

    fn record_arrivals(&mut self) {
        self.generation.latencies.record_positions(self.unrecorded.drain(..), Writers::One);
    }

    pub fn log_interval(&mut self, intervals: &mut LatencyIntervals, end: Instant) -> Result<()> {
        self.record_arrivals();
        intervals.end_interval(self.config(), &self.generation.latencies, end)
    }

    pub fn report(&mut self, all_buckets: bool) -> Report {
        self.record_arrivals();
        let Generation { config, tables, latencies, .. } = &self.generation;
        let report = Sources { config, tables, latencies, counters: &self.counters, now: self.now }
            .report(all_buckets);
        Report { warnings: self.warnings(), ..report }
    }
}
