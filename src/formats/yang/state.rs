//! A running bridge's counters and operational state, as YANG has them.

use std::collections::HashMap;

use super::element::Element;
use super::export::Names;
use super::gates;
use crate::config::MAX_STREAMS;
use crate::ids::Queue;
use crate::psfp::GateSpec;
use crate::telemetry::report::{PortReport, Report, StreamReport};
use crate::time::{Instant, Nanos};

/// The entry of a list that is running at `now`, if it has started.
fn running<T>(
    cycles: crate::time::Recurrence,
    entries: impl Iterator<Item = (Nanos, T)>,
    now: Instant,
) -> Option<T> {
    let mut left = now - cycles.nth(cycles.cycle_at(now));
    entries
        .map_while(|(duration, entry)| (left >= Nanos::ZERO).then(|| left = left - duration).map(|()| entry))
        .last()
}

/// An edit takes effect whole and at once, so what operates is what was asked for.
fn add_operational(table: &mut Element, now: Instant, is_pending: bool) {
    let names = ["control-list", "cycle-time", "cycle-time-extension", "base-time"];
    let copies = names.map(|name| {
        table
            .child(&format!("admin-{name}"))
            .map(|admin| Element { name: format!("oper-{name}"), ..admin.clone() })
    });
    table.children.extend(copies.into_iter().flatten());
    table.children.extend([
        gates::time("current-time", now),
        Element::leaf("tick-granularity", 10),
        Element::leaf("config-pending", is_pending),
    ]);
}

pub fn add_state(tree: &mut Element, names: &Names, report: &Report) {
    let Some(bridge) = &report.bridge else { return };
    let (now, is_pending) = (Instant(bridge.clock.now_ns), bridge.reload_at_ns.is_some());
    let started = humantime::format_rfc3339_seconds(
        std::time::SystemTime::now() - Nanos(bridge.uptime_ns as i64).to_std(),
    )
    .to_string();
    for interface in tree.all_mut("interfaces/interface") {
        let Some(index) = report.ports.iter().position(|port| interface.is("name", &port.name)) else {
            continue;
        };
        add_port(interface, &report.ports[index], index + 1, &started);
        for table in interface.all_mut("bridge-port/gate-parameter-table") {
            let schedule = gates::read_schedule(table).ok().flatten();
            let open = schedule.map(|spec| {
                running(spec.cycles, spec.entries.iter().map(|entry| (entry.1, entry.0)), now)
                    .unwrap_or(spec.initially_open)
                    .0
            });
            table.children.push(Element::leaf("oper-gate-states", open.unwrap_or(u8::MAX)));
            add_operational(table, now, is_pending);
            for (class, overruns) in report.ports[index].egress.overruns.into_iter().enumerate() {
                let row = table
                    .children
                    .iter()
                    .position(|row| row.get("traffic-class") == Some(class))
                    .unwrap_or(table.children.len());
                table.children.extend(
                    (row == table.children.len())
                        .then(|| Element::new("queue-max-sdu-table", []).with("traffic-class", class)),
                );
                table.children[row].children.push(Element::leaf("transmission-overrun", overruns));
            }
        }
    }
    let streams: HashMap<_, _> = report.streams.iter().map(|stream| (&stream.name, stream)).collect();
    for component in tree.all_mut("bridges/bridge/component") {
        let name = component.children[0].text.clone();
        // The latches that have tripped, by the leaf that refers to their owner and its value.
        let mut tripped = HashMap::<_, Vec<String>>::new();
        for filter in component.all_mut("stream-filters/stream-filter-instance-table") {
            let own = names.filters.get(&format!("{name}/{}", filter.children[0].text)).into_iter().flatten();
            let own: Vec<_> = own.filter_map(|name| streams.get(name).copied()).collect();
            for leaf in ["stream-gate-ref", "flow-meter-ref"] {
                tripped
                    .entry((leaf, filter.get::<String>(leaf)))
                    .or_default()
                    .extend(own.iter().flat_map(|stream| stream.latches.clone()));
            }
            add_counters(filter, &own);
        }
        let latch = |owner: &Element, leaf, latch: &str| {
            tripped
                .get(&(leaf, Some(owner.children[0].text.clone())))
                .is_some_and(|latches| latches.iter().any(|known| known == latch))
        };
        for meter in component.all_mut("flow-meters/flow-meter-instance-table") {
            meter.children.push(Element::leaf(
                "mark-all-frames-red",
                latch(meter, "flow-meter-ref", "mark-all-frames-red"),
            ));
        }
        for gate in component.all_mut("stream-gates/stream-gate-instance-table") {
            let spec = gates::read_gate(gate, &Queue::ALL).unwrap_or(GateSpec::constant(false, None));
            let open =
                running(spec.cycles, spec.entries.iter().map(|entry| (entry.duration, entry.open)), now)
                    .unwrap_or(spec.initially_open);
            let [invalid, exceeded] = ["invalid-rx", "octets-exceeded"]
                .map(|cause| latch(gate, "stream-gate-ref", &format!("gate-closed-due-to-{cause}")));
            let state = Element::default().with("oper-gate-state", if open { "open" } else { "closed" });
            gate.children.extend(
                state
                    .with("gate-closed-due-to-invalid-rx", invalid)
                    .with("gate-closed-due-octets-exceeded", exceeded)
                    .children,
            );
            add_operational(gate, now, is_pending);
        }
        for (container, leaf) in
            [("stream-gates", "max-stream-gate-instances"), ("stream-filters", "max-stream-filter-instances")]
        {
            component
                .all_mut(container)
                .into_iter()
                .for_each(|container| container.children.push(Element::leaf(leaf, MAX_STREAMS)));
        }
    }
}

