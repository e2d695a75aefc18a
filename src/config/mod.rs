//! The configuration: read from TOML, checked, and compiled into [`Tables`](crate::engine::Tables).

mod change;
mod compile;
mod egress;
mod error;
mod extent;
mod lint;
mod memory;
mod resolve;
mod schema;
mod settings;
mod source;
#[cfg(test)]
mod tests;
mod value;
mod write;

pub use change::Kept;
pub use egress::EgressSettings;
pub use error::{ConfigError, unknown_name};
pub use memory::MemoryComparison;
pub use resolve::check_name;
pub use schema::{Format, Versioned};
pub use settings::{
    BridgeSettings, ClockLoss, ClockSettings, ClockSource, Polling, Use, WorkerSettings, XdpMode, XdpSettings,
};
pub use source::Source;
pub use value::{EtherType, Keyword, Parsed, Protocol, Ranged, Value};
pub use write::comment;

use crate::ids::{PortId, PortSet, Queue, StreamId};
use crate::psfp::{GateSpec, Match, MeterSpec, Window};
use crate::relay::StaticRoute;
use crate::time::{Instant, Nanos, Period, Recurrence};

/// The largest configuration that foodog reads.
pub const MAX_CONFIG_OCTETS: usize = 32 << 20;
/// The most streams in a configuration, and likewise gates, meters, routes and entries of a gate.
pub const MAX_STREAMS: usize = 65_536;

/// A checked configuration.
#[derive(Clone, Debug)]
pub struct Config {
    /// The file's name, for messages.
    pub(crate) origin: String,
    pub(crate) clock: ClockSettings,
    pub(crate) bridge: BridgeSettings,
    pub(crate) workers: WorkerSettings,
    pub(crate) xdp: XdpSettings,
    pub(crate) ports: Vec<Port>,
    pub(crate) streams: Vec<Stream>,
    pub(crate) gates: Vec<Named<GateSpec>>,
    pub(crate) meters: Vec<Named<MeterSpec>>,
    pub(crate) routes: Vec<StaticRoute>,
}

#[derive(Clone, Debug)]
pub struct Named<T> {
    pub name: String,
    pub line: usize,
    pub spec: T,
}

#[derive(Clone, Debug)]
pub struct Port {
    pub name: String,
    pub line: usize,
    pub drop_unmatched: bool,
    pub ptp_to_host: bool,
    pub priority_map: [Queue; 8],
    pub hardware_stamps: Use,
    /// Run even if the driver will not turn its VLAN offloads off.
    pub allow_vlan_offloads: bool,
    /// Frames that each egress queue holds.
    pub queue_depth: usize,
    pub egress: EgressSettings,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamGate {
    None,
    /// Open from `open` to `close` in each of the stream's periods.
    Window {
        open: Nanos,
        close: Nanos,
        initially_open: bool,
    },
    /// An index into the configuration's gates.
    Shared(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream {
    pub name: String,
    pub line: usize,
    pub port: PortId,
    pub rule: Match,
    pub period: Option<Period>,
    pub base_time: Instant,
    pub gate: StreamGate,
    pub queue: Option<Queue>,
    pub egress: Option<PortSet>,
    pub max_sdu: Option<u32>,
    pub block_on_oversize: bool,
    /// An index into the configuration's meters.
    pub meter: Option<usize>,
    pub observe: bool,
}

impl Port {
    /// With every setting at its default.
    pub fn new(name: &str) -> Self {
        let egress = EgressSettings {
            speed: None,
            guard_band: Nanos::ZERO,
            schedule: None,
            queues: Default::default(),
        };
        Self {
            name: name.into(),
            line: 0,
            drop_unmatched: false,
            ptp_to_host: false,
            priority_map: Queue::ALL,
            hardware_stamps: Use::default(),
            allow_vlan_offloads: false,
            queue_depth: 256,
            egress,
        }
    }
}

impl Stream {
    /// One that is only identified.
    pub fn new(name: &str, port: PortId, rule: Match) -> Self {
        Self {
            name: name.into(),
            line: 0,
            port,
            rule,
            period: None,
            base_time: Instant(0),
            gate: StreamGate::None,
            queue: None,
            egress: None,
            max_sdu: None,
            block_on_oversize: false,
            meter: None,
            observe: false,
        }
    }

    /// The stream's own window, if it has one rather than a shared gate.
    pub fn window(&self) -> Option<Window> {
        let StreamGate::Window { open, close, .. } = self.gate else { return None };
        let openings = Recurrence { first: self.base_time + open, period: self.period? };
        Some(Window { openings, width: close - open })
    }
}

impl Config {
    /// Reads and checks a configuration. Messages call the text `origin`, usually its file's name.
    ///
    /// # Errors
    ///
    /// The first problem found, with its line and cause.
    pub fn parse(text: &str, origin: &str) -> Result<Self, ConfigError> {
        resolve::parse(text, origin)
    }

    /// One with every setting at its default, and no ports yet.
    pub(crate) fn blank(origin: &str) -> Self {
        Self {
            origin: origin.into(),
            clock: ClockSettings { source: ClockSource::default(), on_loss: ClockLoss::default() },
            bridge: BridgeSettings {
                learning: true,
                ageing_time: Nanos::millis(300_000),
                max_stations: 16_384,
            },
            workers: WorkerSettings {
                count: 1,
                cores: Vec::new(),
                polling: Polling::Busy,
                realtime_priority: None,
                lock_memory: false,
                gate_update_threads: 1,
            },
            xdp: XdpSettings {
                mode: XdpMode::default(),
                zero_copy: Use::default(),
                rx_ring: 2048,
                tx_ring: 256,
            },
            ports: Vec::new(),
            streams: Vec::new(),
            gates: Vec::new(),
            meters: Vec::new(),
            routes: Vec::new(),
        }
    }

    fn index_of<'a>(
        &self,
        kind: &str,
        name: &str,
        names: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<usize, ConfigError> {
        let index = names.clone().position(|known| known == name);
        index.ok_or_else(|| ConfigError::new(&self.origin, None, error::unknown_name(kind, name, names)))
    }

    pub(crate) fn port_named(&self, name: &str) -> Result<PortId, ConfigError> {
        self.index_of("port", name, self.ports.iter().map(|port| port.name.as_str()))
            .map(|index| PortId(index as u8))
    }

    pub(crate) fn stream_named(&self, name: &str) -> Result<StreamId, ConfigError> {
        self.index_of("stream", name, self.streams.iter().map(|stream| stream.name.as_str()))
            .map(|index| StreamId(index as u32))
    }

    /// What the Period-wise GCL holds for a stream: its window, or its gate's cycle.
    pub(crate) fn window_of(&self, stream: &Stream) -> Option<Window> {
        match stream.gate {
            StreamGate::Shared(gate) => Some(self.gates[gate].spec.window()),
            _ => stream.window(),
        }
    }
}
