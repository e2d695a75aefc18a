//! Runs a planned network on virtual time, with the bridge's own engine and shaper at every hop.

mod clock;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;

use crate::counter::Writers;
use crate::engine::{Arrival, Decision, Engine, Tables, VerdictCounters};
use crate::ids::{PortId, Queue};
use crate::plan::{Deployment, Network, NodeConfig, Plan, Role};
use crate::psfp::Position;
use crate::relay::Fdb;
use crate::shaper::{Line, Selection, Shaper};
use crate::time::{Instant, Nanos, Period, Recurrence};
use crate::wire::{self, Headers, Mac, Tag};
use clock::Clock;

/// Virtual time starts here, so that no clock reads less than zero.
const START: Instant = Instant(60 * Nanos::SECOND.0);
/// Best-effort frames are of any length, without their FCS.
const BEST_EFFORT_OCTETS: std::ops::RangeInclusive<u32> = 60..=1514;

/// How a talker misbehaves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// Every frame comes this long before it should.
    Early(Nanos),
    /// Every frame comes this long after it should.
    Late(Nanos),
    /// The talker's clock loses this many parts per million.
    Drift(f64),
    /// Frames come at this period whatever the window, or with `None` as fast as they can.
    Babble(Option<Period>),
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub duration: Nanos,
    pub policing: bool,
    /// The share of each bridge's links that best-effort frames ask for.
    pub load: f64,
    /// With the indices of their streams.
    pub faults: Vec<(usize, Fault)>,
    pub faults_start: Nanos,
    pub seed: u64,
}

/// What happens to a frame of a stream.
#[derive(Clone, Copy, Debug)]
pub enum Happening {
    Sent,
    Judged(Position),
    Dropped(&'static str),
    /// `delay` runs from its first bit at the talker to its last at the listener, which is a node.
    Delivered {
        listener: usize,
        sent: Nanos,
        delay: Nanos,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Frame {
    /// `None` for best effort, which goes only as far as the end of its link.
    stream: Option<usize>,
    length: u32,
    sent: Instant,
}

/// At one instant, these happen in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Release {
        stream: usize,
        cycle: u64,
    },
    Babble {
        stream: usize,
        count: u64,
    },
    Arrive {
        link: usize,
        frame: Frame,
        stamp: Instant,
    },
    /// The time on the sender's clock comes with it, since no rounding may make that miss a slot.
    Wake {
        link: usize,
        local: Instant,
    },
    BestEffort {
        link: usize,
    },
}

struct Bridge {
    tables: Tables,
    fdb: Fdb,
    verdicts: VerdictCounters,
    /// By port.
    links_out: Vec<Option<usize>>,
}

/// A link, with the queues at its near end.
#[derive(Default)]
struct Wire {
    /// At each end that is a bridge.
    ports: [PortId; 2],
    shaper: Option<Shaper<Frame>>,
    wake: Option<Instant>,
    /// For a talker, which has no shaper.
    free_at: Instant,
}

struct Talker {
    link: usize,
    slots: Recurrence,
    header: Vec<u8>,
    faults: Vec<Fault>,
}

struct Simulation<'a, F> {
    network: &'a Network,
    scenario: &'a Scenario,
    observe: F,
    rng: Rng,
    events: BinaryHeap<Reverse<(Instant, Event)>>,
    now: Instant,
    /// By node, by link and by stream.
    clocks: Vec<Clock>,
    bridges: Vec<Option<Bridge>>,
    wires: Vec<Wire>,
    talkers: Vec<Option<Talker>>,
}

/// `observe` gets a stream's index and what has happened to one of its frames.
pub fn simulate(
    plan: &Plan,
    deployment: &Deployment,
    scenario: &Scenario,
    observe: impl FnMut(usize, Happening),
) {
    let (network, mut rng) = (&plan.network, Rng::with_seed(scenario.seed));
    let mut simulation = Simulation {
        network,
        scenario,
        observe,
        clocks: network.nodes.iter().map(|_| Clock::random(&mut rng, network.precision_ns)).collect(),
        rng,
        events: BinaryHeap::new(),
        now: START,
        bridges: network.nodes.iter().map(|_| None).collect(),
        wires: network.links.iter().map(|_| Wire::default()).collect(),
        talkers: Vec::new(),
    };
    deployment.bridges.iter().for_each(|bridge| simulation.add_bridge(bridge));
    simulation.add_talkers(plan);
    simulation.run();
}

