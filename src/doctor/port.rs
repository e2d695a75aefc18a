//! The checks of one interface.

use super::Severity::{Problem, Warning};
use super::{Finding, Notes};
use crate::clock::ClockKeeper;
use crate::config::{ClockSource, Config, Port, Use, XdpMode};
use crate::net::{Coalescing, Ethtool, Feature, Link, Netlink, Timestamping, VlanOffloadsOff, XdpFeatures};
use crate::psfp::Rate;
use crate::xdp::Umem;

/// `None` stands for what the driver will not say.
#[derive(Debug, Default)]
pub(super) struct Facts {
    link: Link,
    xdp: Option<XdpFeatures>,
    rx_queues: u32,
    speed: Option<Rate>,
    vlan_offloads: Vec<Feature>,
    timestamping: Option<Timestamping>,
    /// Why its PHC is of no use.
    phc_fault: Option<String>,
    eee: bool,
    coalescing: Option<Coalescing>,
    /// The other end of a veth, if it is in this namespace, and whether it leaves checksums unfinished.
    peer: Option<(String, bool)>,
}

impl Facts {
    pub fn gather(netlink: &Netlink, link: Link) -> Self {
        let Ok(ethtool) = Ethtool::open(&link.name) else { return Self { link, ..Self::default() } };
        let timestamping = ethtool.timestamping().ok();
        let phc = timestamping.as_ref().and_then(|timestamping| timestamping.phc.clone());
        let peer = link.veth_peer.and_then(|index| netlink.by_index(index).ok()?).map(|peer| {
            let features = Ethtool::open(&peer.name).and_then(|peer| peer.features()).unwrap_or_default();
            (
                peer.name,
                features.iter().any(|feature| feature.active && feature.name == "tx-checksum-ip-generic"),
            )
        });
        Self {
            xdp: XdpFeatures::of(link.index).ok(),
            rx_queues: ethtool.rx_queues(),
            speed: ethtool.speed(),
            vlan_offloads: VlanOffloadsOff::active(&ethtool).unwrap_or_default(),
            phc_fault: phc
                .and_then(|phc| ClockKeeper::open(&ClockSource::Device(phc), 0).err())
                .map(|error| error.to_string()),
            timestamping,
            eee: ethtool.eee_enabled(),
            coalescing: ethtool.coalescing().ok(),
            peer,
            link,
        }
    }

    pub fn diagnose(&self, configured: Option<(&Config, &Port)>) -> Vec<Finding> {
        let mut notes = Notes::on(&self.link.name);
        self.link_checks(&mut notes, configured.map(|(_, port)| port));
        self.xdp_checks(&mut notes, configured.map(|(config, _)| config));
        self.timing_checks(&mut notes, configured.map(|(_, port)| port));
        notes.findings
    }

    fn link_checks(&self, notes: &mut Notes, port: Option<&Port>) {
        let Link { name, mtu, .. } = &self.link;
        if !self.link.is_ethernet {
            notes.add(Problem, "interface", "it is not an Ethernet interface", "choose another");
        } else if !self.link.up {
            notes.add(Warning, "link", "it is down", format!("ip link set {name} up"));
        } else if !self.link.carrier {
            notes.add(Warning, "link", "it has no carrier", "check the cable and the other end");
        }
        if *mtu > Umem::MAX_MTU {
            notes.add(
                Problem,
                "mtu",
                format!("its MTU is {mtu}, and AF_XDP frames allow at most {}", Umem::MAX_MTU),
                format!("ip link set {name} mtu 1500"),
            );
        }
        let stuck: Vec<_> = self
            .vlan_offloads
            .iter()
            .filter(|feature| feature.fixed)
            .map(|feature| feature.name.as_str())
            .collect();
        if !stuck.is_empty() {
            let severity = if port.is_some_and(|port| port.allow_vlan_offloads) { Warning } else { Problem };
            let fix = "if tagged frames get through in promiscuous mode, or there are none, set allow-vlan-offloads = true";
            notes.add(
                severity,
                "vlan-offload",
                format!("the driver keeps {} on, which can strip or drop tags", stuck.join(" and ")),
                fix,
            );
        }
        match &self.peer {
            Some((peer, true)) => {
                notes.add(
                    Warning,
                    "checksum-offload",
                    format!("its peer {peer} leaves checksums unfinished, so TCP and UDP from it will fail"),
                    format!("ethtool -K {peer} tx off"),
                );
            }
            None if self.link.is_veth => {
                let finding = "its peer is in another namespace; if that leaves checksums unfinished, TCP and UDP from it will fail";
                notes.add(Warning, "checksum-offload", finding, "ethtool -K PEER tx off");
            }
            _ => {}
        }
        let needs_speed = port.is_some_and(|port| port.egress.is_timed() && port.egress.speed.is_none());
        if needs_speed && self.link.carrier && self.speed.is_none() {
            notes.add(
                Problem,
                "speed",
                "it does not report its speed, which shaping needs",
                r#"set speed = "1Gbit", or the like, on the port"#,
            );
        }
    }

