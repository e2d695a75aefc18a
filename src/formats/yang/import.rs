//! YANG data as a configuration.
//!
//! A frame gets the handle of the first identity that it matches, and then meets the first filter for its
//! handle and priority. So each identity becomes a stream for each filter that its frames can meet.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use super::element::{Element, Problem};
use super::gates::{self, Classes};
use crate::config::{
    Config, ConfigError, MAX_STREAMS, Named, Port, Protocol, Stream, StreamGate, Value, check_name,
};
use crate::ids::{PortId, Queue};
use crate::psfp::{Match, Rate, VlanMatch};
use crate::wire::{self, Mac};

/// Names that the drafts had in other places, or under other modules.
const MOVED: [&str; 6] = [
    "stream-gates",
    "stream-filters",
    "flow-meters",
    "gate-parameters",
    "gate-parameter-table",
    "stream-identity-table",
];

/// What the data comes to, with every gate still apart from its streams. Gates and meters are named
/// `COMPONENT/ID`.
#[derive(Debug)]
pub struct Model {
    pub config: Config,
    /// By stream: `IDENTITY/COMPONENT/FILTER/PORT`, and `COMPONENT/FILTER`.
    pub keys: Vec<(String, Option<String>)>,
    pub warnings: Vec<ConfigError>,
}

struct Filter<'a> {
    element: &'a Element,
    key: String,
    id: u32,
    /// The one port that it is for, where a component is named after a port.
    port: Option<PortId>,
    priority: Option<usize>,
    template: Stream,
}

/// A warning about a node that foodog does not know, or an error if leaving it out would mislead.
pub fn pass_over(stranger: &Element) -> Result<ConfigError, Problem> {
    fn holds(element: &Element, text: &str) -> bool {
        element.text == text || element.children.iter().any(|child| holds(child, text))
    }
    let (name, module) = (&stranger.name, stranger.namespace.rsplit(':').next().unwrap_or_default());
    if MOVED.contains(&name.as_str()) {
        Err(stranger.problem("unknown-element", format!("{name} of {module} is laid out as in a draft; the published modules have it under the -psfp-bridge or -sched-bridge augments")))
    } else if name.starts_with("frame-preemption") && holds(stranger, "preemptable") {
        Err(stranger
            .problem("unknown-element", format!("{name}: foodog has no frame preemption (IEEE 802.1Qbu)")))
    } else {
        let value = Some(&stranger.text)
            .filter(|text| (1..40).contains(&text.len()))
            .map(|text| format!(", which is {text},"))
            .unwrap_or_default();
        Ok(stranger
            .place
            .error(format!("{name} of {module}{value} is not a node that foodog reads, and is passed over")))
    }
}

fn table(element: Option<&Element>, usual: Classes) -> Classes {
    std::array::from_fn(|priority| {
        element
            .and_then(|table| table.get::<usize>(&format!("priority{priority}")))
            .map_or(usual[priority], |value| Queue::ALL[value])
    })
}

struct Importer<'a> {
    model: Model,
    classes: Classes,
    /// By port: the priority for each PCP.
    regenerated: Vec<Classes>,
    /// By handle, or `None` for those with a wildcard.
    filters: HashMap<Option<u32>, Vec<Filter<'a>>>,
}

