//! What a worker counts for each port.

use crate::counter::{Counters, Event, Writers};
use crate::engine::VerdictCounters;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortEvent {
    /// A frame passed, and its destination is on the port that it came from or has no ports.
    NoEgress,
    StaleLookup,
    HardwareStamp,
    /// A frame, or one copy of it, was given to this port to send.
    Offered,
    /// It went into the TX ring.
    Submitted,
    SubmittedOctets,
    /// The driver dropped it after that.
    DriverRefused,
    QueueFull,
    /// The worker that serves the port was too far behind to take it.
    WorkerBehind,
    /// There was no buffer for another copy.
    NoBuffer,
    /// It is longer than the port's MTU.
    TooBig,
    LinkDown,
    /// It was still waiting when the bridge stopped.
    Shutdown,
}

impl PortEvent {
    /// The reasons for which a port does not send a frame, with their names in reports.
    pub const EGRESS_DROPS: [(Self, &'static str); 7] = [
        (Self::DriverRefused, "driver-refused"),
        (Self::QueueFull, "queue-full"),
        (Self::WorkerBehind, "worker-behind"),
        (Self::NoBuffer, "no-buffer"),
        (Self::TooBig, "too-big"),
        (Self::LinkDown, "link-down"),
        (Self::Shutdown, "shutdown"),
    ];
}

impl Event for PortEvent {
    fn index(self) -> usize {
        self as usize
    }
}

/// One thread raises these. The alignment keeps other threads' counters off their cache lines.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct PortCounters {
    pub verdicts: VerdictCounters,
    pub events: Counters<PortEvent, { PortEvent::Shutdown as usize + 1 }>,
}

impl PortCounters {
    #[inline(always)]
    pub fn add(&self, event: PortEvent, amount: u64) {
        self.events.add(event, amount, Writers::One);
    }
}
