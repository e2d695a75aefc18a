//! The HTML report: one page that needs no other file and no script.

mod figures;

use std::collections::BTreeMap;
use std::fmt::Write;

use super::render::{percentiles, reasons, time};
use super::report::{Drops, Report};
use super::simulation::SimulationReport;
use super::{Distribution, ReceivedStream};
use crate::error::Result;
use crate::formats::yang::escape;

/// The table has this many streams at most, those that fared worst.
const MAX_ROWS: usize = 1000;

#[derive(Debug)]
struct Row<'a> {
    name: &'a str,
    frames: u64,
    dropped: Drops,
    latency: &'a Distribution,
    /// Early, in the window and late; and the window's width.
    arrivals: Option<([&'a Distribution; 3], u64)>,
}

#[derive(Debug)]
pub struct Page<'a> {
    title: String,
    /// What the latency is of.
    measure: &'static str,
    warnings: Vec<String>,
    rows: Vec<Row<'a>>,
    frames: u64,
    drops: BTreeMap<String, u64>,
    /// Further charts, as SVG.
    pub charts: Vec<String>,
}

fn arrivals(zones: [&Distribution; 3], width: Option<u64>) -> Option<([&Distribution; 3], u64)> {
    zones.iter().any(|zone| zone.count > 0).then(|| (zones, width.unwrap_or(zones[1].max_ns).max(1)))
}

fn count(number: u64) -> String {
    let digits = number.to_string();
    digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect::<Vec<_>>().join(",")
}

impl<'a> Page<'a> {
    fn new(title: String, measure: &'static str, warnings: Vec<String>, mut rows: Vec<Row<'a>>) -> Self {
        rows.sort_by_key(|row| std::cmp::Reverse((row.dropped.total(), row.latency.max_ns)));
        let mut page = Self {
            title,
            measure,
            warnings,
            frames: rows.iter().map(|row| row.frames).sum(),
            drops: BTreeMap::new(),
            rows,
            charts: Vec::new(),
        };
        page.drops = sum(page.rows.iter().map(|row| ("", &row.dropped)));
        page
    }

    /// The report must have all its buckets.
    pub fn of_bridge(title: String, report: &'a Report) -> Self {
        let is_live = report.bridge.is_some();
        let rows = report.streams.iter().map(|stream| Row {
            name: &stream.name,
            frames: stream.matched,
            dropped: stream.dropped.clone(),
            latency: if is_live { &stream.residence } else { &stream.in_window },
            arrivals: arrivals([&stream.early, &stream.in_window, &stream.late], stream.window_ns),
        });
        let page = Self::new(
            title,
            if is_live { "Time in the bridge" } else { "Arrival after the window opens" },
            report.warnings.clone(),
            rows.collect(),
        );
        // A replay's card drops nothing that its engine does not count too.
        let cards = report
            .offload
            .iter()
            .filter(|_| is_live)
            .flat_map(|offload| &offload.ports)
            .map(|port| ("card: ", &port.dropped));
        let ports = report
            .ports
            .iter()
            .flat_map(|port| [("", &port.ingress.dropped), ("egress: ", &port.egress.dropped)]);
        Self {
            frames: report.ports.iter().map(|port| port.ingress.received).sum(),
            drops: sum(ports.chain(cards)),
            ..page
        }
    }

