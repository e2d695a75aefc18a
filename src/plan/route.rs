//! Routes, with the times that the solvers need along them. A route is a tree with one first link.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::network::{Flow, Link, Network, round_up};

/// The most routes that a stream chooses among.
const MAX_ALTERNATIVES: usize = 6;

/// One link of a route. Times are in ns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    pub link: usize,
    /// The step before it. The first step has itself.
    pub parent: usize,
    /// An earlier step with the same parent. A bridge gives a frame one queue, whichever ports it leaves by.
    pub twin: Option<usize>,
    /// Whether a listener is at its far end.
    pub delivers: bool,
    pub slot: i64,
    pub granularity: i64,
    /// From the parent's offset until the frame can be sent here, and until it may be in the queue.
    pub ready_after: i64,
    pub queued_after: i64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    /// Parents come first.
    pub steps: Vec<Step>,
    /// With no waiting: from the first offset to the end of the last slot, and the most links to a listener.
    pub span: i64,
    pub hops: usize,
}

/// A stream's route, with an offset and a queue for each step; or several, which its frames take in turn.
#[derive(Clone, Debug)]
pub struct Placement {
    pub route: Route,
    pub frames: Vec<Vec<(i64, u8)>>,
}

impl Step {
    /// The queues that it can choose from, of the first `count`, given the `times` of the steps before it.
    pub fn queues(&self, count: u8, times: &[(i64, u8)]) -> std::ops::Range<u8> {
        self.twin.map_or(0..count, |twin| times[twin].1..count.min(times[twin].1 + 1))
    }
}

impl Route {
    pub fn uses(&self, link: usize) -> bool {
        self.steps.iter().any(|step| step.link == link)
    }
}

/// Finds routes in one network, and keeps its working memory between them.
#[derive(Debug)]
pub struct Router<'a> {
    pub network: &'a Network,
    /// By node: the search that last reached it, at what cost, and by which link.
    reached: Vec<(u32, i64, usize)>,
    search: u32,
}

impl<'a> Router<'a> {
    pub fn new(network: &'a Network) -> Self {
        Self { network, reached: vec![(0, 0, 0); network.nodes.len()], search: 0 }
    }

    /// From a frame's offset on `link` until the node at its end can send it on.
    fn ready_after(&self, stream: &Flow, link: &Link) -> i64 {
        let Network { nodes, precision_ns, .. } = self.network;
        (self.network.slot(stream, link)
            + link.max_delay_ns
            + link.processing_ns
            + nodes[link.ends[1]].jitter_ns
            + nodes[link.ends[1]].leeway_ns
            + *precision_ns)
            .0
    }

    /// The longest that a stream's route may take.
    pub fn allowed_span(&self, stream: &Flow) -> i64 {
        (stream.deadline_ns - self.network.precision_ns).min(stream.period_ns).0
    }

    /// The most that a stream's delay can vary by, if `last` is the link to its listener.
    pub fn jitter(&self, stream: &Flow, last: &Link) -> i64 {
        let Network { nodes, precision_ns, .. } = self.network;
        let relayed = (last.ends[0] != stream.source).then(|| {
            nodes[stream.source].jitter_ns + nodes[last.ends[0]].jitter_ns + *precision_ns + *precision_ns
        });
        (last.max_delay_ns - last.min_delay_ns + relayed.unwrap_or_default()).0
    }

    /// `links` are a tree, each after the one that leads to it.
    pub fn along(&self, stream: &Flow, links: &[usize]) -> Route {
        let all = &self.network.links;
        let (mut route, mut reach) = (Route { steps: Vec::new(), span: 0, hops: 0 }, Vec::new());
        for (index, &id) in links.iter().enumerate() {
            let link = &all[id];
            let parent = links[..index].iter().rposition(|&before| all[before].ends[1] == link.ends[0]);
            let before = parent.map(|parent| &all[links[parent]]);
            let step = Step {
                link: id,
                parent: parent.unwrap_or(0),
                twin: (1..index).find(|&other| Some(route.steps[other].parent) == parent),
                delivers: stream.sinks.contains(&link.ends[1]),
                slot: self.network.slot(stream, link).0,
                granularity: link.granularity_ns.0,
                ready_after: before.map_or(0, |before| self.ready_after(stream, before)),
                queued_after: before.map_or(0, |before| (before.min_delay_ns - self.network.precision_ns).0),
            };
            let (time, hops) = parent.map_or((0, 0), |parent| reach[parent]);
            let (time, hops) = (round_up(time + step.ready_after, step.granularity), hops + 1);
            (route.span, route.hops) = (route.span.max(time + step.slot), route.hops.max(hops));
            reach.push((time, hops));
            route.steps.push(step);
        }
        route
    }

    /// Whether a stream would meet all its limits on this route, if it had the network to itself.
    pub fn suits(&self, stream: &Flow, route: &Route) -> bool {
        let is_steady = |step: &Step| {
            !step.delivers
                || stream
                    .jitter_ns
                    .is_none_or(|limit| self.jitter(stream, &self.network.links[step.link]) <= limit.0)
        };
        route.span <= self.allowed_span(stream)
            && self.network.max_hops.is_none_or(|limit| route.hops <= limit)
            && route.steps.iter().all(is_steady)
    }

    /// The cheapest tree. `cost` gets a link and the time that it adds, and can rule it out.
    pub fn cheapest(
        &mut self,
        stream: &Flow,
        mut cost: impl FnMut(usize, i64) -> Option<i64>,
    ) -> Option<(i64, Route)> {
        let firsts = &self.network.nodes[stream.source].links_out;
        let trees =
            firsts.iter().filter_map(|&first| self.grow(stream, first, &mut cost)).collect::<Vec<_>>();
        trees
            .into_iter()
            .min_by_key(|(cost, _)| *cost)
            .map(|(cost, links)| (cost, self.along(stream, &links)))
    }

