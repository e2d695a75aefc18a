//! `foodog simulate`

use std::path::PathBuf;

use clap::Args;

use super::faults::Faults;
use super::output;
use crate::config::{Value, unknown_name};
use crate::error::{Error, Result};
use crate::formats;
use crate::plan::{Deployment, Plan};
use crate::sim::{self, Fault, Scenario};
use crate::telemetry::charts;
use crate::telemetry::page::Page;
use crate::telemetry::simulation::Recorder;
use crate::time::Nanos;

const USUAL_DURATION: Nanos = Nanos::millis(120);
/// Frames on links, in all. That many take some minutes.
const MAX_FRAMES: f64 = 1e9;

#[derive(Args)]
pub struct Simulate {
    /// A plan.json, or the folder that has it
    plan: PathBuf,
    /// How much virtual time to run for [default: 120ms, or the longest period]
    #[arg(long, value_name = "TIME", value_parser = Nanos::parse)]
    duration: Option<Nanos>,
    /// Let every frame through its gate
    #[arg(long)]
    no_policing: bool,
    /// Offer best-effort frames at this share of every bridge's links
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = share)]
    load: f64,
    /// Another seed gives other clocks, delays and best-effort frames
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Draw the delay over time, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Draw the schedule by link, as SVG
    #[arg(long, value_name = "FILE")]
    plot_schedule: Option<PathBuf>,
    /// Write a page with the results and their charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print JSON, with every histogram, instead of text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    faults: Faults,
    /// When the faults begin
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = Nanos::parse, help_heading = "Faults")]
    faults_at: Nanos,
}

fn share(text: &str) -> std::result::Result<f64, String> {
    let percent = text
        .trim_end_matches('%')
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|percent| (0.0..=200.0).contains(percent));
    percent.map(|percent| percent / 100.0).ok_or("expected a percentage from 0 to 200".into())
}

impl Simulate {
    pub fn execute(self) -> Result<()> {
        output::check_distinct(
            &[&formats::plan_path(&self.plan)],
            &[self.plot.as_deref(), self.plot_schedule.as_deref(), self.report.as_deref()],
        )?;
        let plan = formats::load_verified_plan(&self.plan)?;
        if plan.is_per_frame() {
            return Err(plan
                .network
                .place
                .error("has an offset for each frame, which no bridge's tables hold")
                .into());
        }
        let scenario = self.scenario(&plan)?;
        let mut recorder = Recorder::new(&plan.network, &scenario);
        sim::simulate(&plan, &Deployment::new(&plan)?, &scenario, |stream, happening| {
            recorder.record(stream, happening)
        });
        let report = recorder.finish();
        self.plot.iter().try_for_each(|path| formats::write_file(path, &charts::delays(&report)?))?;
        self.plot_schedule
            .iter()
            .try_for_each(|path| formats::write_file(path, &charts::schedule(&plan)?))?;
        if let Some(path) = &self.report {
            let mut page = Page::of_simulation(format!("Simulation of {}", self.plan.display()), &report);
            page.charts = vec![charts::delays(&report)?, charts::schedule(&plan)?];
            formats::write_file(path, &page.to_html()?)?;
        }
        if self.json { output::print_json(&report) } else { output::print(report.render()) }
    }

    fn scenario(&self, plan: &Plan) -> Result<Scenario> {
        let (network, names) =
            (&plan.network, || plan.network.streams.iter().map(|stream| stream.name.as_str()));
        let fault = |(name, fault): &(String, Fault)| match names().position(|known| known == name) {
            Some(stream) => Ok((stream, *fault)),
            None => Err(network.place.error(unknown_name("stream", name, names()))),
        };
        let faults = self.faults.iter().map(fault).collect::<std::result::Result<Vec<_>, _>>()?;
        let duration = self.duration.unwrap_or(
            network.streams.iter().map(|stream| stream.period_ns).fold(USUAL_DURATION, Nanos::max),
        );

        // No link carries more than its shortest frames back to back.
        let line_rate =
            network.links.iter().map(|link| 1.0 / link.transmission_time(84).0 as f64).fold(0.0, f64::max);
        let babblers = faults.iter().filter(|(_, fault)| matches!(fault, Fault::Babble(_))).count() as f64;
        let planned = network.streams.iter().zip(plan.placements()).filter_map(|(stream, placed)| {
            Some(placed?.route.steps.len() as f64 / stream.period_ns.0 as f64)
        });
        let frames = duration.0 as f64
            * (planned.sum::<f64>() + line_rate * (babblers + self.load * network.links.len() as f64 / 10.0));
        if frames > MAX_FRAMES || duration == Nanos::ZERO {
            return Err(Error::Input(format!(
                "{duration} would take about {frames:.0e} frames, and the limits are 1 to {MAX_FRAMES:.0e}; give another --duration"
            )));
        }
        Ok(Scenario {
            duration,
            policing: !self.no_policing,
            load: self.load,
            faults,
            faults_start: self.faults_at,
            seed: self.seed,
        })
    }
}
