//! `foodog plan`

use std::path::PathBuf;

use clap::Args;
use serde::Serialize;

use super::output;
use crate::config::{MAX_CONFIG_OCTETS, Value};
use crate::error::{Error, Result};
use crate::formats::{self, tsnkit};
use crate::plan::{self, Deployment, Network, Placement, Router};
use crate::runtime::{self, PlanOptions, Solution, Solver};
use crate::telemetry::report::JSON_FORMAT;
use crate::telemetry::{charts, render};
use crate::time::Nanos;
use crate::{clock, wire};

const CAUSES_SHOWN: usize = 20;

#[derive(Args)]
pub struct Plan {
    /// The network and its streams, in TOML
    #[arg(required_unless_present = "streams", conflicts_with_all = ["streams", "topology"])]
    network: Option<PathBuf>,
    /// TSNKit's file of streams, instead
    #[arg(long, value_name = "CSV", requires = "topology")]
    streams: Option<PathBuf>,
    /// TSNKit's file of links
    #[arg(long, value_name = "CSV", requires = "streams")]
    topology: Option<PathBuf>,
    /// The folder for plan.json and the configurations
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Also write the schedule in this tool's files
    #[arg(long, value_name = "TOOL", value_parser = ["tsnkit"])]
    export: Option<String>,
    /// Draw the schedule, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Keep the streams that this plan has where they are
    #[arg(long, value_name = "PLAN")]
    extend: Option<PathBuf>,
    /// If not every stream fits, write the fullest plan that was found
    #[arg(long)]
    partial: bool,
    #[arg(long, value_enum, default_value_t = Solver::Auto)]
    solver: Solver,
    /// Give up after this long
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = Nanos::parse)]
    time_limit: Nanos,
    /// Another seed gives another plan
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Summary {
    format: u32,
    /// `planned`, `infeasible` or `not-found`.
    result: &'static str,
    causes: Vec<String>,
    streams: usize,
    planned: usize,
    /// `heuristic`, `z3` or `comp`.
    solver: &'static str,
    solve_ns: i64,
    /// Of the problem that Z3 was last given.
    variables: Option<usize>,
    constraints: Option<usize>,
    /// From a frame's first offset to the end of its last slot.
    mean_delay_ns: i64,
    max_delay_ns: i64,
    fullest_link: Option<String>,
    fullest_link_load: f64,
}

impl Summary {
    fn new(network: &Network, solution: &Solution, solver: Solver, took: Nanos) -> Self {
        let planned = || {
            solution
                .placements
                .iter()
                .enumerate()
                .filter_map(|(stream, placed)| Some((stream, placed.as_ref()?)))
        };
        let delays = |placed: &Placement| -> Vec<i64> {
            let delay = |times: &Vec<(i64, u8)>| {
                placed.route.steps.iter().zip(times).map(|(step, time)| time.0 + step.slot - times[0].0).max()
            };
            placed.frames.iter().filter_map(delay).collect()
        };
        let delays: Vec<_> = planned().map(|(_, placed)| delays(placed)).collect();
        let (result, mut causes) = match () {
            () if delays.len() == network.streams.len() => ("planned", Vec::new()),
            () if solution.proofs.is_empty() => {
                ("not-found", plan::describe_unplanned(&mut Router::new(network), &solution.placements))
            }
            () => ("infeasible", solution.proofs.clone()),
        };
        causes.splice(..0, solution.remark.clone().filter(|_| result == "not-found"));
        let fullest = network
            .demand(planned().map(|(stream, placed)| (stream, &placed.route)))
            .into_iter()
            .max_by(|a, b| a.1.1.total_cmp(&b.1.1));
        Self {
            format: JSON_FORMAT,
            result,
            causes,
            streams: network.streams.len(),
            planned: delays.len(),
            solver: match solver {
                _ if !solution.by_z3 => "heuristic",
                Solver::Comp => "comp",
                _ => "z3",
            },
            solve_ns: took.0,
            variables: solution.size.map(|size| size[0]),
            constraints: solution.size.map(|size| size[1]),
            mean_delay_ns: delays
                .iter()
                .map(|frames| frames.iter().sum::<i64>() / frames.len() as i64)
                .sum::<i64>()
                / delays.len().max(1) as i64,
            max_delay_ns: delays.iter().flatten().copied().max().unwrap_or(0),
            fullest_link: fullest.as_ref().map(|(link, _)| network.links[*link].name()),
            fullest_link_load: fullest.map_or(0.0, |(_, (_, load))| load),
        }
    }

