//! `foodog talk`

use clap::Args;

use super::output;
use super::selection::Selection;
use crate::config::{Config, Value};
use crate::error::{Error, Result};
use crate::formats;
use crate::ids::StreamId;
use crate::runtime::{self, Fault, Schedule, Source, TalkOptions};
use crate::time::{Instant, Nanos, Period};

/// Time to get ready before the first slot.
const LEAD_IN: Nanos = Nanos::millis(20);
const MAX_DRIFT_PPM: f64 = 500_000.0;

type NamedFault = (String, Fault);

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
    /// Send this long before the window opens
    #[arg(long, value_name = "STREAM=TIME", value_parser = early, help_heading = "Faults")]
    early: Vec<NamedFault>,
    /// Send this long after the window closes
    #[arg(long, value_name = "STREAM=TIME", value_parser = late, help_heading = "Faults")]
    late: Vec<NamedFault>,
    /// Fall behind by this many parts per million, or run ahead if it is negative
    #[arg(long, value_name = "STREAM=PPM", value_parser = drift, help_heading = "Faults")]
    drift: Vec<NamedFault>,
    /// Ignore the window, and send at this period or else as fast as possible
    #[arg(long, value_name = "STREAM[=PERIOD]", value_parser = babble, help_heading = "Faults")]
    babble: Vec<NamedFault>,
}

fn fault(
    text: &str,
    read: fn(&str) -> std::result::Result<Fault, String>,
) -> std::result::Result<NamedFault, String> {
    let (stream, value) = text.rsplit_once('=').ok_or("expected a stream's name, `=` and a value")?;
    Ok((stream.into(), read(value)?))
}

fn early(text: &str) -> std::result::Result<NamedFault, String> {
    fault(text, |value| Nanos::parse(value).map(Fault::Early))
}

fn late(text: &str) -> std::result::Result<NamedFault, String> {
    fault(text, |value| Nanos::parse(value).map(Fault::Late))
}

fn drift(text: &str) -> std::result::Result<NamedFault, String> {
    fault(text, |value| {
        let ppm =
            value.trim_end_matches("ppm").trim().parse().ok().filter(|ppm: &f64| ppm.abs() <= MAX_DRIFT_PPM);
        ppm.map(Fault::Drift).ok_or(format!("expected parts per million, at most {MAX_DRIFT_PPM} either way"))
    })
}

fn babble(text: &str) -> std::result::Result<NamedFault, String> {
    if !text.contains('=') {
        return Ok((text.into(), Fault::Babble(None)));
    }
    fault(text, |value| Period::parse(value).map(|period| Fault::Babble(Some(period))))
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
        let resolve = |(name, fault): &NamedFault| match config.stream_named(name)? {
            id if streams.contains(&id) => Ok((id, *fault)),
            _ => Err(Error::Input(format!(
                "stream {name:?} has a fault, but --port or --stream leaves it out"
            ))),
        };
        [&self.early, &self.late, &self.drift, &self.babble].into_iter().flatten().map(resolve).collect()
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
