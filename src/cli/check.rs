//! `foodog check`

use std::fmt::Write;
use std::path::PathBuf;

use clap::Args;
use serde::Serialize;
use serde_json::value::RawValue;

use super::output;
use crate::config::{Config, MemoryComparison, Port, Stream, StreamGate};
use crate::counter::Writers;
use crate::engine::Tables;
use crate::error::{Context, Result};
use crate::formats;
use crate::ids::{PortId, Queue};
use crate::shaper::{GateSchedule, QueueSpec};
use crate::telemetry::render::{MAX_ROWS, table};
use crate::telemetry::report::JSON_FORMAT;
use crate::time::Nanos;

#[derive(Args)]
pub struct Check {
    /// The configuration file
    config: PathBuf,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
    /// List every stream and period, however many there are
    #[arg(long)]
    all: bool,
}

#[derive(Serialize)]
struct Summary<'a> {
    format: u32,
    warnings: Vec<String>,
    ports: Vec<PortRow<'a>>,
    period_gcls: Vec<PeriodRow>,
    streams: Vec<StreamRow<'a>>,
    memory: Memory,
}

#[derive(Serialize)]
struct PortRow<'a> {
    name: &'a str,
    streams: usize,
    /// Hash lookups that identifying a frame takes at most.
    lookups: usize,
}

#[derive(Serialize)]
struct PeriodRow {
    period: String,
    gates: usize,
}

#[derive(Serialize)]
struct StreamRow<'a> {
    name: &'a str,
    port: &'a str,
    period: Option<String>,
    base_time_ns: i64,
    open_ns: Option<i64>,
    close_ns: Option<i64>,
    gate: Option<&'a str>,
    meter: Option<&'a str>,
    max_sdu: Option<u32>,
    queue: Option<usize>,
    egress: Option<Vec<&'a str>>,
    fast_path: bool,
}

#[derive(Serialize)]
struct Memory {
    /// An integer that can be far wider than 64 bits.
    standard_bits: Box<RawValue>,
    standard_bits_is_lower_bound: bool,
    foodog_bits: u64,
}

impl Check {
    pub fn execute(self) -> Result<()> {
        let config = formats::load_config(&self.config)?;
        let summary = Summary::new(&config, &config.compile(Writers::One))?;
        output::warn(&summary.warnings);
        if self.json {
            output::print_json(&summary)
        } else {
            output::print(summary.render(&config, if self.all { usize::MAX } else { MAX_ROWS }))
        }
    }
}

impl<'a> StreamRow<'a> {
    fn new(config: &'a Config, stream: &'a Stream, fast_path: bool) -> Self {
        let port_name = |port: PortId| config.ports[port.index()].name.as_str();
        let (window, gate) = match stream.gate {
            StreamGate::Window { open, close, .. } => (Some((open.0, close.0)), None),
            StreamGate::Shared(gate) => (None, Some(config.gates[gate].name.as_str())),
            StreamGate::None => (None, None),
        };
        Self {
            name: &stream.name,
            port: port_name(stream.port),
            period: stream.period.map(|period| period.to_string()),
            base_time_ns: stream.base_time.0,
            open_ns: window.unzip().0,
            close_ns: window.unzip().1,
            gate,
            meter: stream.meter.map(|meter| config.meters[meter].name.as_str()),
            max_sdu: stream.max_sdu,
            queue: stream.queue.map(|queue| queue.index()),
            egress: stream.egress.map(|ports| ports.map(port_name).collect()),
            fast_path,
        }
    }

    fn cells(&self) -> [String; 8] {
        let or_dash = |text: Option<String>| text.unwrap_or("-".into());
        let window = self
            .open_ns
            .zip(self.close_ns)
            .map(|(open, close)| format!("{} to {}", Nanos(open), Nanos(close)));
        [
            self.name.into(),
            self.port.into(),
            or_dash(self.period.clone()),
            or_dash(window.or(self.gate.map(|gate| format!("gate {gate}")))),
            or_dash(self.max_sdu.map(|octets| octets.to_string())),
            or_dash(self.meter.map(Into::into)),
            or_dash(self.queue.map(|queue| queue.to_string())),
            self.egress.as_ref().map_or("by table".into(), |ports| ports.join(" ")),
        ]
    }
}

