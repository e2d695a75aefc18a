//! Turns the file as written into a [`Config`]: applies defaults, follows names, checks the whole.

use std::collections::{HashMap, HashSet};

use toml::Spanned;

use super::error::unknown_name;
use super::schema::{self, Name, Placed, State};
use super::value::Parsed;
use super::*;
use crate::psfp::GateEntry;

const MAX_NAME_CHARS: usize = 128;

type Result<T> = std::result::Result<T, ConfigError>;

pub(super) fn parse(text: &str, origin: &str) -> Result<Config> {
    let source = Source::new(text, origin);
    source.config(&source.read(MAX_STREAMS)?)
}

/// Fails with the rule that `name` breaks.
pub fn check_name(kind: &str, name: &str) -> std::result::Result<(), String> {
    if name.trim().is_empty() || name.chars().count() > MAX_NAME_CHARS || name.contains(char::is_control) {
        return Err(format!(
            "a {kind}'s name has 1 to {MAX_NAME_CHARS} characters, and no control characters"
        ));
    }
    Ok(())
}

pub(super) fn get<T: Copy>(value: &Option<Parsed<T>>) -> Option<T> {
    value.map(|value| value.0)
}

pub(super) fn placed<T: Copy>(value: &Placed<T>) -> Option<T> {
    value.as_ref().map(|value| value.get_ref().0)
}

fn flag(value: &Option<Parsed<bool>>) -> bool {
    get(value).unwrap_or(false)
}

/// The names of one kind of table, for following references to it.
struct Names<'a> {
    kind: &'static str,
    in_order: Vec<&'a str>,
    indices: HashMap<&'a str, usize>,
}

