//! Receives a talker's frames on an interface and measures them.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Serialize;

use crate::clock::Timebase;
use crate::config::Config;
use crate::error::{Context, Error, Result};
use crate::ids::StreamId;
use crate::net::{Link, PacketSocket, Promiscuous};
use crate::telemetry::render::{histogram, percentiles, table};
use crate::telemetry::report::JSON_FORMAT;
use crate::telemetry::{Distribution, IntervalLog, ReceivedStream, Reception, Tally};
use crate::time::{Instant, Nanos};
use crate::wire::Probe;

/// A probe is well within this much of the start of a frame.
const SNAP_OCTETS: usize = 256;
const PATIENCE: Nanos = Nanos::millis(20);

#[derive(Debug, Serialize)]
pub struct ListenReport {
    pub format: u32,
    pub streams: Vec<ReceivedStream>,
    /// Of all streams together.
    pub latency: Distribution,
    /// Frames that are from no talker of these streams.
    pub other_frames: u64,
    /// Frames that the listener itself was too slow for. They show as lost.
    pub overruns: u64,
}

pub struct Listener {
    socket: PacketSocket,
    _promiscuous: Promiscuous,
    timebase: Arc<Timebase>,
    by_key: HashMap<u32, usize>,
    streams: Vec<Reception>,
    other_frames: u64,
}

impl Listener {
    pub fn open(config: &Config, streams: &[StreamId], link: &Link, timebase: Arc<Timebase>) -> Result<Self> {
        let failure = format!("cannot listen on {}", link.name);
        let mut listener = Self {
            _promiscuous: Promiscuous::hold(link).or_failed(&failure)?,
            socket: PacketSocket::for_receiving(link, PATIENCE).or_failed(&failure)?,
            timebase,
            by_key: HashMap::new(),
            streams: Vec::new(),
            other_frames: 0,
        };
        let now = listener.timebase.now();
        for (index, stream) in streams.iter().map(|id| &config.streams[id.index()]).enumerate() {
            if let Some(other) = listener.by_key.insert(Probe::stream_key(&stream.name), index) {
                let (place, other) =
                    (format!("{}:{}", config.origin, stream.line), listener.streams[other].name());
                return Err(Error::Input(format!(
                    "{place}: test frames cannot tell this stream's name from {other:?}; rename one"
                )));
            }
            let period = stream.period.or(config.window_of(stream).map(|window| window.openings.period));
            listener.streams.push(Reception::new(&stream.name, period, now, streams.len()));
        }
        Ok(listener)
    }

    /// Waits a short time for one frame, and returns its arrival.
    pub fn receive(&mut self) -> Result<Option<Instant>> {
        let mut frame = [0; SNAP_OCTETS];
        let Some((length, stamp)) = self.socket.receive(&mut frame).or_failed("cannot receive")? else {
            return Ok(None);
        };
        let arrival = self.timebase.of_realtime(stamp);
        let probe = Probe::find(&frame[..length]);
        match probe.and_then(|probe| Some((probe, *self.by_key.get(&probe.stream)?))) {
            Some((probe, index)) => self.streams[index].record(probe, arrival),
            None => self.other_frames += 1,
        }
        Ok(Some(arrival))
    }

    /// Takes in the frames that have already arrived.
    pub fn catch_up(&mut self) -> Result<()> {
        let now = self.timebase.now();
        while self.receive()?.is_some_and(|arrival| arrival < now) {}
        Ok(())
    }

    pub fn end_interval(&mut self, mut log: Option<&mut IntervalLog>) -> Result<()> {
        let now = self.timebase.now();
        for stream in &mut self.streams {
            if let Some(log) = &mut log {
                for (measure, tally) in ["latency", "jitter"].into_iter().zip(&stream.interval) {
                    log.write(&IntervalLog::tag("stream", stream.name(), measure), &tally.0, now)?;
                }
            }
            stream.end_interval();
        }
        log.map_or(Ok(()), |log| log.end_interval(now))
    }

    /// Takes in the frames that have already arrived, and ends the last interval.
    pub fn finish(mut self, log: Option<&mut IntervalLog>, with_buckets: bool) -> Result<ListenReport> {
        let now = self.timebase.now();
        self.catch_up()?;
        self.end_interval(log)?;
        let mut latency = Tally::among(1);
        self.streams.iter().for_each(|stream| latency.add(&stream.totals[0].0));
        Ok(ListenReport {
            format: JSON_FORMAT,
            streams: self.streams.iter().map(|stream| stream.report(now, with_buckets)).collect(),
            latency: Distribution::new(&latency.0, true),
            other_frames: self.other_frames,
            overruns: self.socket.overruns().or_failed("cannot read the socket's counts")?.into(),
        })
    }
}

impl ListenReport {
    pub fn render(&self) -> String {
        let row = |stream: &ReceivedStream| {
            let [received, lost, reordered, duplicates] =
                [stream.received, stream.lost, stream.reordered, stream.duplicates]
                    .map(|count| count.to_string());
            let ([p50, p99, p99_9, max], [jitter_p50, jitter_p99, ..]) =
                (percentiles(&stream.latency), percentiles(&stream.jitter));
            [
                stream.name.clone(),
                received,
                lost,
                reordered,
                duplicates,
                p50,
                p99,
                p99_9,
                max,
                jitter_p50,
                jitter_p99,
            ]
        };
        let headings = [
            "stream",
            ">received",
            ">lost",
            ">reordered",
            ">twice",
            ">latency p50",
            ">p99",
            ">p99.9",
            ">max",
            ">jitter p50",
            ">p99",
        ];
        format!(
            "Listener\n{}{}",
            table(headings, self.streams.iter().map(row)),
            histogram("End-to-end latency", &self.latency)
        )
    }

    pub fn warnings(&self) -> Vec<String> {
        let negative: u64 = self.streams.iter().map(|stream| stream.negative_latency).sum();
        let clocks = format!(
            "{negative} frames arrived before they were sent; the talker's clock and this one disagree"
        );
        let overruns = format!("the listener was too slow for {} frames, which show as lost", self.overruns);
        [(negative > 0).then_some(clocks), (self.overruns > 0).then_some(overruns)]
            .into_iter()
            .flatten()
            .collect()
    }
}
