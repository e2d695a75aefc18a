//! A report in Prometheus's text format. The metrics' names are an interface that programs rely on.

use std::io::{Result, Write};

use super::Distribution;
use super::report::{Drops, PortReport, Report, StreamReport};

fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

struct Page<'a>(&'a mut dyn Write);

impl Page<'_> {
    fn header(&mut self, name: &str, kind: &str, help: &str) -> Result<()> {
        writeln!(self.0, "# HELP foodog_{name} {help}\n# TYPE foodog_{name} {kind}")
    }

    /// A counter if its name ends in `_total`, and else a gauge. Each sample has its labels.
    fn family(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, u64)>,
    ) -> Result<()> {
        self.header(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help)?;
        samples.into_iter().try_for_each(|(labels, value)| match labels.is_empty() {
            true => writeln!(self.0, "foodog_{name} {value}"),
            false => writeln!(self.0, "foodog_{name}{{{labels}}} {value}"),
        })
    }

    fn single(&mut self, name: &str, help: &str, value: u64) -> Result<()> {
        self.family(name, help, [(String::new(), value)])
    }

    /// Histograms with nothing in them are left out.
    fn summary<'d>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl Iterator<Item = (String, &'d Distribution)>,
    ) -> Result<()> {
        self.header(name, "summary", help)?;
        for (labels, values) in samples.filter(|(_, values)| values.count > 0) {
            for (quantile, nanos) in [
                ("0.5", values.p50_ns),
                ("0.99", values.p99_ns),
                ("0.999", values.p99_9_ns),
                ("1", values.max_ns),
            ] {
                writeln!(self.0, "foodog_{name}{{{labels},quantile=\"{quantile}\"}} {}", seconds(nanos))?;
            }
            writeln!(
                self.0,
                "foodog_{name}_sum{{{labels}}} {}",
                seconds(values.mean_ns) * values.count as f64
            )?;
            writeln!(self.0, "foodog_{name}_count{{{labels}}} {}", values.count)?;
        }
        Ok(())
    }
}

fn by_reason((labels, drops): (String, &Drops)) -> impl Iterator<Item = (String, u64)> {
    drops.0.iter().map(move |(reason, frames)| (format!("{labels},{}", label("reason", reason)), *frames))
}

pub fn write(out: &mut dyn Write, report: &Report) -> Result<()> {
    let mut page = Page(out);
    page.single("warnings", "Fallbacks and doubts that foodog status lists.", report.warnings.len() as u64)?;
    if let Some(bridge) = &report.bridge {
        page.single(
            "clock_synchronised",
            "Whether the clock seems to be on the network's time.",
            bridge.clock.synchronised.into(),
        )?;
        page.single("clock_lost", "Whether the clock is lost.", bridge.clock.lost.into())?;
        page.single("clock_steps_total", "Jumps of the clock.", bridge.clock.steps)?;
        page.single("reloads_total", "Configurations that have taken over.", bridge.reloads)?;
        page.single("stations", "Stations in the forwarding table.", bridge.stations)?;
    }
    ports(&mut page, report)?;
    offload(&mut page, report)?;
    streams(&mut page, report)
}

