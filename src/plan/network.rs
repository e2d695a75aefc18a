//! What is to be planned, however it was written. A plan holds it in this form.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::config::{Config, ConfigError, Value, check_name, unknown_name};
use crate::psfp::Rate;
use crate::time::{NANOS_PER_SECOND, Nanos};
use crate::wire::{Mac, Probe};

pub const MAX_STREAMS: usize = 65_536;
const MAX_NODES: usize = 65_536;
pub(super) const MAX_LINKS: usize = 4 * MAX_NODES;
/// The longest period, and the longest of any delay or margin.
pub const MAX_TIME: Nanos = Nanos::millis(60_000);
/// How near an edge the card's verdict can differ from the exact one. Its windows are wider by this.
pub(super) const FPGA_MARGIN: Nanos = Nanos(64);
const MAX_WIRE_OCTETS: u32 = 65_535;
/// Locally administered group addresses, for streams that name none.
const GENERATED_MACS: u64 = 0x03fd_0000_0000;

/// Where something was written.
#[derive(Clone, Debug, Default)]
pub struct Place {
    pub origin: Arc<str>,
    pub line: Option<usize>,
}

impl Place {
    pub fn error(&self, message: impl Into<String>) -> ConfigError {
        ConfigError::new(&self.origin, self.line, message)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Station,
    /// A bridge that stamps a frame's first bit.
    Fpga,
    /// A bridge that stamps a frame after its last bit.
    Software,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub name: String,
    pub role: Role,
    /// How late it can send a frame, or stamp one.
    pub jitter_ns: Nanos,
    /// How much later than planned a frame can come and still pass its gate. It must then still make its slot.
    pub leeway_ns: Nanos,
    /// Tables to copy into its configuration, as TOML.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub settings: String,
    #[serde(skip)]
    pub place: Place,
    #[serde(skip)]
    pub links_out: Vec<usize>,
    #[serde(skip)]
    pub links_in: Vec<usize>,
}

impl Node {
    pub fn new(name: String, role: Role, place: Place) -> Self {
        Self {
            name,
            role,
            jitter_ns: Nanos::ZERO,
            leeway_ns: if role == Role::Fpga { FPGA_MARGIN + FPGA_MARGIN } else { Nanos::ZERO },
            settings: String::new(),
            place,
            links_out: Vec::new(),
            links_in: Vec::new(),
        }
    }

    pub fn is_bridge(&self) -> bool {
        self.role != Role::Station
    }

    /// A configuration with this node's settings, and nothing else.
    pub fn blank_config(&self) -> Result<Config, ConfigError> {
        let text = format!("format = 1\nport = [{{ name = \"none\" }}]\n{}", self.settings);
        let config = Config::parse(&text, "")
            .map_err(|error| self.place.error(format!("settings: {}", error.message())))?;
        Ok(Config {
            clock: config.clock,
            bridge: config.bridge,
            workers: config.workers,
            xdp: config.xdp,
            ..Config::blank(&self.name)
        })
    }
}

/// One direction of a cable.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    pub from: String,
    pub from_port: String,
    pub to: String,
    pub to_port: String,
    pub rate_bps: Rate,
    pub min_delay_ns: Nanos,
    pub max_delay_ns: Nanos,
    /// From a frame's last bit until the node at the far end can send it on.
    pub processing_ns: Nanos,
    /// Queues for scheduled streams.
    pub queues: u8,
    pub granularity_ns: Nanos,
    #[serde(skip)]
    pub place: Place,
    /// The indices of `from` and `to`.
    #[serde(skip)]
    pub ends: [usize; 2],
}

impl Link {
    pub fn name(&self) -> String {
        format!("{} -> {}", self.from, self.to)
    }

    pub fn transmission_time(&self, wire_octets: u32) -> Nanos {
        Nanos((u64::from(wire_octets) * 8 * NANOS_PER_SECOND as u64).div_ceil(self.rate_bps.0) as i64)
    }
}

/// A stream from end to end.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flow {
    pub name: String,
    pub talker: String,
    pub listeners: Vec<String>,
    /// A frame with its preamble and the gap after it.
    pub wire_octets: u32,
    pub period_ns: Nanos,
    pub deadline_ns: Nanos,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub jitter_ns: Option<Nanos>,
    /// The nodes from the talker to each listener, or nothing if the planner is to choose.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub routes: Vec<Vec<String>>,
    /// Empty until one is made up from the name.
    pub dst_mac: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vlan: Option<u16>,
    #[serde(skip)]
    pub place: Place,
    #[serde(skip)]
    pub source: usize,
    #[serde(skip)]
    pub sinks: Vec<usize>,
    /// The links of `routes`, each after the one that leads to it.
    #[serde(skip)]
    pub fixed: Vec<usize>,
    #[serde(skip)]
    pub mac: Mac,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    /// The most that two clocks differ by.
    pub precision_ns: Nanos,
    /// The most links from a talker to a listener.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_hops: Option<usize>,
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    pub streams: Vec<Flow>,
    #[serde(skip)]
    pub place: Place,
}