/// A filter for a handle that no identity gives is an error if `is_whole`, and else does nothing yet.
pub fn import(tree: &Element, is_whole: bool) -> Result<Model, Problem> {
    let model = Model { config: Config::blank(&tree.place.origin), keys: Vec::new(), warnings: Vec::new() };
    let mut importer =
        Importer { model, classes: Queue::ALL, regenerated: Vec::new(), filters: HashMap::new() };
    importer.interfaces(tree)?;
    let (components, mut identities) = (tree.all("bridges/bridge/component"), tree.all("stream-identity"));
    if let [_, second, ..] = tree.all("bridges/bridge")[..] {
        return Err(second.invalid("a configuration is for one bridge"));
    }
    identities.sort_by_key(|identity| identity.get::<u32>("index"));
    let ports =
        identities.iter().map(|identity| importer.ingress(identity)).collect::<Result<Vec<_>, _>>()?;
    if importer.model.config.ports.is_empty() {
        // Some vendors have a component for each port, and name no interface.
        components.iter().try_for_each(|component| {
            component.children.iter().take(1).try_for_each(|name| importer.port(name).map(drop))
        })?;
    }
    if importer.model.config.ports.is_empty() {
        return Err(tree.problem(
            "missing-element",
            "has no interface, bridge component or stream identity of the IEEE's modules",
        ));
    }
    components.into_iter().try_for_each(|component| importer.component(component))?;

    let handles: HashSet<_> = identities.iter().map(|identity| identity.get::<u32>("handle")).collect();
    let orphans = importer
        .filters
        .iter()
        .filter(|(handle, _)| is_whole && handle.is_some() && !handles.contains(handle));
    if let Some((handle, filters)) = orphans.min_by_key(|(handle, _)| **handle) {
        return Err(filters[0].element.invalid(format!(
            "no stream-identity has its stream-handle, {}; give the file with the stream identification too",
            handle.unwrap_or(0)
        )));
    }
    for (identity, ports) in identities.into_iter().zip(ports) {
        let (index, handle, rules) =
            (identity.need::<String>("index")?, identity.need("handle")?, rules(identity)?);
        ports.into_iter().try_for_each(|port| {
            importer.streams(&index, Some(handle), port, &rules).map_err(|cause| identity.invalid(cause))
        })?;
    }
    for port in PortId::all(importer.model.config.ports.len()) {
        importer
            .streams("any", None, port, &[(Match::default(), false)])
            .map_err(|cause| tree.problem("too-big", cause))?;
    }
    Ok(importer.model)
}

impl<'a> Importer<'a> {
    fn port(&mut self, name: &Element) -> Result<PortId, Problem> {
        let ports = &mut self.model.config.ports;
        let index = ports.iter().position(|port| port.name == name.text).unwrap_or(ports.len());
        check_name("port", &name.text).map_err(|rule| name.invalid(rule))?;
        if index == PortId::LIMIT {
            return Err(name.invalid(format!("there are more ports than the limit, {index}")));
        } else if index == ports.len() {
            ports.push(Port { priority_map: self.classes, ..Port::new(&name.text) });
            self.regenerated.push(Queue::ALL);
        }
        Ok(PortId(index as u8))
    }

    fn interfaces(&mut self, tree: &Element) -> Result<(), Problem> {
        let tables = tree.all("interfaces/interface/bridge-port/traffic-class/traffic-class-table");
        self.classes = table(tables.first().copied(), Queue::ALL);
        if let Some(other) = tables.iter().find(|other| table(Some(other), Queue::ALL) != self.classes) {
            return Err(
                other.invalid("foodog picks a frame's queue at ingress, so all ports need the same table")
            );
        }
        for interface in tree.all("interfaces/interface") {
            let index = self.port(&interface.children[0])?.index();
            self.regenerated[index] = table(interface.child("bridge-port/priority-regeneration"), Queue::ALL);
            let port = &mut self.model.config.ports[index];
            port.priority_map = self.regenerated[index].map(|priority| self.classes[priority.index()]);
            port.egress.schedule = interface
                .child("bridge-port/gate-parameter-table")
                .map(gates::read_schedule)
                .transpose()?
                .flatten();
            for row in interface.all("bridge-port/gate-parameter-table/queue-max-sdu-table") {
                port.egress.queues[row.need::<usize>("traffic-class")?].max_sdu =
                    row.get("queue-max-sdu").filter(|&sdu| sdu > 0);
            }
            for row in interface.all("bridge-port/cbsa/cbsa-parameter-table") {
                port.egress.queues[row.need::<usize>("traffic-class")?].idle_slope =
                    Some(gates::rate(row, "admin-idle-slope")?).filter(|&rate| rate > Rate(0));
            }
            let is_cut = |schedule: &crate::shaper::ScheduleSpec| {
                schedule.entries.iter().map(|entry| entry.1.0).sum::<i64>() > schedule.cycles.period.ceil().0
            };
            let cut = port.egress.schedule.as_ref().filter(|schedule| is_cut(schedule));
            self.model.warnings.extend(cut.map(|schedule| {
                interface.place.error(format!(
                    "the gate list of {} is longer than its cycle ({}), which cuts it short",
                    port.name, schedule.cycles.period
                ))
            }));
        }
        Ok(())
    }