    fn render(&self) -> String {
        let Self { planned, streams, solver, .. } = self;
        let [took, mean, most] =
            [self.solve_ns, self.mean_delay_ns, self.max_delay_ns].map(|nanos| render::time(nanos as u64));
        let fullest = self
            .fullest_link
            .as_ref()
            .map(|link| format!("The fullest link is {link}, at {:.1}%\n", 100.0 * self.fullest_link_load));
        format!(
            "Planned and verified {planned} of {streams} streams ({solver}, {took})\nDelay: {mean} on average, {most} at most\n{}",
            fullest.unwrap_or_default()
        )
    }

    fn failure(&self) -> Option<Error> {
        let headline = match self.result {
            "planned" => return None,
            "infeasible" => "infeasible: no schedule exists".into(),
            _ => format!(
                "no schedule was found in {}, though one may exist; the best has {} of {} streams",
                render::time(self.solve_ns as u64),
                self.planned,
                self.streams
            ),
        };
        let causes: String =
            self.causes.iter().take(CAUSES_SHOWN).map(|cause| format!("\n  {cause}")).collect();
        let more = if self.causes.len() > CAUSES_SHOWN { "\n  and more; --json lists them all" } else { "" };
        Some(Error::Unschedulable(headline + &causes + more))
    }
}

impl Plan {
    pub fn execute(self) -> Result<()> {
        let inputs: Vec<_> =
            [&self.network, &self.streams, &self.topology].into_iter().filter_map(Option::as_deref).collect();
        output::check_distinct(&inputs, &[self.plot.as_deref(), Some(&self.out.join("plan.json"))])?;
        let files = inputs
            .iter()
            .map(|path| Ok((formats::read_text(path, MAX_CONFIG_OCTETS)?, path.display().to_string())))
            .collect::<Result<Vec<_>>>()?;
        let network = match &files[..] {
            [streams, links] => tsnkit::parse([&streams.0, &streams.1], [&links.0, &links.1])?,
            _ => Network::parse(&files[0].0, &files[0].1)?,
        };
        let frozen = match &self.extend {
            Some(path) => formats::load_verified_plan(path)?.carried_into(&network)?,
            None => vec![None; network.streams.len()],
        };

        let options = PlanOptions {
            solver: self.solver,
            seed: self.seed,
            time_limit: self.time_limit,
            partial: self.partial,
        };
        let (stop, started) = (output::stop_flag()?, clock::monotonic());
        let solution = runtime::solve(&network, &frozen, &options, &stop, &mut output::note)?;
        let summary = Summary::new(&network, &solution, self.solver, clock::monotonic() - started);
        let is_written = summary.failure().is_none() || self.partial;
        if is_written {
            self.write(&plan::Plan::new(network, &solution.placements))?;
        }
        if self.json {
            output::print_json(&summary)?;
        } else if is_written {
            output::print(format_args!("{}Wrote {}\n", summary.render(), self.out.display()))?;
        }
        summary.failure().map_or(Ok(()), Err)
    }

    fn write(&self, plan: &plan::Plan) -> Result<()> {
        if let Some(violation) = plan::verify(plan).first() {
            return Err(Error::Unschedulable(format!(
                "the plan fails verification, so nothing was written: {violation}"
            )));
        }
        let deployment = match (!plan.is_per_frame()).then(|| Deployment::new(plan)).transpose() {
            // A schedule that no bridge could hold is still of use to someone who compares planners.
            Err(cause) if self.export.is_some() => Err(cause.to_string()),
            deployment => deployment?.ok_or("each frame has an offset of its own".to_owned()),
        };
        output::warn(
            deployment.as_ref().err().map(|cause| format!("no configurations are written: {cause}")),
        );
        let least = wire::wire_octets(0);
        let too_short = plan.network.streams.iter().find(|stream| stream.wire_octets < least);
        output::warn(too_short.map(|stream| stream.place.error(format!("no real frame fits a slot of under {least} octets, which the shortest takes with its preamble and gap"))));

        formats::write_plan(&self.out, plan, deployment.as_ref().ok())?;
        self.export.iter().try_for_each(|_| tsnkit::export(plan, &self.out))?;
        self.plot.iter().try_for_each(|path| formats::write_file(path, &charts::schedule(plan)?))
    }
}
