//! Stream identification (IEEE 802.1CB, 6), by tuple-space search.
//!
//! Streams that match on the same set of keys share one perfect hash table. A frame costs one probe
//! for each such set in use on its port, however many streams there are.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::perfect_hash::PerfectHash;
use crate::ids::StreamId;
use crate::wire::{Frame, IpFields, Mac, Tag};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum VlanMatch {
    Untagged,
    /// A tag with this VID. VID 0 is a priority tag.
    Id(u16),
}

/// The fields that a frame must have to belong to a stream. `None` matches anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Match {
    pub dst_mac: Option<Mac>,
    pub src_mac: Option<Mac>,
    pub vlan: Option<VlanMatch>,
    pub pcp: Option<u8>,
    pub ethertype: Option<u16>,
    pub src_ip: Option<IpAddr>,
    pub dst_ip: Option<IpAddr>,
    pub dscp: Option<u8>,
    pub protocol: Option<u8>,
    pub src_port: Option<u16>,
    pub dst_port: Option<u16>,
}

/// The words of a key: destination and EtherType, source and tag, the transport word, then two for
/// each IP address.
const FULL_WORDS: usize = 7;
const LINK_WORDS: usize = 2;
type Key = [u64; FULL_WORDS];

/// Takes the place of the DEI, which no stream matches on.
const TAGGED: u16 = Tag::DEI;

// The transport word, above the two ports.
const PROTOCOL_SHIFT: u32 = 32;
const DSCP_SHIFT: u32 = 40;
const HAS_IP: u64 = 1 << 48;
const IS_V6: u64 = 1 << 49;
const HAS_PROTOCOL: u64 = 1 << 50;
const HAS_PORTS: u64 = 1 << 51;

#[inline(always)]
fn link_key(frame: &Frame) -> [u64; LINK_WORDS] {
    let tag = if frame.tagged { frame.tag.0 | TAGGED } else { 0 };
    [frame.dst.0 | u64::from(frame.ethertype) << 48, frame.src.0 | u64::from(tag) << 48]
}

fn address_words(address: IpAddr) -> [u64; 2] {
    match address {
        IpAddr::V4(address) => [0, address.to_bits().into()],
        IpAddr::V6(address) => [(address.to_bits() >> 64) as u64, address.to_bits() as u64],
    }
}

fn family_bits(address: IpAddr) -> u64 {
    if address.is_ipv6() { HAS_IP | IS_V6 } else { HAS_IP }
}

fn full_key(link: [u64; LINK_WORDS], ip: &IpFields) -> Key {
    let transport = family_bits(ip.dst)
        | u64::from(ip.dscp) << DSCP_SHIFT
        | ip.protocol.map_or(0, |protocol| HAS_PROTOCOL | u64::from(protocol) << PROTOCOL_SHIFT)
        | ip.ports.map_or(0, |(src, dst)| HAS_PORTS | u64::from(src) << 16 | u64::from(dst));
    let (src, dst) = (address_words(ip.src), address_words(ip.dst));
    [link[0], link[1], transport, src[0], src[1], dst[0], dst[1]]
}

impl Match {
    pub fn needs_ip(&self) -> bool {
        self.mask_and_key().0[LINK_WORDS] != 0
    }

    fn mask_and_key(&self) -> (Key, Key) {
        let (mut mask, mut key) = ([0; FULL_WORDS], [0; FULL_WORDS]);
        // Requires `value` in the `bits` at `shift`, and the `present` flags that make them valid.
        let mut require = |word: usize, bits: u64, shift: u32, present: u64, value: Option<u64>| {
            if let Some(value) = value {
                mask[word] |= bits << shift | present;
                key[word] |= value << shift | present;
            }
        };
        let tagged = u64::from(TAGGED) << 48;
        require(0, Mac::BROADCAST.0, 0, 0, self.dst_mac.map(|mac| mac.0));
        require(0, 0xffff, 48, 0, self.ethertype.map(u64::from));
        require(1, Mac::BROADCAST.0, 0, 0, self.src_mac.map(|mac| mac.0));
        let vlan = self.vlan.map(|vlan| match vlan {
            VlanMatch::Untagged => 0,
            VlanMatch::Id(vid) => u64::from(TAGGED | vid),
        });
        require(1, (TAGGED | Tag::VID).into(), 48, 0, vlan);
        require(1, Tag::PCP.into(), 48, tagged, self.pcp.map(|pcp| Tag::new(0, pcp).0.into()));
        require(2, 0x3f, DSCP_SHIFT, HAS_IP, self.dscp.map(u64::from));
        require(2, 0xff, PROTOCOL_SHIFT, HAS_PROTOCOL, self.protocol.map(u64::from));
        require(2, 0xffff, 16, HAS_PORTS, self.src_port.map(u64::from));
        require(2, 0xffff, 0, HAS_PORTS, self.dst_port.map(u64::from));
        for (word, address) in [(3, self.src_ip), (5, self.dst_ip)] {
            require(2, HAS_IP | IS_V6, 0, 0, address.map(family_bits));
            require(word, u64::MAX, 0, 0, address.map(|address| address_words(address)[0]));
            require(word + 1, u64::MAX, 0, 0, address.map(|address| address_words(address)[1]));
        }
        (mask, key)
    }
}

