//! Follows a port's interface while the bridge runs, and reports on it.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use super::interfaces::Interface;
use super::shared::LinkState;
use crate::net::{Ethtool, Link, Netlink};
use crate::psfp::Rate;
use crate::telemetry::report::{InterfaceReport, PortReport};
use crate::xdp::SocketStatistics;

#[derive(Debug)]
pub struct Watch {
    /// First, because these keep the sockets bound, and those go before the interface is restored.
    statistics: Vec<SocketStatistics>,
    pub interface: Interface,
    /// As last seen, or `None` once it has been deleted.
    pub link: Option<Link>,
    pub speed: Option<Rate>,
    rx_queues_now: u32,
    zero_copy: bool,
}

impl Watch {
    pub fn new(interface: Interface, statistics: Vec<SocketStatistics>, zero_copy: bool) -> Self {
        Self {
            statistics,
            link: Some(interface.link.clone()),
            speed: interface.speed,
            rx_queues_now: interface.rx_queues,
            interface,
            zero_copy,
        }
    }

    /// Looks at the link, and tells the workers. Asking the driver can be slow, so that happens only
    /// if `thorough` or the link has changed.
    pub fn refresh(&mut self, netlink: &Netlink, state: &LinkState, thorough: bool) -> io::Result<()> {
        if let Some(known) = self.link.take() {
            self.link = netlink.by_index(known.index)?;
            if let Some(link) = self.link.as_ref().filter(|link| link.carrier && (thorough || !known.carrier))
            {
                let ethtool = Ethtool::open(&link.name)?;
                (self.speed, self.rx_queues_now) = (ethtool.speed().or(self.speed), ethtool.rx_queues());
            }
        }
        state.update(self.link.as_ref(), self.speed);
        Ok(())
    }

    /// Whether the link was up before the bridge touched it, and is not yet back.
    pub fn is_renegotiating(&self) -> bool {
        self.interface.link.carrier && self.link.as_ref().is_some_and(|link| !link.carrier)
    }

    pub fn warnings(&self, partial_checksums: bool) -> impl Iterator<Item = String> {
        let (name, bound) = (&self.interface.link.name, self.interface.rx_queues);
        let state = match &self.link {
            None => Some(format!("{name} has been deleted; restart the bridge once it is back")),
            Some(link) if !link.up => Some(format!("{name} is down; run `ip link set {name} up`")),
            Some(link) if !link.carrier => Some(format!("{name} has no carrier")),
            Some(_) => None,
        };
        let queues = (self.rx_queues_now > bound).then(|| {
            format!("{name} now has {} RX queues, and frames on all but {bound} are dropped as no-socket; restart the bridge", self.rx_queues_now)
        });
        let checksums = partial_checksums.then(|| {
            format!("{name} gets TCP or UDP with unfinished checksums, which receivers discard; run `ethtool -K PEER tx off` on the other end of its veth")
        });
        [state, queues, checksums].into_iter().flatten()
    }

    /// Adds the frames that never reached a worker. The kernel counts a frame before a worker does,
    /// so reading its counts last keeps them from falling short.
    pub fn complete(&self, port: &mut PortReport) -> io::Result<()> {
        let Self { interface, link, .. } = self;
        let (mut no_buffer, mut ring_full) = (0, 0);
        for socket in &self.statistics {
            let dropped = socket.dropped()?;
            (no_buffer, ring_full) = (no_buffer + dropped.0, ring_full + dropped.1);
        }
        let outcomes = interface.program.outcomes()?;
        let ingress = &mut port.ingress;
        ingress.software_stamped = ingress.received.saturating_sub(ingress.hardware_stamped);
        ingress.pending = outcomes.redirected.saturating_sub(ingress.received + no_buffer + ring_full);
        ingress.host += outcomes.host;
        ingress.dropped.push("rx-no-buffer", no_buffer);
        ingress.dropped.push("rx-ring-full", ring_full);
        ingress.dropped.push("no-socket", outcomes.no_socket);
        ingress.dropped.push("no-headroom", outcomes.no_headroom);
        ingress.received = outcomes.redirected + outcomes.host + outcomes.no_socket + outcomes.no_headroom;
        port.interface = Some(InterfaceReport {
            link: link.as_ref().map_or("deleted", |link| if link.carrier { "up" } else { "down" }).into(),
            speed_bps: self.speed.map(|speed| speed.0),
            xdp_mode: if interface.native { "native" } else { "generic" }.into(),
            zero_copy: self.zero_copy,
            hardware_stamps: interface.stamping.is_some(),
            rx_queues: interface.rx_queues,
            nic_missed: link
                .as_ref()
                .map_or(0, |link| link.rx_missed.saturating_sub(interface.link.rx_missed)),
        });
        Ok(())
    }
}

impl LinkState {
    pub fn update(&self, link: Option<&Link>, speed: Option<Rate>) {
        self.speed.store(speed.unwrap_or(Rate::MAX).0, Relaxed);
        self.mtu.store(link.map_or(0, |link| link.mtu), Relaxed);
        self.up.store(link.is_some_and(|link| link.carrier), Relaxed);
    }
}
