//! The card's Period-wise GCLs, as `fpga/rtl/core/PeriodGcl.sv` reads them.

use std::collections::{BTreeMap, HashMap};

use super::choice::Taken;
use super::timing::{self, TICK, Timetable};
use super::{Capacity, NOMINAL_BOUND};
use crate::offload::registers::*;
use crate::time::{Instant, Nanos, Period};

#[derive(Clone, Copy, Debug)]
struct Edge {
    /// The stream's index among those taken.
    rank: usize,
    opens: bool,
    /// Its true time in the cycle, in ns.
    time: f64,
}

/// The entries of one period: a tick in the cycle, and an edge or only a wait.
#[derive(Debug)]
struct List {
    period: Period,
    entries: Vec<(i64, Option<Edge>)>,
    /// The width of a gate's number within the period.
    name_bits: u32,
}

/// How much earlier than its tick an edge can seem to a frame: the frame is judged up to SLACK_NS
/// late, and a cycle's start is rounded down to a tick.
fn earliness(period: Period) -> f64 {
    let on_ticks = period.is_whole() && period.floor().0 % TICK == 0;
    f64::from(SLACK_NS) + if on_ticks { 0.0 } else { TICK as f64 }
}

fn cycle_ticks(period: Period) -> i64 {
    period.floor().0 / TICK
}

/// Moves `wanted` ticks, which are in order, as little as it takes to be `gap` apart.
fn spread(wanted: &[f64], gap: i64) -> Vec<i64> {
    let level: Vec<_> = (0..).zip(wanted).map(|(index, tick)| tick - (index * gap) as f64).collect();
    let running = |pick: fn(f64, f64) -> f64| {
        move |best: &mut f64, &tick: &f64| {
            *best = pick(*best, tick);
            Some(*best)
        }
    };
    let highest_before = level.iter().scan(f64::MIN, running(f64::max));
    let lowest_after: Vec<_> = level.iter().rev().scan(f64::MAX, running(f64::min)).collect();
    let middles = highest_before
        .zip(lowest_after.into_iter().rev())
        .map(|(high, low)| ((high + low) / 2.0).round() as i64);
    (0..).zip(middles).map(|(index, middle)| middle + index * gap).collect()
}

impl List {
    /// Each edge is placed `lead` ns early, to make up for waits.
    fn new(period: Period, edges: &[Edge], lead: f64, capacity: &Capacity) -> Self {
        let (gap, length) = (timing::spacing(capacity), period.as_f64());
        let shift = earliness(period) / 2.0 - lead;
        // An edge just before the end of a cycle is nearer to the first entry of the next.
        let margin = (gap * TICK) as f64 / 2.0;
        let in_cycle = |edge: &Edge| Edge {
            time: (edge.time + shift + margin).rem_euclid(length) - margin - shift,
            ..*edge
        };
        let mut edges: Vec<_> = edges.iter().map(in_cycle).collect();
        edges.sort_by(|a, b| a.time.total_cmp(&b.time));
        let ticks =
            spread(&edges.iter().map(|edge| (edge.time + shift) / TICK as f64).collect::<Vec<_>>(), gap);

        // The first entry is at the start of the cycle, and the last leaves room before the next.
        let starts_with_edge = 2 * ticks[0] <= gap;
        let mut placed = if starts_with_edge { Vec::new() } else { vec![(0, None)] };
        for (index, (tick, edge)) in ticks.into_iter().zip(&edges).enumerate() {
            let latest = cycle_ticks(period) - (edges.len() - index) as i64 * gap;
            placed.push((
                placed.last().map_or(0, |&(before, _)| tick.min(latest).max(before + gap)),
                Some(*edge),
            ));
        }
        let last = placed[placed.len() - 1].0;
        placed.extend(
            (last < timing::count_time(capacity))
                .then(|| (timing::count_time(capacity).max(last + gap), None)),
        );

        let name_bits = (edges.len() / 2).next_power_of_two().ilog2().max(1);
        let mut list = Self { period, entries: Vec::new(), name_bits };
        for (tick, edge) in placed {
            while let Some(&(before, kind)) = list.entries.last()
                && let longest = (1 << list.delay_bits(kind, capacity)) - 1
                && tick - before > longest
            {
                list.entries.push(((before + longest).min(tick - gap), None));
            }
            list.entries.push((tick, edge));
        }
        list
    }

    fn delay_bits(&self, edge: Option<Edge>, capacity: &Capacity) -> u32 {
        capacity.entry_bits - 1 - if edge.is_some_and(|edge| edge.opens) { self.name_bits } else { 1 }
    }

    fn edges(&self) -> impl Iterator<Item = Edge> {
        self.entries.iter().filter_map(|&(_, edge)| edge)
    }

    /// The most that an edge can be early and late, with these waits. The extra nanosecond is the
    /// rounding of a rational period, or the wobble of a steered clock.
    fn errors(&self, waits: &[i64]) -> [f64; 2] {
        self.entries.iter().zip(waits).fold([0.0; 2], |[early, late], (&(tick, edge), &wait)| {
            let Some(edge) = edge else { return [early, late] };
            let after = (tick * TICK) as f64 - edge.time;
            [early.max(earliness(self.period) - after + 1.0), late.max(after + wait as f64 + 1.0)]
        })
    }
}

