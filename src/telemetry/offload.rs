//! The part of a report that is about a card.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::render::{MAX_ROWS, reasons, table};
use super::report::Drops;
use crate::time::Nanos;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OffloadReport {
    pub device: String,
    /// Whether the card is policing. If not, software is.
    pub active: bool,
    pub ports: Vec<OffloadPort>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OffloadPort {
    pub name: String,
    pub card_port: u32,
    pub streams: usize,
    pub periods: usize,
    /// The card gives software's verdict for every frame that is further than this from an edge.
    pub bound_ns: u64,
    /// Since the card was reset. What it drops never reaches the bridge's own counters.
    pub passed: u64,
    pub dropped: Drops,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OffloadStream {
    pub on_card: bool,
    /// Why its gate stays in software.
    pub reason: Option<String>,
    /// At its gate on the card.
    pub passed: u64,
    pub dropped: u64,
}

impl OffloadReport {
    /// `streams` have their names.
    pub fn render<'a>(&self, streams: impl Iterator<Item = (&'a str, &'a OffloadStream)>) -> String {
        if !self.active {
            return format!("\nOffload to {}: not active, so software polices every stream\n", self.device);
        }
        let port = |port: &OffloadPort| {
            let counts = [
                port.card_port.into(),
                port.streams as u64,
                port.periods as u64,
                port.passed,
                port.dropped.total(),
            ];
            let [number, streams, periods, passed, dropped] = counts.map(|count| count.to_string());
            let bound = Nanos(port.bound_ns as i64).to_string();
            [
                port.name.clone(),
                number,
                streams,
                periods,
                bound,
                passed,
                dropped,
                reasons(&port.dropped, "").join(", "),
            ]
        };
        let headings =
            ["port", ">card port", ">streams", ">periods", ">exact beyond", ">passed", ">dropped", ""];
        let mut text =
            format!("\nOffload to {}\n{}", self.device, table(headings, self.ports.iter().map(port)));
        let left: Vec<_> =
            streams.filter_map(|(name, stream)| Some([name.into(), stream.reason.clone()?])).collect();
        if !left.is_empty() {
            let _ = write!(
                text,
                "\n{}",
                table(["not on the card", "because"], left.iter().take(MAX_ROWS).cloned())
            );
        }
        if left.len() > MAX_ROWS {
            let _ = writeln!(text, "  and {} more; the JSON report has them all", left.len() - MAX_ROWS);
        }
        text
    }
}
