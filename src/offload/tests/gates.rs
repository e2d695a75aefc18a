//! The core's verdicts.

use super::*;
use crate::ids::PortId;
use crate::offload::tables::NOMINAL_BOUND;
use crate::offload::{HEAD_OCTETS, SimulatedCard};
use crate::testing::has_tool;
use crate::time::Nanos;

const DAY: i64 = 86_400_000_000_000;

struct Rig {
    card: SimulatedCard,
    gates: Vec<Gate>,
    bound: i64,
}

impl Rig {
    fn new() -> Option<Self> {
        has_tool("verilator").then(|| Self {
            card: SimulatedCard::start(PortId(0)).unwrap(),
            gates: Vec::new(),
            bound: 0,
        })
    }

    #[track_caller]
    fn load(&mut self, gates: Vec<Gate>, start: Instant) {
        let image = &self.card.load(Compiled::of(&gates).source(), start).unwrap().ports[0].image;
        assert_eq!(image.left, []);
        (self.bound, self.gates) = (image.bound.0, gates);
    }

    /// Returns the furthest from an edge that a frame was misjudged.
    #[track_caller]
    fn worst_error(&mut self, mut frames: Vec<(Instant, usize)>) -> i64 {
        frames.sort_unstable();
        frames.dedup_by(|later, earlier| later.0 - earlier.0 < Nanos(56));
        let heads: Vec<_> =
            frames.iter().map(|&(time, gate)| (time, self.gates[gate].frame(HEAD_OCTETS))).collect();
        let verdicts = self.card.judge(&heads).unwrap();
        assert_eq!(self.card.card.port_state(0).unwrap().dropped[1], ("unjudged", 0));
        let error = |(&(time, gate), verdict): (&(Instant, usize), _)| {
            let (truth, distance) = self.gates[gate].truth(time);
            if truth == verdict { 0 } else { distance }
        };
        let worst = frames.iter().zip(verdicts).map(error).max().unwrap();
        assert!(worst <= self.bound, "{worst} ns is past the bound, {} ns", self.bound);
        worst
    }

    /// Frames around the first edges after `from` of every `step`th gate, and one at any phase.
    fn probes(&self, rng: &mut Rng, from: Instant, step: usize) -> Vec<(Instant, usize)> {
        let mut frames = Vec::new();
        for (index, gate) in self.gates.iter().enumerate().step_by(step) {
            for edge in [false, true].map(|closing| gate.edge_after(from + Nanos(200), closing)) {
                frames.extend(
                    [-65, 65, rng.i64(-64..64) + 2 * gate.period.0 / gate.period.1]
                        .map(|offset| (edge + Nanos(offset), index)),
                );
            }
            frames.push((from + Nanos(rng.i64(0..gate.period.0 / gate.period.1)), index));
        }
        frames
    }
}

#[test]
fn random_tables_at_full_capacity_are_right_beyond_64_ns() {
    let Some(mut rig) = Rig::new() else { return };
    for seed in 0..8 {
        let mut rng = Rng::with_seed(seed);
        let period = |rng: &mut Rng| {
            (rng.i64(500_000..2_000_000) * [1, 7, 7 * 7][rng.usize(..3)], [1, 1, 3][rng.usize(..3)])
        };
        let periods: Vec<_> = (0..[8, 8, 1, 3][seed as usize % 4]).map(|_| period(&mut rng)).collect();
        let start = START + Nanos(rng.i64(0..DAY));
        rig.load(random_gates(&mut rng, 500, &periods), start);
        let worst = rig.worst_error(rig.probes(&mut rng, start, 1));
        println!("seed {seed}: {} periods, bound {} ns, worst {worst} ns", periods.len(), rig.bound);
        assert!(worst <= NOMINAL_BOUND.0, "seed {seed}: {worst} ns");
    }
}

#[test]
fn crowded_edges_stay_within_the_bound_that_the_loader_reports() {
    let Some(mut rig) = Rig::new() else { return };
    let gate = |number| Gate::new(number, 100_000 * (1 + number as i64 % 8), 50_000, 70_000);
    rig.load((0..160).map(gate).collect(), START);
    // All eight periods open twenty gates at once, once in 84 ms.
    let together = Instant((START.0 / 84_000_000 + 1) * 84_000_000 + 50_000);
    let mut rng = Rng::with_seed(1);
    let frames = (0..40).flat_map(|round| {
        (-40..40).map(move |step| together + Nanos(round * 84_000_000 + step * 56 + round))
    });
    let worst = rig.worst_error(frames.map(|time| (time, rng.usize(..160))).collect());
    assert!(worst > NOMINAL_BOUND.0 && rig.bound < 2 * worst, "{worst} ns, and a bound of {}", rig.bound);
}

