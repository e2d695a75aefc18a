//! Runs the solvers against the clock.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::z3::Z3;
use crate::clock;
use crate::error::{Error, Result};
use crate::plan::{self, Encoding, Finding, Network, Placement, Route, Router, Search};
use crate::telemetry::render;
use crate::time::Nanos;

/// Z3 starts beside the heuristic after this many repairs without a gain. Its schedule is taken only
/// after this many, so that a race between the two seldom decides the plan.
const STALL_FOR_Z3: u64 = 2000;
const STALL_FOR_GOOD: u64 = 50_000;
const PROGRESS_INTERVAL: Nanos = Nanos::millis(2000);

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Solver {
    /// The heuristic, and Z3 beside it if that stalls
    Auto,
    Heuristic,
    Z3,
    /// Z3, with an offset for each frame as in the paper's Comp; for comparison
    Comp,
}

#[derive(Debug)]
pub struct PlanOptions {
    pub solver: Solver,
    pub seed: u64,
    pub time_limit: Nanos,
    /// Keep looking for the fullest plan even when a whole one is known not to exist.
    pub partial: bool,
}

#[derive(Debug, Default)]
pub struct Solution {
    /// By stream.
    pub placements: Vec<Option<Placement>>,
    /// Why no whole plan exists, if that has been shown.
    pub proofs: Vec<String>,
    /// What became of Z3, if it settled nothing.
    pub remark: Option<String>,
    pub by_z3: bool,
    /// The variables and constraints that Z3 was last given.
    pub size: Option<[usize; 2]>,
}

struct Planner<'a> {
    options: &'a PlanOptions,
    frozen: &'a [Option<Placement>],
    search: Search<'a>,
    router: Router<'a>,
    stop: &'a AtomicBool,
    progress: &'a mut dyn FnMut(String),
    started: Nanos,
    next_progress: Nanos,
    /// Each stream's route for Z3, and Z3 at work on them.
    routes: Vec<(usize, Route)>,
    z3: Option<(Z3, Encoding)>,
    rounds: usize,
    solution: Solution,
}

/// The `frozen` placements, by stream, stay as they are. `progress` gets a line every few seconds.
pub fn solve(
    network: &Network,
    frozen: &[Option<Placement>],
    options: &PlanOptions,
    stop: &AtomicBool,
    progress: &mut dyn FnMut(String),
) -> Result<Solution> {
    let mut planner = Planner {
        options,
        frozen,
        search: Search::new(network, frozen.to_vec(), options.seed),
        router: Router::new(network),
        stop,
        progress,
        started: clock::monotonic(),
        next_progress: PROGRESS_INTERVAL,
        routes: Vec::new(),
        z3: None,
        rounds: 0,
        solution: Solution::default(),
    };
    planner.run()?;
    if !planner.solution.by_z3 {
        let wanted = matches!(options.solver, Solver::Auto | Solver::Heuristic)
            || planner.search.best().iter().any(Option::is_none);
        planner.solution.placements = if wanted { planner.search.best() } else { frozen }.to_vec();
    }
    Ok(planner.solution)
}

