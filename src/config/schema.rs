//! The configuration file as it is written. Unknown keys are errors.

use std::net::IpAddr;

use serde::Deserialize;
use toml::Spanned;

use super::settings::{ClockLoss, Polling, Use, XdpMode};
use super::value::{EtherType, Keyword, Parsed, Protocol, Ranged};
use crate::ids::Queue;
use crate::psfp::{MeteredLength, Rate, VlanMatch, YellowAction};
use crate::time::{Instant, Nanos, Period};
use crate::wire::Mac;

pub const MAX_WORKERS: u32 = 16;

type Maybe<T> = Option<Parsed<T>>;
/// An optional value that a later check may have to point at.
pub type Placed<T> = Option<Spanned<Parsed<T>>>;
pub type Format = Spanned<Parsed<Ranged<0, { u32::MAX }>>>;
pub type Name = Spanned<String>;
type Octets = Ranged<0, { u32::MAX }>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct File {
    pub format: Option<Format>,
    #[serde(default)]
    pub clock: Clock,
    #[serde(default)]
    pub bridge: Bridge,
    #[serde(default)]
    pub workers: Workers,
    #[serde(default)]
    pub xdp: Xdp,
    #[serde(default)]
    pub port: Vec<Port>,
    #[serde(default)]
    pub stream: Vec<Stream>,
    #[serde(default)]
    pub gate: Vec<Gate>,
    #[serde(default)]
    pub meter: Vec<Meter>,
    #[serde(default)]
    pub route: Vec<Route>,
}

pub trait Versioned {
    fn format(&self) -> Option<&Format>;
}

impl Versioned for File {
    fn format(&self) -> Option<&Format> {
        self.format.as_ref()
    }
}

/// The one key that every format version has, for telling a newer file from a wrong one.
#[derive(Deserialize)]
pub struct Version {
    pub format: Format,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [clock] table")]
pub struct Clock {
    pub source: Option<Name>,
    pub on_loss: Maybe<ClockLoss>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [bridge] table")]
pub struct Bridge {
    pub learning: Maybe<bool>,
    pub ageing_time: Maybe<Nanos>,
    pub max_stations: Maybe<Ranged<8, { 1 << 20 }>>,
    pub observe: Maybe<bool>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [workers] table")]
pub struct Workers {
    pub count: Maybe<Ranged<1, MAX_WORKERS>>,
    pub cores: Option<Spanned<Vec<Parsed<Ranged<0, 1023>>>>>,
    pub polling: Maybe<Polling>,
    pub realtime_priority: Maybe<Ranged<1, 99>>,
    pub lock_memory: Maybe<bool>,
    pub gate_update_threads: Maybe<Ranged<1, 8>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "an [xdp] table")]
pub struct Xdp {
    pub mode: Maybe<XdpMode>,
    pub zero_copy: Placed<Use>,
    pub rx_ring: Placed<Ranged<64, 32_768>>,
    pub tx_ring: Placed<Ranged<32, 4096>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Unmatched {
    Forward,
    Drop,
}

impl Keyword for Unmatched {
    const WORDS: &'static [(&'static str, Self)] = &[("forward", Self::Forward), ("drop", Self::Drop)];
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ptp {
    Forward,
    Host,
}

impl Keyword for Ptp {
    const WORDS: &'static [(&'static str, Self)] = &[("forward", Self::Forward), ("host", Self::Host)];
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Open,
    Closed,
}

