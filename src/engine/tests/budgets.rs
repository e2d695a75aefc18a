//! Gate lists, meters and latches against models that step through time as the standard's state machines do.

use proptest::prelude::*;

use super::*;
use crate::psfp::{GateUpdate, StreamEvent, Zone};
use crate::time::Nanos;

#[derive(Clone, Debug)]
struct Entry {
    open: bool,
    duration: i64,
    queue: Option<usize>,
    max_octets: Option<u32>,
}

#[derive(Clone, Debug)]
struct Gate {
    base: i64,
    /// In thirds of a nanosecond.
    cycle: i64,
    entries: Vec<Entry>,
    initially_open: bool,
    block_on_invalid_rx: bool,
    block_on_octets: bool,
}

#[derive(Clone, Debug)]
struct Meter {
    /// Octets a nanosecond, in eighths: gigabits a second.
    rates: [i64; 2],
    bursts: [i64; 2],
    coupling: bool,
    color_aware: bool,
    drop_yellow: bool,
    block_on_red: bool,
}

/// Two streams share the gate and the meter. Each has this size limit and latch.
#[derive(Clone, Debug)]
struct Setup {
    gate: Gate,
    meter: Meter,
    max_sdu: u32,
    block_on_oversize: bool,
    observe: bool,
}

impl Setup {
    fn text(&self) -> String {
        let Self { gate, meter, max_sdu, block_on_oversize, observe } = self;
        let optional = |key: &str, value: Option<u32>| {
            value.map(|value| format!(", {key} = {value}")).unwrap_or_default()
        };
        let state = |open| if open { "open" } else { "closed" };
        let entry = |entry: &Entry| {
            let extras = optional("queue", entry.queue.map(|queue| queue as u32))
                + &optional("max-octets", entry.max_octets);
            format!("{{ state = \"{}\", duration = \"{}ns\"{extras} }},", state(entry.open), entry.duration)
        };
        let rest = format!(
            "gate = \"g\"\nmeter = \"m\"\nmax-sdu = {max_sdu}\nblock-on-oversize = {block_on_oversize}\nobserve = {observe}\n"
        );
        format!(
            "{}{rest}{}{rest}[[gate]]\nname = \"g\"\nbase-time = \"{}ns\"\ncycle-time = \"{}/3ns\"\nentries = [{}]\ninitial-state = \"{}\"\n\
             block-on-invalid-rx = {}\nblock-on-octets-exceeded = {}\n\
             [[meter]]\nname = \"m\"\ncir = \"{}Gbit\"\neir = \"{}Gbit\"\ncbs = {}\nebs = {}\ncoupling = {}\ncolor-aware = {}\nyellow = \"{}\"\nblock-on-red = {}\n",
            stream(0),
            stream(1),
            gate.base,
            gate.cycle,
            gate.entries.iter().map(entry).collect::<String>(),
            state(gate.initially_open),
            gate.block_on_invalid_rx,
            gate.block_on_octets,
            meter.rates[0],
            meter.rates[1],
            meter.bursts[0],
            meter.bursts[1],
            meter.coupling,
            meter.color_aware,
            if meter.drop_yellow { "drop" } else { "mark-dei" },
            meter.block_on_red,
        )
    }
}

/// Ticks three times a nanosecond.
struct Model<'a> {
    setup: &'a Setup,
    tick: i64,
    /// The running entry and the ticks that it has left.
    running: Option<(usize, i64)>,
    octets_left: Option<u32>,
    /// In bits.
    buckets: [i64; 2],
    size_latches: [bool; 2],
    gate_latch: bool,
    meter_latch: bool,
}

impl<'a> Model<'a> {
    fn new(setup: &'a Setup) -> Self {
        let buckets = setup.meter.bursts.map(|octets| octets * 8);
        Self {
            setup,
            tick: -1,
            running: None,
            octets_left: None,
            buckets,
            size_latches: [false; 2],
            gate_latch: false,
            meter_latch: false,
        }
    }

    fn tick(&mut self) {
        let Setup { gate, meter, .. } = self.setup;
        self.tick += 1;
        let since_base = self.tick - 3 * gate.base;
        self.running = self.running.map(|(entry, left)| (entry, left - 1));
        let next = match self.running {
            _ if since_base >= 0 && since_base % gate.cycle == 0 => Some(0),
            Some((entry, 0)) if entry + 1 < gate.entries.len() => Some(entry + 1),
            _ => None,
        };
        if let Some(entry) = next {
            self.running = Some((entry, 3 * gate.entries[entry].duration));
            self.octets_left = gate.entries[entry].max_octets;
        }
        if self.tick % 3 == 0 {
            let overflow = (self.buckets[0] + meter.rates[0] - meter.bursts[0] * 8).max(0);
            self.buckets[0] += meter.rates[0] - overflow;
            self.buckets[1] = (self.buckets[1] + meter.rates[1] + if meter.coupling { overflow } else { 0 })
                .min(meter.bursts[1] * 8);
        }
    }

