//! The ingress pipeline, from a frame's octets and arrival time to its verdict and egress ports.
//!
//! The live bridge and capture replay both run this, on the same [`Tables`].

#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::hint::cold_path;
use std::sync::Arc;

use crate::cache::{FETCH_AHEAD_FROM, prefetch};
use crate::counter::{Counters, Writers};
use crate::ids::{PortId, PortSet, Queue, StreamId};
use crate::psfp::{Filter, GateList, GateSwitch, GateTables, Identifier, Lookup, Meter, Ruling, Verdict};
use crate::relay::{Fdb, Relay};
use crate::shaper::EgressTable;
use crate::time::Instant;
use crate::wire::Frame;

/// How one port treats what it receives and sends.
#[derive(Debug)]
pub struct PortTable {
    pub identifier: Identifier,
    /// The queue for each priority.
    pub priority_map: [Queue; 8],
    pub drop_unmatched: bool,
    pub ptp_to_host: bool,
    pub egress: Arc<EgressTable>,
}

/// A compiled configuration, with the state of its streams, gates and meters.
#[derive(Debug)]
pub struct Tables {
    pub ports: Box<[PortTable]>,
    /// By stream.
    pub filters: Box<[Filter]>,
    pub gates: GateTables,
    pub gate_lists: Box<[Arc<GateList>]>,
    pub meters: Box<[Arc<Meter>]>,
    pub relay: Relay,
    /// How many threads judge frames against these tables.
    pub writers: Writers,
}

impl Tables {
    /// Asks for one stream's share of the cache lines that judging takes, and another for each `turn`.
    /// Large tables would only push out what else the caches hold, and other workers would lose their lines.
    #[inline]
    pub fn keep_warm(&self, turn: u32) {
        if (1..FETCH_AHEAD_FROM).contains(&self.filters.len()) && self.writers == Writers::One {
            self.filters[turn as usize % self.filters.len()].prefetch(&self.gates);
            self.ports
                .iter()
                .filter_map(|port| port.identifier.as_single_lookup())
                .for_each(|table| table.keep_warm(turn));
        }
    }

    /// Starts meters and octet budgets afresh, since their past is on a timescale that is gone.
    pub fn follow_clock_step(&self) {
        self.gate_lists.iter().for_each(|list| list.restart());
        self.meters.iter().for_each(|meter| meter.restart());
    }

    /// Tells the gate lists and schedules that `next` does not keep when it takes over, so that
    /// they can extend their last cycles. `None` takes that back.
    pub fn prepare_for(&self, next: Option<(&Self, Instant)>, now: Instant) {
        let kept: HashSet<_> = next.iter().flat_map(|(next, _)| &next.gate_lists).map(Arc::as_ptr).collect();
        for list in &self.gate_lists {
            list.prepare_for_change(
                next.filter(|_| !kept.contains(&Arc::as_ptr(list))).map(|(_, at)| at),
                now,
            );
        }
        for (index, port) in self.ports.iter().enumerate() {
            let change = next.filter(|(next, _)| !Arc::ptr_eq(&next.ports[index].egress, &port.egress));
            port.egress
                .schedule
                .iter()
                .for_each(|schedule| schedule.prepare_for_change(change.map(|(_, at)| at), now));
        }
    }
}

/// One thread's count of the verdicts on one port. A frame that is only observed counts as passed.
pub type VerdictCounters = Counters<Verdict, { Verdict::ALL.len() }>;

/// A frame as it comes in.
#[derive(Clone, Copy, Debug)]
pub struct Arrival<'a> {
    pub time: Instant,
    /// The start of the frame, or all of it.
    pub data: &'a [u8],
    pub length: u32,
}

impl<'a> Arrival<'a> {
    #[inline(always)]
    pub fn whole(time: Instant, data: &'a [u8]) -> Self {
        Self { time, data, length: data.len().try_into().unwrap_or(u32::MAX) }
    }
}

/// The engine's answer on one frame.
#[derive(Clone, Copy, Debug)]
pub struct Decision {
    pub arrival: Instant,
    /// All zero if the frame is malformed.
    pub frame: Frame,
    pub stream: Option<StreamId>,
    pub ruling: Ruling,
    lookup: Lookup,
}

impl Default for Decision {
    fn default() -> Self {
        let ruling = Ruling::plain(Verdict::Malformed, Queue::default());
        Self { arrival: Instant(0), frame: Frame::default(), stream: None, ruling, lookup: Lookup::default() }
    }
}

/// Judges frames that arrived on one port.
#[derive(Debug)]
pub struct Engine<'a> {
    tables: &'a Tables,
    ingress: PortId,
    port: &'a PortTable,
    verdicts: &'a VerdictCounters,
    forced: Option<bool>,
    dropped_by_card: bool,
}

impl<'a> Engine<'a> {
    /// No other thread may raise `verdicts`.
    #[inline]
    pub fn new(tables: &'a Tables, ingress: PortId, verdicts: &'a VerdictCounters) -> Self {
        Self {
            tables,
            ingress,
            port: &tables.ports[ingress.index()],
            verdicts,
            forced: None,
            dropped_by_card: false,
        }
    }

