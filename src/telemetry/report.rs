//! What a bridge or a replay has seen. Its JSON form is an interface that programs rely on.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::offload::{OffloadReport, OffloadStream};
use super::{Distribution, Latencies, Measure, PortCounters, PortEvent, StreamLatency, Tally};
use crate::config::{Config, Stream};
use crate::engine::Tables;
use crate::ids::{PortId, Queue};
use crate::psfp::{Filter, StreamEvent, Verdict};
use crate::time::Instant;

/// The version of every JSON document that foodog writes. Adding a field does not change it.
pub const JSON_FORMAT: u32 = 1;
/// How many streams get a plot.
const FEATURED: usize = 12;

/// Frames by the name of the reason for which they were dropped.
///
/// A list rather than a map, which would take a kilobyte for each stream. In JSON it is an object.
#[derive(Clone, Debug, Default)]
pub struct Drops(pub Vec<(Cow<'static, str>, u64)>);

impl Drops {
    pub fn total(&self) -> u64 {
        self.0.iter().map(|(_, frames)| frames).sum()
    }

    pub fn push(&mut self, reason: &'static str, frames: u64) {
        self.0.push((reason.into(), frames));
    }
}

impl FromIterator<(&'static str, u64)> for Drops {
    fn from_iter<I: IntoIterator<Item = (&'static str, u64)>>(reasons: I) -> Self {
        Self(reasons.into_iter().map(|(reason, frames)| (reason.into(), frames)).collect())
    }
}

impl Serialize for Drops {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(reason, frames)| (reason, frames)))
    }
}

impl<'de> Deserialize<'de> for Drops {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BTreeMap::deserialize(deserializer).map(|reasons| Self(reasons.into_iter().collect()))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub format: u32,
    /// Absent in a replay.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bridge: Option<BridgeReport>,
    /// Everything that is less than it could be.
    pub warnings: Vec<String>,
    pub ports: Vec<PortReport>,
    pub streams: Vec<StreamReport>,
    /// Of all frames together.
    pub residence: Distribution,
    /// Absent without a card.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offload: Option<OffloadReport>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BridgeReport {
    pub uptime_ns: u64,
    pub clock: ClockReport,
    pub workers: Vec<WorkerReport>,
    /// Stations in the forwarding table.
    pub stations: u64,
    pub reloads: u64,
    /// When a configuration that is waiting will take over.
    pub reload_at_ns: Option<i64>,
    /// Present once the bridge has stopped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub buffers: Option<BufferCensus>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClockReport {
    pub source: String,
    pub now_ns: i64,
    pub synchronised: bool,
    pub lost: bool,
    pub steps: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WorkerReport {
    /// `None` if pinning failed.
    pub core: Option<usize>,
    pub realtime: bool,
}

/// Where the UMEM's frames are. The parts add up to `total` unless one has been lost.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct BufferCensus {
    pub total: usize,
    pub free: usize,
    pub in_rx_rings: usize,
    pub in_tx_rings: usize,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PortReport {
    pub name: String,
    /// Absent in a replay.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface: Option<InterfaceReport>,
    pub ingress: Ingress,
    pub egress: Egress,
    /// Of the frames that arrived here and matched no stream.
    pub best_effort_residence: Distribution,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct InterfaceReport {
    /// `up`, `down` or `deleted`.
    pub link: String,
    pub speed_bps: Option<u64>,
    /// `native` or `generic`.
    pub xdp_mode: String,
    pub zero_copy: bool,
    pub hardware_stamps: bool,
    pub rx_queues: u32,
    /// Frames that the NIC lost before XDP, by its own count. They are not part of `received`.
    pub nic_missed: u64,
}

/// `received` is the sum of `forwarded`, `host`, `dropped` and `pending`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ingress {
    pub received: u64,
    pub forwarded: u64,
    pub host: u64,
    pub dropped: Drops,
    /// Waiting in an RX ring.
    pub pending: u64,
    pub stale_lookups: u64,
    pub hardware_stamped: u64,
    pub software_stamped: u64,
}

/// `offered` is the sum of `sent`, `dropped` and `pending`. A flooded frame is offered to each port.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Egress {
    pub offered: u64,
    pub sent: u64,
    pub sent_octets: u64,
    pub dropped: Drops,
    /// Waiting in a queue.
    pub pending: u64,
    /// By queue: frames that may have ended after their gate closed.
    pub overruns: [u64; 8],
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StreamReport {
    pub name: String,
    pub port: String,
    /// The sum of `passed` and `dropped`.
    pub matched: u64,
    pub passed: u64,
    pub passed_octets: u64,
    pub dropped: Drops,
    /// Of the frames that passed, those that a meter found yellow.
    pub yellow: u64,
    pub psfp: PsfpCounters,
    /// The tripped latches that block it, by the standard's names.
    pub latches: Vec<String>,
    /// Whether the frames under `dropped` were in fact forwarded.
    pub observe: bool,
    /// The width of the stream's own window.
    pub window_ns: Option<u64>,
    /// The time until the base time of its gate, while that is still to come.
    pub starts_in_ns: Option<u64>,
    pub residence: Distribution,
    pub early: Distribution,
    pub in_window: Distribution,
    pub late: Distribution,
    /// Absent without a card.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offload: Option<OffloadStream>,
}

/// The six counters of a stream filter, as IEEE 802.1Q names them (12.31.2).
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PsfpCounters {
    pub matching_frames_count: u64,
    pub passing_sdu_count: u64,
    pub not_passing_sdu_count: u64,
    pub passing_frames_count: u64,
    pub not_passing_frames_count: u64,
    pub red_frames_count: u64,
}

/// What a report is made from.
pub struct Sources<'a> {
    pub config: &'a Config,
    pub tables: &'a Tables,
    pub latencies: &'a Latencies,
    /// By worker, then by port.
    pub counters: &'a [Box<[PortCounters]>],
    pub now: Instant,
}