impl<'a> Summary<'a> {
    fn new(config: &'a Config, tables: &Tables) -> Result<Self> {
        let port = |id: PortId| PortRow {
            name: &config.ports[id.index()].name,
            streams: config.streams_on(id).count(),
            lookups: tables.ports[id.index()].identifier.probes(),
        };
        let streams = config.streams.iter().zip(&tables.filters);
        let MemoryComparison { standard_bits, saturated, foodog_bits } = config.memory();
        let standard_bits =
            RawValue::from_string(standard_bits.to_string()).or_failed("cannot write a number")?;
        Ok(Self {
            format: JSON_FORMAT,
            warnings: config.warnings(tables).iter().map(ToString::to_string).collect(),
            ports: PortId::all(config.ports.len()).map(port).collect(),
            period_gcls: tables
                .gates
                .period_gcls
                .iter()
                .map(|gcl| PeriodRow { period: gcl.period.to_string(), gates: gcl.rows.len() })
                .collect(),
            streams: streams
                .map(|(stream, filter)| StreamRow::new(config, stream, filter.is_on_fast_path()))
                .collect(),
            memory: Memory { standard_bits, standard_bits_is_lower_bound: saturated, foodog_bits },
        })
    }

    fn render(&self, config: &Config, limit: usize) -> String {
        let mut text = format!("{} is valid\n", config.origin);
        let mut section = |title: &str, count: usize, rows: String| {
            if count > 0 {
                let _ = write!(text, "\n{title}\n{rows}");
            }
            if count > limit {
                let _ = writeln!(text, "  and {} more; --all lists them", count - limit);
            }
        };
        let ports = self
            .ports
            .iter()
            .take(limit)
            .map(|port| [port.name.into(), port.streams.to_string(), port.lookups.to_string()]);
        section("Ports", self.ports.len(), table(["port", ">streams", ">lookups a frame"], ports));
        let periods =
            self.period_gcls.iter().take(limit).map(|gcl| [gcl.period.clone(), gcl.gates.to_string()]);
        section("Period-wise GCLs", self.period_gcls.len(), table([">period", ">gates"], periods));
        let headings = ["stream", "port", ">period", "window", ">max SDU", "meter", ">queue", "egress"];
        section(
            "Streams",
            self.streams.len(),
            table(headings, self.streams.iter().take(limit).map(StreamRow::cells)),
        );
        let gates = config.gates.iter().take(limit).map(|gate| {
            [
                gate.name.clone(),
                gate.spec.cycles.first.to_string(),
                gate.spec.cycles.period.to_string(),
                gate.spec.entries.len().to_string(),
            ]
        });
        section("Gates", config.gates.len(), table(["gate", ">base time", ">cycle", ">entries"], gates));
        let meters = config.meters.iter().take(limit).map(|meter| {
            [
                meter.name.clone(),
                meter.spec.cir.to_string(),
                meter.spec.cbs.to_string(),
                meter.spec.eir.to_string(),
                meter.spec.ebs.to_string(),
            ]
        });
        section("Meters", config.meters.len(), table(["meter", ">CIR", ">CBS", ">EIR", ">EBS"], meters));
        let shaped: Vec<_> = config.ports.iter().filter(|port| port.egress.is_timed()).collect();
        section(
            "Egress",
            shaped.len(),
            table(
                ["port", ">queue", ">open", ">of a cycle of", ">idle slope", ">max SDU"],
                shaped.into_iter().take(limit).flat_map(egress_rows),
            ),
        );
        if self.memory.foodog_bits > 0 {
            section(
                "Memory for the windows, at the field widths of the FooDog paper",
                1,
                self.memory.render(),
            );
        }
        text
    }
}

impl Memory {
    fn render(&self) -> String {
        let digits = self.standard_bits.get();
        let standard: f64 = digits.parse().unwrap_or(f64::INFINITY);
        let shown = match (self.standard_bits_is_lower_bound, standard < 1e18) {
            (true, _) => format!("over {standard:.0e}"),
            (false, true) => digits.into(),
            (false, false) => format!("{standard:.3e}"),
        };
        let share = format!("{:.1}%", self.foodog_bits as f64 / standard * 100.0);
        let rows = [
            ["a list for each stream".into(), shown, "100%".into()],
            ["FooDog".into(), self.foodog_bits.to_string(), share],
        ];
        table(["tables", ">bits", ""], rows)
    }
}

/// A row for each queue of a port that is ever open.
fn egress_rows(port: &Port) -> Vec<[String; 6]> {
    let schedule = port.egress.schedule.clone().map(GateSchedule::new);
    let row = |queue: Queue| {
        let QueueSpec { max_sdu, idle_slope } = port.egress.queues[queue.index()];
        let open = schedule.as_ref().map(|schedule| schedule.open_per_cycle(queue));
        let [open_time, cycle, idle_slope, max_sdu] = [
            open.map(|open| open.to_string()),
            schedule.as_ref().map(|schedule| schedule.spec.cycles.period.to_string()),
            idle_slope.map(|rate| rate.to_string()),
            max_sdu.map(|octets| octets.to_string()),
        ]
        .map(|cell| cell.unwrap_or("-".into()));
        (open != Some(Nanos::ZERO))
            .then(|| [port.name.clone(), queue.to_string(), open_time, cycle, idle_slope, max_sdu])
    };
    Queue::ALL.into_iter().rev().filter_map(row).collect()
}