    /// Holds every gate open, or closed, whatever the time: for when the clock is lost.
    #[inline]
    pub fn with_gates_forced(self, forced: Option<bool>) -> Self {
        Self { forced, ..self }
    }

    /// Takes the gates of offloaded streams for closed, where they are otherwise taken for open.
    #[inline]
    pub fn with_card_drop(self, dropped_by_card: bool) -> Self {
        Self { dropped_by_card, ..self }
    }

    /// Identifies, polices and counts a frame for each of `decisions`. Returns how many gate
    /// lookups the Stream-wise GCL did not cover.
    ///
    /// Each stage runs over the whole batch before the next. In large tables it also asks for the
    /// cache lines that the next will need, so that a batch waits for all of its misses at once.
    #[inline]
    pub fn police<'f>(&self, frames: impl Iterator<Item = Arrival<'f>>, decisions: &mut [Decision]) -> u64 {
        if self.tables.filters.len() < FETCH_AHEAD_FROM {
            self.identify::<false>(frames, decisions);
        } else {
            self.identify::<true>(frames, decisions);
            for stream in decisions.iter().filter_map(|decision| decision.stream) {
                self.tables.filters[stream.index()].prefetch(&self.tables.gates);
            }
        }
        self.judge(decisions)
    }

    #[inline(always)]
    fn identify<'f, const FETCH_AHEAD: bool>(
        &self,
        frames: impl Iterator<Item = Arrival<'f>>,
        decisions: &mut [Decision],
    ) {
        let found = |stream: Option<StreamId>| {
            stream.inspect(|stream| {
                if FETCH_AHEAD {
                    prefetch(&self.tables.filters[stream.index()])
                }
            })
        };
        if let Some(single) = self.port.identifier.as_single_lookup() {
            self.parse(frames, decisions, |decision, _| {
                decision.lookup = single.start(&decision.frame);
                if FETCH_AHEAD {
                    single.prefetch(decision.lookup);
                }
            });
            for decision in decisions.iter_mut().filter(|decision| decision.ruling.forward) {
                decision.stream = found(single.finish(decision.lookup, &decision.frame));
            }
        } else {
            self.parse(frames, decisions, |decision, data| {
                decision.stream = found(self.port.identifier.identify(&decision.frame, data))
            });
        }
    }

    /// Settles the frames that belong to no stream whatever the tables say. The rest are marked as
    /// going forward, and given to `identify`.
    #[inline(always)]
    fn parse<'f>(
        &self,
        frames: impl Iterator<Item = Arrival<'f>>,
        decisions: &mut [Decision],
        identify: impl Fn(&mut Decision, &[u8]),
    ) {
        let ptp_to_host = self.port.ptp_to_host;
        for (decision, Arrival { time, data, length }) in decisions.iter_mut().zip(frames) {
            let Some(frame) = Frame::parse(data, length) else {
                cold_path();
                *decision = Decision { arrival: time, ..Decision::default() };
                continue;
            };
            (decision.arrival, decision.frame, decision.ruling.forward) = (time, frame, true);
            identify(decision, data);
            if frame.dst().is_link_local() || ptp_to_host && decision.frame.is_ptp(data) {
                cold_path();
                (decision.stream, decision.ruling) = (None, Ruling::plain(Verdict::Host, Queue::default()));
            }
        }
    }

    #[inline(always)]
    fn judge(&self, decisions: &mut [Decision]) -> u64 {
        let (filters, writers) = (&*self.tables.filters, self.tables.writers);
        let mut switch = GateSwitch::new(&self.tables.gates, self.forced, self.dropped_by_card);
        let unmatched = if self.port.drop_unmatched { Verdict::Unmatched } else { Verdict::Pass };
        let mut forwarded = decisions.len() as u64;
        for Decision { arrival, frame, stream, ruling, .. } in decisions {
            let queue = self.port.priority_map[usize::from(frame.priority())];
            if let Some(stream) = stream {
                filters[stream.index()].judge(&mut switch, frame, *arrival, queue, writers, ruling);
            } else if ruling.forward {
                *ruling = Ruling::plain(unmatched, queue);
            }
            if !ruling.forward {
                forwarded -= 1;
                self.verdicts.add(ruling.verdict, 1, Writers::One);
            }
        }
        self.verdicts.add(Verdict::Pass, forwarded, Writers::One);
        switch.stale_lookups
    }

    /// The ports that a frame leaves by. Only frames that go on teach the bridge where stations
    /// are, so a talker that is policed out cannot redirect another's traffic.
    #[inline(always)]
    pub fn relay(&self, fdb: &Fdb, decision: &Decision) -> PortSet {
        if !decision.ruling.forward {
            return PortSet::EMPTY;
        }
        let fixed = decision.stream.and_then(|stream| self.tables.filters[stream.index()].egress());
        self.tables.relay.route(fdb, &decision.frame, self.ingress, decision.arrival, fixed)
    }
}
