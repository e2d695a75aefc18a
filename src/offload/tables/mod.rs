//! Turns a port's compiled tables into the words that a card holds.

mod choice;
mod lists;
mod slots;
mod timing;

use std::collections::HashMap;

pub use choice::Reason;
pub use slots::Key;

use super::registers::*;
use crate::config::Config;
use crate::engine::Tables;
use crate::ids::{PortId, StreamId};
use crate::time::{Instant, Nanos};
use choice::Choice;
use lists::Lists;

/// The most by which a verdict is meant to be off, in ns from an edge.
pub const NOMINAL_BOUND: Nanos = Nanos(64);

/// What a port of a card holds, and how fast it works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capacity {
    pub streams: usize,
    pub periods: usize,
    pub gate_bits: u32,
    pub entry_bits: u32,
    pub clock: Nanos,
}

impl Capacity {
    pub fn gates(&self) -> usize {
        1 << self.gate_bits
    }

    fn entries(&self) -> usize {
        2 * self.gates()
    }
}

/// Consecutive words in one of a port's regions.
#[derive(Clone, Debug)]
pub struct Block {
    pub region: u32,
    pub word: u32,
    pub words: Vec<u32>,
}

/// One bank of one port, for one start time.
#[derive(Clone, Debug)]
pub struct PortImage {
    pub blocks: Vec<Block>,
    /// By gate.
    pub streams: Vec<StreamId>,
    /// The streams that stay in software, in their order.
    pub left: Vec<(StreamId, Reason)>,
    pub periods: usize,
    /// Before this, some of its gates are not yet as it has them.
    pub valid_from: Instant,
    /// The card gives software's verdict for every frame that is further than this from an edge.
    pub bound: Nanos,
    /// Entries that the card walks in a nanosecond.
    pub entry_rate: f64,
}

impl PortImage {
    /// `tables` are compiled from `config`. The image is for tables that begin at `start`.
    pub fn new(config: &Config, tables: &Tables, port: PortId, capacity: &Capacity, start: Instant) -> Self {
        let (mut refused, mut limit) = (HashMap::new(), capacity.streams);
        loop {
            let Choice { taken, left } = Choice::new(config, tables, port, capacity, start, limit, &refused);
            let lists = Lists::new(&taken, capacity, start);
            if let Some(excess @ 1..) = lists.entries.len().checked_sub(capacity.entries()) {
                limit = taken.len().saturating_sub(excess.div_ceil(8));
                continue;
            }
            let (pilots, slots) = match slots::arrange(&taken, &lists.gates, capacity) {
                Ok(table) => table,
                Err(stream) => {
                    refused.insert(stream, Reason::NoSlot);
                    continue;
                }
            };
            let gate = |&(rank, open): &(usize, bool)| {
                GATE_OPEN.put(open)
                    | GATE_QUEUE.put(taken[rank].gate.queue.unwrap_or_default().index() as u32)
            };
            let queues = tables.ports[port.index()].priority_map.iter().rev();
            let priority_map = queues.fold(0, |map, queue| map << 3 | queue.index() as u32);
            let used = ((1u64 << lists.periods.len()) - 1) as u32;
            let whole = |region, words| Block { region, word: 0, words };
            let mut blocks = vec![
                Block { region: REGION_CONTROL, word: PORT_PRIORITY_MAP, words: vec![priority_map] },
                Block { region: REGION_CONTROL, word: PORT_PERIODS_USED, words: vec![used] },
                whole(REGION_PERIOD_GCL, lists.entries),
                whole(REGION_STREAM_GCL, lists.gates.iter().map(gate).collect()),
                whole(REGION_PILOTS, pilots),
                whole(REGION_SLOTS, slots),
                whole(REGION_COUNTS, vec![0; 2 * taken.len()]),
            ];
            let periods = (0..).step_by(8).zip(&lists.periods);
            blocks.extend(periods.map(|(word, words)| Block {
                region: REGION_PERIODS,
                word,
                words: words.to_vec(),
            }));
            return Self {
                blocks,
                streams: lists.gates.iter().map(|&(rank, _)| taken[rank].stream).collect(),
                left,
                periods: lists.periods.len(),
                valid_from: taken.iter().map(|taken| taken.gate.from).max().unwrap_or_default(),
                bound: lists.bound,
                entry_rate: lists.entry_rate,
            };
        }
    }

    /// When a stream that waits for its base time can first go on the card.
    pub fn next_change(&self) -> Option<Instant> {
        let waits = |(_, reason): &(StreamId, Reason)| match *reason {
            Reason::NotStarted(time) => Some(time),
            _ => None,
        };
        self.left.iter().filter_map(waits).min()
    }
}