    /// The verdict, the queue, and whether the frame is yellow.
    fn judge(&mut self, time: i64, stream: usize, sdu: u32, dei: bool) -> (Verdict, usize, bool) {
        let Setup { gate, meter, .. } = self.setup;
        while self.tick < 3 * time {
            self.tick();
        }
        let entry = self.running.map(|(entry, _)| &gate.entries[entry]);
        let queue = entry.and_then(|entry| entry.queue).unwrap_or(2);
        let cost = 8 * i64::from((sdu + 18).max(60) + 4);
        let mut yellow = false;
        let verdict = if self.size_latches[stream] {
            Verdict::Blocked
        } else if sdu > self.setup.max_sdu {
            self.size_latches[stream] = self.setup.block_on_oversize;
            Verdict::Oversize
        } else if self.gate_latch {
            Verdict::Blocked
        } else if !entry.map_or(gate.initially_open, |entry| entry.open) {
            self.gate_latch = gate.block_on_invalid_rx;
            Verdict::GateClosed
        } else if self.octets_left.is_some_and(|left| sdu > left) {
            self.gate_latch = gate.block_on_octets;
            Verdict::OctetsExceeded
        } else {
            self.octets_left = self.octets_left.map(|left| left - sdu);
            let bucket =
                (usize::from(meter.color_aware && dei)..2).find(|&bucket| self.buckets[bucket] >= cost);
            bucket.into_iter().for_each(|bucket| self.buckets[bucket] -= cost);
            yellow = bucket == Some(1);
            if self.meter_latch {
                Verdict::Blocked
            } else if bucket.is_none() || yellow && meter.drop_yellow {
                self.meter_latch = meter.block_on_red;
                Verdict::MeterRed
            } else {
                Verdict::Pass
            }
        };
        (verdict, queue, yellow)
    }
}

fn setups() -> impl Strategy<Value = Setup> {
    let rarely = || prop::bool::weighted(0.1);
    let entry =
        (prop::bool::weighted(0.75), 1..120i64, prop::option::of(0..8usize), prop::option::of(0..400u32))
            .prop_map(|(open, duration, queue, max_octets)| Entry { open, duration, queue, max_octets });
    let gate = (0..300i64, 3..1200i64, prop::collection::vec(entry, 1..6), any::<bool>(), rarely(), rarely())
        .prop_map(|(base, cycle, entries, initially_open, block_on_invalid_rx, block_on_octets)| Gate {
            base,
            cycle,
            entries,
            initially_open,
            block_on_invalid_rx,
            block_on_octets,
        });
    let meter = ([0..30i64, 0..10i64], [0..500i64, 0..500i64], any::<[bool; 3]>(), rarely()).prop_map(
        |(rates, bursts, [coupling, color_aware, drop_yellow], block_on_red)| Meter {
            rates,
            bursts,
            coupling,
            color_aware,
            drop_yellow,
            block_on_red,
        },
    );
    (gate, meter, 90..130u32, rarely(), rarely()).prop_map(
        |(gate, meter, max_sdu, block_on_oversize, observe)| Setup {
            gate,
            meter,
            max_sdu,
            block_on_oversize,
            observe,
        },
    )
}

proptest! {
    #![proptest_config(cases(1500))]

    #[test]
    fn size_gate_and_meter_agree_with_the_state_machines(
        setup in setups(),
        arrivals in prop::collection::vec((prop_oneof![0..3i64, 0..90i64], 0..2usize, 20..100u32, prop::bool::weighted(0.2)), 150),
    ) {
        let tables = compile(&setup.text(), Writers::One);
        let (mut model, mut update, mut time) = (Model::new(&setup), GateUpdate::new(&tables.gates, 0, 1), 0);
        let mut counts = [[0; Verdict::ALL.len()]; 2];
        for (gap, stream, sdu, dei) in arrivals {
            time += gap;
            update.advance(&tables.gates, Instant(time));
            let (ruling, _) = police(&tables, &frame(stream, sdu as usize, dei), time);
            let (verdict, queue, yellow) = model.judge(time, stream, sdu, dei);
            prop_assert_eq!((ruling.verdict, ruling.forward), (verdict, verdict == Verdict::Pass || setup.observe), "at {}", time);
            prop_assert_eq!(ruling.mark_dei, verdict == Verdict::Pass && yellow && !setup.observe);
            prop_assert!(verdict != Verdict::Pass || ruling.queue.index() == queue);
            counts[stream][verdict as usize] += 1;
        }
        for (filter, counts) in tables.filters.iter().zip(counts) {
            for verdict in Verdict::STREAM_DROPS.into_iter().chain([Verdict::Pass]) {
                prop_assert_eq!(filter.state.counters.get(StreamEvent::Judged(verdict)), counts[verdict as usize]);
            }
        }
    }
}