/// The streams that match on one set of keys.
#[derive(Debug)]
struct Shape<const N: usize> {
    mask: [u64; N],
    /// The stream here that comes first in the file.
    first: StreamId,
    table: PerfectHash<N>,
}

impl<const N: usize> Shape<N> {
    fn new(mask: &Key, streams: &BTreeMap<Key, StreamId>) -> Option<Self> {
        let narrow = |key: &Key| std::array::from_fn(|word| key[word]);
        let entries: Vec<_> = streams.iter().map(|(key, stream)| (narrow(key), *stream)).collect();
        Some(Self { mask: narrow(mask), first: *streams.values().min()?, table: PerfectHash::new(&entries) })
    }

    #[inline(always)]
    fn get(&self, key: &[u64; N]) -> Option<StreamId> {
        self.table.get(&std::array::from_fn(|word| key[word] & self.mask[word]))
    }
}

/// The earliest of `best` and the streams in `shapes` that match. Shapes are in order of `first`.
fn search<const N: usize>(
    shapes: &[Shape<N>],
    key: &[u64; N],
    mut best: Option<StreamId>,
) -> Option<StreamId> {
    for shape in shapes {
        if best.is_some_and(|best| best < shape.first) {
            break;
        }
        if let Some(found) = shape.get(key) {
            best = Some(best.map_or(found, |best| best.min(found)));
        }
    }
    best
}

/// Finds the stream of a frame among those of one port.
#[derive(Debug, Default)]
pub struct Identifier {
    link_shapes: Vec<Shape<LINK_WORDS>>,
    ip_shapes: Vec<Shape<FULL_WORDS>>,
}

impl Identifier {
    /// `streams` come in order of their IDs.
    pub fn new<'a>(streams: impl IntoIterator<Item = (StreamId, &'a Match)>) -> Self {
        let mut by_mask: BTreeMap<Key, BTreeMap<Key, StreamId>> = BTreeMap::new();
        for (stream, rule) in streams {
            let (mask, key) = rule.mask_and_key();
            by_mask.entry(mask).or_default().entry(key).or_insert(stream);
        }
        let mut identifier = Self::default();
        for (mask, streams) in &by_mask {
            if mask[LINK_WORDS] == 0 {
                identifier.link_shapes.extend(Shape::new(mask, streams));
            } else {
                identifier.ip_shapes.extend(Shape::new(mask, streams));
            }
        }
        identifier.link_shapes.sort_by_key(|shape| shape.first);
        identifier.ip_shapes.sort_by_key(|shape| shape.first);
        identifier
    }

    /// The most probes that a frame can cost.
    pub fn probes(&self) -> usize {
        self.link_shapes.len() + self.ip_shapes.len()
    }

    /// The first stream that matches every frame that `rule` does.
    pub fn first_covering(&self, rule: &Match) -> Option<StreamId> {
        let (mask, key) = rule.mask_and_key();
        let within = |wider: &[u64]| wider.iter().zip(mask).all(|(wider, mask)| wider & !mask == 0);
        let link = self.link_shapes.iter().filter(|shape| within(&shape.mask));
        let ip = self.ip_shapes.iter().filter(|shape| within(&shape.mask));
        let link = link.filter_map(|shape| shape.get(&[key[0], key[1]]));
        link.chain(ip.filter_map(|shape| shape.get(&key))).min()
    }

    #[inline(always)]
    pub fn identify(&self, frame: &Frame) -> Option<StreamId> {
        let key = link_key(frame);
        match (&self.link_shapes[..], self.ip_shapes.is_empty()) {
            ([only], true) => only.get(&key),
            _ => self.search_all(key, frame.ethertype, frame.payload),
        }
    }

    #[inline(never)]
    fn search_all(&self, key: [u64; LINK_WORDS], ethertype: u16, payload: &[u8]) -> Option<StreamId> {
        let best = search(&self.link_shapes, &key, None);
        let can_win = |shape: &Shape<FULL_WORDS>| best.is_none_or(|best| shape.first < best);
        if self.ip_shapes.first().is_some_and(can_win)
            && let Some(ip) = IpFields::parse(ethertype, payload)
        {
            return search(&self.ip_shapes, &full_key(key, &ip), best);
        }
        best
    }
}
