//! Carries a change of YANG data over to the configuration that the data stood for.
//!
//! The data is read before and after. Whatever reads the same stays as the configuration has it, which
//! keeps names, windows, and everything that YANG does not cover.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::export::Names;
use super::gates;
use super::import::Model;
use crate::config::{Config, Named, Stream, StreamGate};
use crate::psfp::{GateSpec, Match, MeterSpec};
use crate::time::Instant;

/// `new` where it differs from `old`, and else `own`.
fn changed<T: PartialEq>(own: T, old: T, new: T) -> T {
    if old == new { own } else { new }
}

/// The name that `key` has, or else a new one like `wanted`.
fn christen(
    key: &str,
    wanted: String,
    known: &BTreeMap<String, String>,
    taken: &mut HashMap<String, usize>,
) -> String {
    known.get(key).cloned().unwrap_or_else(|| {
        loop {
            let count = *taken.entry(wanted.clone()).and_modify(|count| *count += 1).or_insert(1);
            let name = if count == 1 { wanted.clone() } else { format!("{wanted}-{count}") };
            if count == 1 || taken.insert(name.clone(), 1).is_none() {
                return name;
            }
        }
    })
}

fn taken(known: &BTreeMap<String, String>) -> HashMap<String, usize> {
    known.values().map(|name| (name.clone(), 1)).collect()
}

fn by_name<T>(items: &[Named<T>]) -> HashMap<&str, &T> {
    items.iter().map(|item| (item.name.as_str(), &item.spec)).collect()
}

fn number(key: &str) -> &str {
    key.rsplit('/').next().unwrap_or(key)
}

fn gate_of<'a>(config: &'a Config, stream: &Stream) -> Option<&'a Named<GateSpec>> {
    if let StreamGate::Shared(gate) = stream.gate { Some(&config.gates[gate]) } else { None }
}

/// `base` with `names` was read as `old`, and the data now reads as `new`.
pub fn reconcile(base: &Config, names: &Names, old: &Model, new: &Model) -> (Config, Names) {
    let mut config = Config { streams: Vec::new(), gates: Vec::new(), meters: Vec::new(), ..base.clone() };
    let mut now = Names::default();
    for (own, (old, new)) in config.ports.iter_mut().zip(old.config.ports.iter().zip(&new.config.ports)) {
        own.priority_map = changed(own.priority_map, old.priority_map, new.priority_map);
        own.egress.queues = changed(own.egress.queues, old.egress.queues, new.egress.queues);
        own.egress.schedule =
            changed(&own.egress.schedule, &old.egress.schedule, &new.egress.schedule).clone();
    }
    let (own_meters, mut in_use) = (by_name(&base.meters), taken(&names.meters));
    for Named { name: key, spec, .. } in &new.config.meters {
        let name = christen(key, format!("meter-{}", number(key)), &names.meters, &mut in_use);
        let length = own_meters.get(name.as_str()).map_or(spec.length, |own| own.length);
        now.meters.insert(key.clone(), name.clone());
        config.meters.push(Named { name, line: 0, spec: MeterSpec { length, ..*spec } });
    }

    let mut gates = Gates { names, in_use: taken(&names.gates), placed: HashMap::new(), list: Vec::new() };
    let own_streams: HashMap<_, _> = base.streams.iter().map(|stream| (&stream.name, stream)).collect();
    let old_streams: HashMap<_, _> = old.keys.iter().map(|key| &key.0).zip(&old.config.streams).collect();
    let old_parts: HashSet<_> = old_streams.keys().filter(|key| !names.streams.contains_key(**key)).collect();
    let (mut in_use, mut used_gates) = (taken(&names.streams), HashSet::new());
    for ((key, filter), stream) in new.keys.iter().zip(&new.config.streams) {
        let gate = gate_of(&new.config, stream);
        used_gates.extend(gate.map(|gate| &gate.name));
        // Where YANG can only say something wider than a stream's match, its other parts are not streams.
        if old_parts.contains(&key) && old_streams[key].rule == stream.rule {
            continue;
        }
        let name = christen(key, stream.name.clone(), &names.streams, &mut in_use);
        let mut merged = Stream { name: name.clone(), ..stream.clone() };
        let before = own_streams.get(&name).copied().zip(old_streams.get(key).copied());
        if let Some((own, was)) = before {
            let rule = if was.rule == stream.rule {
                own.rule
            } else {
                merge_rules(&own.rule, &was.rule, &stream.rule)
            };
            merged = Stream { rule, period: own.period, egress: own.egress, observe: own.observe, ..merged };
        }
        let is_same = |(_, was): &(&Stream, &Stream)| {
            gate_of(&old.config, was).map(|gate| (&gate.name, &gate.spec))
                == gate.map(|gate| (&gate.name, &gate.spec))
        };
        match (before.filter(is_same), gate) {
            (Some((own, _)), _) => {
                (merged.gate, merged.queue, merged.base_time) = (own.gate, own.queue, own.base_time);
                if let Some((own, gate)) = gate_of(base, own).zip(gate) {
                    merged.gate = StreamGate::Shared(gates.keep(own, gate));
                }
            }
            (None, Some(gate)) => match gates::absorb(&merged, &gate.spec)
                .filter(|_| !names.gates.contains_key(&gate.name))
            {
                Some(absorbed) => merged = absorbed,
                None => (merged.gate, merged.base_time) = (StreamGate::Shared(gates.place(gate)), Instant(0)),
            },
            (None, None) => {}
        }
        now.streams.insert(key.clone(), name.clone());
        filter.iter().for_each(|filter| now.filters.entry(filter.clone()).or_default().push(name.clone()));
        config.streams.push(merged);
    }
    new.config
        .gates
        .iter()
        .filter(|gate| !used_gates.contains(&gate.name))
        .for_each(|gate| _ = gates.place(gate));
    now.gates =
        gates.placed.iter().map(|(key, &index)| (key.clone(), gates.list[index].name.clone())).collect();
    (Config { gates: gates.list, ..config }, now)
}

