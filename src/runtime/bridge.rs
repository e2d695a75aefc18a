//! A live bridge, from start to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::crew::{self, Crew};
use super::interfaces::{Interface, Takeover, find_links};
use super::shared::Generation;
use super::sockets::Sockets;
use super::timekeeping::Timekeeping;
use crate::clock::{self, ClockKeeper};
use crate::config::Config;
use crate::counter::Writers;
use crate::error::{Context, Error, Result};
use crate::ids::PortId;
use crate::net::{Link, Netlink};
use crate::os;
use crate::telemetry::LatencyIntervals;
use crate::telemetry::report::{BridgeReport, ClockReport, InterfaceReport, PortReport, Report, Sources};
use crate::time::{Instant, Nanos};
use crate::xdp::SocketStatistics;

/// Attaching makes some NICs renegotiate their link, which has been seen to take 20 s.
const CARRIER_PATIENCE: Nanos = Nanos::millis(30_000);
/// Under 2^31 frames at any rate that a worker reaches.
const OVERFLOW_LOOK_INTERVAL: Nanos = Nanos::millis(20_000);

pub struct Bridge {
    // Fields drop in this order: the workers and their sockets go before the interfaces are restored.
    crew: Crew,
    timekeeping: Timekeeping,
    statistics: Vec<(PortId, SocketStatistics)>,
    interfaces: Vec<Interface>,
    /// By port: the interface as last seen, or `None` if it has been deleted.
    links: Vec<Option<Link>>,
    generation: Arc<Generation>,
    netlink: Netlink,
    zero_copy: bool,
    warnings: Vec<String>,
    started: Nanos,
    overflows_noted: Nanos,
}

impl Bridge {
    /// How often to call [`Bridge::tend`].
    pub const TEND_INTERVAL: Nanos = Nanos::millis(50);

    /// Returns once frames are being forwarded, or waiting for links has been `interrupted`.
    pub fn start(config: Config, interrupted: &AtomicBool) -> Result<Self> {
        let netlink = Netlink::open()?;
        let links = find_links(&config, &netlink)?;
        let mut keeper = ClockKeeper::open(&config.clock.source, links.len())?;
        os::release_free_memory();
        let writers = if config.workers.count == 1 { Writers::One } else { Writers::Many };
        let generation = Arc::new(Generation::new(config, writers));
        let config = &generation.config;
        let mut warnings: Vec<_> =
            config.warnings(&generation.tables).iter().map(ToString::to_string).collect();

        let mut takeover = Takeover { config, keeper: &mut keeper, warnings: &mut warnings };
        let ports = PortId::all(links.len()).zip(links.clone());
        let interfaces = ports.map(|(port, link)| takeover.take(port, link)).collect::<Result<Vec<_>>>()?;
        let sockets = Sockets::bind(config, &interfaces, &mut warnings)?;
        let statistics = sockets
            .queues
            .iter()
            .map(|bound| Ok((bound.port, bound.rx.statistics()?)))
            .collect::<std::io::Result<_>>();
        if config.workers.lock_memory
            && let Err(cause) = os::lock_memory()
        {
            warnings.push(format!("memory is not locked, which needs CAP_IPC_LOCK: {cause}"));
        }

        let timebase = keeper.timebase();
        let mut bridge = Self {
            timekeeping: Timekeeping::start(keeper, &timebase, &generation, &crew::cores(&config.workers))?,
            statistics: statistics.or_failed("cannot share a socket")?,
            zero_copy: sockets.zero_copy,
            crew: Crew::start(sockets, &interfaces, timebase, &generation, &mut warnings)?,
            interfaces,
            links: links.into_iter().map(Some).collect(),
            generation,
            netlink,
            warnings,
            started: clock::monotonic(),
            overflows_noted: clock::monotonic(),
        };
        bridge.wait_for_carrier(interrupted)?;
        Ok(bridge)
    }

    /// Waits for the links that were up before the bridge touched them.
    fn wait_for_carrier(&mut self, interrupted: &AtomicBool) -> Result<()> {
        loop {
            self.tend()?;
            let mut links = self.interfaces.iter().zip(&self.links);
            let waiting = links
                .any(|(before, now)| before.link.carrier && now.as_ref().is_some_and(|now| !now.carrier));
            if !waiting || interrupted.load(Relaxed) || clock::monotonic() - self.started > CARRIER_PATIENCE {
                return Ok(());
            }
            std::thread::sleep(Self::TEND_INTERVAL.to_std());
        }
    }

