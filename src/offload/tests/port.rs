//! Frames through a port: on the Versa's 8 bits, and through the Corundum adapter at 64 and 512.

use super::*;
use crate::ids::PortId;
use crate::offload::bus::{Bus, Design, Model};
use crate::offload::registers::*;
use crate::offload::{Card, Load, PortMap};
use crate::testing::{fpga_file, has_tool};
use crate::time::Nanos;

struct Rig {
    card: Card<Model>,
    /// The line rate in Gb/s.
    rate: i64,
    sent: Vec<(Instant, Vec<u8>)>,
}

fn rigs() -> impl Iterator<Item = Rig> {
    let corundum = |bits| {
        let options =
            format!("--top-module FoodogCorundum -GDATA_BITS={bits} -CFLAGS -DCLOCK_NS=4 -CFLAGS -DCORUNDUM");
        let mut design = Design::on_card_harness(&options);
        design.files.extend(["corundum/CorundumTime.sv", "corundum/FoodogCorundum.sv"].map(fpga_file));
        design
    };
    let narrow =
        Design::on_card_harness("--top-module FoodogCard -GPORTS=1 -GUSER_BITS=32 -CFLAGS -DCLOCK_NS=8");
    [(narrow, 1), (corundum(64), 10), (corundum(512), 100)].into_iter().filter(|_| has_tool("verilator")).map(
        |(design, rate)| {
            let mut model = design.start().unwrap();
            // A second ends while the frames flow, which Corundum's stamps have to be carried over.
            model.tell(format_args!("time {} 1", START.0 / 1_000_000_000 * 1_000_000_000 - 2_100_000));
            Rig { card: Card::on(model, format!("{rate} Gb/s")).unwrap(), rate, sent: Vec::new() }
        },
    )
}

impl Rig {
    fn now(&self) -> Instant {
        self.card.bus.now
    }

    fn stage(&mut self, gates: &[Gate], after: Nanos) -> Load {
        let start = self.now() + after;
        let load =
            self.card.stage_for(Compiled::of(gates).source(), &PortMap(vec![(PortId(0), 0)]), start).unwrap();
        self.card.arm(0).unwrap();
        assert!(self.now() < start && load.ports[0].image.left.is_empty());
        load
    }

    fn load(&mut self, gates: &[Gate]) -> Load {
        let load = self.stage(gates, Nanos::millis(2));
        self.card.bus.run_until(load.start + SOON).unwrap();
        load
    }

    /// Offers frames from `from` on, back to back on the wire but for `pause` octets. Returns their stamps.
    fn send(&mut self, from: Instant, frames: impl IntoIterator<Item = Vec<u8>>, pause: i64) -> Vec<Instant> {
        let (mut bits, mut stamps) = (0, Vec::new());
        for frame in frames {
            let stamp = from + Nanos(bits / self.rate);
            bits += 8 * (frame.len() as i64 + 24 + pause);
            self.card.bus.tell(format_args!("frame {0} {0} {1}", stamp.0, hex::encode(&frame)));
            self.sent.push((stamp, frame));
            stamps.push(stamp);
        }
        stamps
    }

    /// For each frame that was sent: its delay, if it came out. Those that do must be whole and in order.
    fn outcome(&mut self, patience: Nanos) -> Vec<Option<Nanos>> {
        self.card.bus.run_until(self.now().max(self.sent[self.sent.len() - 1].0) + patience).unwrap();
        let mut departures = self.card.bus.departures.drain(..).peekable();
        let delay = |(stamp, frame): (Instant, Vec<u8>)| {
            let departure = departures.next_if(|departure| departure.stamp == stamp.0 as u32)?;
            assert_eq!(departure.octets, frame);
            Some(departure.time - stamp)
        };
        let delays = self.sent.drain(..).map(delay).collect();
        assert_eq!(departures.next(), None);
        delays
    }

    /// Frames passed, and then dropped for each reason.
    fn counts(&mut self) -> [u64; 5] {
        let state = self.card.port_state(0).unwrap();
        [state.passed, state.dropped[0].1, state.dropped[1].1, state.dropped[2].1, state.dropped[3].1]
    }
}

const SOON: Nanos = Nanos::micros(20);

#[track_caller]
fn assert_verdict(gate: &Gate, stamp: Instant, delay: Option<Nanos>, load: &Load) {
    let (truth, distance) = gate.truth(stamp);
    assert!(
        truth.is_some() == delay.is_some() || distance <= load.ports[0].image.bound.0,
        "{gate:?} at {stamp}"
    );
}

