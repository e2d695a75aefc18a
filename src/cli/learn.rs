//! `foodog learn`

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::Args;

use super::output;
use crate::config::{Value, check_name, comment};
use crate::error::{Context, Error, Result};
use crate::formats;
use crate::learn::{Evidence, LearnOptions, Learner, Learnt};
use crate::telemetry::render;
use crate::time::Nanos;

const OTHERS_SHOWN: usize = 200;
/// What an Ethernet crystal may be off by.
const CRYSTAL: f64 = 100e-6;

#[derive(Args)]
pub struct Learn {
    /// A pcap or pcapng file, gzipped or not
    capture: PathBuf,
    /// The bridge's port that these frames arrive on
    #[arg(long, value_name = "NAME", default_value = "eth0")]
    port: String,
    /// The room on each side of the arrivals [default: half of their spread, and their drift]
    #[arg(long, value_name = "TIME", value_parser = Nanos::parse)]
    margin: Option<Nanos>,
    /// Write each period as it was measured, rather than the round one near it
    #[arg(long)]
    measured_periods: bool,
}

fn time(nanos: Nanos) -> String {
    render::time(nanos.0 as u64)
}

impl Evidence {
    /// Its drift, if that stands out from the jitter.
    fn clear_drift(&self) -> Option<f64> {
        self.drift.filter(|(drift, error)| drift.abs() > 3.0 * error + 1e-8).map(|(drift, _)| drift)
    }

    fn describe_drift(&self) -> String {
        let lasts = |drift: f64| render::time((self.margin.0 as f64 / drift.abs()) as u64);
        let pace = |drift: f64| {
            format!(
                "runs {:.2} ppm {} against the capture's clock",
                1e6 * drift.abs(),
                if drift > 0.0 { "slow" } else { "fast" }
            )
        };
        let unsynchronised =
            format!("Unsynchronised, at 100 ppm, it would leave its window in {}.", lasts(CRYSTAL));
        match (self.clear_drift(), self.drift) {
            (Some(drift), _) if self.follows_drift => {
                format!("{}, and the period follows that. {unsynchronised}", pace(drift))
            }
            (Some(drift), _) => format!(
                "{}. Unless it is synchronised, it leaves its window about {} after the capture ends.",
                pace(drift),
                lasts(drift)
            ),
            (None, Some((_, error))) => {
                format!("keeps to the capture's clock, within {:.2} ppm. {unsynchronised}", 3e6 * error)
            }
            (None, None) => format!("has no round period to measure its drift against. {unsynchronised}"),
        }
    }

    fn describe(&self) -> String {
        let Self { frames, cycles, cycles_seen, outside, .. } = self;
        let mut text = format!(
            "{frames} frames; {cycles_seen} of {cycles} cycles have one. They spread over {}.\n",
            time(self.spread)
        );
        text.extend((self.unsteady_for > Nanos::ZERO).then(|| {
            format!("It is not periodic throughout: the first {} is left out.\n", time(self.unsteady_for))
        }));
        text.extend((*outside > 0).then(|| format!("This window would have dropped {outside} of them.\n")));
        text + "The talker " + &self.describe_drift()
    }
}

impl Learn {
    pub fn execute(self) -> Result<()> {
        check_name("port", &self.port).or_input("--port")?;
        let (mut learner, name) = (Learner::default(), self.capture.display());
        let add = |record: formats::Record| {
            learner
                .add(record.time, record.data, record.length)
                .map_err(|limit| Error::Input(format!("{name}: frame {}: {limit}", record.number)))
        };
        let end = formats::read_capture(&self.capture, add)?;
        output::warn(
            end.cut_short
                .then(|| format!("{name}: ends in the middle of a record, after frame {}", end.frames)),
        );
        let Learnt { config, evidence, others } = learner.finish(
            &self.port,
            LearnOptions { margin: self.margin, measured_periods: self.measured_periods },
        );

        let heading = format!(
            "Learnt from the {} frames of {name}.\nPhases are on the capture's clock, which the bridge's must agree with. UTC is 37 s behind TAI.\nTo count what would be dropped and drop nothing, set observe = true under [bridge].",
            end.frames
        );
        let mut text = config.to_toml(&heading, |stream| evidence[stream].describe());
        if !others.is_empty() {
            let lines = others
                .iter()
                .take(OTHERS_SHOWN)
                .map(|(rule, frames, reason)| format!("{frames:>8} {}: {reason}\n", rule.to_toml()));
            let more =
                others.len().checked_sub(OTHERS_SHOWN + 1).map(|more| format!("and {} more flows", more + 1));
            text += &("\n".to_owned()
                + &comment(&format!(
                    "Left unpoliced, with their frames:\n{}",
                    lines.chain(more).collect::<String>()
                )));
        }
        output::print(text)?;

        // For each talker, the stream that would leave its window first.
        let mut talkers = BTreeMap::new();
        for (stream, evidence) in
            config.streams.iter().zip(&evidence).filter(|(_, evidence)| evidence.clear_drift().is_some())
        {
            let known: &mut (_, &Evidence) =
                talkers.entry(stream.rule.src_mac.unwrap_or_default()).or_insert((&stream.name, evidence));
            *known = std::cmp::min_by_key(*known, (&stream.name, evidence), |(_, evidence)| evidence.margin);
        }
        output::warn(talkers.iter().map(|(mac, (stream, evidence))| {
            format!("talker {mac}, of stream {stream}, {}", evidence.describe_drift())
        }));
        output::note(format_args!(
            "found {} periodic streams; {} other flows are left unpoliced",
            config.streams.len(),
            others.len()
        ));
        Ok(())
    }
}