impl Sources<'_> {
    /// Only the streams that get a plot have their buckets listed, unless `all_buckets`.
    pub fn report(&self, all_buckets: bool) -> Report {
        let streams = self.config.streams.iter().zip(&self.tables.filters);
        let mut report = Report {
            format: JSON_FORMAT,
            ports: PortId::all(self.config.ports.len()).map(|port| self.port(port)).collect(),
            streams: streams.map(|(stream, filter)| self.stream(stream, filter)).collect(),
            ..Report::default()
        };
        let mut residence = Tally::among(1);
        let mut read = |latency: &StreamLatency, measure, with_buckets| {
            let buckets = latency.read(measure);
            if buckets.counts.is_empty() {
                return Distribution::default();
            }
            let histogram = buckets.to_histogram();
            if measure == Measure::Residence {
                residence.add(&histogram);
            }
            Distribution::new(&histogram, with_buckets)
        };
        let featured = report.featured();
        for (index, (stream, latency)) in report.streams.iter_mut().zip(&self.latencies.streams).enumerate() {
            let with_buckets = all_buckets || featured.contains(&index);
            [stream.residence, stream.early, stream.in_window, stream.late] =
                Measure::ALL.map(|measure| read(latency, measure, with_buckets));
        }
        for (port, latency) in report.ports.iter_mut().zip(&self.latencies.best_effort) {
            port.best_effort_residence = read(latency, Measure::Residence, all_buckets);
        }
        report.residence = Distribution::new(&residence.0, true);
        report
    }

    fn port(&self, port: PortId) -> PortReport {
        let counters = || self.counters.iter().map(|worker| &worker[port.index()]);
        let verdicts = |verdict| counters().map(|counters| counters.verdicts.get(verdict)).sum::<u64>();
        let events = |event| counters().map(|counters| counters.events.get(event)).sum::<u64>();

        // A count that is taken from another is read first, since workers raise it second.
        let (no_egress, hardware_stamped) = (events(PortEvent::NoEgress), events(PortEvent::HardwareStamp));
        let reasons =
            Verdict::ALL.into_iter().filter(|verdict| !matches!(verdict, Verdict::Pass | Verdict::Host));
        let mut dropped: Drops = reasons.map(|verdict| (verdict.name(), verdicts(verdict))).collect();
        dropped.push("no-egress", no_egress);
        let (forwarded, host) = (verdicts(Verdict::Pass).saturating_sub(no_egress), verdicts(Verdict::Host));
        let received = forwarded + host + dropped.total();
        let ingress = Ingress {
            received,
            forwarded,
            host,
            dropped,
            stale_lookups: events(PortEvent::StaleLookup),
            hardware_stamped,
            ..Ingress::default()
        };

        let dropped: Drops =
            PortEvent::EGRESS_DROPS.into_iter().map(|(event, name)| (name, events(event))).collect();
        let sent = events(PortEvent::Submitted).saturating_sub(events(PortEvent::DriverRefused));
        let offered = events(PortEvent::Offered).max(sent + dropped.total());
        let pending = offered - sent - dropped.total();
        let overruns = Queue::ALL.map(|queue| counters().map(|counters| counters.overruns.get(queue)).sum());
        let egress = Egress {
            offered,
            sent,
            sent_octets: events(PortEvent::SubmittedOctets),
            dropped,
            pending,
            overruns,
        };
        PortReport {
            name: self.config.ports[port.index()].name.clone(),
            ingress,
            egress,
            ..PortReport::default()
        }
    }

    fn stream(&self, stream: &Stream, filter: &Filter) -> StreamReport {
        let count = |event| filter.state.counters.get(event);
        let [by_size, by_gate, yellow] =
            [StreamEvent::BlockedBySize, StreamEvent::BlockedByGate, StreamEvent::Yellow].map(count);
        let [closed, oversize, exceeded, red, blocked] =
            Verdict::STREAM_DROPS.map(|verdict| count(StreamEvent::Judged(verdict)));
        let dropped: Drops = Verdict::STREAM_DROPS
            .map(Verdict::name)
            .into_iter()
            .zip([closed, oversize, exceeded, red, blocked])
            .collect();
        let passed = count(StreamEvent::Judged(Verdict::Pass));
        // A worker counts which latch it was before it counts the frame.
        let by_size = by_size.min(blocked);
        let by_gate = by_gate.min(blocked - by_size);
        let (red_frames_count, not_passing_frames_count) =
            (red + blocked - by_size - by_gate, closed + exceeded + by_gate);
        let psfp = PsfpCounters {
            matching_frames_count: passed + dropped.total(),
            passing_sdu_count: passed + red_frames_count + not_passing_frames_count,
            not_passing_sdu_count: oversize + by_size,
            passing_frames_count: passed + red_frames_count,
            not_passing_frames_count,
            red_frames_count,
        };
        let start = self.config.window_of(stream).map(|window| window.openings.first);
        StreamReport {
            name: stream.name.clone(),
            port: self.config.ports[stream.port.index()].name.clone(),
            matched: passed + dropped.total(),
            passed,
            passed_octets: count(StreamEvent::PassedOctets),
            dropped,
            yellow,
            psfp,
            latches: filter
                .latches()
                .filter(|(_, latch)| latch.is_tripped())
                .map(|(name, _)| name.into())
                .collect(),
            observe: stream.observe,
            window_ns: stream.window().map(|window| window.width.0 as u64),
            starts_in_ns: start.filter(|&start| start > self.now).map(|start| (start - self.now).0 as u64),
            ..StreamReport::default()
        }
    }
}

impl Report {
    /// The indices of the `limit` streams with the most drops, then the most frames, in file order.
    pub fn most_notable(&self, limit: usize) -> Vec<usize> {
        let mut indices: Vec<_> = (0..self.streams.len()).collect();
        indices.sort_by_key(|&index| {
            let stream = &self.streams[index];
            std::cmp::Reverse((stream.matched - stream.passed, stream.matched))
        });
        indices.truncate(limit);
        indices.sort_unstable();
        indices
    }

    /// The streams that get a plot.
    pub fn featured(&self) -> Vec<usize> {
        self.most_notable(FEATURED)
    }
}