#[test]
fn minimum_frames_at_line_rate_are_all_judged_and_counted_with_a_constant_delay() {
    for mut rig in rigs() {
        let mut rng = Rng::with_seed(4);
        let gates = random_gates(&mut rng, 500, &[(250_000, 1), (1_000_000, 3), (1_000_000, 1)]);
        let load = rig.load(&gates);
        // Runs of one stream show that a counter can rise in every cycle.
        let picks: Vec<_> = (0..8000).flat_map(|_| vec![rng.usize(..500); rng.usize(1..5)]).collect();
        let stamps = rig.send(rig.now() + SOON, picks.iter().map(|&gate| gates[gate].frame(60)), 0);
        let delays = rig.outcome(SOON);

        let mut counts = vec![[0; 2]; 500];
        for ((&gate, &stamp), &delay) in picks.iter().zip(&stamps).zip(&delays) {
            assert_verdict(&gates[gate], stamp, delay, &load);
            counts[gate][usize::from(delay.is_none())] += 1;
        }
        let by_gate: Vec<_> = load.streams().map(|stream| counts[stream.index()]).collect();
        assert_eq!(rig.card.gate_counts(0, load.ports[0].bank, 500).unwrap(), by_gate);
        let passed = delays.iter().flatten().count() as u64;
        assert_eq!(rig.counts(), [passed, picks.len() as u64 - passed, 0, 0, 0]);
        assert!(passed > 2000 && passed < picks.len() as u64 - 2000);
        // A stamp falls anywhere in a cycle, and a frame leaves on the clock.
        let (least, most) = (delays.iter().flatten().min().unwrap(), delays.iter().flatten().max().unwrap());
        println!("{}: {least} to {most}", rig.card.name);
        assert!(*most - *least < rig.card.capacity.clock, "{least} to {most}");
    }
}

#[test]
fn the_delay_is_the_same_for_any_length_and_with_no_tables() {
    for mut rig in rigs() {
        let (gate, mut delays) = (Gate::new(0, 1000, 0, 1000), Vec::new());
        for policing in [false, true] {
            if policing {
                rig.load(std::slice::from_ref(&gate));
            }
            rig.send(rig.now() + SOON, [60, 1514, 61, 9000, 65, 60].map(|length| gate.frame(length)), 200);
            delays.extend(rig.outcome(SOON).into_iter().map(Option::unwrap));
        }
        assert!(
            *delays.iter().max().unwrap() - *delays.iter().min().unwrap() < rig.card.capacity.clock,
            "{delays:?}"
        );
    }
}

#[test]
fn back_pressure_damages_nothing_and_lets_nothing_through_a_closed_gate() {
    for mut rig in rigs() {
        let mut rng = Rng::with_seed(5);
        let gates: Vec<_> = (0..10)
            .map(|number| Gate::new(number, 7000, 500 * number as i64, 500 * number as i64 + 3000))
            .collect();
        let load = rig.load(&gates);
        let stranger = Gate::new(99, 1, 0, 1);
        // First the port has room for what waits, and then it has to stop its source.
        for (ready, pause, overflows) in [(600, 1500, false), (100, 0, true)] {
            rig.card.bus.tell(format_args!("pace {} {ready}", if overflows { 800 } else { 1000 }));
            let picks: Vec<_> = (0..1500).map(|_| gates.get(rng.usize(..12)).unwrap_or(&stranger)).collect();
            let before = rig.counts();
            let stamps =
                rig.send(rig.now() + SOON, picks.iter().map(|gate| gate.frame(rng.usize(60..200))), pause);
            let delays = rig.outcome(Nanos::millis(if rig.rate > 1 { 2 } else { 20 }));
            for ((gate, stamp), delay) in picks.into_iter().zip(stamps).zip(&delays) {
                if delay.is_some() || !overflows || gate.mac == stranger.mac {
                    assert!(gate.mac != stranger.mac || delay.is_some());
                    assert_verdict(gate, stamp, *delay, &load);
                }
            }
            let [passed, closed, unjudged, ..] = std::array::from_fn::<_, 5, _>({
                let after = rig.counts();
                move |kind| after[kind] - before[kind]
            });
            assert_eq!((passed, passed + closed + unjudged), (delays.iter().flatten().count() as u64, 1500));
            assert_eq!(unjudged > 0, overflows);
        }
    }
}

#[test]
fn runts_are_dropped_and_disturb_no_neighbour() {
    for mut rig in rigs() {
        let gates = [Gate::new(0, 1000, 0, 1000), Gate { vlan: Some(9), ..Gate::new(1, 1000, 0, 1000) }];
        rig.load(&gates);
        let cut = |(gate, length): (&Gate, usize)| [gate.frame(60)[..length].to_vec(), gate.frame(60)];
        let cases = || gates.iter().flat_map(|gate| (1..40).map(move |length| (gate, length)));
        rig.send(rig.now() + SOON, cases().flat_map(cut), 40);
        let passed: Vec<_> = rig.outcome(SOON).iter().map(Option::is_some).collect();
        let whole =
            |(gate, length): (&Gate, usize)| [length >= if gate.vlan.is_some() { 18 } else { 14 }, true];
        assert_eq!(passed, cases().flat_map(whole).collect::<Vec<_>>());

        // With no gap at all, as no wire could bring them.
        let start = rig.now() + SOON;
        (0..300).for_each(|_| rig.card.bus.tell(format_args!("frame {0} {0} 00", start.0)));
        rig.send(start + SOON + SOON, [gates[0].frame(60)], 0);
        assert!(rig.outcome(SOON)[0].is_some());
        assert_eq!(rig.counts()[1..], [0, 0, 13 + 17 + 300, 0]);
    }
}

