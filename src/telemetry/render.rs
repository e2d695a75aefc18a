//! Reports as text for a terminal.

use std::fmt::Write;

use comfy_table::{CellAlignment, Table, presets};

use super::report::{BridgeReport, Drops, PortReport, Report, StreamReport};
use super::{Distribution, plot};

/// A table shows at most this many streams.
pub const MAX_ROWS: usize = 40;

/// A duration to three significant digits.
pub fn time(nanos: u64) -> String {
    let units = [(999_500_000, 1e9, "s"), (999_500, 1e6, "ms"), (1_000, 1e3, "us")];
    let Some((_, scale, unit)) = units.into_iter().find(|&(from, ..)| nanos >= from) else {
        return format!("{nanos}ns");
    };
    let value = nanos as f64 / scale;
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$}{unit}")
}

/// A table with no lines. A heading that starts with `>` aligns its column to the right.
pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header(headings.map(|heading| heading.trim_start_matches('>')))
        .add_rows(rows);
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((2, 0));
        if heading.starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

/// The median, 99th and 99.9th percentiles and the maximum.
pub fn percentiles(distribution: &Distribution) -> [String; 4] {
    let Distribution { count, p50_ns, p99_ns, p99_9_ns, max_ns, .. } = *distribution;
    [p50_ns, p99_ns, p99_9_ns, max_ns].map(|nanos| if count == 0 { "-".into() } else { time(nanos) })
}

/// A heading and a plot, or nothing if there are no values.
pub fn histogram(title: &str, distribution: &Distribution) -> String {
    if distribution.count == 0 {
        return String::new();
    }
    let [p50, p99, p99_9, max] = percentiles(distribution);
    format!("\n{title}: median {p50}, p99 {p99}, p99.9 {p99_9}, max {max}\n{}", plot::bars(distribution))
}

pub fn reasons(drops: &Drops, prefix: &str) -> Vec<String> {
    drops
        .0
        .iter()
        .filter(|(_, frames)| *frames > 0)
        .map(|(reason, frames)| format!("{frames} {prefix}{reason}"))
        .collect()
}

pub fn report(report: &Report) -> String {
    let mut text = report.bridge.as_ref().map(bridge).unwrap_or_default();
    text += &ports(report);
    if !report.streams.is_empty() {
        text += &streams(report);
        text += &arrivals(report);
    }
    if let Some(offload) = &report.offload {
        text += &offload.render(
            report.streams.iter().filter_map(|stream| Some((stream.name.as_str(), stream.offload.as_ref()?))),
        );
    }
    text + &histogram("Residence time of all frames", &report.residence)
}

pub(super) fn bridge(bridge: &BridgeReport) -> String {
    let clock = &bridge.clock;
    let state = match (clock.lost, clock.synchronised) {
        (true, _) => "lost",
        (false, true) => "synchronised",
        (false, false) => "not synchronised",
    };
    let (uptime, BridgeReport { stations, reloads, .. }) = (time(bridge.uptime_ns), bridge);
    let next = bridge
        .reload_at_ns
        .map(|at| format!(", next in {}", time(at.saturating_sub(clock.now_ns).max(0) as u64)))
        .unwrap_or_default();
    format!(
        "Up {uptime} on {} ({state}, {} steps); {stations} stations learnt; {reloads} reloads{next}\n\n",
        clock.source, clock.steps
    )
}

pub fn warnings(report: &Report) -> String {
    let lines: String =
        report.warnings.iter().take(MAX_ROWS).map(|warning| format!("  {warning}\n")).collect();
    if lines.is_empty() { lines } else { format!("\nWarnings\n{lines}") }
}

