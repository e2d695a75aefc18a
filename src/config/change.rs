//! What differs between a running configuration and the one that is to replace it.

use std::collections::HashMap;

use super::{Config, ConfigError, Named, Stream, StreamGate};

/// For each stream, gate and meter of the new configuration, the index of the one in
/// the old that it is the same as. Those keep their state.
#[derive(Debug)]
pub struct Kept {
    pub streams: Vec<Option<usize>>,
    pub gates: Vec<Option<usize>>,
    pub meters: Vec<Option<usize>>,
}

fn same_by_name<T: PartialEq>(new: &[Named<T>], old: &[Named<T>]) -> Vec<Option<usize>> {
    let by_name: HashMap<_, _> = old.iter().enumerate().map(|(index, item)| (&item.name, index)).collect();
    new.iter()
        .map(|item| by_name.get(&item.name).copied().filter(|&index| old[index].spec == item.spec))
        .collect()
}

impl Config {
    pub(crate) fn kept_from(&self, old: &Self) -> Kept {
        // A stream is the same if its own table is, whatever has become of its gate and meter.
        let as_written = |config: &Self, stream: &Stream| {
            let (gate, gate_name) = match stream.gate {
                StreamGate::Shared(gate) => (StreamGate::None, Some(config.gates[gate].name.clone())),
                own => (own, None),
            };
            let meter_name = stream.meter.map(|meter| config.meters[meter].name.clone());
            (Stream { line: 0, gate, meter: None, ..stream.clone() }, gate_name, meter_name)
        };
        let by_name: HashMap<_, _> =
            old.streams.iter().enumerate().map(|(index, stream)| (&stream.name, index)).collect();
        let same = |stream: &Stream| {
            by_name
                .get(&stream.name)
                .copied()
                .filter(|&index| as_written(old, &old.streams[index]) == as_written(self, stream))
        };
        Kept {
            streams: self.streams.iter().map(same).collect(),
            gates: same_by_name(&self.gates, &old.gates),
            meters: same_by_name(&self.meters, &old.meters),
        }
    }

    /// Refuses a change to anything that sockets, threads or the XDP program were set up for.
    pub(crate) fn check_replaces(&self, running: &Self) -> Result<(), ConfigError> {
        let refuse = |line, what: &str| {
            Err(ConfigError::new(
                &self.origin,
                line,
                format!("changing {what} needs a restart; the bridge runs on as it was"),
            ))
        };
        let whole = [
            (
                self.ports.iter().map(|port| &port.name).ne(running.ports.iter().map(|port| &port.name)),
                "the ports or their order",
            ),
            (self.clock.source != running.clock.source, "clock.source"),
            (self.workers != running.workers, "[workers]"),
            (self.xdp != running.xdp, "[xdp]"),
            (self.bridge.ageing_time != running.bridge.ageing_time, "bridge.ageing-time"),
            (self.bridge.max_stations != running.bridge.max_stations, "bridge.max-stations"),
        ];
        if let Some((_, what)) = whole.into_iter().find(|&(changed, _)| changed) {
            return refuse(None, what);
        }
        for (new, old) in self.ports.iter().zip(&running.ports) {
            let keys = [
                (new.ptp_to_host != old.ptp_to_host, "a port's ptp"),
                (new.queue_depth != old.queue_depth, "a port's queue-depth"),
                (new.hardware_stamps != old.hardware_stamps, "a port's hardware-stamps"),
                (new.allow_vlan_offloads != old.allow_vlan_offloads, "a port's allow-vlan-offloads"),
            ];
            if let Some((_, what)) = keys.into_iter().find(|&(changed, _)| changed) {
                return refuse(Some(new.line), what);
            }
        }
        Ok(())
    }
}
