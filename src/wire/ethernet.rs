//! The Ethernet header and its VLAN tags.

use std::fmt;

use super::{ETHERTYPE_PTP, HEADER_OCTETS, IpFields, PROTOCOL_UDP, TAG_OCTETS};
use super::{is_tag_protocol, u16_at};

/// Tags past this many are payload. The XDP program stops at the same depth.
const MAX_TAGS: usize = 8;
const PTP_UDP_PORTS: [u16; 2] = [319, 320];

/// A MAC address in the low 48 bits, first octet highest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub u64);

impl Mac {
    pub const BROADCAST: Self = Self(0xffff_ffff_ffff);

    pub fn octets(self) -> [u8; 6] {
        let [_, _, octets @ ..] = self.0.to_be_bytes();
        octets
    }

    pub fn is_group(self) -> bool {
        self.0 >> 40 & 1 == 1
    }

    /// 01:80:c2:00:00:01 to :0f, which no bridge relays. BPDUs, to :00, are left out so that
    /// neighbours that run a spanning tree still see loops through this bridge.
    pub fn is_link_local(self) -> bool {
        (0x0180_c200_0001..=0x0180_c200_000f).contains(&self.0)
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.octets().map(|octet| format!("{octet:02x}")).join(":"))
    }
}

/// The control information of a VLAN tag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tag(pub u16);

impl Tag {
    pub const PCP: u16 = 0xe000;
    pub const DEI: u16 = 0x1000;
    pub const VID: u16 = 0x0fff;

    pub fn new(vid: u16, pcp: u8) -> Self {
        Self(u16::from(pcp) << 13 | vid & Self::VID)
    }
}

/// A frame's addresses, outer tag and EtherType in two words, which a stream's key is masked from.
///
/// They are the first 16 octets of a tagged frame as a little-endian processor loads them, with the
/// EtherType in place of the tag's protocol and "has a tag" in place of its DEI.
pub type LinkWords = [u64; 2];

const ETHERTYPE_SHIFT: u32 = 32;
const TAG_SHIFT: u32 = 48;
const TAGGED: u64 = (Tag::DEI.swap_bytes() as u64) << TAG_SHIFT;

pub fn link_words(dst: Mac, src: Mac, tag: Option<Tag>, ethertype: u16) -> LinkWords {
    let tag = tag.map_or(0, |tag| tag.0 | Tag::DEI);
    let octets =
        u128::from(dst.0) << 80 | u128::from(src.0) << 32 | u128::from(ethertype) << 16 | u128::from(tag);
    [(octets >> 64) as u64, octets as u64].map(u64::swap_bytes)
}

/// What the header of an Ethernet frame says, and the frame's size without its FCS.
#[derive(Clone, Copy, Debug, Default)]
pub struct Frame {
    pub words: LinkWords,
    /// Octets in the whole frame, which a capture may hold only the start of.
    pub length: u32,
    header_octets: u8,
    /// The first octet of the outer tag, or 0.
    priority_octet: u8,
}

impl Frame {
    /// Reads the start, `data`, of a frame of `length` octets. `None` if the header is cut short.
    #[inline(always)]
    pub fn parse(data: &[u8], length: u32) -> Option<Self> {
        let header: &[u8; HEADER_OCTETS] = data.first_chunk()?;
        let first = u64::from_le_bytes(*header.first_chunk()?);
        if !is_tag_protocol(u16_at(header, 12)?) {
            let second = u64::from_le_bytes(*header.last_chunk()?) >> 16;
            return Some(Self {
                words: [first, second],
                length,
                header_octets: HEADER_OCTETS as u8,
                priority_octet: 0,
            });
        }
        let header: &[u8; HEADER_OCTETS + TAG_OCTETS] = data.first_chunk()?;
        let (mut ethertype, mut end) = (u16_at(header, 16)?, header.len());
        if is_tag_protocol(ethertype) {
            (ethertype, end) = skip_inner_tags(data, ethertype, end)?;
        }
        let tagged = u64::from_le_bytes(*header[8..].first_chunk()?) & !(0xffff << ETHERTYPE_SHIFT) | TAGGED;
        let words = [first, tagged | u64::from(ethertype.swap_bytes()) << ETHERTYPE_SHIFT];
        Some(Self { words, length, header_octets: end as u8, priority_octet: header[HEADER_OCTETS] })
    }

    #[inline(always)]
    pub fn dst(&self) -> Mac {
        Mac(self.words[0].swap_bytes() >> 16)
    }

