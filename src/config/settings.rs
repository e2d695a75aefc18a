//! The tables of a configuration that apply to the whole bridge.

use std::path::PathBuf;

use super::value::Keyword;
use crate::time::Nanos;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum ClockSource {
    #[default]
    Tai,
    /// A PTP hardware clock, such as `/dev/ptp0`.
    Device(PathBuf),
    /// The PTP hardware clock of this interface.
    Interface(String),
}

impl From<&str> for ClockSource {
    fn from(text: &str) -> Self {
        match text.trim() {
            name if name.eq_ignore_ascii_case("tai") => Self::Tai,
            path if path.contains('/') => Self::Device(path.into()),
            name => Self::Interface(name.into()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClockSettings {
    pub source: ClockSource,
    pub on_loss: ClockLoss,
}

/// What gates do while the clock is lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ClockLoss {
    /// Follow their schedules, on the clock's last known rate.
    #[default]
    CarryOn,
    Open,
    Close,
}

impl Keyword for ClockLoss {
    const WORDS: &'static [(&'static str, Self)] =
        &[("carry-on", Self::CarryOn), ("open", Self::Open), ("close", Self::Close)];
}

impl ClockLoss {
    /// The state that gates are held in, if any.
    #[inline]
    pub fn forced(self, lost: impl FnOnce() -> bool) -> Option<bool> {
        (self != Self::CarryOn && lost()).then_some(self == Self::Open)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BridgeSettings {
    pub learning: bool,
    pub ageing_time: Nanos,
    pub max_stations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Polling {
    Busy,
    Sleep,
}

impl Keyword for Polling {
    const WORDS: &'static [(&'static str, Self)] = &[("busy", Self::Busy), ("sleep", Self::Sleep)];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorkerSettings {
    pub count: usize,
    /// One for each worker, or empty for the last cores that the process may use.
    pub cores: Vec<usize>,
    pub polling: Polling,
    pub realtime_priority: Option<u8>,
    pub lock_memory: bool,
    pub gate_update_threads: usize,
}

/// Whether to use something that not every driver has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Use {
    /// Where the driver has it; else fall back, and say so.
    #[default]
    Auto,
    /// Refuse to start without it.
    Require,
    Off,
}

impl Keyword for Use {
    const WORDS: &'static [(&'static str, Self)] =
        &[("auto", Self::Auto), ("require", Self::Require), ("off", Self::Off)];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum XdpMode {
    #[default]
    Auto,
    Native,
    Generic,
}

impl Keyword for XdpMode {
    const WORDS: &'static [(&'static str, Self)] =
        &[("auto", Self::Auto), ("native", Self::Native), ("generic", Self::Generic)];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct XdpSettings {
    pub mode: XdpMode,
    pub zero_copy: Use,
    /// Frames that can wait for a worker on each RX queue.
    pub rx_ring: usize,
    /// Frames that a port may have handed to its driver, where priority no longer orders them.
    pub tx_ring: usize,
}
