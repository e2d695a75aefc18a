//! Stream gates, meters and schedules, each to and from its element.

use num_integer::Integer;

use super::element::{Element, Problem};
use crate::config::{MAX_STREAMS, Stream, StreamGate};
use crate::ids::Queue;
use crate::psfp::{GateEntry, GateSpec, MeterSpec, Rate, YellowAction};
use crate::shaper::{Queues, ScheduleSpec};
use crate::time::{Instant, NANOS_PER_SECOND, Nanos, Period, Recurrence};

pub const PRIORITIES: [&str; 8] = ["zero", "one", "two", "three", "four", "five", "six", "seven"];
pub const MAX_INTERVAL: Nanos = Nanos(u32::MAX as i64);

/// The queue for each priority.
pub type Classes = [Queue; 8];

pub fn priority(element: &Element, leaf: &str) -> Option<usize> {
    PRIORITIES.iter().position(|word| element.is(leaf, word))
}

fn ipv(queue: Option<Queue>) -> &'static str {
    queue.map_or("null", |queue| PRIORITIES[queue.index()])
}

fn state(open: bool) -> &'static str {
    if open { "open" } else { "closed" }
}

pub fn time(name: &str, time: Instant) -> Element {
    Element::new(name, [])
        .with("seconds", time.0 / NANOS_PER_SECOND)
        .with("nanoseconds", time.0 % NANOS_PER_SECOND)
}

/// What a table must say that it supports, to be valid.
pub fn limits() -> [Element; 3] {
    let longest = Element::new("supported-cycle-max", [])
        .with("numerator", Nanos::MAX.0 / NANOS_PER_SECOND)
        .with("denominator", 1);
    [
        Element::leaf("supported-list-max", MAX_STREAMS),
        longest,
        Element::leaf("supported-interval-max", MAX_INTERVAL.0),
    ]
}

/// The list and its timing. An entry that is too long for its leaf becomes several.
fn write_list(
    cycles: Recurrence,
    extension: Nanos,
    operation: &str,
    entries: impl Iterator<Item = (Nanos, Element)>,
) -> Result<[Element; 4], String> {
    let pieces = entries.flat_map(|(duration, entry)| {
        (0..duration.0)
            .step_by(MAX_INTERVAL.0 as usize)
            .map(move |start| ((duration.0 - start).min(MAX_INTERVAL.0), entry.clone()))
    });
    let entry = |(index, (duration, entry)): (usize, (i64, Element))| {
        Element::new("gate-control-entry", [])
            .with("index", index)
            .with("operation-name", operation)
            .with("time-interval-value", duration)
            .and(entry.children)
    };
    let list = Element::new("admin-control-list", pieces.take(MAX_STREAMS + 1).enumerate().map(entry));
    let (top, bottom) =
        (cycles.period.numerator(), u64::from(cycles.period.denominator()) * NANOS_PER_SECOND as u64);
    let [top, bottom] = [top, bottom].map(|part| part / top.gcd(&bottom));
    if top.max(bottom) > u32::MAX.into() || extension > MAX_INTERVAL || list.children.len() > MAX_STREAMS {
        return Err(format!(
            "its cycle ({}), its extension or its list does not fit the 32 bits that YANG has for each",
            cycles.period
        ));
    }
    let cycle = Element::new("admin-cycle-time", []).with("numerator", top).with("denominator", bottom);
    Ok([
        list,
        cycle,
        Element::leaf("admin-cycle-time-extension", extension.0),
        time("admin-base-time", cycles.first),
    ])
}

/// The entries in order with their durations, the cycles, and the extension.
type List<'a> = (Vec<(&'a Element, Nanos)>, Recurrence, Nanos);

/// `None` if there are no entries.
fn read_list(table: &Element) -> Result<Option<List<'_>>, Problem> {
    let mut entries = table.all("admin-control-list/gate-control-entry");
    if entries.is_empty() {
        return Ok(None);
    }
    entries.sort_by_key(|entry| entry.get::<u32>("index"));
    // As in the standard, an interval of 0 lasts a nanosecond.
    let entries = entries
        .into_iter()
        .map(|entry| Ok((entry, Nanos(entry.need::<i64>("time-interval-value")?.max(1)))))
        .collect::<Result<Vec<_>, Problem>>()?;
    let period = match table.get::<u128>("admin-cycle-time/numerator").filter(|&top| top > 0) {
        Some(top) => {
            Period::from_ratio(top * NANOS_PER_SECOND as u128, table.need("admin-cycle-time/denominator")?)
        }
        None => Period::from_ratio(entries.iter().map(|entry| entry.1.0 as u128).sum(), 1),
    };
    let [seconds, nanos] = ["seconds", "nanoseconds"]
        .map(|part| table.get::<i128>(&format!("admin-base-time/{part}")).unwrap_or(0));
    let first = Instant::checked(seconds * i128::from(NANOS_PER_SECOND) + nanos)
        .ok_or_else(|| table.invalid("admin-base-time is after the year 2116"))?;
    let period = period.ok_or_else(|| table.invalid("admin-cycle-time is not from 1ns to 30 days"))?;
    Ok(Some((
        entries,
        Recurrence { first, period },
        Nanos(table.get("admin-cycle-time-extension").unwrap_or(0)),
    )))
}

