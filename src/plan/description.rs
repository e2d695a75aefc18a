//! A network in foodog's own TOML.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use super::network::{Flow, Link, Network, Node, Place, Role};
use crate::config::{ConfigError, Format, Keyword, Parsed, Ranged, Source, Versioned};
use crate::psfp::Rate;
use crate::time::{Nanos, Period};
use crate::wire::{self, Mac};

type Maybe<T> = Option<Parsed<T>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    format: Option<Format>,
    precision: Maybe<Nanos>,
    max_hops: Maybe<Ranged<1, 65_535>>,
    #[serde(default)]
    link_defaults: Cable,
    #[serde(default)]
    bridge: Vec<Bridge>,
    #[serde(default)]
    station: Vec<Station>,
    #[serde(default)]
    link: Vec<Spanned<Cable>>,
    #[serde(default)]
    stream: Vec<Stream>,
}

impl Versioned for File {
    fn format(&self) -> Option<&Format> {
        self.format.as_ref()
    }
}

impl Keyword for Role {
    const WORDS: &'static [(&'static str, Self)] = &[("fpga", Self::Fpga), ("software", Self::Software)];
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[bridge]] table")]
struct Bridge {
    name: Spanned<String>,
    profile: Maybe<Role>,
    jitter: Maybe<Nanos>,
    processing: Maybe<Nanos>,
    #[serde(default)]
    settings: toml::Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[station]] table")]
struct Station {
    name: Spanned<String>,
    jitter: Maybe<Nanos>,
    #[serde(default)]
    settings: toml::Table,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[link]] table")]
struct Cable {
    #[serde(default)]
    ends: Vec<String>,
    rate: Maybe<Rate>,
    min_delay: Maybe<Nanos>,
    max_delay: Maybe<Nanos>,
    queues: Maybe<Ranged<1, 8>>,
    granularity: Maybe<Nanos>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[stream]] table")]
struct Stream {
    name: Spanned<String>,
    talker: String,
    listeners: Vec<String>,
    size: Parsed<Ranged<64, 16_000>>,
    period: Parsed<Period>,
    deadline: Maybe<Nanos>,
    jitter: Maybe<Nanos>,
    route: Option<Vec<String>>,
    #[serde(default)]
    routes: Vec<Vec<String>>,
    dst_mac: Maybe<Mac>,
    vlan: Maybe<Ranged<0, 4095>>,
}

fn get<T: Copy>(value: Maybe<T>) -> Option<T> {
    value.map(|value| value.0)
}

fn trimmed(names: &[String]) -> Vec<String> {
    names.iter().map(|name| name.trim().to_owned()).collect()
}

fn node(
    name: &Spanned<String>,
    role: Role,
    jitter: Maybe<Nanos>,
    settings: &toml::Table,
    place: Place,
) -> Result<Node, ConfigError> {
    if let Some(key) =
        settings.keys().find(|key| !["clock", "bridge", "workers", "xdp"].contains(&key.as_str()))
    {
        return Err(place.error(format!("settings can have clock, bridge, workers and xdp, and not {key:?}")));
    }
    if role == Role::Software && jitter.is_none() {
        return Err(place.error(r#"a software bridge needs a jitter, such as jitter = "50us""#));
    }
    Ok(Node {
        jitter_ns: get(jitter).unwrap_or_default(),
        settings: settings.to_string(),
        ..Node::new(name.get_ref().trim().into(), role, place)
    })
}

impl Stream {
    fn flow(&self, place: Place) -> Result<Flow, ConfigError> {
        let period = self.period.0;
        if !period.is_whole() {
            return Err(
                place.error(format!("the planner needs a period of whole nanoseconds, and {period} is not"))
            );
        }
        Ok(Flow {
            name: self.name.get_ref().trim().into(),
            talker: self.talker.trim().into(),
            listeners: trimmed(&self.listeners),
            wire_octets: self.size.0.0 + wire::PREAMBLE_AND_GAP_OCTETS,
            period_ns: period.floor(),
            deadline_ns: get(self.deadline).unwrap_or(period.floor()),
            jitter_ns: get(self.jitter),
            routes: self.route.iter().chain(&self.routes).map(|route| trimmed(route)).collect(),
            dst_mac: get(self.dst_mac).map(|mac| mac.to_string()).unwrap_or_default(),
            vlan: get(self.vlan).map(|vlan| vlan.0 as u16),
            place,
            ..Flow::default()
        })
    }
}

impl Network {
    pub fn parse(text: &str, origin: &str) -> Result<Self, ConfigError> {
        let source = Source::new(text, origin);
        let file: File = source.read(super::network::MAX_LINKS / 2)?;
        let origin: Arc<str> = origin.into();
        let place = |span| Place { origin: origin.clone(), line: Some(source.line(span)) };

        let mut nodes = Vec::new();
        for Bridge { name, profile, jitter, settings, .. } in &file.bridge {
            nodes.push(node(
                name,
                get(*profile).unwrap_or(Role::Fpga),
                *jitter,
                settings,
                place(name.span()),
            )?);
        }
        for Station { name, jitter, settings } in &file.station {
            nodes.push(node(name, Role::Station, *jitter, settings, place(name.span()))?);
        }
        let processing: HashMap<_, _> =
            file.bridge.iter().map(|bridge| (bridge.name.get_ref().trim(), get(bridge.processing))).collect();

        let (mut links, usual, mut ports_so_far) =
            (Vec::new(), &file.link_defaults, HashMap::<&str, usize>::new());
        for written in &file.link {
            let (cable, place) = (written.get_ref(), place(written.span()));
            let [one, other] = &cable.ends[..] else {
                return Err(
                    place.error(r#"a link has two ends, such as ends = ["sensor:eth0", "switch:eth1"]"#)
                );
            };
            let ends = [one, other].map(|end| {
                let (node, port) = end
                    .split_once(':')
                    .map_or((end.trim(), None), |(node, port)| (node.trim(), Some(port.trim())));
                let count = ports_so_far.entry(node).or_default();
                *count += 1;
                (node, port.map_or(format!("eth{}", *count - 1), str::to_owned))
            });
            let min_delay_ns = get(cable.min_delay.or(usual.min_delay)).unwrap_or_default();
            links.extend([[0, 1], [1, 0]].map(|[from, to]| Link {
                from: ends[from].0.into(),
                from_port: ends[from].1.clone(),
                to: ends[to].0.into(),
                to_port: ends[to].1.clone(),
                rate_bps: get(cable.rate.or(usual.rate)).unwrap_or(Rate(1_000_000_000)),
                min_delay_ns,
                max_delay_ns: get(cable.max_delay.or(usual.max_delay)).unwrap_or(min_delay_ns),
                processing_ns: processing.get(ends[to].0).copied().flatten().unwrap_or_default(),
                queues: get(cable.queues.or(usual.queues)).map_or(2, |queues| queues.0 as u8),
                granularity_ns: get(cable.granularity.or(usual.granularity)).unwrap_or(Nanos(1)),
                place: place.clone(),
                ends: [0; 2],
            }));
        }
        let whole = Place { origin: origin.clone(), line: None };
        if !usual.ends.is_empty() {
            return Err(whole.error("[link-defaults] cannot have ends"));
        }
        let streams = file
            .stream
            .iter()
            .map(|stream| stream.flow(place(stream.name.span())))
            .collect::<Result<_, _>>()?;
        let (precision_ns, max_hops) =
            (get(file.precision).unwrap_or_default(), get(file.max_hops).map(|hops| hops.0 as usize));
        Self { precision_ns, max_hops, nodes, links, streams, place: whole }.resolved()
    }
}
