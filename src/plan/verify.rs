//! Checks a plan against every constraint, by going through its frames.
//!
//! It shares nothing with the solvers but the network's stated figures.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;

use serde::Serialize;

use super::document::{Hop, Plan};
use super::network::{Flow, Link, Network};
use crate::time::Nanos;

/// The frames that are gone through in all, and the violations that are listed.
const MAX_FRAMES: u64 = 2_000_000_000;
const MAX_VIOLATIONS: usize = 1000;

#[derive(Debug, Serialize)]
pub struct Violation {
    pub constraint: &'static str,
    pub message: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.constraint, self.message)
    }
}

/// A frame on a link, which comes again after `cycle`.
#[derive(Clone, Copy)]
struct Frame<'a> {
    stream: &'a str,
    cycle: i64,
    arrives: i64,
    starts: i64,
    ends: i64,
    queue: u8,
}

struct Checker<'a> {
    network: &'a Network,
    links: HashMap<(&'a str, &'a str), usize>,
    frames: BTreeMap<usize, Vec<Frame<'a>>>,
    violations: Vec<Violation>,
    budget: u64,
}

pub fn verify(plan: &Plan) -> Vec<Violation> {
    let network = &plan.network;
    let mut checker = Checker {
        network,
        links: network.links_by_name(),
        frames: BTreeMap::new(),
        violations: Vec::new(),
        budget: MAX_FRAMES,
    };
    let mut unseen: HashMap<_, _> = network.streams.iter().map(|stream| (&stream.name, stream)).collect();
    let entries = plan
        .schedule
        .iter()
        .map(|entry| (&entry.stream, Some(&entry.hops)))
        .chain(plan.unplanned.iter().map(|name| (name, None)));
    for (name, hops) in entries {
        match (unseen.remove(name), hops) {
            (None, _) => {
                checker.fail("coverage", format!("stream {name:?} is listed twice, or is not in the network"))
            }
            (Some(stream), Some(hops)) => match checker.route(stream, hops) {
                Ok(route) => checker.timing(stream, hops, &route),
                Err(cause) => checker.fail("route", format!("stream {name:?} {cause}")),
            },
            (Some(_), None) => {}
        }
    }
    for stream in network.streams.iter().filter(|stream| unseen.contains_key(&stream.name)) {
        checker.fail(
            "coverage",
            format!("stream {:?} is neither scheduled nor listed as unplanned", stream.name),
        );
    }
    for (link, frames) in std::mem::take(&mut checker.frames) {
        checker.sharing(&network.links[link], &frames);
    }
    checker.violations
}

impl<'a> Checker<'a> {
    fn fail(&mut self, constraint: &'static str, message: String) {
        self.violations
            .extend((self.violations.len() < MAX_VIOLATIONS).then_some(Violation { constraint, message }));
    }

    /// The link of each hop, and the hop before it.
    fn route(&self, stream: &Flow, hops: &[Hop]) -> Result<Vec<(usize, Option<usize>)>, String> {
        // For each node that the stream reaches: by which hop, and after how many.
        let mut reached = HashMap::from([(&stream.talker, (None, 0))]);
        let mut route = Vec::new();
        for (index, Hop { from, to, offsets_ns, queues }) in hops.iter().enumerate() {
            let link = *self
                .links
                .get(&(from.as_str(), to.as_str()))
                .ok_or_else(|| format!("needs a link from {from} to {to}"))?;
            let &(before, count) =
                reached.get(from).ok_or_else(|| format!("leaves {from} before it gets there"))?;
            if index > 0
                && (before.is_none() || !self.network.nodes[self.network.links[link].ends[0]].is_bridge())
            {
                return Err(format!("is relayed by {from}, which is its talker or no bridge"));
            } else if reached.insert(to, (Some(index), count + 1)).is_some() {
                return Err(format!("reaches {to} twice"));
            } else if self.network.max_hops.is_some_and(|limit| count >= limit) {
                return Err(format!("takes {} hops to {to}, more than max-hops", count + 1));
            } else if offsets_ns.is_empty()
                || [offsets_ns.len(), queues.len()] != [hops[0].offsets_ns.len(); 2]
            {
                return Err("needs as many offsets and queues on each hop, and at least one".into());
            }
            route.push((link, before));
        }
        let senders: HashSet<_> = hops.iter().map(|hop| &hop.from).collect();
        let taken: HashSet<_> = hops.iter().map(|hop| [&hop.from, &hop.to]).collect();
        if let Some(listener) = stream.listeners.iter().find(|listener| !reached.contains_key(listener)) {
            Err(format!("does not reach {listener}"))
        } else if let Some(hop) =
            hops.iter().find(|hop| !senders.contains(&hop.to) && !stream.listeners.contains(&hop.to))
        {
            Err(format!("ends at {}, which does not listen", hop.to))
        } else if stream
            .routes
            .iter()
            .flat_map(|nodes| nodes.windows(2))
            .any(|pair| !taken.contains(&[&pair[0], &pair[1]]))
        {
            Err("leaves its fixed route".into())
        } else {
            Ok(route)
        }
    }

