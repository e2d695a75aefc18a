//! Checked, zero-copy views of frames, and the frames that the test talker sends.

mod checksum;
mod ethernet;
mod ip;
mod probe;
mod template;

pub use checksum::has_partial_checksum;
pub use ethernet::{Frame, LinkWords, Mac, Tag, link_words, set_drop_eligible};
pub use ip::IpFields;
pub use probe::Probe;
pub use template::{Headers, build_frame};

pub const ETHERTYPE_IPV4: u16 = 0x0800;
pub const ETHERTYPE_IPV6: u16 = 0x86dd;
pub const ETHERTYPE_PTP: u16 = 0x88f7;
/// Values below this are 802.3 lengths, not EtherTypes.
pub const ETHERTYPE_MIN: u16 = 0x0600;

pub const PROTOCOL_TCP: u8 = 6;
pub const PROTOCOL_UDP: u8 = 17;

/// Addresses and EtherType, with no tag.
pub const HEADER_OCTETS: usize = 14;
pub const TAG_OCTETS: usize = 4;
/// The shortest frame on a wire, without its FCS.
pub const MIN_FRAME_OCTETS: u32 = 60;
pub const FCS_OCTETS: u32 = 4;
pub const PREAMBLE_AND_GAP_OCTETS: u32 = 8 + 12;

/// The length of a frame from its destination address to its FCS, with padding.
pub fn padded_octets(length: u32) -> u32 {
    length.max(MIN_FRAME_OCTETS).saturating_add(FCS_OCTETS)
}

/// What a frame takes of a link: with padding, the FCS, the preamble and the gap after it.
pub fn wire_octets(length: u32) -> u32 {
    padded_octets(length).saturating_add(PREAMBLE_AND_GAP_OCTETS)
}

/// Whether a transport protocol starts with two port numbers: TCP, UDP, DCCP, SCTP and UDP-Lite.
pub fn has_ports(protocol: u8) -> bool {
    matches!(protocol, PROTOCOL_TCP | PROTOCOL_UDP | 33 | 132 | 136)
}

/// Whether this value in the EtherType's place starts a VLAN tag: a C-tag, an S-tag, or the S-tag
/// that was in use before 802.1ad.
#[inline(always)]
pub fn is_tag_protocol(value: u16) -> bool {
    matches!(value, 0x8100 | 0x88a8 | 0x9100)
}

#[inline(always)]
fn u16_at(data: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*data.get(at..)?.first_chunk()?))
}
