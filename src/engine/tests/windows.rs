//! One-window gates: the verdict depends on the tables and the arrival time, and on nothing else.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use proptest::prelude::*;

use super::*;
use crate::psfp::{GateUpdate, Zone};
use crate::time::Nanos;

#[derive(Clone, Copy, Debug)]
struct Gate {
    /// The period is `numerator / denominator` ns.
    numerator: i128,
    denominator: i128,
    base: i64,
    open: i64,
    close: i64,
    initially_open: bool,
}

impl Gate {
    /// The design's own words: is there a whole `k >= 0` with
    /// `base + k*period + open <= t < base + k*period + close`? Scaled so that nothing is rounded.
    fn passes(&self, time: i64) -> bool {
        let scaled = |nanos: i64| i128::from(nanos) * self.denominator;
        let near = (scaled(time) - scaled(self.base)) / self.numerator;
        let holds = |k: i128| {
            let start = scaled(self.base) + k * self.numerator;
            start + scaled(self.open) <= scaled(time) && scaled(time) < start + scaled(self.close)
        };
        (near - 3..=near + 3).any(|k| k >= 0 && holds(k)) || self.initially_open && time < self.base
    }

    /// About where cycle `k` starts.
    fn cycle(&self, k: i64) -> i64 {
        self.base + (i128::from(k) * self.numerator / self.denominator) as i64
    }

    /// The nanoseconds around both edges of a few windows near `time`, and the middle of each gap.
    fn probes(&self, time: i64) -> Vec<i64> {
        let near = (i128::from(time - self.base) * self.denominator / self.numerator) as i64;
        let middle = self.close + ((self.numerator / self.denominator) as i64 - (self.close - self.open)) / 2;
        let marks = (near - 2..=near + 2)
            .chain([-1, 0])
            .flat_map(|k| [0, self.open, self.close, middle].map(|at| self.cycle(k) + at));
        marks.flat_map(|mark| mark - 2..=mark + 2).filter(|&time| time >= 0).collect()
    }
}

fn tables(gates: &[Gate]) -> Tables {
    let one = |(number, gate): (usize, &Gate)| {
        let Gate { numerator, denominator, base, open, close, .. } = gate;
        let state = if gate.initially_open { "open" } else { "closed" };
        format!(
            "{}period = \"{numerator}/{denominator}ns\"\nbase-time = \"{base}ns\"\ninitial-state = \"{state}\"\n\
             window = {{ open = \"{open}ns\", close = \"{close}ns\" }}\n",
            stream(number)
        )
    };
    compile(&gates.iter().enumerate().map(one).collect::<String>(), Writers::Many)
}

const NOW: i64 = 1_800_000_000_000_000_000;

fn periods() -> impl Strategy<Value = (i128, i128)> {
    prop_oneof![
        prop::sample::select(vec![
            (1_000_000, 1),
            (100_000_000, 1),
            (1 << 32, 1),
            (600_000_000_000, 1),
            (1, 1)
        ]),
        // Pairwise coprime, so that their hyperperiod is astronomical.
        prop::sample::select(vec![
            (999_983, 1),
            (1_000_003, 1),
            (1_000_033, 1),
            (7_919_993, 1),
            (104_729, 1)
        ]),
        prop::sample::select(vec![4800, 4000, 12_800, 14_400, 60, 3])
            .prop_map(|hertz| (1_000_000_000, hertz)),
        (1..40i128, 0..400i128).prop_map(|(denominator, extra)| (denominator + extra, denominator)),
        (1..=i128::from(u32::MAX), 0..1i128 << 50)
            .prop_map(|(denominator, extra)| (denominator + extra, denominator)),
    ]
}

fn gates() -> impl Strategy<Value = Vec<Gate>> {
    let base = prop_oneof![Just(0), 0..NOW, NOW - 3_000_000..NOW + 3_000_000];
    let gate =
        (periods(), base, any::<bool>()).prop_flat_map(|((numerator, denominator), base, initially_open)| {
            let floor = (numerator / denominator) as i64;
            let widths = prop_oneof![Just(1), Just(floor), 1..=floor];
            (prop_oneof![Just(0), Just(floor - 1), 0..floor], widths).prop_map(move |(open, width)| Gate {
                numerator,
                denominator,
                base,
                open,
                close: open + width,
                initially_open,
            })
        });
    prop::collection::vec(gate, 1..10)
}

/// Checks verdicts near `time` against the oracle, and positions against tables that were never updated.
fn check(tables: &Tables, untouched: &Tables, gates: &[Gate], time: i64) {
    for (number, gate) in gates.iter().enumerate() {
        let data = frame(number, 46, false);
        for arrival in gate.probes(time) {
            let (ruling, _) = police(tables, &data, arrival);
            let expected = if gate.passes(arrival) { Verdict::Pass } else { Verdict::GateClosed };
            assert_eq!(ruling.verdict, expected, "{gate:?} at {arrival}");
            assert_eq!(
                ruling.position,
                police(untouched, &data, arrival).0.position,
                "{gate:?} at {arrival}"
            );
        }
    }
}

