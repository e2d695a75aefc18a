//! `foodog talk`

use clap::Args;

use super::faults::Faults;
use super::output;
use super::selection::Selection;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::formats;
use crate::ids::StreamId;
use crate::runtime::{self, Schedule, Source, TalkOptions};
use crate::sim::Fault;
use crate::time::{Instant, Nanos};

/// Time to get ready before the first slot.
const LEAD_IN: Nanos = Nanos::millis(20);

#[derive(Args)]
pub struct Talk {
    #[command(flatten)]
    selection: Selection,
    /// Stop after this many frames of each stream
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// The SDU of each frame, in octets [default: the smallest that fits]
    #[arg(long, value_name = "OCTETS", default_value_t = 0, hide_default_value = true)]
    size: u16,
    /// Leave out a frame that the talker is too late to get into its window
    #[arg(long)]
    skip_late: bool,
    /// Print the results as JSON instead of as text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    faults: Faults,
}

impl Talk {
    pub fn execute(self) -> Result<()> {
        let config = formats::load_config(&self.selection.config)?;
        let streams = self.selection.streams(&config)?;
        let faults = self.faults(&config, &streams)?;
        let link = self.selection.link()?;
        let stop = output::stop_flag()?;
        let report = runtime::with_clock(&config.clock.source, |timebase, doubt| {
            output::warn(doubt);
            let schedule = self.schedule(&config, &streams, &faults, timebase.now() + LEAD_IN)?;
            let options = TalkOptions { sdu: self.size.into(), skip_late: self.skip_late };
            runtime::talk(&config, schedule, &link, &timebase, options, &stop)
        })?;
        if self.json { output::print_json(&report) } else { output::print(report.render()) }
    }

    fn faults(&self, config: &Config, streams: &[StreamId]) -> Result<Vec<(StreamId, Fault)>> {
        let resolve = |(name, fault): &(String, Fault)| match config.stream_named(name)? {
            id if streams.contains(&id) => Ok((id, *fault)),
            _ => Err(Error::Input(format!(
                "stream {name:?} has a fault, but --port or --stream leaves it out"
            ))),
        };
        self.faults.iter().map(resolve).collect()
    }

    fn schedule(
        &self,
        config: &Config,
        streams: &[StreamId],
        faults: &[(StreamId, Fault)],
        start: Instant,
    ) -> Result<Schedule> {
        let (mut sources, mut idle) = (Vec::new(), Vec::new());
        for &id in streams {
            let own: Vec<_> =
                faults.iter().filter(|(stream, _)| *stream == id).map(|&(_, fault)| fault).collect();
            match Source::new(config, id, &own, start) {
                Some(source) => sources.push(source),
                None => idle.push(format!(
                    "stream {:?} has no period, so it is not sent",
                    config.streams[id.index()].name
                )),
            }
        }
        if sources.is_empty() {
            return Err(Error::Input(format!(
                "{}: none of these streams has a period to send at; add one, or use --babble",
                config.origin
            )));
        }
        output::warn(idle);
        let schedule = Schedule::new(sources, start, self.selection.duration, self.count);
        if let Some(wait) = schedule.next_due().map(|due| due - start).filter(|&wait| wait > Nanos::SECOND) {
            output::note(format_args!(
                "the first frame is due in {}",
                crate::telemetry::render::time(wait.0 as u64)
            ));
        }
        Ok(schedule)
    }
}
