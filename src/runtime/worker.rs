//! The frame path. Nothing here takes a lock, allocates, logs or reads a PHC.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::drops::Why;
use super::egress::{Egress, Ticket};
use super::shared::Shared;
use super::succession::Follower;
use crate::clock;
use crate::config::Polling;
use crate::engine::{Arrival, Decision, Engine};
use crate::ids::PortId;
use crate::psfp::{Ruling, Verdict};
use crate::telemetry::PortEvent;
use crate::time::{Instant, Nanos};
use crate::wire;
use crate::xdp::{BATCH, Received, RxSocket};

/// A worker that sleeps when idle first looks this many more times, since frames come in bursts.
const IDLE_ROUNDS: u32 = 200;
/// The longest sleep while the driver has frames, whose completion nothing signals.
const SLEEP_WHILE_SENDING: Nanos = Nanos::micros(100);
/// The longest while frames wait for a gate, since the clock can step or be lost.
const SLEEP_WHILE_WAITING: Nanos = Nanos::millis(10);
const SLEEP_WHILE_IDLE: Nanos = Nanos::SECOND;
/// A worker wakes this long before a gate opens, because waking takes a while.
const WAKE_EARLY: Nanos = Nanos::micros(150);
/// How long a stopping worker waits for what is left to be sent.
const DRAIN_TIME: Nanos = Nanos::millis(500);

#[derive(Debug)]
pub struct Worker {
    pub sockets: Vec<(PortId, RxSocket)>,
    pub egress: Egress,
    follower: Follower,
    shared: Arc<Shared>,
    index: usize,
    batch: Vec<Received>,
    decisions: [Decision; BATCH],
    warmed: u32,
}

impl Worker {
    pub fn new(
        shared: Arc<Shared>,
        index: usize,
        follower: Follower,
        mut sockets: Vec<(PortId, RxSocket)>,
        mut egress: Egress,
    ) -> Self {
        sockets.iter_mut().for_each(|(_, socket)| socket.refill(&mut egress.bin.pool.free));
        Self {
            sockets,
            egress,
            follower,
            shared,
            index,
            batch: Vec::with_capacity(BATCH),
            decisions: [Decision::default(); BATCH],
            warmed: 0,
        }
    }

    pub fn run(&mut self) {
        let polling = self.follower.current.generations[0].config.workers.polling;
        let mut idle_rounds = 0u32;
        while !self.shared.stopping.load(Acquire) {
            idle_rounds = if self.round() > 0 { 0 } else { idle_rounds.saturating_add(1) };
            if polling == Polling::Sleep && idle_rounds > IDLE_ROUNDS {
                self.sleep();
            } else if idle_rounds > 0 {
                self.keep_warm();
            }
        }
        self.drain();
    }

    /// Serves every socket and port once, and returns how much there was to do. It looks for new
    /// tables after taking frames in, so that none meets tables older than itself.
    fn round(&mut self) -> usize {
        let mut work = self.egress.fetch_mail();
        self.follower.catch_up();
        self.egress.queue_mail(&self.follower.current);
        work += self.egress.transmit(&self.follower.current);
        for index in 0..self.sockets.len() {
            let (port, socket) = &mut self.sockets[index];
            let port = *port;
            socket.receive(&self.shared.umem, &mut self.batch);
            if !self.batch.is_empty() {
                work += self.batch.len();
                self.follower.catch_up();
                while !self.batch.is_empty() {
                    self.ingress(port);
                }
            }
            self.sockets[index].1.refill(&mut self.egress.bin.pool.free);
        }
        work
    }

