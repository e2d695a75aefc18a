//! What becomes of a frame at ingress.

use crate::counter::Event;

/// What the bridge decides about a frame when it arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// It goes on to the relay, as part of a stream or as best effort.
    Pass,
    /// It arrived while its gate was closed.
    GateClosed,
    /// Its SDU is longer than the stream's `max-sdu`.
    Oversize,
    /// It would overdraw the `max-octets` of the gate entry that it arrived in.
    OctetsExceeded,
    /// Its meter found it red, or yellow where the meter drops yellow.
    MeterRed,
    /// An earlier frame tripped a latch.
    Blocked,
    /// It matches no stream, and its port drops such frames.
    Unmatched,
    /// It is a control frame, for the host's own network stack.
    Host,
    /// It is too short for its Ethernet header.
    Malformed,
}

impl Verdict {
    pub(crate) const ALL: [Self; 9] = [
        Self::Pass,
        Self::GateClosed,
        Self::Oversize,
        Self::OctetsExceeded,
        Self::MeterRed,
        Self::Blocked,
        Self::Unmatched,
        Self::Host,
        Self::Malformed,
    ];

    /// The reasons for which a stream's filter drops a frame.
    pub(crate) const STREAM_DROPS: [Self; 5] =
        [Self::GateClosed, Self::Oversize, Self::OctetsExceeded, Self::MeterRed, Self::Blocked];

    /// The name in the verdicts file and in reports, such as `gate-closed`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::GateClosed => "gate-closed",
            Self::Oversize => "oversize",
            Self::OctetsExceeded => "octets-exceeded",
            Self::MeterRed => "meter-red",
            Self::Blocked => "blocked",
            Self::Unmatched => "unmatched",
            Self::Host => "host",
            Self::Malformed => "malformed",
        }
    }
}

impl Event for Verdict {
    fn index(self) -> usize {
        self as usize
    }
}