    /// The ports at which frames from a wire meet an identity.
    fn ingress(&mut self, identity: &Element) -> Result<Vec<PortId>, Problem> {
        let names = [identity.all("out-facing/input-port"), identity.all("in-facing/output-port")].concat();
        let names = if names.is_empty() { identity.all("in-facing/input-port") } else { names };
        let mut ports = names.into_iter().map(|name| self.port(name)).collect::<Result<Vec<_>, _>>()?;
        ports.sort_unstable();
        ports.dedup();
        if ports.is_empty() {
            Err(identity.invalid("it names no input-port, so no frame would meet it"))
        } else {
            Ok(ports)
        }
    }

    fn component(&mut self, component: &'a Element) -> Result<(), Problem> {
        let (name, config) = (component.need::<String>("name")?, &mut self.model.config);
        let (mut gates, mut meters) = (HashMap::new(), HashMap::new());
        for gate in component.all("stream-gates/stream-gate-instance-table") {
            gates.insert(&gate.children[0].text, config.gates.len());
            config.gates.push(Named {
                name: format!("{name}/{}", gate.children[0].text),
                line: 0,
                spec: gates::read_gate(gate, &self.classes)?,
            });
        }
        for meter in component.all("flow-meters/flow-meter-instance-table") {
            meters.insert(&meter.children[0].text, config.meters.len());
            config.meters.push(Named {
                name: format!("{name}/{}", meter.children[0].text),
                line: 0,
                spec: gates::read_meter(meter)?,
            });
        }
        for element in component.all("stream-filters/stream-filter-instance-table") {
            let follow = |leaf: &str, known: &HashMap<&String, usize>| {
                let id = element.need::<String>(leaf)?;
                known.get(&id).copied().ok_or_else(|| Problem {
                    tag: "data-missing",
                    ..element.invalid(format!("its {leaf}, {id}, leads nowhere"))
                })
            };
            let is_metered =
                element.get("flow-meter-enable").unwrap_or(element.child("flow-meter-ref").is_some());
            let template = Stream {
                gate: StreamGate::Shared(follow("stream-gate-ref", &gates)?),
                meter: is_metered.then(|| follow("flow-meter-ref", &meters)).transpose()?,
                max_sdu: element.get("max-sdu-size").filter(|&sdu| sdu > 0),
                block_on_oversize: element.is("stream-blocked-due-to-oversize-frame-enabled", "true"),
                ..Stream::new("", PortId(0), Match::default())
            };
            let (id, handle) = (
                element.need("stream-filter-instance-id")?,
                element.child("wildcard").is_none().then(|| element.need("stream-handle")).transpose()?,
            );
            let filter = Filter {
                element,
                key: format!("{name}/{id}"),
                id,
                port: config.port_named(&name).ok(),
                priority: gates::priority(element, "priority-spec"),
                template,
            };
            self.filters.entry(handle).or_default().push(filter);
        }
        Ok(())
    }

    /// Each of `rules` comes with whether a frame must have a tag.
    fn streams(
        &mut self,
        identity: &str,
        handle: Option<u32>,
        port: PortId,
        rules: &[(Match, bool)],
    ) -> Result<(), String> {
        let lists = [handle.and_then(|_| self.filters.get(&handle)), self.filters.get(&None)];
        let mut filters: Vec<_> = lists
            .into_iter()
            .flatten()
            .flatten()
            .filter(|filter| filter.port.is_none_or(|own| own == port))
            .map(Some)
            .collect();
        filters.sort_by_key(|filter| filter.map(|filter| filter.id));
        // What meets no filter is still kept from the identities after this one.
        filters.extend(handle.map(|_| None));
        let (Model { config, keys, .. }, mut taken) = (&mut self.model, [false; 8]);
        for filter in filters {
            let priority = filter.and_then(|filter| filter.priority);
            if priority.is_some_and(|priority| std::mem::replace(&mut taken[priority], true)) {
                continue;
            }
            let has_priority = |pcp: &u8| {
                priority.is_none_or(|priority| {
                    self.regenerated[port.index()][usize::from(*pcp)].index() == priority
                })
            };
            let narrowed = rules.iter().flat_map(|&(rule, needs_tag)| {
                let untagged = (!needs_tag && has_priority(&0))
                    .then_some(Match { vlan: Some(VlanMatch::Untagged), ..rule });
                let tagged = (0..8)
                    .filter(has_priority)
                    .map(|pcp| Match { pcp: Some(pcp), ..rule })
                    .filter(|_| rule.vlan != Some(VlanMatch::Untagged));
                if priority.is_none() && (!needs_tag || rule.vlan.is_some()) {
                    vec![rule]
                } else {
                    tagged.chain(untagged).collect()
                }
            });
            let plain = Stream::new("", port, Match::default());
            for (part, rule) in narrowed.enumerate() {
                let key = format!(
                    "{identity}/{}/{}",
                    filter.map_or("", |filter| &filter.key),
                    config.ports[port.index()].name
                );
                keys.push((
                    if part == 0 { key } else { format!("{key}/{part}") },
                    filter.map(|filter| filter.key.clone()),
                ));
                let name =
                    filter.map_or(format!("identity-{identity}"), |filter| format!("filter-{}", filter.id));
                config.streams.push(Stream {
                    name,
                    port,
                    rule,
                    ..filter.map_or(&plain, |filter| &filter.template).clone()
                });
            }
            if config.streams.len() > MAX_STREAMS {
                return Err(format!("it takes the configuration past the limit, {MAX_STREAMS} streams"));
            } else if priority.is_none() {
                break;
            }
        }
        Ok(())
    }
}

