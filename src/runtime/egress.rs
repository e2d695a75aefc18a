//! A worker's way out: its own ports' queues and TX rings, and the handoff to other workers' ports.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::drops::{DropTap, Why};
use super::generation::{Generation, Timeline};
use super::mail::{Mailbox, Pool};
use super::shared::Shared;
use crate::counter::Writers;
use crate::engine::Decision;
use crate::ids::{PortId, PortSet, Queue, StreamId};
use crate::psfp::Rate;
use crate::shaper::{Line, Refusal, Selection, Shaper};
use crate::telemetry::{PortEvent, raise_all};
use crate::time::{Instant, Nanos};
use crate::xdp::{BATCH, Buffer, TxSocket};

/// A shaped port chooses frames this far ahead of its link, so that a batch can fill the link. An
/// urgent frame can wait that much longer behind others.
const LOOKAHEAD: Nanos = Nanos::micros(10);

/// Where a frame came from, and where it is to wait.
#[derive(Clone, Copy, Debug)]
pub struct Ticket {
    pub arrival: Instant,
    /// The number of the generation that judged it, which `stream` is a stream of.
    pub generation: u32,
    pub stream: Option<StreamId>,
    pub ingress: PortId,
    pub queue: Queue,
    pub sdu: u32,
}

impl Ticket {
    #[inline(always)]
    pub fn new(generation: &Generation, ingress: PortId, decision: &Decision) -> Self {
        let Decision { arrival, stream, ruling, frame, .. } = *decision;
        Self {
            arrival,
            generation: generation.number,
            stream,
            ingress,
            queue: ruling.queue,
            sdu: frame.sdu(),
        }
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
    shaper: Shaper<Outbound>,
    /// The address of the table that the shaper's credits were earned under.
    table: usize,
    /// When a frame that waits for its gate or for credit can next go.
    wake: Instant,
    /// Scratch space: the frames of the batch that is being sent.
    sent: Vec<Ticket>,
}

impl OwnPort {
    pub fn new(socket: TxSocket, queue_depth: usize) -> Self {
        Self {
            socket,
            shaper: Shaper::new(queue_depth),
            table: 0,
            wake: Instant(0),
            sent: Vec::with_capacity(BATCH),
        }
    }
}

/// Where frames end that are not sent.
#[derive(Debug)]
pub struct Bin {
    pub pool: Pool,
    pub tap: Option<DropTap>,
    shared: Arc<Shared>,
    worker: usize,
}

impl Bin {
    #[inline(always)]
    fn count(&self, port: PortId, event: PortEvent) {
        self.shared.counters[self.worker][port.index()].add(event, 1);
    }

    #[cold]
    fn discard(&mut self, Outbound { buffer, port, ticket }: Outbound, reason: PortEvent) {
        self.count(port, reason);
        if let Some(tap) = &mut self.tap {
            tap.note(
                ticket,
                Why::Egress { reason: reason.drop_name(), port },
                self.shared.umem.data(&buffer),
            );
        }
        self.pool.release(&self.shared.umem, buffer);
    }
}

#[derive(Debug)]
pub struct Egress {
    pub bin: Bin,
    pub mailbox: Mailbox,
    /// By port.
    exits: Box<[Exit]>,
    /// A bit for each worker that has been handed frames and not yet been told.
    to_wake: u32,
    /// Scratch space: frames from the mailbox, and the queue and slack of each frame in a batch.
    inbox: Vec<Outbound>,
    slacks: Vec<(Queue, Nanos)>,
    shared: Arc<Shared>,
}

#[inline(always)]
fn line<'a>(shared: &Shared, generation: &'a Generation, port: PortId) -> Line<'a> {
    Line {
        table: &generation.tables.ports[port.index()].egress,
        speed: generation.config.ports[port.index()]
            .egress
            .speed
            .unwrap_or(Rate(shared.links[port.index()].speed.load(Relaxed))),
        forced: shared.forced_gates(generation),
        lookahead: LOOKAHEAD,
    }
}

impl Egress {
    pub fn new(shared: Arc<Shared>, worker: usize, pool: Pool, mailbox: Mailbox, exits: Box<[Exit]>) -> Self {
        let (inbox, slacks) = (Vec::with_capacity(BATCH * shared.counters.len()), Vec::with_capacity(BATCH));
        Self {
            bin: Bin { pool, tap: None, shared: shared.clone(), worker },
            mailbox,
            exits,
            to_wake: 0,
            inbox,
            slacks,
            shared,
        }
    }

    pub fn own_ports(&self) -> impl Iterator<Item = &OwnPort> {
        self.exits.iter().filter_map(|exit| match exit {
            Exit::Own(own) => Some(&**own),
            Exit::Through(_) => None,
        })
    }

    /// Whether the driver still has frames of this worker's.
    pub fn is_sending(&self) -> bool {
        self.own_ports().any(|own| own.socket.lent() > 0)
    }

    /// When the first of the frames in this worker's queues can go.
    pub fn next_due(&self) -> Option<Instant> {
        self.own_ports().filter(|own| !own.shaper.is_empty()).map(|own| own.wake).min()
    }

    /// Queues a frame on each of `ports`. The last gets its buffer, and the others a copy.
    #[inline(always)]
    pub fn forward(&mut self, generation: &Generation, buffer: Buffer, mut ports: PortSet, ticket: Ticket) {
        while let Some(port) = ports.next() {
            self.bin.count(port, PortEvent::Offered);
            if ports.is_empty() {
                return self.offer(generation, Outbound { buffer, port, ticket });
            }
            match self.bin.pool.free.pop() {
                Some(mut copy) => {
                    self.shared.umem.fill(&mut copy, self.shared.umem.data(&buffer));
                    self.offer(generation, Outbound { buffer: copy, port, ticket });
                }
                None => self.bin.count(port, PortEvent::NoBuffer),
            }
        }
        self.bin.pool.release(&self.shared.umem, buffer);
    }

