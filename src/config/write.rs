//! Writes a configuration as the TOML that reads back to it. What is at its default is left out.

use std::fmt::{Display, Write};

use super::value::Keyword;
use super::*;
use crate::psfp::{GateEntry, MeteredLength, VlanMatch, YellowAction};
use crate::shaper::{QueueSpec, Queues};

pub fn quoted(text: impl Display) -> String {
    let mut out = String::from('"');
    for character in text.to_string().chars() {
        let _ = match character {
            '"' | '\\' => write!(out, "\\{character}"),
            _ if character.is_control() => write!(out, "\\u{:04x}", u32::from(character)),
            _ => out.write_char(character),
        };
    }
    out + "\""
}

/// Each line of `text` as a comment.
pub fn comment(text: &str) -> String {
    text.lines()
        .map(|line| format!("# {}", line.replace(char::is_control, " ")).trim_end().to_owned() + "\n")
        .collect()
}

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    format!("[{}]", items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", "))
}

fn queues(set: Queues) -> String {
    list(Queue::ALL.into_iter().filter(|&queue| set.contains(queue)))
}

fn unless<T: PartialEq>(value: T, default: T) -> Option<T> {
    (value != default).then_some(value)
}

fn word<T: Keyword>(value: T, default: T) -> Option<&'static str> {
    T::WORDS.iter().find(|(_, known)| *known == value && value != default).map(|(word, _)| *word)
}

fn state(open: bool) -> &'static str {
    if open { "open" } else { "closed" }
}

/// The keys of one table, each with its value.
#[derive(Default)]
struct Keys(Vec<String>);

impl Keys {
    fn bare(mut self, key: &str, value: Option<impl Display>) -> Self {
        self.0.extend(value.map(|value| format!("{key} = {value}")));
        self
    }

    fn text(self, key: &str, value: Option<impl Display>) -> Self {
        self.bare(key, value.map(quoted))
    }

    fn flag(self, key: &str, value: bool) -> Self {
        self.bare(key, value.then_some(true))
    }

    fn named(name: &str) -> Self {
        Self::default().text("name", Some(name))
    }

    /// `listed` is how long the entries last together.
    fn cycles(self, cycles: Recurrence, listed: i64, extension: Nanos) -> Self {
        self.text("base-time", unless(cycles.first, Instant(0)))
            .text(
                "cycle-time",
                (Period::from_nanos(Nanos(listed)) != Some(cycles.period)).then_some(cycles.period),
            )
            .text("cycle-time-extension", unless(extension, Nanos::ZERO))
    }

    fn entries(self, entries: impl Iterator<Item = Self>) -> Self {
        let rows: String = entries.map(|entry| format!("  {},\n", entry.inline())).collect();
        self.bare("entries", Some(format!("[\n{rows}]")))
    }

    fn inline(self) -> String {
        if self.0.is_empty() { "{}".into() } else { format!("{{ {} }}", self.0.join(", ")) }
    }

    fn under(self, header: &str) -> String {
        if self.0.is_empty() { String::new() } else { format!("\n{header}\n{}\n", self.0.join("\n")) }
    }
}

impl Match {
    pub(crate) fn to_toml(self) -> String {
        let vlan = self.vlan.map(|vlan| match vlan {
            VlanMatch::Untagged => quoted("untagged"),
            VlanMatch::Id(vid) => vid.to_string(),
        });
        let protocol = self.protocol.map(|number| match number {
            crate::wire::PROTOCOL_TCP => quoted("tcp"),
            crate::wire::PROTOCOL_UDP => quoted("udp"),
            _ => number.to_string(),
        });
        Keys::default()
            .text("dst-mac", self.dst_mac)
            .text("src-mac", self.src_mac)
            .bare("vlan", vlan)
            .bare("pcp", self.pcp)
            .bare("ethertype", self.ethertype.map(|ethertype| format!("{ethertype:#06x}")))
            .text("src-ip", self.src_ip)
            .text("dst-ip", self.dst_ip)
            .bare("dscp", self.dscp)
            .bare("protocol", protocol)
            .bare("src-port", self.src_port)
            .bare("dst-port", self.dst_port)
            .inline()
    }
}

impl Config {
    /// `heading` becomes a comment at the top, and `note` gives one for each stream, by its index.
    pub(crate) fn to_toml(&self, heading: &str, note: impl Fn(usize) -> String) -> String {
        let mut text = comment(heading) + "format = 1\n" + &self.settings_toml();
        text.extend(self.ports.iter().map(port));
        for (index, stream) in self.streams.iter().enumerate() {
            text += &self.stream(stream).under(&(comment(&note(index)) + "[[stream]]"));
        }
        text.extend(self.gates.iter().map(|gate| self::gate(gate).under("[[gate]]")));
        text.extend(self.meters.iter().map(|meter| self::meter(meter).under("[[meter]]")));
        text.extend(self.routes.iter().map(|route| {
            let keys = Keys::default().text("dst-mac", Some(route.mac)).bare("vlan", route.vlan);
            keys.bare("egress", Some(self.port_names(route.ports))).under("[[route]]")
        }));
        text
    }

    fn port_names(&self, ports: PortSet) -> String {
        list(ports.map(|port| quoted(&self.ports[port.index()].name)))
    }

