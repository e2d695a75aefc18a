//! TSNKit's problems and schedules, which are CSV in octets and nanoseconds.

use std::collections::BTreeMap;
use std::path::Path;

use num_integer::Integer;

use super::table::{Row, read_table};
use crate::config::ConfigError;
use crate::error::{Context, Error, Result};
use crate::plan::{Flow, Link, Network, Node, Place, Plan, Role};
use crate::psfp::Rate;
use crate::time::Nanos;

/// TSNKit plans and simulates on this grid.
const GRID: i64 = 100;
const MAX_GCL_ROWS: i64 = 20_000_000;

type Parsed<T> = std::result::Result<T, ConfigError>;

/// pandas writes whole numbers as `2000.0` or `2e+06` at times. Three digits after a point or a comma
/// could be thousands, so those are refused.
fn whole(place: &Place, column: &str, text: &str) -> Parsed<i64> {
    let could_be_thousands =
        text.rsplit_once('.').is_some_and(|(whole, part)| part.len() == 3 && whole.len() <= 3);
    let number = text
        .parse::<f64>()
        .ok()
        .filter(|number| number.fract() == 0.0 && (0.0..1e15).contains(number) && !could_be_thousands);
    let shown: String = text.chars().take(40).collect();
    number.map(|number| number as i64).ok_or_else(|| {
        place.error(format!("{column}: expected a whole number with no separators or unit, found {shown:?}"))
    })
}

/// Reads `(0, 1)` or `[8, 9]`, or a number alone.
fn nodes(place: &Place, column: &str, text: &str) -> Parsed<Vec<String>> {
    let items = text
        .trim_matches(['(', ')', '[', ']'])
        .split([',', ';'])
        .map(str::trim)
        .filter(|item| !item.is_empty());
    items.map(|item| Ok(whole(place, column, item)?.to_string())).collect()
}

