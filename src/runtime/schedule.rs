//! What a talker sends and when: a configuration's streams, with faults if asked for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::config::{Config, Stream, StreamGate};
use crate::ids::StreamId;
use crate::psfp::Match;
use crate::sim::Fault;
use crate::time::{Instant, Nanos, Recurrence};
use crate::wire::{self, Headers, IpFields, Mac, Probe};

/// For local experiments (IEEE 802), so that no host takes a test frame for its own.
const TEST_ETHERTYPE: u16 = 0x88b5;
const LOCAL_ADDRESS: u64 = 0x02fd_0000_0000;
const DISCARD_PORT: u16 = 9;

/// One stream as it is sent.
#[derive(Debug)]
pub struct Source {
    pub stream: StreamId,
    /// `None` for a babbler that never waits.
    slots: Option<Recurrence>,
    drift: f64,
    /// How long after its slot a frame can leave and still be in its window.
    pub slack: Option<Nanos>,
    next_slot: u64,
    /// Slots that are left.
    pub remaining: u64,
    headers: Headers,
    probe: Probe,
}

/// The openings and width of the window that a stream's frames are for. With a shared gate that is
/// its first open entry.
fn aim(config: &Config, stream: &Stream) -> Option<(Recurrence, Nanos)> {
    let Some(window) = config.window_of(stream) else {
        return stream.period.map(|period| (Recurrence { first: stream.base_time, period }, Nanos::ZERO));
    };
    let StreamGate::Shared(gate) = stream.gate else { return Some((window.openings, window.width)) };
    let entries = &config.gates[gate].spec.entries;
    let first_open = entries.iter().position(|entry| entry.open).unwrap_or(0);
    let start =
        entries[..first_open].iter().fold(window.openings.first, |start, entry| start + entry.duration);
    let period = stream.period.unwrap_or(window.openings.period);
    Some((Recurrence { first: start, period }, entries[first_open].duration.min(period.floor())))
}

impl Source {
    /// `None` if the stream has no period and does not babble.
    pub fn new(config: &Config, id: StreamId, faults: &[Fault], start: Instant) -> Option<Self> {
        let stream = &config.streams[id.index()];
        let aim = aim(config, stream);
        let shifted =
            |shift: Nanos| aim.map(|(openings, _)| Recurrence { first: openings.first + shift, ..openings });
        let width = aim.map_or(Nanos::ZERO, |(_, width)| width);
        // A quarter of the way in leaves room for the delay of sending.
        let (mut slots, mut drift, mut babbles) = (shifted(Nanos(width.0 / 4)), 0.0, false);
        for fault in faults {
            match *fault {
                Fault::Early(by) => slots = shifted(Nanos::ZERO - by),
                Fault::Late(by) => slots = shifted(width + by),
                Fault::Drift(ppm) => drift = ppm / 1e6,
                Fault::Babble(period) => {
                    (slots, babbles) = (period.map(|period| Recurrence { first: start, period }), true)
                }
            }
        }
        (slots.is_some() || babbles).then(|| Self {
            stream: id,
            slots,
            drift,
            slack: (width > Nanos::ZERO && !babbles).then_some(Nanos(width.0 / 2)),
            next_slot: slots.map_or(0, |slots| slots.cycle_from(start)),
            remaining: u64::MAX,
            headers: headers(&stream.rule, id),
            probe: Probe {
                stream: Probe::stream_key(&stream.name),
                run: start.0 as u32,
                sequence: 0,
                remaining: 0,
                sent: start,
            },
        })
    }

    /// Whether its frames are on a schedule, rather than as fast as they can be sent.
    pub fn is_timed(&self) -> bool {
        self.slots.is_some()
    }

    /// Builds the next frame, as sent at `now`.
    pub fn build(&self, frame: &mut Vec<u8>, now: Instant, sdu: usize) {
        let probe = Probe { sent: now, remaining: u32::try_from(self.remaining).unwrap_or(0), ..self.probe };
        wire::build_frame(frame, &self.headers, &probe.to_octets(), sdu);
    }

    /// Notes that the frame has left, so that the next has the next number.
    pub fn mark_sent(&mut self) {
        self.probe.sequence = self.probe.sequence.wrapping_add(1);
    }
}