    fn timing(&mut self, stream: &'a Flow, hops: &[Hop], route: &[(usize, Option<usize>)]) {
        let Network { nodes, links, precision_ns: Nanos(delta), .. } = self.network;
        let (period, count) = (stream.period_ns.0, hops[0].offsets_ns.len());
        let lateness = |node: usize| nodes[node].jitter_ns.0;
        let duration = |link: &Link| {
            let sending =
                (u128::from(stream.wire_octets) * 8_000_000_000).div_ceil(link.rate_bps.0.into()) as u64;
            (sending + lateness(link.ends[0]) as u64).next_multiple_of(link.granularity_ns.0 as u64) as i64
        };
        // An offset that is wildly out of its period is reported as that, and spoils no sum.
        let offset = |hop: usize, frame: usize| hops[hop].offsets_ns[frame].0.clamp(-period, 2 * period);
        for (frame, (hop, &(id, before))) in
            (0..count).flat_map(|frame| route.iter().enumerate().map(move |hop| (frame, hop)))
        {
            let (link, starts, queue) = (&links[id], offset(hop, frame), hops[hop].queues[frame]);
            let ends = starts + duration(link);
            let mut check = |constraint, holds: bool, what: &dyn Fn() -> String| {
                if !holds {
                    self.fail(constraint, format!("stream {:?} on {} {}", stream.name, link.name(), what()));
                }
            };
            check("period", starts >= 0 && ends <= period, &|| {
                format!(
                    "is sent from {} to {}, and its period is {}",
                    Nanos(starts),
                    Nanos(ends),
                    stream.period_ns
                )
            });
            check("granularity", starts % link.granularity_ns.0 == 0, &|| {
                format!("has the offset {}, which is no multiple of {}", Nanos(starts), link.granularity_ns)
            });
            check("queue", queue < link.queues, &|| {
                format!("uses queue {queue}, and the link has {}", link.queues)
            });
            let agrees =
                hops.iter().filter(|other| other.from == link.from).all(|other| other.queues[frame] == queue);
            check("queue", agrees, &|| "has another queue than on the bridge's other ports".into());
            let mut arrives = starts;
            if let Some(before) = before {
                let (inward, sent) = (&links[route[before].0], offset(before, frame));
                let ready = sent
                    + duration(inward)
                    + inward.max_delay_ns.0
                    + inward.processing_ns.0
                    + lateness(link.ends[0])
                    + nodes[link.ends[0]].leeway_ns.0
                    + delta;
                check("sequence", starts >= ready, &|| {
                    format!("is sent at {}, and may not be there until {}", Nanos(starts), Nanos(ready))
                });
                arrives = sent + inward.min_delay_ns.0 - delta;
            }
            if stream.listeners.contains(&link.to) {
                let delay = Nanos(ends + delta - offset(0, frame));
                check("deadline", delay <= stream.deadline_ns, &|| {
                    format!("takes {delay}, and its deadline is {}", stream.deadline_ns)
                });
                let clocks =
                    before.map_or(0, |_| lateness(stream.source) + lateness(link.ends[0]) + 2 * delta);
                let jitter = link.max_delay_ns - link.min_delay_ns + Nanos(clocks);
                check("jitter", stream.jitter_ns.is_none_or(|limit| jitter <= limit), &|| {
                    format!("can vary by {jitter}, more than its jitter")
                });
            }
            let [arrives, starts, ends] =
                [arrives.min(starts), starts, ends].map(|time| time + frame as i64 * period);
            self.frames.entry(id).or_default().push(Frame {
                stream: &stream.name,
                cycle: count as i64 * period,
                arrives,
                starts,
                ends,
                queue,
            });
        }
    }

    fn sharing(&mut self, link: &Link, frames: &[Frame]) {
        for (index, one) in frames.iter().enumerate() {
            for other in frames[..index].iter().filter(|other| other.stream != one.stream) {
                let (constraint, time, what) =
                    if let Some(time) = self.meeting([one, other], |frame| frame.starts) {
                        ("contention", time, "are both sent".into())
                    } else if let Some(time) = (one.queue == other.queue)
                        .then(|| self.meeting([one, other], |frame| frame.arrives))
                        .flatten()
                    {
                        ("isolation", time, format!("can both be in queue {}", one.queue))
                    } else if self.budget == 0 {
                        return self.fail(
                            "contention",
                            format!("the periods on {} repeat too seldom to go through", link.name()),
                        );
                    } else {
                        continue;
                    };
                self.fail(
                    constraint,
                    format!(
                        "streams {:?} and {:?} {what} on {} at {time} ns",
                        other.stream,
                        one.stream,
                        link.name()
                    ),
                );
            }
            if self.violations.len() == MAX_VIOLATIONS {
                return;
            }
        }
    }

    /// Goes through the repeats of the rarer frame until the pattern starts over, and sets each against the
    /// first repeat of the other that ends after it begins. Returns a time at which they overlap.
    fn meeting(&mut self, [one, other]: [&Frame; 2], begins: fn(&Frame) -> i64) -> Option<i128> {
        let (rare, common) = if one.cycle >= other.cycle { (one, other) } else { (other, one) };
        // Times count from the latest start of a cycle of `common`, which is `cycles` of those from zero.
        let (mut lead, mut cycles) = (0, 0i128);
        loop {
            self.budget = self.budget.checked_sub(1)?;
            let (from, to) = (lead + begins(rare), lead + rare.ends);
            let shift = ((from - common.ends).div_euclid(common.cycle) + 1) * common.cycle;
            if begins(common) + shift < to {
                return Some(
                    cycles * i128::from(common.cycle) + i128::from(from.max(begins(common) + shift)),
                );
            }
            let passed = (lead + rare.cycle) / common.cycle;
            (lead, cycles) = (lead + rare.cycle - passed * common.cycle, cycles + i128::from(passed));
            if lead == 0 {
                return None;
            }
        }
    }
}
