//! Which of a port's streams a card can take, and why not the others.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Capacity, Key, timing};
use crate::config::Config;
use crate::engine::Tables;
use crate::ids::{PortId, StreamId};
use crate::psfp::{Match, SimpleGate, VlanMatch};
use crate::time::{Instant, Nanos, Period};
use crate::wire::Mac;

/// Two of these must fit in the card's `due_t`, with room to catch up.
const MAX_PERIOD: Nanos = Nanos::millis(4000);
/// How much of its time a period's GateUpdate may be busy, and GateUpdateControl with all of them.
const MAX_PERIOD_LOAD: f64 = 0.75;
const MAX_PORT_LOAD: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// What the stream's filter or match has that the card lacks.
    Inexpressible(&'static str),
    NotStarted(Instant),
    /// The card would take the frames of this stream, which stays in software, for this one's.
    Overlaps(StreamId),
    Shadowed,
    PeriodOutOfRange,
    TooManyPeriods,
    TooManyEdges,
    Full,
    NoEntries,
    NoSlot,
}

impl Reason {
    pub fn describe(self, config: &Config, capacity: &Capacity) -> String {
        match self {
            Self::Inexpressible(what) => what.into(),
            Self::NotStarted(time) => format!("its gate does not follow its cycle until {time}"),
            Self::Overlaps(other) => {
                let other = &config.streams[other.index()].name;
                format!("a frame could also match {other:?}, which comes first and stays in software")
            }
            Self::Shadowed => "an earlier stream has the same match".into(),
            Self::PeriodOutOfRange => {
                format!("the card's periods are from {} to {MAX_PERIOD}", timing::min_period(capacity))
            }
            Self::TooManyPeriods => format!("the card holds {} periods a port", capacity.periods),
            Self::TooManyEdges => "the card could not keep up with more edges".into(),
            Self::Full => format!("the card holds {} streams a port", capacity.streams),
            Self::NoEntries => "long gaps between edges have filled the card's Period-wise GCL".into(),
            Self::NoSlot => "the card's hash table has no slot for it".into(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Taken {
    pub stream: StreamId,
    pub key: Key,
    pub gate: SimpleGate,
}

impl Taken {
    /// The period of a gate that ever changes.
    pub fn period(&self) -> Option<Period> {
        let (period, width) = (self.gate.window.openings.period, self.gate.window.width);
        (Nanos::ZERO < width && width < period.floor()).then_some(period)
    }
}

#[derive(Debug, Default)]
pub struct Choice {
    /// In the order of the configuration.
    pub taken: Vec<Taken>,
    pub left: Vec<(StreamId, Reason)>,
}

/// A side, its address, and a VLAN match. `None` for the last stands for every match.
type Place = (bool, Option<Mac>, Option<Option<VlanMatch>>);

/// The first stream so far in each place that stays in software.
#[derive(Default)]
struct InSoftware(HashMap<Place, StreamId>);

impl InSoftware {
    fn add(&mut self, stream: StreamId, rule: &Match) {
        for (by_source, mac) in [(false, rule.dst_mac), (true, rule.src_mac)] {
            for vlan in [None, Some(rule.vlan)] {
                self.0.entry((by_source, mac, vlan)).or_insert(stream);
            }
        }
    }

    fn first_overlapping(&self, key: &Key) -> Option<StreamId> {
        let vlans = key.vlan.map_or([None; 2], |vlan| [Some(None), Some(Some(vlan))]);
        let found =
            [None, Some(key.mac)].map(|mac| vlans.map(|vlan| self.0.get(&(key.by_source, mac, vlan))));
        found.into_iter().flatten().flatten().min().copied()
    }
}

impl Choice {
    /// Takes at most `limit` streams, and none of the `refused`.
    pub fn new(
        config: &Config,
        tables: &Tables,
        port: PortId,
        capacity: &Capacity,
        start: Instant,
        limit: usize,
        refused: &HashMap<StreamId, Reason>,
    ) -> Self {
        let alone = |stream: StreamId, rule: &Match| {
            let gate =
                tables.filters[stream.index()].simple_gate(&tables.gates).map_err(Reason::Inexpressible)?;
            let key = Key::of(rule)
                .ok_or(Reason::Inexpressible("the card matches one MAC address and a VLAN, and no more"))?;
            let taken = Taken { stream, key, gate };
            let fits = |period: Period| (timing::min_period(capacity)..=MAX_PERIOD).contains(&period.ceil());
            match refused.get(&stream) {
                Some(&reason) => Err(reason),
                _ if tables.ports[port.index()].ptp_to_host => Err(Reason::Inexpressible(
                    "its port hands PTP to the host, and the card cannot tell PTP apart",
                )),
                _ if !taken.period().is_none_or(fits) => Err(Reason::PeriodOutOfRange),
                _ if gate.from > start => Err(Reason::NotStarted(gate.from)),
                _ => Ok(taken),
            }
        };
        let candidates: Vec<_> =
            config.streams_on(port).map(|(id, stream)| (id, &stream.rule, alone(id, &stream.rule))).collect();
        let mut loads = busiest_periods(
            candidates.iter().filter_map(|(.., taken)| taken.ok()?.period()),
            capacity.periods,
        );

        let (mut choice, mut in_software, mut keys) =
            (Self::default(), InSoftware::default(), HashSet::new());
        for (stream, rule, candidate) in candidates {
            let outcome = candidate.and_then(|taken| match in_software.first_overlapping(&taken.key) {
                _ if keys.contains(&taken.key) => Err(Reason::Shadowed),
                _ if choice.taken.len() == capacity.streams => Err(Reason::Full),
                _ if choice.taken.len() == limit => Err(Reason::NoEntries),
                Some(other) => Err(Reason::Overlaps(other)),
                None => taken
                    .period()
                    .map_or(Ok(()), |period| add_load(&mut loads, period, capacity))
                    .map(|()| taken),
            });
            match outcome {
                Ok(taken) => {
                    keys.insert(taken.key);
                    choice.taken.push(taken);
                }
                Err(reason) => {
                    if reason != Reason::Shadowed {
                        in_software.add(stream, rule);
                    }
                    choice.left.push((stream, reason));
                }
            }
        }
        choice
    }
}

/// The `count` most common of `periods`, each with no load yet.
fn busiest_periods(periods: impl Iterator<Item = Period>, count: usize) -> BTreeMap<Period, f64> {
    let mut streams = BTreeMap::<_, usize>::new();
    periods.for_each(|period| *streams.entry(period).or_default() += 1);
    let mut periods: Vec<_> = streams.into_iter().collect();
    periods.sort_by_key(|&(_, streams)| Reverse(streams));
    periods.into_iter().take(count).map(|(period, _)| (period, 0.0)).collect()
}

/// A period's load is its entries in a nanosecond: two for each gate, and up to two waits.
fn add_load(loads: &mut BTreeMap<Period, f64>, period: Period, capacity: &Capacity) -> Result<(), Reason> {
    let total: f64 = loads.values().sum();
    let load = loads.get_mut(&period).ok_or(Reason::TooManyPeriods)?;
    let more = if *load == 0.0 { 4.0 } else { 2.0 } / period.floor().0 as f64;
    if (*load + more) * timing::spacing(capacity) as f64 > MAX_PERIOD_LOAD / timing::TICK as f64
        || (total + more) * capacity.clock.0 as f64 > MAX_PORT_LOAD
    {
        return Err(Reason::TooManyEdges);
    }
    *load += more;
    Ok(())
}