fn ports(page: &mut Page, report: &Report) -> Result<()> {
    let ports = || report.ports.iter().map(|port| (label("port", &port.name), port));
    let mut each = |name, help, value: fn(&PortReport) -> u64| {
        page.family(name, help, ports().map(|(labels, port)| (labels, value(port))))
    };
    each("port_up", "Whether the link has a carrier.", |port| {
        port.interface.as_ref().is_some_and(|interface| interface.link == "up").into()
    })?;
    each("port_received_frames_total", "Frames that reached XDP.", |port| port.ingress.received)?;
    each("port_forwarded_frames_total", "Frames that went on to other ports.", |port| {
        port.ingress.forwarded
    })?;
    each("port_host_frames_total", "Frames handed to the host's stack.", |port| port.ingress.host)?;
    each("port_missed_frames_total", "Frames that the NIC lost before XDP.", |port| {
        port.interface.as_ref().map_or(0, |interface| interface.nic_missed)
    })?;
    each("port_stale_lookups_total", "Gate lookups that the Stream-wise GCL did not cover.", |port| {
        port.ingress.stale_lookups
    })?;
    each("port_sent_frames_total", "Frames sent.", |port| port.egress.sent)?;
    each("port_sent_bytes_total", "Octets handed to the driver.", |port| port.egress.sent_octets)?;
    each("port_queued_frames", "Frames that wait in the egress queues.", |port| port.egress.pending)?;
    let ingress = ports().map(|(labels, port)| (labels, &port.ingress.dropped)).flat_map(by_reason);
    page.family("port_ingress_dropped_frames_total", "Frames dropped on arrival.", ingress)?;
    let egress = ports().map(|(labels, port)| (labels, &port.egress.dropped)).flat_map(by_reason);
    page.family("port_egress_dropped_frames_total", "Frames that the port did not send.", egress)?;
    let overruns = ports().flat_map(|(labels, port)| {
        (0..)
            .zip(port.egress.overruns)
            .map(move |(queue, count)| (format!("{labels},queue=\"{queue}\""), count))
    });
    page.family("port_overruns_total", "Frames that may have ended after their gate closed.", overruns)?;
    let best_effort = ports().map(|(labels, port)| (labels, &port.best_effort_residence));
    page.summary(
        "port_best_effort_residence_seconds",
        "Time in the bridge of frames that match no stream.",
        best_effort,
    )
}

fn offload(page: &mut Page, report: &Report) -> Result<()> {
    let Some(offload) = &report.offload else { return Ok(()) };
    page.single("offload_active", "Whether the card is policing.", offload.active.into())?;
    let ports = || offload.ports.iter().map(|port| (label("port", &port.name), port));
    page.family(
        "offload_port_passed_frames_total",
        "Frames that the card passed.",
        ports().map(|(labels, port)| (labels, port.passed)),
    )?;
    let drops = ports().map(|(labels, port)| (labels, &port.dropped)).flat_map(by_reason);
    page.family("offload_port_dropped_frames_total", "Frames that the card dropped.", drops)?;
    let streams =
        || report.streams.iter().filter_map(|stream| Some((stream_labels(stream), stream.offload.as_ref()?)));
    page.family(
        "stream_offloaded",
        "Whether the stream's gate is on the card.",
        streams().map(|(labels, stream)| (labels, stream.on_card.into())),
    )?;
    page.family(
        "offload_stream_dropped_frames_total",
        "Frames that the stream's gate on the card dropped.",
        streams().map(|(labels, stream)| (labels, stream.dropped)),
    )
}

fn stream_labels(stream: &StreamReport) -> String {
    format!("{},{}", label("stream", &stream.name), label("port", &stream.port))
}

fn streams(page: &mut Page, report: &Report) -> Result<()> {
    let streams = || report.streams.iter().map(|stream| (stream_labels(stream), stream));
    let mut each = |name, help, value: fn(&StreamReport) -> u64| {
        page.family(name, help, streams().map(|(labels, stream)| (labels, value(stream))))
    };
    each("stream_passed_frames_total", "Frames that passed.", |stream| stream.passed)?;
    each("stream_passed_bytes_total", "Octets in frames that passed.", |stream| stream.passed_octets)?;
    each("stream_yellow_frames_total", "Frames that passed as yellow.", |stream| stream.yellow)?;
    each("stream_blocked", "Whether a latch blocks the stream.", |stream| {
        (!stream.latches.is_empty()).into()
    })?;
    each("stream_observed", "Whether the stream's drops are only counted.", |stream| stream.observe.into())?;
    let drops = streams().map(|(labels, stream)| (labels, &stream.dropped)).flat_map(by_reason);
    page.family(
        "stream_dropped_frames_total",
        "Frames dropped, or that would have been if the stream is only observed.",
        drops,
    )?;
    page.summary(
        "stream_residence_seconds",
        "Time in the bridge.",
        streams().map(|(labels, stream)| (labels, &stream.residence)),
    )?;
    let arrivals = streams().flat_map(|(labels, stream)| {
        [("early", &stream.early), ("in-window", &stream.in_window), ("late", &stream.late)]
            .map(|(zone, values)| (format!("{labels},zone=\"{zone}\""), values))
    });
    page.summary(
        "stream_arrival_seconds",
        "Distance of arrivals from the edge of the nearest window.",
        arrivals,
    )
}
