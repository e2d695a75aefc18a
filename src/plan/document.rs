//! A plan as it is stored: the network, and when each stream is sent on each link.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::network::{Network, Place};
use super::route::{Placement, Router};
use super::verify::verify;
use crate::config::ConfigError;
use crate::time::Nanos;

const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hop {
    pub from: String,
    pub to: String,
    /// From the start of a period. There is one of each, unless the frames take several in turn.
    pub offsets_ns: Vec<Nanos>,
    /// Counted from 0, among the link's queues for scheduled streams.
    pub queues: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scheduled {
    pub stream: String,
    /// Each comes after the one that leads to it.
    pub hops: Vec<Hop>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    format: u32,
    pub network: Network,
    pub schedule: Vec<Scheduled>,
    /// The streams that a partial plan leaves out.
    pub unplanned: Vec<String>,
}

impl Plan {
    /// `placements` are by stream.
    pub fn new(network: Network, placements: &[Option<Placement>]) -> Self {
        let (mut schedule, mut unplanned) = (Vec::new(), Vec::new());
        for (stream, placement) in network.streams.iter().zip(placements) {
            let Some(Placement { route, frames }) = placement else {
                unplanned.push(stream.name.clone());
                continue;
            };
            let hops = route.steps.iter().enumerate().map(|(index, step)| {
                let (offsets_ns, queues) =
                    frames.iter().map(|frame| (Nanos(frame[index].0), frame[index].1)).unzip();
                Hop {
                    from: network.links[step.link].from.clone(),
                    to: network.links[step.link].to.clone(),
                    offsets_ns,
                    queues,
                }
            });
            schedule.push(Scheduled { stream: stream.name.clone(), hops: hops.collect() });
        }
        Self { format: FORMAT, network, schedule, unplanned }
    }

    /// The network is checked. The schedule is not: that is for [`verify`].
    pub fn parse(text: &str, origin: &str) -> Result<Self, ConfigError> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        let place = Place { origin: origin.into(), line: None };
        let explain = |error: serde_json::Error| {
            let cause = error
                .to_string()
                .replace(&format!(" at line {} column {}", error.line(), error.column()), "");
            ConfigError::new(origin, Some(error.line()), format!("is not a plan: {cause}"))
        };
        match serde_json::from_str::<Version>(text).map_err(explain)?.format {
            FORMAT => {}
            other => {
                return Err(
                    place.error(format!("this foodog reads plans of format {FORMAT}, not format {other}"))
                );
            }
        }
        let Self { format, mut network, schedule, unplanned } =
            serde_json::from_str(text).map_err(explain)?;
        network.nodes.iter_mut().for_each(|node| node.place = place.clone());
        network.links.iter_mut().for_each(|link| link.place = place.clone());
        network.streams.iter_mut().for_each(|stream| stream.place = place.clone());
        Ok(Self { format, network: Network { place, ..network }.resolved()?, schedule, unplanned })
    }

    /// JSON with a line for each node, link, stream and hop, so that it reads and diffs well.
    pub fn to_json(&self) -> serde_json::Result<String> {
        let mut text = serde_json::to_string(self)?;
        // A quote inside a string is escaped, so these can only be the starts of objects.
        for (start, indent) in [("name", "  "), ("stream", "  "), ("from", "    ")] {
            text = text.replace(&format!("{{\"{start}\":"), &format!("\n{indent}{{\"{start}\":"));
        }
        Ok(text + "\n")
    }

    /// Whether each frame of a stream has its own offset, which no Period-wise GCL can hold.
    pub fn is_per_frame(&self) -> bool {
        self.schedule.iter().flat_map(|stream| &stream.hops).any(|hop| hop.offsets_ns.len() > 1)
    }

    /// By stream. The plan must have passed [`verify`].
    pub fn placements(&self) -> Vec<Option<Placement>> {
        let (links, router) = (self.network.links_by_name(), Router::new(&self.network));
        let by_name: HashMap<_, _> =
            self.schedule.iter().map(|stream| (&stream.stream, &stream.hops)).collect();
        let streams = self.network.streams.iter().map(|stream| {
            let hops = by_name.get(&stream.name)?;
            let route: Vec<_> = hops.iter().map(|hop| links[&(hop.from.as_str(), hop.to.as_str())]).collect();
            let frame =
                |frame: usize| hops.iter().map(|hop| (hop.offsets_ns[frame].0, hop.queues[frame])).collect();
            Some(Placement {
                route: router.along(stream, &route),
                frames: (0..hops[0].offsets_ns.len()).map(frame).collect(),
            })
        });
        streams.collect()
    }

    /// This plan's placements for those streams of `network` that it has, by stream.
    pub fn carried_into(&self, network: &Network) -> Result<Vec<Option<Placement>>, ConfigError> {
        if self.is_per_frame() {
            return Err(self.network.place.error("has an offset for each frame, so it cannot be extended"));
        }
        let mut absent: HashMap<_, _> = network.streams.iter().map(|stream| (&stream.name, ())).collect();
        let schedule =
            self.schedule.iter().filter(|old| absent.remove(&old.stream).is_some()).cloned().collect();
        let carried = Self {
            format: FORMAT,
            network: network.clone(),
            schedule,
            unplanned: absent.into_keys().cloned().collect(),
        };
        match verify(&carried).first() {
            None => Ok(carried.placements()),
            Some(violation) => Err(self.network.place.error(format!(
                "its streams cannot stay as they are in {}: {violation}",
                network.place.origin
            ))),
        }
    }
}