#[test]
fn rational_periods_keep_their_phase_through_steps_of_years_either_way() {
    let Some(mut rig) = Rig::new() else { return };
    let mut rng = Rng::with_seed(2);
    let periods =
        [(1_000_000_000, 4800), (1_000_000_000, 14_400), (1_000_000_000, 60), (3_999_999_997, 1), (2000, 1)];
    rig.load(
        periods.iter().flat_map(|&period| [period; 3]).map(|period| Gate::random(&mut rng, period)).collect(),
        START,
    );
    for days in [0, 1, 3650, -1, 30_000, -20_000, 0] {
        let from = START + Nanos(days * DAY + rng.i64(0..1_000_000_000));
        assert!(rig.worst_error(rig.probes(&mut rng, from, 1)) <= NOMINAL_BOUND.0);
    }
}

#[test]
fn a_rational_period_does_not_drift_while_the_clock_runs() {
    let Some(mut rig) = Rig::new() else { return };
    let gate = Gate { period: (1_000_000_000, 4800), ..Gate::new(0, 0, 207_000, 209_000) };
    rig.load(vec![gate], START);
    // Gaps of 100 ms are walked, cycle by cycle, rather than stepped over.
    let mut rng = Rng::with_seed(3);
    let frames =
        (0..100).flat_map(|tenth| rig.probes(&mut rng, START + Nanos(tenth * 100_000_000), 1)).collect();
    assert!(rig.worst_error(frames) <= 16);
    assert_eq!(rig.card.card.clock().unwrap().steps, 1);
}

#[test]
fn edges_at_the_start_of_the_tables_and_gates_that_never_close_are_right() {
    let Some(mut rig) = Rig::new() else { return };
    let start = Instant(START.0 / 1_000_000 * 1_000_000);
    for open in [0, 1, 9, 30, 50, 99_950, 99_970, 99_990, 99_999] {
        let widths = [1, 300, 99_700, 99_999, 100_000];
        rig.load(
            (0..)
                .zip(widths)
                .map(|(number, width)| {
                    Gate::new(number, 100_000 + 100_000 * (number as i64 % 2), open, open + width)
                })
                .collect(),
            start,
        );
        for gate in 0..widths.len() {
            let around = |cycle: i64| {
                (-8 * cycle.min(1)..16).map(move |step| (start + Nanos(cycle * 100_000 + step * 57), gate))
            };
            // Up to five edges of a period coincide here, which the bound allows for.
            assert!(rig.worst_error((0..3).flat_map(around).collect()) <= 3 * NOMINAL_BOUND.0);
        }
    }
}

#[test]
fn the_first_stream_that_matches_wins_and_control_frames_are_left_alone() {
    let Some(mut rig) = Rig::new() else { return };
    let always = |number, queue| Gate { queue: Some(queue), ..Gate::new(number, 1000, 0, 1000) };
    let gates = vec![
        Gate { vlan: Some(7), ..always(1, 1) },
        Gate { by_source: true, ..always(2, 2) },
        always(1, 4),
        Gate { by_source: true, vlan: Some(0), ..always(3, 6) },
    ];
    rig.load(gates, START);
    let frame = |dst: u64, src: u64, tag: &[u8]| {
        [&dst.to_be_bytes()[2..], &src.to_be_bytes()[2..], tag, &[8, 0, 0, 0]].concat()
    };
    let [one, two, three] = [1, 2, 3].map(|number| 0x0200_0000_0100 + number);
    let cases = [
        (frame(one, two, &[0x81, 0, 0, 7]), 1),
        (frame(one, two, &[0x88, 0xa8, 0x10, 7]), 1),
        (frame(one, two, &[0x81, 0, 0, 8]), 2),
        (frame(one, three, &[0x91, 0, 0, 0]), 4),
        (frame(0, three, &[0x81, 0, 0xa0, 0]), 6),
        (frame(0, three, &[]), 0),
        (frame(0, three, &[0x81, 0, 0xa0, 1]), 5),
        (frame(0x0180_c200_000e, two, &[]), 0),
        (frame(0x0180_c200_0000, two, &[]), 2),
    ];
    let frames: Vec<_> =
        (0..).zip(&cases).map(|(index, case)| (START + Nanos(100 * index), case.0.clone())).collect();
    assert_eq!(rig.card.judge(&frames).unwrap(), cases.map(|(_, queue)| Some(Queue::ALL[queue])));
}
