//! Things in a valid configuration that its author is unlikely to mean.

use super::{Config, ConfigError, StreamGate};
use crate::engine::Tables;
use crate::time::Nanos;
use crate::wire::{self, Mac};

impl Config {
    /// `tables` are this configuration's.
    pub(crate) fn warnings(&self, tables: &Tables) -> Vec<ConfigError> {
        let mut warnings = Vec::new();
        let mut warn =
            |line, message: String| warnings.push(ConfigError::new(&self.origin, Some(line), message));
        let (mut gate_used, mut meter_used) = (vec![false; self.gates.len()], vec![false; self.meters.len()]);

        for (index, stream) in self.streams.iter().enumerate() {
            let name = &stream.name;
            let first = tables.ports[stream.port.index()].identifier.first_covering(&stream.rule);
            if let Some(first) = first.filter(|first| first.index() < index) {
                let first = &self.streams[first.index()].name;
                warn(
                    stream.line,
                    format!("stream {name:?} gets no frames: {first:?} comes first and matches them all"),
                );
            }
            if stream.rule.dst_mac.is_some_and(Mac::is_link_local) {
                warn(
                    stream.line,
                    format!("stream {name:?} gets no frames: that address always goes to the host"),
                );
            }
            if let StreamGate::Shared(gate) = stream.gate {
                gate_used[gate] = true;
            }
            if let Some(meter) = stream.meter {
                meter_used[meter] = true;
            }
        }
        for (gate, used) in self.gates.iter().zip(gate_used) {
            let listed = gate.spec.entries.iter().fold(Nanos::ZERO, |sum, entry| sum + entry.duration);
            let (name, cycle) = (&gate.name, gate.spec.cycles.period);
            if !used {
                warn(gate.line, format!("no stream uses gate {name:?}"));
            } else if listed > cycle.ceil() {
                warn(
                    gate.line,
                    format!(
                        "the entries of gate {name:?} last {listed}, and its cycle ({cycle}) cuts them short"
                    ),
                );
            }
        }
        for (port, table) in self.ports.iter().zip(&tables.ports) {
            let Some(schedule) = &table.egress.schedule else { continue };
            let queues = self.streams.iter().filter(|stream| {
                stream
                    .egress
                    .is_some_and(|mut ports| ports.any(|id| self.ports[id.index()].name == port.name))
            });
            if let Some((stream, queue)) = queues
                .filter_map(|stream| Some((stream, stream.queue?)))
                .find(|&(_, queue)| schedule.longest_open(queue) == Nanos::ZERO)
            {
                warn(
                    stream.line,
                    format!(
                        "stream {:?} uses queue {queue}, which the schedule of {} never opens",
                        stream.name, port.name
                    ),
                );
            }
        }
        for (meter, used) in self.meters.iter().zip(meter_used) {
            if !used {
                warn(meter.line, format!("no stream uses meter {:?}", meter.name));
            } else if meter.spec.cbs.max(meter.spec.ebs) < wire::padded_octets(0) {
                warn(
                    meter.line,
                    format!("the bursts of meter {:?} are smaller than the shortest frame", meter.name),
                );
            }
        }
        warnings
    }
}
