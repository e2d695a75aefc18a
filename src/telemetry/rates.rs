//! The screen of `foodog top`: what has changed between two reports.

use std::collections::HashMap;

use super::render::{self, percentiles, table};
use super::report::{PortReport, Report, StreamReport};

/// Fits in `rows` lines if it can. Streams that are dropping come first, then the busiest.
pub fn render(before: &Report, now: &Report, rows: usize) -> String {
    let uptime = |report: &Report| report.bridge.as_ref().map_or(0, |bridge| bridge.uptime_ns);
    let seconds = uptime(now).saturating_sub(uptime(before)).max(1) as f64 / 1e9;
    let rate = |count: u64| format!("{:.0}", count as f64 / seconds);

    let port_counts = |port: &PortReport| {
        [port.ingress.received, port.egress.sent, port.ingress.dropped.total() + port.egress.dropped.total()]
    };
    let port_row = |(before, now): (&PortReport, &PortReport)| {
        let [received, sent, dropped] = gained(port_counts(before), port_counts(now)).map(rate);
        let link = now.interface.as_ref().map(|interface| interface.link.clone()).unwrap_or_default();
        [
            now.name.clone(),
            link,
            received,
            sent,
            dropped,
            now.egress.pending.to_string(),
            now.egress.overruns.iter().sum::<u64>().to_string(),
        ]
    };
    let mut text = now.bridge.as_ref().map(render::bridge).unwrap_or_default();
    text += &table(
        ["port", "link", ">in/s", ">out/s", ">dropped/s", ">queued", ">overruns"],
        before.ports.iter().zip(&now.ports).map(port_row),
    );
    let footer = format!(
        "\n{} streams, and {} warnings that foodog status lists. q quits.\n",
        now.streams.len(),
        now.warnings.len()
    );

    let stream_counts = |stream: &StreamReport| [stream.dropped.total(), stream.passed];
    let earlier: HashMap<_, _> =
        before.streams.iter().map(|stream| (&stream.name, stream_counts(stream))).collect();
    let change = |stream: &StreamReport| {
        gained(earlier.get(&stream.name).copied().unwrap_or_default(), stream_counts(stream))
    };
    let mut streams: Vec<_> = now.streams.iter().map(|stream| (change(stream), stream)).collect();
    streams.sort_by_key(|&(counts, _)| std::cmp::Reverse(counts));
    streams.truncate(rows.saturating_sub(text.lines().count() + footer.lines().count() + 2));
    let stream_row = |(counts, stream): ([u64; 2], &StreamReport)| {
        let ([dropped, passed], [p50, p99, _, max]) = (counts.map(rate), percentiles(&stream.residence));
        [stream.name.clone(), passed, dropped, p50, p99, max, render::remarks(stream)]
    };
    let headings = ["stream", ">passed/s", ">dropped/s", ">residence p50", ">p99", ">max", "since the start"];
    format!("{text}\n{}{footer}", table(headings, streams.into_iter().map(stream_row)))
}

/// A count that has fallen was started afresh by a reload.
fn gained<const N: usize>(before: [u64; N], now: [u64; N]) -> [u64; N] {
    std::array::from_fn(|index| now[index].checked_sub(before[index]).unwrap_or(now[index]))
}
