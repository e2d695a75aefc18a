//! The card's perfect hash table, as `fpga/rtl/port/KeyLookup.sv` reads it.

use std::cmp::Reverse;
use std::fmt;

use super::Capacity;
use super::choice::Taken;
use crate::ids::StreamId;
use crate::offload::registers::*;
use crate::psfp::{Match, VlanMatch};
use crate::wire::Mac;

const SLICES: u32 = 4;
const SLOT_WORDS: usize = 4;

/// What the card can identify a stream by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub by_source: bool,
    pub mac: Mac,
    pub vlan: Option<VlanMatch>,
}

impl Key {
    pub fn of(rule: &Match) -> Option<Self> {
        let key =
            Self { by_source: rule.dst_mac.is_none(), mac: rule.dst_mac.or(rule.src_mac)?, vlan: rule.vlan };
        let (dst_mac, src_mac) = if key.by_source { (None, Some(key.mac)) } else { (Some(key.mac), None) };
        (*rule == Match { dst_mac, src_mac, vlan: key.vlan, ..Match::default() }).then_some(key)
    }

    fn bits(self) -> u64 {
        let tag = match self.vlan {
            Some(VlanMatch::Id(vid)) => KEY_TAGGED.put_wide(true) | KEY_VID.put_wide(vid),
            _ => 0,
        };
        let kind = KEY_BY_SOURCE.put_wide(self.by_source) | KEY_BY_VLAN.put_wide(self.vlan.is_some());
        KEY_USED.put_wide(true) | kind | tag | KEY_MAC.put_wide(self.mac.0)
    }

    /// The rank, the gate and the key of each stream in the words of REGION_SLOTS.
    pub fn all_in(words: &[u32]) -> impl Iterator<Item = (u32, u32, Self)> {
        words.chunks_exact(SLOT_WORDS).filter_map(|slot| {
            let (bits, stream) = (join(slot, SLOT_KEY), slot[SLOT_STREAM as usize]);
            let vlan = if KEY_TAGGED.is_set(bits) {
                VlanMatch::Id(KEY_VID.get_wide(bits) as u16)
            } else {
                VlanMatch::Untagged
            };
            let (by_source, mac) = (KEY_BY_SOURCE.is_set(bits), Mac(KEY_MAC.get_wide(bits)));
            let key = Self { by_source, mac, vlan: KEY_BY_VLAN.is_set(bits).then_some(vlan) };
            KEY_USED.is_set(bits).then_some((STREAM_RANK.get(stream), STREAM_GATE.get(stream), key))
        })
    }

    /// Slice number `slice` of the hash. The first is the bucket.
    fn hash(self, slice: u32, width: u32) -> usize {
        let constant =
            [HASH_3, HASH_2, HASH_1, HASH_0].into_iter().fold(0, |high, word| high << 32 | u128::from(word));
        let bit = |index: u32| {
            (self.bits() & (constant >> (slice * width + index)) as u64).count_ones() as usize % 2
        };
        (0..width).map(|index| bit(index) << index).sum()
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", if self.by_source { "src-mac" } else { "dst-mac" }, self.mac)?;
        match self.vlan {
            None => Ok(()),
            Some(VlanMatch::Untagged) => f.write_str(", untagged"),
            Some(VlanMatch::Id(vid)) => write!(f, ", vlan {vid}"),
        }
    }
}

/// The words of the pilots and of the slots, or a stream that cannot be placed. `gates` has the index
/// in `taken` of each gate's stream.
pub fn arrange(
    taken: &[Taken],
    gates: &[(usize, bool)],
    capacity: &Capacity,
) -> Result<(Vec<u32>, Vec<u32>), StreamId> {
    let (size, width) = (capacity.gates(), capacity.gate_bits);
    let mut buckets = vec![Vec::new(); size];
    for (gate, &(rank, _)) in gates.iter().enumerate() {
        buckets[taken[rank].key.hash(0, width)].push((rank, gate));
    }
    let mut buckets: Vec<_> = buckets.into_iter().enumerate().collect();
    buckets.sort_by_key(|(_, members)| Reverse(members.len()));

    let (mut pilots, mut slots) = (vec![0; size], vec![[0; SLOT_WORDS]; size]);
    for (bucket, members) in buckets {
        let Some(&(last, _)) = members.iter().max() else { break };
        let fit = |slice| {
            let homes: Vec<_> =
                members.iter().map(|&(rank, _)| taken[rank].key.hash(1 + slice, width)).collect();
            let distinct = (1..homes.len()).all(|index| !homes[..index].contains(&homes[index]));
            let flip = (0..size)
                .find(|flip| distinct && homes.iter().all(|home| slots[home ^ flip] == [0; SLOT_WORDS]))?;
            Some((slice, flip, homes))
        };
        let (slice, flip, homes) = (0..SLICES).find_map(fit).ok_or(taken[last].stream)?;
        pilots[bucket] = PILOT_SLICE.put(slice) | PILOT_FLIP.put(flip as u32);
        for (home, (rank, gate)) in homes.into_iter().zip(members) {
            let slot = &mut slots[home ^ flip];
            slot[SLOT_KEY as usize..][..2].copy_from_slice(&split(taken[rank].key.bits()));
            slot[SLOT_STREAM as usize] = STREAM_GATE.put(gate as u32)
                | STREAM_RANK.put(rank as u32)
                | STREAM_KEEP_QUEUE.put(taken[rank].gate.queue.is_none());
        }
    }
    Ok((pilots, slots.into_flattened()))
}