    #[inline(always)]
    pub fn src(&self) -> Mac {
        Mac((self.words[0] >> 48 | self.words[1] << 16).swap_bytes() >> 16)
    }

    pub fn is_tagged(&self) -> bool {
        self.words[1] & TAGGED != 0
    }

    /// The outer tag's VID, or 0 if there is no tag.
    #[inline(always)]
    pub fn vid(&self) -> u16 {
        ((self.words[1] >> TAG_SHIFT) as u16).swap_bytes() & Tag::VID
    }

    /// The outer tag's PCP, or 0 if there is no tag.
    #[inline(always)]
    pub fn priority(&self) -> u8 {
        self.priority_octet >> 5
    }

    pub fn drop_eligible(&self) -> bool {
        u16::from(self.priority_octet) << 8 & Tag::DEI != 0
    }

    /// The EtherType after all tags. In an LLC frame it is a length, below any EtherType.
    pub fn ethertype(&self) -> u16 {
        ((self.words[1] >> ETHERTYPE_SHIFT) as u16).swap_bytes()
    }

    /// Octets that follow the EtherType in the whole frame.
    #[inline(always)]
    pub fn sdu(&self) -> u32 {
        self.length.saturating_sub(self.header_octets.into())
    }

    /// `data` is what this was parsed from.
    pub fn ip(&self, data: &[u8]) -> Option<IpFields> {
        IpFields::parse(self.ethertype(), data.get(self.header_octets.into()..)?)
    }

    /// Whether this is IEEE 1588 over Ethernet, or over UDP with no IPv6 extension header.
    pub fn is_ptp(&self, data: &[u8]) -> bool {
        self.ethertype() == ETHERTYPE_PTP
            || self.ip(data).is_some_and(|ip| {
                ip.protocol == Some(PROTOCOL_UDP)
                    && !ip.extended
                    && ip.ports.is_some_and(|(_, dst)| PTP_UDP_PORTS.contains(&dst))
            })
    }
}

#[cold]
fn skip_inner_tags(data: &[u8], mut ethertype: u16, mut end: usize) -> Option<(u16, usize)> {
    while is_tag_protocol(ethertype) && end < HEADER_OCTETS + MAX_TAGS * TAG_OCTETS {
        ethertype = u16_at(data, end + 2)?;
        end += TAG_OCTETS;
    }
    Some((ethertype, end))
}

/// Sets the DEI bit of the outer tag. An untagged frame has none and stays as it is.
pub fn set_drop_eligible(data: &mut [u8]) {
    if u16_at(data, 12).is_some_and(is_tag_protocol)
        && let Some(octet) = data.get_mut(HEADER_OCTETS)
    {
        *octet |= (Tag::DEI >> 8) as u8;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(rest: &[u8]) -> Vec<u8> {
        [&[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], rest].concat()
    }

    #[test]
    fn two_tags_give_the_outer_tag_and_the_inner_ethertype() {
        let data = frame(&[0x88, 0xa8, 0xb0, 0xc8, 0x81, 0, 0x07, 0xd1, 0x08, 0x06, 0xaa]);
        let parsed = Frame::parse(&data, 1522).unwrap();
        assert_eq!(parsed.dst().to_string(), "01:02:03:04:05:06");
        assert_eq!(parsed.src().to_string(), "07:08:09:0a:0b:0c");
        assert_eq!((parsed.vid(), parsed.priority(), parsed.drop_eligible()), (200, 5, true));
        assert_eq!((parsed.ethertype(), parsed.sdu()), (0x0806, 1500));
    }

    #[test]
    fn a_header_cut_short_is_malformed() {
        let data = frame(&[0x81, 0, 0, 1, 0x08, 0]);
        assert!(Frame::parse(&data, 18).is_some());
        for cut in 0..data.len() {
            assert!(Frame::parse(&data[..cut], 60).is_none(), "{cut} octets");
        }
    }

    #[test]
    fn marking_touches_only_the_dei_of_a_tagged_frame() {
        let (mut tagged, mut plain) = (frame(&[0x81, 0, 0xa0, 5, 8, 0]), frame(&[8, 0, 0x45]));
        set_drop_eligible(&mut tagged);
        set_drop_eligible(&mut plain);
        assert_eq!(tagged, frame(&[0x81, 0, 0xb0, 5, 8, 0]));
        assert_eq!(plain, frame(&[8, 0, 0x45]));
    }
}