fn require(place: &Place, holds: bool, message: impl FnOnce() -> String) -> Result<(), ConfigError> {
    if holds { Ok(()) } else { Err(place.error(message())) }
}

fn check_times(place: &Place, times: &[(&str, Nanos, i64)]) -> Result<(), ConfigError> {
    times.iter().try_for_each(|&(what, time, least)| {
        require(place, (Nanos(least)..=MAX_TIME).contains(&time), || {
            format!("{what} is {time}, and must be from {least}ns to {MAX_TIME}")
        })
    })
}

struct Names<'a>(&'a [Node], HashMap<&'a str, usize>);

impl Names<'_> {
    fn find(&self, name: &str, place: &Place) -> Result<usize, ConfigError> {
        let unknown =
            || place.error(unknown_name("node", name, self.0.iter().map(|node| node.name.as_str())));
        self.1.get(name).copied().ok_or_else(unknown)
    }
}

impl Network {
    /// Checks everything, and follows the names.
    pub fn resolved(mut self) -> Result<Self, ConfigError> {
        for (what, count, limit) in [
            ("nodes", self.nodes.len(), MAX_NODES),
            ("links", self.links.len(), MAX_LINKS),
            ("streams", self.streams.len(), MAX_STREAMS),
        ] {
            require(&self.place, count <= limit, || format!("has {count} {what}, and the limit is {limit}"))?;
            require(&self.place, count > 0, || format!("has no {what}"))?;
        }
        check_times(&self.place, &[("the precision", self.precision_ns, 0)])?;
        let nodes = self.nodes.clone();
        let names = check_nodes(&nodes)?;
        let by_ends = self.connect(&names)?;
        let mut streams = std::mem::take(&mut self.streams);
        let mut taken = HashSet::new();
        for stream in &mut streams {
            check_name("stream", &stream.name).map_err(|rule| stream.place.error(rule))?;
            require(&stream.place, taken.insert(stream.name.clone()), || {
                format!("another stream is already named {:?}", stream.name)
            })?;
            self.resolve_stream(stream, &names, &by_ends)?;
        }
        assign_addresses(&mut streams)?;
        Ok(Self { streams, ..self })
    }

    fn connect(&mut self, names: &Names) -> Result<HashMap<[usize; 2], usize>, ConfigError> {
        let (mut by_ends, mut ports) = (HashMap::new(), HashMap::new());
        for (index, link) in self.links.iter_mut().enumerate() {
            let place = &link.place;
            let ends @ [from, to] = [names.find(&link.from, place)?, names.find(&link.to, place)?];
            link.ends = ends;
            require(place, from != to, || format!("a link cannot join {} to itself", link.from))?;
            require(place, by_ends.insert(ends, index).is_none(), || {
                format!("there is already a link {}", link.name())
            })?;
            for (node, port, peer) in [(from, &link.from_port, to), (to, &link.to_port, from)] {
                check_name("port", port).map_err(|rule| place.error(rule))?;
                let other = *ports.entry((node, port.clone())).or_insert(peer);
                require(place, other == peer, || {
                    format!("port {port} of {} already leads to {}", names.0[node].name, names.0[other].name)
                })?;
            }
            let (least, most) = (link.min_delay_ns, link.max_delay_ns);
            check_times(
                place,
                &[
                    ("min-delay", least, 0),
                    ("max-delay", most, 0),
                    ("processing", link.processing_ns, 0),
                    ("granularity", link.granularity_ns, 1),
                ],
            )?;
            require(place, least <= most, || format!("min-delay ({least}) is more than max-delay ({most})"))?;
            require(place, (1..=8).contains(&link.queues), || "a link has 1 to 8 queues".into())?;
            require(place, (Rate(1000)..=Rate::MAX).contains(&link.rate_bps), || {
                format!("a rate is from 1kbit to {}", Rate::MAX)
            })?;
            self.nodes[from].links_out.push(index);
            self.nodes[to].links_in.push(index);
        }
        Ok(by_ends)
    }

