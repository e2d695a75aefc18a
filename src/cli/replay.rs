//! `foodog replay`

use std::path::PathBuf;

use clap::Args;

use super::output::{self, Results};
use crate::config::Config;
use crate::error::Result;
use crate::formats::{self, CaptureWriter, Record, VerdictRow, VerdictsWriter};
use crate::ids::PortId;
use crate::runtime::{CardReplay, CardVerdict, Scribe};
use crate::telemetry::page::Page;
use crate::telemetry::{LatencyIntervals, render};
use crate::time::{Instant, Nanos};
use crate::{runtime, wire};

#[derive(Args)]
pub struct Replay {
    /// The configuration file
    config: PathBuf,
    /// A pcap or pcapng file, gzipped or not. Its times are taken as the clock's
    capture: PathBuf,
    /// The port that the frames arrive on [default: the first]
    #[arg(long, value_name = "NAME")]
    port: Option<String>,
    /// Write each frame's verdict to a CSV file
    #[arg(long, value_name = "FILE")]
    verdicts: Option<PathBuf>,
    /// Write the frames that pass to a capture: pcap if its name ends in .pcap, else pcapng
    #[arg(long, value_name = "FILE")]
    passed: Option<PathBuf>,
    /// Take the verdicts of the gates that a card can hold from its RTL, under Verilator
    #[arg(long, value_name = "DEVICE", value_parser = ["sim"])]
    offload: Option<String>,
    #[command(flatten)]
    results: Results,
}

/// The files that a replay writes as it goes.
struct Outputs {
    verdicts: Option<Scribe>,
    passed: Option<CaptureWriter>,
    intervals: Option<LatencyIntervals>,
    interval_end: Instant,
}

impl Replay {
    pub fn execute(self) -> Result<()> {
        self.results.check_paths(
            &[&self.config, &self.capture],
            &[self.verdicts.as_deref(), self.passed.as_deref()],
        )?;
        let config = formats::load_config(&self.config)?;
        let port = self.port.as_deref().map_or(Ok(PortId(0)), |name| config.port_named(name))?;
        let port_name = config.ports[port.index()].name.clone();
        let mut replay = runtime::Replay::new(config);
        output::warn(replay.warnings());

        // Made at the first frame, so that a capture that cannot be read overwrites no earlier results.
        let mut outputs = None;
        let mut each = |replay: &mut runtime::Replay, record: Record, card: Option<CardVerdict>| {
            let outputs = match &mut outputs {
                Some(outputs) => outputs,
                None => outputs.insert(self.outputs(replay.config(), &port_name, record.time)?),
            };
            self.judge(replay, port, record, card, outputs)
        };
        let mut card = self.offload.as_ref().map(|_| CardReplay::start(&replay, port)).transpose()?;
        let end = formats::read_capture(&self.capture, |record| match &mut card {
            Some(card) => {
                card.push(&mut replay, record, |replay, record, verdict| each(replay, record, Some(verdict)))
            }
            None => each(&mut replay, record, None),
        });
        card.iter_mut().try_for_each(|card| {
            card.flush(&mut replay, |replay, record, verdict| each(replay, record, Some(verdict)))
        })?;
        let end = end?;
        let Outputs { verdicts, passed, intervals, .. } =
            outputs.map_or_else(|| self.outputs(replay.config(), &port_name, Instant(0)), Ok)?;
        verdicts.map_or(Ok(()), |mut verdicts| verdicts.finish())?;
        passed.map_or(Ok(()), |mut passed| passed.flush())?;
        let last = replay.now;
        intervals.map_or(Ok(()), |mut intervals| replay.log_interval(&mut intervals, last))?;

        let mut report = replay.report(self.results.needs_buckets());
        if let Some(card) = card {
            let shown = report.warnings.len();
            card.complete(&replay, &mut report)?;
            output::warn(&report.warnings[shown..]);
        }
        report.ports.retain(|port| port.name == port_name);
        report.streams.retain(|stream| stream.port == port_name);
        if end.cut_short {
            let warning = format!(
                "{}: ends in the middle of a record, after frame {}",
                self.capture.display(),
                end.frames
            );
            output::warn([&warning]);
            report.warnings.push(warning);
        }
        self.results.show(&report, render::report, |report| {
            Page::of_bridge(format!("Replay of {}", self.capture.display()), report)
        })
    }

    fn outputs(&self, config: &Config, port: &str, start: Instant) -> Result<Outputs> {
        let mut log = self.results.log()?;
        log.iter_mut().try_for_each(|log| log.begin(start))?;
        Ok(Outputs {
            verdicts: self
                .verdicts
                .as_deref()
                .map(|path| Scribe::start(VerdictsWriter::create(path, config)?))
                .transpose()?,
            passed: self.passed.as_deref().map(|path| CaptureWriter::create(path, port)).transpose()?,
            intervals: log.map(LatencyIntervals::new),
            interval_end: start + self.results.hlog_interval,
        })
    }

    fn judge(
        &self,
        replay: &mut runtime::Replay,
        port: PortId,
        record: Record,
        card: Option<CardVerdict>,
        outputs: &mut Outputs,
    ) -> Result<()> {
        if let Some(intervals) = outputs.intervals.as_mut().filter(|_| record.time >= outputs.interval_end) {
            replay.log_interval(intervals, outputs.interval_end)?;
            // Intervals with no frames are stepped over.
            let length = self.results.hlog_interval;
            let start = record.time - Nanos((record.time - outputs.interval_end).0 % length.0);
            intervals.log.end_interval(start)?;
            outputs.interval_end = start + length;
        }
        let (stream, ruling) = match card {
            Some(card) => replay.judge_behind_card(port, record, card)?,
            None => replay.judge(port, record.time, record.data, record.length),
        };
        if let Some(verdicts) = &mut outputs.verdicts {
            verdicts.write(VerdictRow::new(&record, stream, &ruling))?;
        }
        match &mut outputs.passed {
            Some(passed) if ruling.forward && ruling.mark_dei => {
                let mut marked = record.data.to_vec();
                wire::set_drop_eligible(&mut marked);
                passed.write(Record { data: &marked, ..record })
            }
            Some(passed) if ruling.forward => passed.write(record),
            _ => Ok(()),
        }
    }
}
