//! What the threads of a bridge have in common.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

use super::doorbell::Doorbell;
use crate::clock::Timebase;
use crate::config::Config;
use crate::counter::Writers;
use crate::engine::Tables;
use crate::relay::Fdb;
use crate::telemetry::{Latencies, PortCounters};
use crate::xdp::Umem;

/// One configuration, compiled, with its histograms.
#[derive(Debug)]
pub struct Generation {
    pub config: Config,
    pub tables: Tables,
    pub latencies: Latencies,
}

impl Generation {
    pub fn new(config: Config, writers: Writers) -> Self {
        Self { tables: config.compile(writers), latencies: Latencies::new(&config), config }
    }
}

pub fn port_counters(ports: usize) -> Box<[PortCounters]> {
    (0..ports).map(|_| PortCounters::default()).collect()
}

/// What workers need to know of a port's interface.
#[derive(Debug, Default)]
pub struct LinkState {
    pub up: AtomicBool,
    pub mtu: AtomicU32,
}

#[derive(Debug)]
pub struct Shared {
    pub umem: Umem,
    pub timebase: Arc<Timebase>,
    pub fdb: Fdb,
    /// By port.
    pub links: Box<[LinkState]>,
    /// By worker, then by port.
    pub counters: Box<[Box<[PortCounters]>]>,
    /// By worker.
    pub doorbells: Box<[Doorbell]>,
    /// Set once the XDP programs are detached, so that no more frames will come.
    pub stopping: AtomicBool,
    /// Workers that may still hand frames to others.
    pub receiving: AtomicUsize,
}
