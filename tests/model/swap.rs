//! The handover of new tables to two workers.

#[path = "../../src/runtime/succession/handover.rs"]
mod handover;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use loom::sync::atomic::{AtomicBool, AtomicUsize};
use loom::thread::{self, ThreadId};

use loom::sync::Arc;

thread_local!(static WEAKENED: Cell<bool> = const { Cell::new(false) });

/// Loom's, with a fault that can be planted: a store that releases nothing.
#[derive(Debug, Default)]
struct AtomicU64(loom::sync::atomic::AtomicU64);

impl AtomicU64 {
    fn load(&self, order: Ordering) -> u64 {
        self.0.load(order)
    }

    fn store(&self, value: u64, order: Ordering) {
        self.0.store(value, if WEAKENED.get() { Relaxed } else { order });
    }
}

/// What rtrb promises and no more: a pop may miss a push that nothing orders before it.
#[derive(Debug)]
struct RingBuffer<T> {
    slots: RefCell<Vec<Option<T>>>,
    pushed: AtomicUsize,
}

#[derive(Debug)]
struct Producer<T>(Rc<RingBuffer<T>>);

#[derive(Debug)]
struct Consumer<T>(Rc<RingBuffer<T>>, usize);

impl<T> RingBuffer<T> {
    #[allow(clippy::new_ret_no_self, reason = "rtrb's does")]
    fn new(_: usize) -> (Producer<T>, Consumer<T>) {
        let ring = Rc::new(Self { slots: RefCell::default(), pushed: 0.into() });
        (Producer(ring.clone()), Consumer(ring, 0))
    }
}

impl<T> Producer<T> {
    fn slots(&self) -> usize {
        usize::MAX
    }

    fn push(&mut self, value: T) -> Result<(), ()> {
        self.0.slots.borrow_mut().push(Some(value));
        let count = self.0.slots.borrow().len();
        self.0.pushed.store(count, Release);
        Ok(())
    }
}

impl<T> Consumer<T> {
    fn pop(&mut self) -> Result<T, ()> {
        if self.0.pushed.load(Acquire) == self.1 {
            return Err(());
        }
        self.1 += 1;
        self.0.slots.borrow_mut()[self.1 - 1].take().ok_or(())
    }
}

struct Tables {
    number: u32,
    owner: ThreadId,
}

impl Drop for Tables {
    fn drop(&mut self) {
        assert!(std::thread::panicking() || self.owner == thread::current().id(), "a worker freed tables");
    }
}

/// One worker hands a frame to the other, which must then have the tables that judged it.
fn race() {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    let stale = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    let seen = stale.clone();
    model.check(move || {
        let tables = |number| Tables { number, owner: thread::current().id() };
        let mut handover = handover::Handover::new(tables(0));
        let (mut first, mut second, mail) =
            (handover.reader(), handover.reader(), Rc::new(AtomicBool::new(false)));
        let (inbox, seen) = (mail.clone(), seen.clone());
        let workers = [
            thread::spawn(move || {
                first.catch_up();
                mail.store(first.current.number == 1, Release);
                first
            }),
            thread::spawn(move || {
                let has_mail = inbox.load(Acquire);
                second.catch_up();
                seen.fetch_or(has_mail && second.current.number == 0, Relaxed);
                second
            }),
        ];
        handover.publish(tables(1));
        handover.collect();
        for mut reader in workers.map(|worker| worker.join().unwrap()) {
            reader.catch_up();
            assert_eq!(reader.current.number, 1);
        }
    });
    assert!(!stale.load(Relaxed), "a frame met tables older than those that judged it");
}

#[test]
fn tables_change_for_all_workers_at_once_and_no_worker_frees_them() {
    race();
}

#[test]
#[should_panic = "older than those"]
fn a_relaxed_store_would_not_do() {
    WEAKENED.set(true);
    race();
}
