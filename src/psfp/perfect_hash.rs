//! A read-only hash table that finds any key, or its absence, with one probe.
//!
//! Hash and displace: keys fall into small buckets, and each bucket gets a pilot value that sends
//! its keys to free slots. With no probe chains there is no branch to mispredict, and no choice of
//! keys or traffic makes a lookup slower.

use crate::cache::prefetch;
use crate::ids::StreamId;

const MIX: u64 = 0x9e37_79b9_7f4a_7c15;
const PILOT_TRIES: u64 = 1 << 16;
const VACANT: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
struct Slot<const N: usize> {
    key: [u64; N],
    stream: u32,
}

/// Maps keys of `N` words to streams.
#[derive(Debug)]
pub struct PerfectHash<const N: usize> {
    seed: [u64; 2],
    /// Odd multipliers, one for each bucket.
    pilots: Box<[u32]>,
    slots: Box<[Slot<N>]>,
}

impl<const N: usize> PerfectHash<N> {
    /// The keys must be distinct.
    pub fn new(entries: &[([u64; N], StreamId)]) -> Self {
        // An attempt fails only if no pilot fits some bucket, as when two of its keys hash alike.
        let mut seed = MIX;
        loop {
            if let Some(table) = Self::with_seed(entries, seed) {
                return table;
            }
            seed = fold(seed, MIX).wrapping_add(1);
        }
    }

    fn with_seed(entries: &[([u64; N], StreamId)], seed: u64) -> Option<Self> {
        let mut table = Self {
            seed: [seed, fold(seed, MIX) | 1],
            pilots: vec![0; entries.len() / 3 + 1].into(),
            slots: vec![Slot { key: [0; N], stream: VACANT }; entries.len() * 9 / 8 + 1].into(),
        };
        let mut buckets = vec![Vec::new(); table.pilots.len()];
        for &(key, stream) in entries {
            let hash = table.hash(&key);
            buckets[table.bucket(hash)].push((hash, Slot { key, stream: stream.0 }));
        }
        // The fullest buckets are the hardest to place, so they go while the table is emptiest.
        let mut order: Vec<_> = (0..buckets.len()).collect();
        order.sort_by_key(|&bucket| std::cmp::Reverse(buckets[bucket].len()));
        for bucket in order {
            let mut pilots = (1..=PILOT_TRIES).map(|attempt| (fold(attempt, MIX) >> 16) as u32 | 1);
            table.pilots[bucket] = pilots.find(|&pilot| table.place(&buckets[bucket], pilot))?;
        }
        Some(table)
    }

    /// Places all of a bucket, or none of it.
    fn place(&mut self, bucket: &[(u64, Slot<N>)], pilot: u32) -> bool {
        for (placed, &(hash, slot)) in bucket.iter().enumerate() {
            let index = self.slot_index(hash, pilot);
            if self.slots[index].stream != VACANT {
                for &(hash, _) in &bucket[..placed] {
                    self.slots[self.slot_index(hash, pilot)].stream = VACANT;
                }
                return false;
            }
            self.slots[index] = slot;
        }
        true
    }

    #[inline(always)]
    fn hash(&self, key: &[u64; N]) -> u64 {
        key.chunks(2)
            .fold(self.seed[0], |hash, pair| fold(hash ^ pair[0], self.seed[1] ^ pair.get(1).unwrap_or(&0)))
    }

    #[inline(always)]
    fn bucket(&self, hash: u64) -> usize {
        reduce((hash >> 32) as u32, self.pilots.len())
    }

    #[inline(always)]
    fn slot_index(&self, hash: u64, pilot: u32) -> usize {
        reduce((hash as u32).wrapping_mul(pilot), self.slots.len())
    }

    /// The only slot that can hold `key`.
    #[inline(always)]
    pub fn locate(&self, key: &[u64; N]) -> usize {
        let hash = self.hash(key);
        self.slot_index(hash, self.pilots[self.bucket(hash)])
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: usize) {
        // A slot can straddle two lines.
        prefetch(&self.slots[slot].key);
        prefetch(&self.slots[slot].stream);
    }

    /// Asks for another pilot and slot for each `turn`.
    #[inline]
    pub fn keep_warm(&self, turn: u32) {
        prefetch(&self.pilots[(turn % self.pilots.len() as u32) as usize]);
        self.prefetch((turn % self.slots.len() as u32) as usize);
    }

    #[inline(always)]
    pub fn get_at(&self, slot: usize, key: &[u64; N]) -> Option<StreamId> {
        let slot = &self.slots[slot];
        let difference = slot.key.iter().zip(key).fold(0, |bits, (a, b)| bits | (a ^ b));
        (difference == 0 && slot.stream != VACANT).then_some(StreamId(slot.stream))
    }

    #[inline(always)]
    pub fn get(&self, key: &[u64; N]) -> Option<StreamId> {
        self.get_at(self.locate(key), key)
    }
}

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// Scales a hash to `0..length` without dividing.
#[inline(always)]
fn reduce(hash: u32, length: usize) -> usize {
    ((u64::from(hash) * length as u64) >> 32) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_every_key_and_no_other_at_any_size() {
        for (size, shift) in [(0, 0), (1, 0), (2, 63), (500, 0), (16_384, 48), (65_536, 0)] {
            let key = |n: u32| [u64::from(n) << shift, 7];
            let entries: Vec<_> = (0..size).map(|n| (key(n), StreamId(n))).collect();
            let table = PerfectHash::new(&entries);
            let swapped: Vec<_> = entries.iter().map(|&([a, b], stream)| ([b, a, 0], stream)).collect();
            assert!(swapped.iter().take(1).all(|(key, _)| PerfectHash::new(&swapped).get(key).is_some()));
            assert!(entries.iter().all(|(key, stream)| table.get(key) == Some(*stream)));
            assert!((0..1000).all(|n| table.get(&[n, 0]).is_none()));
        }
    }
}
