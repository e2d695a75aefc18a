//! Stream identification (IEEE 802.1CB, 6), by tuple-space search.
//!
//! Streams that match on the same set of keys share one perfect hash table. A frame costs one probe
//! for each such set in use on its port, however many streams there are.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::perfect_hash::PerfectHash;
use crate::ids::StreamId;
use crate::wire::{self, Frame, IpFields, LinkWords, Mac, Tag, link_words};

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

/// The words of a key: the [`LinkWords`], the transport word, then two for each IP address.
const FULL_WORDS: usize = 7;
const LINK_WORDS: usize = 2;
type Key = [u64; FULL_WORDS];

// The transport word, above the two ports.
const PROTOCOL_SHIFT: u32 = 32;
const DSCP_SHIFT: u32 = 40;
const HAS_IP: u64 = 1 << 48;
const IS_V6: u64 = 1 << 49;
const HAS_PROTOCOL: u64 = 1 << 50;
const HAS_PORTS: u64 = 1 << 51;

fn address_words(address: IpAddr) -> [u64; 2] {
    match address {
        IpAddr::V4(address) => [0, address.to_bits().into()],
        IpAddr::V6(address) => [(address.to_bits() >> 64) as u64, address.to_bits() as u64],
    }
}

fn family_bits(address: IpAddr) -> u64 {
    if address.is_ipv6() { HAS_IP | IS_V6 } else { HAS_IP }
}

fn full_key(link: LinkWords, ip: &IpFields) -> Key {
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

    /// False only if no frame can match both.
    pub fn overlaps(&self, other: &Self) -> bool {
        let ((own_mask, own), (other_mask, other)) = (self.mask_and_key(), other.mask_and_key());
        (0..FULL_WORDS).all(|word| (own[word] ^ other[word]) & own_mask[word] & other_mask[word] == 0)
    }

    /// Why no frame can match, if its fields rule each other out.
    pub fn contradiction(&self) -> Option<&'static str> {
        let address = self.src_ip.or(self.dst_ip);
        let fits = match self.ethertype {
            Some(wire::ETHERTYPE_IPV4) => address.is_none_or(|address| address.is_ipv4()),
            Some(wire::ETHERTYPE_IPV6) => address.is_none_or(|address| address.is_ipv6()),
            Some(_) => !self.needs_ip(),
            None => true,
        };
        let problems = [
            (self.pcp.is_some() && self.vlan == Some(VlanMatch::Untagged), "an untagged frame has no pcp"),
            (
                self.src_ip.zip(self.dst_ip).is_some_and(|(src, dst)| src.is_ipv4() != dst.is_ipv4()),
                "src-ip and dst-ip must both be IPv4 or both be IPv6",
            ),
            (!fits, "no frame with this ethertype has the IP fields that the match asks for"),
            (
                self.src_port.or(self.dst_port).is_some()
                    && self.protocol.is_some_and(|protocol| !wire::has_ports(protocol)),
                "this protocol has no ports",
            ),
        ];
        problems.into_iter().find(|problem| problem.0).map(|problem| problem.1)
    }

    /// The tag of a frame that matches, with zero for what is left open.
    pub fn tag(&self) -> Option<Tag> {
        match self.vlan {
            Some(VlanMatch::Untagged) => None,
            Some(VlanMatch::Id(vid)) => Some(Tag::new(vid, self.pcp.unwrap_or(0))),
            None => self.pcp.map(|pcp| Tag::new(0, pcp)),
        }
    }

    fn link_mask_and_key(&self) -> [LinkWords; 2] {
        let ones = |mac: Option<Mac>| mac.map_or(Mac(0), |_| Mac::BROADCAST);
        let tag_bits = self.vlan.map_or(0, |_| Tag::VID) | self.pcp.map_or(0, |_| Tag::PCP);
        let tag_mask = (tag_bits != 0).then_some(Tag(tag_bits));
        [
            link_words(
                ones(self.dst_mac),
                ones(self.src_mac),
                tag_mask,
                self.ethertype.map_or(0, |_| u16::MAX),
            ),
            link_words(
                self.dst_mac.unwrap_or_default(),
                self.src_mac.unwrap_or_default(),
                self.tag(),
                self.ethertype.unwrap_or(0),
            ),
        ]
    }

    fn mask_and_key(&self) -> (Key, Key) {
        let (mut mask, mut key) = ([0; FULL_WORDS], [0; FULL_WORDS]);
        let [link_mask, link_key] = self.link_mask_and_key();
        mask[..LINK_WORDS].copy_from_slice(&link_mask);
        key[..LINK_WORDS].copy_from_slice(&link_key);
        // Requires `value` in the `bits` at `shift`, and the `present` flags that make them valid.
        let mut require = |word: usize, bits: u64, shift: u32, present: u64, value: Option<u64>| {
            if let Some(value) = value {
                mask[word] |= bits << shift | present;
                key[word] |= value << shift | present;
            }
        };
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
    fn masked(&self, key: &[u64; N]) -> [u64; N] {
        std::array::from_fn(|word| key[word] & self.mask[word])
    }

    #[inline(always)]
    fn get(&self, key: &[u64; N]) -> Option<StreamId> {
        self.table.get(&self.masked(key))
    }
}

/// A port's identification where one lookup does it all, split in two so that a batch can wait for
/// all of its cache lines at once.
#[derive(Clone, Copy, Debug)]
pub struct SingleLookup<'a>(&'a Shape<LINK_WORDS>);

/// A lookup that has been started: the slot to look in.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lookup(u32);

impl SingleLookup<'_> {
    #[inline(always)]
    pub fn start(self, frame: &Frame) -> Lookup {
        Lookup(self.0.table.locate(&self.0.masked(&frame.words)) as u32)
    }

    #[inline(always)]
    pub fn prefetch(self, lookup: Lookup) {
        self.0.table.prefetch(lookup.0 as usize);
    }

    #[inline]
    pub fn keep_warm(self, turn: u32) {
        self.0.table.keep_warm(turn);
    }

    #[inline(always)]
    pub fn finish(self, lookup: Lookup, frame: &Frame) -> Option<StreamId> {
        self.0.table.get_at(lookup.0 as usize, &self.0.masked(&frame.words))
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

    /// `Some` if all streams match on the same keys, and none of those is an IP field.
    #[inline(always)]
    pub fn as_single_lookup(&self) -> Option<SingleLookup<'_>> {
        match (&self.link_shapes[..], &self.ip_shapes[..]) {
            ([only], []) => Some(SingleLookup(only)),
            _ => None,
        }
    }

    /// `data` is what `frame` was parsed from.
    pub fn identify(&self, frame: &Frame, data: &[u8]) -> Option<StreamId> {
        let key = frame.words;
        let best = search(&self.link_shapes, &key, None);
        let can_win = |shape: &Shape<FULL_WORDS>| best.is_none_or(|best| shape.first < best);
        if self.ip_shapes.first().is_some_and(can_win)
            && let Some(ip) = frame.ip(data)
        {
            return search(&self.ip_shapes, &full_key(key, &ip), best);
        }
        best
    }
}
