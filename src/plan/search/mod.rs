//! The heuristic: each stream takes the earliest place that it fits, and one that fits nowhere pushes
//! others out. It depends on the seed alone, never on the clock.

mod calendar;
mod ejection;

use std::collections::BTreeSet;

use fastrand::Rng;
use num_integer::Integer;

use super::network::Network;
use super::route::{Placement, Route, Router};
use calendar::{Calendar, Freedom};

/// A gate list repeats the shortest period at most this often, where there is room for that.
const COMPACT_RATIO: i64 = 16;

/// The passes over all streams, from the one that gives the tidiest plan to the one that packs best.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Pass {
    /// Long periods are planned as if they were short, which keeps gate lists short. One queue is used.
    OneQueue,
    Compact,
    Full,
}

#[derive(Debug)]
pub struct Search<'a> {
    network: &'a Network,
    router: Router<'a>,
    calendar: Calendar<'a>,
    rng: Rng,
    pass: Pass,
    /// The streams that may be placed, hardest first, and how many of them this pass has tried.
    order: Vec<usize>,
    tried: usize,
    /// Those that have no place, and could have one.
    waiting: Vec<usize>,
    /// By stream.
    frozen: Vec<Option<Placement>>,
    placed: Vec<Option<Placement>>,
    periods: Vec<i64>,
    alternatives: Vec<Option<Vec<Route>>>,
    /// What it costs to push a stream out, which rises each time that it fails to find a place.
    weights: Vec<i64>,
    best: Option<(usize, Vec<Option<Placement>>)>,
    /// Repairs since the best plan so far was found.
    pub stalled: u64,
}

impl<'a> Search<'a> {
    /// The `frozen` placements never move.
    pub fn new(network: &'a Network, frozen: Vec<Option<Placement>>, seed: u64) -> Self {
        let (streams, mut rng) = (&network.streams, Rng::with_seed(seed));
        let mut order: Vec<_> = (0..streams.len()).filter(|&index| frozen[index].is_none()).collect();
        if seed != 0 {
            rng.shuffle(&mut order);
        }
        order.sort_by_key(|&index| (streams[index].period_ns, streams[index].deadline_ns));
        let mut search = Self {
            network,
            router: Router::new(network),
            calendar: Calendar::new(network),
            rng,
            pass: Pass::OneQueue,
            order,
            tried: 0,
            waiting: Vec::new(),
            placed: Vec::new(),
            periods: Vec::new(),
            alternatives: vec![None; streams.len()],
            weights: vec![1; streams.len()],
            frozen,
            best: None,
            stalled: 0,
        };
        search.begin(Pass::OneQueue);
        search
    }

    fn begin(&mut self, pass: Pass) {
        let periods = || self.network.streams.iter().map(|stream| stream.period_ns.0);
        let distinct: BTreeSet<_> = periods().collect();
        let shortest = distinct.first().copied().unwrap_or(1);
        let grow = |cycle: i64, period: i64| {
            (cycle / cycle.gcd(&period))
                .checked_mul(period)
                .filter(|&lcm| lcm <= COMPACT_RATIO * shortest)
                .unwrap_or(cycle)
        };
        let cycle = distinct.into_iter().fold(shortest, grow);
        self.periods =
            periods().map(|period| if pass == Pass::Full { period } else { period.gcd(&cycle) }).collect();
        let is_folded = periods().ne(self.periods.iter().copied());
        self.pass = if pass == Pass::Compact && !is_folded { Pass::Full } else { pass };
        (self.tried, self.calendar, self.placed) = (0, Calendar::new(self.network), self.frozen.clone());
        for (stream, placement) in self.frozen.iter().enumerate() {
            placement.iter().for_each(|placed| {
                self.calendar.book(stream, self.periods[stream], &placed.route, &placed.frames[0])
            });
        }
    }

    /// Places a stream or makes one repair. Returns whether there is more to try.
    pub fn step(&mut self) -> bool {
        if let Some(&stream) = self.order.get(self.tried) {
            self.tried += 1;
            let route = self.router.roomy(&self.network.streams[stream], &self.calendar.loads);
            // A stream with no route at all is left out.
            if route
                .is_some_and(|route| !self.try_route(stream, &route, false) && !self.try_any_route(stream))
            {
                match self.pass {
                    Pass::OneQueue => self.begin(Pass::Compact),
                    Pass::Compact => self.begin(Pass::Full),
                    Pass::Full => self.waiting.push(stream),
                }
            }
        } else if !self.waiting.is_empty() {
            self.repair();
            self.stalled += 1;
        }
        if self.is_repairing() && self.best.as_ref().is_none_or(|best| self.waiting.len() < best.0) {
            (self.best, self.stalled) = (Some((self.waiting.len(), self.placed.clone())), 0);
        }
        !self.is_repairing() || !self.waiting.is_empty()
    }

    /// Whether every stream has been tried once.
    pub fn is_repairing(&self) -> bool {
        self.tried == self.order.len()
    }

    /// By stream: the placements of the fullest plan so far.
    pub fn best(&self) -> &[Option<Placement>] {
        self.best.as_ref().map_or(&self.placed, |best| &best.1)
    }

    pub fn routes_of(&mut self, stream: usize) -> &[Route] {
        self.alternatives[stream]
            .get_or_insert_with(|| self.router.alternatives(&self.network.streams[stream]))
    }

    fn place(&mut self, stream: usize, route: Route, times: Vec<(i64, u8)>) {
        self.calendar.book(stream, self.periods[stream], &route, &times);
        self.placed[stream] = Some(Placement { route, frames: vec![times] });
    }

    fn try_route(&mut self, stream: usize, route: &Route, may_wait: bool) -> bool {
        let (span, queues) = (
            self.router.allowed_span(&self.network.streams[stream]),
            if self.pass == Pass::OneQueue { 1 } else { 8 },
        );
        let times =
            self.calendar.fit(route, Freedom { period: self.periods[stream], span, may_wait, queues });
        times.map(|times| self.place(stream, route.clone(), times)).is_some()
    }

    fn try_any_route(&mut self, stream: usize) -> bool {
        let routes = if self.pass == Pass::Full { self.routes_of(stream).to_vec() } else { Vec::new() };
        routes.iter().any(|route| self.try_route(stream, route, true))
    }

    fn repair(&mut self) {
        let stream = self.waiting.swap_remove(self.rng.usize(..self.waiting.len()));
        if self.try_any_route(stream) {
            return;
        }
        self.weights[stream] += 1;
        let Some((route, times, mut pushed)) = self.cheapest_ejection(stream) else {
            return self.waiting.push(stream);
        };
        for &other in &pushed {
            self.placed[other]
                .take()
                .iter()
                .for_each(|placed| self.calendar.cancel(other, self.periods[other], &placed.route));
        }
        self.place(stream, route, times);
        pushed.sort_by_key(|&other| self.periods[other]);
        pushed.retain(|&other| !self.try_any_route(other));
        self.waiting.extend(pushed);
    }
}
