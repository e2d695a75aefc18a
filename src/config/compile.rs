//! The one compiler from a configuration to the engine's tables.

use std::sync::Arc;

use super::{Config, Kept, Named, Stream, StreamGate};
use crate::counter::Writers;
use crate::engine::{PortTable, Tables};
use crate::ids::{PortId, StreamId};
use crate::psfp::{
    Extras, Filter, GateList, GateSpec, GateTables, Gating, Identifier, Meter, MeterSpec, StreamState,
};
use crate::relay::{Fdb, Relay};
use crate::shaper::{EgressTable, GateSchedule};
use crate::time::Instant;

impl Config {
    pub(crate) fn streams_on(&self, port: PortId) -> impl Iterator<Item = (StreamId, &Stream)> {
        (0..).map(StreamId).zip(&self.streams).filter(move |(_, stream)| stream.port == port)
    }

    /// An empty forwarding table of the configured size.
    pub(crate) fn fdb(&self) -> Fdb {
        Fdb::new(self.bridge.max_stations, self.bridge.ageing_time)
    }

    pub(crate) fn compile(&self, writers: Writers) -> Tables {
        self.compile_after(None, writers)
    }

    /// What is kept of the `running` tables is shared with them, state and all.
    pub(crate) fn compile_after(&self, running: Option<(&Self, &Tables, &Kept)>, writers: Writers) -> Tables {
        let gate_list = |(index, gate): (usize, &Named<GateSpec>)| {
            let kept =
                running.and_then(|(_, tables, kept)| Some(tables.gate_lists[kept.gates[index]?].clone()));
            kept.unwrap_or_else(|| Arc::new(GateList::new(gate.spec.clone())))
        };
        let meter = |(index, meter): (usize, &Named<MeterSpec>)| {
            let kept = running.and_then(|(_, tables, kept)| Some(tables.meters[kept.meters[index]?].clone()));
            kept.unwrap_or_else(|| Arc::new(Meter::new(meter.spec)))
        };
        let gate_lists: Box<_> = self.gates.iter().enumerate().map(gate_list).collect();
        let meters: Box<_> = self.meters.iter().enumerate().map(meter).collect();

        let shared = self.gates.iter().map(|gate| gate.spec.window());
        let windows: Vec<_> = shared.chain(self.streams.iter().filter_map(Stream::window)).collect();
        let (gates, handles) = GateTables::new(&windows);
        let mut next_own = self.gates.len();

        let filter = |(index, stream): (usize, &Stream)| {
            let gating = match stream.gate {
                StreamGate::None => Gating::None,
                StreamGate::Shared(gate) => {
                    Gating::List { handle: handles[gate], list: gate_lists[gate].clone() }
                }
                StreamGate::Window { initially_open, .. } => {
                    next_own += 1;
                    let open_until = if initially_open { stream.base_time } else { Instant(0) };
                    Gating::Window { handle: handles[next_own - 1], open_until }
                }
            };
            let extras = Extras {
                gating,
                meter: stream.meter.map(|meter| meters[meter].clone()),
                observe: stream.observe,
            };
            let kept = running
                .and_then(|(_, tables, kept)| Some(tables.filters[kept.streams[index]?].state.clone()));
            let state = kept.unwrap_or_else(|| Arc::new(StreamState::new(stream.block_on_oversize)));
            Filter::new(extras, stream.max_sdu, stream.queue, stream.egress, state)
        };
        Tables {
            ports: PortId::all(self.ports.len()).map(|port| self.port_table(port, running)).collect(),
            filters: self.streams.iter().enumerate().map(filter).collect(),

            gates,
            gate_lists,
            meters,
            relay: Relay::new(self.ports.len(), &self.routes, self.bridge.learning),
            writers,
        }
    }

    fn port_table(&self, id: PortId, running: Option<(&Self, &Tables, &Kept)>) -> PortTable {
        let port = &self.ports[id.index()];
        let egress = match running {
            Some((config, tables, _)) if config.ports[id.index()].egress == port.egress => {
                tables.ports[id.index()].egress.clone()
            }
            _ => Arc::new(EgressTable::new(
                port.egress.schedule.clone().map(GateSchedule::new),
                port.egress.queues,
                port.egress.guard_band,
            )),
        };
        PortTable {
            egress,
            identifier: Identifier::new(self.streams_on(id).map(|(id, stream)| (id, &stream.rule))),
            priority_map: port.priority_map,
            drop_unmatched: port.drop_unmatched,
            ptp_to_host: port.ptp_to_host,
        }
    }
}
