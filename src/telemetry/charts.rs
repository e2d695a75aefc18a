//! SVG charts.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::render::time;
use super::simulation::SimulationReport;
use crate::error::{Context, Result};
use crate::plan::Plan;

const WIDTH: u32 = 960;
pub(super) const FONT: (&str, u32) = ("sans-serif", 15);
/// Okabe and Ito's colours, which colour-blind readers can tell apart, and one more.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
    RGBColor(120, 94, 240),
];
const MAX_LINKS: usize = 80;
/// The schedule is shown for at most this many of the shortest period.
const MAX_PERIODS: i64 = 16;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub(super) fn svg(size: (u32, u32), draw: impl FnOnce(&Area) -> Drawn) -> Result<String> {
    let mut text = String::new();
    let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
    area.fill(&WHITE)
        .and_then(|()| draw(&area))
        .and_then(|()| area.present())
        .or_failed("cannot draw a chart")?;
    drop(area);
    Ok(text)
}

pub(super) fn colour(index: usize) -> RGBColor {
    COLOURS[index % COLOURS.len()]
}

/// plotters overflows on some integer and logarithmic axes, so every axis here is a plain `f64` one.
pub(super) fn logarithm(nanos: i64) -> f64 {
    (nanos.max(1) as f64).log10()
}

pub(super) fn short(name: &str) -> String {
    if name.chars().count() > 28 { name.chars().take(27).chain(['…']).collect() } else { name.into() }
}

/// A row for each of the fullest links, with its slots. A stream keeps its colour from link to link.
pub fn schedule(plan: &Plan) -> Result<String> {
    let (network, placements) = (&plan.network, plan.placements());
    let planned =
        || placements.iter().enumerate().filter_map(|(stream, placed)| Some((stream, placed.as_ref()?)));
    let mut links: Vec<_> =
        network.demand(planned().map(|(stream, placed)| (stream, &placed.route))).into_iter().collect();
    let used = links.len();
    links.sort_by(|a, b| b.1.1.total_cmp(&a.1.1));
    links.truncate(MAX_LINKS);
    links.sort_by_key(|&(link, _)| link);

    // Up to the end of the last stream's first frame, since slots are specks in a period that is mostly empty.
    let ends = planned().flat_map(|(_, placed)| {
        placed.route.steps.iter().zip(&placed.frames[0]).map(|(step, time)| time.0 + step.slot)
    });
    let shortest = network.streams.iter().map(|stream| stream.period_ns.0).min().unwrap_or(1);
    let span = (ends.max().unwrap_or(shortest) * 21 / 20).min(MAX_PERIODS * shortest);
    svg((WIDTH, 100 + 18 * links.len() as u32), |area| {
        let which = if used > links.len() {
            format!("the {} fullest of {used} links", links.len())
        } else {
            "each link".into()
        };
        let rows = links.len().max(1) as f64;
        let mut chart = ChartBuilder::on(area)
            .caption(format!("Slots on {which}"), FONT)
            .margin(16)
            .x_label_area_size(36)
            .y_label_area_size(210)
            .build_cartesian_2d(0.0..span as f64, 0.0..rows)?;
        chart
            .configure_mesh()
            .disable_y_mesh()
            .y_labels(0)
            .max_light_lines(0)
            .label_style(FONT)
            .x_label_formatter(&|&nanos| time(nanos as u64))
            .draw()?;
        for (row, (link, (streams, load))) in links.iter().enumerate() {
            let top = rows - row as f64;
            let label = format!("{} ({:.1}%)", short(&network.links[*link].name()), 100.0 * load);
            area.draw(&Text::new(label, (12, chart.backend_coord(&(0.0, top)).1 + 3), FONT))?;
            for (stream, placed) in
                streams.iter().filter_map(|&stream| Some((stream, placements[stream].as_ref()?)))
            {
                let Some(hop) = placed.route.steps.iter().position(|step| step.link == *link) else {
                    continue;
                };
                let cycles = (0..span)
                    .step_by(network.streams[stream].period_ns.0 as usize)
                    .zip(placed.frames.iter().cycle());
                let starts = cycles.map(|(start, times)| start + times[hop].0).filter(|&start| start < span);
                let width = placed.route.steps[hop].slot.max(span / 700 + 1);
                chart.draw_series(starts.map(|start| {
                    Rectangle::new(
                        [(start as f64, top - 0.15), ((start + width) as f64, top - 0.85)],
                        colour(stream).filled(),
                    )
                }))?;
            }
        }
        Ok(())
    })
}

/// The delay of the streams that fared worst. The scale is logarithmic, since a fault can take it from microseconds to periods.
pub fn delays(report: &SimulationReport) -> Result<String> {
    let streams = report.most_notable(COLOURS.len());
    let delays = || streams.iter().flat_map(|stream| &stream.timeline).flat_map(|point| [point[1], point[2]]);
    let range = logarithm(delays().min().unwrap_or(1)) - 0.02..logarithm(delays().max().unwrap_or(1)) + 0.02;
    svg((WIDTH, 420), |area| {
        let title = format!("Simulated delay, {} policing", if report.policing { "with" } else { "without" });
        let (plot, key) = area.split_horizontally(WIDTH - 190);
        let mut chart = ChartBuilder::on(&plot)
            .caption(title, FONT)
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(60)
            .build_cartesian_2d(0.0..report.duration_ns as f64, range)?;
        let (along, up) =
            (|&nanos: &f64| time(nanos as u64), |&power: &f64| time(10f64.powf(power).round() as u64));
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style(FONT)
            .x_desc("sent at")
            .x_label_formatter(&along)
            .y_label_formatter(&up)
            .draw()?;
        for (index, stream) in streams.iter().enumerate() {
            let points = stream.timeline.iter().flat_map(|&[sent, least, most]| {
                [least, most]
                    .into_iter()
                    .skip(usize::from(least == most))
                    .map(move |delay| (sent as f64, logarithm(delay)))
            });
            chart.draw_series(points.map(|point| Circle::new(point, 2, colour(index).filled())))?;
            key_entry(&key, index, &stream.name)?;
        }
        Ok(())
    })
}

pub(super) fn key_entry(key: &Area, index: usize, name: &str) -> Drawn {
    let y = 50 + 20 * index as i32;
    key.draw(&Rectangle::new([(0, y), (10, y + 10)], colour(index).filled()))?;
    key.draw(&Text::new(short(name), (16, y), FONT))
}
