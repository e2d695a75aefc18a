//! Gives every reader a new value at once. Readers take no lock, and never free a value.
//!
//! The value goes into each reader's ring, and one atomic store then makes it current for them all.

use std::sync::atomic::Ordering::{Acquire, Release};

// From the parent, so that tests/model can put loom's in their place.
use super::{Arc, AtomicU64, Consumer, Producer, RingBuffer};

/// Values that a stalled reader can fall behind by.
const RING_SLOTS: usize = 1024;

#[derive(Debug)]
pub struct Reader<T> {
    pub current: Arc<T>,
    version: u64,
    updates: Consumer<Arc<T>>,
    published: Arc<AtomicU64>,
}

impl<T> Reader<T> {
    #[inline]
    pub fn is_behind(&self) -> bool {
        self.version < self.published.load(Acquire)
    }

    #[inline]
    pub fn catch_up(&mut self) {
        while self.is_behind()
            && let Ok(next) = self.updates.pop()
        {
            (self.current, self.version) = (next, self.version + 1);
        }
    }
}

#[derive(Debug)]
pub struct Handover<T> {
    pub current: Arc<T>,
    version: u64,
    superseded: Vec<Arc<T>>,
    readers: Vec<Producer<Arc<T>>>,
    published: Arc<AtomicU64>,
}

impl<T> Handover<T> {
    pub fn new(first: T) -> Self {
        Self {
            current: Arc::new(first),
            version: 0,
            superseded: Vec::new(),
            readers: Vec::new(),
            published: Arc::default(),
        }
    }

    pub fn reader(&mut self) -> Reader<T> {
        let (producer, updates) = RingBuffer::new(RING_SLOTS);
        self.readers.push(producer);
        Reader {
            current: self.current.clone(),
            version: self.version,
            updates,
            published: self.published.clone(),
        }
    }

    pub fn has_room_for(&self, values: usize) -> bool {
        self.readers.iter().all(|ring| ring.slots() >= values)
    }

    /// There must be room for it.
    pub fn publish(&mut self, next: T) {
        let next = Arc::new(next);
        self.readers.iter_mut().for_each(|ring| _ = ring.push(next.clone()));
        self.version += 1;
        self.published.store(self.version, Release);
        self.superseded.push(std::mem::replace(&mut self.current, next));
    }

    /// Frees the earlier values that no reader has any more.
    pub fn collect(&mut self) {
        self.superseded.retain(|value| Arc::strong_count(value) > 1);
    }
}
