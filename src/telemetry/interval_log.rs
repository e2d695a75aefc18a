//! HdrHistogram's standard interval log, which its plotting and analysis tools read.

use std::collections::HashMap;
use std::fmt::Write as _;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use super::histogram::Buckets;
use super::latency::{Identity, Latencies, Measure};
use crate::config::Config;
use crate::error::{Context, Result};
use crate::formats;
use crate::time::Instant;

/// The format's convention for nanosecond values: the Interval_Max column is in milliseconds.
const MAX_COLUMN_DIVISOR: f64 = 1e6;

pub struct IntervalLog {
    file: BufWriter<File>,
    serializer: V2DeflateSerializer,
    failure: String,
    base: Instant,
    interval_start: Instant,
}

impl IntervalLog {
    pub fn create(path: &Path) -> Result<Self> {
        let (file, failure) = (formats::create(path)?, format!("cannot write {}", path.display()));
        Ok(Self {
            file,
            serializer: V2DeflateSerializer::new(),
            failure,
            base: Instant(0),
            interval_start: Instant(0),
        })
    }

    /// Writes the header, and starts the first interval.
    pub fn begin(&mut self, now: Instant) -> Result<()> {
        (self.base, self.interval_start) = (now, now);
        let start = std::time::UNIX_EPOCH + now.since_epoch();
        let mut header = IntervalLogWriterBuilder::new();
        header
            .add_comment("[Histogram log format version 1.3]")
            .add_comment("[foodog format 1: values in nanoseconds]");
        header
            .with_start_time(start)
            .with_base_time(start)
            .begin_log_with(&mut self.file, &mut self.serializer)
            .or_failed(&self.failure)?;
        writeln!(
            self.file,
            r#""StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram""#
        )
        .or_failed(&self.failure)
    }

    /// Adds to the interval that ends at `now`. An empty histogram is left out.
    pub fn write(&mut self, tag: &str, histogram: &Histogram<u64>, now: Instant) -> Result<()> {
        if histogram.is_empty() {
            return Ok(());
        }
        let (start, length) =
            ((self.interval_start - self.base).to_std(), (now - self.interval_start).to_std());
        // A builder with no header fields writes nothing of its own, and so continues the log.
        let mut builder = IntervalLogWriterBuilder::new();
        let log = builder
            .with_max_value_divisor(MAX_COLUMN_DIVISOR)
            .begin_log_with(&mut self.file, &mut self.serializer);
        let mut log = log.or_failed(&self.failure)?;
        log.write_histogram(histogram, start, length, Tag::new(tag)).or_failed(&self.failure)
    }

    pub fn end_interval(&mut self, now: Instant) -> Result<()> {
        self.interval_start = now;
        self.file.flush().or_failed(&self.failure)
    }

    /// `KIND/NAME/MEASURE`. The name is percent-encoded, since a tag can hold no comma or space.
    pub fn tag(kind: &str, name: &str, measure: &str) -> String {
        let mut tag = format!("{kind}/");
        for octet in name.bytes() {
            if octet.is_ascii_alphanumeric() || b"-_.:".contains(&octet) {
                tag.push(octet.into());
            } else {
                let _ = write!(tag, "%{octet:02X}");
            }
        }
        tag + "/" + measure
    }
}

type Counts = Box<[(u16, u64)]>;

/// Logs what a bridge's running totals have gained in each interval.
pub struct LatencyIntervals {
    pub log: IntervalLog,
    /// By the address of a stream's histograms: their counts when the last interval ended.
    logged: HashMap<usize, (Identity, [Counts; 4])>,
}

impl LatencyIntervals {
    pub fn new(log: IntervalLog) -> Self {
        Self { log, logged: HashMap::new() }
    }

    pub fn end_interval(&mut self, config: &Config, latencies: &Latencies, now: Instant) -> Result<()> {
        let streams = config.streams.iter().map(|stream| ("stream", &stream.name)).zip(&latencies.streams);
        let ports = config.ports.iter().map(|port| ("best-effort", &port.name)).zip(&latencies.best_effort);
        for ((kind, name), latency) in streams.chain(ports) {
            let identity = latency.identity();
            let (_, logged) =
                self.logged.entry(identity.as_ptr().addr()).or_insert((identity, Default::default()));
            for (measure, logged) in Measure::ALL.into_iter().zip(logged) {
                let total = latency.read(measure);
                let before = std::mem::replace(
                    logged,
                    total.counts.iter().map(|&(bucket, count)| (bucket as u16, count)).collect(),
                );
                let gained = gained(total, &before);
                if !gained.counts.is_empty() {
                    self.log.write(
                        &IntervalLog::tag(kind, name, measure.name()),
                        &gained.to_histogram(),
                        now,
                    )?;
                }
            }
        }
        self.logged.retain(|_, (identity, _)| identity.strong_count() > 0);
        self.log.end_interval(now)
    }
}

fn gained(mut total: Buckets, before: &[(u16, u64)]) -> Buckets {
    total.counts.retain_mut(|(bucket, count)| {
        let earlier =
            before.binary_search_by_key(bucket, |&(bucket, _)| bucket.into()).map_or(0, |at| before[at].1);
        *count = count.saturating_sub(earlier);
        *count > 0
    });
    total
}