fn link(Row { place, cells: [ends, queues, rate, processing, propagation] }: Row<5>) -> Parsed<Link> {
    let [from, to] = <[String; 2]>::try_from(nodes(&place, "link", &ends)?)
        .map_err(|_| place.error(r#"link: expected two nodes, such as "(0, 1)""#))?;
    let ns_per_bit = whole(&place, "rate", &rate)?;
    if ![1, 10, 100, 1000].contains(&ns_per_bit) {
        return Err(place.error("rate: expected 1, 10, 100 or 1000, the nanoseconds that a bit takes"));
    }
    let on_grid = |column, text: &str| {
        whole(&place, column, text).map(|nanos| Nanos(Integer::next_multiple_of(&nanos, &GRID)))
    };
    let delay = on_grid("t_prop", &propagation)?;
    Ok(Link {
        from_port: format!("to-{to}"),
        to_port: format!("to-{from}"),
        from,
        to,
        rate_bps: Rate(1_000_000_000 / ns_per_bit as u64),
        min_delay_ns: delay,
        max_delay_ns: delay,
        processing_ns: on_grid("t_proc", &processing)?,
        queues: whole(&place, "q_num", &queues)?.min(8) as u8,
        granularity_ns: Nanos(GRID),
        ends: [0; 2],
        place,
    })
}

fn flow(
    Row { place, cells: [name, talker, listeners, size, period, deadline, jitter] }: Row<7>,
) -> Parsed<Flow> {
    let period = whole(&place, "period", &period)?;
    if period % GRID != 0 {
        return Err(place.error(format!("period: {period} is not on TSNKit's grid of {GRID} ns")));
    }
    Ok(Flow {
        name: whole(&place, "stream", &name)?.to_string(),
        talker: whole(&place, "src", &talker)?.to_string(),
        listeners: nodes(&place, "dst", &listeners)?,
        wire_octets: whole(&place, "size", &size)?.try_into().unwrap_or(u32::MAX),
        period_ns: Nanos(period),
        deadline_ns: Nanos(whole(&place, "deadline", &deadline)?),
        jitter_ns: Some(Nanos(whole(&place, "jitter", &jitter)?)),
        place,
        ..Flow::default()
    })
}

/// Each file comes as its text and its name. A node with more than one neighbour is a bridge.
pub fn parse(
    [streams, streams_origin]: [&str; 2],
    [topology, topology_origin]: [&str; 2],
) -> Parsed<Network> {
    let links = read_table(topology, topology_origin, ["link", "q_num", "rate", "t_proc", "t_prop"])?;
    let links = links.into_iter().map(link).collect::<Parsed<Vec<_>>>()?;
    if links.is_empty() {
        return Err(ConfigError::new(topology_origin, None, "has no links"));
    }
    let rows = read_table(
        streams,
        streams_origin,
        ["stream", "src", "dst", "size", "period", "deadline", "jitter"],
    )?;
    let mut nodes = BTreeMap::new();
    for link in &links {
        for (name, peer) in [(&link.from, &link.to), (&link.to, &link.from)] {
            let (node, first_peer) = nodes
                .entry((name.len(), name))
                .or_insert_with(|| (Node::new(name.clone(), Role::Station, link.place.clone()), peer));
            if *first_peer != peer {
                // It gets no leeway, which TSNKit's deadlines do not allow for.
                node.role = Role::Fpga;
            }
        }
    }
    let (nodes, place) = (
        nodes.into_values().map(|(node, _)| node).collect(),
        Place { origin: streams_origin.into(), line: None },
    );
    Network {
        nodes,
        links,
        streams: rows.into_iter().map(flow).collect::<Parsed<_>>()?,
        place,
        ..Network::default()
    }
    .resolved()
}

/// Writes `plan-GCL.csv` and its four companions. Nodes and streams whose names are not all numbers
/// are numbered in their order.
pub fn export(plan: &Plan, folder: &Path) -> Result<()> {
    let (network, placements) = (&plan.network, plan.placements());
    let numbers = |names: Vec<&String>| {
        names
            .iter()
            .map(|name| name.parse().ok())
            .collect::<Option<Vec<u64>>>()
            .unwrap_or((0..names.len() as u64).collect())
    };
    let nodes = numbers(network.nodes.iter().map(|node| &node.name).collect());
    let ids = numbers(network.streams.iter().map(|stream| &stream.name).collect());
    let links: Vec<_> = network
        .links
        .iter()
        .map(|link| format!("({}, {})", nodes[link.ends[0]], nodes[link.ends[1]]))
        .collect();
    let planned: Vec<_> = network
        .streams
        .iter()
        .zip(ids)
        .zip(&placements)
        .filter_map(|((stream, id), placed)| Some((id, stream.period_ns.0, placed.as_ref()?)))
        .collect();

    let cycle = planned
        .iter()
        .try_fold(1, |cycle: i64, (_, period, _)| (cycle / cycle.gcd(period)).checked_mul(*period));
    let rows = |cycle: &i64| {
        planned
            .iter()
            .map(|(_, period, placed)| (cycle / period).saturating_mul(placed.route.steps.len() as i64))
            .fold(0, i64::saturating_add)
    };
    let cycle = cycle.filter(|cycle| rows(cycle) <= MAX_GCL_ROWS);
    let cycle = cycle.ok_or_else(|| {
        Error::Input(format!(
            "TSNKit's GCL has a row for each frame, and would have more than {MAX_GCL_ROWS}"
        ))
    })?;

    let failure = format!("cannot write TSNKit's files in {}", folder.display());
    let open = |kind: &str, header: &str| -> Result<_> {
        let mut file = csv::Writer::from_writer(super::create(&folder.join(format!("plan-{kind}.csv")))?);
        file.write_record(header.split(',')).or_failed(&failure).map(|()| file)
    };
    let (mut gcl, mut offsets) =
        (open("GCL", "link,queue,start,end,cycle")?, open("OFFSET", "stream,frame,offset")?);
    let (mut routes, mut queues, mut delays) = (
        open("ROUTE", "stream,link")?,
        open("QUEUE", "stream,frame,link,queue")?,
        open("DELAY", "stream,frame,delay")?,
    );
    let mut write = || -> csv::Result<()> {
        for &(id, period, placed) in &planned {
            let steps = &placed.route.steps;
            steps.iter().try_for_each(|step| routes.serialize((id, &links[step.link])))?;
            for (frame, times) in placed.frames.iter().enumerate() {
                offsets.serialize((id, frame, times[0].0))?;
                delays.serialize((
                    id,
                    frame,
                    steps.iter().zip(times).map(|(step, time)| time.0 + step.slot - times[0].0).max(),
                ))?;
                steps
                    .iter()
                    .zip(times)
                    .try_for_each(|(step, time)| queues.serialize((id, frame, &links[step.link], time.1)))?;
            }
            for (start, times) in (0..cycle).step_by(period as usize).zip(placed.frames.iter().cycle()) {
                for (step, (offset, queue)) in steps.iter().zip(times) {
                    gcl.serialize((
                        &links[step.link],
                        queue,
                        start + offset,
                        start + offset + step.slot,
                        cycle,
                    ))?;
                }
            }
        }
        Ok([&mut gcl, &mut offsets, &mut routes, &mut queues, &mut delays]
            .into_iter()
            .try_for_each(csv::Writer::flush)?)
    };
    write().or_failed(&failure)
}