    fn settings_toml(&self) -> String {
        let (Self { clock, bridge, workers, xdp, .. }, usual) = (self, Self::blank(""));
        let source = match &clock.source {
            ClockSource::Tai => None,
            ClockSource::Device(path) => Some(path.display().to_string()),
            ClockSource::Interface(name) => Some(name.clone()),
        };
        let clock =
            Keys::default().text("source", source).text("on-loss", word(clock.on_loss, usual.clock.on_loss));
        let bridge = Keys::default()
            .bare("learning", unless(bridge.learning, usual.bridge.learning))
            .text("ageing-time", unless(bridge.ageing_time, usual.bridge.ageing_time))
            .bare("max-stations", unless(bridge.max_stations, usual.bridge.max_stations));
        let workers = Keys::default()
            .bare("count", unless(workers.count, workers.cores.len().max(1)))
            .bare("cores", unless(&workers.cores, &usual.workers.cores).map(list))
            .text("polling", word(workers.polling, usual.workers.polling))
            .bare("realtime-priority", workers.realtime_priority)
            .flag("lock-memory", workers.lock_memory)
            .bare(
                "gate-update-threads",
                unless(workers.gate_update_threads, usual.workers.gate_update_threads),
            );
        let xdp = Keys::default()
            .text("mode", word(xdp.mode, usual.xdp.mode))
            .text("zero-copy", word(xdp.zero_copy, usual.xdp.zero_copy))
            .bare("rx-ring", unless(xdp.rx_ring, usual.xdp.rx_ring))
            .bare("tx-ring", unless(xdp.tx_ring, usual.xdp.tx_ring));
        [clock.under("[clock]"), bridge.under("[bridge]"), workers.under("[workers]"), xdp.under("[xdp]")]
            .concat()
    }

    fn stream(&self, stream: &Stream) -> Keys {
        let keys = Keys::named(&stream.name)
            .text("port", Some(&self.ports[stream.port.index()].name))
            .bare("match", Some(stream.rule.to_toml()))
            .text("period", stream.period)
            .text("base-time", unless(stream.base_time, Instant(0)));
        let keys = match stream.gate {
            StreamGate::None => keys,
            StreamGate::Shared(gate) => keys.text("gate", Some(&self.gates[gate].name)),
            StreamGate::Window { open, close, initially_open } => keys
                .bare(
                    "window",
                    Some(Keys::default().text("open", Some(open)).text("close", Some(close)).inline()),
                )
                .text("initial-state", initially_open.then_some("open")),
        };
        keys.bare("queue", stream.queue)
            .bare("egress", stream.egress.map(|ports| self.port_names(ports)))
            .bare("max-sdu", stream.max_sdu)
            .flag("block-on-oversize", stream.block_on_oversize)
            .text("meter", stream.meter.map(|meter| &self.meters[meter].name))
            .flag("observe", stream.observe)
    }
}

fn port(port: &Port) -> String {
    let usual = Port::new("");
    let mut text = Keys::named(&port.name)
        .text("unmatched", port.drop_unmatched.then_some("drop"))
        .text("ptp", port.ptp_to_host.then_some("host"))
        .bare("priority-map", unless(port.priority_map, usual.priority_map).map(list))
        .text("hardware-stamps", word(port.hardware_stamps, usual.hardware_stamps))
        .flag("allow-vlan-offloads", port.allow_vlan_offloads)
        .bare("queue-depth", unless(port.queue_depth, usual.queue_depth))
        .text("speed", port.egress.speed)
        .text("guard-band", unless(port.egress.guard_band, Nanos::ZERO))
        .under("[[port]]");
    if let Some(schedule) = &port.egress.schedule {
        let entry = |&(open, duration): &(Queues, Nanos)| {
            Keys::default().bare("open", Some(queues(open))).text("duration", Some(duration))
        };
        text += &Keys::default()
            .cycles(
                schedule.cycles,
                schedule.entries.iter().fold(0, |sum: i64, entry| sum.saturating_add(entry.1.0)),
                schedule.extension,
            )
            .bare("initially-open", unless(schedule.initially_open, Queues::ALL).map(queues))
            .entries(schedule.entries.iter().map(entry))
            .under("[port.schedule]");
    }
    for (number, queue) in
        port.egress.queues.iter().enumerate().filter(|(_, queue)| **queue != QueueSpec::default())
    {
        let keys = Keys::default().bare("number", Some(number)).bare("max-sdu", queue.max_sdu);
        text += &keys.text("idle-slope", queue.idle_slope).under("[[port.queue]]");
    }
    text
}

fn gate(Named { name, spec, .. }: &Named<GateSpec>) -> Keys {
    let entry = |entry: &GateEntry| {
        let keys =
            Keys::default().text("state", Some(state(entry.open))).text("duration", Some(entry.duration));
        keys.bare("queue", entry.queue).bare("max-octets", entry.max_octets)
    };
    Keys::named(name)
        .cycles(
            spec.cycles,
            spec.entries.iter().fold(0, |sum: i64, entry| sum.saturating_add(entry.duration.0)),
            spec.extension,
        )
        .text("initial-state", spec.initially_open.then_some("open"))
        .bare("initial-queue", spec.initial_queue)
        .flag("block-on-invalid-rx", spec.block_on_invalid_rx)
        .flag("block-on-octets-exceeded", spec.block_on_octets_exceeded)
        .entries(spec.entries.iter().map(entry))
}

fn meter(Named { name, spec, .. }: &Named<MeterSpec>) -> Keys {
    Keys::named(name)
        .text("cir", Some(spec.cir))
        .bare("cbs", Some(spec.cbs))
        .text("eir", unless(spec.eir, Default::default()))
        .bare("ebs", unless(spec.ebs, 0))
        .flag("coupling", spec.coupling)
        .flag("color-aware", spec.color_aware)
        .text("yellow", word(spec.yellow, YellowAction::default()))
        .text("length", word(spec.length, MeteredLength::default()))
        .flag("block-on-red", spec.block_on_red)
}
