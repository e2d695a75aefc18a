//! The table of learnt stations: bounded, aged, and shared between workers without a lock.

use std::sync::atomic::Ordering::Relaxed;

use portable_atomic::AtomicU128;

use crate::ids::PortId;
use crate::time::{Instant, Nanos};
use crate::wire::Mac;

const WAYS: usize = 8;
/// Times are kept in ticks of about a millisecond, so a busy station rewrites its entry only that often.
const TICK_SHIFT: u32 = 20;
const OCCUPIED: u64 = 1 << 63;

/// A station, its port and when it was last heard, which change together.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Entry(u128);

impl Entry {
    fn new(station: u64, port: PortId, tick: i64) -> Self {
        Self(u128::from(station) << 64 | (tick as u128) << 8 | u128::from(port.0))
    }

    fn station(self) -> u64 {
        (self.0 >> 64) as u64
    }

    fn port(self) -> PortId {
        PortId(self.0 as u8)
    }

    fn tick(self) -> i64 {
        self.0 as i64 >> 8
    }
}

/// A set-associative table. Entries expire where they stand, so nothing has to sweep it.
///
/// A full set refuses new stations rather than evict live ones: a flood of made-up source addresses
/// cannot turn the traffic of known stations into floods.
#[derive(Debug)]
pub struct Fdb {
    sets: Box<[[AtomicU128; WAYS]]>,
    ageing_ticks: i64,
}

impl Fdb {
    /// `capacity` is rounded up to a multiple of eight.
    pub fn new(capacity: usize, ageing: Nanos) -> Self {
        let sets = (0..capacity.div_ceil(WAYS).max(1)).map(|_| Default::default()).collect();
        Self { sets, ageing_ticks: (ageing.0 >> TICK_SHIFT) + 1 }
    }

    #[inline(always)]
    fn locate(&self, mac: Mac, vlan: u16) -> (u64, &[AtomicU128; WAYS]) {
        let station = OCCUPIED | u64::from(vlan) << 48 | mac.0;
        let hash = (station ^ station >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (station, &self.sets[((hash * self.sets.len() as u64) >> 32) as usize])
    }

    /// An entry from the future is as old as one from the past, so none outlives a clock step.
    fn is_live(&self, entry: Entry, now: Instant) -> bool {
        entry.station() != 0 && (ticks(now) - entry.tick()).abs() <= self.ageing_ticks
    }

    #[inline(always)]
    pub fn learn(&self, mac: Mac, vlan: u16, port: PortId, now: Instant) {
        let (station, set) = self.locate(mac, vlan);
        let fresh = Entry::new(station, port, ticks(now));
        // Most stations are the first of their set, and a busy one has been heard in this tick already.
        if set[0].load(Relaxed) != fresh.0 {
            self.enter(set, fresh, now);
        }
    }

    fn enter(&self, set: &[AtomicU128; WAYS], fresh: Entry, now: Instant) {
        let ways = || set.iter().map(|way| (way, Entry(way.load(Relaxed))));
        let own = ways().find(|(_, entry)| entry.station() == fresh.station());
        if let Some((way, entry)) = own.or_else(|| ways().find(|&(_, entry)| !self.is_live(entry, now)))
            && entry != fresh
        {
            // Losing this race costs nothing: the station's next frame tries again.
            let _ = way.compare_exchange(entry.0, fresh.0, Relaxed, Relaxed);
        }
    }

    #[inline]
    pub fn find(&self, mac: Mac, vlan: u16, now: Instant) -> Option<PortId> {
        let (station, set) = self.locate(mac, vlan);
        let entry =
            set.iter().map(|way| Entry(way.load(Relaxed))).find(|entry| entry.station() == station)?;
        self.is_live(entry, now).then(|| entry.port())
    }

    /// How many stations are known at `now`.
    pub fn stations(&self, now: Instant) -> usize {
        self.sets.iter().flatten().filter(|way| self.is_live(Entry(way.load(Relaxed)), now)).count()
    }
}

fn ticks(time: Instant) -> i64 {
    time.0.max(0) >> TICK_SHIFT
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Instant {
        Instant(seconds * Nanos::SECOND.0)
    }

    #[test]
    fn stations_move_age_out_and_do_not_survive_a_step_back() {
        let fdb = Fdb::new(8, Nanos(300 * Nanos::SECOND.0));
        fdb.learn(Mac(1), 7, PortId(1), at(1000));
        fdb.learn(Mac(1), 7, PortId(2), at(1000));
        assert_eq!(fdb.find(Mac(1), 7, at(1300)), Some(PortId(2)));
        assert_eq!(fdb.find(Mac(1), 7, at(1301)), None);
        assert_eq!(fdb.find(Mac(1), 7, at(5)), None);
        assert_eq!(fdb.stations(at(1000)), 1);
    }

    #[test]
    fn a_flood_of_addresses_fills_the_table_and_evicts_nobody() {
        let fdb = Fdb::new(64, Nanos::SECOND);
        fdb.learn(Mac(0), 0, PortId(3), at(10));
        (1..10_000).for_each(|n| fdb.learn(Mac(n), 0, PortId(1), at(10)));
        assert_eq!(fdb.stations(at(10)), 64);
        assert_eq!(fdb.find(Mac(0), 0, at(10)), Some(PortId(3)));
        fdb.learn(Mac(20_000), 0, PortId(2), at(12));
        assert_eq!(fdb.find(Mac(20_000), 0, at(12)), Some(PortId(2)));
    }
}
