//! The configured clock, and the mapping of arrival stamps onto it.
//!
//! Workers must not read a PHC, which takes microseconds over PCIe. A [`ClockKeeper`] takes
//! cross-timestamps instead, and publishes straight-line mappings in a [`Timebase`].

mod keeper;
mod mapping;
mod phc;
mod system;
mod tracker;

pub use keeper::{ClockKeeper, POLL_INTERVAL};
pub use system::{monotonic, tai, tai_offset};

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::ids::PortId;
use crate::time::{Instant, Nanos};
use mapping::{Mapping, SharedMapping};

/// An arrival stamp as the XDP program wrote it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(pub u64);

impl Stamp {
    const HARDWARE: u64 = 1 << 63;

    /// Whether the NIC took it, on its own PHC.
    pub fn is_hardware(self) -> bool {
        self.0 & Self::HARDWARE != 0
    }

    pub fn nanos(self) -> i64 {
        (self.0 & !Self::HARDWARE) as i64
    }
}

/// The clock as every thread sees it, with no lock and no system call.
#[derive(Debug)]
pub struct Timebase {
    pub name: String,
    /// From CLOCK_MONOTONIC. `None` for CLOCK_TAI, which threads and the XDP program read directly.
    from_monotonic: Option<SharedMapping>,
    /// By port: from its PHC, if it takes hardware stamps.
    from_port: Box<[Option<SharedMapping>]>,
    steps: AtomicU64,
    lost: AtomicBool,
}

impl Timebase {
    pub fn is_tai(&self) -> bool {
        self.from_monotonic.is_none()
    }

    #[inline]
    pub fn now(&self) -> Instant {
        self.from_monotonic.as_ref().map_or_else(tai, |mapping| mapping.load().apply(monotonic().0))
    }

    /// A reading of CLOCK_REALTIME from a moment ago, on this clock.
    pub fn of_realtime(&self, realtime: Nanos) -> Instant {
        let on_tai = Instant(realtime.0) + tai_offset();
        match &self.from_monotonic {
            None => on_tai,
            Some(mapping) => mapping.load().apply(system::monotonic_at(on_tai).0),
        }
    }

    /// The mappings for one batch of a port's frames.
    #[inline]
    pub fn stamp_reader(&self, port: PortId) -> StampReader {
        let load =
            |mapping: &Option<SharedMapping>| mapping.as_ref().map_or(Mapping::IDENTITY, SharedMapping::load);
        StampReader { software: load(&self.from_monotonic), hardware: load(&self.from_port[port.index()]) }
    }

    /// How often the clock has jumped.
    pub fn steps(&self) -> u64 {
        self.steps.load(Relaxed)
    }

    /// Whether the PHC has stopped or cannot be read, or CLOCK_TAI was synchronised and is no longer.
    /// Time then runs on at its last known rate.
    pub fn is_lost(&self) -> bool {
        self.lost.load(Relaxed)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct StampReader {
    software: Mapping,
    hardware: Mapping,
}

impl StampReader {
    #[inline]
    pub fn arrival(&self, stamp: Stamp) -> Instant {
        if stamp.is_hardware() { &self.hardware } else { &self.software }.apply(stamp.nanos())
    }
}
