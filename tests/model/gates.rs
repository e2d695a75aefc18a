//! GateSwitch against GateUpdate, on one Stream-wise GCL.

#[path = "../../src/psfp/gate_switch.rs"]
mod gate_switch;
#[path = "../../src/psfp/gate_update.rs"]
mod gate_update;
#[path = "../../src/psfp/gcl.rs"]
mod gcl;
#[path = "../../src/psfp/position.rs"]
mod position;

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::time::{Instant, Nanos, Period, Recurrence};

thread_local!(static TORN: Cell<bool> = const { Cell::new(false) });

/// Loom's, with a fault that can be planted: a store that changes the low octet last.
#[derive(Debug)]
struct AtomicU64(loom::sync::atomic::AtomicU64);

impl AtomicU64 {
    fn new(value: u64) -> Self {
        Self(value.into())
    }

    fn load(&self, order: Ordering) -> u64 {
        self.0.load(order)
    }

    fn store(&self, value: u64, order: Ordering) {
        if TORN.get() {
            self.0.store(value & !0xff | self.0.load(order) & 0xff, order);
        }
        self.0.store(value, order);
    }
}

/// The updater runs ahead, steps back and goes on, while frames arrive on both sides of both edges.
fn race() {
    const WIDTH: i64 = 50_000;
    for (nanos, divisor) in [(1_000_003, 1), (1_000_000_000, 4800)] {
        let opening = move |cycle: i64| 7 + (cycle * nanos + divisor - 1) / divisor;
        for cycle in 1..5 {
            loom::model(move || {
                let period = Period::from_ratio(nanos as u128, divisor as u128).unwrap();
                let window =
                    gcl::Window { openings: Recurrence { first: Instant(7), period }, width: Nanos(WIDTH) };
                let (tables, handles) = gcl::GateTables::new(&[window]);
                let tables = Arc::new(tables);
                let shared = tables.clone();
                // The reader is the one that is spawned, since loom would not go back to before the updater's own load.
                let reader = loom::thread::spawn(move || {
                    let mut switch = gate_switch::GateSwitch::new(&shared, None, false);
                    for offset in [-1, 0, WIDTH - 1, WIDTH] {
                        let position = switch.locate(&handles[0], Instant(opening(cycle) + offset));
                        assert_eq!(position.offset, Nanos(offset), "misjudged");
                    }
                });
                let mut update = gate_update::GateUpdate::new(&tables, 0, 1);
                [4, 1, 2]
                    .into_iter()
                    .for_each(|cycle| _ = update.advance(&tables, Instant(opening(cycle) + WIDTH)));
                reader.join().unwrap();
            });
        }
    }
}

#[test]
fn no_interleaving_changes_a_verdict() {
    race();
}

#[test]
#[should_panic = "misjudged"]
fn a_torn_entry_would() {
    TORN.set(true);
    race();
}
