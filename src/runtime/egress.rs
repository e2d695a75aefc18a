//! A worker's way out: its own ports' queues and TX rings, and the handoff to other workers' ports.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::mail::{Mailbox, Pool};
use super::shared::{Generation, Shared};
use crate::engine::Decision;
use crate::ids::{PortId, PortSet, Queue, StreamId};
use crate::shaper::Shaper;
use crate::telemetry::PortEvent;
use crate::time::Instant;
use crate::xdp::{BATCH, Buffer, TxSocket};

/// Where a frame came from, and where it is to wait.
#[derive(Clone, Copy, Debug)]
pub struct Ticket {
    pub arrival: Instant,
    pub stream: Option<StreamId>,
    pub ingress: PortId,
    pub queue: Queue,
    pub sdu: u32,
}

impl Ticket {
    #[inline(always)]
    pub fn new(ingress: PortId, decision: &Decision) -> Self {
        let Decision { arrival, stream, ruling, frame, .. } = *decision;
        Self { arrival, stream, ingress, queue: ruling.queue, sdu: frame.sdu() }
    }
}

/// A frame that one port is to send.
#[derive(Debug)]
pub struct Outbound {
    buffer: Buffer,
    port: PortId,
    ticket: Ticket,
}

/// How a worker reaches a port.
#[derive(Debug)]
pub enum Exit {
    Own(Box<OwnPort>),
    /// Through the worker with this index.
    Through(usize),
}

#[derive(Debug)]
pub struct OwnPort {
    pub socket: TxSocket,
    pub shaper: Shaper<Outbound>,
}

#[derive(Debug)]
pub struct Egress {
    pub pool: Pool,
    pub mailbox: Mailbox,
    /// By port.
    exits: Box<[Exit]>,
    /// A bit for each worker that has been handed frames and not yet been told.
    to_wake: u32,
    shared: Arc<Shared>,
    worker: usize,
}

impl Egress {
    pub fn new(shared: Arc<Shared>, worker: usize, pool: Pool, mailbox: Mailbox, exits: Box<[Exit]>) -> Self {
        Self { pool, mailbox, exits, to_wake: 0, shared, worker }
    }

    pub fn own_ports(&self) -> impl Iterator<Item = &OwnPort> {
        self.exits.iter().filter_map(|exit| match exit {
            Exit::Own(own) => Some(&**own),
            Exit::Through(_) => None,
        })
    }

    /// Whether every frame that this worker was given has left.
    pub fn is_drained(&self) -> bool {
        self.mailbox.is_empty() && self.own_ports().all(|own| own.shaper.is_empty() && own.socket.lent() == 0)
    }

    #[inline(always)]
    fn count(&self, port: PortId, event: PortEvent) {
        self.shared.counters[self.worker][port.index()].add(event, 1);
    }

    /// Queues a frame on each of `ports`. The last gets its buffer, and the others a copy.
    #[inline(always)]
    pub fn forward(&mut self, buffer: Buffer, mut ports: PortSet, ticket: Ticket) {
        while let Some(port) = ports.next() {
            self.count(port, PortEvent::Offered);
            if ports.is_empty() {
                return self.offer(Outbound { buffer, port, ticket });
            }
            match self.pool.free.pop() {
                Some(mut copy) => {
                    self.shared.umem.fill(&mut copy, self.shared.umem.data(&buffer));
                    self.offer(Outbound { buffer: copy, port, ticket });
                }
                None => self.count(port, PortEvent::NoBuffer),
            }
        }
        self.pool.release(&self.shared.umem, buffer);
    }

    #[inline(always)]
    fn offer(&mut self, frame: Outbound) {
        let link = &self.shared.links[frame.port.index()];
        let refusal = match &mut self.exits[frame.port.index()] {
            _ if !link.up.load(Relaxed) => Err((frame, PortEvent::LinkDown)),
            _ if frame.ticket.sdu > link.mtu.load(Relaxed) => Err((frame, PortEvent::TooBig)),
            Exit::Own(own) => {
                own.shaper.enqueue(frame.ticket.queue, frame).map_err(|frame| (frame, PortEvent::QueueFull))
            }
            Exit::Through(worker) => {
                self.to_wake |= 1 << *worker;
                self.mailbox.send(*worker, frame).map_err(|frame| (frame, PortEvent::WorkerBehind))
            }
        };
        if let Err((frame, reason)) = refusal {
            self.discard(frame, reason);
        }
    }

    #[cold]
    fn discard(&mut self, frame: Outbound, reason: PortEvent) {
        self.count(frame.port, reason);
        self.pool.release(&self.shared.umem, frame.buffer);
    }

    /// Queues the frames that other workers have handed over. `inbox` is empty scratch space.
    #[inline]
    pub fn collect(&mut self, inbox: &mut Vec<Outbound>) -> usize {
        self.pool.collect();
        let frames = self.mailbox.take(BATCH, |frame| inbox.push(frame));
        inbox.drain(..).for_each(|frame| self.offer(frame));
        frames
    }

    /// Moves frames from the queues to the TX rings, highest queue first. Returns how many.
    #[inline]
    pub fn transmit(&mut self, generation: &Generation) -> usize {
        let shared = &*self.shared;
        while self.to_wake != 0 {
            shared.doorbells[self.to_wake.trailing_zeros() as usize].ring();
            self.to_wake &= self.to_wake - 1;
        }
        let mut moved = 0;
        for (exit, counters) in self.exits.iter_mut().zip(&shared.counters[self.worker]) {
            let Exit::Own(own) = exit else { continue };
            while !own.shaper.is_empty() || own.socket.lent() > 0 {
                let (now, mut octets) = (shared.timebase.now(), 0);
                let frames =
                    std::iter::from_fn(|| own.shaper.dequeue()).map(|Outbound { buffer, ticket, .. }| {
                        let latency = generation.latencies.of(ticket.stream, ticket.ingress);
                        latency.record_residence(now - ticket.arrival, generation.tables.writers);
                        octets += buffer.length() as u64;
                        buffer
                    });
                let submitted = own.socket.submit(frames);
                counters.add(PortEvent::Submitted, submitted as u64);
                counters.add(PortEvent::SubmittedOctets, octets);
                counters.add(PortEvent::DriverRefused, own.socket.kick().refused);
                own.socket.reap(|buffer| self.pool.release(&shared.umem, buffer));
                moved += submitted;
                if submitted == 0 {
                    break;
                }
            }
        }
        moved
    }

    /// Drops what is still waiting, when the bridge stops.
    pub fn abandon(&mut self) {
        let mut left = Vec::new();
        self.mailbox.take(usize::MAX, |frame| left.push(frame));
        for exit in &mut self.exits {
            if let Exit::Own(own) = exit {
                left.extend(std::iter::from_fn(|| own.shaper.dequeue()));
            }
        }
        left.into_iter().for_each(|frame| self.discard(frame, PortEvent::Shutdown));
    }
}
