//! What a worker counts for each port.

use crate::counter::{Counters, Event, Writers};
use crate::engine::VerdictCounters;
use crate::ids::Queue;
use crate::psfp::Verdict;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortEvent {
    /// A frame passed, and its destination is on the port that it came from or has no ports.
    NoEgress,
    StaleLookup,
    HardwareStamp,
    /// A sample of the frames had a TCP or UDP checksum that its sender left unfinished.
    PartialChecksum,
    /// A frame, or one copy of it, was given to this port to send.
    Offered,
    /// It went into the TX ring.
    Submitted,
    SubmittedOctets,
    /// The driver dropped it after that.
    DriverRefused,
    QueueFull,
    /// It is longer than its queue's `max-sdu`.
    QueueMaxSdu,
    /// Its gate is never open for as long as it takes.
    NeverFits,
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
    pub const EGRESS_DROPS: [(Self, &'static str); 9] = [
        (Self::DriverRefused, "driver-refused"),
        (Self::QueueFull, "queue-full"),
        (Self::QueueMaxSdu, "queue-max-sdu"),
        (Self::NeverFits, "never-fits"),
        (Self::WorkerBehind, "worker-behind"),
        (Self::NoBuffer, "no-buffer"),
        (Self::TooBig, "too-big"),
        (Self::LinkDown, "link-down"),
        (Self::Shutdown, "shutdown"),
    ];

    pub fn drop_name(self) -> &'static str {
        Self::EGRESS_DROPS.iter().find(|(event, _)| *event == self).map_or("", |(_, name)| name)
    }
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
    /// Frames that the driver got too late to be sure of ending before their gate closed.
    pub overruns: Counters<Queue, { Queue::COUNT }>,
}

impl PortCounters {
    #[inline(always)]
    pub fn add(&self, event: PortEvent, amount: u64) {
        self.events.add(event, amount, Writers::One);
    }

    /// No histogram has counted more of this port's frames than this.
    pub fn judged_and_sent(&self) -> u64 {
        let judged = Verdict::ALL.into_iter().map(|verdict| self.verdicts.get(verdict));
        judged.sum::<u64>() + self.events.get(PortEvent::Submitted)
    }
}