proptest! {
    #![proptest_config(cases(400))]

    #[test]
    fn verdicts_are_exact_with_gate_update_frozen_on_time_or_ahead(gates in gates(), lead in 0..1_000_000_000_000i64) {
        let (live, untouched) = (tables(&gates), tables(&gates));
        let mut update = GateUpdate::new(&live.gates, 0, 1);
        check(&live, &untouched, &gates, NOW);
        for updated_at in [NOW - lead, NOW - 700_000, NOW, NOW + 700_000, NOW + lead] {
            update.advance(&live.gates, Instant(updated_at));
            check(&live, &untouched, &gates, NOW);
        }
    }

    #[test]
    fn verdicts_are_exact_across_clock_steps_in_both_directions(
        gates in gates(),
        steps in prop::collection::vec(prop_oneof![-2_000_000..2_000_000i64, -40_000_000_000..40_000_000_000i64, Just(-NOW), Just(NOW)], 1..6),
    ) {
        let (live, untouched) = (tables(&gates), tables(&gates));
        let mut updates = [0, 1].map(|index| GateUpdate::new(&live.gates, index, 2));
        let mut now = NOW;
        for step in steps {
            updates.iter_mut().for_each(|update| _ = update.advance(&live.gates, Instant(now)));
            let before = now;
            now = (before + step).clamp(0, 2 * NOW);
            check(&live, &untouched, &gates, now);
            updates.iter_mut().for_each(|update| _ = update.advance(&live.gates, Instant(now)));
            check(&live, &untouched, &gates, now);
            check(&live, &untouched, &gates, before);
        }
    }

    /// Without this, the others would pass with a Stream-wise GCL that never answers anything.
    #[test]
    fn a_punctual_gate_update_leaves_no_lookup_stale_even_after_a_step_back(gates in gates()) {
        let live = tables(&gates);
        let mut update = GateUpdate::new(&live.gates, 0, 1);
        for start in [NOW + 37_000_000_000_000, NOW + 1_000_000_000_000] {
            let mut now = start;
            for _ in 0..60 {
                let due = update.advance(&live.gates, Instant(now)).unwrap().0;
                prop_assert!(due > now);
                for (number, gate) in gates.iter().enumerate().filter(|(_, gate)| gate.numerator / gate.denominator >= 200_000) {
                    for arrival in [now, due - 4] {
                        prop_assert!(!police(&live, &frame(number, 46, false), arrival).1, "{gate:?} at {arrival}");
                    }
                }
                now = due;
            }
        }
    }
}

proptest! {
    #![proptest_config(cases(12))]

    #[test]
    fn verdicts_are_exact_while_gate_update_races_with_readers(gates in gates()) {
        let (live, untouched, done) = (tables(&gates), tables(&gates), AtomicBool::new(false));
        std::thread::scope(|scope| {
            for index in 0..2 {
                let (live, done) = (&live, &done);
                scope.spawn(move || {
                    let (mut update, mut random) = (GateUpdate::new(&live.gates, index, 2), fastrand::Rng::with_seed(index as u64));
                    while !done.load(Relaxed) {
                        update.advance(&live.gates, Instant(NOW + random.i64(-3_000_000..3_000_000)));
                    }
                });
            }
            let readers = [(); 2].map(|()| scope.spawn(|| (0..150).for_each(|_| check(&live, &untouched, &gates, NOW))));
            let outcomes = readers.map(|reader| reader.join());
            done.store(true, Relaxed);
            assert!(outcomes.iter().all(Result::is_ok));
        });
    }
}

#[test]
fn sixteen_thousand_streams_with_as_many_periods_are_each_judged_by_their_own() {
    let gate = |n: i64| Gate {
        numerator: (1_000_000 + n).into(),
        denominator: 1,
        base: n,
        open: 5 * n,
        close: 5 * n + 900,
        initially_open: false,
    };
    let gates: Vec<_> = (0..16_384).map(gate).collect();
    let live = tables(&gates);
    assert_eq!(live.gates.period_gcls.len(), 16_384);
    GateUpdate::new(&live.gates, 0, 1).advance(&live.gates, Instant(NOW));
    check(&live, &tables(&gates), &gates, NOW);
}

#[test]
fn a_dropped_frame_says_how_far_it_missed_the_nearest_window() {
    let live = tables(&[Gate {
        numerator: 1_000_000,
        denominator: 1,
        base: 0,
        open: 200_000,
        close: 260_000,
        initially_open: false,
    }]);
    let zone = |arrival| police(&live, &frame(0, 46, false), arrival).0.position.zone();
    assert_eq!(zone(5_272_000), Some((Zone::Late, Nanos(12_000))));
    assert_eq!(zone(5_199_999), Some((Zone::Early, Nanos(1))));
    assert_eq!(zone(5_200_000), Some((Zone::Inside, Nanos(0))));
    assert_eq!(zone(5_900_000), Some((Zone::Early, Nanos(300_000))));
}
