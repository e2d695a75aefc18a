//! Latency histograms, and the reports that show them beside the counters.

pub mod charts;
mod counters;
mod distribution;
mod histogram;
mod interval_log;
mod latency;
pub mod offload;
pub mod page;
mod plot;
pub mod prometheus;
pub mod rates;
mod reception;
pub mod render;
pub mod report;
pub mod simulation;

pub use counters::{PortCounters, PortEvent};
pub use distribution::{Distribution, Tally};
pub use interval_log::{IntervalLog, LatencyIntervals};
pub use latency::{Latencies, Measure, StreamLatency, raise_all};
pub use reception::{ReceivedStream, Reception};
