//! Why streams cannot be planned: proofs where there are simple ones, and else the likely cause.

use std::collections::BTreeMap;

use num_integer::Integer;

use super::network::{Flow, Network};
use super::route::{Placement, Route, Router};
use crate::config::ConfigError;
use crate::time::Nanos;

const NAMES_SHOWN: usize = 12;

impl Network {
    pub fn name_streams(&self, streams: &[usize]) -> String {
        let names: Vec<_> = streams
            .iter()
            .take(NAMES_SHOWN)
            .map(|&stream| format!("{:?}", self.streams[stream].name))
            .collect();
        let more = if streams.len() > NAMES_SHOWN {
            format!(" and {} more", streams.len() - NAMES_SHOWN)
        } else {
            String::new()
        };
        names.join(", ") + &more
    }

    /// By link: those of `routes` that take it, and the share of its time that they need.
    pub fn demand<'a>(
        &self,
        routes: impl Iterator<Item = (usize, &'a Route)>,
    ) -> BTreeMap<usize, (Vec<usize>, f64)> {
        let mut links = BTreeMap::<_, (Vec<_>, f64)>::new();
        for (stream, route) in routes {
            for step in &route.steps {
                let (streams, load) = links.entry(step.link).or_default();
                streams.push(stream);
                *load += step.slot as f64 / self.streams[stream].period_ns.0 as f64;
            }
        }
        links
    }
}

/// Proves of each of `streams` that it can, that it would fail even alone. A listener that cannot be
/// reached at all is an error in the input.
pub fn prove_routes_too_long(router: &mut Router, streams: &[usize]) -> Result<Vec<String>, ConfigError> {
    let (network, mut proofs) = (router.network, Vec::new());
    for stream in streams.iter().map(|&index| &network.streams[index]) {
        let Some((fewest_hops, shortest)) = router.cheapest(stream, |_, _| Some(1)) else {
            let alone = |&sink: &usize| {
                router.cheapest(&Flow { sinks: vec![sink], ..stream.clone() }, |_, _| Some(1)).is_none()
            };
            let lost = stream.sinks.iter().copied().find(alone);
            let which =
                lost.map_or("all its listeners by one link".into(), |sink| network.nodes[sink].name.clone());
            return Err(stream
                .place
                .error(format!("no links through bridges lead from {} to {which}", stream.talker)));
        };
        let (deadline, period) = (stream.deadline_ns, stream.period_ns);
        let quickest = router.quickest(stream, None);
        let route = quickest.as_ref().map_or(&shortest, |(_, route)| route);
        let hops = if stream.fixed.is_empty() { fewest_hops as usize } else { route.hops };
        let last_links =
            route.steps.iter().filter(|step| step.delivers).map(|step| &network.links[step.link]);
        let shakiest = last_links
            .map(|link| (Nanos(router.jitter(stream, link)), link.name()))
            .max()
            .unwrap_or_default();
        let cause =
            match (quickest.as_ref().map(|(time, _)| Nanos(*time)), stream.jitter_ns, network.max_hops) {
                (_, Some(limit), _) if shakiest.0 > limit => format!(
                    "its delay can vary by {} on {}, and its jitter is {limit}",
                    shakiest.0, shakiest.1
                ),
                (Some(time), ..) if time + network.precision_ns > deadline => format!(
                    "its quickest route takes {}, and its deadline is {deadline}",
                    time + network.precision_ns
                ),
                (Some(time), ..) if time > period => {
                    format!("its quickest route takes {time}, and must end within its period, {period}")
                }
                (.., Some(limit)) if hops > limit => {
                    format!("its shortest route has {hops} hops, and max-hops is {limit}")
                }
                _ => continue,
            };
        proofs.push(stream.place.error(format!("stream {:?}: {cause}", stream.name)).to_string());
    }
    Ok(proofs)
}

/// Looks for a link that is overfull, or a pair that must collide, among streams that cannot avoid it.
pub fn prove_infeasible(router: &mut Router, routes: &[(usize, Route)]) -> Vec<String> {
    let (network, mut proofs) = (router.network, Vec::new());
    for (id, (streams, load)) in network.demand(routes.iter().map(|(stream, route)| (*stream, route))) {
        let link = &network.links[id];
        let (period, slot) = (
            |stream: usize| network.streams[stream].period_ns.0,
            |stream: usize| network.slot(&network.streams[stream], link).0,
        );
        // The two longest frames of each period are the only ones that can be the first to collide.
        let clash = |streams: &[usize]| {
            let mut streams = streams.to_vec();
            streams.sort_by_key(|&stream| (period(stream), -slot(stream)));
            let longest: Vec<_> = streams
                .chunk_by(|&a, &b| period(a) == period(b))
                .flat_map(|same| same.iter().take(2).copied())
                .collect();
            let mut pairs = longest
                .iter()
                .enumerate()
                .flat_map(|(index, &a)| longest[..index].iter().map(move |&b| (b, a)));
            pairs.find(|&(a, b)| slot(a) + slot(b) > period(a).gcd(&period(b)))
        };
        if load <= 1.0 && clash(&streams).is_none() {
            continue;
        }
        let bound: Vec<_> =
            streams.into_iter().filter(|&stream| router.cannot_avoid(&network.streams[stream], id)).collect();
        let load: f64 = bound.iter().map(|&stream| slot(stream) as f64 / period(stream) as f64).sum();
        let cause = if load > 1.0 + 1e-9 {
            format!(
                "streams {} have no other way, and need {:.1}% of its time",
                network.name_streams(&bound),
                100.0 * load
            )
        } else if let Some((a, b)) = clash(&bound) {
            let (together, cycle) = (Nanos(slot(a) + slot(b)), Nanos(period(a).gcd(&period(b))));
            format!(
                "streams {} have no other way, and must collide: they take {together}, and the gcd of their periods is {cycle}",
                network.name_streams(&[a, b])
            )
        } else {
            continue;
        };
        proofs.push(link.place.error(format!("link {}: {cause}", link.name())).to_string());
    }
    proofs
}

/// A line for each stream that has no placement, with the fullest link on its quickest route.
pub fn describe_unplanned(router: &mut Router, placements: &[Option<Placement>]) -> Vec<String> {
    let network = router.network;
    let demand = network.demand(
        placements.iter().enumerate().filter_map(|(stream, placed)| Some((stream, &placed.as_ref()?.route))),
    );
    let describe = |stream: &Flow| {
        let load = |link: usize| demand.get(&link).map_or(0.0, |(_, load)| *load);
        let route = router.alternatives(stream).into_iter().next();
        let fullest = route.and_then(|route| {
            route.steps.iter().map(|step| step.link).max_by(|&a, &b| load(a).total_cmp(&load(b)))
        });
        let cause = fullest.map_or("no route was found that meets all of its limits".into(), |link| {
            format!(
                "no room within its deadline, {}; the fullest link on its route is {}, at {:.0}%",
                stream.deadline_ns,
                network.links[link].name(),
                100.0 * load(link)
            )
        });
        stream.place.error(format!("stream {:?}: {cause}", stream.name)).to_string()
    };
    network
        .streams
        .iter()
        .zip(placements)
        .filter(|(_, placed)| placed.is_none())
        .map(|(stream, _)| stream)
        .map(describe)
        .collect()
}
