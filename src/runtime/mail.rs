//! What passes between workers: frames on their way out, and buffers on their way home.
//!
//! Each port is sent on by one worker, so that its queues are served in true priority order. Every
//! pair of workers has its own wait-free rings, so a worker that is preempted holds up no other.

use std::ops::Range;

use rtrb::{Consumer, Producer, PushError, RingBuffer};

use super::egress::Outbound;
use crate::xdp::{Buffer, Umem};

/// Frames that can be on their way from one worker to another.
pub const HANDOFF_FRAMES: usize = 2048;

/// One worker's ends of a ring to and a ring from every worker.
#[derive(Debug)]
pub struct Mesh<T> {
    to: Vec<Option<Producer<T>>>,
    from: Vec<Consumer<T>>,
}

pub type Mailbox = Mesh<Outbound>;

impl<T> Mesh<T> {
    pub fn connect(workers: usize, capacity: usize) -> Vec<Self> {
        let mut ends: Vec<_> = (0..workers).map(|_| Self { to: Vec::new(), from: Vec::new() }).collect();
        for (sender, receiver) in
            (0..workers).flat_map(|sender| (0..workers).map(move |receiver| (sender, receiver)))
        {
            let (producer, consumer) = (sender != receiver).then(|| RingBuffer::new(capacity)).unzip();
            ends[sender].to.push(producer);
            ends[receiver].from.extend(consumer);
        }
        ends
    }

    /// Gives the item back if the ring is full.
    pub fn send(&mut self, worker: usize, item: T) -> Result<(), T> {
        match &mut self.to[worker] {
            Some(ring) => ring.push(item).map_err(|PushError::Full(item)| item),
            None => Err(item),
        }
    }

    /// Takes up to `limit` items from each sender, and returns how many there were in all.
    #[inline]
    pub fn take(&mut self, limit: usize, mut each: impl FnMut(T)) -> usize {
        let from_one = |ring: &mut Consumer<T>| {
            std::iter::from_fn(|| ring.pop().ok()).take(limit).map(&mut each).count()
        };
        self.from.iter_mut().map(from_one).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.from.iter().all(Consumer::is_empty)
    }
}

/// A worker's share of the UMEM. Buffers always go back to the worker whose share they are in, so
/// that traffic in one direction cannot leave a worker without any.
#[derive(Debug)]
pub struct Pool {
    pub free: Vec<Buffer>,
    share: Range<usize>,
    returns: Mesh<Buffer>,
}

impl Pool {
    /// Splits `buffers`, which are in the order of their indices, evenly.
    pub fn share_out(buffers: Vec<Buffer>, workers: usize) -> Vec<Self> {
        let size = buffers.len() / workers;
        let mut buffers = buffers.into_iter();
        let pool = |(worker, returns)| Self {
            free: buffers.by_ref().take(size).collect(),
            share: worker * size..(worker + 1) * size,
            returns,
        };
        Mesh::connect(workers, size).into_iter().enumerate().map(pool).collect()
    }

    #[inline]
    pub fn release(&mut self, umem: &Umem, buffer: Buffer) {
        let index = umem.index(&buffer);
        if self.share.contains(&index) {
            self.free.push(buffer);
        } else {
            let sent = self.returns.send(index / self.share.len(), buffer);
            debug_assert!(sent.is_ok(), "a return ring holds a worker's whole share");
        }
    }

    /// Takes in the buffers that other workers have finished with.
    #[inline]
    pub fn collect(&mut self) {
        self.returns.take(usize::MAX, |buffer| self.free.push(buffer));
    }
}
