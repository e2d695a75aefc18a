//! Benches: the driver programs the RTL under Verilator, and arithmetic says what should pass.

mod board;
mod choice;
mod gates;
mod map;
mod port;

use fastrand::Rng;

use super::Source;
use crate::config::Config;
use crate::counter::Writers;
use crate::engine::Tables;
use crate::ids::Queue;
use crate::time::Instant;

/// A time in 2026 that is no multiple of anything.
const START: Instant = Instant(1_797_000_000_123_456_789);

/// A stream, with its period as a ratio of nanoseconds.
#[derive(Clone, Debug)]
struct Gate {
    mac: u64,
    by_source: bool,
    vlan: Option<u16>,
    period: (i64, i64),
    open: i64,
    close: i64,
    queue: Option<usize>,
}

impl Gate {
    fn new(number: u64, period: i64, open: i64, close: i64) -> Self {
        Self {
            mac: 0x0200_0000_0100 + number,
            by_source: false,
            vlan: None,
            period: (period, 1),
            open,
            close,
            queue: Some(5),
        }
    }

    /// Narrow, wide or wrapping, and identified in any of the card's ways.
    fn random(rng: &mut Rng, period: (i64, i64)) -> Self {
        let floor = period.0 / period.1;
        let (open, width) =
            (rng.i64(0..floor), if rng.bool() { rng.i64(1..2000.min(floor)) } else { rng.i64(1..=floor) });
        Self {
            mac: rng.u64(1 << 41..1 << 48),
            by_source: rng.bool(),
            vlan: rng.bool().then(|| rng.u16(0..4096)),
            period,
            open,
            close: open + width,
            queue: rng.bool().then(|| rng.usize(0..8)),
        }
    }

    fn toml(&self, name: usize) -> String {
        let Self { mac, period: (top, bottom), open, close, .. } = self;
        let side = if self.by_source { "src" } else { "dst" };
        let vlan = self.vlan.map(|vlan| format!(", vlan = {vlan}")).unwrap_or_default();
        let queue = self.queue.map(|queue| format!("queue = {queue}\n")).unwrap_or_default();
        format!(
            "[[stream]]\nname = 's{name}'\nport = 'a'\nmatch = {{ {side}-mac = '{mac:012x}'{vlan} }}\nperiod = '{top}/{bottom}ns'\nwindow = {{ open = '{open}ns', close = '{close}ns' }}\n{queue}"
        )
    }

    /// A tagged frame has priority 3.
    fn frame(&self, length: usize) -> Vec<u8> {
        let own = &self.mac.to_be_bytes()[2..];
        let mut frame = if self.by_source { [&[0; 6], own] } else { [own, &[0; 6]] }.concat();
        frame.extend(self.vlan.iter().flat_map(|vlan| [[0x81, 0], (3 << 13 | vlan).to_be_bytes()]).flatten());
        frame.extend([0x88, 0xb5]);
        frame.extend((frame.len()..length).map(|at| at as u8));
        frame
    }

    /// The queue that a frame should get, if it should pass; and how far it is from the nearest edge.
    fn truth(&self, time: Instant) -> (Option<Queue>, i64) {
        let (top, bottom) = (i128::from(self.period.0), i128::from(self.period.1));
        let (since, width) = (
            (i128::from(time.0 - self.open) * bottom).rem_euclid(top),
            i128::from(self.close - self.open) * bottom,
        );
        let queue = Queue::ALL[self.queue.unwrap_or(if self.vlan.is_some() { 3 } else { 0 })];
        (
            (since < width).then_some(queue),
            (since.min(top - since).min((since - width).abs()) / bottom) as i64,
        )
    }

    /// The first opening or closing after `time`.
    fn edge_after(&self, time: Instant, closing: bool) -> Instant {
        let (top, bottom, offset) = (
            i128::from(self.period.0),
            i128::from(self.period.1),
            if closing { self.close } else { self.open },
        );
        Instant(((i128::from(time.0 - offset) * bottom / top + 1) * top / bottom) as i64 + offset)
    }
}

/// `count` streams in a random split over `periods`.
fn random_gates(rng: &mut Rng, count: usize, periods: &[(i64, i64)]) -> Vec<Gate> {
    let shares: Vec<_> = periods.iter().flat_map(|&period| vec![period; 1 << rng.u32(0..5)]).collect();
    (0..count)
        .map(|index| (periods.get(index).copied().unwrap_or(shares[rng.usize(..shares.len())]), rng.fork()))
        .map(|(period, mut rng)| Gate::random(&mut rng, period))
        .collect()
}

struct Compiled {
    config: Config,
    tables: Tables,
}

impl Compiled {
    fn parse(streams: &str) -> Self {
        let config =
            Config::parse(&format!("format = 1\nport = [{{ name = 'a' }}]\n{streams}"), "bench").unwrap();
        Self { tables: config.compile(Writers::One), config }
    }

    fn of(gates: &[Gate]) -> Self {
        Self::parse(&gates.iter().enumerate().map(|(name, gate)| gate.toml(name)).collect::<String>())
    }

    fn source(&self) -> Source<'_> {
        Source { config: &self.config, tables: &self.tables }
    }
}