fn ports(report: &Report) -> String {
    let counts = |port: &PortReport| {
        let PortReport { ingress, egress, .. } = port;
        let mut why = reasons(&ingress.dropped, "");
        why.extend(reasons(&egress.dropped, "on egress: "));
        why.extend(
            Some(egress.overruns.iter().sum::<u64>())
                .filter(|&count| count > 0)
                .map(|count| format!("{count} sent with an overrun")),
        );
        let dropped = ingress.dropped.total() + egress.dropped.total();
        (
            [ingress.received, ingress.forwarded, ingress.host, egress.sent, dropped]
                .map(|count| count.to_string()),
            why.join(", "),
        )
    };
    let rows = if report.bridge.is_some() {
        let row = |port: &PortReport| {
            let ([received, forwarded, host, sent, dropped], why) = counts(port);
            let link = port.interface.as_ref().map(|interface| interface.link.clone()).unwrap_or_default();
            [port.name.clone(), link, received, forwarded, host, sent, dropped, why]
        };
        table(
            ["port", "link", ">received", ">forwarded", ">to host", ">sent", ">dropped", ""],
            report.ports.iter().map(row),
        )
    } else {
        let row = |port: &PortReport| {
            let ([received, forwarded, host, _, dropped], why) = counts(port);
            [port.name.clone(), received, forwarded, host, dropped, why]
        };
        table(["port", ">received", ">forwarded", ">to host", ">dropped", ""], report.ports.iter().map(row))
    };
    format!("Ports\n{rows}")
}

/// Why a stream's frames were dropped, and anything else that explains its counts.
pub(super) fn remarks(stream: &StreamReport) -> String {
    let mut remarks = reasons(&stream.dropped, "");
    remarks.extend((stream.yellow > 0).then(|| format!("{} yellow", stream.yellow)));
    remarks.extend(stream.latches.iter().map(|latch| format!("latched: {latch}")));
    let on_card = stream.offload.as_ref().map(|offload| offload.dropped).filter(|&frames| frames > 0);
    remarks.extend(on_card.map(|frames| format!("{frames} dropped by the card")));
    if stream.observe {
        remarks.push("observed only: all forwarded".into());
    }
    remarks.extend(stream.starts_in_ns.map(|wait| format!("starts in {}", time(wait))));
    remarks.join(", ")
}

fn streams(report: &Report) -> String {
    let shown = report.most_notable(MAX_ROWS);
    let streams = shown.iter().map(|&index| &report.streams[index]);
    let counts = |stream: &StreamReport| {
        [stream.matched, stream.passed, stream.dropped.total()].map(|count| count.to_string())
    };
    let rows = if report.bridge.is_some() {
        let row = |stream: &StreamReport| {
            let ([matched, passed, dropped], [p50, p99, p99_9, max]) =
                (counts(stream), percentiles(&stream.residence));
            [stream.name.clone(), p50, p99, p99_9, max, matched, passed, dropped, remarks(stream)]
        };
        table(
            ["stream", ">residence p50", ">p99", ">p99.9", ">max", ">frames", ">passed", ">dropped", ""],
            streams.map(row),
        )
    } else {
        let row = |stream: &StreamReport| {
            let [matched, passed, dropped] = counts(stream);
            [stream.name.clone(), matched, passed, dropped, remarks(stream)]
        };
        table(["stream", ">frames", ">passed", ">dropped", ""], streams.map(row))
    };
    let mut text = format!("\nStreams\n{rows}");
    if shown.len() < report.streams.len() {
        let _ = writeln!(
            text,
            "  and {} more with no more drops; the JSON report has them all",
            report.streams.len() - shown.len()
        );
    }
    text
}

fn arrivals(report: &Report) -> String {
    let featured = report.featured().into_iter().map(|index| &report.streams[index]);
    let streams: Vec<_> = featured
        .filter(|stream| stream.early.count + stream.in_window.count + stream.late.count > 0)
        .collect();
    if streams.is_empty() {
        return String::new();
    }
    let zone = |zone: &Distribution, relation: &str| match zone.count {
        0 => "-".into(),
        count => format!("{count} {relation} {}", time(zone.p50_ns)),
    };
    let row = |stream: &&StreamReport| {
        [
            stream.name.clone(),
            zone(&stream.early, "by"),
            zone(&stream.in_window, "at"),
            zone(&stream.late, "by"),
        ]
    };
    let counts = table(["stream", ">early", ">in window", ">late"], streams.iter().map(row));
    let heading = format!("{:>29}[{:^20}]late", "early", "window");
    let plots = table(
        ["stream", &heading],
        streams.iter().map(|stream| [stream.name.clone(), plot::arrivals(stream)]),
    );
    format!("\nArrivals: frames and their median\n{counts}\n{plots}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_keep_three_digits_across_a_change_of_unit() {
        let shown = [999, 1_000, 9_996, 12_031, 999_499, 999_500, 3_600_000_000_000].map(time);
        assert_eq!(shown, ["999ns", "1.00us", "10.0us", "12.0us", "999us", "1.00ms", "3600s"]);
    }
}