/// How many frames pass when four threads each offer one for every microsecond of `span`.
fn passed_by_racing_workers(tables: &Tables, span: i64) -> usize {
    let offer = || {
        (0..span / 1000)
            .filter(|micros| police(tables, &frame(0, 78, false), 1_000_000_000 + micros * 1000).0.forward)
            .count()
    };
    std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(offer)).into_iter().map(|thread| thread.join().unwrap()).sum()
    })
}

#[test]
fn a_meter_holds_its_rate_across_workers() {
    let meter = "meter = \"m\"\n[[meter]]\nname = \"m\"\ncir = \"80Mbit\"\ncbs = 1000\neir = \"8Mbit\"\nebs = 1000\ncoupling = true";
    // Frames of 100 octets: 20 from the bursts, and 110 in each millisecond.
    let passed = passed_by_racing_workers(&compile(&(stream(0) + meter), Writers::Many), 100_000_000);
    assert!((11_000..=11_020).contains(&passed), "{passed}");
}

#[test]
fn an_octet_limit_holds_across_workers() {
    let gate = "gate = \"g\"\n[[gate]]\nname = \"g\"\nentries = [{ state = \"open\", duration = \"1ms\", max-octets = 780 }]";
    assert_eq!(passed_by_racing_workers(&compile(&(stream(0) + gate), Writers::Many), 100_000_000), 100 * 10);
}

#[test]
fn a_step_back_does_not_starve_a_meter_or_an_octet_limit() {
    let both = "gate = \"g\"\nmeter = \"m\"\n[[gate]]\nname = \"g\"\nentries = [{ state = \"open\", duration = \"1ms\", max-octets = 78 }]\n\
                [[meter]]\nname = \"m\"\ncir = \"1Mbit\"\ncbs = 100";
    let tables = compile(&(stream(0) + both), Writers::One);
    let all_pass =
        |start: i64| (0..20).all(|n| police(&tables, &frame(0, 78, false), start + n * 1_000_000).0.forward);
    assert!(all_pass(100_000_000_000));
    assert!(all_pass(63_000_000_000), "a large step shows in the stamps themselves");
    tables.follow_clock_step();
    assert!(all_pass(62_900_000_000), "a small one is announced by the clock");
}

#[test]
fn open_entries_that_meet_at_the_wrap_are_one_window() {
    let gate = "gate = \"g\"\n[[gate]]\nname = \"g\"\nentries = [{ state = \"open\", duration = \"10ns\" }, \
                { state = \"closed\", duration = \"70ns\" }, { state = \"open\", duration = \"20ns\" }]";
    let tables = compile(&(stream(0) + gate), Writers::One);
    let zones = [505, 512, 577, 585]
        .map(|arrival| police(&tables, &frame(0, 46, false), arrival).0.position.zone().unwrap());
    assert_eq!(
        zones,
        [
            (Zone::Inside, Nanos(25)),
            (Zone::Late, Nanos(2)),
            (Zone::Early, Nanos(3)),
            (Zone::Inside, Nanos(5))
        ]
    );
}

#[test]
fn the_last_cycle_before_a_change_of_list_is_extended_unless_the_gate_is_kept() {
    let gate = "gate = \"g\"\n[[gate]]\nname = \"g\"\ncycle-time-extension = \"30ns\"\n\
                entries = [{ state = \"open\", duration = \"50ns\" }, { state = \"closed\", duration = \"50ns\" }]";
    let [old, new] = [(); 2].map(|()| compile(&(stream(0) + gate), Writers::One));
    for (next, extended) in
        [(Some((&new, 1030)), true), (Some((&new, 1031)), false), (Some((&old, 1030)), false), (None, false)]
    {
        old.prepare_for(next.map(|(tables, at)| (tables, Instant(at))), Instant(500));
        assert_eq!(
            [910, 1010].map(|arrival| police(&old, &frame(0, 46, false), arrival).0.forward),
            [true, !extended]
        );
    }
}

#[test]
fn forced_gates_decide_for_every_gated_stream_and_trip_no_latch() {
    let gate =
        "gate = \"g\"\n[[gate]]\nname = \"g\"\ninitial-state = \"closed\"\nblock-on-invalid-rx = true\n";
    let window = "period = \"1ms\"\nwindow = { open = 0, close = \"1ms\" }\n";
    let tables = compile(&format!("{}{window}{}{}{gate}", stream(0), stream(1), stream(2)), Writers::One);
    let (frames, verdicts) = ([0, 1, 2].map(|stream| frame(stream, 46, false)), VerdictCounters::default());
    for (open, expected) in [(true, [true; 3]), (false, [false, true, false])] {
        let mut decisions = [Decision::default(); 3];
        let engine = Engine::new(&tables, PortId(0), &verdicts).with_gates_forced(Some(open));
        engine.police(frames.iter().map(|data| Arrival::whole(Instant(5), data)), &mut decisions);
        assert_eq!(decisions.map(|decision| decision.ruling.forward), expected);
    }
    assert!(!tables.gate_lists[0].invalid_rx.is_tripped());
}
