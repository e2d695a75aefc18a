//! `foodog listen`

use std::sync::atomic::Ordering::Relaxed;

use clap::Args;

use super::output::{self, Results};
use super::selection::Selection;
use crate::error::Result;
use crate::runtime::{self, Listener};
use crate::telemetry::page::Page;
use crate::{clock, formats};

#[derive(Args)]
pub struct Listen {
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    results: Results,
}

impl Listen {
    pub fn execute(self) -> Result<()> {
        self.results.check_paths(&[&self.selection.config], &[])?;
        let config = formats::load_config(&self.selection.config)?;
        let streams = self.selection.streams(&config)?;
        let link = self.selection.link()?;
        let stop = output::stop_flag()?;
        let report = runtime::with_clock(&config.clock.source, |timebase, doubt| {
            output::warn(doubt);
            let mut listener = Listener::open(&config, &streams, &link, timebase.clone())?;
            let mut log = self.results.log()?;
            log.iter_mut().try_for_each(|log| log.begin(timebase.now()))?;
            output::note(format_args!("listening on {}", link.name));

            let started = clock::monotonic();
            let (mut now, mut interval_end) = (started, started + self.results.hlog_interval);
            while !stop.load(Relaxed)
                && self.selection.duration.is_none_or(|duration| now - started < duration)
            {
                listener.receive()?;
                now = clock::monotonic();
                if log.is_some() && now >= interval_end {
                    listener.end_interval(log.as_mut())?;
                    interval_end = (interval_end + self.results.hlog_interval).max(now);
                }
            }
            listener.finish(log.as_mut(), self.results.needs_buckets())
        })?;
        output::warn(report.warnings());
        self.results.show(
            &report,
            |report| report.render(),
            |report| {
                Page::of_listener(
                    format!("Listener on {}", link.name),
                    &report.streams,
                    report.warnings().into_iter().collect(),
                )
            },
        )
    }
}