    #[inline(always)]
    fn offer(&mut self, generation: &Generation, frame: Outbound) {
        let (shared, port, Ticket { queue, sdu, .. }) = (&*self.shared, frame.port, frame.ticket);
        let link = &shared.links[port.index()];
        let refusal = match &mut self.exits[port.index()] {
            _ if !link.up.load(Relaxed) => Err((frame, PortEvent::LinkDown)),
            _ if sdu > link.mtu.load(Relaxed) => Err((frame, PortEvent::TooBig)),
            Exit::Own(own) => {
                let size = [frame.buffer.length() as u32, sdu];
                let queued = own
                    .shaper
                    .enqueue(&line(shared, generation, port), queue, frame, size, || shared.timebase.now());
                queued.map_err(|(frame, refusal)| match refusal {
                    Refusal::QueueFull => (frame, PortEvent::QueueFull),
                    Refusal::Oversize => (frame, PortEvent::QueueMaxSdu),
                })
            }
            Exit::Through(worker) => {
                self.to_wake |= 1 << *worker;
                self.mailbox.send(*worker, frame).map_err(|frame| (frame, PortEvent::WorkerBehind))
            }
        };
        if let Err((frame, reason)) = refusal {
            self.bin.discard(frame, reason);
        }
    }

    /// Takes in what other workers have sent. Follow it with [`Egress::queue_mail`].
    #[inline]
    pub fn fetch_mail(&mut self) -> usize {
        self.bin.pool.collect();
        self.mailbox.take(BATCH, |frame| self.inbox.push(frame))
    }

    #[inline]
    pub fn queue_mail(&mut self, timeline: &Timeline) {
        let mut inbox = std::mem::take(&mut self.inbox);
        inbox.drain(..).for_each(|frame| self.offer(timeline.at(frame.ticket.arrival), frame));
        self.inbox = inbox;
    }

    /// Moves the frames that may go from the queues to the TX rings. Returns how many.
    #[inline]
    pub fn transmit(&mut self, timeline: &Timeline) -> usize {
        while self.to_wake != 0 {
            self.shared.doorbells[self.to_wake.trailing_zeros() as usize].ring();
            self.to_wake &= self.to_wake - 1;
        }
        let mut moved = 0;
        for (port, exit) in PortId::all(self.exits.len()).zip(&mut self.exits) {
            if let Exit::Own(own) = exit
                && (!own.shaper.is_empty() || own.socket.lent() > 0)
            {
                moved += own.send_batch(port, &self.shared, timeline, &mut self.bin, &mut self.slacks);
            }
        }
        moved
    }

    /// Drops what is still waiting, when the bridge stops.
    pub fn abandon(&mut self) {
        self.mailbox.take(usize::MAX, |frame| self.bin.discard(frame, PortEvent::Shutdown));
        for exit in &mut self.exits {
            if let Exit::Own(own) = exit {
                std::iter::from_fn(|| own.shaper.pop_highest())
                    .for_each(|frame| self.bin.discard(frame, PortEvent::Shutdown));
            }
        }
    }
}

impl OwnPort {
    #[inline]
    fn send_batch(
        &mut self,
        port: PortId,
        shared: &Shared,
        timeline: &Timeline,
        bin: &mut Bin,
        slacks: &mut Vec<(Queue, Nanos)>,
    ) -> usize {
        let counters = &shared.counters[bin.worker][port.index()];
        let (now, mut octets) = (shared.timebase.now(), 0);
        let line = line(shared, timeline.at(now), port);
        if std::mem::replace(&mut self.table, std::ptr::from_ref(line.table).addr()) != self.table {
            self.shaper.restart(now);
        }
        self.wake = now;
        let next = || loop {
            if !line.table.is_timed() {
                return self.shaper.pop_highest();
            }
            match self.shaper.select(&line, now) {
                Selection::Send { frame, slack } => {
                    slacks.push((frame.ticket.queue, slack));
                    return Some(frame);
                }
                Selection::NeverFits(frame) => bin.discard(frame, PortEvent::NeverFits),
                Selection::WaitUntil(time) => {
                    self.wake = time;
                    return None;
                }
                Selection::Empty => return None,
            }
        };
        let submitted =
            self.socket.submit(std::iter::from_fn(next).map(|Outbound { buffer, ticket, .. }| {
                self.sent.push(ticket);
                octets += buffer.length() as u64;
                buffer
            }));
        counters.add(PortEvent::Submitted, submitted as u64);
        counters.add(PortEvent::SubmittedOctets, octets);
        counters.add(PortEvent::DriverRefused, self.socket.kick().refused);
        if !slacks.is_empty() {
            let delay = shared.timebase.now() - now;
            slacks
                .drain(..)
                .filter(|&(_, slack)| delay > slack)
                .for_each(|(queue, _)| counters.overruns.add(queue, 1, Writers::One));
        }
        // After the kick, so that no frame waits for a histogram.
        let residence = |Ticket { generation, stream, ingress, arrival, .. }| {
            Some(timeline.numbered(generation)?.latencies.of(stream, ingress).residence(now - arrival))
        };
        raise_all(self.sent.drain(..).filter_map(residence), timeline.generations[0].tables.writers);
        self.socket.reap(|buffer| bin.pool.release(&shared.umem, buffer));
        submitted
    }
}
