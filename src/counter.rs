//! Counters that the frame path raises and any thread may read.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::ids::Queue;

/// How many threads raise a counter. One alone needs no locked instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writers {
    One,
    Many,
}

/// An enum whose variants each have a counter.
pub trait Event: Copy {
    fn index(self) -> usize;
}

/// `N` counters, one for each variant of `E`.
#[derive(Debug)]
pub struct Counters<E, const N: usize> {
    counts: [AtomicU64; N],
    events: PhantomData<E>,
}

impl<E, const N: usize> Default for Counters<E, N> {
    fn default() -> Self {
        Self { counts: std::array::from_fn(|_| AtomicU64::new(0)), events: PhantomData }
    }
}

impl<E: Event, const N: usize> Counters<E, N> {
    #[inline(always)]
    pub fn add(&self, event: E, amount: u64, writers: Writers) {
        let count = &self.counts[event.index()];
        match writers {
            Writers::One => count.store(count.load(Relaxed).wrapping_add(amount), Relaxed),
            Writers::Many => drop(count.fetch_add(amount, Relaxed)),
        }
    }

    pub fn get(&self, event: E) -> u64 {
        self.counts[event.index()].load(Relaxed)
    }
}

impl Event for Queue {
    fn index(self) -> usize {
        Self::index(self)
    }
}