#[test]
fn tables_change_whole_at_their_time_under_traffic() {
    for mut rig in rigs() {
        let mut rng = Rng::with_seed(6);
        let old = random_gates(&mut rng, 500, &[(100_000, 1), (170_001, 1)]);
        let retime = |gate: &Gate| {
            let period = [(90_000, 1), (400_000, 3)][rng.usize(..2)];
            Gate {
                mac: gate.mac,
                by_source: gate.by_source,
                vlan: gate.vlan,
                ..Gate::random(&mut rng, period)
            }
        };
        let new: Vec<_> = old.iter().rev().map(retime).collect();
        let first = rig.load(&old);
        // Frames flow while the new tables are written and read back, and at line rate as they start.
        let picks: Vec<_> = (0..4000).map(|_| rng.usize(..500)).collect();
        let frames = |picks: &[usize]| picks.iter().map(|&gate| old[gate].frame(60)).collect::<Vec<_>>();
        let mut stamps = rig.send(rig.now() + Nanos(100), frames(&picks[..2000]), 100 * rig.rate - 84);
        let second = rig.stage(&new, Nanos::millis(3));
        stamps.extend(rig.send(second.start - Nanos(1000 * 672 / rig.rate), frames(&picks[2000..]), 0));
        for ((gate, stamp), delay) in picks.into_iter().zip(stamps).zip(rig.outcome(SOON)) {
            let (gate, load) =
                if stamp < second.start { (&old[gate], &first) } else { (&new[499 - gate], &second) };
            assert_verdict(gate, stamp, delay, load);
        }
        assert_eq!(rig.counts()[2..], [0; 3]);
    }
}

#[test]
fn after_a_step_or_a_late_start_gates_stay_shut_only_until_they_have_caught_up() {
    for mut rig in rigs() {
        let mut rng = Rng::with_seed(7);
        let gates = random_gates(&mut rng, 500, &[(1_000_000, 1), (3_000_001, 2)]);
        let past = rig.now() - Nanos(5_000_000_123);
        let load =
            rig.card.stage_for(Compiled::of(&gates).source(), &PortMap(vec![(PortId(0), 0)]), past).unwrap();
        rig.card.arm(0).unwrap();
        for (jump, flagged) in
            [(0, 0), (37_000_000_000, 1), (-600_000, 0), (-90_000_000_000, 1), (900_000, 0)]
        {
            let from = rig.now() + Nanos(jump);
            rig.card.bus.ask(format_args!("time {} {flagged}", from.0)).unwrap();
            let picks: Vec<_> = (0..400).map(|_| &gates[rng.usize(..500)]).collect();
            let stamps = rig.send(from, picks.iter().map(|gate| gate.frame(60)), 100 * rig.rate - 84);
            for ((gate, stamp), delay) in picks.into_iter().zip(stamps).zip(rig.outcome(SOON)) {
                if delay.is_some() || stamp - from > Nanos::micros(130) {
                    assert_verdict(gate, stamp, delay, &load);
                }
            }
        }
        assert!(rig.counts()[2] > 0);
    }
}

#[test]
fn tables_in_use_cannot_be_written_and_a_reset_is_noticed() {
    let Some(mut rig) = rigs().next() else { return };
    rig.card.claim().unwrap();
    let shut = Gate::new(0, 4_000_000_000, 0, 1);
    let bank = rig.load(std::slice::from_ref(&shut)).ports[0].bank;
    rig.card.bus.write(port_address(0, bank, REGION_STREAM_GCL, 0), &[GATE_OPEN.put(true)]).unwrap();
    assert_eq!(rig.card.bus.read(port_address(7, true, 7, 99), 1).unwrap(), [0]);
    rig.send(rig.now() + SOON, [shut.frame(60)], 0);
    assert_eq!(rig.outcome(SOON), [None]);

    rig.card.bus.tell(format_args!("reset"));
    assert!(rig.card.clock().unwrap_err().to_string().ends_with("has been reset"));
    rig.send(rig.now() + SOON, [shut.frame(60)], 0);
    assert!(rig.outcome(SOON)[0].is_some());
}
