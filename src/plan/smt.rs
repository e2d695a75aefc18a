//! The constraints in SMT-LIB, for streams whose routes are chosen.
//!
//! FooDog's form has an offset and a queue for each stream on each link. The paper's Comp has them for
//! each frame in the hyperperiod.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;

use num_integer::Integer;

use super::network::Network;
use super::route::{Placement, Route, Router};

/// Past this many ways for two frames to meet, one integer stands for all of them.
const MAX_SHIFTS: i64 = 32;
const MAX_CONSTRAINTS: usize = 2_000_000;

/// One frame on one link. Its offset and its queue are the variables `w{id}` and `q{id}`.
#[derive(Clone, Copy)]
struct Item {
    id: usize,
    stream: usize,
    /// The item on the link before, and from its offset until this may be in its queue.
    parent: usize,
    queued_after: i64,
    slot: i64,
    /// It recurs with `cycle`, and lies within `period` from `start`.
    cycle: i64,
    start: i64,
    period: i64,
}

#[derive(Debug)]
pub enum Finding {
    /// By stream.
    Schedule(Vec<Option<Placement>>),
    /// These streams have no schedule together on their routes.
    Conflict(Vec<usize>),
}

#[derive(Debug)]
pub struct Encoding {
    pub script: String,
    pub variables: usize,
    pub constraints: usize,
    /// Offsets are in this many ns.
    unit: i64,
    /// Each stream's index, route, frames in a cycle, and period.
    streams: Vec<(usize, Route, i64, i64)>,
    stream_count: usize,
}

fn number(value: i64) -> String {
    if value < 0 { format!("(- {})", -value) } else { value.to_string() }
}

impl Encoding {
    /// Fails with the cause if the problem is too large. `frozen` is by stream.
    pub fn new(
        network: &Network,
        routes: &[(usize, Route)],
        frozen: &[Option<Placement>],
        per_frame: bool,
    ) -> Result<Self, String> {
        let too_large = || format!("it would take more than {MAX_CONSTRAINTS} constraints");
        let periods = || routes.iter().map(|(stream, _)| network.streams[*stream].period_ns.0);
        let hyperperiod = periods()
            .try_fold(1, |lcm: i64, period| (lcm / lcm.gcd(&period)).checked_mul(period))
            .filter(|&lcm| lcm < 1 << 60);
        let grids = routes.iter().flat_map(|(_, route)| &route.steps).map(|step| step.granularity);
        let unit = periods().chain(grids).fold(0, |unit: i64, time| unit.gcd(&time)).max(1);
        let script = "(set-option :produce-unsat-cores true)\n".into();
        let mut this = Self {
            script,
            variables: 0,
            constraints: 0,
            unit,
            streams: Vec::new(),
            stream_count: network.streams.len(),
        };

        let (mut on_link, mut items, router) = (BTreeMap::<usize, Vec<Item>>::new(), 0, Router::new(network));
        for (stream, route) in routes {
            let (period, span) =
                (network.streams[*stream].period_ns.0, router.allowed_span(&network.streams[*stream]));
            let cycle = if per_frame && frozen[*stream].is_none() {
                hyperperiod.ok_or_else(too_large)?
            } else {
                period
            };
            let _ = writeln!(this.script, "(declare-const s{stream} Bool)");
            for start in (0..cycle).step_by(period as usize) {
                for (index, step) in route.steps.iter().enumerate() {
                    let item = Item {
                        id: items + index,
                        stream: *stream,
                        parent: items + step.parent,
                        queued_after: step.queued_after,
                        slot: step.slot,
                        cycle,
                        start,
                        period,
                    };
                    let fixed = frozen[*stream].as_ref().map(|placed| placed.frames[0][index]);
                    this.declare(&item, step.granularity, network.links[step.link].queues, fixed);
                    if index > 0 {
                        this.require(&[*stream], this.after(item.id, item.parent, step.ready_after));
                    }
                    if let Some(twin) = step.twin {
                        this.require(&[*stream], format!("(= q{} q{})", item.id, items + twin));
                    }
                    if step.delivers {
                        this.require(&[*stream], this.after(items, item.id, step.slot - span));
                    }
                    on_link.entry(step.link).or_default().push(item);
                }
                items += route.steps.len();
                (this.constraints <= MAX_CONSTRAINTS).then_some(()).ok_or_else(too_large)?;
            }
            this.streams.push((*stream, route.clone(), cycle / period, period));
        }
        for items in on_link.values() {
            for (index, one) in items.iter().enumerate() {
                let moves = |other: &&Item| {
                    other.stream != one.stream
                        && (frozen[one.stream].is_none() || frozen[other.stream].is_none())
                };
                items[..index]
                    .iter()
                    .filter(moves)
                    .for_each(|other| this.separate(one, other, network.precision_ns.0));
                (this.constraints <= MAX_CONSTRAINTS).then_some(()).ok_or_else(too_large)?;
            }
        }
        let assumed: String = routes.iter().map(|(stream, _)| format!(" s{stream}")).collect();
        let wanted: String = (0..items).map(|id| format!(" w{id} q{id}")).collect();
        let _ = writeln!(
            this.script,
            "(check-sat-assuming ({assumed}))\n(get-unsat-core)\n(get-value ({wanted}))"
        );
        Ok(this)
    }

