//! Plots for a terminal.

use std::fmt::Write;

use super::Distribution;
use super::render::time;
use super::report::StreamReport;

const BAR_COLUMNS: usize = 50;
const MAX_ROWS: usize = 16;
const ZONE_COLUMNS: usize = 20;
const LEVELS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// A bar for each stretch of a logarithmic time axis. Any count above zero shows.
pub fn bars(distribution: &Distribution) -> String {
    let (low, high) = (distribution.min_ns.max(1) as f64, distribution.max_ns.max(1) as f64);
    let rows = MAX_ROWS.min(distribution.buckets.len());
    let edge = |row: usize| (low * (high / low).powf((row + 1) as f64 / rows as f64)).round() as u64;
    let mut counts = vec![0; rows];
    for &(value, count) in &distribution.buckets {
        counts[(0..rows).position(|row| value <= edge(row)).unwrap_or(rows - 1)] += count;
    }
    let most = counts.iter().copied().max().unwrap_or(0).max(1);
    let mut text = String::new();
    for (row, count) in counts.into_iter().enumerate() {
        let length = (count as f64 / most as f64 * BAR_COLUMNS as f64).round() as usize;
        let bar = if length == 0 && count > 0 { "▏".into() } else { "█".repeat(length) };
        let _ = writeln!(text, "  up to {:>7} {bar:<BAR_COLUMNS$} {count}", time(edge(row)));
    }
    text
}

/// One line: how early frames came, where in the window, and how late. Each part has its own scale.
pub fn arrivals(stream: &StreamReport) -> String {
    let window = stream.window_ns.unwrap_or(stream.in_window.max_ns);
    let mut early = columns(&stream.early, stream.early.max_ns);
    early.reverse();
    let zones = [early, columns(&stream.in_window, window), columns(&stream.late, stream.late.max_ns)];
    let most = zones.as_flattened().iter().copied().max().unwrap_or(0).max(1);
    let [early, inside, late] = zones.map(|zone| {
        let level = |count: u64| {
            LEVELS[((count as f64 / most as f64 * LEVELS.len() as f64).ceil() as usize)
                .clamp(1, LEVELS.len())
                - 1]
        };
        zone.map(|count| if count == 0 { ' ' } else { level(count) }).iter().collect::<String>()
    });
    let label = |sign: &str, zone: &Distribution| {
        if zone.count == 0 { String::new() } else { format!("{sign}{}", time(zone.max_ns)) }
    };
    format!("{:>8} {early}[{inside}]{late} {}", label("-", &stream.early), label("+", &stream.late))
}

fn columns(distribution: &Distribution, span: u64) -> [u64; ZONE_COLUMNS] {
    let mut columns = [0; ZONE_COLUMNS];
    for &(value, count) in &distribution.buckets {
        let column = value as f64 / span.max(1) as f64 * ZONE_COLUMNS as f64;
        columns[(column as usize).min(ZONE_COLUMNS - 1)] += count;
    }
    columns
}

#[cfg(test)]
mod tests {
    use super::*;

    fn distribution(buckets: &[(u64, u64)]) -> Distribution {
        let (min_ns, max_ns) = (buckets[0].0, buckets[buckets.len() - 1].0);
        Distribution { count: 1, min_ns, max_ns, buckets: buckets.into(), ..Distribution::default() }
    }

    #[test]
    fn one_outlier_among_millions_still_shows() {
        let plot = bars(&distribution(&[(1_000, 5_000_000), (1_000_000, 1)]));
        let rows: Vec<Vec<_>> = plot.lines().map(|line| line.split_whitespace().skip(2).collect()).collect();
        assert_eq!(rows, [["31.6us", &"█".repeat(50), "5000000"], ["1.00ms", "▏", "1"]]);
    }

    #[test]
    fn late_frames_are_drawn_after_the_window() {
        let stream = StreamReport {
            window_ns: Some(100_000),
            in_window: distribution(&[(50_000, 80)]),
            late: distribution(&[(12_000, 10)]),
            ..StreamReport::default()
        };
        assert_eq!(arrivals(&stream).trim(), "[          █         ]                   ▁ +12.0us");
    }
}