pub fn write_gate(id: usize, spec: &GateSpec) -> Result<Element, String> {
    let entry = |entry: &GateEntry| {
        let leaves =
            Element::default().with("gate-state-value", state(entry.open)).with("ipv-spec", ipv(entry.queue));
        (entry.duration, leaves.with_some("interval-octet-max", entry.max_octets))
    };
    let runs = !spec.is_constant();
    Ok(Element::new("stream-gate-instance-table", [])
        .with("stream-gate-instance-id", id)
        .with("gate-enable", runs)
        .with("admin-gate-states", state(spec.initially_open))
        .with("admin-ipv", ipv(spec.initial_queue))
        .and(write_list(
            spec.cycles,
            spec.extension,
            "set-gate-and-ipv",
            spec.entries.iter().filter(|_| runs).map(entry),
        )?)
        .with("gate-closed-due-to-invalid-rx-enable", spec.block_on_invalid_rx)
        .with("gate-closed-due-octets-exceeded-enable", spec.block_on_octets_exceeded))
}

pub fn read_gate(gate: &Element, classes: &Classes) -> Result<GateSpec, Problem> {
    let queue = |element: &Element, leaf: &str| priority(element, leaf).map(|priority| classes[priority]);
    let mut spec = GateSpec {
        block_on_invalid_rx: gate.is("gate-closed-due-to-invalid-rx-enable", "true"),
        block_on_octets_exceeded: gate.is("gate-closed-due-octets-exceeded-enable", "true"),
        ..GateSpec::constant(!gate.is("admin-gate-states", "closed"), queue(gate, "admin-ipv"))
    };
    if gate.is("gate-enable", "true")
        && let Some((entries, cycles, extension)) = read_list(gate)?
    {
        let entry = |(entry, duration): (&Element, Nanos)| {
            Ok(GateEntry {
                open: entry.need::<String>("gate-state-value")? == "open",
                duration,
                queue: queue(entry, "ipv-spec"),
                max_octets: entry.get("interval-octet-max"),
            })
        };
        (spec.entries, spec.cycles, spec.extension) =
            (entries.into_iter().map(entry).collect::<Result<_, Problem>>()?, cycles, extension);
    }
    Ok(spec)
}

/// A stream's own window, or its lack of a gate, as a list.
pub fn own_gate(stream: &Stream) -> GateSpec {
    let (StreamGate::Window { open, close, initially_open }, Some(period)) = (stream.gate, stream.period)
    else {
        return GateSpec::constant(true, stream.queue);
    };
    // A window that wraps starts its list, since no frame may pass before it first opens.
    let skip = if close > period.floor() { open } else { Nanos::ZERO };
    let stretches = [(false, open - skip), (true, close - open), (false, period.ceil() - (close - skip))];
    let entry = |(open, duration)| GateEntry {
        open,
        duration,
        queue: stream.queue.filter(|_| open),
        max_octets: None,
    };
    GateSpec {
        cycles: Recurrence { first: stream.base_time + skip, period },
        entries: stretches.into_iter().filter(|stretch| stretch.1 > Nanos::ZERO).map(entry).collect(),
        ..GateSpec::constant(initially_open, stream.queue)
    }
}

