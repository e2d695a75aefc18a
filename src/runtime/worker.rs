//! The frame path. Nothing here takes a lock, allocates, logs or reads a PHC.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::egress::{Egress, Outbound, Ticket};
use super::shared::{Generation, Shared};
use crate::clock;
use crate::config::Polling;
use crate::engine::{Arrival, Decision, Engine};
use crate::ids::PortId;
use crate::telemetry::PortEvent;
use crate::time::Nanos;
use crate::wire;
use crate::xdp::{BATCH, Received, RxSocket};

/// A worker that sleeps when idle first looks this many more times, since frames come in bursts.
const IDLE_ROUNDS: u32 = 200;
/// The longest sleep with frames still to leave, which nothing signals.
const SLEEP_WHILE_SENDING: Nanos = Nanos::micros(100);
const SLEEP_WHILE_IDLE: Nanos = Nanos::SECOND;
/// How long a stopping worker waits for the driver to send what is left.
const DRAIN_TIME: Nanos = Nanos::millis(500);

#[derive(Debug)]
pub struct Worker {
    pub sockets: Vec<(PortId, RxSocket)>,
    pub egress: Egress,
    generation: Arc<Generation>,
    shared: Arc<Shared>,
    index: usize,
    batch: Vec<Received>,
    decisions: [Decision; BATCH],
    inbox: Vec<Outbound>,
}

impl Worker {
    pub fn new(
        shared: Arc<Shared>,
        index: usize,
        generation: Arc<Generation>,
        sockets: Vec<(PortId, RxSocket)>,
        egress: Egress,
    ) -> Self {
        let (batch, inbox) = (Vec::with_capacity(BATCH), Vec::with_capacity(BATCH * shared.counters.len()));
        let mut worker = Self {
            sockets,
            egress,
            generation,
            shared,
            index,
            batch,
            decisions: [Decision::default(); BATCH],
            inbox,
        };
        worker.sockets.iter_mut().for_each(|(_, socket)| socket.refill(&mut worker.egress.pool.free));
        worker
    }

    pub fn run(&mut self) {
        let polling = self.generation.config.workers.polling;
        let mut idle_rounds = 0u32;
        while !self.shared.stopping.load(Acquire) {
            idle_rounds = if self.round() > 0 { 0 } else { idle_rounds.saturating_add(1) };
            if polling == Polling::Sleep && idle_rounds > IDLE_ROUNDS {
                self.sleep();
            } else if idle_rounds > 0 {
                std::hint::spin_loop();
            }
        }
        self.drain();
    }

    /// Serves every socket and port once, and returns how much there was to do.
    fn round(&mut self) -> usize {
        let mut work = self.egress.collect(&mut self.inbox) + self.egress.transmit(&self.generation);
        for index in 0..self.sockets.len() {
            let (port, socket) = &mut self.sockets[index];
            let port = *port;
            socket.receive(&self.shared.umem, &mut self.batch);
            if !self.batch.is_empty() {
                work += self.batch.len();
                self.ingress(port);
                self.egress.transmit(&self.generation);
            }
            self.sockets[index].1.refill(&mut self.egress.pool.free);
        }
        work
    }

    /// Identify, gate, meter, relay and queue, for a batch that arrived on `port`.
    fn ingress(&mut self, port: PortId) {
        let Generation { tables, latencies, .. } = &*self.generation;
        let Shared { umem, timebase, fdb, counters, .. } = &*self.shared;
        let counters = &counters[self.index][port.index()];
        let stamps = timebase.stamp_reader(port);
        let (engine, decisions) =
            (Engine::new(tables, port, &counters.verdicts), &mut self.decisions[..self.batch.len()]);

        let frames = self
            .batch
            .iter()
            .map(|frame| Arrival::whole(stamps.arrival(frame.stamp), umem.data(&frame.buffer)));
        counters.add(PortEvent::StaleLookup, engine.police(frames, decisions));
        for decision in &*decisions {
            latencies.of(decision.stream, port).record_arrival(decision.ruling.position, tables.writers);
        }
        for (Received { stamp, mut buffer }, decision) in self.batch.drain(..).zip(&*decisions) {
            let ports = engine.relay(fdb, decision);
            if stamp.is_hardware() {
                counters.add(PortEvent::HardwareStamp, 1);
            }
            if decision.ruling.forward && ports.is_empty() {
                counters.add(PortEvent::NoEgress, 1);
            }
            if decision.ruling.mark_dei {
                umem.edit(&mut buffer, wire::set_drop_eligible);
            }
            self.egress.forward(buffer, ports, Ticket::new(port, decision));
        }
    }

    fn sleep(&self) {
        let limit = if self.egress.is_drained() { SLEEP_WHILE_IDLE } else { SLEEP_WHILE_SENDING };
        let has_work = || !self.egress.mailbox.is_empty() || self.shared.stopping.load(Acquire);
        self.shared.doorbells[self.index].sleep(limit, has_work);
    }

    /// Forwards what arrived before the XDP programs were detached.
    fn drain(&mut self) {
        while self.round() > 0 {}
        self.shared.receiving.fetch_sub(1, AcqRel);
        let deadline = clock::monotonic() + DRAIN_TIME;
        loop {
            let last_round = self.shared.receiving.load(Acquire) == 0;
            if self.round() == 0 && (last_round && self.egress.is_drained() || clock::monotonic() > deadline)
            {
                return;
            }
            std::thread::yield_now();
        }
    }
}