/// Headers that satisfy `rule`. What it leaves open comes from ranges kept for tests and documents.
fn headers(rule: &Match, id: StreamId) -> Headers {
    let address = rule.dst_ip.or(rule.src_ip);
    let is_v6 =
        address.is_some_and(|address| address.is_ipv6()) || rule.ethertype == Some(wire::ETHERTYPE_IPV6);
    let is_ip = is_v6 || rule.needs_ip() || rule.ethertype == Some(wire::ETHERTYPE_IPV4);
    let example = |host: u8| match is_v6 {
        true => IpAddr::from(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host.into())),
        false => IpAddr::from(Ipv4Addr::new(192, 0, 2, host)),
    };
    let protocol = rule.protocol.unwrap_or(wire::PROTOCOL_UDP);
    let ports = (rule.src_port.unwrap_or(DISCARD_PORT), rule.dst_port.unwrap_or(DISCARD_PORT));
    let ip_ethertype = if is_v6 { wire::ETHERTYPE_IPV6 } else { wire::ETHERTYPE_IPV4 };
    Headers {
        dst: rule.dst_mac.unwrap_or(Mac(LOCAL_ADDRESS | 1 << 40 | u64::from(id.0))),
        src: rule.src_mac.unwrap_or(Mac(LOCAL_ADDRESS | u64::from(id.0))),
        tag: rule.tag(),
        ethertype: if is_ip { ip_ethertype } else { rule.ethertype.unwrap_or(TEST_ETHERTYPE) },
        ip: is_ip.then(|| IpFields {
            src: rule.src_ip.unwrap_or(example(1)),
            dst: rule.dst_ip.unwrap_or(example(2)),
            dscp: rule.dscp.unwrap_or(0),
            protocol: Some(protocol),
            ports: wire::has_ports(protocol).then_some(ports),
            extended: false,
        }),
    }
}

/// The slots of all timed sources, in order of time.
#[derive(Debug)]
pub struct Schedule {
    pub sources: Vec<Source>,
    pub start: Instant,
    pub end: Option<Instant>,
    upcoming: BinaryHeap<Reverse<(Instant, usize)>>,
}

impl Schedule {
    /// Each source sends for `duration` and at most `count` frames.
    pub fn new(
        mut sources: Vec<Source>,
        start: Instant,
        duration: Option<Nanos>,
        count: Option<u64>,
    ) -> Self {
        let end = duration.map(|duration| start + duration);
        for source in &mut sources {
            let until_end =
                source.slots.zip(end).map(|(slots, end)| slots.cycle_from(end) - source.next_slot);
            source.remaining = until_end.into_iter().chain(count).min().unwrap_or(u64::MAX);
        }
        let mut schedule = Self { sources, start, end, upcoming: BinaryHeap::new() };
        (0..schedule.sources.len()).for_each(|index| schedule.plan(index));
        schedule
    }

    fn plan(&mut self, index: usize) {
        let source = &self.sources[index];
        if let Some(slots) = source.slots.filter(|_| source.remaining > 0) {
            let slot = slots.nth(source.next_slot);
            self.upcoming
                .push(Reverse((slot + Nanos(((slot - self.start).0 as f64 * source.drift) as i64), index)));
        }
    }

    /// When the next frame is due.
    pub fn next_due(&self) -> Option<Instant> {
        self.upcoming.peek().map(|next| next.0.0)
    }

    /// Uses up the next slot, and returns its time, the index of its source, and whether `usable`
    /// accepts those. In a run of so many frames, a later slot makes up for one that it does not.
    pub fn take_slot(
        &mut self,
        usable: impl FnOnce(Instant, &Source) -> bool,
    ) -> Option<(Instant, usize, bool)> {
        let Reverse((due, index)) = self.upcoming.pop()?;
        let source = &mut self.sources[index];
        let usable = usable(due, source);
        source.next_slot += 1;
        source.remaining -= u64::from(usable || self.end.is_some());
        self.plan(index);
        Some((due, index, usable))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::PortId;
    use crate::psfp::Zone;
    use crate::runtime::Replay;
    use crate::time::Period;

    /// Where the first three frames of a faulty talker arrive, if they take no time on the way.
    fn arrivals(faults: &[Fault]) -> Vec<(Zone, i64)> {
        let config = Config::parse(include_str!("../../configs/minimal.toml"), "minimal").unwrap();
        let start = Instant(7_000_000);
        let source = Source::new(&config, StreamId(0), faults, start).unwrap();
        let (mut schedule, mut replay) =
            (Schedule::new(vec![source], start, None, Some(3)), Replay::new(config));
        let arrive = || {
            let (due, index, _) = schedule.take_slot(|_, _| true)?;
            let mut frame = Vec::new();
            schedule.sources[index].build(&mut frame, due, 0);
            let (zone, distance) = replay.judge(PortId(0), due, &frame, 60).1.position.zone()?;
            Some((zone, distance.0))
        };
        std::iter::from_fn(arrive).collect()
    }

    #[test]
    fn each_fault_puts_frames_where_it_says() {
        assert_eq!(arrivals(&[]), [(Zone::Inside, 15_000); 3]);
        assert_eq!(arrivals(&[Fault::Early(Nanos::micros(5))]), [(Zone::Early, 5_000); 3]);
        assert_eq!(arrivals(&[Fault::Late(Nanos::micros(12))]), [(Zone::Late, 12_000); 3]);
        let drifted = [(Zone::Inside, 21_718), (Zone::Inside, 52_968), (Zone::Late, 24_218)];
        assert_eq!(arrivals(&[Fault::Drift(31_250.0)]), drifted);
        let babbled = [(Zone::Early, 200_000), (Zone::Early, 50_000), (Zone::Late, 40_000)];
        assert_eq!(arrivals(&[Fault::Babble(Period::from_nanos(Nanos::micros(150)))]), babbled);
    }
}