/// The matches of an identity, each with whether a frame must have a tag.
fn rules(identity: &Element) -> Result<Vec<(Match, bool)>, Problem> {
    let method = identity.children.iter().find(|child| child.name.ends_with("-stream-identification"));
    let mut method =
        method.ok_or_else(|| identity.invalid("it has no method of identification that foodog knows"))?;
    if let Some(down) = method.child("down") {
        if method.all("up").iter().flat_map(|up| &up.children).any(|leaf| !down.is(&leaf.name, &leaf.text)) {
            return Err(identity.invalid("foodog does not rewrite a frame's address, VLAN or priority"));
        }
        method = down;
    } else if method.name.starts_with("dmac") {
        return Err(identity.invalid("it needs the down address, which frames from a wire have"));
    }
    let mac = |leaf| method.get::<String>(leaf).and_then(|text| Mac::parse(&text).ok());
    let address = |leaf| method.get::<IpAddr>(leaf).filter(|address| !address.is_unspecified());
    let protocol = method
        .get::<String>("next-protocol")
        .and_then(|name| Protocol::parse(&name).ok())
        .map(|protocol| protocol.0);
    let port = |leaf| method.get(leaf).filter(|&port| port > 0 && protocol.is_some());
    let rule = Match {
        dst_mac: mac("destination-mac"),
        src_mac: mac("source-mac"),
        src_ip: address("ip-source"),
        dst_ip: address("ip-destination"),
        dscp: method.get("dscp").filter(|&dscp| dscp < 64),
        protocol,
        src_port: port("source-port"),
        dst_port: port("destination-port"),
        ..Match::default()
    };
    if let Some(problem) = rule.contradiction() {
        return Err(identity.invalid(problem));
    }
    let vlans = match method.get("vlan").filter(|&vid| vid > 0) {
        _ if method.is("tagged", "priority") => {
            vec![(Some(VlanMatch::Untagged), false), (Some(VlanMatch::Id(0)), true)]
        }
        Some(vid) => vec![(Some(VlanMatch::Id(vid)), true)],
        None => vec![(None, method.is("tagged", "tagged"))],
    };
    let is_any_ip = method.name.starts_with("ip") && !rule.needs_ip();
    let ethertypes =
        if is_any_ip { vec![Some(wire::ETHERTYPE_IPV4), Some(wire::ETHERTYPE_IPV6)] } else { vec![None] };
    Ok(ethertypes
        .into_iter()
        .flat_map(|ethertype| {
            vlans.iter().map(move |&(vlan, needs_tag)| (Match { vlan, ethertype, ..rule }, needs_tag))
        })
        .collect())
}

impl Model {
    /// With plain names, and with each gate that is no more than a window as its stream's own.
    pub fn into_config(self) -> Config {
        let blank = Self {
            config: Config { ports: self.config.ports.clone(), ..Config::blank(&self.config.origin) },
            keys: Vec::new(),
            warnings: Vec::new(),
        };
        super::reconcile(&blank.config, &super::Names::default(), &blank, &self).0
    }
}
