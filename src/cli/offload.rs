//! `foodog offload`

use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde::Serialize;

use super::output;
use crate::config::Config;
use crate::control::When;
use crate::counter::Writers;
use crate::error::{Error, Result};
use crate::offload::{Card, Device, PortMap, Source};
use crate::telemetry::offload::{OffloadReport, OffloadStream};
use crate::telemetry::report::JSON_FORMAT;
use crate::time::Instant;
use crate::{formats, runtime};

#[derive(Subcommand)]
pub enum Offload {
    /// Put a configuration's gates on a card, which then polices by itself
    Load(Load),
    /// Show a card's clock, streams and counters
    Status(Status),
    /// Have a card pass every frame
    Stop(Target),
}

#[derive(Args)]
pub struct Target {
    /// A serial port, a PCI address or resource file, an mqnic device, or "sim"
    #[arg(long, value_name = "DEVICE", env = "FOODOG_DEVICE", value_parser = device)]
    device: Device,
}

#[derive(Args)]
pub struct CardPorts {
    /// The card's port that this port's frames pass; may be repeated [default: in order]
    #[arg(long = "card-port", value_name = "PORT=NUMBER", value_parser = pair)]
    pub pairs: Vec<(String, u32)>,
}

pub fn device(text: &str) -> std::result::Result<Device, String> {
    (!text.is_empty()).then(|| text.into()).ok_or("expected a device".into())
}

fn pair(text: &str) -> std::result::Result<(String, u32), String> {
    let pair = text.rsplit_once('=').and_then(|(name, number)| Some((name.into(), number.parse().ok()?)));
    pair.ok_or("expected a port's name, `=` and a number".into())
}

#[derive(Args)]
pub struct Load {
    /// The configuration file
    config: PathBuf,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    ports: CardPorts,
    /// Start at these seconds on the card's clock, or with + after this long, rather than soon
    #[arg(long, value_name = "TIME|+WAIT", value_parser = super::reload::when)]
    at: Option<When>,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct Status {
    /// A configuration to take the streams' names from
    config: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    ports: CardPorts,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Loaded<'a> {
    format: u32,
    warnings: Vec<String>,
    start_ns: i64,
    offload: OffloadReport,
    streams: Vec<Placed<'a>>,
}

#[derive(Serialize)]
struct Placed<'a> {
    name: &'a str,
    offload: OffloadStream,
}

impl Offload {
    pub fn execute(self) -> Result<()> {
        match self {
            Self::Load(load) => load.execute(),
            Self::Status(status) => status.execute(),
            Self::Stop(Target { device }) => {
                let mut card = Card::open(&device)?;
                (0..card.ports).try_for_each(|port| card.stop(port))?;
                output::print(format_args!("{device} passes every frame\n"))
            }
        }
    }
}

impl Load {
    fn execute(self) -> Result<()> {
        let config = formats::load_config(&self.config)?;
        let tables = config.compile(Writers::One);
        let mut card = Card::open(&self.target.device)?;
        let map = PortMap::new(&self.ports.pairs, &config, &card, false)?;
        card.claim()?;
        let (clock, doubt) = match self.target.device {
            Device::Simulated => (card.clock()?, None),
            Device::Path(_) => {
                runtime::with_clock(&config.clock.source, |timebase, _| card.follow(|| timebase.now()))?
            }
        };
        let at = self.at.map(|when| when.resolve(clock.time)).transpose()?;
        let too_soon = format!(
            "that time is too soon: the card's clock reads {}, and loading takes {}",
            clock.time,
            card.lead(&map)
        );
        if at.is_some_and(|at| at - clock.time < card.lead(&map)) {
            return Err(Error::Input(too_soon));
        }
        let load = card
            .stage_all(Source { config: &config, tables: &tables }, &map, at)?
            .ok_or(Error::Failed(too_soon))?;
        card.arm_all(&load)?;

        let placements = card.placements(&load, &config);
        let mut warnings: Vec<_> = config.warnings(&tables).iter().map(ToString::to_string).collect();
        warnings.extend(
            doubt.map(|doubt| format!("the card's clock {doubt}")).into_iter().chain(load.warnings(&config)),
        );
        warnings.extend(unenforced(&config, &placements));
        output::warn(&warnings);
        let streams = config
            .streams
            .iter()
            .zip(placements)
            .map(|(stream, offload)| Placed { name: &stream.name, offload });
        let offload = OffloadReport {
            device: card.name.clone(),
            active: true,
            ports: card.port_reports(&load, &config)?,
        };
        let loaded = Loaded {
            format: JSON_FORMAT,
            warnings,
            start_ns: load.start.0,
            offload,
            streams: streams.collect(),
        };
        if self.json {
            return output::print_json(&loaded);
        }
        let text = loaded.offload.render(loaded.streams.iter().map(|stream| (stream.name, &stream.offload)));
        output::print(format_args!(
            "{} is loaded and read back, and starts at {}\n{text}",
            config.origin,
            Instant(loaded.start_ns)
        ))
    }
}

/// What the configuration asks for and a card alone does not do.
fn unenforced(config: &Config, placements: &[OffloadStream]) -> Option<String> {
    let is_whole = |(stream, placement): (&crate::config::Stream, &OffloadStream)| {
        (placement.on_card || config.window_of(stream).is_none())
            && stream.max_sdu.is_none()
            && stream.meter.is_none()
    };
    let whole = config.streams.iter().zip(placements).all(is_whole)
        && !config.ports.iter().any(|port| port.drop_unmatched);
    (!whole).then(|| "the card enforces only the gates that it holds; for the rest of the policing, use foodog run --offload".into())
}

impl Status {
    fn execute(self) -> Result<()> {
        let config = self.config.as_deref().map(formats::load_config).transpose()?;
        let mut card = Card::open(&self.target.device)?;
        let map = config
            .as_ref()
            .map(|config| PortMap::new(&self.ports.pairs, config, &card, false))
            .transpose()?;
        let status = card.status(config.as_ref().zip(map.as_ref()))?;
        if self.json { output::print_json(&status) } else { output::print(status.render()) }
    }
}