fn merge_rules(own: &Match, old: &Match, new: &Match) -> Match {
    Match {
        dst_mac: changed(own.dst_mac, old.dst_mac, new.dst_mac),
        src_mac: changed(own.src_mac, old.src_mac, new.src_mac),
        vlan: changed(own.vlan, old.vlan, new.vlan),
        pcp: changed(own.pcp, old.pcp, new.pcp),
        ethertype: changed(own.ethertype, old.ethertype, new.ethertype),
        protocol: changed(own.protocol, old.protocol, new.protocol),
        src_port: changed(own.src_port, old.src_port, new.src_port),
        dst_port: changed(own.dst_port, old.dst_port, new.dst_port),
        ..*new
    }
}

/// The gates of the configuration that is being made.
struct Gates<'a> {
    names: &'a Names,
    in_use: HashMap<String, usize>,
    /// By key: where it is in the list.
    placed: HashMap<String, usize>,
    list: Vec<Named<GateSpec>>,
}

impl Gates<'_> {
    fn add(&mut self, key: &str, spec: &GateSpec) -> usize {
        *self.placed.entry(key.into()).or_insert_with(|| {
            let name = christen(key, format!("gate-{}", number(key)), &self.names.gates, &mut self.in_use);
            self.list.push(Named { name, line: 0, spec: spec.clone() });
            self.list.len() - 1
        })
    }

    /// A gate as the data has it, with any queue that its streams had folded in.
    fn place(&mut self, gate: &Named<GateSpec>) -> usize {
        let index = self.add(&gate.name, &gate.spec);
        self.list[index].spec = gate.spec.clone();
        index
    }

    /// The gate for a stream whose YANG gate, `gate`, has not changed, and which had `own`.
    fn keep(&mut self, own: &Named<GateSpec>, gate: &Named<GateSpec>) -> usize {
        self.add(
            &gate.name,
            if self.names.gates.get(&gate.name) == Some(&own.name) { &own.spec } else { &gate.spec },
        )
    }
}