fn errors(lists: &[List], capacity: &Capacity) -> Vec<[f64; 2]> {
    let timetable = |list: &List| Timetable {
        times: list.entries.iter().map(|(tick, _)| tick * TICK).collect(),
        cycle: cycle_ticks(list.period) * TICK,
    };
    let waits = timing::waits(&lists.iter().map(timetable).collect::<Vec<_>>(), capacity);
    lists.iter().zip(waits).map(|(list, waits)| list.errors(&waits)).collect()
}

/// The lists of `periods`, served in that order, and the bound on their errors.
fn centred<'a>(
    periods: impl Iterator<Item = &'a (Period, Vec<Edge>)> + Clone,
    capacity: &Capacity,
) -> (Vec<List>, Nanos) {
    let plain: Vec<_> =
        periods.clone().map(|(period, edges)| List::new(*period, edges, 0.0, capacity)).collect();
    // The longest waits are rare, so no lead may itself take an edge past the nominal bound.
    let lead = |[early, late]: [f64; 2]| {
        ((late - early) / 2.0).min((NOMINAL_BOUND.0 - TICK) as f64 - early).max(0.0)
    };
    let leads = errors(&plain, capacity).into_iter().map(lead);
    let lists: Vec<_> =
        periods.zip(leads).map(|((period, edges), lead)| List::new(*period, edges, lead, capacity)).collect();
    let bound = errors(&lists, capacity).into_iter().flatten().fold(0.0, f64::max);
    (lists, Nanos(bound.ceil() as i64))
}

/// All the lists of a port.
#[derive(Debug, Default)]
pub struct Lists {
    /// The words of each period in REGION_PERIODS.
    pub periods: Vec<[u32; 6]>,
    pub entries: Vec<u32>,
    /// By gate: its stream's index among those taken, and whether it is open at the start.
    pub gates: Vec<(usize, bool)>,
    pub bound: Nanos,
    pub entry_rate: f64,
}

impl Lists {
    pub fn new(taken: &[Taken], capacity: &Capacity, start: Instant) -> Self {
        let mut by_period = BTreeMap::<_, Vec<_>>::new();
        for (rank, stream) in taken.iter().enumerate() {
            let (Some(period), window) = (stream.period(), stream.gate.window) else { continue };
            let edge = |opens, at: Instant| Edge {
                rank,
                opens,
                time: period.phase(Instant((at - start).0)) as f64 / f64::from(period.denominator()),
            };
            let opening = window.openings.first;
            by_period
                .entry(period)
                .or_default()
                .extend([edge(true, opening), edge(false, opening + window.width)]);
        }
        let mut periods: Vec<_> = by_period.into_iter().collect();
        periods.sort_by_key(|(period, edges)| period.floor().0 / edges.len() as i64);
        let (densest_first, densest_last) =
            (centred(periods.iter(), capacity), centred(periods.iter().rev(), capacity));
        let (lists, bound) = std::cmp::min_by_key(densest_first, densest_last, |&(_, bound)| bound);

        let mut all = Self { bound, ..Self::default() };
        lists.iter().for_each(|list| all.append(list, capacity));
        let constant = taken.iter().enumerate().filter(|(_, stream)| stream.period().is_none());
        all.gates.extend(constant.map(|(rank, stream)| (rank, stream.gate.window.width > Nanos::ZERO)));
        all
    }

    fn append(&mut self, list: &List, capacity: &Capacity) {
        let (first_entry, first_gate) = (self.entries.len() as u32, self.gates.len());
        let mut open_at_end = HashMap::new();
        list.edges().for_each(|edge| _ = open_at_end.insert(edge.rank, edge.opens));
        self.gates
            .extend(list.edges().filter(|edge| !edge.opens).map(|edge| (edge.rank, open_at_end[&edge.rank])));
        let names: HashMap<_, _> =
            self.gates[first_gate..].iter().map(|&(rank, _)| rank).zip(0u32..).collect();

        for (index, &(tick, edge)) in list.entries.iter().enumerate() {
            let top = match edge {
                Some(Edge { opens: true, rank, .. }) => names[&rank].reverse_bits() >> 1,
                Some(_) => 0b10 << 30,
                None => 0b11 << 30,
            };
            let delay = list.entries.get(index + 1).map_or(0, |&(next, _)| next - tick);
            self.entries.push(top >> (32 - capacity.entry_bits) | delay as u32);
        }

        let ticks = (u128::from(list.period.numerator()) << (64 - TICK_SHIFT))
            .div_ceil(list.period.denominator().into());
        let mut words = [0; 6];
        words[PERIOD_LENGTH as usize..][..3]
            .copy_from_slice(&[0, 32, 64].map(|shift| (ticks >> shift) as u32));
        // Lists that are too long are never loaded, so it does no harm that their places are cut short.
        let place = |index: u32| index % capacity.entries() as u32;
        words[PERIOD_LIST as usize] =
            LIST_FIRST.put(place(first_entry)) | LIST_LAST.put(place(self.entries.len() as u32 - 1));
        words[PERIOD_GATES as usize] =
            GATES_FIRST.put(first_gate as u32) | GATES_MASK.put((1u32 << list.name_bits) - 1);
        self.periods.push(words);
        self.entry_rate += list.entries.len() as f64 / list.period.floor().0 as f64;
    }
}
