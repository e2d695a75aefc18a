//! The configuration of every bridge, talker and listener of a plan.

use std::collections::BTreeMap;

use super::document::Plan;
use super::gate_list::{Slot, gate_list};
use super::network::{FPGA_MARGIN, Flow, Link, Network, Role};
use super::route::Placement;
use crate::config::{Config, ConfigError, MAX_STREAMS, Port, Stream, StreamGate};
use crate::ids::{PortId, PortSet, Queue};
use crate::psfp::{Match, VlanMatch};
use crate::shaper::Queues;
use crate::time::{Instant, Nanos, Period};
use crate::wire;

/// A plan's queues are the highest classes, from the top down. The rest are for other traffic.
pub fn traffic_class(queue: u8) -> Queue {
    Queue::ALL[Queue::COUNT - 1 - usize::from(queue)]
}

#[derive(Debug)]
pub struct NodeConfig {
    pub node: usize,
    pub config: Config,
    /// For each of its streams, the index of that in the network.
    pub streams: Vec<usize>,
}

#[derive(Debug)]
pub struct Deployment {
    pub bridges: Vec<NodeConfig>,
    pub talkers: Vec<NodeConfig>,
    pub listeners: Vec<NodeConfig>,
}

impl Flow {
    /// The length of a frame without its FCS, and its SDU.
    pub fn frame_octets(&self) -> [u32; 2] {
        let length = self
            .wire_octets
            .saturating_sub(wire::PREAMBLE_AND_GAP_OCTETS + wire::FCS_OCTETS)
            .max(wire::MIN_FRAME_OCTETS);
        [length, length - (wire::HEADER_OCTETS + self.vlan.map_or(0, |_| wire::TAG_OCTETS)) as u32]
    }
}

/// A window that holds `from` to `to`, both inclusive.
fn window(period: Nanos, from: Nanos, to: Nanos) -> StreamGate {
    let open = Nanos(from.0.rem_euclid(period.0));
    StreamGate::Window { open, close: open + (to - from + Nanos(1)).min(period), initially_open: false }
}

impl NodeConfig {
    fn port(&mut self, name: &str, network: &Network) -> Result<PortId, ConfigError> {
        let ports = &mut self.config.ports;
        let index = ports.iter().position(|port| port.name == name).unwrap_or(ports.len());
        if index == PortId::LIMIT {
            return Err(network.nodes[self.node]
                .place
                .error(format!("{} has more ports than the limit, {index}", self.config.origin)));
        }
        ports.extend((index == ports.len()).then(|| Port::new(name)));
        Ok(PortId(index as u8))
    }

    fn add(&mut self, network: &Network, index: usize, port: &str) -> Result<&mut Stream, ConfigError> {
        let (flow, port) = (&network.streams[index], self.port(port, network)?);
        let rule = Match { dst_mac: Some(flow.mac), vlan: flow.vlan.map(VlanMatch::Id), ..Match::default() };
        self.streams.push(index);
        Ok(self.config.streams.push_mut(Stream {
            period: Period::from_nanos(flow.period_ns),
            ..Stream::new(&flow.name, port, rule)
        }))
    }
}

/// The configurations of one kind, by node.
struct Configs<'a>(&'a Network, BTreeMap<usize, NodeConfig>);

impl Configs<'_> {
    fn of(&mut self, node: usize) -> Result<&mut NodeConfig, ConfigError> {
        if !self.1.contains_key(&node) {
            self.1.insert(
                node,
                NodeConfig { node, config: self.0.nodes[node].blank_config()?, streams: Vec::new() },
            );
        }
        Ok(self.1.get_mut(&node).expect("it has just been added"))
    }
}

impl Network {
    /// When the stamp of a frame that is sent at `offset` on `link` can be, at the bridge at its end.
    fn arrival(&self, stream: &Flow, link: &Link, offset: Nanos) -> StreamGate {
        let [sender, receiver] = link.ends.map(|node| &self.nodes[node]);
        let (early, late) = match receiver.role {
            Role::Software => (Nanos::ZERO, link.transmission_time(stream.wire_octets) + receiver.jitter_ns),
            _ => (FPGA_MARGIN, FPGA_MARGIN + receiver.jitter_ns),
        };
        let (from, to) =
            (offset + link.min_delay_ns - early, offset + sender.jitter_ns + link.max_delay_ns + late);
        window(stream.period_ns, from - self.precision_ns, to + self.precision_ns)
    }
}