    fn resolve_stream(
        &self,
        stream: &mut Flow,
        names: &Names,
        by_ends: &HashMap<[usize; 2], usize>,
    ) -> Result<(), ConfigError> {
        let place = &stream.place;
        check_times(
            place,
            &[
                ("the period", stream.period_ns, 1),
                ("the deadline", stream.deadline_ns, 1),
                ("the jitter", stream.jitter_ns.unwrap_or_default(), 0),
            ],
        )?;
        require(place, (1..=MAX_WIRE_OCTETS).contains(&stream.wire_octets), || {
            format!("a frame takes 1 to {MAX_WIRE_OCTETS} octets of a link")
        })?;
        require(place, stream.vlan.is_none_or(|vlan| vlan < 4096), || "a VLAN ID is from 0 to 4095".into())?;
        stream.source = names.find(&stream.talker, place)?;
        stream.sinks =
            stream.listeners.iter().map(|name| names.find(name, place)).collect::<Result<_, _>>()?;
        require(place, !stream.sinks.is_empty(), || "a stream needs a listener".into())?;
        let mut ends = HashSet::from([stream.source]);
        if let Some(&twice) = stream.sinks.iter().find(|&&sink| !ends.insert(sink)) {
            return Err(place.error(format!(
                "{} is named twice among the talker and the listeners",
                self.nodes[twice].name
            )));
        }

        // Each node is reached by one link, so that the routes make a tree.
        let mut reached_by = HashMap::new();
        for route in &stream.routes {
            let nodes = route.iter().map(|name| names.find(name, place)).collect::<Result<Vec<_>, _>>()?;
            let spans = nodes.first() == Some(&stream.source)
                && nodes.last().is_some_and(|last| stream.sinks.contains(last));
            require(place, spans, || "a route starts at the talker, and ends at a listener".into())?;
            for (step, &[from, to]) in nodes.array_windows().enumerate() {
                let [near, far] = [from, to].map(|node| &self.nodes[node]);
                let link = *by_ends.get(&[from, to]).ok_or_else(|| {
                    place.error(format!("the route needs a link from {} to {}", near.name, far.name))
                })?;
                require(place, step == 0 || near.is_bridge(), || {
                    format!("the route goes through {}, which is not a bridge", near.name)
                })?;
                require(place, step > 0 || stream.fixed.first().is_none_or(|&first| first == link), || {
                    "all routes of a stream leave the talker by one link".into()
                })?;
                let earlier = reached_by.insert(to, link);
                require(place, to != stream.source && earlier.is_none_or(|earlier| earlier == link), || {
                    format!("the stream reaches {} twice", far.name)
                })?;
                stream.fixed.extend(earlier.is_none().then_some(link));
            }
        }
        match stream.sinks.iter().find(|sink| !stream.routes.is_empty() && !reached_by.contains_key(sink)) {
            Some(&sink) => Err(place.error(format!(
                "there is no route to {}; give one for each listener, or none",
                self.nodes[sink].name
            ))),
            None => Ok(()),
        }
    }

    /// How long a stream's frame has a link to itself: its transmission, and its sender's jitter.
    pub fn slot(&self, stream: &Flow, link: &Link) -> Nanos {
        let time = link.transmission_time(stream.wire_octets) + self.nodes[link.ends[0]].jitter_ns;
        Nanos(round_up(time.0, link.granularity_ns.0))
    }

    pub fn links_by_name(&self) -> HashMap<(&str, &str), usize> {
        self.links
            .iter()
            .enumerate()
            .map(|(index, link)| ((link.from.as_str(), link.to.as_str()), index))
            .collect()
    }
}

pub fn round_up(time: i64, step: i64) -> i64 {
    if step == 1 { time } else { (time + step - 1).div_euclid(step) * step }
}

fn check_nodes(nodes: &[Node]) -> Result<Names<'_>, ConfigError> {
    let (mut names, mut folded) = (HashMap::new(), HashSet::new());
    for (index, node @ Node { name, place, .. }) in nodes.iter().enumerate() {
        let plain = name.starts_with(char::is_alphanumeric)
            && name.len() <= 64
            && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
        require(place, plain, || {
            "a node's name becomes a file's: it is a letter or digit, and up to 63 more of those or - _ ."
                .into()
        })?;
        require(place, folded.insert(name.to_lowercase()), || {
            format!("another node is already named {name:?}")
        })?;
        check_times(place, &[("the jitter", node.jitter_ns, 0), ("the leeway", node.leeway_ns, 0)])?;
        if !node.settings.is_empty() {
            node.blank_config()?;
        }
        names.insert(name.as_str(), index);
    }
    Ok(Names(nodes, names))
}

/// Bridges tell streams apart by address and VLAN. An address that is made up follows from the name,
/// so that it stays the same as streams come and go.
fn assign_addresses(streams: &mut [Flow]) -> Result<(), ConfigError> {
    let mut users: HashMap<Mac, Vec<(Option<u16>, String)>> = HashMap::new();
    for stream in streams.iter_mut().filter(|stream| !stream.dst_mac.is_empty()) {
        stream.mac =
            Mac::parse(&stream.dst_mac).map_err(|cause| stream.place.error(format!("dst-mac: {cause}")))?;
        require(&stream.place, !stream.mac.is_link_local(), || {
            format!("no bridge relays frames to {}", stream.mac)
        })?;
        let users = users.entry(stream.mac).or_default();
        if let Some((_, other)) =
            users.iter().find(|(vlan, _)| vlan.zip(stream.vlan).is_none_or(|(one, other)| one == other))
        {
            return Err(stream
                .place
                .error(format!("stream {other:?} has this dst-mac too; give each its own address or VLAN")));
        }
        users.push((stream.vlan, stream.name.clone()));
    }
    for stream in streams {
        if stream.dst_mac.is_empty() {
            let mut key = Probe::stream_key(&stream.name);
            while users.insert(Mac(GENERATED_MACS | u64::from(key)), Vec::new()).is_some() {
                key = key.wrapping_add(1);
            }
            stream.mac = Mac(GENERATED_MACS | u64::from(key));
        }
        stream.dst_mac = stream.mac.to_string();
    }
    Ok(())
}