impl Planner<'_> {
    fn has_time(&mut self) -> bool {
        let elapsed = clock::monotonic() - self.started;
        if elapsed >= self.next_progress && elapsed < self.options.time_limit {
            self.next_progress = elapsed + PROGRESS_INTERVAL;
            let (best, z3) = (self.search.best(), if self.z3.is_some() { "; Z3 is at work" } else { "" });
            (self.progress)(format!(
                "after {}: the heuristic has placed {} of {} streams{z3}",
                render::time(elapsed.0 as u64),
                best.iter().flatten().count(),
                best.len()
            ));
        }
        elapsed < self.options.time_limit && !self.stop.load(Relaxed)
    }

    fn run(&mut self) -> Result<()> {
        while !self.search.is_repairing() && self.has_time() {
            self.search.step();
        }
        let only_z3 = matches!(self.options.solver, Solver::Z3 | Solver::Comp);
        if !self.search.is_repairing() || !only_z3 && self.search.best().iter().all(Option::is_some) {
            return Ok(());
        }
        let mut routeless = Vec::new();
        for stream in 0..self.frozen.len() {
            let placed = self.search.best()[stream].as_ref().map(|placed| placed.route.clone());
            match placed.or_else(|| self.search.routes_of(stream).first().cloned()) {
                Some(route) => self.routes.push((stream, route)),
                None => routeless.push(stream),
            }
        }
        self.solution.proofs = plan::prove_routes_too_long(&mut self.router, &routeless)?;
        // Frames with offsets of their own can dodge each other, whatever their periods.
        if self.options.solver != Solver::Comp {
            self.solution.proofs.extend(plan::prove_infeasible(&mut self.router, &self.routes));
        }
        let is_open = self.solution.proofs.is_empty() && routeless.is_empty();
        match (only_z3, is_open) {
            (true, true) => self.run_z3(),
            (false, true) => self.repair(self.options.solver == Solver::Auto),
            (_, false) if self.options.partial => self.repair(false),
            (_, false) => {}
        }
        match &self.solution.remark {
            Some(remark) if only_z3 && self.rounds == 0 => Err(Error::Failed(remark.clone())),
            _ => Ok(()),
        }
    }

    fn run_z3(&mut self) {
        self.start_z3();
        while self.z3.is_some() && self.has_time() {
            if let Some(placements) = self.hear_z3(Nanos::millis(50)) {
                (self.solution.placements, self.solution.by_z3) = (placements, true);
            }
        }
    }

    fn repair(&mut self, mut may_start_z3: bool) {
        let mut from_z3 = None;
        while self.has_time() && self.search.step() {
            if may_start_z3 && self.search.stalled >= STALL_FOR_Z3 {
                may_start_z3 = false;
                self.start_z3();
            }
            from_z3 = from_z3.or_else(|| self.hear_z3(Nanos::ZERO));
            let is_settled = from_z3.is_some() || !self.solution.proofs.is_empty();
            if is_settled
                && (self.search.stalled >= STALL_FOR_GOOD || from_z3.is_none() && !self.options.partial)
            {
                break;
            }
        }
        if let Some(placements) = from_z3.filter(|_| self.search.best().iter().any(Option::is_none)) {
            (self.solution.placements, self.solution.by_z3) = (placements, true);
        }
    }

    fn start_z3(&mut self) {
        let encoding = Encoding::new(
            self.router.network,
            &self.routes,
            self.frozen,
            self.options.solver == Solver::Comp,
        );
        let started =
            encoding.map_err(|cause| format!("Z3 was not tried: {cause}")).and_then(|mut encoding| {
                let z3 = Z3::start(
                    std::mem::take(&mut encoding.script),
                    self.options.time_limit - (clock::monotonic() - self.started),
                );
                Ok((
                    z3.map_err(|cause| format!("cannot run z3, which Debian's package z3 has: {cause}"))?,
                    encoding,
                ))
            });
        match started {
            Ok((z3, encoding)) => {
                (self.solution.size, self.rounds) =
                    (Some([encoding.variables, encoding.constraints]), self.rounds + 1);
                self.z3 = Some((z3, encoding));
            }
            Err(remark) => self.solution.remark = Some(remark),
        }
    }

    /// Returns Z3's schedule, if it has just found one.
    fn hear_z3(&mut self, patience: Nanos) -> Option<Vec<Option<Placement>>> {
        let answer = self.z3.as_ref()?.0.answer(patience)?;
        match self.z3.take()?.1.read(&answer) {
            Some(Finding::Schedule(placements)) => return Some(placements),
            Some(Finding::Conflict(streams)) => self.resolve(&streams),
            None => {
                self.solution.remark = Some(format!(
                    "Z3 gave up: {}",
                    answer.lines().next().unwrap_or("it ended without an answer")
                ))
            }
        }
        None
    }

    /// A conflict is a proof if its streams have no other routes. Otherwise one of them takes another.
    fn resolve(&mut self, streams: &[usize]) {
        let (network, routes) =
            (self.router.network, || streams.iter().map(|&stream| (stream, &self.routes[stream].1)));
        let busiest = network
            .demand(routes())
            .into_iter()
            .max_by(|a, b| a.1.1.total_cmp(&b.1.1))
            .map(|(link, _)| network.links[link].name());
        let finding = format!(
            "Z3 shows that streams {} cannot all meet their deadlines; their fullest link is {}",
            network.name_streams(streams),
            busiest.unwrap_or_default()
        );
        let mut is_bound = |(stream, route): (usize, &Route)| {
            self.frozen[stream].is_some()
                || route
                    .steps
                    .iter()
                    .all(|step| self.router.cannot_avoid(&network.streams[stream], step.link))
        };
        if routes().all(&mut is_bound) {
            return self.solution.proofs.push(finding);
        }
        self.solution.remark = Some(format!("on the routes that it was given, {finding}"));
        let movable: Vec<_> = streams
            .iter()
            .copied()
            .filter(|&stream| self.frozen[stream].is_none() && self.search.routes_of(stream).len() > 1)
            .collect();
        let mut rng = fastrand::Rng::with_seed(self.options.seed.wrapping_add(self.rounds as u64));
        if let Some(stream) = rng.choice(movable) {
            let others: Vec<_> = self
                .search
                .routes_of(stream)
                .iter()
                .filter(|route| **route != self.routes[stream].1)
                .collect();
            self.routes[stream].1 = others[rng.usize(..others.len())].clone();
            self.start_z3();
        }
    }
}