/// `stream` with `gate` as its own window, or with none, if that does the same.
pub fn absorb(stream: &Stream, gate: &GateSpec) -> Option<Stream> {
    let plain =
        Stream { gate: StreamGate::None, queue: gate.initial_queue.or(stream.queue), ..stream.clone() };
    if *gate == GateSpec::constant(true, gate.initial_queue) {
        return Some(plain);
    }
    let (at, period) = (gate.entries.iter().position(|entry| entry.open)?, gate.cycles.period);
    let (entry, open) = (
        gate.entries[at],
        gate.entries[..at].iter().fold(Nanos::ZERO, |start, entry| start + entry.duration),
    );
    let is_last = at + 1 == gate.entries.len();
    let close = if is_last { period.ceil() } else { open + entry.duration };
    let is_plain = gate.entries[at + 1..].iter().all(|entry| !entry.open)
        && entry.max_octets.is_none()
        && gate.extension == Nanos::ZERO
        && !gate.block_on_invalid_rx;
    let fits = open < close
        && close <= period.floor()
        && (!gate.initially_open || gate.initial_queue == entry.queue);
    let window = StreamGate::Window { open, close, initially_open: gate.initially_open };
    (is_plain && fits).then_some(Stream {
        gate: window,
        period: Some(period),
        base_time: gate.cycles.first,
        queue: entry.queue.or(stream.queue),
        ..plain
    })
}

pub fn write_meter(id: usize, spec: &MeterSpec) -> Element {
    Element::new("flow-meter-instance-table", [])
        .with("flow-meter-instance-id", id)
        .with("committed-information-rate", spec.cir.0)
        .with("committed-burst-size", spec.cbs)
        .with("excess-information-rate", spec.eir.0)
        .with("excess-burst-size", spec.ebs)
        .with("coupling-flag", PRIORITIES[usize::from(spec.coupling)])
        .with("color-mode", if spec.color_aware { "color-aware" } else { "color-blind" })
        .with("drop-on-yellow", spec.yellow == YellowAction::Drop)
        .with("mark-all-frames-red-enable", spec.block_on_red)
}

pub fn rate(element: &Element, leaf: &str) -> Result<Rate, Problem> {
    Some(Rate(element.need(leaf)?))
        .filter(|&rate| rate <= Rate::MAX)
        .ok_or_else(|| element.invalid(format!("{leaf} is over the limit, {}", Rate::MAX)))
}

pub fn read_meter(meter: &Element) -> Result<MeterSpec, Problem> {
    Ok(MeterSpec {
        cir: rate(meter, "committed-information-rate")?,
        cbs: meter.need("committed-burst-size")?,
        eir: rate(meter, "excess-information-rate")?,
        ebs: meter.need("excess-burst-size")?,
        coupling: meter.is("coupling-flag", "one"),
        color_aware: meter.is("color-mode", "color-aware"),
        yellow: if meter.is("drop-on-yellow", "true") { YellowAction::Drop } else { YellowAction::MarkDei },
        block_on_red: meter.is("mark-all-frames-red-enable", "true"),
        ..MeterSpec::default()
    })
}

/// The children of a gate-parameter-table.
pub fn write_schedule(schedule: Option<&ScheduleSpec>) -> Result<Vec<Element>, String> {
    let (cycles, extension) = schedule
        .map_or((GateSpec::constant(true, None).cycles, Nanos::ZERO), |schedule| {
            (schedule.cycles, schedule.extension)
        });
    let entries = schedule
        .iter()
        .flat_map(|schedule| &schedule.entries)
        .map(|(open, duration)| (*duration, Element::default().with("gate-states-value", open.0)));
    let table = Element::default()
        .with("gate-enabled", schedule.is_some())
        .with("admin-gate-states", schedule.map_or(Queues::ALL, |schedule| schedule.initially_open).0);
    Ok(table.and(write_list(cycles, extension, "set-gate-states", entries)?).and(limits()).children)
}

pub fn read_schedule(table: &Element) -> Result<Option<ScheduleSpec>, Problem> {
    if !table.is("gate-enabled", "true") {
        return Ok(None);
    }
    let initially_open = table.get("admin-gate-states").map_or(Queues::ALL, Queues);
    let Some((entries, cycles, extension)) = read_list(table)? else {
        let cycles = GateSpec::constant(true, None).cycles;
        return Ok(Some(ScheduleSpec {
            cycles,
            extension: Nanos::ZERO,
            entries: vec![(initially_open, Nanos::SECOND)],
            initially_open,
        }));
    };
    let entry = |(entry, duration): (&Element, Nanos)| match entry.need::<String>("operation-name")?.as_str()
    {
        "set-gate-states" => Ok((Queues(entry.need("gate-states-value")?), duration)),
        other => Err(entry.invalid(format!("{other} needs frame preemption, which foodog does not have"))),
    };
    Ok(Some(ScheduleSpec {
        cycles,
        extension,
        entries: entries.into_iter().map(entry).collect::<Result<_, _>>()?,
        initially_open,
    }))
}