impl<'a> Source<'a> {
    fn names(
        &self,
        kind: &'static str,
        names: impl Iterator<Item = &'a Name>,
        limit: usize,
    ) -> Result<Names<'a>> {
        let names: Vec<_> = names.collect();
        self.within_limit(&format!("{kind}s"), names.len(), limit)?;
        let mut indices = HashMap::with_capacity(names.len());
        for (index, &name) in names.iter().enumerate() {
            let text = name.get_ref().trim();
            check_name(kind, text).map_err(|rule| self.at(name, rule))?;
            if let Some(first) = indices.insert(text, index) {
                let first = self.line(names[first].span());
                return Err(self.at(name, format!("the {kind} on line {first} is already named {text:?}")));
            }
        }
        Ok(Names { kind, in_order: names.iter().map(|name| name.get_ref().trim()).collect(), indices })
    }

    fn find(&self, names: &Names, name: &Name) -> Result<usize> {
        let text = name.get_ref().trim();
        let unknown = || self.at(name, unknown_name(names.kind, text, names.in_order.iter().copied()));
        names.indices.get(text).copied().ok_or_else(unknown)
    }

    fn named<T>(&self, name: &Name, spec: T) -> Named<T> {
        Named { name: name.get_ref().trim().to_owned(), line: self.line(name.span()), spec }
    }

    fn config(&self, file: &'a schema::File) -> Result<Config> {
        let ports = self.names("port", file.port.iter().map(|port| &port.name), PortId::LIMIT)?;
        let gates = self.names("gate", file.gate.iter().map(|gate| &gate.name), MAX_STREAMS)?;
        let meters = self.names("meter", file.meter.iter().map(|meter| &meter.name), MAX_STREAMS)?;
        self.names("stream", file.stream.iter().map(|stream| &stream.name), MAX_STREAMS)?;
        if file.port.is_empty() {
            return Err(self.whole_file("has no ports; add a [[port]] with an interface's name"));
        }
        let blank_source =
            file.clock.source.as_ref().is_some_and(|source| source.get_ref().trim().is_empty());
        self.refuse(
            &file.clock.source,
            blank_source,
            r#"the clock is "tai", a device such as "/dev/ptp0", or an interface"#,
        )?;
        let usual = Config::blank("").bridge;
        let stream = |stream| self.stream(stream, [&ports, &gates, &meters], flag(&file.bridge.observe));
        Ok(Config {
            origin: self.origin.to_owned(),
            clock: ClockSettings {
                on_loss: get(&file.clock.on_loss).unwrap_or_default(),
                source: file
                    .clock
                    .source
                    .as_ref()
                    .map(|source| source.get_ref().as_str().into())
                    .unwrap_or_default(),
            },
            bridge: BridgeSettings {
                learning: get(&file.bridge.learning).unwrap_or(usual.learning),
                ageing_time: get(&file.bridge.ageing_time).unwrap_or(usual.ageing_time),
                max_stations: get(&file.bridge.max_stations)
                    .map_or(usual.max_stations, |count| count.0 as usize),
            },
            workers: self.workers(&file.workers)?,
            xdp: self.xdp(&file.xdp)?,
            ports: file.port.iter().map(|port| self.port(port)).collect::<Result<_>>()?,
            streams: file.stream.iter().map(stream).collect::<Result<_>>()?,
            gates: file.gate.iter().map(|gate| self.gate(gate)).collect::<Result<_>>()?,
            meters: file.meter.iter().map(|meter| self.named(&meter.name, meter_spec(meter))).collect(),
            routes: self.routes(&file.route, &ports)?,
        })
    }

    fn workers(&self, workers: &schema::Workers) -> Result<WorkerSettings> {
        let listed = workers.cores.iter().flat_map(|cores| cores.get_ref());
        let cores: Vec<_> = listed.map(|core| core.0.0 as usize).collect();
        let count = get(&workers.count).map_or(cores.len().max(1), |count| count.0 as usize);
        let wrong = cores.len() != count || count > schema::MAX_WORKERS as usize;
        let rule = format!(
            "cores needs one core for each worker, and there are at most {} workers",
            schema::MAX_WORKERS
        );
        self.refuse(&workers.cores, wrong, &rule)?;
        let usual = Config::blank("").workers;
        Ok(WorkerSettings {
            count,
            cores,
            polling: get(&workers.polling).unwrap_or(usual.polling),
            realtime_priority: get(&workers.realtime_priority).map(|priority| priority.0 as u8),
            lock_memory: flag(&workers.lock_memory),
            gate_update_threads: get(&workers.gate_update_threads)
                .map_or(usual.gate_update_threads, |count| count.0 as usize),
        })
    }

    fn xdp(&self, xdp: &schema::Xdp) -> Result<XdpSettings> {
        let usual = Config::blank("").xdp;
        let settings = XdpSettings {
            mode: get(&xdp.mode).unwrap_or_default(),
            zero_copy: placed(&xdp.zero_copy).unwrap_or_default(),
            rx_ring: placed(&xdp.rx_ring).map_or(usual.rx_ring, |size| size.0 as usize),
            tx_ring: placed(&xdp.tx_ring).map_or(usual.tx_ring, |size| size.0 as usize),
        };
        self.refuse(&xdp.rx_ring, !settings.rx_ring.is_power_of_two(), "rx-ring must be a power of two")?;
        self.refuse(&xdp.tx_ring, !settings.tx_ring.is_power_of_two(), "tx-ring must be a power of two")?;
        let impossible = settings.zero_copy == Use::Require && settings.mode == XdpMode::Generic;
        self.refuse(&xdp.zero_copy, impossible, "generic XDP has no zero-copy")?;
        Ok(settings)
    }

    fn port(&self, port: &schema::Port) -> Result<Port> {
        let priority_map = match &port.priority_map {
            None => Queue::ALL,
            Some(map) => <[_; 8]>::try_from(&map.get_ref()[..])
                .map_err(|_| self.at(map, "priority-map needs 8 queues, for priorities 0 to 7"))?
                .map(|queue| queue.0),
        };
        let Named { name, line, .. } = self.named(&port.name, ());
        Ok(Port {
            name,
            line,
            drop_unmatched: get(&port.unmatched) == Some(schema::Unmatched::Drop),
            ptp_to_host: get(&port.ptp) == Some(schema::Ptp::Host),
            priority_map,
            egress: self.egress(port)?,
            hardware_stamps: get(&port.hardware_stamps).unwrap_or_default(),
            allow_vlan_offloads: flag(&port.allow_vlan_offloads),
            queue_depth: get(&port.queue_depth).map_or(Port::new("").queue_depth, |depth| depth.0 as usize),
        })
    }

    fn port_set(&self, egress: &[Name], ports: &Names) -> Result<PortSet> {
        egress.iter().map(|name| Ok(PortId(self.find(ports, name)? as u8))).collect()
    }

    fn stream(
        &self,
        stream: &schema::Stream,
        [ports, gates, meters]: [&Names; 3],
        observe: bool,
    ) -> Result<Stream> {
        let port = self.find(ports, &stream.port)?;
        if let Some(name) = stream.egress.iter().flatten().find(|name| self.find(ports, name) == Ok(port)) {
            return Err(self.at(name, "a stream cannot leave by the port that it arrives on"));
        }
        let period = get(&stream.period);
        self.refuse(
            &stream.base_time,
            period.is_none(),
            "base-time needs a period; a [[gate]] has a base-time of its own",
        )?;
        self.refuse(
            &stream.initial_state,
            stream.window.is_none(),
            "initial-state needs a window; a [[gate]] has its own",
        )?;
        self.refuse(&stream.gate, stream.window.is_some(), "a stream has a window or a gate, not both")?;
        let gate = match (&stream.window, &stream.gate) {
            (Some(window), _) => {
                self.window(window, period, placed(&stream.initial_state) == Some(State::Open))?
            }
            (None, Some(gate)) => StreamGate::Shared(self.find(gates, gate)?),
            (None, None) => StreamGate::None,
        };
        let Named { name, line, .. } = self.named(&stream.name, ());
        Ok(Stream {
            name,
            line,
            port: PortId(port as u8),
            rule: self.rule(&stream.rule)?,
            period,
            base_time: placed(&stream.base_time).unwrap_or_default(),
            gate,
            queue: get(&stream.queue),
            egress: stream.egress.as_ref().map(|egress| self.port_set(egress, ports)).transpose()?,
            // As in the standard, a maximum of 0 means none.
            max_sdu: get(&stream.max_sdu).map(|octets| octets.0).filter(|&octets| octets > 0),
            block_on_oversize: flag(&stream.block_on_oversize),
            meter: stream.meter.as_ref().map(|meter| self.find(meters, meter)).transpose()?,
            observe: get(&stream.observe).unwrap_or(observe),
        })
    }

    fn window(
        &self,
        window: &schema::Window,
        period: Option<Period>,
        initially_open: bool,
    ) -> Result<StreamGate> {
        let (open, close) = (window.open.get_ref().0, window.close.get_ref().0);
        let period = period
            .ok_or_else(|| self.at(&window.open, r#"a window needs a period, such as period = "1ms""#))?;
        let (place, problem) = if open >= period.ceil() {
            (
                &window.open,
                format!(
                    "window opens at {open}, which is not within the period ({period}); to start later, move base-time"
                ),
            )
        } else if close <= open {
            let advice = "for one that wraps, add the period to close";
            (
                &window.close,
                format!("window closes at {close}, which is not after it opens ({open}); {advice}"),
            )
        } else if close - open > period.floor() {
            (
                &window.close,
                format!("window closes at {close}, more than one period ({period}) after it opens"),
            )
        } else {
            return Ok(StreamGate::Window { open, close, initially_open });
        };
        Err(self.at(place, problem))
    }

    /// Refuses keys that contradict each other, since such a stream would silently police nothing.
    fn rule(&self, written: &schema::Match) -> Result<Match> {
        let rule = Match {
            dst_mac: get(&written.dst_mac),
            src_mac: get(&written.src_mac),
            vlan: get(&written.vlan),
            pcp: placed(&written.pcp).map(|pcp| pcp.0 as u8),
            ethertype: placed(&written.ethertype).map(|ethertype| ethertype.0),
            src_ip: placed(&written.src_ip),
            dst_ip: get(&written.dst_ip),
            dscp: get(&written.dscp).map(|dscp| dscp.0 as u8),
            protocol: placed(&written.protocol).map(|protocol| protocol.0),
            src_port: get(&written.src_port).map(|port| port.0 as u16),
            dst_port: get(&written.dst_port).map(|port| port.0 as u16),
        };
        let Some(problem) = rule.contradiction() else { return Ok(rule) };
        let places = [
            written.pcp.as_ref().map(Spanned::span),
            written.src_ip.as_ref().map(Spanned::span),
            written.ethertype.as_ref().map(Spanned::span),
            written.protocol.as_ref().map(Spanned::span),
        ];
        Err(ConfigError::new(
            self.origin,
            places.into_iter().flatten().next().map(|span| self.line(span)),
            problem,
        ))
    }

    fn gate(&self, gate: &schema::Gate) -> Result<Named<GateSpec>> {
        self.within_limit("entries in one gate", gate.entries.len(), MAX_STREAMS)?;
        let (initial_state, initial_queue) = (get(&gate.initial_state), get(&gate.initial_queue));
        let mut entries = Vec::with_capacity(gate.entries.len());
        for entry in &gate.entries {
            entries.push(GateEntry {
                open: entry.state.0 == State::Open,
                duration: self.entry_duration(&entry.duration)?,
                queue: get(&entry.queue),
                max_octets: get(&entry.max_octets).map(|octets| octets.0),
            });
        }
        if entries.is_empty() {
            let state = initial_state
                .ok_or_else(|| self.at(&gate.name, "a gate needs entries, or an initial-state to stay in"))?;
            entries.push(GateEntry {
                open: state == State::Open,
                duration: Nanos::SECOND,
                queue: initial_queue,
                max_octets: None,
            });
        }
        let period =
            self.cycle_time(&gate.name, get(&gate.cycle_time), entries.iter().map(|entry| entry.duration))?;
        let spec = GateSpec {
            cycles: Recurrence { first: get(&gate.base_time).unwrap_or_default(), period },
            extension: get(&gate.cycle_time_extension).unwrap_or_default(),
            entries,
            initially_open: initial_state == Some(State::Open),
            initial_queue,
            block_on_invalid_rx: flag(&gate.block_on_invalid_rx),
            block_on_octets_exceeded: flag(&gate.block_on_octets_exceeded),
        };
        Ok(self.named(&gate.name, spec))
    }

    pub(super) fn entry_duration(&self, duration: &Spanned<Parsed<Nanos>>) -> Result<Nanos> {
        let nanos = duration.get_ref().0;
        (nanos > Nanos::ZERO)
            .then_some(nanos)
            .ok_or_else(|| self.at(duration, "an entry must last at least 1ns"))
    }

    /// The cycle time as written, or else the sum of the entries.
    pub(super) fn cycle_time(
        &self,
        owner: &Name,
        written: Option<Period>,
        durations: impl Iterator<Item = Nanos>,
    ) -> Result<Period> {
        let total = Period::from_ratio(durations.map(|duration| duration.0 as u128).sum(), 1);
        let total = total.ok_or_else(|| self.at(owner, "the entries last longer than the limit, 30 days"))?;
        Ok(written.unwrap_or(total))
    }

    fn routes(&self, routes: &[schema::Route], ports: &Names) -> Result<Vec<StaticRoute>> {
        self.within_limit("routes", routes.len(), MAX_STREAMS)?;
        let mut seen = HashSet::new();
        let route = |route: &schema::Route| {
            let (mac, vlan) = (route.dst_mac.get_ref().0, get(&route.vlan).map(|vlan| vlan.0 as u16));
            if !seen.insert((mac, vlan)) {
                return Err(
                    self.at(&route.dst_mac, format!("there is already a route to {mac} in this VLAN"))
                );
            }
            Ok(StaticRoute { mac, vlan, ports: self.port_set(&route.egress, ports)? })
        };
        routes.iter().map(route).collect()
    }
}

fn meter_spec(meter: &schema::Meter) -> MeterSpec {
    MeterSpec {
        cir: meter.cir.0,
        cbs: meter.cbs.0.0,
        eir: get(&meter.eir).unwrap_or_default(),
        ebs: get(&meter.ebs).map_or(0, |octets| octets.0),
        coupling: flag(&meter.coupling),
        color_aware: flag(&meter.color_aware),
        yellow: get(&meter.yellow).unwrap_or_default(),
        length: get(&meter.length).unwrap_or_default(),
        block_on_red: flag(&meter.block_on_red),
    }
}
