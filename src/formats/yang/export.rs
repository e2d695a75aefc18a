//! A configuration as YANG data. Stream number n has filter n.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::element::Element;
use super::gates::{self, PRIORITIES};
use super::schema::dashed;
use crate::config::{Config, ConfigError, MAX_STREAMS, Port, Stream, StreamGate};
use crate::ids::Queue;
use crate::psfp::{GateSpec, Match, MeteredLength, VlanMatch};
use crate::time::{Instant, Nanos};
use crate::wire;

pub const NAME: &str = "foodog";

/// What the configuration calls things that YANG only numbers. Keys are as [`super::import`] makes them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Names {
    pub streams: BTreeMap<String, String>,
    pub gates: BTreeMap<String, String>,
    pub meters: BTreeMap<String, String>,
    /// By filter: the streams that it counts.
    pub filters: BTreeMap<String, Vec<String>>,
}

#[derive(Debug, Default)]
pub struct Export {
    pub tree: Element,
    pub names: Names,
    /// What the modules cannot say, and verdicts depend on.
    pub losses: Vec<ConfigError>,
    pub warnings: Vec<ConfigError>,
}

pub fn export(config: &Config) -> Result<Export, ConfigError> {
    let mut out = Export::default();
    let at = |line: usize, message: String| ConfigError::new(&config.origin, Some(line), message);
    let mut interfaces = Vec::new();
    for port in &config.ports {
        interfaces.push(
            interface(port)
                .map_err(|cause| at(port.line, format!("the schedule of {}: {cause}", port.name)))?,
        );
        let lost = [(port.drop_unmatched, r#"unmatched = "drop""#), (port.ptp_to_host, r#"ptp = "host""#)];
        out.losses.extend(
            lost.into_iter()
                .filter(|lost| lost.0)
                .map(|(_, key)| at(port.line, format!("port {}: YANG has nothing for {key}", port.name))),
        );
    }
    let mut meters = Vec::new();
    for (id, meter) in (1..).zip(&config.meters) {
        meters.push(gates::write_meter(id, &meter.spec));
        out.names.meters.insert(format!("{NAME}/{id}"), meter.name.clone());
        out.losses
            .extend((meter.spec.length == MeteredLength::Sdu).then(|| {
                at(meter.line, format!("meter {:?}: a YANG meter counts whole frames", meter.name))
            }));
    }

    // In YANG only a gate gives a queue, so a shared gate is written once for each queue that its streams have.
    let mut specs: Vec<_> = config.gates.iter().map(|gate| (gate.line, gate.spec.clone())).collect();
    out.names
        .gates
        .extend((1..).zip(&config.gates).map(|(id, gate)| (format!("{NAME}/{id}"), gate.name.clone())));
    let (mut variants, mut written, mut identities, mut filters) =
        (HashMap::new(), HashSet::new(), Vec::new(), Vec::new());
    let mut handles = HashMap::new();
    for (id, stream) in (1..).zip(&config.streams) {
        let mut lose =
            |what: &str| out.losses.push(at(stream.line, format!("stream {:?}: {what}", stream.name)));
        let gate = match stream.gate {
            StreamGate::Shared(gate) => *variants.entry((gate, stream.queue)).or_insert_with(|| {
                let (spec, is_first) = (with_queue(&config.gates[gate].spec, stream.queue), written.insert(gate));
                let has_state = spec.block_on_invalid_rx || spec.entries.iter().any(|entry| entry.max_octets.is_some());
                if spec.entries.iter().any(|entry| entry.max_octets.is_some() && entry.duration > gates::MAX_INTERVAL) || has_state && !is_first {
                    lose("its gate's octet limits and latches cannot be split, over queues or over entries of more than 4.29 s");
                }
                if is_first { specs[gate].1 = spec } else { specs.push((stream.line, spec)) }
                if is_first { gate + 1 } else { specs.len() }
            }),
            _ => {
                let spec = gates::own_gate(stream);
                if spec.initially_open && spec.cycles.first > stream.base_time && stream.base_time > Instant(0) {
                    lose("a list cannot be open before its base time and have a window that wraps");
                }
                specs.push((stream.line, spec));
                specs.len()
            }
        };
        let (method, kept) = identification(&stream.rule);
        let map = config.ports[stream.port.index()].priority_map;
        if kept != stream.rule
            || stream
                .rule
                .pcp
                .is_some_and(|pcp| map.iter().filter(|&&queue| queue == map[usize::from(pcp)]).count() > 1)
        {
            lose(
                "YANG identifies by one MAC address, a VLAN, a regenerated priority, and IP with UDP, TCP or SCTP",
            );
        }
        if stream.observe {
            lose("YANG cannot only observe");
        }
        let port = Element::new("out-facing", []).with("input-port", &config.ports[stream.port.index()].name);
        // An identity takes frames of every priority, so streams that differ only in that share one.
        let handle = *handles
            .entry((stream.port, Match { pcp: None, ..kept }, method.is("tagged", "tagged")))
            .or_insert(id);
        let is_robbed = |later: &Stream| {
            let (own, other) = (Match { pcp: None, ..stream.rule }, Match { pcp: None, ..later.rule });
            let is_shared = own == other
                && (own.vlan.is_some() || (stream.rule.pcp == Some(0)) == (later.rule.pcp == Some(0)));
            later.port == stream.port && !is_shared && own.overlaps(&other)
        };
        if stream.rule.pcp.is_some() && config.streams[id..].iter().any(is_robbed) {
            lose("in YANG, its frames of other priorities would not go on to match later streams");
        }
        identities.extend((handle == id).then(|| {
            Element::new("stream-identity", []).with("index", id).with("handle", id).and([port, method])
        }));
        filters.push(filter([id, handle, gate], stream, &map));
        out.names.streams.insert(
            format!("{handle}/{NAME}/{id}/{}", config.ports[stream.port.index()].name),
            stream.name.clone(),
        );
        out.names.filters.insert(format!("{NAME}/{id}"), vec![stream.name.clone()]);
    }
    let gate = |(id, (line, spec)): (usize, &(usize, GateSpec))| {
        gates::write_gate(id, spec).map_err(|cause| at(*line, cause))
    };
    let gates = (1..).zip(&specs).map(gate).collect::<Result<Vec<_>, _>>()?;

    let component = Element::new("component", []).with("name", NAME).with("type", "c-vlan-component").and([
        Element::new("flow-meters", meters).with("max-flow-meter-instances", MAX_STREAMS),
        Element::new("stream-gates", gates).and(gates::limits()),
        Element::new("stream-filters", filters),
    ]);
    let bridge = Element::new("bridge", [])
        .with("name", NAME)
        .with("address", "02-00-00-00-00-00")
        .with("bridge-type", "customer-vlan-bridge")
        .and([component]);
    out.tree = Element::new("", [Element::new("interfaces", interfaces), Element::new("bridges", [bridge])])
        .and(identities);
    out.warnings = left_out(config);
    Ok(out)
}

fn left_out(config: &Config) -> Vec<ConfigError> {
    let untagged = config
        .streams
        .iter()
        .any(|stream| matches!(stream.rule.vlan, Some(VlanMatch::Untagged | VlanMatch::Id(0))));
    let routed = !config.routes.is_empty() || config.streams.iter().any(|stream| stream.egress.is_some());
    let guarded = config.ports.iter().any(|port| port.egress.guard_band > Nanos::ZERO);
    let notes = [
        (untagged, "YANG takes untagged frames and those with VID 0 for one kind"),
        (routed, "egress ports and routes are not exported"),
        (guarded, "guard bands are not exported"),
    ];
    notes
        .into_iter()
        .filter(|note| note.0)
        .map(|(_, note)| ConfigError::new(&config.origin, None, note))
        .collect()
}

fn with_queue(spec: &GateSpec, queue: Option<Queue>) -> GateSpec {
    let mut spec = GateSpec { initial_queue: spec.initial_queue.or(queue), ..spec.clone() };
    spec.entries.iter_mut().for_each(|entry| entry.queue = entry.queue.or(queue));
    spec
}

/// A port's priority map is its priority regeneration, and each priority has the class of its number.
fn interface(port: &Port) -> Result<Element, String> {
    let table = |name, queues: [Queue; 8]| {
        Element::new(
            name,
            (0..).zip(queues).map(|(priority, queue)| Element::leaf(&format!("priority{priority}"), queue)),
        )
    };
    let queues = || port.egress.queues.iter().enumerate();
    let row = |name, class: usize, leaf, value: u64| {
        Element::new(name, []).with("traffic-class", class).with(leaf, value)
    };
    let sdus = queues().filter_map(|(class, queue)| {
        Some(row("queue-max-sdu-table", class, "queue-max-sdu", queue.max_sdu?.into()))
    });
    let slopes: Vec<_> = queues()
        .filter_map(|(class, queue)| {
            Some(row("cbsa-parameter-table", class, "admin-idle-slope", queue.idle_slope?.0))
        })
        .collect();
    let bridge_port =
        Element::new("bridge-port", []).with("bridge-name", NAME).with("component-name", NAME).and([
            table("priority-regeneration", port.priority_map),
            Element::new(
                "traffic-class",
                [table("traffic-class-table", Queue::ALL).with("number-of-traffic-classes", Queue::COUNT)],
            ),
            Element::new("gate-parameter-table", sdus)
                .and(gates::write_schedule(port.egress.schedule.as_ref())?),
        ]);
    let shapers = (!slopes.is_empty()).then(|| Element::new("cbsa", slopes));
    Ok(Element::new("interface", [])
        .with("name", &port.name)
        .with("type", "ethernetCsmacd")
        .and([bridge_port.and(shapers)]))
}

/// The nearest method of identification, and the match that it and the filter come to.
fn identification(rule: &Match) -> (Element, Match) {
    let (tagged, vlan) = match rule.vlan {
        Some(VlanMatch::Untagged | VlanMatch::Id(0)) => ("priority", 0),
        Some(VlanMatch::Id(vid)) => ("tagged", vid),
        // An untagged frame has priority 0 too.
        None => (if rule.pcp == Some(0) { "tagged" } else { "all" }, 0),
    };
    let method = |name, leaf, mac: Option<wire::Mac>| {
        Element::new(name, []).with_some(leaf, mac.map(dashed)).with("tagged", tagged).with("vlan", vlan)
    };
    let link = Match { dst_mac: rule.dst_mac, vlan: rule.vlan, pcp: rule.pcp, ..Match::default() };
    if rule.needs_ip() {
        let protocols = [(wire::PROTOCOL_UDP, "udp"), (wire::PROTOCOL_TCP, "tcp"), (132, "sctp")];
        let protocol = protocols.into_iter().find(|(number, _)| rule.protocol == Some(*number));
        let [src_ip, dst_ip] =
            [rule.src_ip, rule.dst_ip].map(|address| address.filter(|address| !address.is_unspecified()));
        let [src_port, dst_port] =
            [rule.src_port, rule.dst_port].map(|port| port.filter(|&port| port > 0 && protocol.is_some()));
        let element = method("ip-stream-identification", "destination-mac", rule.dst_mac)
            .with_some("ip-source", src_ip)
            .with_some("ip-destination", dst_ip)
            .with_some("dscp", rule.dscp)
            .with("next-protocol", protocol.map_or("none", |protocol| protocol.1))
            .with_some("source-port", src_port)
            .with_some("destination-port", dst_port);
        // An address implies the EtherType.
        let ethertype = src_ip.or(dst_ip).and(rule.ethertype);
        (
            element,
            Match {
                ethertype,
                src_ip,
                dst_ip,
                dscp: rule.dscp,
                protocol: protocol.map(|protocol| protocol.0),
                src_port,
                dst_port,
                ..link
            },
        )
    } else if rule.dst_mac.is_none() && rule.src_mac.is_some() {
        (
            method("smac-vlan-stream-identification", "source-mac", rule.src_mac),
            Match { src_mac: rule.src_mac, ..link },
        )
    } else {
        (method("null-stream-identification", "destination-mac", rule.dst_mac), link)
    }
}

fn filter([id, handle, gate]: [usize; 3], stream: &Stream, map: &[Queue; 8]) -> Element {
    Element::new("stream-filter-instance-table", [])
        .with("stream-filter-instance-id", id)
        .with("stream-handle", handle)
        .with(
            "priority-spec",
            stream.rule.pcp.map_or("wildcard", |pcp| PRIORITIES[map[usize::from(pcp)].index()]),
        )
        .with("max-sdu-size", stream.max_sdu.unwrap_or(0))
        .with("stream-blocked-due-to-oversize-frame-enabled", stream.block_on_oversize)
        .with("stream-gate-ref", gate)
        .with_some("flow-meter-ref", stream.meter.map(|meter| meter + 1))
        .with("flow-meter-enable", stream.meter.is_some())
}