impl Deployment {
    /// The plan has passed verification, and has one offset for each stream on each link.
    pub fn new(plan: &Plan) -> Result<Self, ConfigError> {
        let network = &plan.network;
        let [mut bridges, mut talkers, mut listeners] = [(); 3].map(|()| Configs(network, BTreeMap::new()));
        for link in &network.links {
            for (node, port) in [(link.ends[0], &link.from_port), (link.ends[1], &link.to_port)] {
                if network.nodes[node].is_bridge() {
                    bridges.of(node)?.port(port, network)?;
                }
            }
        }
        let mut slots = vec![Vec::new(); network.links.len()];
        for (index, placement) in plan.placements().into_iter().enumerate() {
            let (Some(Placement { route, frames }), flow) = (placement, &network.streams[index]) else {
                continue;
            };
            let (times, first) = (&frames[0], &network.links[route.steps[0].link]);
            let talker = talkers.of(flow.source)?.add(network, index, &first.from_port)?;
            match (Nanos(times[0].0), network.nodes[flow.source].jitter_ns) {
                (offset, Nanos::ZERO) => talker.base_time = Instant(0) + offset,
                (offset, jitter) => talker.gate = window(flow.period_ns, offset, offset + jitter),
            }
            for (hop, (step, &(offset, queue))) in route.steps.iter().zip(times).enumerate() {
                let (link, queued) = (&network.links[step.link], times[step.parent].0 + step.queued_after);
                slots[step.link].push(Slot {
                    period: flow.period_ns.0,
                    queued,
                    offset,
                    end: offset + step.slot,
                    queue,
                });
                if step.delivers {
                    listeners.of(link.ends[1])?.add(network, index, &link.to_port)?;
                }
                let onward: Vec<_> =
                    (1..times.len()).filter(|&next| route.steps[next].parent == hop).collect();
                let Some(&next) = onward.first() else { continue };
                let bridge = bridges.of(link.ends[1])?;
                let exit =
                    |&next: &usize| bridge.port(&network.links[route.steps[next].link].from_port, network);
                let egress: PortSet = onward.iter().map(exit).collect::<Result<_, _>>()?;
                let stream = bridge.add(network, index, &link.to_port)?;
                stream.gate = network.arrival(flow, link, Nanos(offset));
                (stream.queue, stream.egress, stream.max_sdu) =
                    (Some(traffic_class(times[next].1)), Some(egress), Some(flow.frame_octets()[1]));
            }
        }
        bridges.1.values_mut().try_for_each(|bridge| bridge.schedule_ports(network, &slots))?;
        let [bridges, talkers, listeners] =
            [bridges, talkers, listeners].map(|configs| configs.1.into_values().collect());
        Ok(Self { bridges, talkers, listeners })
    }
}

impl NodeConfig {
    /// Gives each port its gate list, and keeps other traffic out of the queues that the plan uses.
    fn schedule_ports(&mut self, network: &Network, slots: &[Vec<Slot>]) -> Result<(), ConfigError> {
        let links_out = &network.nodes[self.node].links_out;
        let used = links_out
            .iter()
            .flat_map(|&link| &slots[link])
            .map(|slot| usize::from(slot.queue) + 1)
            .max()
            .unwrap_or(0);
        let spare = Queue::COUNT - used;
        for &id in links_out.iter().filter(|&&link| !slots[link].is_empty()) {
            let link = &network.links[id];
            let too_long = || {
                link.place.error(format!("the gate list of {} would have more than {MAX_STREAMS} entries; choose periods with a smaller common multiple", link.name()))
            };
            let port = self.port(&link.from_port, network)?;
            let egress = &mut self.config.ports[port.index()].egress;
            (egress.speed, egress.schedule) = (
                Some(link.rate_bps),
                Some(gate_list(&slots[id], Queues(((1u16 << spare) - 1) as u8)).ok_or_else(too_long)?),
            );
        }
        for port in &mut self.config.ports {
            port.drop_unmatched = spare == 0;
            port.priority_map = Queue::ALL.map(|queue| queue.min(Queue::ALL[spare.saturating_sub(1)]));
        }
        Ok(())
    }
}
