//! The bridge's policing, for programs that bring their own frames.

use crate::config::{Config, ConfigError};
use crate::ids::PortId;
use crate::psfp::Verdict;
use crate::runtime::Replay;
use crate::time::Instant;

/// Judges the frames that arrive on one port, exactly as a bridge would. It needs no privileges.
#[derive(Debug)]
pub struct Policer {
    replay: Replay,
    port: PortId,
}

/// What a [`Policer`] decided about a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Judgement<'a> {
    /// The name of the stream that it belongs to, if any.
    pub stream: Option<&'a str>,
    /// Whether it passes, or why not.
    pub verdict: Verdict,
    /// Its egress queue, from 0 to 7, if it is forwarded.
    pub queue: Option<u8>,
}

impl Policer {
    /// A policer for the port called `port`.
    ///
    /// # Errors
    ///
    /// If the configuration has no such port.
    pub fn new(config: Config, port: &str) -> Result<Self, ConfigError> {
        Ok(Self { port: config.port_named(port)?, replay: Replay::new(config) })
    }

    /// Judges a whole Ethernet frame, without its FCS, that arrived `time_ns` after the clock's
    /// epoch. Times past 2^62 ns count as that.
    pub fn judge(&mut self, time_ns: u64, frame: &[u8]) -> Judgement<'_> {
        let arrival = Instant::checked(time_ns.into()).unwrap_or(Instant::MAX);
        let (stream, ruling) =
            self.replay.judge(self.port, arrival, frame, frame.len().try_into().unwrap_or(u32::MAX));
        Judgement {
            stream: stream.map(|stream| self.replay.config().streams[stream.index()].name.as_str()),
            verdict: ruling.verdict,
            queue: ruling.forward.then_some(ruling.queue.index() as u8),
        }
    }
}
