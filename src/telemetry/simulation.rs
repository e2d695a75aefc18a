//! What a simulation has seen.

use serde::Serialize;

use super::render::{MAX_ROWS, reasons, table, time};
use super::report::{Drops, JSON_FORMAT};
use super::{Distribution, Tally};
use crate::plan::Network;
use crate::sim::{Happening, Scenario};
use crate::time::Nanos;

/// The run is cut into this many parts, for the plot of delay over time.
const PARTS: i64 = 240;

#[derive(Debug, Serialize)]
pub struct SimulationReport {
    format: u32,
    /// Always true: nothing here was measured on a network.
    simulated: bool,
    pub duration_ns: i64,
    pub policing: bool,
    pub streams: Vec<SimulatedStream>,
}

#[derive(Debug, Default, Serialize)]
pub struct SimulatedStream {
    pub name: String,
    pub sent: u64,
    /// A frame counts once for each branch of its route that it is dropped on.
    pub dropped: Drops,
    pub listeners: Vec<Listener>,
    /// To all its listeners.
    pub delay: Distribution,
    /// Its arrivals at all bridges, against their windows. `window_ns` is the widest.
    pub window_ns: u64,
    pub early: Distribution,
    pub in_window: Distribution,
    pub late: Distribution,
    /// For each part of the run: when its first frame was sent, and its least and most delay.
    #[serde(skip)]
    pub timeline: Vec<[i64; 3]>,
}

#[derive(Debug, Default, Serialize)]
pub struct Listener {
    pub name: String,
    pub received: u64,
    /// These three are exact. Jitter is the most delay less the least.
    pub min_delay_ns: i64,
    pub max_delay_ns: i64,
    pub jitter_ns: i64,
}

/// Gathers a [`SimulationReport`].
pub struct Recorder<'a> {
    network: &'a Network,
    report: SimulationReport,
    /// By stream: delay, and then arrivals by zone.
    tallies: Vec<[Option<Tally>; 4]>,
}

impl<'a> Recorder<'a> {
    pub fn new(network: &'a Network, scenario: &Scenario) -> Self {
        let listener = |name: &String| Listener { name: name.clone(), ..Listener::default() };
        let streams = network.streams.iter().map(|flow| SimulatedStream {
            name: flow.name.clone(),
            listeners: flow.listeners.iter().map(listener).collect(),
            ..SimulatedStream::default()
        });
        let report = SimulationReport {
            format: JSON_FORMAT,
            simulated: true,
            duration_ns: scenario.duration.0,
            policing: scenario.policing,
            streams: streams.collect(),
        };
        Self { network, report, tallies: vec![Default::default(); network.streams.len()] }
    }

    pub fn record(&mut self, index: usize, happening: Happening) {
        let (stream, part) = (&mut self.report.streams[index], self.report.duration_ns / PARTS + 1);
        let mut tally = |kind: usize, value| {
            self.tallies[index][kind]
                .get_or_insert_with(|| Tally::among(self.network.streams.len()))
                .record(value)
        };
        match happening {
            Happening::Sent => stream.sent += 1,
            Happening::Judged(position) => {
                stream.window_ns = stream.window_ns.max(position.width.0 as u64);
                position.zone().into_iter().for_each(|(zone, distance)| tally(1 + zone as usize, distance));
            }
            Happening::Dropped(reason) => {
                match stream.dropped.0.iter_mut().find(|(known, _)| known == reason) {
                    Some((_, frames)) => *frames += 1,
                    None => stream.dropped.push(reason, 1),
                }
            }
            Happening::Delivered { listener, sent: Nanos(sent), delay: Nanos(delay) } => {
                tally(0, Nanos(delay));
                let sinks = self.network.streams[index].sinks.iter();
                for (_, listener) in sinks.zip(&mut stream.listeners).filter(|(sink, _)| **sink == listener) {
                    listener.min_delay_ns =
                        if listener.received == 0 { delay } else { listener.min_delay_ns.min(delay) };
                    (listener.received, listener.max_delay_ns) =
                        (listener.received + 1, listener.max_delay_ns.max(delay));
                    listener.jitter_ns = listener.max_delay_ns - listener.min_delay_ns;
                }
                match stream.timeline.last_mut() {
                    Some([start, least, most]) if sent / part <= *start / part => {
                        (*least, *most) = (delay.min(*least), delay.max(*most))
                    }
                    _ => stream.timeline.push([sent, delay, delay]),
                }
            }
        }
    }

    pub fn finish(mut self) -> SimulationReport {
        for (stream, tallies) in self.report.streams.iter_mut().zip(self.tallies) {
            [stream.delay, stream.early, stream.in_window, stream.late] =
                tallies.map(|tally| tally.map(|tally| Distribution::new(&tally.0, true)).unwrap_or_default());
        }
        self.report
    }
}

impl SimulationReport {
    /// The `limit` streams with the most drops, and then the most jitter, in their order.
    pub fn most_notable(&self, limit: usize) -> Vec<&SimulatedStream> {
        let mut streams: Vec<_> = self.streams.iter().enumerate().collect();
        streams.sort_by_key(|(_, stream)| {
            std::cmp::Reverse((
                stream.dropped.total(),
                stream.listeners.iter().map(|listener| listener.jitter_ns).max(),
            ))
        });
        streams.truncate(limit);
        streams.sort_by_key(|&(index, _)| index);
        streams.into_iter().map(|(_, stream)| stream).collect()
    }

    pub fn render(&self) -> String {
        let shown = self.most_notable(MAX_ROWS);
        let rows = shown.iter().flat_map(|stream| {
            stream.listeners.iter().map(|listener| {
                let times = [listener.min_delay_ns, listener.max_delay_ns, listener.jitter_ns];
                let [least, most, jitter] =
                    times.map(|nanos| if listener.received == 0 { "-".into() } else { time(nanos as u64) });
                [
                    stream.name.clone(),
                    listener.name.clone(),
                    stream.sent.to_string(),
                    listener.received.to_string(),
                    least,
                    most,
                    jitter,
                    reasons(&stream.dropped, "").join(", "),
                ]
            })
        });
        let rows = table(
            ["stream", "listener", ">sent", ">received", ">least delay", ">most", ">jitter", "dropped"],
            rows,
        );
        let more = match self.streams.len() - shown.len() {
            0 => String::new(),
            more => format!("  and {more} more that fared no worse; the JSON report has them all\n"),
        };
        format!(
            "Simulated for {}, {} policing\n{rows}{more}",
            Nanos(self.duration_ns),
            if self.policing { "with" } else { "without" }
        )
    }
}