impl Keyword for State {
    const WORDS: &'static [(&'static str, Self)] = &[("open", Self::Open), ("closed", Self::Closed)];
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[port]] table")]
pub struct Port {
    pub name: Name,
    pub unmatched: Maybe<Unmatched>,
    pub ptp: Maybe<Ptp>,
    pub priority_map: Option<Spanned<Vec<Parsed<Queue>>>>,
    pub hardware_stamps: Maybe<Use>,
    pub allow_vlan_offloads: Maybe<bool>,
    pub queue_depth: Maybe<Ranged<1, 4096>>,
    pub speed: Placed<Rate>,
    pub guard_band: Maybe<Nanos>,
    pub schedule: Option<Schedule>,
    #[serde(default)]
    pub queue: Vec<EgressQueue>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [port.schedule] table")]
pub struct Schedule {
    pub base_time: Maybe<Instant>,
    pub cycle_time: Maybe<Period>,
    pub cycle_time_extension: Maybe<Nanos>,
    pub initially_open: Option<Vec<Parsed<Queue>>>,
    pub entries: Vec<ScheduleEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table such as { open = [7], duration = "100us" }"#)]
pub struct ScheduleEntry {
    pub open: Vec<Parsed<Queue>>,
    pub duration: Spanned<Parsed<Nanos>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[port.queue]] table")]
pub struct EgressQueue {
    pub number: Spanned<Parsed<Queue>>,
    pub max_sdu: Maybe<Octets>,
    pub idle_slope: Placed<Rate>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[stream]] table")]
pub struct Stream {
    pub name: Name,
    pub port: Name,
    #[serde(rename = "match")]
    pub rule: Match,
    pub period: Maybe<Period>,
    pub base_time: Placed<Instant>,
    pub window: Option<Window>,
    pub initial_state: Placed<State>,
    pub queue: Maybe<Queue>,
    pub egress: Option<Vec<Name>>,
    pub max_sdu: Maybe<Octets>,
    pub block_on_oversize: Maybe<bool>,
    pub gate: Option<Name>,
    pub meter: Option<Name>,
    pub observe: Maybe<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a table such as { vlan = 100 }")]
pub struct Match {
    pub dst_mac: Maybe<Mac>,
    pub src_mac: Maybe<Mac>,
    pub vlan: Maybe<VlanMatch>,
    pub pcp: Placed<Ranged<0, 7>>,
    pub ethertype: Placed<EtherType>,
    pub src_ip: Placed<IpAddr>,
    pub dst_ip: Maybe<IpAddr>,
    pub dscp: Maybe<Ranged<0, 63>>,
    pub protocol: Placed<Protocol>,
    pub src_port: Maybe<Ranged<0, 65_535>>,
    pub dst_port: Maybe<Ranged<0, 65_535>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table such as { open = "200us", close = "260us" }"#)]
pub struct Window {
    pub open: Spanned<Parsed<Nanos>>,
    pub close: Spanned<Parsed<Nanos>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[gate]] table")]
pub struct Gate {
    pub name: Name,
    pub base_time: Maybe<Instant>,
    pub cycle_time: Maybe<Period>,
    pub cycle_time_extension: Maybe<Nanos>,
    #[serde(default)]
    pub entries: Vec<GateEntry>,
    pub initial_state: Maybe<State>,
    pub initial_queue: Maybe<Queue>,
    pub block_on_invalid_rx: Maybe<bool>,
    pub block_on_octets_exceeded: Maybe<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a table with a state and a duration")]
pub struct GateEntry {
    pub state: Parsed<State>,
    pub duration: Spanned<Parsed<Nanos>>,
    pub queue: Maybe<Queue>,
    pub max_octets: Maybe<Octets>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[meter]] table")]
pub struct Meter {
    pub name: Name,
    pub cir: Parsed<Rate>,
    pub cbs: Parsed<Octets>,
    pub eir: Maybe<Rate>,
    pub ebs: Maybe<Octets>,
    pub coupling: Maybe<bool>,
    pub color_aware: Maybe<bool>,
    pub yellow: Maybe<YellowAction>,
    pub length: Maybe<MeteredLength>,
    pub block_on_red: Maybe<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[route]] table")]
pub struct Route {
    pub dst_mac: Spanned<Parsed<Mac>>,
    pub vlan: Maybe<Ranged<0, 4095>>,
    pub egress: Vec<Name>,
}
