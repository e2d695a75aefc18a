//! Builds a valid frame around a payload.

use std::net::IpAddr;

use super::checksum::checksum;
use super::{IpFields, MIN_FRAME_OCTETS, Mac, PROTOCOL_TCP, PROTOCOL_UDP, Tag};

const HOP_LIMIT: u8 = 64;

/// Everything that precedes the payload.
#[derive(Clone, Copy, Debug)]
pub struct Headers {
    pub dst: Mac,
    pub src: Mac,
    pub tag: Option<Tag>,
    pub ethertype: u16,
    pub ip: Option<IpFields>,
}

impl Headers {
    /// The SDU of a frame with no payload.
    pub fn sdu_overhead(&self) -> usize {
        self.ip.map_or(0, |ip| ip_header_octets(&ip) + transport_header_octets(&ip))
    }
}

fn ip_header_octets(ip: &IpFields) -> usize {
    if ip.dst.is_ipv4() { 20 } else { 40 }
}

fn transport_header_octets(ip: &IpFields) -> usize {
    match (ip.ports, ip.protocol) {
        (None, _) => 0,
        (_, Some(PROTOCOL_TCP)) => 20,
        _ => 8,
    }
}

/// Replaces `frame` with `headers` and `payload`. Zeros fill it to an SDU of `sdu` octets, and to
/// the shortest frame that a wire carries.
pub fn build_frame(frame: &mut Vec<u8>, headers: &Headers, payload: &[u8], sdu: usize) {
    frame.clear();
    frame.extend(headers.dst.octets());
    frame.extend(headers.src.octets());
    if let Some(tag) = headers.tag {
        frame.extend([0x81, 0x00]);
        frame.extend(tag.0.to_be_bytes());
    }
    frame.extend(headers.ethertype.to_be_bytes());
    let start = frame.len();
    frame.resize(start + headers.sdu_overhead(), 0);
    frame.extend(payload);
    frame.resize(frame.len().max(start + sdu).max(MIN_FRAME_OCTETS as usize), 0);
    if let Some(ip) = &headers.ip {
        let (header, segment) = frame[start..].split_at_mut(ip_header_octets(ip));
        let addresses = write_ip(header, ip, segment.len());
        write_transport(segment, ip, addresses);
    }
}

fn put(data: &mut [u8], at: usize, value: u16) {
    data[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

/// Returns the two addresses as they stand in the header.
fn write_ip<'a>(header: &'a mut [u8], ip: &IpFields, segment_octets: usize) -> &'a [u8] {
    let protocol = ip.protocol.unwrap_or(PROTOCOL_UDP);
    let as_v6 = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    };
    let (src, dst) = (as_v6(ip.src), as_v6(ip.dst));
    if ip.dst.is_ipv4() {
        header[..2].copy_from_slice(&[0x45, ip.dscp << 2]);
        put(header, 2, (header.len() + segment_octets) as u16);
        header[6..10].copy_from_slice(&[0x40, 0, HOP_LIMIT, protocol]);
        header[12..16].copy_from_slice(&src[12..]);
        header[16..].copy_from_slice(&dst[12..]);
        put(header, 10, checksum(&[header]));
        &header[12..]
    } else {
        put(header, 0, 0x6000 | u16::from(ip.dscp) << 6);
        put(header, 4, segment_octets as u16);
        header[6..8].copy_from_slice(&[protocol, HOP_LIMIT]);
        header[8..24].copy_from_slice(&src);
        header[24..].copy_from_slice(&dst);
        &header[8..]
    }
}

fn write_transport(segment: &mut [u8], ip: &IpFields, addresses: &[u8]) {
    let (Some((src, dst)), Some(protocol)) = (ip.ports, ip.protocol) else { return };
    let length = segment.len() as u16;
    put(segment, 0, src);
    put(segment, 2, dst);
    let checksum_at = match protocol {
        PROTOCOL_UDP => {
            put(segment, 4, length);
            6
        }
        PROTOCOL_TCP => {
            segment[12] = 5 << 4;
            16
        }
        _ => return,
    };
    let sum = checksum(&[addresses, &[0, protocol], &length.to_be_bytes(), segment]);
    // In UDP a checksum of zero means that there is none.
    put(segment, checksum_at, if sum == 0 { 0xffff } else { sum });
}