    pub fn of_listener(title: String, streams: &'a [ReceivedStream], warnings: Vec<String>) -> Self {
        let row = |stream: &'a ReceivedStream| Row {
            name: &stream.name,
            frames: stream.received + stream.lost,
            dropped: [("lost", stream.lost)].into_iter().collect(),
            latency: &stream.latency,
            arrivals: None,
        };
        Self::new(title, "Latency from the talker", warnings, streams.iter().map(row).collect())
    }

    pub fn of_simulation(title: String, report: &'a SimulationReport) -> Self {
        let rows = report.streams.iter().map(|stream| Row {
            name: &stream.name,
            frames: stream.sent,
            dropped: stream.dropped.clone(),
            latency: &stream.delay,
            arrivals: arrivals([&stream.early, &stream.in_window, &stream.late], Some(stream.window_ns)),
        });
        Self::new(title, "Simulated delay", Vec::new(), rows.collect())
    }

    pub fn to_html(&self) -> Result<String> {
        let (title, measure) = (escape(&self.title), self.measure);
        let mut all = BTreeMap::new();
        self.rows
            .iter()
            .flat_map(|row| &row.latency.buckets)
            .for_each(|&(nanos, frames)| *all.entry(nanos).or_default() += frames);
        let all: Vec<(u64, u64)> = all.into_iter().collect();
        let share = |share: f64| figures::percentile(&all, share).map_or("-".into(), time);
        let tiles = [
            (count(self.frames), "frames".to_owned()),
            (count(self.drops.values().sum()), "dropped".into()),
            (
                count(self.rows.len() as u64),
                format!(
                    "streams, {} with drops",
                    self.rows.iter().filter(|row| row.dropped.total() > 0).count()
                ),
            ),
            (share(0.5), "median".into()),
            (share(0.999), "99.9th percentile".into()),
        ];
        let mut html = format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n<style>{}</style>\n<h1>{title}</h1>\n<div class=\"tiles\">",
            include_str!("style.css")
        );
        tiles.iter().for_each(|(figure, label)| _ = write!(html, "<p><b>{figure}</b>{label}</p>"));
        html += "</div>\n";
        self.warnings
            .iter()
            .take(20)
            .for_each(|warning| _ = writeln!(html, "<p class=\"warning\">{}</p>", escape(warning)));
        if !all.is_empty() {
            let mut worst: Vec<_> = self.rows.iter().filter(|row| row.latency.count > 0).collect();
            worst.sort_by_key(|row| std::cmp::Reverse(row.latency.max_ns));
            let curves: Vec<_> = [("all streams", &all[..])]
                .into_iter()
                .chain(worst.iter().take(6).map(|row| (row.name, &row.latency.buckets[..])))
                .collect();
            let _ = writeln!(
                html,
                "<h2>{measure}</h2>\n<div class=\"pair\">{}{}</div>",
                figures::percentile_plot(&curves)?,
                figures::histogram(&all)?
            );
        }
        html += &self.drops_html();
        html += &self.streams_html();
        Ok(self.charts.iter().fold(html, |html, chart| html + "<div class=\"wide\">" + chart + "</div>\n")
            + "</html>\n")
    }

    fn drops_html(&self) -> String {
        let most = self.drops.values().copied().max().unwrap_or(1) as f64;
        let row = |(reason, &frames): (&String, &u64)| {
            format!(
                "<tr><th>{}<td>{}<td class=\"bar\"><div style=\"width:{:.1}%\"></div>\n",
                escape(reason),
                count(frames),
                100.0 * frames as f64 / most
            )
        };
        let rows: String = self.drops.iter().map(row).collect();
        format!(
            "<h2>Drops by reason</h2>\n{}\n",
            if rows.is_empty() { "<p>None.</p>".into() } else { format!("<table>{rows}</table>") }
        )
    }

    fn streams_html(&self) -> String {
        let has_windows = self.rows.iter().any(|row| row.arrivals.is_some());
        let mut html = String::from("<h2>Streams, worst first</h2>\n");
        if has_windows {
            html += "<p>The shaded part of each strip is the stream's window. Early and late frames are drawn on either side, out to the furthest.</p>\n";
        }
        let arrivals = if has_windows { "<th>early, in the window, late<th>window" } else { "" };
        let _ = writeln!(
            html,
            "<div class=\"streams\"><table><thead><tr><th>stream<th>frames<th>dropped<th>median<th>p99<th>p99.9<th>max<th>histogram{arrivals}<tbody>"
        );
        for row in self.rows.iter().take(MAX_ROWS) {
            let ([p50, p99, p99_9, max], dropped) =
                (percentiles(row.latency), escape(&reasons(&row.dropped, "").join(", ")));
            let _ = write!(
                html,
                "<tr><th>{}<td>{}<td class=\"lost\">{dropped}<td>{p50}<td>{p99}<td>{p99_9}<td>{max}<td>{}",
                escape(row.name),
                count(row.frames),
                figures::spark(row.latency)
            );
            html.extend(has_windows.then(|| {
                row.arrivals.map_or("<td><td>".into(), |(zones, width)| {
                    format!("<td>{}<td>{}", figures::strip(zones, width), time(width))
                })
            }));
            html += "\n";
        }
        let more = self
            .rows
            .len()
            .checked_sub(MAX_ROWS + 1)
            .map(|more| format!("<p>And {} more that fared no worse.</p>", more + 1));
        html + "</table></div>\n" + &more.unwrap_or_default()
    }
}

/// Each list comes with what to put before its reasons.
fn sum<'a>(lists: impl Iterator<Item = (&'static str, &'a Drops)>) -> BTreeMap<String, u64> {
    let mut all = BTreeMap::new();
    for (prefix, (reason, frames)) in lists
        .flat_map(|(prefix, drops)| drops.0.iter().map(move |drop| (prefix, drop)))
        .filter(|(_, drop)| drop.1 > 0)
    {
        *all.entry(format!("{prefix}{reason}")).or_default() += frames;
    }
    all
}