    /// Identify, gate, meter, relay, queue and send, for as much of the batch as one generation judges.
    fn ingress(&mut self, port: PortId) {
        let Shared { umem, timebase, fdb, counters, links, .. } = &*self.shared;
        let (counters, stamps, timeline) =
            (&counters[self.index][port.index()], timebase.stamp_reader(port), &*self.follower.current);
        let (generation, count) =
            timeline.settled().map(|only| (only, self.batch.len())).unwrap_or_else(|| {
                let judge = |frame: &Received| timeline.at(stamps.arrival(frame.stamp));
                let first = judge(&self.batch[0]);
                (first, self.batch.iter().take_while(|frame| judge(frame).number == first.number).count())
            });
        let (tables, decisions) = (&generation.tables, &mut self.decisions[..count]);
        let engine = Engine::new(tables, port, &counters.verdicts)
            .with_gates_forced(self.shared.forced_gates(generation));

        let frames = self
            .batch
            .iter()
            .map(|frame| Arrival::whole(stamps.arrival(frame.stamp), umem.data(&frame.buffer)));
        counters.add(PortEvent::StaleLookup, engine.police(frames, decisions));

        generation.latencies.prefetch(decisions);
        // One frame in a batch is enough to find the fault.
        if links[port.index()].is_veth
            && wire::has_partial_checksum(&decisions[0].frame, umem.data(&self.batch[0].buffer))
        {
            counters.add(PortEvent::PartialChecksum, 1);
        }
        for (Received { stamp, mut buffer }, decision) in self.batch.drain(..count).zip(&*decisions) {
            let (ports, ticket) = (engine.relay(fdb, decision), Ticket::new(generation, port, decision));
            let Ruling { verdict, forward, mark_dei, position, .. } = decision.ruling;
            if stamp.is_hardware() {
                counters.add(PortEvent::HardwareStamp, 1);
            }
            if forward && ports.is_empty() {
                counters.add(PortEvent::NoEgress, 1);
            }
            if let Some(tap) = self.egress.bin.tap.as_mut().filter(|_| verdict != Verdict::Pass) {
                tap.note(
                    ticket,
                    Why::Ingress { reason: verdict.name(), position, only_observed: forward },
                    umem.data(&buffer),
                );
            }
            if mark_dei {
                umem.edit(&mut buffer, wire::set_drop_eligible);
            }
            self.egress.forward(generation, buffer, ports, ticket);
        }
        self.egress.transmit(timeline);
        generation.latencies.record_arrivals(decisions, tables.writers);
    }

    /// Spends an idle round on fetching a little of the tables. A stream's lines leave the caches between its
    /// frames, and missing each in turn would be a tenth of a frame's latency.
    fn keep_warm(&mut self) {
        let Some(generation) = self.follower.current.generations.last() else { return };
        generation.tables.keep_warm(self.warmed);
        self.warmed = self.warmed.wrapping_add(1);
    }

    fn sleep(&self) {
        let until_due =
            |due: Instant| (due - self.shared.timebase.now() - WAKE_EARLY).min(SLEEP_WHILE_WAITING);
        let limit = match (self.egress.is_sending(), self.egress.next_due().map(until_due)) {
            (true, _) => SLEEP_WHILE_SENDING,
            (false, due) => due.unwrap_or(SLEEP_WHILE_IDLE),
        };
        let has_work = || {
            !self.egress.mailbox.is_empty() || self.follower.is_behind() || self.shared.stopping.load(Acquire)
        };
        if limit > Nanos::ZERO {
            self.shared.doorbells[self.index].sleep(limit, has_work);
        }
    }

    /// Forwards what arrived before the XDP programs were detached.
    fn drain(&mut self) {
        let deadline = clock::monotonic() + DRAIN_TIME;
        while self.round() > 0 {}
        self.shared.receiving.fetch_sub(1, AcqRel);
        loop {
            let last_round = self.shared.receiving.load(Acquire) == 0;
            let idle = self.round() == 0;
            let drained = last_round && !self.egress.is_sending() && self.egress.next_due().is_none();
            if idle && (drained || clock::monotonic() > deadline) {
                return;
            }
            std::thread::yield_now();
        }
    }
}