    /// Says that offset `later` is at least `gap` ns after offset `earlier`.
    fn after(&self, later: usize, earlier: usize, gap: i64) -> String {
        format!("(>= (- w{later} w{earlier}) {})", number(Integer::div_ceil(&gap, &self.unit)))
    }

    /// A constraint holds only if its streams are in the plan, so that a conflict can name them.
    fn require(&mut self, streams: &[usize], formula: String) {
        let absent: String = streams.iter().map(|stream| format!("(not s{stream}) ")).collect();
        let _ = writeln!(self.script, "(assert (or {absent}{formula}))");
        self.constraints += 1;
    }

    fn declare(&mut self, item: &Item, granularity: i64, queues: u8, fixed: Option<(i64, u8)>) {
        let (id, unit) = (item.id, self.unit);
        let _ = writeln!(self.script, "(declare-const w{id} Int)\n(declare-const q{id} Int)");
        self.variables += 2;
        let ([first, last], [lowest, highest]) = fixed.map_or(
            ([item.start, item.start + item.period - item.slot], [0, queues - 1]),
            |(offset, queue)| ([offset; 2], [queue; 2]),
        );
        let on_grid = if granularity == unit {
            "true".into()
        } else {
            format!("(= 0 (mod (- w{id} {}) {}))", item.start / unit, granularity / unit)
        };
        self.require(
            &[item.stream],
            format!(
                "(and (>= w{id} {}) (<= w{id} {}) {on_grid})",
                first / unit,
                number(last.div_euclid(unit))
            ),
        );
        self.require(&[item.stream], format!("(and (>= q{id} {lowest}) (<= q{id} {highest}))"));
    }

    /// No contention, and isolation. Frames that are apart in their queue are apart on the link too.
    fn separate(&mut self, a: &Item, b: &Item, precision: i64) {
        let (cycle, streams) = (a.cycle.gcd(&b.cycle), [a.stream, b.stream]);
        // `b` moved by these many cycles can meet `a`.
        let lowest = (a.start - precision - b.start - b.period).div_euclid(cycle) + 1;
        let highest = (a.start + a.period + precision - b.start - 1).div_euclid(cycle);
        let on_link = [(a.id, 0), (b.id, 0)];
        let in_queue = [(a.parent, a.queued_after), (b.parent, b.queued_after)];
        let unless_apart = format!("(distinct q{} q{})", a.id, b.id);
        for ([(a_from, a_lead), (b_from, b_lead)], excuse) in [(on_link, "false"), (in_queue, &unless_apart)]
        {
            if highest - lowest < MAX_SHIFTS {
                for shift in (lowest..=highest).map(|cycles| cycles * cycle) {
                    let (b_first, a_first) = (
                        self.after(a_from, b.id, shift + b.slot - a_lead),
                        self.after(b_from, a.id, a.slot - shift - b_lead),
                    );
                    self.require(&streams, format!("{excuse} {b_first} {a_first}"));
                }
            } else {
                let (turn, units) = (format!("k{}", self.constraints), |time: i64| {
                    number(Integer::div_ceil(&time, &self.unit))
                });
                let shift = format!("(* {} {turn})", cycle / self.unit);
                let b_first = format!("(>= (- w{a_from} w{} {shift}) {})", b.id, units(b.slot - a_lead));
                let a_next =
                    format!("(>= (- (+ w{b_from} {shift}) w{}) {})", a.id, units(a.slot - cycle - b_lead));
                let _ = writeln!(self.script, "(declare-const {turn} Int)");
                self.variables += 1;
                self.require(&streams, format!("{excuse} (and {b_first} {a_next})"));
            }
        }
    }

    /// Reads what the solver printed. `None` if it has not decided.
    pub fn read(&self, answer: &str) -> Option<Finding> {
        let lines = answer.lines().skip(1).filter(|line| !line.starts_with("(error"));
        let words: Vec<_> =
            lines.flat_map(|line| line.split(['(', ')', ' '])).filter(|word| !word.is_empty()).collect();
        match answer.lines().next()?.trim() {
            "unsat" => {
                let mut streams: Vec<_> =
                    words.iter().map(|word| word.strip_prefix('s')?.parse().ok()).collect::<Option<_>>()?;
                streams.sort_unstable();
                Some(Finding::Conflict(streams))
            }
            "sat" => {
                let values: HashMap<_, _> = words
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&[name, value]| Some((name, value.parse::<i64>().ok()?)))
                    .collect::<Option<_>>()?;
                let (mut placements, mut ids) = (vec![None; self.stream_count], 0..);
                for (stream, route, frames, period) in &self.streams {
                    let value = |kind: char, id: usize| values.get(format!("{kind}{id}").as_str()).copied();
                    let frame = |frame: i64| {
                        ids.by_ref()
                            .take(route.steps.len())
                            .map(|id| {
                                Some((value('w', id)? * self.unit - frame * period, value('q', id)? as u8))
                            })
                            .collect()
                    };
                    placements[*stream] = Some(Placement {
                        route: route.clone(),
                        frames: (0..*frames).map(frame).collect::<Option<_>>()?,
                    });
                }
                Some(Finding::Schedule(placements))
            }
            _ => None,
        }
    }
}
