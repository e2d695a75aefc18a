//! What the threads of a bridge have in common.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};

use super::doorbell::Doorbell;
use super::generation::Generation;
use crate::clock::Timebase;
use crate::relay::Fdb;
use crate::telemetry::PortCounters;
use crate::xdp::Umem;

pub fn port_counters(ports: usize) -> Box<[PortCounters]> {
    (0..ports).map(|_| PortCounters::default()).collect()
}

/// What workers need to know of a port's interface.
#[derive(Debug, Default)]
pub struct LinkState {
    pub up: AtomicBool,
    pub mtu: AtomicU32,
    /// In bit/s.
    pub speed: AtomicU64,
    pub is_veth: bool,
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

impl Shared {
    /// The state that gates are held in because the clock is lost, if they are.
    #[inline(always)]
    pub fn forced_gates(&self, generation: &Generation) -> Option<bool> {
        generation.config.clock.on_loss.forced(|| self.timebase.is_lost())
    }
}