    pub fn config(&self) -> &Config {
        &self.generation.config
    }

    pub fn now(&self) -> Instant {
        self.crew.shared.timebase.now()
    }

    /// The cores that workers are pinned to.
    pub fn busy_cores(&self) -> Vec<usize> {
        self.crew.reports.iter().filter_map(|worker| worker.core).collect()
    }

    /// Follows the links and checks on the threads.
    pub fn tend(&mut self) -> Result<()> {
        if self.crew.has_failed() || self.timekeeping.has_failed() {
            return Err(Error::Failed("a thread of the bridge failed; this is a bug in foodog".into()));
        }
        for (link, state) in self.links.iter_mut().zip(&self.crew.shared.links) {
            if let Some(known) = link {
                *link = self
                    .netlink
                    .by_index(known.index)
                    .or_failed(format_args!("cannot look up {}", known.name))?;
            }
            state.up.store(link.as_ref().is_some_and(|link| link.carrier), Relaxed);
            state.mtu.store(link.as_ref().map_or(0, |link| link.mtu), Relaxed);
        }
        if clock::monotonic() - self.overflows_noted > OVERFLOW_LOOK_INTERVAL {
            self.overflows_noted = clock::monotonic();
            self.generation.latencies.note_overflows();
        }
        Ok(())
    }

    /// Everything that is less than it could be, as of now.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        let timebase = &self.crew.shared.timebase;
        warnings.extend(self.timekeeping.doubt());
        if timebase.is_lost() {
            warnings.push(format!("{} has stopped or cannot be read", timebase.name));
        }
        for (interface, link) in self.interfaces.iter().zip(&self.links) {
            let name = &interface.link.name;
            warnings.extend(match link {
                None => Some(format!("{name} has been deleted; restart the bridge once it is back")),
                Some(link) if !link.up => Some(format!("{name} is down; run `ip link set {name} up`")),
                Some(link) if !link.carrier => Some(format!("{name} has no carrier")),
                Some(_) => None,
            });
        }
        warnings
    }

    pub fn log_interval(&self, intervals: &mut LatencyIntervals) -> Result<()> {
        intervals.end_interval(&self.generation.config, &self.generation.latencies, self.now())
    }

    pub fn report(&self, all_buckets: bool) -> Result<Report> {
        let Generation { config, tables, latencies } = &*self.generation;
        let (shared, now) = (&self.crew.shared, self.now());
        let mut report =
            Sources { config, tables, latencies, counters: &shared.counters, now }.report(all_buckets);
        for (id, port) in PortId::all(config.ports.len()).zip(&mut report.ports) {
            self.add_kernel_counts(id, port)
                .or_failed(format_args!("{}: cannot read the kernel's counts", port.name))?;
        }
        let timebase = &shared.timebase;
        report.warnings = self.warnings();
        report.bridge = Some(BridgeReport {
            uptime_ns: (clock::monotonic() - self.started).0 as u64,
            clock: ClockReport {
                source: timebase.name.clone(),
                now_ns: now.0,
                synchronised: self.timekeeping.doubt().is_none() && !timebase.is_lost(),
                lost: timebase.is_lost(),
                steps: timebase.steps(),
            },
            workers: self.crew.reports.clone(),
            stations: shared.fdb.stations(now) as u64,
            buffers: None,
        });
        Ok(report)
    }

    /// Adds the frames that never reached a worker. The kernel counts a frame before a worker does,
    /// so reading its counts last keeps them from falling short.
    fn add_kernel_counts(&self, id: PortId, port: &mut PortReport) -> std::io::Result<()> {
        let (interface, link) = (&self.interfaces[id.index()], &self.links[id.index()]);
        let (mut no_buffer, mut ring_full) = (0, 0);
        for (_, socket) in self.statistics.iter().filter(|(port, _)| *port == id) {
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

    /// Some drivers crash if sockets close while frames are still being redirected to them.
    fn detach(&mut self) {
        self.interfaces.iter_mut().for_each(|interface| interface.attachment = None);
    }

    /// Forwards what has already arrived, and gives the final report.
    pub fn stop(&mut self, all_buckets: bool) -> Result<Report> {
        self.detach();
        let census = self.crew.stop()?;
        let mut report = self.report(all_buckets)?;
        report.bridge.iter_mut().for_each(|bridge| bridge.buffers = Some(census));
        Ok(report)
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        self.detach();
    }
}
