//! The ingress pipeline, from a frame's octets and arrival time to its verdict and egress ports.
//!
//! The live bridge and capture replay both run this, on the same [`Tables`].

#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::counter::{Counters, Writers};
use crate::ids::{PortId, PortSet, Queue, StreamId};
use crate::psfp::{Filter, GateList, GateSwitch, GateTables, Identifier, Meter, Ruling, Verdict};
use crate::relay::{Fdb, Relay};
use crate::time::Instant;
use crate::wire::Frame;

/// How one port treats what it receives.
#[derive(Debug)]
pub struct PortTable {
    pub identifier: Identifier,
    /// The queue for each priority.
    pub priority_map: [Queue; 8],
    pub drop_unmatched: bool,
    pub ptp_to_host: bool,
}

/// A compiled configuration, with the state of its streams, gates and meters.
#[derive(Debug)]
pub struct Tables {
    pub ports: Box<[PortTable]>,
    /// By stream.
    pub filters: Box<[Filter]>,
    /// By stream: the egress ports that it names, if any.
    pub egress: Box<[Option<PortSet>]>,
    pub gates: GateTables,
    pub gate_lists: Box<[Arc<GateList>]>,
    pub meters: Box<[Arc<Meter>]>,
    pub relay: Relay,
    /// How many threads judge frames against these tables.
    pub writers: Writers,
}

impl Tables {
    /// Starts meters and octet budgets afresh, since their past is on a timescale that is gone.
    pub fn follow_clock_step(&self) {
        self.gate_lists.iter().for_each(|list| list.restart());
        self.meters.iter().for_each(|meter| meter.restart());
    }
}

/// One thread's count of the verdicts on one port. A frame that is only observed counts as passed.
pub type VerdictCounters = Counters<Verdict, { Verdict::ALL.len() }>;

/// The engine's answer on one frame.
#[derive(Clone, Copy, Debug)]
pub struct Decision<'f> {
    pub stream: Option<StreamId>,
    pub ruling: Ruling,
    /// `None` if it is malformed.
    pub frame: Option<Frame<'f>>,
}

/// Judges a batch of frames that arrived on one port.
#[derive(Debug)]
pub struct Engine<'a> {
    tables: &'a Tables,
    ingress: PortId,
    port: &'a PortTable,
    verdicts: &'a VerdictCounters,
    switch: GateSwitch<'a>,
}

impl<'a> Engine<'a> {
    /// No other thread may raise `verdicts`.
    #[inline(always)]
    pub fn new(tables: &'a Tables, ingress: PortId, verdicts: &'a VerdictCounters) -> Self {
        let port = &tables.ports[ingress.index()];
        Self { tables, ingress, port, verdicts, switch: GateSwitch::new(&tables.gates) }
    }

    /// Identifies, polices and counts a frame of `length` octets that starts with `data`.
    #[inline(always)]
    pub fn police<'f>(&mut self, data: &'f [u8], length: u32, arrival: Instant) -> Decision<'f> {
        let frame = Frame::parse(data, length);
        let (stream, ruling) = match &frame {
            Some(frame) => self.judge(frame, arrival),
            None => (None, Ruling::plain(Verdict::Malformed, Queue::default())),
        };
        self.verdicts.add(if ruling.forward { Verdict::Pass } else { ruling.verdict }, 1, Writers::One);
        Decision { stream, ruling, frame }
    }

    #[inline(always)]
    fn judge(&mut self, frame: &Frame, arrival: Instant) -> (Option<StreamId>, Ruling) {
        let queue = self.port.priority_map[usize::from(frame.tag.pcp())];
        if frame.dst.is_link_local() || self.port.ptp_to_host && is_ptp(*frame) {
            return (None, Ruling::plain(Verdict::Host, queue));
        }
        let Some(stream) = self.port.identifier.identify(frame) else {
            let verdict = if self.port.drop_unmatched { Verdict::Unmatched } else { Verdict::Pass };
            return (None, Ruling::plain(verdict, queue));
        };
        let filter = &self.tables.filters[stream.index()];
        (Some(stream), filter.judge(&mut self.switch, frame, arrival, queue, self.tables.writers))
    }

    /// The ports that a frame leaves by. Only frames that go on teach the bridge where stations
    /// are, so a talker that is policed out cannot redirect another's traffic.
    #[inline(always)]
    pub fn relay(&self, fdb: &Fdb, decision: &Decision, arrival: Instant) -> PortSet {
        let Some(frame) = decision.frame.as_ref().filter(|_| decision.ruling.forward) else {
            return PortSet::EMPTY;
        };
        let fixed = decision.stream.and_then(|stream| self.tables.egress[stream.index()]);
        self.tables.relay.route(fdb, frame, self.ingress, arrival, fixed)
    }

    /// Gate lookups in this batch that the Stream-wise GCL did not cover.
    pub fn stale_lookups(&self) -> u64 {
        self.switch.stale_lookups
    }
}

/// Takes a copy, so that the frame stays in registers on ports that never ask.
#[inline(never)]
fn is_ptp(frame: Frame) -> bool {
    frame.is_ptp()
}