    fn xdp_checks(&self, notes: &mut Notes, config: Option<&Config>) {
        let name = &self.link.name;
        let required =
            |required: fn(&Config) -> bool| if config.is_some_and(required) { Problem } else { Warning };
        if let Some(id) = self.link.xdp_program {
            notes.add(
                Problem,
                "xdp-program",
                format!("it already has XDP program {id}"),
                format!("stop the bridge or program that attached it, or `ip link set {name} xdp off`"),
            );
        }
        let better_nic = "use a NIC whose driver has it, such as igc, ice, i40e, mlx5 or stmmac";
        match self.xdp {
            None => notes.add(
                Warning,
                "xdp-mode",
                "this kernel does not say whether the driver has native XDP and zero-copy",
                "start the bridge, which says what it got",
            ),
            Some(XdpFeatures { native: false, .. }) => {
                notes.add(
                    required(|config| config.xdp.mode == XdpMode::Native),
                    "xdp-mode",
                    "its driver has no native XDP, so frames are slower and stamped later",
                    better_nic,
                );
            }
            Some(_) => {}
        }
        if self.xdp.is_some_and(|xdp| !xdp.zero_copy) {
            notes.add(
                required(|config| config.xdp.zero_copy == Use::Require),
                "zero-copy",
                "its driver has no zero-copy, so every port will copy",
                better_nic,
            );
        }
        let workers = config.map_or(1, |config| config.workers.count);
        if self.rx_queues as usize > workers {
            let finding =
                format!("it has {} RX queues, and each takes buffers and a worker's time", self.rx_queues);
            notes.add(
                Warning,
                "queues",
                finding,
                format!("ethtool -L {name} {} {workers}", if self.link.is_veth { "rx" } else { "combined" }),
            );
        }
    }

    fn timing_checks(&self, notes: &mut Notes, port: Option<&Port>) {
        let name = &self.link.name;
        let severity =
            if port.is_some_and(|port| port.hardware_stamps == Use::Require) { Problem } else { Warning };
        let margin = "widen windows by the driver's delay, or use a NIC that stamps every frame";
        match (&self.timestamping, &self.phc_fault) {
            (None | Some(Timestamping { phc: None, .. }), _) => notes.add(
                severity,
                "hardware-stamps",
                "it has no PTP hardware clock, so stamps are taken in software",
                margin,
            ),
            (_, Some(fault)) => notes.add(
                severity,
                "phc",
                fault,
                "bring the link up, and run as a user who can read the device",
            ),
            (Some(Timestamping { stamps_all_frames: false, .. }), _) => {
                notes.add(severity, "hardware-stamps", "it cannot stamp every frame", margin)
            }
            _ => {}
        }
        if self.eee {
            notes.add(
                Warning,
                "eee",
                "Energy-Efficient Ethernet is on, and waking the link delays frames by tens of microseconds",
                format!("ethtool --set-eee {name} eee off"),
            );
        }
        if let Some(Coalescing { rx_micros, adaptive }) =
            self.coalescing.filter(|coalescing| coalescing.rx_micros > 0 || coalescing.adaptive)
        {
            let fix =
                format!("ethtool -C {name} {}rx-usecs 0", if adaptive { "adaptive-rx off " } else { "" });
            notes.add(
                Warning,
                "coalescing",
                format!(
                    "it holds interrupts back (rx-usecs {rx_micros}), which delays frames and software stamps"
                ),
                fix,
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn good_nic() -> Facts {
        Facts {
            link: Link {
                name: "eth0".into(),
                mtu: 1500,
                is_ethernet: true,
                up: true,
                carrier: true,
                ..Link::default()
            },
            xdp: Some(XdpFeatures { native: true, zero_copy: true }),
            rx_queues: 1,
            timestamping: Some(Timestamping { phc: Some("/dev/ptp0".into()), stamps_all_frames: true }),
            coalescing: Some(Coalescing { rx_micros: 0, adaptive: false }),
            ..Facts::default()
        }
    }

    #[test]
    fn each_setting_of_a_physical_nic_gives_its_one_finding_and_fix() {
        assert!(good_nic().diagnose(None).is_empty());
        for (facts, check, fix) in [
            (Facts { eee: true, ..good_nic() }, "eee", "ethtool --set-eee eth0 eee off"),
            (
                Facts { coalescing: Some(Coalescing { rx_micros: 3, adaptive: true }), ..good_nic() },
                "coalescing",
                "ethtool -C eth0 adaptive-rx off rx-usecs 0",
            ),
            (Facts { rx_queues: 4, ..good_nic() }, "queues", "ethtool -L eth0 combined 1"),
            (
                Facts { xdp: Some(XdpFeatures { native: true, zero_copy: false }), ..good_nic() },
                "zero-copy",
                "use a NIC",
            ),
            (
                Facts { phc_fault: Some("it does not advance".into()), ..good_nic() },
                "phc",
                "bring the link up",
            ),
        ] {
            let findings = facts.diagnose(None);
            assert!(
                matches!(&findings[..], [only] if only.check == check && only.fix.starts_with(fix)),
                "{findings:?}"
            );
        }
    }
}