impl<F: FnMut(usize, Happening)> Simulation<'_, F> {
    fn add_bridge(&mut self, NodeConfig { node, config, .. }: &NodeConfig) {
        let mut config = config.clone();
        config.streams.iter_mut().for_each(|stream| stream.observe = !self.scenario.policing);
        config.bridge.learning = false;
        let port = |name: &str| config.port_named(name).expect("a bridge has a port for each of its links");
        let mut links_out = vec![None; config.ports.len()];
        for &link in &self.network.nodes[*node].links_in {
            self.wires[link].ports[1] = port(&self.network.links[link].to_port);
        }
        for &link in &self.network.nodes[*node].links_out {
            let port = port(&self.network.links[link].from_port);
            (links_out[port.index()], self.wires[link].ports[0]) = (Some(link), port);
            let port = &config.ports[port.index()];
            if port.egress.is_timed() {
                self.wires[link].shaper = Some(Shaper::new(port.queue_depth));
                self.events.extend(
                    (self.scenario.load > 0.0 && !port.drop_unmatched)
                        .then_some(Reverse((START, Event::BestEffort { link }))),
                );
            }
        }
        let fdb = Fdb::new(1, config.bridge.ageing_time);
        self.bridges[*node] = Some(Bridge {
            tables: config.compile(Writers::One),
            fdb,
            verdicts: VerdictCounters::default(),
            links_out,
        });
    }

    fn add_talkers(&mut self, plan: &Plan) {
        for (stream, (flow, placement)) in self.network.streams.iter().zip(plan.placements()).enumerate() {
            let talker = placement.zip(Period::from_nanos(flow.period_ns)).map(|(placed, period)| {
                let mut header = Vec::new();
                let headers = Headers {
                    dst: flow.mac,
                    src: Mac(2 << 40),
                    tag: flow.vlan.map(|vlan| Tag::new(vlan, 0)),
                    ethertype: 0x88b5,
                    ip: None,
                };
                wire::build_frame(&mut header, &headers, &[], 0);
                let faults = self
                    .scenario
                    .faults
                    .iter()
                    .filter(|fault| fault.0 == stream)
                    .map(|fault| fault.1)
                    .collect();
                Talker {
                    link: placed.route.steps[0].link,
                    slots: Recurrence { first: Instant(placed.frames[0][0].0), period },
                    header,
                    faults,
                }
            });
            let first = talker.as_ref().map(|talker| {
                (
                    talker.slots.cycle_from(START),
                    talker.faults.iter().any(|fault| matches!(fault, Fault::Babble(_))),
                )
            });
            self.talkers.push(talker);
            if let Some((cycle, babbles)) = first {
                self.plan_release(stream, cycle);
                self.events.extend(babbles.then_some(Reverse((
                    START + self.scenario.faults_start,
                    Event::Babble { stream, count: 0 },
                ))));
            }
        }
    }

    fn run(&mut self) {
        let end = START + self.scenario.duration;
        // Frames that are on their way get two periods to arrive.
        let longest = self.network.streams.iter().map(|stream| stream.period_ns).max().unwrap_or_default();
        while let Some(Reverse((time, event))) = self.events.pop() {
            self.now = time;
            match event {
                Event::Arrive { link, frame, stamp } => self.arrive(link, frame, stamp),
                Event::Wake { link, local } if time < end + longest + longest => self.transmit(link, local),
                _ if time >= end => {}
                Event::Wake { .. } => {}
                Event::Release { stream, cycle } => {
                    self.release(stream);
                    self.plan_release(stream, cycle + 1);
                }
                Event::Babble { stream, count } => self.babble(stream, count),
                Event::BestEffort { link } => self.best_effort(link),
            }
        }
        let left = self
            .wires
            .iter_mut()
            .filter_map(|wire| wire.shaper.as_mut())
            .flat_map(|shaper| std::iter::from_fn(|| shaper.pop_highest()));
        left.filter_map(|frame| frame.stream)
            .for_each(|stream| (self.observe)(stream, Happening::Dropped("still-queued")));
    }

    fn at(&mut self, time: Instant, event: Event) {
        self.events.push(Reverse((time.max(self.now), event)));
    }

    fn jitter_of(&mut self, node: usize) -> Nanos {
        Nanos(self.rng.i64(0..=self.network.nodes[node].jitter_ns.0))
    }

    fn plan_release(&mut self, stream: usize, cycle: u64) {
        let (Some(talker), node) = (&self.talkers[stream], self.network.streams[stream].source) else {
            return;
        };
        let mut due = talker.slots.nth(cycle);
        let faulty_for = due - (START + self.scenario.faults_start);
        for fault in talker.faults.iter().filter(|_| faulty_for >= Nanos::ZERO) {
            due = match *fault {
                Fault::Early(by) => due - by,
                Fault::Late(by) => due + by,
                Fault::Drift(ppm) => due + Nanos((faulty_for.0 as f64 * ppm / 1e6) as i64),
                Fault::Babble(_) => return,
            };
        }
        let time = self.clocks[node].when(due) + self.jitter_of(node);
        self.at(time, Event::Release { stream, cycle });
    }

    fn babble(&mut self, stream: usize, count: u64) {
        self.release(stream);
        let Some(Talker { link, faults, .. }) = &self.talkers[stream] else { return };
        let period =
            faults.iter().find_map(|fault| if let Fault::Babble(period) = fault { *period } else { None });
        let due =
            period.map_or(self.now, |period| START + self.scenario.faults_start + period.times(count + 1));
        self.at(due.max(self.wires[*link].free_at), Event::Babble { stream, count: count + 1 });
    }

    fn release(&mut self, stream: usize) {
        let (Some(Talker { link, .. }), flow) = (&self.talkers[stream], &self.network.streams[stream]) else {
            return;
        };
        let (link, sent) = (*link, self.now.max(self.wires[*link].free_at));
        self.wires[link].free_at = sent + self.network.links[link].transmission_time(flow.wire_octets);
        (self.observe)(stream, Happening::Sent);
        self.launch(link, Frame { stream: Some(stream), length: flow.frame_octets()[0], sent }, sent);
    }

    fn best_effort(&mut self, link: usize) {
        let length = self.rng.u32(BEST_EFFORT_OCTETS);
        self.enqueue(link, Queue::default(), Frame { stream: None, length, sent: self.now });
        let mean = self.network.links[link].transmission_time(wire::wire_octets(length)).0 as f64
            / self.scenario.load;
        let wait = Nanos((-mean * (1.0 - self.rng.f64()).ln()).min(Nanos::MAX.0 as f64) as i64 + 1);
        self.at(self.now + wait, Event::BestEffort { link });
    }

    /// Puts a frame's first bit on a link at `time`.
    fn launch(&mut self, id: usize, frame: Frame, time: Instant) {
        let (Some(stream), link) = (frame.stream, &self.network.links[id]) else { return };
        let (flow, node) = (&self.network.streams[stream], link.ends[1]);
        let first_bit = time + Nanos(self.rng.i64(link.min_delay_ns.0..=link.max_delay_ns.0));
        let last_bit = first_bit + link.transmission_time(flow.wire_octets);
        if flow.sinks.contains(&node) {
            (self.observe)(
                stream,
                Happening::Delivered {
                    listener: node,
                    sent: frame.sent - START,
                    delay: last_bit - frame.sent,
                },
            );
        }
        if self.bridges[node].is_some() {
            let late = self.jitter_of(node);
            let stamped = if self.network.nodes[node].role == Role::Software { last_bit } else { first_bit };
            let stamp = self.clocks[node].read(stamped + late);
            self.at(last_bit + late + link.processing_ns, Event::Arrive { link: id, frame, stamp });
        }
    }

    fn arrive(&mut self, link: usize, frame: Frame, stamp: Instant) {
        let Some(stream) = frame.stream else { return };
        let (Some(bridge), Some(talker)) =
            (&self.bridges[self.network.links[link].ends[1]], &self.talkers[stream])
        else {
            return;
        };
        let (engine, mut decisions) =
            (Engine::new(&bridge.tables, self.wires[link].ports[1], &bridge.verdicts), [Decision::default()]);
        engine.police(
            [Arrival { time: stamp, data: &talker.header, length: frame.length }].into_iter(),
            &mut decisions,
        );
        // A bridge that only listens to a stream has no entry for it.
        let [decision @ Decision { stream: Some(_), ruling, .. }] = decisions else { return };
        (self.observe)(stream, Happening::Judged(ruling.position));
        if !ruling.forward {
            (self.observe)(stream, Happening::Dropped(ruling.verdict.name()));
        }
        let onward: Vec<_> =
            engine.relay(&bridge.fdb, &decision).filter_map(|port| bridge.links_out[port.index()]).collect();
        onward.into_iter().for_each(|link| self.enqueue(link, ruling.queue, frame));
    }

    /// Calls `body` with the queues of a link that leaves a bridge, and what decides when they send.
    fn with_shaper<T>(&mut self, id: usize, body: impl FnOnce(&mut Shaper<Frame>, &Line) -> T) -> Option<T> {
        let (link, wire) = (&self.network.links[id], &mut self.wires[id]);
        let table = &self.bridges[link.ends[0]].as_ref()?.tables.ports[wire.ports[0].index()].egress;
        Some(body(
            wire.shaper.as_mut()?,
            &Line { table, speed: link.rate_bps, forced: None, lookahead: Nanos::ZERO },
        ))
    }

    fn enqueue(&mut self, link: usize, queue: Queue, frame: Frame) {
        let local = self.clocks[self.network.links[link].ends[0]].read(self.now);
        let queued = self.with_shaper(link, |shaper, line| {
            shaper.enqueue(line, queue, frame, [frame.length; 2], || local).is_ok()
        });
        if let (Some(stream), Some(false)) = (frame.stream, queued) {
            (self.observe)(stream, Happening::Dropped("queue-full"));
        }
        self.transmit(link, local);
    }

    fn transmit(&mut self, link: usize, local: Instant) {
        let node = self.network.links[link].ends[0];
        self.wires[link].wake.take_if(|wake| *wake <= local);
        loop {
            match self.with_shaper(link, |shaper, line| shaper.select(line, local)) {
                Some(Selection::Send { frame, .. }) => self.launch(link, frame, self.now),
                Some(Selection::NeverFits(frame)) => frame
                    .stream
                    .into_iter()
                    .for_each(|stream| (self.observe)(stream, Happening::Dropped("never-fits"))),
                Some(Selection::WaitUntil(due))
                    if due <= Instant::MAX && self.wires[link].wake.is_none_or(|wake| due < wake) =>
                {
                    self.wires[link].wake = Some(due);
                    let local = due + self.jitter_of(node);
                    return self.at(self.clocks[node].when(local), Event::Wake { link, local });
                }
                _ => return,
            }
        }
    }
}
