//! The forwarding decision (IEEE 802.1Q, 8.6.3 and 8.7): which ports a frame leaves by.

mod fdb;

use std::collections::HashMap;

pub use fdb::Fdb;

use crate::ids::{PortId, PortSet};
use crate::time::Instant;
use crate::wire::{Frame, Mac};

/// A configured entry of the forwarding table. It wins over anything learnt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StaticRoute {
    pub mac: Mac,
    /// `None` applies in every VLAN. Untagged frames are in VLAN 0.
    pub vlan: Option<u16>,
    pub ports: PortSet,
}

#[derive(Debug)]
pub struct Relay {
    all_ports: PortSet,
    routes: HashMap<(Mac, Option<u16>), PortSet>,
    learning: bool,
}

impl Relay {
    pub fn new(port_count: usize, routes: &[StaticRoute], learning: bool) -> Self {
        Self {
            all_ports: PortId::all(port_count).collect(),
            routes: routes.iter().map(|route| ((route.mac, route.vlan), route.ports)).collect(),
            learning,
        }
    }

    /// Learns where the frame's sender is, and returns its egress ports: `fixed` if its stream
    /// names them, else those of a static route, else the learnt one, else all.
    #[inline(always)]
    pub fn route(
        &self,
        fdb: &Fdb,
        frame: &Frame,
        ingress: PortId,
        arrival: Instant,
        fixed: Option<PortSet>,
    ) -> PortSet {
        if self.learning && !frame.src().is_group() {
            fdb.learn(frame.src(), frame.vid(), ingress, arrival);
        }
        match fixed {
            Some(ports) => ports,
            None => self.look_up(fdb, frame, arrival),
        }
        .without(ingress)
    }

    fn look_up(&self, fdb: &Fdb, frame: &Frame, arrival: Instant) -> PortSet {
        let (dst, vlan) = (frame.dst(), frame.vid());
        let configured = self.routes.get(&(dst, Some(vlan))).or_else(|| self.routes.get(&(dst, None)));
        let learnt =
            || (self.learning && !dst.is_group()).then(|| fdb.find(dst, vlan, arrival))?.map(PortSet::only);
        configured.copied().or_else(learnt).unwrap_or(self.all_ports)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Nanos;
    use crate::wire::{Headers, Tag, build_frame};

    const GROUP: u64 = 0x0100_5e00_0007;

    struct Bridge(Relay, Fdb);

    impl Bridge {
        fn new(routes: &[StaticRoute], learning: bool) -> Self {
            Self(Relay::new(4, routes, learning), Fdb::new(64, Nanos::SECOND))
        }

        fn send(&self, port: u8, src: u64, dst: u64, vlan: u16) -> Vec<u8> {
            let tag = Some(Tag::new(vlan, 0));
            let headers = Headers { dst: Mac(dst), src: Mac(src), tag, ethertype: 0x88b5, ip: None };
            let mut data = Vec::new();
            build_frame(&mut data, &headers, &[], 0);
            let frame = Frame::parse(&data, 60).unwrap();
            self.0.route(&self.1, &frame, PortId(port), Instant(1), None).map(|port| port.0).collect()
        }
    }

    #[test]
    fn unknown_destinations_flood_until_they_answer_in_the_same_vlan() {
        let bridge = Bridge::new(&[], true);
        assert_eq!(bridge.send(0, 0xa, 0xb, 5), [1, 2, 3]);
        assert_eq!(bridge.send(2, 0xb, 0xa, 5), [0]);
        assert_eq!(bridge.send(0, 0xa, 0xb, 5), [2]);
        assert_eq!(bridge.send(0, 0xa, 0xb, 6), [1, 2, 3]);
        assert_eq!(bridge.send(2, 0xc, 0xb, 5), [0; 0], "the destination is on the ingress port");
    }

    #[test]
    fn static_routes_beat_learning_and_the_one_for_the_vlan_beats_the_other() {
        let route = |mac, vlan, port| StaticRoute { mac: Mac(mac), vlan, ports: PortSet::only(PortId(port)) };
        let bridge =
            Bridge::new(&[route(GROUP, None, 1), route(GROUP, Some(5), 2), route(0xb, None, 3)], true);
        assert_eq!(bridge.send(0, 0xa, GROUP, 4), [1]);
        assert_eq!(bridge.send(0, 0xa, GROUP, 5), [2]);
        assert_eq!(bridge.send(1, 0xb, GROUP + 1, 5), [0, 2, 3]);
        assert_eq!(bridge.send(0, 0xa, 0xb, 5), [3]);
    }

    #[test]
    fn without_learning_every_frame_floods() {
        let bridge = Bridge::new(&[], false);
        bridge.send(2, 0xb, 0xa, 5);
        assert_eq!(bridge.send(0, 0xa, 0xb, 5), [1, 2, 3]);
    }
}
