//! `foodog run`

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use clap::Args;

use super::output::{self, Results};
use crate::config::Value;
use crate::error::Result;
use crate::runtime::Bridge;
use crate::telemetry::{LatencyIntervals, render};
use crate::time::Nanos;
use crate::{clock, formats, os};

#[derive(Args)]
pub struct Run {
    /// The configuration file
    config: PathBuf,
    /// Stop after this long, rather than at SIGINT or SIGTERM
    #[arg(long, value_name = "TIME", value_parser = Nanos::parse)]
    duration: Option<Nanos>,
    #[command(flatten)]
    results: Results,
}

impl Run {
    pub fn execute(self) -> Result<()> {
        output::check_distinct(&[&self.config], &[self.results.hlog.as_deref()])?;
        let config = formats::load_config(&self.config)?;
        let stop = output::stop_flag()?;
        let mut bridge = Bridge::start(config, &stop)?;
        os::keep_off(&bridge.busy_cores());
        let mut intervals = self.results.log()?.map(LatencyIntervals::new);
        intervals.iter_mut().try_for_each(|intervals| intervals.log.begin(bridge.now()))?;

        let mut warnings = Warnings::default();
        warnings.update(bridge.warnings());
        let config = bridge.config();
        output::print(format_args!(
            "ready: {} ports, {} streams, {} workers\n",
            config.ports.len(),
            config.streams.len(),
            config.workers.count
        ))?;

        let started = clock::monotonic();
        let mut interval_end = started + self.results.hlog_interval;
        while !stop.load(Relaxed)
            && self.duration.is_none_or(|duration| clock::monotonic() - started < duration)
        {
            std::thread::sleep(Bridge::TEND_INTERVAL.min(self.results.hlog_interval).to_std());
            bridge.tend()?;
            warnings.update(bridge.warnings());
            if let Some(intervals) = intervals.as_mut().filter(|_| clock::monotonic() >= interval_end) {
                bridge.log_interval(intervals)?;
                interval_end = (interval_end + self.results.hlog_interval).max(clock::monotonic());
            }
        }
        let report = bridge.stop(self.results.json)?;
        self.results.show(&report, render::report)?;
        intervals.iter_mut().try_for_each(|intervals| bridge.log_interval(intervals))
    }
}

/// Tells the user of each warning when it starts to hold, and when it stops.
#[derive(Default)]
struct Warnings(HashSet<String>);

impl Warnings {
    fn update(&mut self, current: Vec<String>) {
        output::warn(current.iter().filter(|warning| !self.0.contains(*warning)));
        let earlier = std::mem::replace(&mut self.0, current.into_iter().collect());
        earlier.difference(&self.0).for_each(|warning| output::note(format_args!("no longer so: {warning}")));
    }
}