fn add_port(
    interface: &mut Element,
    PortReport { ingress, egress, interface: link, .. }: &PortReport,
    index: usize,
    started: &str,
) {
    let status = link
        .as_ref()
        .map_or("unknown", |link| if link.link == "deleted" { "not-present" } else { &link.link });
    // These two counters have 32 bits, and wrap.
    let statistics = Element::new("statistics", [])
        .with("discontinuity-time", started)
        .with("in-discards", ingress.dropped.total() as u32)
        .with("out-octets", egress.sent_octets)
        .with("out-discards", egress.dropped.total() as u32);
    let state =
        Element::default().with("admin-status", "up").with("oper-status", status).with("if-index", index);
    interface.children.extend(
        state.with_some("speed", link.as_ref().and_then(|link| link.speed_bps)).and([statistics]).children,
    );
    for port in interface.all_mut("bridge-port") {
        let frames =
            Element::new("statistics", []).with("frame-rx", ingress.received).with("frame-tx", egress.sent);
        port.children.push(
            frames.with("forward-outbound", egress.offered).with("discard-inbound", ingress.dropped.total()),
        );
    }
}

fn add_counters(filter: &mut Element, streams: &[&StreamReport]) {
    let sum = |count: fn(&StreamReport) -> u64| streams.iter().map(|stream| count(stream)).sum::<u64>();
    // A frame that a card drops has matched and has met the gate, though the bridge never sees it.
    let on_card = sum(|stream| stream.offload.as_ref().map_or(0, |offload| offload.dropped));
    let is_blocked = streams
        .iter()
        .flat_map(|stream| &stream.latches)
        .any(|latch| latch == "stream-blocked-due-to-oversize-frame");
    let state = Element::default()
        .with("stream-blocked-due-to-oversize-frame", is_blocked)
        .with("matching-frames-count", sum(|stream| stream.psfp.matching_frames_count) + on_card)
        .with("passing-frames-count", sum(|stream| stream.psfp.passing_frames_count))
        .with("not-passing-frames-count", sum(|stream| stream.psfp.not_passing_frames_count) + on_card)
        .with("red-frames-count", sum(|stream| stream.psfp.red_frames_count))
        .with("passing-sdu-count", sum(|stream| stream.psfp.passing_sdu_count) + on_card)
        .with("not-passing-sdu-count", sum(|stream| stream.psfp.not_passing_sdu_count));
    filter.children.extend(state.children);
}