    /// Dijkstra's algorithm from `first`. Returns the cost to the furthest listener, and the links.
    fn grow(
        &mut self,
        stream: &Flow,
        first: usize,
        cost: &mut impl FnMut(usize, i64) -> Option<i64>,
    ) -> Option<(i64, Vec<usize>)> {
        let Network { nodes, links, .. } = self.network;
        self.search += 1;
        self.reached[stream.source] = (self.search, 0, first);
        let (mut frontier, mut missing, mut furthest) =
            (BinaryHeap::from([Reverse((0, stream.source))]), stream.sinks.len(), 0);
        while missing > 0 {
            let Reverse((so_far, node)) = frontier.pop()?;
            if so_far > self.reached[node].1 {
                continue;
            }
            if stream.sinks.contains(&node) {
                (missing, furthest) = (missing - 1, so_far);
            }
            let onward = match node == stream.source {
                true => std::slice::from_ref(&first),
                false if nodes[node].is_bridge() => &nodes[node].links_out,
                false => &[],
            };
            for &id in onward {
                let (link, next) = (&links[id], links[id].ends[1]);
                let (is_sink, (search, best, _)) = (stream.sinks.contains(&next), self.reached[next]);
                if !is_sink && !nodes[next].is_bridge() || search == self.search && best <= so_far {
                    continue;
                }
                let time =
                    if is_sink { self.network.slot(stream, link).0 } else { self.ready_after(stream, link) };
                if let Some(total) = cost(id, time)
                    .map(|cost| so_far + cost)
                    .filter(|&total| search != self.search || total < best)
                {
                    self.reached[next] = (self.search, total, id);
                    frontier.push(Reverse((total, next)));
                }
            }
        }
        let mut tree = Vec::new();
        for &sink in &stream.sinks {
            let (start, mut node) = (tree.len(), sink);
            while node != stream.source && !tree[..start].contains(&self.reached[node].2) {
                tree.push(self.reached[node].2);
                node = links[self.reached[node].2].ends[0];
            }
            tree[start..].reverse();
        }
        Some((furthest, tree))
    }

    /// As [`Router::cheapest`], among the links that the stream's jitter allows.
    fn steady(
        &mut self,
        stream: &Flow,
        mut cost: impl FnMut(usize, i64) -> Option<i64>,
    ) -> Option<(i64, Route)> {
        let (nodes, links) = (&self.network.nodes, &self.network.links);
        let into_sinks = stream.sinks.iter().flat_map(|&sink| nodes[sink].links_in.iter().copied());
        let shaky: Vec<_> = into_sinks
            .filter(|&id| stream.jitter_ns.is_some_and(|limit| self.jitter(stream, &links[id]) > limit.0))
            .collect();
        self.cheapest(stream, |id, time| if shaky.contains(&id) { None } else { cost(id, time) })
    }

    /// The quickest route that keeps off a link, and a time that no such route beats.
    pub fn quickest(&mut self, stream: &Flow, without: Option<usize>) -> Option<(i64, Route)> {
        if stream.fixed.is_empty() {
            return self.steady(stream, |id, time| (Some(id) != without).then_some(time));
        }
        let route = self.along(stream, &stream.fixed);
        let mut times = Vec::new();
        route
            .steps
            .iter()
            .for_each(|step| times.push(times.get(step.parent).unwrap_or(&0) + step.ready_after));
        let least = route.steps.iter().zip(times).map(|(step, time)| time + step.slot).max()?;
        without.is_none_or(|link| !route.uses(link)).then_some((least, route))
    }

    /// Whether every route that could meet the stream's deadline takes this link.
    pub fn cannot_avoid(&mut self, stream: &Flow, link: usize) -> bool {
        self.quickest(stream, Some(link)).is_none_or(|(time, _)| time > self.allowed_span(stream))
    }

    /// A route that suits the stream, and keeps off links whose `loads`, from 0 to 1, are high.
    pub fn roomy(&mut self, stream: &Flow, loads: &[f64]) -> Option<Route> {
        let crowding = |id: usize, time: i64| {
            Some((time as f64 * (1.0 + 0.2 * loads[id] + 3.0 * loads[id].powi(3))) as i64)
        };
        let free = stream.fixed.is_empty().then(|| self.steady(stream, crowding)).flatten();
        free.map(|(_, route)| route)
            .filter(|route| self.suits(stream, route))
            .or_else(|| self.alternatives(stream).into_iter().next())
    }

    /// A few routes that suit the stream, the quickest first.
    pub fn alternatives(&mut self, stream: &Flow) -> Vec<Route> {
        let Some((_, quickest)) = self.quickest(stream, None) else { return Vec::new() };
        let mut found: Vec<_> =
            quickest.steps.iter().filter_map(|step| self.quickest(stream, Some(step.link))).collect();
        found.extend(stream.fixed.is_empty().then(|| self.steady(stream, |_, _| Some(1))).flatten());
        let mut routes = Vec::new();
        for route in [quickest].into_iter().chain(found.into_iter().map(|(_, route)| route)) {
            if self.suits(stream, &route) && !routes.contains(&route) {
                routes.push(route);
            }
        }
        routes.sort_by_key(|route| route.span);
        routes.truncate(MAX_ALTERNATIVES);
        routes
    }
}
