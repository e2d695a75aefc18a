//! The Ethernet header and its VLAN tags.

use std::fmt;

use super::{ETHERTYPE_MIN, ETHERTYPE_PTP, HEADER_OCTETS, IpFields, PROTOCOL_UDP, TAG_OCTETS};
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

    pub fn pcp(self) -> u8 {
        (self.0 >> 13) as u8
    }

    pub fn drop_eligible(self) -> bool {
        self.0 & Self::DEI != 0
    }

    pub fn vid(self) -> u16 {
        self.0 & Self::VID
    }
}

/// An Ethernet frame without its FCS.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub dst: Mac,
    pub src: Mac,
    pub tagged: bool,
    /// The outer tag. All zero in an untagged frame, which so has priority 0 and VID 0.
    pub tag: Tag,
    /// The EtherType after all tags, or 0 in an LLC frame.
    pub ethertype: u16,
    /// Octets in the whole frame, which a capture may hold only the start of.
    pub length: u32,
    /// Octets that follow the EtherType in the whole frame.
    pub sdu: u32,
    /// What is at hand of the SDU.
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Reads the start, `data`, of a frame of `length` octets. `None` if the header is cut short.
    #[inline(always)]
    pub fn parse(data: &'a [u8], length: u32) -> Option<Self> {
        let header: &[u8; HEADER_OCTETS] = data.first_chunk()?;
        let dst = Mac(u64::from_be_bytes(*header.first_chunk()?) >> 16);
        let src = Mac(u64::from_be_bytes(*header[4..].first_chunk()?) & Mac::BROADCAST.0);
        let mut ethertype = u16_at(header, 12)?;
        let mut end = HEADER_OCTETS;
        let tagged = is_tag_protocol(ethertype);
        let mut tag = Tag(0);
        if tagged {
            ethertype = u16_at(data, end + 2)?;
            tag = Tag(u16_at(data, end)?);
            end += TAG_OCTETS;
            if is_tag_protocol(ethertype) {
                (ethertype, end) = skip_inner_tags(data, ethertype, end)?;
            }
        }
        Some(Self {
            dst,
            src,
            tagged,
            tag,
            ethertype: if ethertype < ETHERTYPE_MIN { 0 } else { ethertype },
            length,
            sdu: length.saturating_sub(end as u32),
            payload: data.get(end..)?,
        })
    }

    pub fn ip(&self) -> Option<IpFields> {
        IpFields::parse(self.ethertype, self.payload)
    }

    /// Whether this is IEEE 1588 over Ethernet, or over UDP with no IPv6 extension header.
    pub fn is_ptp(&self) -> bool {
        self.ethertype == ETHERTYPE_PTP
            || self.ip().is_some_and(|ip| {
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
        assert_eq!(parsed.dst.to_string(), "01:02:03:04:05:06");
        assert_eq!(parsed.src.to_string(), "07:08:09:0a:0b:0c");
        assert_eq!((parsed.tag.vid(), parsed.tag.pcp(), parsed.tag.drop_eligible()), (200, 5, true));
        assert_eq!((parsed.ethertype, parsed.sdu, parsed.payload), (0x0806, 1500, &[0xaa][..]));
    }

    #[test]
    fn a_length_field_is_no_ethertype() {
        let data = frame(&[0x00, 0x89, 0x42, 0x42]);
        assert_eq!(Frame::parse(&data, 16).unwrap().ethertype, 0);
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
