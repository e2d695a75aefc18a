//! Loads a configuration onto a card's ports, all for one start time.

use super::bus::Bus;
use super::card::{Card, CardClock};
use super::tables::{NOMINAL_BOUND, PortImage};
use crate::config::Config;
use crate::engine::Tables;
use crate::error::{Error, Result};
use crate::ids::{PortId, StreamId};
use crate::telemetry::offload::{OffloadPort, OffloadStream};
use crate::time::{Instant, Nanos};

/// Tables are armed at least this long before they start.
const ARMING_TIME: Nanos = Nanos::millis(50);
/// Staging is tried again with four times the lead, if it turns out to take too long.
const ATTEMPTS: u32 = 4;
/// A card whose clock is further than this from the host's is on another time.
const CLOCK_TOLERANCE: Nanos = Nanos::millis(100);

/// Which port of the card stands before which of the configuration.
#[derive(Clone, Debug)]
pub struct PortMap(pub Vec<(PortId, u32)>);

impl PortMap {
    /// Without `named` pairs, the ports go in order. An inline card `before_bridge` stands before only
    /// one port: its other direction is what that port sends.
    pub fn new(
        named: &[(String, u32)],
        config: &Config,
        card: &Card<impl Bus>,
        before_bridge: bool,
    ) -> Result<Self> {
        let mut pairs: Vec<(PortId, u32)> = Vec::new();
        for (name, number) in named {
            let port = config.port_named(name)?;
            if *number >= card.ports {
                return Err(Error::Input(format!(
                    "--card-port {name}={number}: the card's last port is {}",
                    card.ports - 1
                )));
            }
            if pairs.iter().any(|pair| pair.0 == port || pair.1 == *number) {
                return Err(Error::Input(format!(
                    "--card-port {name}={number}: one of these ports is named twice"
                )));
            }
            pairs.push((port, *number));
        }
        if named.is_empty() {
            let count = if card.is_inline && before_bridge { 1 } else { card.ports };
            pairs.extend(PortId::all(config.ports.len()).zip(0..count));
        }
        Ok(Self(pairs))
    }
}

/// A configuration and what it compiles to.
#[derive(Clone, Copy, Debug)]
pub struct Source<'a> {
    pub config: &'a Config,
    pub tables: &'a Tables,
}

#[derive(Debug)]
pub struct PortLoad {
    pub port: PortId,
    pub card_port: u32,
    pub bank: bool,
    pub image: PortImage,
}

/// What has been staged on a card.
#[derive(Debug)]
pub struct Load {
    pub start: Instant,
    pub ports: Vec<PortLoad>,
}

impl<B: Bus> Card<B> {
    /// Reads the card's clock, and sets it if it can be set and is off. Returns it with anything that
    /// keeps it from being trusted.
    pub fn follow(&mut self, now: impl Fn() -> Instant) -> Result<(CardClock, Option<String>)> {
        let (before, clock, after) = (now(), self.clock()?, now());
        let agrees = (before - CLOCK_TOLERANCE..=after + CLOCK_TOLERANCE).contains(&clock.time);
        let doubt = match (agrees, self.has_pps) {
            (true, _) if clock.locked => None,
            (_, true) => Some("has not locked to its PPS input".into()),
            (true, false) => Some("has not locked to the NIC's PTP clock".into()),
            (false, false) => {
                Some(format!("is {:+.3} s from the configured clock", (clock.time - after).0 as f64 / 1e9))
            }
        };
        if !agrees && self.has_pps {
            self.set_clock(now())?;
            return Ok((self.clock()?, doubt));
        }
        Ok((clock, doubt))
    }

    /// How long before their start tables must begin to be staged.
    pub fn lead(&self, map: &PortMap) -> Nanos {
        self.staging_time(map.0.len()) + ARMING_TIME + ARMING_TIME
    }

    pub(super) fn stage_for(&mut self, source: Source, map: &PortMap, start: Instant) -> Result<Load> {
        let mut ports = Vec::new();
        for &(port, card_port) in &map.0 {
            let image = PortImage::new(source.config, source.tables, port, &self.capacity, start);
            ports.push(PortLoad { port, card_port, bank: self.stage(card_port, &image, start)?, image });
        }
        Ok(Load { start, ports })
    }

    /// Stages tables to start `at` a time, or soon. `None` if it is too late for that time by then.
    pub fn stage_all(&mut self, source: Source, map: &PortMap, at: Option<Instant>) -> Result<Option<Load>> {
        for attempt in 0..ATTEMPTS {
            let soon = self.clock()?.time + Nanos(self.lead(map).0 << (2 * attempt));
            let load = self.stage_for(source, map, at.unwrap_or(soon))?;
            if load.start - self.clock()?.time > ARMING_TIME {
                return Ok(Some(load));
            } else if at.is_some() {
                return Ok(None);
            }
        }
        Err(self.fault("takes too long to load"))
    }

    pub fn arm_all(&mut self, load: &Load) -> Result<()> {
        load.ports.iter().try_for_each(|port| self.arm(port.card_port))?;
        self.clock().map(drop)
    }

    /// The card's counters for each port of `load`.
    pub fn port_reports(&mut self, load: &Load, config: &Config) -> Result<Vec<OffloadPort>> {
        let report = |PortLoad { port, card_port, image, .. }: &PortLoad| {
            let state = self.port_state(*card_port)?;
            Ok(OffloadPort {
                name: config.ports[port.index()].name.clone(),
                card_port: *card_port,
                streams: image.streams.len(),
                periods: image.periods,
                bound_ns: image.bound.0 as u64,
                passed: state.passed,
                dropped: state.dropped.into_iter().collect(),
            })
        };
        load.ports.iter().map(report).collect()
    }

    /// Where each stream of `config` is policed.
    pub fn placements(&self, load: &Load, config: &Config) -> Vec<OffloadStream> {
        let in_software = |reason| OffloadStream { reason: Some(reason), ..OffloadStream::default() };
        let mut streams =
            vec![in_software("no port of the card stands before its port".into()); config.streams.len()];
        load.streams().for_each(|stream| {
            streams[stream.index()] = OffloadStream { on_card: true, ..OffloadStream::default() }
        });
        for (stream, reason) in load.ports.iter().flat_map(|port| &port.image.left) {
            streams[stream.index()] = in_software(reason.describe(config, &self.capacity));
        }
        streams
    }
}

impl Load {
    pub fn streams(&self) -> impl Iterator<Item = StreamId> {
        self.ports.iter().flat_map(|port| port.image.streams.iter().copied())
    }

    /// The tables hold for times from this on, should the clock go back.
    pub fn valid_from(&self) -> Instant {
        self.ports.iter().map(|port| port.image.valid_from).max().unwrap_or_default()
    }

    /// When loading again would put more streams on the card.
    pub fn next_change(&self) -> Option<Instant> {
        self.ports.iter().filter_map(|port| port.image.next_change()).min()
    }

    /// Says which ports have edges too crowded for the nominal bound.
    pub fn warnings(&self, config: &Config) -> impl Iterator<Item = String> {
        self.ports.iter().filter(|port| port.image.bound > NOMINAL_BOUND).map(|port| {
            let (name, bound) = (&config.ports[port.port.index()].name, port.image.bound);
            format!("edges are crowded on {name}: the card's verdict can differ from software's up to {bound} from one")
        })
    }
}
