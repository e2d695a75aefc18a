//! The report's charts, and the small ones in its table. Buckets are each a value in ns and its frames.

use std::fmt::Write;

use plotters::prelude::*;

use crate::error::Result;
use crate::telemetry::Distribution;
use crate::telemetry::charts::{FONT, colour, key_entry, logarithm, svg};
use crate::telemetry::render::time;

type Buckets = [(u64, u64)];

const BINS: usize = 60;
/// Of a small chart, in pixels.
const HEIGHT: f64 = 18.0;
const COLUMN: usize = 3;

pub fn percentile(buckets: &Buckets, share: f64) -> Option<u64> {
    let (wanted, mut seen) =
        ((buckets.iter().map(|bucket| bucket.1).sum::<u64>() as f64 * share).ceil() as u64, 0);
    let found = buckets.iter().find(|bucket| {
        seen += bucket.1;
        seen >= wanted
    });
    found.map(|bucket| bucket.0)
}

/// The logarithms of the least and the most, with a little room.
fn range(buckets: &Buckets) -> std::ops::Range<f64> {
    let [least, most] =
        [buckets.first(), buckets.last()].map(|bucket| logarithm(bucket.map_or(1, |bucket| bucket.0 as i64)));
    least - 0.01..most + 0.01
}

fn power_as_time(power: &f64) -> String {
    time(10f64.powf(*power).round() as u64)
}

/// The frames in each of `count` bins, where `place` gives a value's share of the way along.
fn bins(buckets: &Buckets, count: usize, place: impl Fn(u64) -> f64) -> Vec<u64> {
    let mut bins = vec![0; count];
    buckets
        .iter()
        .for_each(|&(nanos, frames)| bins[((place(nanos) * count as f64) as usize).min(count - 1)] += frames);
    bins
}

fn logarithmic_bins(buckets: &Buckets, count: usize) -> Vec<u64> {
    let range = range(buckets);
    bins(buckets, count, |nanos| (logarithm(nanos as i64) - range.start) / (range.end - range.start))
}

/// Each further step along is ten times nearer to 100%. The first curve holds all the others.
pub fn percentile_plot(curves: &[(&str, &Buckets)]) -> Result<String> {
    let total = |buckets: &Buckets| buckets.iter().map(|bucket| bucket.1).sum::<u64>() as f64;
    let nines = total(curves[0].1).log10().ceil().max(1.0);
    svg((700, 300), |area| {
        let (plot, key) = area.split_horizontally(520);
        let mut chart = ChartBuilder::on(&plot)
            .margin(10)
            .margin_right(30)
            .x_label_area_size(44)
            .y_label_area_size(62)
            .build_cartesian_2d(0.0..nines, range(curves[0].1))?;
        let share = |&nines: &f64| {
            if nines.fract() == 0.0 {
                format!("{:.*}%", (nines as usize).saturating_sub(2), 100.0 - 10f64.powf(2.0 - nines))
            } else {
                String::new()
            }
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_labels(nines as usize + 1)
            .y_labels(7)
            .label_style(FONT)
            .x_desc("percentile")
            .x_label_formatter(&share)
            .y_label_formatter(&power_as_time)
            .draw()?;
        for (index, &(name, buckets)) in curves.iter().enumerate().rev() {
            let (all, mut left) = (total(buckets), total(buckets));
            let steps = buckets.iter().flat_map(|&(nanos, frames)| {
                let before = left;
                left -= frames as f64;
                [before, left.max(1.0)].map(|left| ((all / left).log10(), logarithm(nanos as i64)))
            });
            chart.draw_series(LineSeries::new(
                steps,
                colour(index).stroke_width(if index == 0 { 3 } else { 1 }),
            ))?;
            key_entry(&key, index, name)?;
        }
        Ok(())
    })
}

/// Counts are on a logarithmic scale too, so that one outlier among millions shows.
pub fn histogram(buckets: &Buckets) -> Result<String> {
    let (range, bins) = (range(buckets), logarithmic_bins(buckets, BINS));
    let top = logarithm(bins.iter().copied().max().unwrap_or(1) as i64).floor() + 1.0;
    svg((520, 300), |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(10)
            .margin_right(30)
            .x_label_area_size(44)
            .y_label_area_size(76)
            .build_cartesian_2d(range.clone(), -0.3..top)?;
        let frames = |&power: &f64| {
            if power.fract() == 0.0 { format!("{:.0}", 10f64.powf(power)) } else { String::new() }
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_labels(6)
            .y_labels(top as usize + 2)
            .label_style(FONT)
            .x_desc("histogram")
            .y_desc("frames")
            .x_label_formatter(&power_as_time)
            .y_label_formatter(&frames)
            .draw()?;
        let edge = |bin: usize| range.start + (range.end - range.start) * bin as f64 / BINS as f64;
        let bars = bins.iter().enumerate().filter(|(_, frames)| **frames > 0);
        chart.draw_series(bars.map(|(bin, &frames)| {
            Rectangle::new([(edge(bin), -0.3), (edge(bin + 1), logarithm(frames as i64))], colour(0).filled())
        }))?;
        Ok(())
    })
}

/// A path of bars from column `first` on, against the count `most`.
fn bars(class: &str, first: usize, bins: &[u64], most: u64) -> String {
    let mut path = String::new();
    for (column, &frames) in (first..).zip(bins).filter(|(_, frames)| **frames > 0) {
        let height = (3.0 + (HEIGHT - 3.0) * (frames as f64).ln() / (most.max(2) as f64).ln()).round();
        let _ = write!(path, "M{} {HEIGHT}v-{height}h{COLUMN}v{height}z", column * COLUMN);
    }
    if path.is_empty() { path } else { format!("<path class=\"{class}\" d=\"{path}\"/>") }
}

/// From its least value to its most.
pub fn spark(distribution: &Distribution) -> String {
    let bins = logarithmic_bins(&distribution.buckets, 30);
    format!(
        "<svg width=\"{}\" height=\"{HEIGHT}\">{}</svg>",
        30 * COLUMN,
        bars("spark", 0, &bins, bins.iter().copied().max().unwrap_or(1))
    )
}

/// Arrivals before, in and after a window of `width` ns.
pub fn strip([early, inside, late]: [&Distribution; 3], width: u64) -> String {
    const SIDE: usize = 25;
    const MIDDLE: usize = 40;
    let reach = early.max_ns.max(late.max_ns).max(1);
    let zones = [
        ("outside", 0, bins(&early.buckets, SIDE, |nanos| 1.0 - nanos as f64 / reach as f64)),
        ("inside", SIDE, bins(&inside.buckets, MIDDLE, |nanos| nanos as f64 / width as f64)),
        ("outside", SIDE + MIDDLE, bins(&late.buckets, SIDE, |nanos| nanos as f64 / reach as f64)),
    ];
    let most = zones.iter().flat_map(|zone| &zone.2).copied().max().unwrap_or(1);
    let paths: String = zones.iter().map(|(class, first, bins)| bars(class, *first, bins, most)).collect();
    let tip = format!(
        "{} early, by up to {}; {} in the window; {} late, by up to {}",
        early.count,
        time(early.max_ns),
        inside.count,
        late.count,
        time(late.max_ns)
    );
    let [left, middle, whole] = [SIDE, MIDDLE, 2 * SIDE + MIDDLE].map(|columns| columns * COLUMN);
    format!(
        "<svg width=\"{whole}\" height=\"{HEIGHT}\"><title>{tip}</title><rect class=\"window\" x=\"{left}\" width=\"{middle}\" height=\"{HEIGHT}\"/>{paths}</svg>"
    )
}
